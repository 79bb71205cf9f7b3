"""Factor variables: Stata's rules for base, empty and omitted levels, and its names for them."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from stata.expressions import Broken, StataError


@dataclass(frozen=True)
class Term:
    """Each part is a variable and its operator: `c`, `i`, or `ib` and a base level."""

    parts: tuple

    @property
    def key(self):
        return frozenset((name, kind == "c") for name, kind in self.parts)

    def __str__(self):
        text = "#".join(f"{kind}.{name}" for name, kind in self.parts)
        return text if self.parts[1:] else text.removeprefix("c.")


def expanded_terms(text, data):
    """`##` gives every combination. In a product, a bare name is a factor. Repeats are dropped."""
    terms = {}
    for word in text.split():
        groups = []
        for group in word.split("##"):
            parts = (each.rpartition(".") for each in group.split("#"))
            groups.append(
                [(name, kind or ("i" if "#" in word else "c")) for kind, _, name in parts]
            )
        for size in range(1, len(groups) + 1):
            for chosen in itertools.combinations(groups, size):
                parts = sorted(itertools.chain(*chosen), key=lambda part: part[1] == "c")
                for name, kind in parts:
                    if not re.fullmatch(r"c|i|ib\d+", kind) or data[name].dtype == object:
                        raise Broken(f"not a term: {word}")
                term = Term(tuple(parts))
                terms.setdefault(term.key, term)
    return list(terms.values())


def coefficient_key(name):
    """The order of its parts does not count, nor a mark of being a base or omitted."""
    parts = (each.rpartition(".") for each in name.split("#"))
    return frozenset((variable, re.sub(r"\D", "", level)) for level, _, variable in parts)


@dataclass
class Column:
    name: str
    levels: tuple
    is_base: bool

    def values(self, data, rows, fixed=None):
        product = np.ones(len(rows))
        for name, level in self.levels:
            values = data[name][rows] if name not in (fixed or {}) else fixed[name]
            product = product * (values if level is None else values == level)
        return product


def columns_of(terms, data, rows, model=None):
    """A level that nobody has gets no column, unless it is a stated base.

    A cell is a base if one of its factors is at its base, and the `model` has the term without it.
    """
    known, columns = {frozenset(), *(term.key for term in model or terms)}, []
    bases = {name: float(kind[2:]) for t in model or terms for name, kind in t.parts if kind[2:]}
    for term in terms:
        choices = []
        for name, kind in term.parts:
            levels = [None] if kind == "c" else list(np.unique(data[name][rows]))
            if kind != "c":
                if any(level < 0 or level % 1 for level in levels):
                    raise StataError(452, f"{name}: factors may not be negative or fractional")
                levels = sorted({*levels, bases.setdefault(name, levels[0])})
            choices.append([(name, level) for level in levels])
        for cell in itertools.product(*choices):
            at_base = [name for name, level in cell if level is not None and level == bases[name]]
            words = (
                f"c.{name}" if level is None else f"{level:.0f}{'b' * (name in at_base)}.{name}"
                for name, level in cell
            )
            is_base = any(term.key - {(name, False)} in known for name in at_base)
            name = "#".join(words) if cell[1:] else next(words).removeprefix("c.")
            columns.append(Column(name, cell, is_base))
    return columns


def independent(columns, data, rows):
    """The values of those that are neither bases, empty, nor collinear with earlier ones."""
    kept, basis = {}, np.empty((len(columns) + 1, len(rows)))
    basis[0] = len(rows) ** -0.5
    for column in (each for each in columns if not each.is_base):
        values, known = column.values(data, rows), basis[: len(kept) + 1]
        left = values - (known @ values) @ known
        if (size := np.sqrt(left @ left)) > 1e-8 * max(np.sqrt(values @ values), 1e-100):
            kept[column.name] = values
            basis[len(kept)] = left / size
    return kept
