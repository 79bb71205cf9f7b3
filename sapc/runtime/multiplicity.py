"""Adjusted p-values for a family of tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from statsmodels.stats.multitest import multipletests

from sapc.runtime.results import Outcome
from sapc.runtime.wording import ticked


@dataclass(frozen=True)
class Tested:
    """An analysis's effects, or only those at one visit."""

    analysis: str
    visit: str | None = None


def adjust_p_values(
    outcomes: Sequence[Outcome], *, name: str, method: str, tests: Sequence[Tested]
) -> None:
    """In a fixed sequence, a step with several effects passes only if all of them do."""
    members = [[each for each in outcomes if each.analysis == test.analysis] for test in tests]
    steps = [
        [row for each in own for row in each.hypotheses if test.visit in (None, row["visit"])]
        for test, own in zip(tests, members, strict=True)
    ]
    absent = [
        test.analysis
        for test, own, step in zip(tests, members, steps, strict=True)
        if not step or not all(each.hypotheses for each in own)
    ]
    if absent:
        # A smaller family would give smaller p-values than the plan allows.
        warning = (
            f"no adjusted p-values, as the family `{name}` lacks {ticked(dict.fromkeys(absent))}"
        )
        for each in (each for own in members for each in own):
            each.warnings.append(warning)
    elif method == "fixed_sequence":
        largest = 0.0
        for step in steps:
            largest = max(largest, *(row["p"] for row in step))
            for row in step:
                row["p_adjusted"] = largest
    else:
        rows = [row for step in steps for row in step]
        for row, p in zip(
            rows, multipletests([row["p"] for row in rows], method=method)[1], strict=True
        ):
            row["p_adjusted"] = float(p)
