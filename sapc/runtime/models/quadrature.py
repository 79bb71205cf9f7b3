"""The likelihood of one random intercept, by adaptive Gauss-Hermite quadrature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sapc.runtime.arrays import Floats, Integers
from sapc.runtime.errors import ConvergenceError
from sapc.runtime.models.families import Family

MAX_MODE_STEPS = 200


@dataclass(frozen=True)
class Integral:
    """A log likelihood, without the terms that hold no parameter, and its gradient in parts.

    Row i adds `row_scores[i]` times its row of X to the coefficients' gradient, and
    `theta_scores` has a row for each outermost group. `mean` is at the random effects' modes.
    """

    log_likelihood: float
    row_scores: Floats
    theta_scores: Floats
    mean: Floats


def damping(change: Floats) -> Floats:
    """The share of a Newton step that is sure to gain, given the most that it moves a predictor."""
    return np.asarray(np.log1p(change + 1e-300) / (change + 1e-300))


def normal_nodes(points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


class Quadrature:
    """Nodes are centred on each group's mode and scaled by its curvature, as in lme4."""

    def __init__(self, y: Floats, groups: Integers, family: Family, points: int) -> None:
        self.y, self.groups, self.family = y, groups, family
        self.nodes, weights = normal_nodes(points)
        self.log_weights = np.log(weights) + self.nodes**2 / 2
        self.members = sparse.csr_array((np.ones(len(y)), (groups, np.arange(len(y)))))
        self.modes = np.zeros(groups.max() + 1)

    def __call__(self, fixed: Floats, theta: Floats) -> Integral:
        y, groups, family, sd = self.y, self.groups, self.family, theta[0]
        modes = self.modes
        for _ in range(MAX_MODE_STEPS):
            mean = family.mean(fixed + sd * modes[groups])
            variance = family.variance(mean)
            gaps, weights = np.bincount(groups, y - mean), np.bincount(groups, variance)
            curvature = 1 + sd**2 * weights
            step = (sd * gaps - modes) / curvature
            if abs(step).max() < 1e-10:
                break
            modes = modes + step * damping(abs(sd * step))
        else:
            raise ConvergenceError("the model did not converge: a random effect has no mode")
        self.modes = modes

        offsets = self.nodes / np.sqrt(curvature)[:, None]
        effects = modes[:, None] + offsets
        eta = fixed[:, None] + sd * effects[groups]
        heights = self.members @ (y[:, None] * eta - family.cumulant(eta))
        heights += self.log_weights - effects**2 / 2
        peak = heights.max(axis=1)
        posterior = np.exp(heights - peak[:, None])
        total = posterior.sum(axis=1)
        posterior /= total[:, None]

        # The nodes move with the parameters, through the modes and the curvatures.
        residuals = y[:, None] - family.mean(eta)
        sums = self.members @ residuals
        slopes = posterior * (sd * sums - effects)
        by_curvature = -(1 + (slopes * offsets).sum(axis=1)) / (2 * curvature)
        skew = family.skew(mean)
        by_mode = (
            slopes.sum(axis=1) + by_curvature * sd**3 * np.bincount(groups, skew)
        ) / curvature
        moved = by_curvature[groups] * sd**2 * skew - by_mode[groups] * sd * variance
        by_sd = (posterior * effects * sums).sum(axis=1) + 2 * sd * weights * by_curvature
        by_sd += by_mode * gaps + modes * np.bincount(groups, moved)
        return Integral(
            float((peak + np.log(total) - np.log(curvature) / 2).sum()),
            (posterior[groups] * residuals).sum(axis=1) + moved,
            by_sd[:, None],
            mean,
        )
