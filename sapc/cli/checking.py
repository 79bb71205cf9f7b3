"""`sapc check` and `sapc ir`."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from sapc.cli.common import DataFiles, PlanPath, open_plan, print_bytes
from sapc.diagnostics import Finding, PlanError
from sapc.ir.plan import Plan
from sapc.ir.sizes import Recomputed, recompute
from sapc.review.opening import check_path
from sapc.runtime.console import data_files
from sapc.runtime.errors import DataError, Problem
from sapc.runtime.wording import counted
from sapc.semantics.plans import Checked


def check(
    plan: PlanPath,
    data: DataFiles = None,
    format: Annotated[
        Literal["text", "json"], typer.Option(help="How to print the findings.")
    ] = "text",
) -> int:
    """Check a plan, and its data if they are given."""
    files = data_files(data or [])
    try:
        checked = check_path(plan)
    except PlanError as error:
        checked = Checked(None, error.findings)
    found: list[Finding | Problem] = [*checked.findings]
    if files and checked.plan:
        found += _data_problems(checked.plan, files, plan.parent)
    records = [_record(each) for each in found]
    errors = sum(record["severity"] == "error" for record in records)
    sizes = _sample_sizes(checked.plan) if checked.plan else {}
    if format == "json":
        report = {"format": 1, "ok": not errors, "findings": records}
        print(
            json.dumps(
                report | {"sample_sizes": {k: asdict(v) for k, v in sizes.items()}}, indent=2
            )
        )
    else:
        for name, size in sizes.items():
            print(f"sample_size {name}: {size}")
        verdict = f"{counted(errors, 'error')}, {counted(len(found) - errors, 'warning')}"
        if not found:
            verdict = "no findings" + (" in the plan or its data" if files else "")
        elif files and not checked.plan:
            verdict += "; the data were not checked"
        print(*found, f"{plan}: {verdict}", sep="\n\n")
    return 1 if errors else 0


def _sample_sizes(plan: Plan) -> dict[str, Recomputed]:
    return {size.name: recompute(size, len(plan.design.intervention)) for size in plan.sample_sizes}


def _data_problems(plan: Plan, files: dict[str, Path], folder: Path) -> tuple[Problem, ...]:
    from sapc.runtime.run import Run
    from sapc.steps.execute import read_only

    try:
        read_only(plan, Run(data=files, folder=folder))
    except DataError as error:
        return error.problems
    return ()


def _record(found: Finding | Problem) -> dict[str, object]:
    if isinstance(found, Problem):
        return {"severity": "error", **asdict(found)}
    span = found.span
    place = {"file": span.source.name, "line": span.line, "column": span.column}
    return {
        "severity": found.severity,
        "code": found.code,
        **place,
        "message": found.message,
        "fix": found.fix,
    }


def ir(plan: PlanPath) -> int:
    """Print a plan's meaning as canonical JSON."""
    print_bytes(open_plan(plan).to_json())
    return 0
