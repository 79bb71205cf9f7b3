"""What a report holds, apart from how it is laid out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Paragraph:
    text: str
    style: Literal["plain", "lead", "note", "warning"] = "plain"

    def __post_init__(self) -> None:
        self.text = self.text.replace("`", "")


@dataclass
class Grid:
    """A row of one cell is a heading. The first `words` columns are text, and the rest figures."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    note: str = ""

    def without_empty_columns(self) -> Grid:
        full = [row for row in self.rows if len(row) > 1]
        kept = [n for n in range(len(self.headings)) if not n or any(row[n] for row in full)]
        return Grid(
            self.caption,
            [self.headings[n] for n in kept],
            [[row[n] for n in kept] if len(row) > 1 else row for row in self.rows],
            sum(n < self.words for n in kept),
            self.note,
        )


@dataclass
class Picture:
    caption: str
    figure: Figure


Item: TypeAlias = Paragraph | Grid | Picture


@dataclass
class Section:
    title: str
    items: Sequence[Item] = ()
    parts: Sequence[Section] = ()
    number: str = ""


@dataclass
class Document:
    title: str
    subtitle: str
    notices: Sequence[str]
    summary: Sequence[Item]
    sections: list[Section] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Drops empty sections, and numbers the rest with their tables and figures."""
        self.sections = [each for each in self.sections if each.items or each.parts]
        for number, section in enumerate(self.sections, 1):
            section.number = str(number)
            for inner, part in enumerate(section.parts, 1):
                part.number = f"{number}.{inner}"
        tables, figures = count(1), count(1)
        for item in (item for section in self.walk() for item in section.items):
            if isinstance(item, Picture):
                item.caption = f"Figure {next(figures)}. {item.caption}"
            elif isinstance(item, Grid) and item.caption:
                item.caption = f"Table {next(tables)}. {item.caption}"

    def walk(self) -> Iterator[Section]:
        for section in self.sections:
            yield section
            yield from section.parts
