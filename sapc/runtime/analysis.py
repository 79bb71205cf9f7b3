"""One analysis of one outcome: its decisions, then its report."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sapc.runtime.errors import FitError
from sapc.runtime.judgements import Judgements
from sapc.runtime.models.effects import arm_effects
from sapc.runtime.models.estimates import Estimate, Figure, Test
from sapc.runtime.models.fitter import Fitter
from sapc.runtime.models.sample import select_rows
from sapc.runtime.models.specification import Margin, Model
from sapc.runtime.results import Outcome, Row
from sapc.runtime.trial import Trial
from sapc.runtime.wording import counted

if TYPE_CHECKING:
    from sapc.runtime.conditions import Condition

FigureType = TypeVar("FigureType", bound=Figure)


class Analysis:
    """What a plan's analysis steps act on. All that they find goes into `record`."""

    def __init__(self, trial: Trial, record: Outcome, judgements: Judgements) -> None:
        self.trial = trial
        self.record = record
        self.judgements = judgements
        self.outcome = record.outcome
        self._observed = Fitter(trial)
        record.fitters.append(self._observed)

    def fitters(self, model: Model) -> Sequence[Fitter]:
        return [self._observed]

    def pooled(
        self, model: Model, find: Callable[[Fitter], Sequence[FigureType]]
    ) -> Sequence[FigureType]:
        return find(self._observed)

    def decide(self, model: Model, condition: Condition, *, rule: str, branch: str) -> bool:
        """Whether a rule holds. One that cannot be judged does not, and is warned of."""
        try:
            seen = condition.evidence(self, model)
        except FitError as error:
            self.record.add(
                "decisions", rule=rule, figure=str(error), holds="unknown", branch="failed"
            )
            raise
        holds = {True: "yes", False: "no", None: "unknown"}[seen.holds]
        taken = branch if seen.holds else "no change"
        self.record.add(
            "decisions", rule=rule, figure=seen.figure, value=seen.value, holds=holds, branch=taken
        )
        if seen.holds is None:
            self.record.warnings.append(
                f"the rule `when {rule}` could not be judged: {seen.figure}"
            )
        return bool(seen.holds)

    def report(self, model: Model) -> None:
        """Fit the model and keep its estimates."""
        record, fitter = self.record, self.fitters(model)[0]
        record.alpha, record.alternative = model.alpha, model.alternative
        self._account(fitter.trial, model)
        fitter.attempt(model, "").purpose = "reported"
        before = set(fitter.attempts)
        found: list[Figure] = [*self.pooled(model, lambda each: arm_effects(*each.fit(model)))]
        record.hypotheses = [self._add(each, model) for each in found]
        for extra in model.extras:
            try:
                more = self.pooled(model, partial(extra.estimates, model=model))
            except FitError as error:
                record.fail_part(extra.label, str(error))
                continue
            found += more
            for each in more:
                self._add(each, model)
        if model.margin:
            record.hypotheses = [
                self._add(each, model) for each in _against_margin(found, model.margin)
            ]
        for key, attempt in fitter.attempts.items():
            is_reported = attempt.purpose == "reported"
            if (is_reported or key not in before) and not isinstance(attempt.result, FitError):
                new = [each for each in attempt.result[1].warnings if each not in record.warnings]
                record.warnings += [
                    each if is_reported else f"{attempt.purpose}: {each}" for each in new
                ]

    def _add(self, figure: Figure, model: Model) -> Row:
        keys = {key: getattr(figure, key) for key in ("arm", "visit", "subgroup", "measure")}
        figures = figure.figures(model.alpha, model.alternative)
        if isinstance(figure, Test):
            size = {"statistic": figure.statistic * (figure.df1 if math.isinf(figure.df) else 1)}
            kind = "chi-squared" if math.isinf(figure.df) else "F"
            self.record.add(
                "tests", **keys, test=kind, **size, df1=figure.df1, df2=figures["df"], p=figure.p
            )
        return self.record.add("estimates", **keys, **figures, n=figure.n)

    def _account(self, trial: Trial, model: Model) -> None:
        selection, arms = select_rows(trial, model), trial.design.arms
        groups = {
            "randomised": trial.members(None),
            **selection.left_out,
            "analysed": selection.analysed,
        }
        for status, people in groups.items():
            for arm, count in zip(
                arms, np.bincount(trial.arms[people], minlength=len(arms)), strict=True
            ):
                self.record.add("participants", arm=arm, status=status, n=int(count))
        if selection.visits_lost:
            lost = counted(selection.visits_lost, "observed visit")
            self.record.warnings.append(f"{lost} left out for a missing covariate")


def _against_margin(found: Sequence[Figure], margin: Margin) -> list[Estimate]:
    return [
        replace(
            each,
            measure="non_inferiority",
            null=math.log(margin.value) if each.scale == "ratio" else margin.value,
        )
        for each in found
        if isinstance(each, Estimate) and each.measure == margin.measure and not each.subgroup
    ]
