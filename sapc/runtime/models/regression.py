"""Linear, logistic and Poisson regression."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod.families import Binomial, Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS

from sapc.runtime.arrays import Floats
from sapc.runtime.errors import ConvergenceError, FitError
from sapc.runtime.models.families import FAMILIES, check_outcome, refuse_separation
from sapc.runtime.models.fit import Fit, Reference, Variance
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.sandwich import clusters_for, few_clusters, sandwich
from sapc.runtime.models.specification import Estimator


@dataclass(frozen=True, kw_only=True)
class Regression(Estimator):
    """Gaussian: t(N - k) with model or HC1 errors, t(G - 1) with CR1. Other families: z."""

    family: str
    se: str
    se_cluster: str | None = None

    def needs(self) -> list[str]:
        return [self.se_cluster] if self.se_cluster else []

    def cluster(self) -> str | None:
        return self.se_cluster

    def fit(self, sample: Sample) -> Fit:
        check_outcome(sample, self.family, robust=self.se != "model")
        gaussian = self.family == "gaussian"
        fit = least_squares(sample) if gaussian else generalised_linear(sample, self.family)
        if self.se != "model":
            bread = np.eye(sample.x.shape[1]) / len(sample.y) if gaussian else fit.covariance
            robust_errors(fit, sample, bread, sample.x, self.se_cluster)
        return fit


def robust_errors(fit: Fit, sample: Sample, bread: Floats, x: Floats, cluster: str | None) -> None:
    n, k = x.shape
    gaussian = math.isfinite(fit.reference.df)
    clusters = clusters_for(sample, cluster) if cluster else np.arange(n)
    fit.covariance = sandwich(bread, x * fit.residuals[:, None], clusters)
    if gaussian:
        fit.covariance *= (n - 1) / (n - k)
    if cluster:
        fit.warnings += few_clusters(clusters, cluster)
        fit.reference = Reference(int(clusters.max())) if gaussian else fit.reference


def refuse_exact_fit(sample: Sample, residuals: Floats) -> None:
    if residuals.std() <= 1e-9 * sample.y.std():
        raise FitError(
            f"the arm and covariates give `{sample.model.outcome}` exactly, so no error is left "
            "to estimate; check that no covariate is the outcome under another name"
        )


def least_squares(sample: Sample) -> Fit:
    result = OLS(sample.y, sample.x, hasconst=True).fit()
    refuse_exact_fit(sample, result.resid)
    return Fit(
        coefficients=result.params,
        covariance=result.cov_params(),
        reference=Reference(result.df_resid),
        fitted=result.fittedvalues,
        residuals=result.resid,
        spread=np.sqrt(result.scale),
        parameters=1,
        variances=[Variance("residual", "variance", result.scale)],
        log_likelihood=result.llf,
    )


def generalised_linear(sample: Sample, family: str, allow_separation: bool = False) -> Fit:
    distribution = Binomial() if family == "binomial" else Poisson()
    # statsmodels only warns of separation and non-convergence; both are refused below.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = GLM(sample.y, sample.x, distribution, hasconst=True).fit(tol=1e-10)
        mean, log_likelihood = result.mu, result.llf
    if not allow_separation:
        refuse_separation(sample, family, mean)
    if not result.converged:
        raise ConvergenceError(f"the {family} regression did not converge")
    weights = FAMILIES[family].variance(mean)
    return Fit(
        coefficients=result.params,
        covariance=np.linalg.pinv(sample.x.T @ (sample.x * weights[:, None])),
        reference=Reference(),
        fitted=mean,
        residuals=sample.y - mean,
        spread=np.sqrt(weights),
        log_likelihood=log_likelihood,
        iterations=result.fit_history["iteration"],
    )
