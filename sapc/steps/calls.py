"""A plan's steps as a program of runtime calls."""

from __future__ import annotations

import re
from collections.abc import Collection

from sapc.runtime.analysis import Analysis
from sapc.runtime.run import Run
from sapc.runtime.trial import Trial
from sapc.steps.analysis_calls import ANALYSIS, analysis_body
from sapc.steps.data_calls import RUN, TRIAL, compute_step, heading, read_call
from sapc.steps.lowering import Steps
from sapc.steps.program import ENTRY, Call, Do, Function, Local
from sapc.version import __version__


def function_name(kind: str, name: str, taken: Collection[str]) -> str:
    """A plan's names may hold letters that Python's cannot."""
    candidate = f"{kind}_{re.sub(r'[^A-Za-z0-9_]', '_', name)}"
    while candidate in taken:
        candidate += "_"
    return candidate


def program(steps: Steps) -> list[Function]:
    """The entry first, then its parts in the order in which they run."""
    plan = steps.plan
    begin = RUN.call(
        "begin",
        trial=plan.trial.name,
        title=plan.trial.title,
        version=plan.trial.version,
        sha256=plan.sha256(),
        sapc=__version__,
        analyses=[analysis.name for analysis in steps.analyses],
    )
    read = Function(
        "read_data",
        "design, " + ", ".join(f"data {table.name}" for table in plan.data) + " and the variables",
        {RUN.name: Run},
        [Do(read_call(steps), TRIAL.name)],
        (TRIAL.name, Trial),
    )
    computed = [compute_step(step) for step in (*steps.computed, *plan.populations)]
    compute = Function(
        "compute_values", "scales, derivations and populations", {TRIAL.name: Trial}, computed
    )
    body = [Do(begin), Do(Call(Local(read.name), [RUN]), TRIAL.name)]
    functions = {read.name: read}
    if computed:
        functions[compute.name] = compute
        body.append(Do(Call(Local(compute.name), [TRIAL])))
    for analysis in steps.analyses:
        name = function_name("analysis", analysis.name, functions)
        comment = heading("analysis", analysis)
        functions[name] = Function(
            name, comment, {ANALYSIS.name: Analysis}, analysis_body(analysis)
        )
        labels = {"name": analysis.name, "role": analysis.role, "outcomes": list(analysis.outcome)}
        body.append(Do(RUN.call("analyse", TRIAL, Local(name), **labels)))
    entry = Function(
        ENTRY, heading("trial", plan.trial), {RUN.name: Run}, body, (TRIAL.name, Trial)
    )
    return [entry, *functions.values()]
