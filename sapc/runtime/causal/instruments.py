"""Effects of the treatment received, with the arm as its instrument."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sapc.runtime.arrays import Floats
from sapc.runtime.errors import FitError
from sapc.runtime.models.effects import effect_rows
from sapc.runtime.models.estimates import Estimate, Figure
from sapc.runtime.models.fit import Fit, Reference, Variance
from sapc.runtime.models.matrix import Factor, ModelMatrix
from sapc.runtime.models.regression import Regression, refuse_exact_fit, robust_errors
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.specification import Covariate, Estimator
from sapc.runtime.models.subgroups import joint_test

WEAK_INSTRUMENT_F = 10


def first_stage(sample: Sample, received: str, estimator: Estimator) -> tuple[Sample, Fit | None]:
    """The model of what was received. It has no fit if the arm settles that exactly."""
    stage = sample.with_outcome(received)
    if np.ptp(stage.y) == 0:
        raise FitError(f"`{received}` is the same for everyone analysed")
    residuals = stage.y - stage.x @ (stage.x.T @ stage.y) / len(stage.y)
    return stage, None if residuals.std() <= 1e-9 * stage.y.std() else estimator.fit(stage)


def first_stage_figures(stage: Sample, fit: Fit | None, warnings: list[str]) -> list[Figure]:
    """The arm's effect on what was received, and the F test of its mean over visits."""
    if fit is None:
        return []
    figures: list[Figure] = []
    for arm, visit, row in effect_rows(stage, {}):
        value, se, df = fit.contrast(row)
        labels: dict[str, Any] = {"arm": arm, "visit": visit, "n": stage.participant_count}
        figures.append(
            Estimate(
                measure="first_stage",
                value=value,
                se=se,
                df=df,
                null=None,
                directed=False,
                **labels,
            )
        )
    rows = np.mean([row for _, _, row in effect_rows(stage, {})], axis=0, keepdims=True)
    test = replace(joint_test(stage, fit, rows, "first_stage_f", ""), shows_statistic=True)
    if test.statistic < WEAK_INSTRUMENT_F:
        warnings.append(f"the arm is a weak instrument: the first-stage F is {test.statistic:.3g}")
    return [*figures, test]


def use_received(sample: Sample, received: Floats, more: Mapping[str, Floats]) -> None:
    """Puts what was received in the arm's place, so that an effect is that of one unit of it."""
    matrix = sample.matrix
    factors = {**matrix.factors, "arm": Factor(received, heading="received")}
    factors |= {name: Factor(values) for name, values in more.items()}
    sample.matrix = ModelMatrix(factors, [*matrix.terms, *((name,) for name in more)])


@dataclass(frozen=True, kw_only=True)
class TwoStageLeastSquares(Estimator):
    """Each term with `received` is instrumented by the same term with the arm."""

    received: str
    se: str
    se_cluster: str | None = None
    family: str = "gaussian"

    def needs(self) -> list[str]:
        return list(filter(None, [self.received, self.se_cluster]))

    def cluster(self) -> str | None:
        return self.se_cluster

    def fit(self, sample: Sample) -> Fit:
        regression = Regression(family="gaussian", se=self.se, se_cluster=self.se_cluster)
        stage, first = first_stage(sample, self.received, regression)
        use_received(sample, stage.y, {})
        (n, k), x, z = sample.x.shape, sample.x, stage.x
        predicted = z @ (z.T @ x) / n
        if np.linalg.svd(z.T @ x / n, compute_uv=False).min() < 1e-8:
            raise FitError(f"the arm does not predict `{self.received}`, so it is no instrument")
        bread = np.linalg.inv(predicted.T @ predicted)
        coefficients = bread @ (sample.y @ predicted)
        residuals = sample.y - x @ coefficients
        refuse_exact_fit(sample, residuals)
        variance = float(residuals @ residuals / (n - k))
        fit = Fit(
            coefficients=coefficients,
            covariance=bread * variance,
            reference=Reference(n - k),
            fitted=sample.y - residuals,
            residuals=residuals,
            spread=np.sqrt(variance),
            variances=[Variance("residual", "variance", variance)],
        )
        if self.se != "model":
            robust_errors(fit, sample, bread, predicted, self.se_cluster)
        fit.figures = first_stage_figures(stage, first, fit.warnings)
        return fit


@dataclass(frozen=True, kw_only=True)
class ResidualInclusion(Estimator):
    """The second stage has `received` and the first's total residual, cluster's and own together.

    Its standard errors ignore the first stage, so it is always bootstrapped.
    """

    received: str
    predictors: Sequence[Covariate]
    first: Estimator
    second: Estimator
    family: str

    def needs(self) -> list[str]:
        return [self.received, *self.second.needs()]

    def also_needs(self) -> Sequence[Covariate]:
        return self.predictors

    def groupings(self) -> list[str]:
        return self.second.groupings()

    def cluster(self) -> str | None:
        return self.second.cluster()

    def fit(self, sample: Sample) -> Fit:
        model = sample.model.but(adjust=[*sample.model.adjust, *self.predictors])
        stage, first = first_stage(
            Sample(sample.trial, model, sample.kept), self.received, self.first
        )
        residual = {"first-stage residual": stage.y - stage.x @ first.coefficients} if first else {}
        use_received(sample, stage.y, residual)
        fit = self.second.fit(sample)
        fit.figures = first_stage_figures(stage, first, fit.warnings)
        return fit
