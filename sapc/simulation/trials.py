"""A made-up trial: correlated items, visits and clusters, with dropout and skipped items.

The arms do not differ. The data exercise a plan; they do not forecast its results.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sapc.ir.data import Variable
from sapc.ir.graph import computed_in_order, references
from sapc.ir.plan import Plan
from sapc.runtime.arrays import Flags, Floats, Integers
from sapc.runtime.columns import Column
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


@dataclass(frozen=True)
class MadeUpTrial:
    """`attended` has a column for each visit."""

    arms: Integers
    attended: Flags
    columns: dict[str, Column]


def instruments(plan: Plan) -> dict[str, str]:
    """For each item, the outermost scale that it feeds. Such items measure one trait."""
    scales = {scale.name for scale in plan.scales}
    owner: dict[str, str] = {}
    for block in reversed(computed_in_order(plan)):
        if block.name in scales:
            items = [key.name for key in references(block)]
            shared = next(
                (owner[name] for name in (block.name, *items) if name in owner), block.name
            )
            owner |= {item: owner.get(item, shared) for item in items}
    return owner


class _Maker:
    def __init__(self, plan: Plan, participants: int, random: np.random.Generator) -> None:
        self.plan = plan
        self.random = random
        self.shape = participants, max(1, len(plan.design.visits))
        self.groups = nested_groups(plan, participants, random)
        self.general = random.standard_normal((participants, 1))
        self.instruments = instruments(plan)
        self.reversed = {item for scale in plan.scales for item in scale.reverse}
        self.thresholds = thresholds(plan)
        self.traits: dict[str, tuple[Floats, Flags]] = {}

    def attendance(self) -> Flags:
        """Those who leave stay away. The general trait makes leaving more likely."""
        design = self.plan.design
        later = np.array([visit in design.follow_ups for visit in design.visit_names] or [False])
        risk = DROPOUT_PER_VISIT * np.exp(0.4 * self.general - 0.08) * later
        return np.logical_and.accumulate(self.random.random(self.shape) >= risk, axis=1)

    def trait(self, name: str) -> tuple[Floats, Flags]:
        """A standard normal score at each visit, and which of its forms have gaps."""
        if name not in self.traits:
            normal = self.random.standard_normal
            noise = normal(self.shape)
            for visit in range(1, self.shape[1]):
                noise[:, visit] *= math.sqrt(1 - VISIT_CORRELATION**2)
                noise[:, visit] += VISIT_CORRELATION * noise[:, visit - 1]
            parts = [
                (CLUSTER_SHARE / len(self.groups), normal(groups.max() + 1)[groups, None])
                for groups in self.groups.values()
            ]
            parts += [(GENERAL_SHARE, self.general), (PERSON_SHARE, normal((self.shape[0], 1)))]
            scores = math.sqrt(1 - sum(share for share, _ in parts)) * noise
            for share, part in parts:
                scores += math.sqrt(share) * part
            self.traits[name] = scores, self.random.random(self.shape) < FORMS_WITH_GAPS
        return self.traits[name]

    def column(self, variable: Variable, attended: Flags) -> Column:
        name = variable.name
        if name in self.groups:
            groups = self.groups[name]
            labels = variable.levels or tuple(str(n + 1) for n in range(groups.max() + 1))
            return Column(groups[:, None].astype(float), labels)
        scores, has_gaps = self.trait(self.instruments.get(name, name))
        present = attended
        if name in self.instruments:
            own = math.sqrt(1 - ITEM_LOADING**2) * self.random.standard_normal(self.shape)
            scores = ITEM_LOADING * scores * (-1 if name in self.reversed else 1) + own
            present = present & ~(has_gaps & (self.random.random(self.shape) < ITEMS_SKIPPED))
        compared = self.thresholds.get(name, [])
        values = typed_values(variable, scores, compared)
        labels = text_labels(variable, compared) if variable.type in ("category", "text") else ()
        if not variable.at:
            return Column(values[:, :1], labels or None)
        visits = self.plan.design.visits
        if variable.type == "date":
            values = values[:, :1] + np.round(30 * np.arange(len(visits)) + 4 * scores)
        measured = np.array([visit.name in variable.at for visit in visits])
        return Column(np.where(present & measured, values, np.nan), labels or None)


def make_trial(plan: Plan, participants: int, random: np.random.Generator) -> MadeUpTrial:
    maker = _Maker(plan, participants, random)
    arms = allocation(plan, participants, maker.groups, random)
    attended = maker.attendance()
    return MadeUpTrial(arms, attended, {v.name: maker.column(v, attended) for v in plan.variables})
