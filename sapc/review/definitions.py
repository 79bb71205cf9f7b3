"""What a comparison allows where a script's estimator differs from the plan's by definition."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from sapc.backends.statsmodels.differences import (
    DIFFERENCES,
    LEFT_TO_SAPC,
    OTHER_CORRELATION,
    Z_TESTS,
    Difference,
)
from sapc.review.tolerances import Allowance, Row, on_scale
from sapc.runtime.files.cells import numeral_value

# How far another estimate of a working correlation may move an effect, in SEs, and its log SE.
CORRELATION_SHIFT, CORRELATION_SE = 0.25, 0.1


class Definitions:
    """What a statsmodels script's session.txt says of how its results differ."""

    def __init__(self, folder: Path) -> None:
        session = folder / "session.txt"
        text = session.read_text("utf-8-sig", errors="replace") if session.is_file() else ""
        self.is_statsmodels = bool(re.search(r"(?m)^statsmodels \d", text))
        self.lines = set(text.splitlines() if self.is_statsmodels else ())

    def touching(self, row: Row) -> list[Difference]:
        """An ICC has no test and no such correlation, and a first stage is another model."""
        measure = row.get("measure", "")
        if measure.endswith("icc") or measure.startswith("first_stage") or measure == "failed":
            return []
        start = f"warning: {row['analysis']}, {row['outcome']}: "
        found = [each for each in DIFFERENCES.values() if start + each.warning in self.lines]
        return [each for each in found if each is not Z_TESTS or row.get("df")]

    def leaves_to_sapc(self, screen: str) -> bool:
        return LEFT_TO_SAPC + screen in self.lines


def widened(allowance: Allowance, differences: Collection[Difference]) -> Allowance:
    if OTHER_CORRELATION not in differences:
        return allowance
    estimate, se = allowance.estimate + CORRELATION_SHIFT, allowance.se + CORRELATION_SE
    return replace(allowance, estimate=estimate, se=se)


def large_sample_df(row: Row, second: Row, pooling: Row | None, is_imputed: bool) -> float:
    """What is left of a row's df when the model has none: those of Rubin's rules, if pooled."""
    if not is_imputed:
        return math.inf
    if pooling and pooling["between"]:
        sets = float(pooling["sets"])
        between = (1 + 1 / sets) * float(pooling["between"])
        share = between / (between + float(pooling["within"]))
        return (sets - 1) / share**2 if share else math.inf
    # Those of a pooled joint test or tipping grid are not on file, and can only be larger.
    return max(float(row["df"]), numeral_value(second["df"]) or math.inf)


def on_df(row: Row, df: float, test: Row | None) -> Row:
    """A linear model's row as it would be on other df. A joint test has its row of tests.csv."""
    from scipy import stats

    own, p = float(row["df"]), numeral_value(row["p"])
    changed = {"df": repr(df) if math.isfinite(df) else ""}
    if test:
        statistic, terms = float(test["statistic"]), float(test["df1"])
        return {**row, **changed, "p": repr(float(stats.f.sf(statistic, terms, min(df, 1e9))))}
    if p is not None:
        sides = 2 if row["lower"] and row["upper"] else 1
        changed["p"] = repr(float(sides * stats.t.cdf(stats.t.ppf(p / sides, own), df)))
    centre, se = on_scale(row, "estimate"), numeral_value(row["se"])
    for side in ("lower", "upper"):
        if (limit := on_scale(row, side)) is not None and centre is not None and se:
            level = stats.t.cdf(-abs(limit - centre) / se, own)
            reach = math.copysign(stats.t.ppf(level, df) * se, limit - centre)
            changed[side] = repr(centre + reach)
    if row.get("significant") and (alpha := _level(row, own)):
        changed["significant"] = "yes" if float(changed["p"]) < alpha else "no"
    return {**row, **changed}


def _level(row: Row, df: float) -> float:
    """The significance level that its limits imply."""
    from scipy import stats

    centre, se = float(row["estimate"]), float(row["se"])
    limits = (float(row[side]) for side in ("lower", "upper") if row[side])
    return sum(float(stats.t.cdf(-abs(each - centre) / se, df)) for each in limits)


def adjusted_faults(one: Row, two: Row, ratios: Collection[float]) -> Iterator[str]:
    """An adjusted p-value changes by no more, and no less, than those of its family do."""
    a, b = (numeral_value(row.get("p_adjusted") or "") for row in (one, two))
    if a is None or b is None:
        is_fault = a != b
    else:
        least, most = 0.98 * a * min(ratios), 1.02 * a * max(ratios)
        is_fault = b < min(least, 1) - 1e-12 or (b > most + 1e-12 and a < 1)
    if is_fault:
        yield f"p_adjusted is {one['p_adjusted'] or 'empty'} and {two['p_adjusted'] or 'empty'}"
