"""One analysis of one outcome."""

from __future__ import annotations

import numpy as np

from sapc.runtime.arrays import Flags
from sapc.runtime.models.estimates import arm_effects
from sapc.runtime.models.sample import Sample, select_rows
from sapc.runtime.models.specification import Model
from sapc.runtime.results import Outcome
from sapc.runtime.trial import Trial
from sapc.runtime.wording import counted


class Analysis:
    """What a plan's analysis steps act on. All that they find goes into `record`."""

    def __init__(self, trial: Trial, record: Outcome) -> None:
        self.trial = trial
        self.record = record
        self.outcome = record.outcome

    def report(self, model: Model) -> None:
        """Fit the model and keep its estimates."""
        self.record.alpha, self.record.alternative = model.alpha, model.alternative
        selection = select_rows(self.trial, model)
        everyone = np.ones(len(self.trial.participants), dtype=bool)
        groups = {
            "randomised": everyone,
            **selection.left_out,
            "analysed": selection.analysed,
        }
        for status, people in groups.items():
            self._count(status, people)
        if selection.visits_lost:
            lost = counted(selection.visits_lost, "observed visit")
            self.record.warnings.append(f"{lost} left out for a missing covariate")
        sample = Sample(self.trial, model, selection.kept)
        fit = model.estimator.fit(sample)
        self.record.warnings += fit.warnings
        for each in arm_effects(sample, fit):
            keys = {"arm": each.arm, "visit": each.visit, "subgroup": each.subgroup}
            figures = each.figures(model.alpha, model.alternative)
            self.record.add("estimates", **keys, measure=each.measure, **figures, n=each.n)

    def _count(self, status: str, people: Flags) -> None:
        arms = self.trial.design.arms
        counts = np.bincount(self.trial.arms[people], minlength=len(arms))
        for arm, count in zip(arms, counts, strict=True):
            self.record.add("participants", arm=arm, status=status, n=int(count))
