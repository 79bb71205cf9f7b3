"""A made-up trial: correlated items, visits and clusters, with dropout and skipped items."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sapc.ir.data import Variable
from sapc.ir.graph import Key, computed_in_order, upstream
from sapc.ir.outputs import Assumed, Simulation
from sapc.ir.plan import Plan
from sapc.runtime.arrays import Flags, Floats, Integers
from sapc.runtime.columns import Column
from sapc.runtime.workers import random_stream
from sapc.simulation.groups import allocation, nested_groups
from sapc.simulation.values import text_labels, thresholds, typed_values

# Shares of a trait's variance. What is left belongs to the visit.
CLUSTER_SHARE = 0.1
GENERAL_SHARE = 0.15
PERSON_SHARE = 0.35
VISIT_CORRELATION = 0.3
ITEM_LOADING = 0.7

DROPOUT_PER_VISIT = 0.07
FORMS_WITH_GAPS = 0.06
ITEMS_SKIPPED = 0.2
EVENTS_PER_PERSON = 0.2
RECORDS_PER_PERSON = 1.5


@dataclass(frozen=True)
class MadeUpTrial:
    """`attended` has a column for each visit.

    `owners` gives each event's or record's participant.
    """

    arms: Integers
    attended: Flags
    columns: dict[str, Column]
    owners: dict[str, Integers] = field(default_factory=dict)


def assumptions_of(plan: Plan) -> Simulation:
    """The plan's only `simulation` block, or else the one called `default`."""
    chosen = [
        each for each in plan.simulations if each.name == "default" or len(plan.simulations) == 1
    ]
    return chosen[0] if chosen else Simulation(name="default")


def sources_of(plan: Plan, name: str) -> set[str]:
    """The columns that a value is made from."""
    return {key.name for key in upstream(plan, [Key("values", name)])} & {
        v.name for v in plan.variables
    }


def instruments(plan: Plan) -> dict[str, str]:
    """For each item, the outermost scale that it feeds. Such items measure one trait."""
    scales = {scale.name: scale.items for scale in plan.scales}
    owner: dict[str, str] = {}
    for name in (block.name for block in reversed(computed_in_order(plan)) if block.name in scales):
        shared = next((owner[each] for each in (name, *scales[name]) if each in owner), name)
        owner |= {item: owner.get(item, shared) for item in scales[name]}
    return owner


class TrialMaker:
    """Each variable has its own stream of draws, so that one can be made without the others."""

    def __init__(self, plan: Plan, assumed: Simulation, participants: int, seed: int) -> None:
        self.plan, self.seed = plan, seed
        self.shape = participants, max(1, len(plan.design.visits))
        random = random_stream(seed)
        self.groups = nested_groups(
            plan, participants, {a.name: a.value for a in assumed.cluster_size}, random
        )
        self.arms = allocation(plan, participants, self.groups, random)
        self.general = random.standard_normal((participants, 1))
        design = plan.design
        self.later = np.array(
            [visit in design.follow_ups for visit in design.visit_names] or [False]
        )
        # Those who leave stay away. The general trait makes leaving more likely.
        risk = DROPOUT_PER_VISIT * np.exp(0.4 * self.general - 0.08) * self.later
        self.attended: Flags = np.logical_and.accumulate(random.random(self.shape) >= risk, axis=1)
        self.instruments = instruments(plan)
        self.reversed = {item for scale in plan.scales for item in scale.reverse}
        self.thresholds = thresholds(plan)
        self.means = self._by_column(assumed.mean)
        self.lost = self._by_column(assumed.missing)
        self.owners = {
            table.name: self._rows(table.name, table.layout)
            for table in plan.data
            if table.layout in ("events", "records")
        }
        self._traits: dict[str, tuple[Floats, Flags]] = {}

    def _by_column(self, assumed: Iterable[Assumed]) -> dict[str, Assumed]:
        return {name: each for each in assumed for name in sources_of(self.plan, each.name)}

    def _stream(self, *names: str) -> np.random.Generator:
        return random_stream(self.seed, *(zlib.crc32(name.encode()) for name in names))

    def _rows(self, table: str, layout: str) -> Integers:
        """A record is owned if it stands for someone, or some cluster, that was randomised."""
        if layout == "events":
            return np.repeat(
                np.arange(self.shape[0]),
                self._stream(table).poisson(EVENTS_PER_PERSON, self.shape[0]),
            )
        reasons = {flow.clusters_excluded for flow in self.plan.flows}
        of_clusters = self.plan.design.cluster and any(
            v.name in reasons for v in self.plan.variables if v.table == table
        )
        count = (
            int(self.groups[self.plan.design.cluster or ""].max()) + 1
            if of_clusters
            else self.shape[0]
        )
        return np.where((rows := np.arange(round(count * RECORDS_PER_PERSON))) < count, rows, -1)

    def trait(self, name: str) -> tuple[Floats, Flags]:
        """A standard normal score at each visit, and which of its forms have gaps."""
        if name not in self._traits:
            random = self._stream(name, "trait")
            normal = random.standard_normal
            noise = normal(self.shape)
            for visit in range(1, self.shape[1]):
                noise[:, visit] *= math.sqrt(1 - VISIT_CORRELATION**2)
                noise[:, visit] += VISIT_CORRELATION * noise[:, visit - 1]
            parts = [
                (CLUSTER_SHARE / len(self.groups), normal(g.max() + 1)[g, None])
                for g in self.groups.values()
            ]
            parts += [(GENERAL_SHARE, self.general), (PERSON_SHARE, normal((self.shape[0], 1)))]
            scores = math.sqrt(1 - sum(share for share, _ in parts)) * noise
            for share, part in parts:
                scores += math.sqrt(share) * part
            self._traits[name] = scores, random.random(self.shape) < FORMS_WITH_GAPS
        return self._traits[name]

    def column(self, variable: Variable, shift: float = 0) -> Column:
        """`shift` is added to the intervention arms' trait after randomisation."""
        name, random = variable.name, self._stream(variable.name)
        compared = self.thresholds.get(name, [])
        labels = (
            text_labels(variable, compared) if variable.type in ("category", "text", "id") else None
        )
        mean = self.means[name].value if name in self.means else None
        if variable.table in self.owners:
            owners = self.owners[variable.table or ""]
            values = typed_values(
                variable, random.standard_normal((len(owners), 1)), compared, mean
            )
            is_reason = any(
                name in (flow.excluded, flow.clusters_excluded) for flow in self.plan.flows
            )
            return Column(np.where(is_reason & (owners >= 0)[:, None], np.nan, values), labels)
        if name in self.groups:
            groups = self.groups[name]
            labels = variable.levels or tuple(str(n + 1) for n in range(groups.max() + 1))
            return self._as_designed(variable, groups[:, None].astype(float), labels)
        scores, has_gaps = self.trait(self.instruments.get(name, name))
        scores = scores + shift * (self.arms > 0)[:, None] * (self.later if variable.at else 1)
        present = self.attended.copy()
        if name in self.instruments:
            own = math.sqrt(1 - ITEM_LOADING**2) * random.standard_normal(self.shape)
            scores = ITEM_LOADING * scores * (-1 if name in self.reversed else 1) + own
            present &= ~(has_gaps & (random.random(self.shape) < ITEMS_SKIPPED))
        values = typed_values(variable, scores, compared, mean)
        if not variable.at:
            has_left = any(name == flow.withdrawal for flow in self.plan.flows)
            return self._as_designed(
                variable, np.where(has_left & present[:, -1:], np.nan, values[:, :1]), labels
            )
        visits = self.plan.design.visits
        if variable.type == "date":
            values = values[:, :1] + np.round(30 * np.arange(len(visits)) + 4 * scores)
        measured = np.array([visit.name in variable.at for visit in visits])
        if variable.cumulative:
            top = variable.range.maximum if variable.range else np.inf
            values = np.minimum(np.cumsum(abs(values) * measured, axis=1).round(6), top)
        return self._as_designed(variable, np.where(present & measured, values, np.nan), labels)

    def _as_designed(
        self, variable: Variable, values: Floats, labels: tuple[str, ...] | None
    ) -> Column:
        if lost := self.lost.get(variable.name):
            chances = self._stream(lost.name, "lost").random(self.shape)[:, : values.shape[1]]
            values = np.where(chances < lost.value, np.nan, values)
        if variable.same_in in self.groups:
            groups = self.groups[variable.same_in or ""]
            values = values[np.unique(groups, return_index=True)[1][groups]]
        if variable.controls is not None:
            fixed = np.nan if variable.controls == "missing" else float(variable.controls)
            values = np.where((self.arms == 0)[:, None] & ~np.isnan(values), fixed, values)
        return Column(values, labels)

    def trial(self, shifts: Mapping[str, float]) -> MadeUpTrial:
        columns = {v.name: self.column(v, shifts.get(v.name, 0)) for v in self.plan.variables}
        return MadeUpTrial(self.arms, self.attended, columns, self.owners)
