"""Estimates and tests, with their intervals and p-values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from sapc.runtime.arrays import Floats
from sapc.runtime.errors import FitError

Figures: TypeAlias = dict[str, float | None]


def t_probability(statistic: float, df: float) -> float:
    return float(special.stdtr(df, statistic) if math.isfinite(df) else special.ndtr(statistic))


def t_quantile(probability: float, df: float) -> float:
    finite = math.isfinite(df)
    return float(special.stdtrit(df, probability) if finite else special.ndtri(probability))


def f_tail(statistic: float, df1: float, df2: float) -> float:
    """With infinite `df2`, the chi-squared test of `df1` times the statistic."""
    finite = math.isfinite(df2)
    return float(
        special.fdtrc(df1, df2, statistic) if finite else special.chdtrc(df1, statistic * df1)
    )


@dataclass(frozen=True, kw_only=True)
class Figure:
    """A row of estimates.csv."""

    measure: str
    arm: str = ""
    visit: str = ""
    subgroup: str = ""
    df: float = math.inf
    n: int

    def figures(self, alpha: float, alternative: str) -> Figures:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Estimate(Figure):
    """On the `ratio` scale, `value` and `se` are those of the logarithm.

    A `share` gets its limits on the logit scale. An estimate is tested against `null` if it has
    one, and follows the analysis's alternative if it is `directed`.
    """

    value: float
    se: float
    scale: str = "plain"
    null: float | None = 0.0
    directed: bool = True

    def figures(self, alpha: float, alternative: str) -> Figures:
        if not self.se > 0:
            return {"estimate": self._shown(0)}
        alternative = alternative if self.directed else "two_sided"
        sides = 2 if alternative == "two_sided" else 1
        reach = t_quantile(1 - alpha / sides, self.df) * self.se
        statistic = (self.value - (self.null or 0)) / self.se
        tail = {"two_sided": -abs(statistic), "less": statistic, "greater": -statistic}[alternative]
        return {
            "estimate": self._shown(0),
            "se": self.se,
            "df": self.df if math.isfinite(self.df) else None,
            "lower": None if alternative == "less" else self._shown(-reach),
            "upper": None if alternative == "greater" else self._shown(reach),
            "p": None if self.null is None else sides * t_probability(tail, self.df),
        }

    def _shown(self, shift: float) -> float:
        value = self.value
        if self.scale == "ratio":
            return math.exp(value + shift) if value + shift < 709 else math.inf
        if self.scale == "share" and shift:
            return float(special.expit(special.logit(value) + shift / (value * (1 - value))))
        return value + shift


@dataclass(frozen=True, kw_only=True)
class Test(Figure):
    """An F test on `df1` and `df` degrees of freedom. `contrasts` are a Wald test's estimates."""

    statistic: float
    df1: int
    contrasts: Floats | None = None
    covariance: Floats | None = None

    @property
    def p(self) -> float:
        return f_tail(self.statistic, self.df1, self.df)

    def figures(self, alpha: float, alternative: str) -> Figures:
        return {"df": self.df if math.isfinite(self.df) else None, "p": self.p}


def wald_statistic(contrasts: Floats, covariance: Floats) -> float:
    """Divided by the number of contrasts."""
    size = np.sqrt(np.diag(covariance))
    if np.linalg.eigvalsh(covariance / np.outer(size, size))[0] < 1e-10:
        raise FitError("the joint test has more terms than the clusters can inform")
    return float(contrasts @ np.linalg.solve(covariance, contrasts)) / len(contrasts)
