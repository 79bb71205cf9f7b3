"""The bootstrap, of participants or of whole clusters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sapc.runtime.arrays import Integers
from sapc.runtime.errors import FitError
from sapc.runtime.models.collecting import Collected, collect_figures
from sapc.runtime.models.estimates import Estimate, Figure, Test, wald_statistic
from sapc.runtime.models.extras import Crude
from sapc.runtime.models.fitter import Fitter
from sapc.runtime.models.sample import select_rows
from sapc.runtime.models.specification import Model, Resampling
from sapc.runtime.resampling import resampled_trial, unit_members
from sapc.runtime.trial import Trial
from sapc.runtime.workers import random_stream, spread

MOST_FAILED_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class Bootstrap(Resampling):
    """Resamples the estimator's outermost grouping, among those analysed, without strata."""

    resamples: int
    seed: int

    def apply(self, trial: Trial, model: Model, found: Collected) -> Collected:
        # A crude effect also rests on those who lack a covariate.
        is_crude = any(isinstance(each, Crude) for each in model.extras)
        people = np.flatnonzero(
            select_rows(trial, model.but(adjust=[]) if is_crude else model).analysed
        )
        name = model.estimator.cluster() or "participant"
        members = unit_members(trial, name, people)
        needed = {
            model.outcome,
            "arm",
            *model.estimator.needs(),
            *(c.name for c in model.every_covariate(trial)),
        }
        slim = replace(
            trial, columns={name: trial.columns[name] for name in trial.columns if name in needed}
        )
        work = partial(self._resample, slim, model, members)
        resamples = spread(work, range(self.resamples), f"bootstrap of {model.outcome}")
        result = Collected(warnings=found.warnings)
        for part, figures in found.parts.items():
            try:
                own = [each.parts.get(part) for each in resamples]
                result.parts[part] = (
                    figures
                    if isinstance(figures, FitError)
                    else self._summarise(figures, own, result)
                )
            except FitError as error:
                result.parts[part] = error
        return result

    def _resample(
        self, trial: Trial, model: Model, members: Sequence[Integers], number: int
    ) -> Collected:
        drawn = random_stream(self.seed, trial.set_number, number).integers(
            len(members), size=len(members)
        )
        resample = resampled_trial(
            trial, [members[unit] for unit in drawn], model.estimator.groupings()
        )
        return collect_figures(Fitter(resample), model)

    def _summarise(
        self,
        figures: Sequence[Figure],
        resamples: Sequence[Sequence[Figure] | FitError | None],
        result: Collected,
    ) -> list[Figure]:
        def keys(each: Sequence[Figure]) -> list[object]:
            return [figure.key for figure in each]

        good = [
            each for each in resamples if isinstance(each, Sequence) and keys(each) == keys(figures)
        ]
        if failed := len(resamples) - len(good):
            cause = next(
                (str(each) for each in resamples if isinstance(each, FitError)),
                "a level was absent",
            )
            message = f"{failed} of {len(resamples)} bootstrap resamples failed; the first: {cause}"
            if failed > MOST_FAILED_SHARE * len(resamples):
                raise FitError(message)
            result.warnings.append(message)
        return [_resampled(figure, again) for figure, *again in zip(figures, *good, strict=True)]


def _resampled(figure: Figure, again: Sequence[Figure]) -> Figure:
    if isinstance(figure, Estimate):
        draws = np.array([each.value for each in again if isinstance(each, Estimate)])
        return replace(figure, se=float(draws.std(ddof=1)), df=math.inf, draws=draws)
    if isinstance(figure, Test) and figure.contrasts is not None and not figure.shows_statistic:
        contrasts = np.array([each.contrasts for each in again if isinstance(each, Test)])
        covariance = np.atleast_2d(np.cov(contrasts, rowvar=False))
        return replace(
            figure,
            covariance=covariance,
            df=math.inf,
            statistic=wald_statistic(figure.contrasts, covariance),
        )
    return figure
