"""Sets two folders of results side by side."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import Any

from sapc.runtime.cells import numeral_value
from sapc.runtime.errors import CallError
from sapc.runtime.folders import earlier_run

Row = Mapping[str, str]
ESTIMATE_KEYS = ("analysis", "outcome", "arm", "visit", "subgroup", "measure")
_KEYS = {
    "estimates.csv": ESTIMATE_KEYS,
    "tipping.csv": ("analysis", "outcome", "arm", "visit", "control_delta", "intervention_delta"),
    "derived.csv": ("participant", "visit"),
    "decisions.csv": ("analysis", "outcome", "rule"),
    "tables/flow.csv": ("stage", "visit", "arm", "detail"),
}
_TABLE_KEYS = ("within", "variable", "visit", "level", "column")
# Two optimisers stop about this far apart, in standard errors.
FITTED = 2e-3
# Four standard deviations of the difference between two runs.
CHANCE = 4 * math.sqrt(2)


@dataclass(frozen=True)
class Allowance:
    """How far an estimate may differ, in SEs, and the logarithm of its SE."""

    estimate: float = FITTED
    se: float = FITTED

    @property
    def is_random(self) -> bool:
        return self.se > FITTED


@dataclass(frozen=True)
class Pair:
    """One estimate as each run gave it. `gap` is in the first's standard errors."""

    first: Row
    second: Row
    gap: float | None
    allowance: Allowance
    agrees: bool


@dataclass
class Agreement:
    estimates: list[Pair] = field(default_factory=list)
    compared: dict[str, int] = field(default_factory=dict)
    by_chance: int = 0
    differences: list[str] = field(default_factory=list)


def _rows(path: Path, keys: Sequence[str]) -> dict[tuple[str, ...], Row]:
    """A rule can be tried twice, so a repeated key is numbered."""
    found: dict[tuple[str, ...], Row] = {}
    if path.is_file():
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            for row in csv.DictReader(file):
                if any(row.get(key) is None for key in keys):
                    raise CallError(f"{path} is no table of sapc's: it needs {', '.join(keys)}")
                key = tuple(f"{float(row[k]):g}" if k.endswith("delta") else row[k] for k in keys)
                while key in found:
                    key += ("again",)
                found[key] = row
    return found


class Comparer:
    def __init__(self, first: Path, second: Path) -> None:
        self.folders = first, second
        for folder in self.folders:
            if not (folder / "derived.csv").is_file():
                raise CallError(f"{folder} holds no results: it lacks derived.csv")
        runs = [run for run in map(earlier_run, self.folders) if run]
        self.records = {
            (each["analysis"], each["outcome"]): each
            for run in runs
            for each in run.get("analyses", [])
        }
        # A do-file leaves no record of its own, and reads the sets that the other run exported.
        self.has_r = any((folder / "session.txt").is_file() for folder in self.folders)
        self.shared = set(runs[0]["files"]) if len(runs) == 1 and not self.has_r else set()
        self.pooling, self.sampling = (
            {**_rows(second / name, ESTIMATE_KEYS), **_rows(first / name, ESTIMATE_KEYS)}
            for name in ("pooling.csv", "sampling.csv")
        )
        imputed = (_rows(each / "imputations.csv", ["analysis"]) for each in self.folders)
        self.sets = {key[0]: row["sets"] for rows in imputed for key, row in rows.items()}
        # An adjusted p-value may depend on any other in its family.
        estimates = _rows(first / "estimates.csv", ESTIMATE_KEYS).values()
        self.adjusts_by_chance = any(
            r.get("p_adjusted") and self._allowance(r).is_random for r in estimates
        )

    def compare(self) -> Agreement:
        agreement = Agreement()
        tables = {
            path.relative_to(f).as_posix() for f in self.folders for path in f.glob("tables/*.csv")
        }
        for name in dict.fromkeys([*_KEYS, *sorted(tables)]):
            one, two = (
                _rows(folder / name, _KEYS.get(name, _TABLE_KEYS)) for folder in self.folders
            )
            for key in {**one, **two}:
                place = f"{name}, {' / '.join(filter(None, key))}"
                if key in one and key in two:
                    agreement.compared[name] = agreement.compared.get(name, 0) + 1
                    found = list(self._differences(name, one[key], two[key], agreement))
                    if name == "estimates.csv":
                        agreement.estimates.append(self._pair(one[key], two[key], not found))
                    agreement.differences += [f"{place}: {each}" for each in found]
                elif not _is_optional(name, one.get(key) or two[key]):
                    agreement.differences.append(
                        f"{place}: missing from {self.folders[key in one]}"
                    )
        return agreement

    def _pair(self, one: Row, two: Row, agrees: bool) -> Pair:
        a, b = (_on_scale("estimate", numeral_value(row["estimate"]), one) for row in (one, two))
        se = numeral_value(one["se"])
        gap = abs(a - b) / se if se and a is not None and b is not None else None
        return Pair(one, two, gap, self._allowance(one), agrees)

    def _differences(self, name: str, one: Row, two: Row, agreement: Agreement) -> Iterator[str]:
        limits: dict[str, float] = dict.fromkeys({**one, **two}, 0.0)
        if name == "decisions.csv":
            limits = {"holds": 0}
        elif name in ("estimates.csv", "tipping.csv"):
            if one.get("measure") == "failed":
                yield "it failed in both"
            allowance = self._allowance(one)
            agreement.by_chance += allowance.is_random
            limits = _limits(one, allowance)
            if self.adjusts_by_chance and one.get("p_adjusted") and two.get("p_adjusted"):
                limits.pop("p_adjusted", None)
        elif one.get("level") == "days":
            limits = {"n": 0, "total": 0}
        for column, limit in limits.items():
            texts = one.get(column, "(no column)"), two.get(column, "(no column)")
            a, b = (_on_scale(column, numeral_value(text or ""), one) for text in texts)
            if (
                (texts[0] != texts[1])
                if a is None or b is None
                else abs(a - b) > limit + 1e-9 * max(1, abs(a))
            ):
                yield f"{column} is {texts[0] or 'empty'} and {texts[1] or 'empty'}"

    def _allowance(self, row: Row) -> Allowance:
        record: Mapping[str, Any] = self.records.get((row["analysis"], row["outcome"]), {})
        key = tuple(
            row.get(name, "difference" if name == "measure" else "") for name in ESTIMATE_KEYS
        )
        estimate = se = FITTED
        if record.get("resamples"):
            se += CHANCE / math.sqrt(2 * record["resamples"])
        if key in self.sampling:
            # The other sampler may mix worse.
            estimate += max(0.25, CHANCE / math.sqrt(float(self.sampling[key]["effective_draws"])))
            se += 0.25
        if se > FITTED and row.get("measure") == "proportion_mediated":
            # A quotient of draws has no steady SD.
            se = math.inf
        if record.get("imputation") and f"imputed/{record['imputation']}.csv" not in self.shared:
            pooled = self.pooling.get(key, {})
            sets = float(pooled.get("sets") or self.sets.get(record["imputation"]) or 2)
            # Few sets estimate the share of missing information poorly, so it has a floor.
            share = max(float(pooled.get("missing_information") or 1), 0.5 / math.sqrt(sets))
            estimate += CHANCE * math.sqrt(share / sets)
            se += CHANCE * share / math.sqrt(2 * (sets - 1))
        return Allowance(estimate, se)


def _limits(row: Row, allowance: Allowance) -> dict[str, float]:
    se = numeral_value(row["se"]) or 0
    size = se or max(abs(numeral_value(row["estimate"]) or 0), 0.1)
    limits = {"estimate": allowance.estimate * size, "se": allowance.se, "n": 0}
    if row.get("measure", "").endswith("icc"):
        # Near zero its error and limits are erratic, and each program takes them its own way.
        return {"estimate": max(limits["estimate"], 1e-3), "n": 0}
    if "n" not in row:
        del limits["n"]
    if allowance.is_random:
        return limits | ({"p": 1 + allowance.estimate} if row["p"] and not se else {})
    reach = 5 * FITTED * size
    return (
        limits
        | {"lower": reach, "upper": reach, "p": 0.02, "df": 2e-4}
        | ({"p_adjusted": 0.02} if "n" in row else {})
    )


def _on_scale(column: str, value: float | None, row: Row) -> float | None:
    """Ratios and SEs are compared as logarithms, p-values as deviates and df as reciprocals."""
    if value is None or "estimate" not in row:
        return value
    if column in ("p", "p_adjusted"):
        return NormalDist().inv_cdf(min(max(value, 1e-6), 0.999))
    if column == "df":
        return 1 / value if value else value
    is_ratio = column in ("estimate", "lower", "upper") and row.get("measure", "").endswith("ratio")
    return math.log(value) if (is_ratio or column == "se") and value > 0 else value


def _is_optional(name: str, row: Row) -> bool:
    """A do-file leaves out rows that count nobody, and the reasons for not being analysed."""
    if name == "tables/flow.csv":
        return row["n"] == "0" or (row["stage"] == "analysed" and bool(row["detail"]))
    return name.startswith("tables/") and (row["n"] == "0" or row["count"] == "0")


def agreement_text(agreement: Agreement, most: int | None = None) -> str:
    lines = [f"  {name}: {count} rows compared" for name, count in agreement.compared.items()]
    if agreement.by_chance:
        lines.append(
            f"  {agreement.by_chance} estimates rest on random draws, and are held to "
            "Monte Carlo error"
        )
    lines += agreement.differences[:most]
    count = len(agreement.differences)
    verdict = (
        f"The results differ in {count} place{'s' * (count > 1)}."
        if count
        else "The results agree."
    )
    return "\n".join([*lines, verdict])
