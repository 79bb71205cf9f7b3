"""Scale scores, in exact arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from sapc.runtime.arrays import Floats, Integers
from sapc.runtime.columns import Column
from sapc.runtime.errors import SapcError
from sapc.runtime.rounding import exact, rounded
from sapc.runtime.trial import Trial
from sapc.runtime.wording import number_text


def score_scale(
    trial: Trial,
    name: str,
    *,
    items: Sequence[str],
    reverse: Mapping[str, tuple[float, float]],
    score: str,
    needed: int,
    rounding: str,
    multiply: float,
    add: float = 0,
    recode: Mapping[str, Sequence[tuple[float, float, float]]] | None = None,
    prorate_above: float | None = None,
    convert: Mapping[float, float] | None = None,
) -> None:
    """Recode, reverse, sum, prorate, round, multiply, add and convert, in that order.

    `reverse` gives each reversed item's lowest and highest response. With fewer than `needed`
    items answered, the score is missing. `recode` gives an item's ranges and their scores.
    """
    trial.items[name] = items
    grids = np.broadcast_arrays(*(trial[item].values for item in items))
    answers = []
    for item, grid in zip(items, grids, strict=True):
        codes, distinct = pd.factorize(grid.ravel())
        ranges = (recode or {}).get(item, ())
        values = [
            exact(next((s for low, high, s in ranges if low <= v <= high), v)) for v in distinct
        ]
        if item in reverse:
            ends = sum(map(exact, reverse[item]))
            values = [ends - value for value in values]
        answers.append((codes, values))

    # Whole multiples of one unit add up without error.
    unit = math.lcm(*(value.denominator for _, values in answers for value in values))
    most = max((abs(value) for _, values in answers for value in values), default=Fraction(0))
    kind = np.int64 if most * unit * (len(items) + 1) ** 2 < 2**62 else object
    total = np.zeros(grids[0].size, dtype=kind)
    answered = np.zeros(grids[0].size, dtype=kind)
    for codes, values in answers:
        total += np.array([*(int(value * unit) for value in values), 0], dtype=kind)[codes]
        answered += codes >= 0

    def finish(key: int) -> float:
        units, count = divmod(key, len(items) + 1)
        if count < needed:
            return math.nan
        mean = Fraction(units, unit * count)
        result = rounded(mean if score == "mean" else mean * len(items), rounding)
        value = float(result * exact(multiply) + exact(add))
        if convert and value not in convert:
            raise SapcError(
                f"scale `{name}` gave {number_text(value)}, which its `convert` table lacks\n"
                "  fix: add that score to the table, or `round` the scale"
            )
        return convert[value] if convert else value

    codes, keys = pd.factorize(total * (len(items) + 1) + answered)
    scores = np.array([finish(int(key)) for key in keys])[codes]
    scores = scores.reshape(grids[0].shape)
    if prorate_above is not None:
        _withhold_prorating(
            trial, name, scores, answered.reshape(scores.shape), len(items), prorate_above
        )
    trial.define(name, Column(scores))


def _withhold_prorating(
    trial: Trial, name: str, scores: Floats, answered: Integers, size: int, limit: float
) -> None:
    """At a visit where few of the forms that were begun have gaps, those forms get no score."""
    for slot, counts in enumerate(answered.T):
        begun, gaps = int((counts > 0).sum()), (counts > 0) & (counts < size)
        if begun:
            holds = Fraction(int(gaps.sum()), begun) > exact(limit)
            visit = f" at {trial.visits[slot]}" if scores.shape[1] > 1 else ""
            rule, figure = (
                f"forms with gaps{visit} > {limit * 100:g}%",
                f"{gaps.sum()} of {begun} forms",
            )
            trial.decided(name, rule, figure, holds, "prorate")
            scores[gaps & (not holds), slot] = math.nan
