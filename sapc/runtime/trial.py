"""A trial's checked data, with the scores and derivations made from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sapc.runtime.arrays import Flags, Floats, Integers
from sapc.runtime.columns import Column
from sapc.runtime.schema import Design
from sapc.runtime.wording import counted


@dataclass
class Trial:
    """Everyone randomised, sorted by identifier so that a file's row order changes nothing."""

    design: Design
    participants: Sequence[str]
    columns: dict[str, Column]
    dates: set[str] = field(default_factory=set)
    populations: dict[str, Floats] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The trial as it was observed, if this one has had its gaps filled.
    observed: Trial | None = None

    @property
    def visits(self) -> list[str]:
        return list(self.design.visits)

    @property
    def arms(self) -> Integers:
        """Each participant's position in `design.arms`."""
        return self.columns["arm"].values[:, 0].astype(np.intp)

    def __getitem__(self, name: str) -> Column:
        if name == "visit":
            return Column(np.arange(len(self.visits), dtype=float)[None], tuple(self.visits))
        if name == "time":
            return Column(np.array([list(self.design.visits.values())], dtype=float))
        if name == "participant":
            codes = np.arange(len(self.participants), dtype=float)
            return Column(codes[:, None], tuple(self.participants))
        return self.columns[name]

    def at(self, name: str, visit: str | None) -> Column:
        """A variable at one visit: a participant-level value."""
        column = self[name]
        if visit is None or column.values.shape[1] == 1:
            return column
        return Column(column.values[:, [self.visits.index(visit)]], column.labels)

    def members(self, population: str | None) -> Flags:
        """Who is in a population; None stands for everyone randomised."""
        everyone = np.ones(len(self.participants))
        return np.asarray((self.populations[population] if population else everyone) == 1)

    def grid(self, column: Column) -> Floats:
        """A value for every participant and visit."""
        shape = len(self.participants), max(1, len(self.visits))
        return np.broadcast_to(column.values, shape)

    def define(
        self, name: str, value: Column, levels: Sequence[str] = (), is_date: bool = False
    ) -> None:
        """Keep a score or a derivation."""
        column = value.with_labels(levels) if levels else value
        self.columns[name] = Column(self._for_everyone(name, column), column.labels)
        if is_date:
            self.dates.add(name)

    def define_population(self, name: str, condition: Column) -> None:
        self.populations[name] = self._for_everyone(name, condition)[:, 0]

    def _for_everyone(self, name: str, column: Column) -> Floats:
        values = np.broadcast_to(column.values, (len(self.participants), column.values.shape[1]))
        if lost := int((np.isnan(values) & column.undefined).sum()):
            self.warnings.append(
                f"`{name}` has {counted(lost, 'value')} missing because of a division by zero, "
                "or a `log` or `sqrt` out of bounds"
            )
        return np.array(values)
