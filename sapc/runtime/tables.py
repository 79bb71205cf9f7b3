"""One sheet, read as the plan's `data` block describes it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sapc.runtime.arrays import Flags, Floats, Integers
from sapc.runtime.cells import Category, CellType, Identifier, cell_key
from sapc.runtime.errors import Problem
from sapc.runtime.schema import Design, Table
from sapc.runtime.sheets import Cells, Sheet
from sapc.runtime.wording import counted, did_you_mean, listed, number_text, printable, ticked

ALWAYS_MISSING = ("", "NA", ".")


def shown_cell(cell: str) -> str:
    return f'"{printable(cell if len(cell) <= 40 else cell[:39] + "…")}"'


@dataclass(frozen=True)
class Readings:
    """A column's distinct cells as values (None is missing), and each row's position in them."""

    cells: Cells
    values: list[float | str | None]

    def numbers(self, labels: Sequence[str] | None) -> Floats:
        """Each row's number, or its position among the labels."""
        code: dict[object, float] = {label: index for index, label in enumerate(labels or ())}
        code[None] = np.nan
        return np.array([code.get(value, value) for value in self.values], dtype=float)[
            self.cells.codes
        ]

    @property
    def present(self) -> Flags:
        return np.array([value is not None for value in self.values], dtype=bool)[self.cells.codes]


class TableReader:
    """Finds a sheet's columns and reads their cells, adding what is wrong to `problems`."""

    def __init__(self, table: Table, sheet: Sheet, design: Design, problems: list[Problem]) -> None:
        self.table = table
        self.sheet = sheet
        self.design = design
        self.problems = problems
        self._missing = {cell_key(code) for code in table.missing}
        self._by_header: dict[str, list[Cells]] = {}
        for column in sheet.columns:
            self._by_header.setdefault(column.header, []).append(column)

    def report(self, code: str, message: str, fix: str, at: int | None, column: str | None) -> None:
        row = None if at is None else int(self.sheet.rows[at])
        self.problems.append(Problem(code, self.sheet.name, message, fix, row, column))

    def find(self, header: str) -> Cells | None:
        found = self._by_header.get(header, [])
        if len(found) > 1:
            message = f"{len(found)} columns have this name"
            self.report("duplicate-column", message, "rename or remove all but one", None, header)
        return found[0] if found else None

    def require(self, header: str, role: str) -> Cells | None:
        if (cells := self.find(header)) is None:
            fix = did_you_mean(header, self.sheet.headers) or (
                f"name the right column in the plan; the file has {ticked(self.sheet.headers)}"
            )
            message = f"there is no column `{header}` for the {role}"
            self.report("missing-column", message, fix, None, None)
        return cells

    def read(self, cells: Cells, kind: CellType, fix: str = "", key: bool = False) -> Readings:
        """The column's values. The table's missing codes do not apply to a `key`."""
        values: list[float | str | None] = []
        refused = []
        for position, cell in enumerate(cells.texts):
            blank = cell in ALWAYS_MISSING and not kind.names(cell)
            if blank or (not key and cell_key(cell) in self._missing):
                values.append(None)
                continue
            values.append(kind.read(cell))
            if values[-1] is None:
                refused.append(position)
        if refused and len(rows := np.flatnonzero(np.isin(cells.codes, refused))):
            first, *others = (
                f"{shown_cell(cells.texts[cells.codes[at]])} in row {self.sheet.rows[at]}"
                for at in rows[:5]
            )
            message = f"{first} is not {kind.wanted()}"
            if others:
                message += f"; {counted(len(rows), 'cell')} in all, also {listed(others)}"
            fix = fix or (
                "correct the file or the variable's type, or list the value under `missing:` "
                f"in `data {self.table.name}`"
            )
            self.report("bad-value", message, fix, rows[0], cells.header)
        return Readings(cells, values)

    def participants(self) -> Readings | None:
        """Each row's participant."""
        if not len(self.sheet.rows) and self.table.layout != "events":
            self.report(
                "unreadable-file", "the file has no rows of data", "check the export", None, None
            )
            return None
        if (cells := self.require(self.design.participant, "participant")) is None:
            return None
        readings = self.read(cells, Identifier(), key=True)
        if len(blank := np.flatnonzero(~readings.present)):
            message = f"no participant is named in {self.rows_text(blank)}"
            self.report("no-participant", message, "fill in or remove them", blank[0], cells.header)
            return None
        return readings

    def visits(self) -> Integers | None:
        """Each row's visit, as a position in the design; -1 where it has none."""
        if self.table.layout != "long":
            return np.full(len(self.sheet.rows), -1)
        if (cells := self.require(self.table.visit, "visit")) is None:
            return None
        names = list(self.design.visits)
        # Once a plan gives codes, a number that is not among them must not pass as a time.
        codes = self.table.codes or {number_text(t): v for v, t in self.design.visits.items()}
        before = len(self.problems)
        fix = (
            "correct the file, or map the value to a visit with `codes:` in `data "
            f"{self.table.name}`"
        )
        readings = self.read(cells, Category(names, codes), fix, key=True)
        if len(self.problems) > before:
            return None
        positions = [-1 if value is None else names.index(str(value)) for value in readings.values]
        return np.array(positions)[cells.codes]

    def repeated(self, participants: Integers, visits: Integers) -> Iterator[Integers]:
        """Sets of rows that describe the same participant and visit."""
        keys = participants * (len(self.design.visits) + 1) + visits + 1
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
        for index in np.flatnonzero(np.diff(starts) > 1):
            yield order[starts[index] : starts[index + 1]]

    def rows_text(self, positions: Integers) -> str:
        numbers = self.sheet.rows[positions]
        return ("row " if len(numbers) == 1 else "rows ") + listed(numbers, most=6)
