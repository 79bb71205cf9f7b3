"""The Gibbs sampler of a multivariate normal model with gaps, and perhaps cluster effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sapc.runtime.arrays import Flags, Floats, Integers

# The scales of the inverse-Wishart priors, for responses of unit variance.
RESIDUAL_PRIOR = 0.01
CLUSTER_PRIOR = 0.05


@dataclass(frozen=True)
class _Bucket:
    """Rows with about as many gaps. Each pattern's places are padded with the spare last column."""

    rows: Integers
    patterns: Integers
    places: Integers


class ConditionalNormal:
    """Draws the gaps in rows of residuals, given the rest of each row."""

    def __init__(self, gaps: Flags) -> None:
        self.gaps = gaps
        size, counts = gaps.shape[1], gaps.sum(axis=1)
        widths = np.minimum(np.maximum(2 ** np.ceil(np.log2(np.maximum(counts, 1))), 8), size)
        self.buckets = []
        for width in np.unique(widths[counts > 0]).astype(int):
            rows = np.flatnonzero((widths == width) & (counts > 0))
            masks, patterns = np.unique(gaps[rows], axis=0, return_inverse=True)
            places = np.sort(np.where(masks, np.arange(size), size), axis=1)[:, :width]
            self.buckets.append(_Bucket(rows, patterns.ravel(), places))

    def fill(self, residuals: Floats, precision: Floats, random: np.random.Generator) -> Floats:
        size = len(precision)
        padded, filled = np.zeros((size + 1, size + 1)), np.zeros((len(residuals), size + 1))
        padded[:size, :size] = precision
        filled[:, :size] = np.where(self.gaps, 0, residuals)
        for bucket in self.buckets:
            places = bucket.places
            blocks = padded[places[:, :, None], places[:, None, :]]
            blocks += (places == size)[:, :, None] * np.eye(places.shape[1])
            roots = np.linalg.inv(np.linalg.cholesky(blocks))[bucket.patterns]
            own = places[bucket.patterns]
            pull = np.take_along_axis(filled[bucket.rows] @ padded, own, axis=1)
            white = random.standard_normal(own.shape) - np.einsum("nab,nb->na", roots, pull)
            filled[bucket.rows[:, None], own] = np.einsum("nab,na->nb", roots, white)
        return filled[:, :size]


def wishart_root(scale_inverse: Floats, df: float, random: np.random.Generator) -> Floats:
    """A such that AA' is Wishart, and so the precision of an inverse-Wishart draw (Bartlett)."""
    size = len(scale_inverse)
    factor = np.tril(random.standard_normal((size, size)), -1)
    np.fill_diagonal(factor, np.sqrt(random.chisquare(df - np.arange(size))))
    return np.asarray(lapack.dtrtrs(np.linalg.cholesky(scale_inverse).T, factor)[0])


class NormalSampler:
    """Y = XB + cluster effects + errors, with a flat prior on B. X has orthonormal columns."""

    def __init__(
        self, y: Floats, x: Floats, clusters: Integers | None, random: np.random.Generator
    ) -> None:
        self.x, self.clusters, self.random = x, clusters, random
        self.conditional = ConditionalNormal(np.isnan(y))
        self.y = np.where(np.isnan(y), random.standard_normal(y.shape), y)
        self.identity = np.eye(y.shape[1])
        self.coefficients: Floats = np.zeros((x.shape[1], y.shape[1]))
        self.root: Floats = self.identity
        self.between_root: Floats = self.identity * 3
        self.effects: Floats = np.zeros((1, y.shape[1]))
        if clusters is not None:
            self.members = sparse.csr_array((np.ones(len(y)), (clusters, np.arange(len(y)))))
            self.sizes = np.bincount(clusters)[:, None]
            self.x_sums = self.members @ x
            self.x_products = (self.x_sums[:, :, None] * self.x_sums[:, None, :]).reshape(
                len(self.sizes), -1
            )

    def step(self) -> None:
        x, random = self.x, self.random
        if self.clusters is None:
            # Drawn together, the covariance and the coefficients do not hold each other back.
            estimate = x.T @ self.y
            residuals = self.y - x @ estimate
            self.root = self._precision_root(residuals, RESIDUAL_PRIOR, len(x) - x.shape[1])
            noise = random.standard_normal(estimate.shape)
            self.coefficients = estimate + np.linalg.solve(self.root.T, noise.T).T
            mean = x @ self.coefficients
        else:
            between = self._draw_means()
            self.effects = between[self.clusters]
            mean = x @ self.coefficients + self.effects
            self.root = self._precision_root(self.y - mean, RESIDUAL_PRIOR, len(x))
            self.between_root = self._precision_root(
                between, CLUSTER_PRIOR, len(between) + len(self.identity)
            )
        drawn = mean + self.conditional.fill(self.y - mean, self.root @ self.root.T, random)
        self.y = np.where(self.conditional.gaps, drawn, self.y)

    def _precision_root(self, residuals: Floats, prior: float, df: int) -> Floats:
        return wishart_root(residuals.T @ residuals + prior * self.identity, df, self.random)

    def _draw_means(self) -> Floats:
        """Draws the coefficients with the cluster effects integrated out, then gives those.

        Along axes that make both covariances diagonal, each response is a model of its own.
        """
        _, lengths, axes = np.linalg.svd(np.linalg.solve(self.between_root, self.root))
        forward = self.root @ axes.T
        y, ratios, size = self.y @ forward, lengths**2, self.x.shape[1]
        shrinkage = ratios / (1 + self.sizes * ratios)
        sums = self.members @ y
        information = np.eye(size) - (shrinkage.T @ self.x_products).reshape(-1, size, size)
        scores = (self.x.T @ y - self.x_sums.T @ (shrinkage * sums)).T[:, :, None]
        # Noise is turned with the axes. Rounding can flip them, and must not change the draws.
        white = axes @ self.random.standard_normal(scores.shape[:2])
        noise = np.linalg.cholesky(information) @ white[:, :, None]
        coefficients = np.linalg.solve(information, scores + noise)[:, :, 0].T
        effects = shrinkage * (sums - self.x_sums @ coefficients)
        effects += np.sqrt(shrinkage) * (self.random.standard_normal(sums.shape) @ axes.T)
        back = np.linalg.inv(forward)
        self.coefficients = coefficients @ back
        return np.asarray(effects @ back)

    def parameters(self) -> Floats:
        """A column for each response: its coefficients, then its conditional precisions."""
        roots = [self.root] if self.clusters is None else [self.root, self.between_root]
        return np.vstack([self.coefficients, *((root**2).sum(axis=1) for root in roots)])
