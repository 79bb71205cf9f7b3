"""One run of a plan: its inputs, and the results as they come in."""

from __future__ import annotations

import datetime
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sapc.runtime.analysis import Analysis
from sapc.runtime.errors import CallError, FitError
from sapc.runtime.libraries import library_versions
from sapc.runtime.reading import read_trial
from sapc.runtime.results import Outcome, Results
from sapc.runtime.schema import Design, Table, Variable
from sapc.runtime.sheets import SIMULATED_COLUMN, Sheet, sheet_from_file, sheet_from_frame
from sapc.runtime.trial import Trial
from sapc.runtime.wording import did_you_mean, ticked

DataSource: TypeAlias = pd.DataFrame | str | PathLike[str]

RUN_FORMAT = 1


@dataclass(kw_only=True)
class Run:
    """`data` gives each table's source; the name "" stands for a plan's only table.

    A table without a source is read from its `file`, relative to `folder`.
    """

    data: Mapping[str, DataSource]
    folder: Path = Path()
    only: Sequence[str] = ()
    provenance: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)

    def execute(self, steps: Callable[[Run], Trial]) -> Results:
        return Results(steps(self), self.outcomes, self.provenance)

    def begin(
        self,
        *,
        trial: str,
        title: str | None,
        version: str | None,
        sha256: str,
        sapc: str,
        analyses: Sequence[str],
    ) -> None:
        """Record which plan is running."""
        for name in self.only:
            if name not in analyses:
                fix = did_you_mean(name, analyses) or f"it has {ticked(analyses) or 'none'}"
                raise CallError(f"the plan has no analysis `{name}`: {fix}")
        versions = library_versions()
        self.provenance = {
            "format": RUN_FORMAT,
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "plan": {"trial": trial, "title": title, "version": version, "sha256": sha256},
            "versions": {"sapc": sapc, "python": platform.python_version(), **versions},
            "only": list(self.only),
            "seeds": {},
            "blinded": False,
            "lock": None,
            **self.provenance,
        }

    def read(
        self, *, design: Design, tables: Sequence[Table], variables: Sequence[Variable]
    ) -> Trial:
        """Read and check the data."""
        names = [table.name for table in tables]
        data = {name or (names[0] if len(names) == 1 else ""): s for name, s in self.data.items()}
        for name in data.keys() - set(names):
            what = f"has no table `{name}`" if name else "has several tables"
            raise CallError(f"the plan {what}: give `--data NAME=FILE` for {ticked(names)}")
        sheets = {table.name: self._sheet(table, data.get(table.name)) for table in tables}
        self.provenance["data"] = {
            name: {"file": sheet.name, "sha256": sheet.sha256, "rows": len(sheet.rows)}
            for name, sheet in sheets.items()
        }
        self.provenance["simulated"] = any(SIMULATED_COLUMN in s.headers for s in sheets.values())
        trial = read_trial(design, tables, variables, sheets)
        trial.warnings += self.warnings
        return trial

    def _sheet(self, table: Table, source: DataSource | None) -> Sheet:
        if isinstance(source, pd.DataFrame):
            return sheet_from_frame(table.name, source)
        if source is None:
            if table.file is None:
                raise CallError(
                    f"table `{table.name}` has no file: give `--data {table.name}=FILE`"
                )
            source = self.folder / table.file.replace("\\", "/")
        return sheet_from_file(Path(source))

    def analyse(
        self,
        trial: Trial,
        steps: Callable[[Analysis], None],
        *,
        name: str,
        role: str,
        outcomes: Sequence[str],
    ) -> None:
        """Take an analysis's steps for each outcome. One that fails does not stop the others."""
        for outcome in outcomes if not self.only or name in self.only else ():
            record = Outcome(name, outcome, role)
            self.outcomes.append(record)
            try:
                steps(Analysis(trial, record))
            except FitError as error:
                record.fail(str(error))
            except np.linalg.LinAlgError:
                record.fail("the model's equations have no unique solution for these data")
