"""What every part of a do-file needs to know of its plan."""

from __future__ import annotations

from collections.abc import Sequence

from sapc.backends.stata.names import Names, comment, folded
from sapc.ir.base import Block, Part
from sapc.ir.data import Variable
from sapc.ir.derived import Derivation
from sapc.ir.expressions import Reference
from sapc.ir.graph import computed_in_order
from sapc.ir.plan import BUILT_INS, Plan

LABELLED = ("category", "id", "text")


class Context:
    """The data have a row for each participant and visit. A labelled value is a string."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.names = plan, Names()
        self.visits = plan.design.visit_names
        self.programs: dict[str, str] = {}
        typed: list[Variable | Derivation] = [*plan.variables, *plan.derivations]
        self.types: dict[str, str] = {each.name: each.type for each in typed}
        self.types |= {"arm": "category", "visit": "category", "participant": "id"}
        self.levels = {each.name: each.levels for each in typed}
        self.levels |= {"arm": plan.design.arms, "visit": self.visits}
        self.per_visit = {"visit", "time"} | {v.name for v in plan.variables if v.at}
        for each in computed_in_order(plan):
            if (
                self.varies(each.value)
                if isinstance(each, Derivation)
                else self.per_visit & {*each.items}
            ):
                self.per_visit.add(each.name)
        # The plan's own names are served first, so that they stay as they are where they can.
        for block in (*plan.variables, *plan.scales, *plan.derivations):
            self.variable(block.name)

    def variable(self, name: str) -> str:
        return name if name in BUILT_INS else self.names.of(("value", name), name)

    def population(self, name: str) -> str:
        return self.names.of(("population", name), name)

    def is_labelled(self, name: str) -> bool:
        return self.types.get(name) in LABELLED

    def varies(self, expression: Part) -> bool:
        references = (each for each in expression.walk() if isinstance(each, Reference))
        return any(each.name in self.per_visit and not each.visit for each in references)

    def wave(self, visit: str) -> int:
        return self.visits.index(visit) + 1

    def at(self, visits: Sequence[str]) -> str:
        """The condition for the rows at these visits; without any, for one row a participant."""
        waves = [str(self.wave(visit)) for visit in visits] or ["1"]
        return f"wave == {waves[0]}" if len(waves) == 1 else f"inlist(wave, {', '.join(waves)})"

    def define(self, wanted: str, about: str, body: Sequence[str]) -> str:
        """Adds a program, and gives its name. One with the same body is used again."""
        text = "\n".join(part for line in body for part in folded(f"    {line}" if line else ""))
        for name, known in self.programs.items():
            if known.endswith(f"program define {name}\n{text}\nend") and wanted.startswith(
                ("fit_", "rule_")
            ):
                return name
        fixed = wanted in ("model_terms", "compute_values", "read_data", "write_derived", "flow")
        name = wanted if fixed else self.names.of(("program", len(self.programs)), wanted)
        self.programs[name] = "\n".join([*comment(about), f"program define {name}", text, "end"])
        return name


def heading(kind: str, block: Block) -> str:
    title, source = block.title and f": {block.title}", block.source and f" (SAP: {block.source})"
    return f"{kind} {block.name}{title or ''}{source or ''}"
