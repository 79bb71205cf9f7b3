"""A cached property that can be sent to a worker process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Cached = TypeVar("Cached")


class computed_once(Generic[Cached]):
    """Python 3.11's `cached_property` holds a lock, so a script's classes could not be pickled."""

    def __init__(self, compute: Callable[[Any], Cached]) -> None:
        self.compute = compute

    def __get__(self, owner: Any, kind: type | None = None) -> Cached:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self.compute.__name__] = self.compute(owner)
        return value
