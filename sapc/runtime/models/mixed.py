"""Linear mixed models with nested random effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sapc.runtime.errors import ConvergenceError, FitError
from sapc.runtime.models.fit import Fit, Reference, Variance
from sapc.runtime.models.gaussian import maximise_likelihood
from sapc.runtime.models.levels import nested_levels, singular_levels
from sapc.runtime.models.nested import NestedStructure
from sapc.runtime.models.regression import refuse_exact_fit
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.small_sample import Satterthwaite
from sapc.runtime.models.specification import Estimator, Grouping


@dataclass(frozen=True, kw_only=True)
class LinearMixed(Estimator):
    """`random` lists the groupings, outermost first."""

    random: Sequence[Grouping]
    method: str
    df: str
    se: str
    family: str = "gaussian"

    def needs(self) -> list[str]:
        return [name for each in self.random for name in (each.name, each.slope) if name]

    def fit(self, sample: Sample) -> Fit:
        warnings: list[str] = []
        levels = nested_levels(sample, self.random, warnings)
        x, rows = sample.x, len(sample.y)
        if levels[0].groups.max() + 1 == rows:
            raise FitError(
                f"each `{levels[0].grouping.name}` has one observation, so its variance cannot be "
                "told from the residual's; drop it from `random`"
            )
        # Starting from the least-squares residuals keeps the cross-products well conditioned.
        plain = x.T @ sample.y / rows
        rest = sample.y - x @ plain
        refuse_exact_fit(sample, rest)
        structure = NestedStructure(levels, np.column_stack([x, rest]))
        best, steps = maximise_likelihood(structure, rows, self.method == "reml")
        if best.scale < 1e-8 * rest.var():
            raise ConvergenceError("the model did not converge: the residual variance goes to zero")
        residuals = structure.solve(best.phi.value, rest - x @ best.coefficients)
        covariances = zip(levels, structure.covariances(best.phi.value), strict=True)
        variances = [
            v for lv, g in reversed(list(covariances)) for v in lv.variances(g * best.scale)
        ]
        singular = singular_levels(levels, best.theta)
        flat = best.flat_directions()
        if len(flat):
            warnings.append("the data do not determine each variance, only their joint effect")
        reference = Reference()
        if self.df == "satterthwaite":
            reference = Satterthwaite(likelihood=best, uncertainty=best.observed_covariance())
        return Fit(
            coefficients=plain + best.coefficients,
            covariance=best.unscaled * best.scale,
            reference=reference,
            fitted=sample.y - residuals,
            residuals=residuals,
            variances=[*variances, Variance("residual", "variance", best.scale)],
            log_likelihood=-best.deviance / 2,
            iterations=steps,
            singular=bool(singular),
            warnings=warnings + singular,
            undetermined=np.tensordot(flat, best.sensitivities, 1) * best.scale,
        )
