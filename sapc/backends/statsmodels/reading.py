"""The lines that read and check the data."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Sequence

from sapc.backends.kinds import Inexpressible, Refusals, heading
from sapc.backends.statsmodels.code import Code, Context, block, call, comment, literal
from sapc.ir.data import Table, Variable
from sapc.ir.rows import Filter
from sapc.runtime.basics.wording import number_text
from sapc.runtime.files.cells import header_key, is_oddly_spelt, numeral_value
from sapc.runtime.files.redcap import checkbox_group
from sapc.runtime.files.schema import assessed_columns
from sapc.runtime.files.sheets import SIMULATED_COLUMN
from sapc.steps.lowering import Read

_PLAIN_TYPES = {"id": "identifier", "text": "free_text"}
_ALWAYS_MISSING = re.compile(r"NA|\.[a-z]?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_USUAL_PATTERN = "{name}_{visit}"


def _agreed(tables: Sequence[Table], field: str) -> str | None:
    stated: set[str] = {getattr(each, field) for each in tables} - {None}
    if len(stated) > 1:
        raise Inexpressible(f"its tables differ in `{field}`\n  fix: name one with `from`")
    return next(iter(stated), None)


class ReadingWriter:
    def __init__(self, context: Context, refusals: Refusals) -> None:
        self.context, self.plan, self.refusals = context, context.plan, refusals
        self.joined = [each for each in self.plan.data if each.layout in ("wide", "long")]

    def lines(self, reads: Sequence[Read]) -> list[str]:
        plan, design, lines = self.plan, self.plan.design, list[str]()
        for table in plan.data:
            with self.refusals.naming(f"data {table.name}"):
                lines += comment(heading("data", table)) if plan.data[1:] else []
                lines += self._opened(table)
        keyed = [self.context.table(each.name) for each in plan.data if each.layout != "records"]
        ids = f'{keyed[0]}.index.unique("participant")'
        if keyed[1:]:
            ids = f"{{key[1] for table in [{', '.join(keyed)}] for key in table.index}}"
        lines += [
            "# `d` has a row for each participant and visit.",
            f"ids = sorted({ids}, key=natural)",
            'd = pd.DataFrame(product(ids, VISITS), columns=["participant", "visit"], dtype="string")',
        ]
        if "time" in self.context.features:
            lines.append('d["time"] = d["visit"].map(TIMES).astype("Float64")')
        for table in (each for each in plan.data if each.day):
            with self.refusals.naming(f"data {table.name}"):
                lines += self._windows(table)
        if self.joined[1:]:
            lines.append(f"sources = {self._sources()}")
        arm = Variable(
            name="arm", type="category", column="", levels=design.arms, codes=design.arm_codes
        )
        lines.append(f'd["arm"] = {self._read(arm, literal(design.arm))}')
        for table in (each for each in plan.data if each.name in plan.apart):
            lines.append(self._records(table))
        for read in reads:
            with self.refusals.naming(f"var {read.names[0]}"):
                lines += self._variables(read)
        return [*lines, *self._checks(reads)]

    def _opened(self, table: Table) -> Iterator[str]:
        plan, features, own = self.plan, self.context.features, self.context.table(table.name)
        variables = [each for each in plan.variables if each.table in (None, table.name)]
        if table.form or table.sheet:
            raise Inexpressible(
                "the script takes no `form` or `sheet`\n  fix: save those rows as a CSV file"
            )
        boxes = any(checkbox_group(each.column) for each in variables)
        if boxes and (table.unticked != "no" or table.missing):
            raise Inexpressible(
                "the script takes an unticked box for a 0\n"
                "  fix: say `unticked: no` and list no `missing` codes, if that is right"
            )
        encoding = table.encoding and codecs.lookup(table.encoding).name
        options = {
            "marks": ",;\t" if table.decimal else None,
            "encoding": None if encoding == "utf-8" else encoding,
        }
        features |= {"file options"} if any(options.values()) else set()
        features |= {"decimal comma"} if table.decimal == "comma" else set()
        yield f"{own} = {call('read_table', f'paths[{literal(table.name)}]', **options)}"
        if table.where:
            needed = "needed=False" if table.layout == "events" else None
            test = self._test(table, table.where)
            yield f"{own} = {call('rows_where', own, test, literal(table.name), needed)}"
        columns = [each.column for each in variables if each.table == table.name]
        if table.layout == "events" and columns:
            others = [plan.design.participant, plan.design.arm, SIMULATED_COLUMN]
            others += [v.column for v in plan.variables if not v.at and v.column not in columns]
            yield f"{own} = with_events({own}, {literal(columns)}, {literal(others)})"
        if table.missing:
            keys = [Code("PARTICIPANT"), *([table.visit] if table.visit else [])]
            yield f"{own} = {call('without_codes', own, literal(list(table.missing)), keys=keys)}"
        if table.layout != "records":
            repeats = table.layout == "events" or bool(table.day)
            features |= {"repeats"} if repeats else set()
            features |= {"long"} if table.layout == "long" else set()
            yield f"{own} = {call('keyed', own, self._visits(table), repeats=repeats)}"

    def _measures(self, table: Table) -> str:
        own = (each for each in self.plan.variables if each.table in (None, table.name))
        return literal(assessed_columns([each.column for each in own if each.at], table.day))

    def _visits(self, table: Table) -> str | None:
        if not table.visit or table.layout != "long":
            return None
        own, features = self.context.table(table.name), self.context.features
        features.add("codes")
        codes = {each.code: each.means for each in table.codes}
        if not codes and not table.unused:
            times = {number_text(each.time): each.name for each in self.plan.design.visits}
            return f"category(column({own}, {literal(table.visit)}), VISITS, {literal(times)})"
        features.add("repeats")
        codes = codes or {number_text(each.time): each.name for each in self.plan.design.visits}
        arguments = map(literal, (table.visit, codes, list(table.unused)))
        return call("named_visits", own, *arguments, self._measures(table))

    def _test(self, table: Table, test: Filter) -> str:
        parts = [self._test(table, each) for each in test.parts]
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
                    return f"met({self._date(cells, [table])}.isin({literal(days)}))"
                self.context.features |= {"NA level"} if "NA" in test.values else set()
                cells = f'{cells[:-1]}, ["NA"])' if "NA" in test.values else cells
                return f"met(is_among({cells}, {literal(list(test.values))}))"
        if table.missing:
            cells += f".mask(is_among({cells}, {literal(list(table.missing))}))"
        if numeral_value(limit := test.values[0]) is None:
            return f"met({self._date(cells, [table])} {test.operator} day({literal(limit)}))"
        return f"met({self._number(cells, None, [table])} {test.operator} {float(limit)!r})"

    def _windows(self, table: Table) -> Iterator[str]:
        own = self.context.table(table.name)
        cells = f"column({own}, {literal(table.day)})"
        days: str = self._number(cells, None, [table])
        for origin in (each for each in self.plan.variables if each.name == table.origin):
            if self.joined[1:]:
                yield f"sources = {self._sources()}"
            yield f"origin = {self._read(origin, literal(origin.column))}"
            days = call("days_since", self._date(cells, [table]), "origin")
        windows = literal({each.visit: (each.first, each.last) for each in table.windows})
        function = "within_windows" if table.visit else "nearest_in_windows"
        outside = literal(table.outside) if table.visit else None
        yield f"{own} = {call(function, own, days, windows, self._measures(table), outside)}"

    def _sources(self) -> str:
        return literal([(Code(self.context.table(t.name)), t.columns) for t in self.joined])

    def _number(self, cells: str, variable: Variable | None, tables: Sequence[Table]) -> Code:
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

    def _date(self, cells: str, tables: Sequence[Table]) -> Code:
        codes = [code for each in tables for code in each.missing if _ISO_DATE.fullmatch(code)]
        return call("date", cells, order=_agreed(tables, "dates"), missing=codes)

    def _typed(self, variable: Variable, cells: str, tables: Sequence[Table]) -> str:
        features = self.context.features
        if variable.type == "category" or variable.values:
            codes = {c.code: float(c.means) if variable.values else c.means for c in variable.codes}
            dtype = "Float64" if variable.values else None
            features |= {"codes"} if codes or dtype else set()
            levels = literal(list(variable.levels or variable.values))
            levels = "ARMS" if variable.name == "arm" else levels
            return call("category", cells, levels, codes=codes, dtype=dtype)
        if variable.type == "binary":
            features.add("codes")
            return call("binary", cells)
        if variable.type == "date":
            return self._date(cells, tables)
        if variable.type in _PLAIN_TYPES:
            return call(_PLAIN_TYPES[variable.type], cells)
        return self._number(cells, variable, tables)

    def _read(self, variable: Variable, header: str) -> str:
        """Its values, for the rows of `d` or of its own table."""
        context = self.context
        own = [each for each in self.plan.data if each.name == variable.table]
        tables, visits = own or self.joined, context.visit_list(variable.at)
        spellings = (*variable.levels, *(each.code for each in variable.codes))
        levels = list(filter(_ALWAYS_MISSING.fullmatch, spellings))
        context.features |= {"NA level"} if levels else set()
        source = context.table(tables[0].name)
        if tables[1:]:
            cells = call(
                "from_any", "sources", header, visits if variable.at else None, levels=levels
            )
        elif variable.at and tables[0].layout == "wide":
            pattern = None if tables[0].columns == _USUAL_PATTERN else tables[0].columns
            context.features |= {"pattern"} if pattern else set()
            cells = call("wide_columns", source, header, visits, pattern=pattern, levels=levels)
        else:
            cells = call("column", source, header, levels=levels)
        values = self._typed(variable, cells, tables)
        if variable.table in self.plan.apart:
            return f"{values}.array"
        if variable.at and any(each.layout == "long" for each in tables):
            return call("by_visit", values, visits)
        keys = ["participant", "visit"] if variable.at else ["participant"]
        return call("joined", values, literal(keys))

    def _records(self, table: Table) -> str:
        own = self.context.table(table.name)
        made = f'{own}.index.to_frame(index=False)[["participant"]]'
        if table.layout == "records":
            made = f'pd.DataFrame({{"participant": {own}.index, "visit": VISITS[0]}})'
        return f"{self.context.records(table.name)} = {made}"

    def _variables(self, read: Read) -> list[str]:
        variable, table = read.variable, read.variable.table
        frame = self.context.records(table) if table and table in self.plan.apart else "d"

        def line(own: str, name: str) -> list[str]:
            header = literal(variable.column) if variable.column else name
            return [f"{frame}[{own}] = {self._read(variable, header)}"]

        return self._for_each(read, line)

    def _for_each(self, read: Read, lines: Callable[[str, str], list[str]]) -> list[str]:
        """`lines` takes the source of a variable's column in the script, and of its name."""
        plain = [name for name in read.names if self.context.column(name) == name]
        looped = plain if len(plain) > 2 and lines("name", "name") else []
        found = block(f"for name in {literal(looped)}", lines("name", "name")) if looped else []
        for name in (name for name in read.names if name not in looped):
            found += lines(literal(self.context.column(name)), literal(name))
        return found

    def _checks(self, reads: Sequence[Read]) -> Iterator[str]:
        context, design = self.context, self.plan.design
        if design.unrandomised == "exclude":
            yield "# Those without an arm were not randomised."
            yield 'd = d[d["arm"].notna()].reset_index(drop=True)'
            for table in (each for each in self.plan.data if each.layout == "events"):
                own = context.records(table.name)
                yield f'{own} = {own}[{own}["participant"].isin(d["participant"])]'
        else:
            yield 'refuse_people(d["arm"].isna(), "no arm is given")'
        if design.cluster:
            cluster = literal(context.column(design.cluster))
            yield f'refuse_people(d[{cluster}].isna(), "the cluster is missing")'
            yield f'shared_within(d["arm"], {cluster}, "arm")'
        for read in (each for each in reads if each.variable.table not in self.plan.apart):

            def by_design(own: str, name: str, variable: Variable = read.variable) -> list[str]:
                return list(self._by_design(variable, f"d[{own}]", name))

            yield from self._for_each(read, by_design)

    def _by_design(self, variable: Variable, values: str, name: str) -> Iterator[str]:
        if variable.same_in:
            group = literal(self.context.column(variable.same_in))
            yield f"{values} = shared_within({values}, {group}, {name})"
        if variable.cumulative:
            yield f"refuse_falls({values}, {name})"
        if variable.controls is not None:
            value = "pd.NA" if variable.controls == "missing" else literal(variable.controls)
            visits = self.context.visit_list(variable.at or self.context.visits or [""])
            yield f"{values} = for_controls({values}, {value}, {name}, {visits})"
