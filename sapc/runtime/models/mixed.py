"""Linear mixed models with nested random effects."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sapc.runtime.errors import ConvergenceError
from sapc.runtime.models.fit import Components, Fit, Variance
from sapc.runtime.models.gaussian import positive_inverse
from sapc.runtime.models.levels import (
    MixedEstimator,
    level_variances,
    nested_levels,
    refuse_single_rows,
    singular_levels,
)
from sapc.runtime.models.linear import LinearSolution
from sapc.runtime.models.nested import NestedStructure
from sapc.runtime.models.sample import Sample


@dataclass(frozen=True, kw_only=True)
class LinearMixed(MixedEstimator):
    """Residuals are those left after the predicted random effects."""

    method: str
    df: str
    family: str = "gaussian"

    def fit(self, sample: Sample) -> Fit:
        warnings: list[str] = []
        levels = nested_levels(sample, self.random, warnings)
        refuse_single_rows(levels[0])
        solution = LinearSolution(sample, lambda w: NestedStructure(levels, w), self.method)
        best = solution.best
        if best.scale < 1e-8 * solution.marginal_residuals.var():
            raise ConvergenceError("the model did not converge: the residual variance goes to zero")
        # As pbkrtest and Stata do, Kenward and Roger's df use the expected information.
        fit = solution.fit(
            solution.solved,
            math.sqrt(best.scale),
            self.df,
            lambda: positive_inverse(best.expected_information),
        )

        phi = best.phi.value * best.scale
        fit.variances = level_variances(levels, solution.structure.covariances(phi))
        fit.variances.append(Variance("residual", "variance", best.scale))
        if not any(each.slope for each in self.random):
            uncertainty = best.observed_covariance()[::-1, ::-1] * best.scale**2
            fit.components = Components([each.name for each in self.random], phi[::-1], uncertainty)
        singular = singular_levels(levels, best.theta)
        fit.singular, fit.warnings = bool(singular), warnings + singular
        if len(flat := best.flat_directions()):
            fit.parameters -= len(flat)
            fit.undetermined = np.tensordot(flat, best.sensitivities, 1) * best.scale
            fit.warnings.append("the data do not determine each variance, only their joint effect")
        if self.se != "model":
            solution.make_robust(fit, self.cluster(), levels[-1].groups)
        return fit
