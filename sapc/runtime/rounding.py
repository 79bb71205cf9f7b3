"""Exact arithmetic for scores."""

from __future__ import annotations

import math
from fractions import Fraction


def exact(value: float) -> Fraction:
    """The number that a float stands for: 0.1 is 1/10, and 6.666666666666667 is 20/3."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if float(simple) == value else Fraction(repr(float(value)))


def rounded(value: Fraction, rule: str) -> Fraction:
    if rule == "up":
        return Fraction(math.ceil(value))
    if rule == "down":
        return Fraction(math.floor(value))
    if rule == "nearest":
        return Fraction(math.floor(abs(value) + Fraction(1, 2)) * (-1 if value < 0 else 1))
    return value
