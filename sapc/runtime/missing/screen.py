"""The screen for predictors of missingness."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sapc.runtime.columns import Column
from sapc.runtime.errors import FitError
from sapc.runtime.models.fit import Fit
from sapc.runtime.models.fitter import Fitter
from sapc.runtime.models.generalised import maximise_marginal
from sapc.runtime.models.levels import nested_levels
from sapc.runtime.models.likelihood_ratio import LikelihoodRatio
from sapc.runtime.models.regression import generalised_linear
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.specification import Covariate, Estimator, Grouping, Model
from sapc.runtime.results import Outcome
from sapc.runtime.trial import Trial

_INDICATOR = "(missing)"


@dataclass(frozen=True)
class LogisticLikelihood(Estimator):
    """For a likelihood-ratio test alone, which separation does not spoil as it does estimates."""

    family: str = "binomial"

    def fit(self, sample: Sample) -> Fit:
        return generalised_linear(sample, self.family, allow_separation=True)


@dataclass(frozen=True)
class TwoLevelLikelihood(LogisticLikelihood):
    """The same, with a random intercept for the participant."""

    # Dropout makes the variance very large, and then a few points give several false maxima.
    quadrature: int = 61

    def fit(self, sample: Sample) -> Fit:
        plain, size = super().fit(sample), sample.x.shape[1]
        levels = nested_levels(sample, [Grouping("participant")], [])
        errors = np.full(size, 2 / len(sample.y) ** 0.5)
        best, _ = maximise_marginal(sample, levels, self.quadrature, np.zeros(size), errors)
        return replace(plain, log_likelihood=best.integral.log_likelihood)


def screen_missingness(
    trial: Trial,
    record: Outcome,
    *,
    outcomes: Sequence[str],
    at: Sequence[str],
    per_visit: bool,
    adjust: Sequence[Covariate],
    candidates: Sequence[Covariate],
    estimator: Estimator,
    alpha: float,
) -> None:
    """Adds each candidate in turn to a logistic model of whether any outcome is missing.

    The model has the arm and `adjust`. It has a row for each visit if `per_visit`.
    """
    gaps = np.isnan(np.sum([trial.grid(trial[name]) for name in outcomes], axis=0))
    analysed = gaps[:, [trial.visits.index(visit) for visit in at] or [0]]
    indicator = gaps if per_visit else analysed.any(axis=1, keepdims=True)
    columns = {**trial.columns, _INDICATOR: Column(indicator.astype(float))}
    fitter = Fitter(replace(trial, columns=columns))
    base = Model(
        outcome=_INDICATOR,
        at=at if per_visit else [],
        population=None,
        adjust=adjust,
        effect="overall",
        estimator=estimator,
        alpha=alpha,
        alternative="two_sided",
    )
    found = []
    for candidate in candidates:
        rule, p = f"{candidate} predicts missingness at {alpha:g}", None
        figure = "nothing is missing"
        if analysed.any():
            try:
                (test,) = LikelihoodRatio(
                    smaller={}, larger={"adjust": [*adjust, candidate]}
                ).estimates(fitter, base)
            except FitError as error:
                record.error = f"{candidate}: {error}"
                trial.screens[record.analysis] = FitError(f"the screen `{record.analysis}` failed")
                return
            figure, p = str(test), test.p
        holds = p is not None and p < alpha
        found += [candidate] * holds
        branch = f"{candidate} is found" if holds else "no change"
        record.add(
            "decisions",
            rule=rule,
            figure=figure,
            value=p,
            holds="yes" if holds else "no",
            branch=branch,
        )
    trial.screens[record.analysis] = found
