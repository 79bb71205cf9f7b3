"""Steps as calls into the runtime.

A direct run makes these calls and a Python script spells them out, so the two cannot differ.
An argument is one of the terms here, or plain data: None, a number, text, a list or a dict.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Argument: TypeAlias = Any


@dataclass(frozen=True)
class Local:
    """A parameter, a value named by an earlier step, or one of the program's functions."""

    name: str

    def call(self, method: str, /, *arguments: Argument, **keywords: Argument) -> Call:
        return Call(Attribute(self, method), arguments, keywords)


@dataclass(frozen=True)
class Attribute:
    owner: Argument
    name: str


@dataclass(frozen=True)
class Lookup:
    owner: Argument
    key: str


@dataclass(frozen=True)
class Call:
    function: Callable[..., object] | Attribute | Local
    arguments: Sequence[Argument] = ()
    keywords: Mapping[str, Argument] = field(default_factory=dict)


@dataclass(frozen=True)
class Operate:
    """A Python operator, on one operand or two."""

    symbol: str
    operands: Sequence[Argument]


@dataclass(frozen=True)
class Do:
    """One statement. Its value is kept as `name`, if that is given."""

    value: Argument
    name: str | None = None
    comment: str | None = None


@dataclass(frozen=True)
class Branch:
    """The body of the first case whose test holds."""

    cases: Sequence[tuple[Argument, Sequence[Do | Branch]]]


@dataclass(frozen=True)
class Function:
    """`parameters` gives each one's class, and `returns` the local that is its result."""

    name: str
    comment: str
    parameters: Mapping[str, type]
    body: Sequence[Do | Branch]
    returns: tuple[str, type] | None = None


# The function that takes a Run through the whole plan.
ENTRY = "run_plan"


def call(function: Callable[..., object], /, *arguments: Argument, **keywords: Argument) -> Call:
    return Call(function, arguments, keywords)


def given(**keywords: Argument) -> dict[str, Argument]:
    """The keywords that say something: those that are neither None nor empty."""
    return {
        name: value
        for name, value in keywords.items()
        if value is not None and value not in ([], {}, ())
    }
