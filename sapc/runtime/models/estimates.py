"""Estimates, their intervals and p-values, and the arms' effects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from scipy import special

from sapc.runtime.arrays import Floats
from sapc.runtime.models.families import FAMILIES
from sapc.runtime.models.fit import Fit
from sapc.runtime.models.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`value` and `se` are on the scale of inference: the logarithm, for a ratio."""

    measure: str
    arm: str = ""
    visit: str = ""
    subgroup: str = ""
    value: float
    se: float
    df: float
    n: int
    is_ratio: bool = False

    def figures(self, alpha: float, alternative: str) -> dict[str, float | None]:
        """The values of a row of estimates.csv. A one-sided analysis has one limit."""
        sides = 2 if alternative == "two_sided" else 1
        reach = t_quantile(1 - alpha / sides, self.df) * self.se
        statistic = self.value / self.se
        tail = {"two_sided": -abs(statistic), "less": statistic, "greater": -statistic}[alternative]
        return {
            "estimate": self._shown(self.value),
            "se": self.se,
            "df": self.df if math.isfinite(self.df) else None,
            "lower": None if alternative == "less" else self._shown(self.value - reach),
            "upper": None if alternative == "greater" else self._shown(self.value + reach),
            "p": sides * t_probability(tail, self.df),
        }

    def _shown(self, value: float) -> float:
        if not self.is_ratio:
            return value
        return math.exp(value) if value < 709 else math.inf


def t_probability(statistic: float, df: float) -> float:
    return float(special.stdtr(df, statistic) if math.isfinite(df) else special.ndtr(statistic))


def t_quantile(probability: float, df: float) -> float:
    finite = math.isfinite(df)
    return float(special.stdtrit(df, probability) if finite else special.ndtri(probability))


def reported_visits(sample: Sample) -> list[tuple[str, dict[str, float]]]:
    """The label of each visit that has an effect of its own, and the setting that selects it."""
    at = sample.model.at
    if sample.by_visit:
        return [(visit, {"visit": index}) for index, visit in enumerate(at)]
    return [(at[0] if len(at) == 1 and sample.model.effect == "by visit" else "", {})]


def effect_rows(sample: Sample, fixed: Mapping[str, float]) -> Iterator[tuple[str, str, Floats]]:
    """Each intervention and visit, with the contrast that compares it with control."""
    matrix = sample.matrix
    for position, arm in enumerate(sample.trial.design.interventions, 1):
        for visit, setting in reported_visits(sample):
            treated, control = (
                matrix.mean_row({**fixed, **setting, "arm": a}) for a in (position, 0)
            )
            yield arm, visit, treated - control


def arm_effects(sample: Sample, fit: Fit) -> list[Estimate]:
    family = sample.model.estimator.family
    estimates = []
    for arm, visit, row in effect_rows(sample, {}):
        value, se, df = fit.contrast(row)
        estimates.append(
            Estimate(
                measure=FAMILIES[family].measure,
                arm=arm,
                visit=visit,
                value=value,
                se=se,
                df=df,
                n=sample.participant_count,
                is_ratio=family != "gaussian",
            )
        )
    return estimates
