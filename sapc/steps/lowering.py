"""The order of a plan's work, settled once for every back end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from sapc.ir.analysis import Analysis, Role
from sapc.ir.data import Recode, Variable
from sapc.ir.derived import Derivation, Scale
from sapc.ir.extents import extents
from sapc.ir.graph import Key, computed_in_order, reduced
from sapc.ir.outputs import Flow
from sapc.ir.plan import Plan
from sapc.runtime.errors import refuse_unknown


@dataclass(frozen=True)
class Read:
    """Variables that differ only in name. Their `column` is empty if it is their name."""

    names: tuple[str, ...]
    variable: Variable


@dataclass(frozen=True)
class Score:
    """`reverse` gives each reversed item's lowest and highest response."""

    scale: Scale
    reverse: dict[str, tuple[float, float]]
    recode: dict[str, tuple[Recode, ...]]


@dataclass(frozen=True)
class Steps:
    plan: Plan
    reads: tuple[Read, ...]
    computed: tuple[Score | Derivation, ...]
    analyses: tuple[Analysis, ...]


def lower(plan: Plan) -> Steps:
    alike: dict[Variable, list[str]] = {}
    for variable in plan.variables:
        column = "" if variable.column == variable.name else variable.column
        nameless = variable.model_copy(
            update={
                "name": "",
                "column": column,
                "title": None,
                "source": None,
                "note": None,
                "recode": (),
                "better": None,
            }
        )
        alike.setdefault(nameless, []).append(variable.name)
    known = extents(plan)

    def score(scale: Scale) -> Score:
        ends = {i: (float(e.low), float(e.high)) for i in scale.reverse if (e := known[i])}
        return Score(
            scale,
            ends,
            {v.name: v.recode for v in plan.variables if v.recode and v.name in scale.items},
        )

    return Steps(
        plan,
        tuple(Read(tuple(names), variable) for variable, names in alike.items()),
        tuple(score(each) if isinstance(each, Scale) else each for each in computed_in_order(plan)),
        tuple(sorted(plan.analyses, key=lambda analysis: get_args(Role).index(analysis.role))),
    )


def flow_of(plan: Plan) -> Flow:
    """By default, someone is assessed at a visit if they have any analysis's outcome there."""
    flow = plan.flows[0] if plan.flows else Flow(name="flow")
    outcomes = sorted({name for analysis in plan.analyses for name in analysis.outcome})
    return flow if flow.assessed else flow.model_copy(update={"assessed": tuple(outcomes)})


def with_only(plan: Plan, names: Sequence[str]) -> Plan:
    """The plan with these analyses and any that they are compared with; with none named, all.

    A family of tests that loses a member goes too, as its p-values would be too small.
    """
    if not names:
        return plan
    refuse_unknown("analysis", names, [each.name for each in plan.analyses])
    alone = plan.model_copy(update={"multiplicities": ()})
    needed = reduced(alone, [Key("analyses", name) for name in names])
    kept = {None, *(each.name for each in needed.analyses)}
    families = (
        f for f in plan.multiplicities if {t.analysis for t in f.analyses + f.sequence} <= kept
    )
    return plan.model_copy(
        update={
            **{name: getattr(needed, name) for name in ("analyses", "imputations", "screens")},
            "multiplicities": tuple(families),
            "tables": tuple(each for each in plan.tables if each.analysed in kept),
            "flows": (flow_of(plan),),
        }
    )
