"""Which blocks of a plan depend on which."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import NamedTuple

from sapc.ir.base import Part
from sapc.ir.derived import Derivation, Scale
from sapc.ir.plan import VALUE_COLLECTIONS, Plan


class Key(NamedTuple):
    """A block, as references know it."""

    namespace: str
    name: str


def key_of(collection: str, name: str) -> Key:
    return Key("values" if collection in VALUE_COLLECTIONS else collection, name)


def references(part: Part) -> Iterator[Key]:
    """Everything that a part names, at any depth."""
    for each in part.walk():
        for _, description, value in each.described_fields():
            if description.refers and value:
                names = value if isinstance(value, tuple) else (value,)
                yield from (Key(description.refers, name) for name in names)


def dependencies(plan: Plan) -> dict[Key, list[Key]]:
    """For each block, the blocks that it names."""
    blocks = {key_of(collection, block.name): block for collection, block in plan.blocks()}
    return {
        key: [used for used in dict.fromkeys(references(block)) if used in blocks]
        for key, block in blocks.items()
    }


def computed_in_order(plan: Plan) -> list[Scale | Derivation]:
    """Scales and derivations, each after those that it uses."""
    blocks: list[Scale | Derivation] = [*plan.scales, *plan.derivations]
    computed = {block.name: block for block in blocks}
    graph = {
        name: [used.name for used in references(block) if used.namespace == "values"]
        for name, block in computed.items()
    }
    depth: dict[str, int] = {}
    for name in TopologicalSorter(graph).static_order():
        depth[name] = 1 + max((depth[used] for used in graph.get(name, ())), default=-1)
    return sorted(computed.values(), key=lambda block: depth[block.name])
