"""Runs on real data whose outputs hold no one's true arm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sapc.ir.graph import Key, upstream
from sapc.ir.plan import Plan
from sapc.runtime.arrays import Floats, Integers, parents_of, renumbered
from sapc.runtime.columns import Column
from sapc.runtime.errors import DataError, Problem
from sapc.runtime.run import Run
from sapc.runtime.schema import Design, Table, Variable
from sapc.runtime.trial import Trial
from sapc.runtime.wording import ticked

# The shuffle starts from sorted labels, so knowing the seed does not help to undo it.
SEED = 20_240_101


@dataclass(kw_only=True)
class BlindRun(Run):
    """`dealt` keeps each participant's scrambled arm, so that two runs can share it."""

    plan: Plan
    dealt: dict[str, str] = field(default_factory=dict)

    def read(
        self, *, design: Design, tables: Sequence[Table], variables: Sequence[Variable]
    ) -> Trial:
        self.provenance["blinded"] = True
        try:
            trial = super().read(design=design, tables=tables, variables=variables)
        except DataError as error:
            raise DataError([_masked(problem, design) for problem in error.problems]) from None
        random = np.random.default_rng(SEED)
        true_arms = trial.arms
        unit, units = _randomised_units(self.plan, trial)
        arms = random.permutation(np.sort(parents_of(units, true_arms)))[units]
        if all(self.dealt.get(person) in design.arms for person in trial.participants):
            arms = np.array(
                [design.arms.index(self.dealt[person]) for person in trial.participants]
            )
        self.dealt.update(zip(trial.participants, (design.arms[arm] for arm in arms), strict=True))

        # Whoever is dealt an arm takes its telltale values from someone who was really in it.
        donors = np.arange(len(arms))
        for arm in np.intersect1d(arms, true_arms):
            real = random.permutation(np.flatnonzero(true_arms == arm))
            donors[arms == arm] = np.resize(real, int((arms == arm).sum()))
        telltales = [name for name in _telltales(self.plan, trial) if name != unit]
        for name in telltales:
            trial.columns[name] = replace(trial[name], values=trial[name].values[donors])
        trial.columns["arm"] = Column(arms[:, None].astype(float), design.arms)
        if unit:
            trial.warnings.append(f"the arms were scrambled by `{unit}`, whole clusters at a time")
        if telltales:
            trial.warnings.append(f"{ticked(telltales)} could betray the arm, and moved with it")
        return trial


def _masked(problem: Problem, design: Design) -> Problem:
    if problem.column == design.arm and problem.code == "bad-value":
        return replace(problem, message="the cell is not one of the plan's arms")
    return problem


def _randomised_units(plan: Plan, trial: Trial) -> tuple[str | None, Integers]:
    """The design's clusters; or the coarsest `id` that keeps to one arm; or the participants."""
    own = np.arange(len(trial.participants))
    best: tuple[str | None, Integers] = None, own
    for variable in plan.variables:
        if variable.name == plan.design.cluster or (
            variable.type == "id" and not variable.at and variable.name in trial.columns
        ):
            values = trial[variable.name].values[:, 0]
            units = renumbered(np.where(np.isnan(values), -1 - own, values))
            if variable.name == plan.design.cluster:
                return variable.name, units
            one_arm = np.all(parents_of(units, trial.arms)[units] == trial.arms)
            # One group for a whole arm is a copy of the arm, or a placeholder: it is no cluster.
            several = np.bincount(parents_of(units, trial.arms)).min() > 1
            if (
                one_arm
                and several
                and np.isnan(values).mean() < 0.1
                and units.max() < best[1].max()
            ):
                best = variable.name, units
    return best


def _telltales(plan: Plan, trial: Trial) -> list[str]:
    """Variables such as sessions attended. An outcome never moves: that would show its effect."""
    outcomes = upstream(plan, (Key("values", name) for a in plan.analyses for name in a.outcome))
    return [
        variable.name
        for variable in plan.variables
        if Key("values", variable.name) not in outcomes
        and variable.name in trial.columns
        and (
            variable.after_randomisation
            or variable.controls is not None
            or any(_betrays(values, trial.arms) for values in trial[variable.name].values.T)
        )
    ]


def _betrays(values: Floats, arms: Integers) -> bool:
    """Whether nearly all of one arm have one value or none, and many of the rest have another."""
    for arm in np.unique(arms):
        inside, outside = values[arms == arm], values[arms != arm]
        seen, counts = np.unique(inside[~np.isnan(inside)], return_counts=True)
        for usual in (np.nan, *seen[counts.argsort()[-1:]]):
            here, there = (~np.isnan(side) & (side != usual) for side in (inside, outside))
            if here.mean() <= 0.05 and there.sum() >= 3 and there.mean() >= here.mean() + 0.25:
                return True
    return False
