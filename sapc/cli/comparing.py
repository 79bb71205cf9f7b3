"""`sapc compare` and `sapc crosscheck`."""

from __future__ import annotations

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

import sapc.api as api
from sapc.cli.common import (
    DataFiles,
    Jobs,
    Participants,
    PlanPath,
    Seed,
    check_data_options,
    open_plan,
)
from sapc.review.agreement import Comparer, agreement_text
from sapc.runtime.console import data_files
from sapc.runtime.errors import CallError, SapcError
from sapc.runtime.folders import replace_files
from sapc.runtime.wording import printable

MOST_SHOWN = 40
_EXECUTABLES = (
    "stata-mp",
    "stata-se",
    "stata",
    "StataMP-64",
    "StataSE-64",
    "StataBE-64",
    "Stata-64",
)


def compare(
    first: Annotated[Path, typer.Argument(help="A folder of results.")],
    second: Annotated[Path, typer.Argument(help="Another.")],
) -> int:
    """Compare two folders of results, to tolerances that suit each method."""
    agreement = Comparer(first, second).compare()
    print(*map(printable, agreement_text(agreement, MOST_SHOWN).split("\n")), sep="\n")
    return 1 if agreement.differences else 0


def crosscheck(
    plan: PlanPath,
    other: Annotated[Literal["stata"], typer.Option("--with", help="The second program.")],
    data: DataFiles = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for both runs.")] = Path(
        "crosscheck"
    ),
    simulate: Annotated[bool, typer.Option("--simulate", help="Run on made-up data.")] = False,
    participants: Participants = None,
    seed: Seed = None,
    judgements: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Answers to judgements.")
    ] = None,
    program: Annotated[
        str | None, typer.Option(metavar="PATH", help="Stata, if it is not on the PATH.")
    ] = None,
    jobs: Jobs = 1,
) -> int:
    """Run a plan directly and in Stata, and compare the results."""
    check_data_options(data, simulate, participants, seed)
    loaded = open_plan(plan)
    script = api.compile(loaded, other)
    executable = next(filter(None, map(shutil.which, [program] if program else _EXECUTABLES)), None)
    if executable is None:
        raise CallError("Stata was not found: give its path with `--program`")
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise CallError(
            f"{out} is in use, and an earlier run must not pass for this one: choose "
            "another `--out`"
        )

    from sapc.runtime.run import Run
    from sapc.runtime.spreadsheets import csv_bytes
    from sapc.steps.execute import execute

    out, sources = out.resolve(), data_files(data or [])
    if simulate:
        made = api.simulate(loaded, participants, 1 if seed is None else seed)
        replace_files(
            out / "data", {f"{name}.csv": csv_bytes(table) for name, table in made.items()}
        )
        sources = {name: out / "data" / f"{name}.csv" for name in made}
    job = Run(
        data=sources,
        folder=plan.parent,
        answers=judgements,
        jobs=jobs,
        progress=True,
        export_sets=True,
    )
    results = execute(loaded, job)
    results.write(out / "sapc")
    files = {"analysis.do": script.encode()}
    for name, table in results.provenance["data"].items():
        source = Path(table["file"])
        if source.suffix.lower() not in (".csv", ".dta"):
            raise SapcError(
                f"{source}: the do-file reads CSV and .dta files\n  fix: save the table as one"
            )
        files[f"data/{name}{source.suffix.lower()}"] = source.read_bytes()
    if judgements:
        files["judgements.csv"] = judgements.read_bytes()
    files["run.do"] = (
        f"do analysis.do data stata sapc {'judgements.csv' * bool(judgements)}\n".encode()
    )
    replace_files(out, files)
    print(f"Running {executable}; its log is {out / 'run.log'}", flush=True)
    subprocess.run(
        [executable, "/e" if sys.platform == "win32" else "-b", "do", "run.do"],
        cwd=out,
        check=False,
    )
    # Stata's exit status says nothing of the do-file's.
    if not (out / "stata/estimates.csv").is_file():
        raise SapcError(
            f"Stata stopped before it wrote its estimates\n  fix: read the end of {out / 'run.log'}"
        )
    text = agreement_text(Comparer(out / "sapc", out / "stata").compare())
    replace_files(out, {"agreement.txt": f"Plan {loaded.sha256()}\n{text}\n".encode()})
    return compare(out / "sapc", out / "stata")
