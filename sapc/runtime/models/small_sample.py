"""Degrees of freedom for Gaussian models with estimated covariances."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sapc.runtime.arrays import Floats
from sapc.runtime.models.fit import Reference
from sapc.runtime.models.gaussian import Likelihood


@dataclass(frozen=True, kw_only=True)
class Satterthwaite(Reference):
    """`uncertainty` is the covariance of the variance parameters."""

    likelihood: Likelihood
    uncertainty: Floats

    def contrast_df(self, row: Floats) -> float:
        slopes = self.likelihood.sensitivities @ row @ row
        spread = float(slopes @ self.uncertainty @ slopes)
        variance = float(row @ self.likelihood.unscaled @ row)
        return 2 * variance**2 / spread if spread > 0 else math.inf
