"""The errors that sapc raises on purpose, grouped by stage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


class SapcError(Exception):
    """The plan, the data or a fit is at fault. The text is meant for the user."""


class CallError(SapcError):
    """The command or function was called wrongly."""


@dataclass(frozen=True)
class Problem:
    """One fault in a data file. Rows count from the header as 1."""

    code: str
    file: str
    message: str
    fix: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = self.file
        if self.row is not None:
            place += f", row {self.row}"
        if self.column is not None:
            place += f", column `{self.column}`"
        return f"{place}: error[{self.code}]: {self.message}\n  fix: {self.fix}"


class DataError(SapcError):
    """The data do not match the plan."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = tuple(problems)


class FitError(SapcError):
    """A model cannot give a number that deserves trust."""


class ConvergenceError(FitError):
    """The search for a model's estimates found no finite maximum."""
