"""The bundled reference cases, and how far a folder of results is from their figures."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sapc.resources import REFERENCE
from sapc.runtime.basics.fingerprints import text_hash
from sapc.runtime.files.cells import cell_key, numeral_value


@dataclass(frozen=True)
class Expected:
    """A cell of a result file as another program gave it. `allowed` is in the cell's own units."""

    file: str
    keys: Mapping[str, str]
    column: str
    value: float
    allowed: float
    source: str


@dataclass(frozen=True)
class Found:
    """`value` is None unless just one row has the keys. With an `excuse`, it is not compared."""

    expected: Expected
    value: float | None
    excuse: str = ""

    @property
    def is_wrong(self) -> bool:
        if self.excuse:
            return False
        gap = math.inf if self.value is None else abs(self.value - self.expected.value)
        return not gap <= self.expected.allowed


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    plan: str
    data: Path
    figures: Sequence[Expected]

    def found_in(self, folder: Path) -> list[Found]:
        files = {name: _rows(folder / name) for name in {each.file for each in self.figures}}
        return [Found(each, _value(each, files[each.file])) for each in self.figures]


def _rows(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(csv.DictReader(file, restval=""))


def _value(expected: Expected, rows: Sequence[Mapping[str, str]]) -> float | None:
    keys = expected.keys.items()
    found = [row for row in rows if all(cell_key(row.get(k, "?")) == cell_key(v) for k, v in keys)]
    return numeral_value(found[0].get(expected.column, "")) if len(found) == 1 else None


def cases() -> dict[str, Case]:
    """A case's first line names the trial that it goes on from, and gives its title."""
    figures: dict[str, list[Expected]] = {}
    for row in _rows(REFERENCE / "expected.csv"):
        keys = dict(pair.split("=", 1) for pair in row["row"].split(";"))
        value, allowed = float(row["value"]), float(row["allowed"])
        figure = Expected(row["file"], keys, row["column"], value, allowed, row["source"])
        figures.setdefault(row["case"], []).append(figure)
    found = {}
    for path in sorted((REFERENCE / "cases").glob("*.sap")):
        first, blocks = path.read_text("utf-8").split("\n", 1)
        trial, title = first.removeprefix("# ").split(": ", 1)
        plan = (REFERENCE / f"{trial}.sap").read_text("utf-8") + f"\n# {title}\n{blocks}"
        data = REFERENCE / f"{trial}.csv"
        found[path.stem] = Case(path.stem, title, plan, data, figures[path.stem])
    return found


def cases_sha256() -> str:
    """Of the plans, data and expected figures together."""
    paths = [path for path in REFERENCE.rglob("*") if path.suffix in (".sap", ".csv")]
    names = sorted(path.relative_to(REFERENCE).as_posix() for path in paths)
    lines = (f"{text_hash((REFERENCE / name).read_bytes())}  {name}\n" for name in names)
    return text_hash("".join(lines).encode())
