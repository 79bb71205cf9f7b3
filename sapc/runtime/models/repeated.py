"""Mixed models for repeated measures (MMRM): one covariance matrix over the visits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sapc.runtime.arrays import Floats, log_determinants, transposed
from sapc.runtime.errors import ConvergenceError
from sapc.runtime.models.fit import Fit, Variance
from sapc.runtime.models.gaussian import Expansion, cholesky_products, symmetric_basis
from sapc.runtime.models.jets import Jet
from sapc.runtime.models.linear import LinearSolution
from sapc.runtime.models.patterns import VisitPatterns
from sapc.runtime.models.sample import Sample
from sapc.runtime.models.specification import Estimator


@dataclass(frozen=True, kw_only=True)
class RepeatedMeasures(Estimator):
    """AR(1) counts a step between neighbouring visits of the analysis, whatever their times."""

    covariance: str
    method: str
    df: str
    se: str
    se_cluster: str | None = None
    family: str = "gaussian"

    def needs(self) -> list[str]:
        return [self.se_cluster] if self.se_cluster else []

    def cluster(self) -> str:
        return self.se_cluster or "participant"

    def fit(self, sample: Sample) -> Fit:
        patterns = VisitPatterns(sample)
        patterns.require_pairs(self.covariance == "unstructured")
        solution = LinearSolution(
            sample, lambda w: VisitStructure(patterns, self.covariance, w), self.method
        )
        best, at = solution.best, sample.model.at
        matrix = solution.structure.matrix(best.phi.value) * best.scale
        deviations = np.sqrt(np.diag(matrix))
        if (
            np.linalg.eigvalsh(patterns.padded(matrix / np.outer(deviations, deviations))).min()
            < 1e-7
        ):
            raise ConvergenceError("the model did not converge: the visits' covariance is singular")
        # As SAS does, Kenward and Roger's df use the observed information.
        fit = solution.fit(
            solution.marginal_residuals,
            deviations[sample.visits],
            self.df,
            best.observed_covariance,
        )
        fit.variances = [
            Variance(
                "residual",
                f"variance at {at[i]}" if i == j else f"covariance of {at[j]} and {at[i]}",
                matrix[i, j],
            )
            for i in range(len(at))
            for j in range(i + 1)
        ]
        if self.se != "model":
            solution.make_robust(fit, self.cluster(), sample.panels)
        return fit


class VisitStructure:
    """`phi` is the matrix's lower triangle. Those seen at the same visits share their sums."""

    def __init__(self, patterns: VisitPatterns, kind: str, w: Floats) -> None:
        self.patterns = patterns
        self.kind = kind
        size, self._width = patterns.size, w.shape[1]
        self._basis = symmetric_basis(size)
        self._lower = np.tril_indices(size)
        grid = patterns.spread_out(w)
        self._residuals = grid[:, :, -1]
        flat = grid.reshape(len(grid), -1)
        sums = np.stack(
            [(part := flat[patterns.codes == n]).T @ part for n in range(len(patterns.counts))]
        )
        # A row for each pattern and pair of visits, holding the cross-product of W's rows there.
        shape = (-1, size, self._width, size, self._width)
        self._sums = sums.reshape(shape).transpose(0, 1, 3, 2, 4).reshape(-1, self._width**2)

    def starts(self) -> list[Floats]:
        if self.kind != "unstructured":
            return [np.array([0.3]), np.array([0.8])]
        # The residuals' covariance, drawn towards its diagonal so that it is positive definite.
        seen = self.patterns.seen.astype(float)
        scaled = self._residuals / np.sqrt(seen.sum(axis=0))
        plain = scaled.T @ scaled
        plain += np.eye(len(plain)) * 1e-6 * np.trace(plain)
        factors = [
            np.linalg.cholesky(w * plain + (1 - w) * np.diag(np.diag(plain))) for w in (0.95, 0)
        ]
        return [(factor / factor[0, 0])[self._lower][1:] for factor in factors]

    def is_singular(self, theta: Floats) -> bool:
        return False

    def phi(self, theta: Floats) -> Jet:
        if self.kind == "unstructured":
            products = cholesky_products(self.patterns.size)
            first = np.append(1, theta) @ products
            return Jet(np.append(1, theta) @ first / 2, first[1:], products[1:, 1:])
        lags = self._lower[0] - self._lower[1]
        lags = lags if self.kind == "ar1" else np.minimum(lags, 1)
        value, first, second = (theta[0] ** np.maximum(lags - n, 0) for n in range(3))
        return Jet(value, (lags * first)[None], (lags * (lags - 1) * second)[None, None])

    def matrix(self, phi: Floats) -> Floats:
        return np.tensordot(phi, self._basis, 1)

    def _summed(self, weights: Floats) -> Floats:
        """The sum over participants of W'AW, for stacks of a matrix A for each pattern."""
        leading = weights.shape[:-3]
        return np.reshape(weights.reshape(*leading, -1) @ self._sums, (*leading, self._width, -1))

    def expand(self, phi: Floats) -> Expansion:
        counts = self.patterns.counts
        padded = self.patterns.padded(self.matrix(phi))
        np.linalg.cholesky(padded)
        inverse = self.patterns.inverses(self.matrix(phi))
        steps = inverse @ self._basis[:, None]

        def traces(right: Floats) -> Floats:
            """For each i and j, the sum over patterns of tr(steps[i] right[j])."""
            return np.tensordot(steps, transposed(right), ([1, 2, 3], [1, 2, 3]))

        def traced(kernel: Floats) -> Floats:
            one_way = traces(steps @ inverse @ (self._sums @ kernel.ravel()).reshape(inverse.shape))
            return np.asarray(one_way + one_way.T)

        def weighted(weights: Floats) -> Floats:
            pairs = (steps @ np.tensordot(weights, steps, 1)).sum(axis=0)
            return self._summed(2 * pairs @ inverse)

        volume = Jet(
            log_determinants(padded) @ counts,
            np.einsum("ipaa,p->i", steps, counts),
            -traces(steps * counts[:, None, None]),
        )
        return Expansion(
            self._summed(inverse), -self._summed(steps @ inverse), traced, weighted, volume
        )

    def solve(self, phi: Floats, columns: Floats) -> Floats:
        return self.patterns.solve(self.matrix(phi), columns)
