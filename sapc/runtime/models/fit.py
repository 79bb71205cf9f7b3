"""A fitted model, and Wald inference from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from sapc.runtime.arrays import Floats
from sapc.runtime.errors import FitError


@dataclass(frozen=True)
class Variance:
    """A variance component: `term` says which of the grouping's variances or covariances."""

    grouping: str
    term: str
    estimate: float


@dataclass(frozen=True)
class Reference:
    """The distribution to which tests are referred: t with fixed df, or normal if infinite."""

    df: float = math.inf

    def contrast_df(self, row: Floats) -> float:
        return self.df


@dataclass(kw_only=True)
class Fit:
    """Coefficients are in the basis of the sample's `x`."""

    coefficients: Floats
    covariance: Floats
    reference: Reference
    fitted: Floats
    residuals: Floats
    variances: list[Variance] = field(default_factory=list)
    log_likelihood: float = math.nan
    iterations: int = 0
    singular: bool = False
    warnings: list[str] = field(default_factory=list)
    # Directions in which `covariance` changes though the likelihood does not.
    undetermined: Floats | None = None

    def contrast(self, row: Floats) -> tuple[float, float, float]:
        """The estimate, standard error and df of a combination of the coefficients."""
        variance = float(row @ self.covariance @ row)
        if not variance > 1e-14 * (row @ row) * np.trace(self.covariance):
            raise FitError("the standard error is zero: too few clusters or observations vary")
        if self.undetermined is not None and np.any(
            abs(self.undetermined @ row @ row) > 1e-5 * variance
        ):
            raise FitError(
                "the effect cannot be told apart from the differences between groups: "
                "there are too few clusters, such as a single cluster in each arm"
            )
        return float(row @ self.coefficients), math.sqrt(variance), self.reference.contrast_df(row)
