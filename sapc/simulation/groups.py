"""Made-up clusters and allocations."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from sapc.ir.analysis import Specification
from sapc.ir.plan import Plan
from sapc.runtime.arrays import Integers, renumbered


def nested_groups(
    plan: Plan, participants: int, random: np.random.Generator
) -> dict[str, Integers]:
    """Each participant's group for every `id`. They nest as `random` fields list them."""
    names = [v.name for v in plan.variables if v.type == "id" or v.name == plan.design.cluster]
    around: dict[str, set[str]] = {name: set() for name in names}
    for part in plan.walk():
        if isinstance(part, Specification):
            for outer, inner in pairwise(each.name for each in part.random if each.name in names):
                around[inner].add(outer)
    try:
        order = list(TopologicalSorter({n: sorted(around[n]) for n in names}).static_order())
    except CycleError:
        order = names
    levels = {variable.name: len(variable.levels) for variable in plan.variables}
    groups = {}
    members: Integers = np.arange(participants)
    for depth, name in enumerate(reversed(order)):
        units = int(members.max()) + 1
        count = levels[name] or max(units // (3 if depth else 5), min(units // 2, 12), 1)
        # Every group gets a member, and the rest fall at random, so that sizes differ.
        parents = np.sort(np.append(np.arange(count), random.integers(count, size=units))[:units])
        groups[name] = members = renumbered(parents[members])
    return groups


def allocation(
    plan: Plan, participants: int, groups: dict[str, Integers], random: np.random.Generator
) -> Integers:
    """Equal arms, of participants or of the clusters that the design randomises."""
    units = groups[plan.design.cluster] if plan.design.cluster else np.arange(participants)
    return random.permutation(np.arange(units.max() + 1) % len(plan.design.arms))[units]
