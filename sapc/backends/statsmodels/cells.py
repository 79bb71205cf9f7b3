"""The calls that turn a column's cells into values, or test them for a table's `where`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sapc.backends.kinds import Inexpressible
from sapc.backends.statsmodels.code import Code, Context, call, literal
from sapc.ir.data import Table, Variable
from sapc.ir.rows import Filter
from sapc.runtime.files.cells import header_key, is_oddly_spelt, numeral_value

_PLAIN_TYPES = {"id": "identifier", "text": "free_text"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _agreed(tables: Sequence[Table], field: str) -> str | None:
    stated: set[str] = {getattr(each, field) for each in tables} - {None}
    if len(stated) > 1:
        raise Inexpressible(f"its tables differ in `{field}`\n  fix: name one with `from`")
    return next(iter(stated), None)


class CellWriter:
    def __init__(self, context: Context) -> None:
        self.context, self.plan = context, context.plan

    def test(self, table: Table, test: Filter) -> str:
        parts = [self.test(table, each) for each in test.parts]
        parts = [f"({p})" if e.parts[1:] else p for p, e in zip(parts, test.parts, strict=True)]
        cells = f"column({self.context.table(table.name)}, {literal(test.column or '')})"
        # Each test is an array, as the columns' indexes differ.
        match test.operator:
            case "and" | "or":
                return (" & " if test.operator == "and" else " | ").join(parts)
            case "not":
                return f"~{parts[0]}"
            case "missing":
                coded = f" | is_among({cells}, {literal(list(table.missing))})"
                return f"met({cells}.isna(){coded if table.missing else ''})"
            case "in":
                ids = [v.column for v in self.plan.variables if v.type == "id"]
                ids.append(self.plan.design.participant)
                is_id = header_key(test.column or "") in map(header_key, ids)
                if is_id or any(map(is_oddly_spelt, test.values)):
                    listed = [" ".join(each.casefold().split()) for each in test.values]
                    return f"met(words(identifier({cells})).isin({literal(listed)}))"
                if any(map(_ISO_DATE.fullmatch, test.values)):
                    days = [Code(f"day({literal(each)})") for each in test.values]
                    return f"met({self.date(cells, [table])}.isin({literal(days)}))"
                self.context.features |= {"NA level"} if "NA" in test.values else set()
                cells = f'{cells[:-1]}, ["NA"])' if "NA" in test.values else cells
                return f"met(is_among({cells}, {literal(list(test.values))}))"
        if table.missing:
            cells += f".mask(is_among({cells}, {literal(list(table.missing))}))"
        if numeral_value(limit := test.values[0]) is None:
            return f"met({self.date(cells, [table])} {test.operator} day({literal(limit)}))"
        return f"met({self.number(cells, None, [table])} {test.operator} {float(limit)!r})"

    def number(self, cells: str, variable: Variable | None, tables: Sequence[Table]) -> Code:
        bounds = variable and variable.range
        percent = _agreed(tables, "percent")
        self.context.features |= {"percent"} if percent else set()
        return call(
            "number",
            cells,
            *(map(literal, (bounds.minimum, bounds.maximum)) if bounds else ()),
            whole=variable and variable.type == "integer",
            comma=_agreed(tables, "decimal") == "comma",
            percent=percent,
        )

    def date(self, cells: str, tables: Sequence[Table]) -> Code:
        codes = [code for each in tables for code in each.missing if _ISO_DATE.fullmatch(code)]
        return call("date", cells, order=_agreed(tables, "dates"), missing=codes)

    def typed(self, variable: Variable, cells: str, tables: Sequence[Table]) -> str:
        features = self.context.features
        if variable.type == "category" or variable.values:
            codes = {c.code: float(c.means) if variable.values else c.means for c in variable.codes}
            dtype = "Float64" if variable.values else None
            are_numerals = any(numeral_value(each) is not None for each in variable.levels)
            features |= {"codes"} if codes or dtype or are_numerals else set()
            levels = literal(list(variable.levels or variable.values))
            levels = "ARMS" if variable.name == "arm" else levels
            return call("category", cells, levels, codes=codes, dtype=dtype)
        if variable.type == "binary":
            features.add("codes")
            return call("binary", cells)
        if variable.type == "date":
            return self.date(cells, tables)
        if variable.type in _PLAIN_TYPES:
            return call(_PLAIN_TYPES[variable.type], cells)
        return self.number(cells, variable, tables)
