"""What to fit: one outcome's model, with every choice spelled out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sapc.runtime.models.fit import Fit
    from sapc.runtime.models.sample import Sample


@dataclass(frozen=True)
class Covariate:
    """A variable, or its value `at` one visit. `by_visit` gives it an effect at each visit."""

    name: str
    at: str | None = None
    by_visit: bool = False

    def __str__(self) -> str:
        return f"{self.name}@{self.at}" if self.at else self.name


@dataclass(frozen=True)
class Grouping:
    """A random intercept, with a correlated slope on `slope` if that is given."""

    name: str
    slope: str | None = None


class Estimator:
    """A way of fitting a model."""

    family: str

    def needs(self) -> list[str]:
        """The variables that a row must have, besides its outcome and covariates."""
        return []

    def fit(self, sample: Sample) -> Fit:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Model:
    """The arm is always in the model, and so is the visit where `at` lists several."""

    outcome: str
    at: Sequence[str]
    population: str | None
    adjust: Sequence[Covariate]
    effect: str
    estimator: Estimator
    alpha: float
    alternative: str
