"""Runs each do-file's scoring through statspai, an independent interpreter of Stata.

It needs `pip install statspai`, about 900 MB. statspai has no programs, so calls of sapc's helpers
are left out, and with them every value that depends on one.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statspai

import sapc
from sapc.backends.stata.context import Context

STATA_EPOCH = pd.Timestamp("1960-01-01")


def blocks_of(plan: sapc.Plan) -> list[str]:
    text = sapc.compile(plan, "stata").replace(" ///\n", " ")
    body = re.search(r"program define compute_values\n(.*?)\nend", text, re.S)
    assert body
    return [re.sub(r"(?m)^\s*(\*|sapc_fill).*\n?|^ +", "", each) for each in body[1].split("\n\n")]


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| Plan | Values that agree | That differ | Blocks that statspai cannot run "
        "|\n|---|--:|--:|--:|"
    )
    for path in sys.argv[1:] or sorted(Path(__file__).parents[1].glob("specs/*.sap")):
        plan = sapc.load(path)
        plan = plan.model_copy(
            update={
                "analyses": (),
                "screens": (),
                "imputations": (),
                "tables": (),
                "multiplicities": (),
            }
        )
        context, expected = Context(plan), sapc.run(plan, sapc.simulate(plan, 200)).derived
        for name in expected:
            if context.types.get(name) == "date":
                expected[name] = (pd.to_datetime(expected[name]) - STATA_EPOCH).dt.days
            elif context.is_labelled(name):
                expected[name] = expected[name].fillna("").astype(object)
        expected = expected.rename(columns=context.variable)
        computed = [context.variable(each.name) for each in (*plan.scales, *plan.derivations)]
        data = expected.drop(columns=computed).assign(
            pid=pd.factorize(expected["participant"])[0], wave=expected["visit"].map(context.wave)
        )
        skipped = 0
        for block in blocks_of(plan)[1:]:
            try:
                data = statspai.stata(block, data=data.copy(), return_data=True).data
            except Exception as error:
                skipped += 1
                print(f"{block.splitlines()[0][:70]}: {str(error)[:90]}", file=sys.stderr)
        same = [
            (data[name].fillna("") == expected[name]).all()
            if expected[name].dtype == object
            else np.allclose(data[name].astype(float), expected[name], atol=1e-9, equal_nan=True)
            for name in computed
            if name in data
        ]
        print(
            f"| {Path(path).stem} | {sum(same)} | {len(same) - sum(same)} | {skipped} |", flush=True
        )


if __name__ == "__main__":
    main()
