"""Plants an effect of a stated size, in the units of the outcome."""

from __future__ import annotations

import numpy as np

from sapc.ir.graph import Key, upstream
from sapc.ir.outputs import Assumed, Simulation
from sapc.ir.plan import Plan
from sapc.runtime.columns import Column
from sapc.runtime.errors import SapcError
from sapc.simulation.trials import TrialMaker, sources_of
from sapc.steps.execute import computed_trial

PILOT_SIZE = 20_000
LARGEST_SHIFT = 6


def planted_shifts(plan: Plan, assumed: Simulation) -> dict[str, float]:
    """For each column, the shift in its trait that gives the planted effects."""
    shifts: dict[str, float] = {}
    for effect in assumed.effect:
        numbers = {v.name for v in plan.variables if v.type in ("number", "integer", "binary")}
        moved = sources_of(plan, effect.name) & numbers - shifts.keys()
        shifts |= dict.fromkeys(moved, _calibrated(plan, assumed, effect, moved, shifts))
    return shifts


def _calibrated(
    plan: Plan, assumed: Simulation, effect: Assumed, moved: set[str], fixed: dict[str, float]
) -> float:
    """By the secant method on a large pilot, whose intervention arm is scored with and without."""
    needed = {key.name for key in upstream(plan, [Key("values", effect.name)])}
    kept = {
        c: tuple(b for b in getattr(plan, c) if b.name in needed)
        for c in ("variables", "scales", "derivations")
    }
    pilot = TrialMaker(plan, assumed, PILOT_SIZE, 0)
    small = plan.model_copy(update={**kept, "populations": ()})

    def mean_with(shifts: dict[str, float]) -> float:
        columns = {v.name: pilot.column(v, shifts.get(v.name, 0)) for v in small.variables}
        columns["arm"] = Column(pilot.arms[:, None].astype(float), plan.design.arms)
        values = computed_trial(small, columns)[effect.name].values[pilot.arms > 0]
        return float(np.nanmean(values[:, pilot.later] if values.shape[1] > 1 else values))

    target = mean_with({}) + effect.value
    tried = [(shift, mean_with(fixed | dict.fromkeys(moved, shift)) - target) for shift in (0, 0.3)]
    for _ in range(8):
        (before, was), (shift, gap) = tried[-2:]
        if abs(gap) <= 0.002 * abs(effect.value) or not effect.value:
            return shift * bool(effect.value)
        if gap == was or abs(shift := shift - gap * (shift - before) / (gap - was)) > LARGEST_SHIFT:
            break
        tried.append((shift, mean_with(fixed | dict.fromkeys(moved, shift)) - target))
    shift, gap = min(tried, key=lambda each: abs(each[1]))
    if abs(gap) > 0.05 * abs(effect.value):
        raise SapcError(
            f"`simulation {assumed.name}` cannot plant a difference of {effect.value:g} "
            f"in `{effect.name}`\n"
            "  fix: choose an effect that its range allows, on an outcome with items of its own"
        )
    return shift
