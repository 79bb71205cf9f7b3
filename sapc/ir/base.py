"""What every part of the IR shares.

Tools that must cover the whole language, such as diff and the dependency graph, know no field by
name. They read what `about` records.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field


@dataclass(frozen=True)
class About:
    """`words` name the field in a sentence; `refers` is the plan's collection that it points into.

    An `editorial` field cannot change a number.
    """

    words: str
    refers: str | None = None
    editorial: bool = False


def about(
    words: str, default: Any = ..., *, refers: str | None = None, editorial: bool = False
) -> Any:
    field = Field(default)
    field.metadata.append(About(words, refers, editorial))
    return field


class Part(BaseModel):
    # Deferred, as `sapc check` should not pay for models that a plan does not use.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    def described_fields(self) -> Iterator[tuple[str, About, Any]]:
        """Each field's name, description and value."""
        for name, field in type(self).model_fields.items():
            for each in field.metadata:
                if isinstance(each, About):
                    yield name, each, getattr(self, name)

    def walk(self) -> Iterator[Part]:
        """This part and every part inside it."""
        yield self
        for _, _, value in self.described_fields():
            for each in value if isinstance(value, tuple) else (value,):
                if isinstance(each, Part):
                    yield from each.walk()


class Block(Part):
    """A named declaration."""

    name: str = about("name", editorial=True)
    title: str | None = about("title", None, editorial=True)
    source: str | None = about("source", None, editorial=True)
