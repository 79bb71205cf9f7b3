"""Data in memory, and the commands that work on them."""

import csv
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stata.expressions import Broken, StataError, gaps, is_text, ordered, truth

STATISTICS = {
    "mean": "mean", "sd": "std", "max": "max", "min": "min", "total": "sum",
    "sum": "sum", "count": "count",
}  # fmt: skip


def percentile(values, share):
    seen = np.asarray(values)[~np.isnan(values)]
    return np.quantile(seen, share, method="averaged_inverted_cdf") if len(seen) else np.nan


def aggregator(name, percent=None):
    return STATISTICS.get(name) or (
        lambda x: percentile(x, int(percent or name.strip("p").replace("median", "50")) / 100)
    )


@dataclass
class Data:
    """Arrays are never changed in place, so copies share them. `notes` holds chars and labels."""

    columns: dict = field(default_factory=dict)
    size: int = 0
    notes: dict = field(default_factory=dict)
    sorted_by: tuple = ()
    is_mi: bool = False

    def copy(self):
        return replace(self, columns=dict(self.columns), notes=dict(self.notes))

    def __getitem__(self, name):
        if name not in self.columns:
            raise Broken(f"variable {name} not found")
        return self.columns[name]

    def take(self, rows):
        self.columns = {name: values[rows] for name, values in self.columns.items()}
        self.size = len(rows)

    def add(self, name, values):
        if name in self.columns:
            raise Broken(f"variable {name} already defined")
        self.columns[name] = self.spread(values)

    def spread(self, values):
        return np.array(
            np.broadcast_to(np.asarray(values, object if is_text(values) else float), self.size)
        )

    def groups(self, names):
        """Numbered in sort order. Missing is a value."""
        codes = np.zeros(self.size, dtype=np.int64)
        for name in names:
            own = pd.factorize(ordered(self[name]), sort=True)[0]
            codes = pd.factorize(codes * (self.size + 1) + own, sort=True)[0]
        return codes


def blank(values):
    return "" if is_text(values) else np.nan


def stacked(first, second):
    both = Data(
        size=first.size + second.size,
        notes={**second.notes, **first.notes},
        is_mi=first.is_mi or second.is_mi,
    )
    for name, values in {**first.columns, **second.columns}.items():
        parts = [each.columns.get(name, each.spread(blank(values))) for each in (first, second)]
        if is_text(parts[0]) != is_text(parts[1]):
            raise Broken(f"{name} is text in one dataset and a number in the other")
        both.columns[name] = np.concatenate(parts)
    return both


def read_dta(path):
    with pd.io.stata.StataReader(path, convert_categoricals=False, convert_dates=False) as reader:
        frame, tables = reader.read(), reader.value_labels()
        data = Data(size=len(frame))
        for name, labels, form in zip(frame, reader._lbllist, reader._fmtlist, strict=True):
            data.add(
                name, frame[name].to_numpy(float if frame[name].dtype.kind in "iuf" else object)
            )
            data.notes |= {
                (name, "format"): form,
                (name, "value label"): labels,
                (name, "labels"): tables.get(labels),
            }
            data.notes[name, "type"] = "float" if frame[name].dtype == np.float32 else "double"
    return data


class DataCommands:
    """Each `do_` method takes the parts and options that the grammar names."""

    def chosen(self, parts):
        return truth(self.vector(parts["if"])) if parts.get("if") else np.ones(self.data.size, bool)

    def do_generate(self, parts, _):
        values = self.vector(parts["value"])
        if parts["type"] and is_text(values) != (parts["type"] == "strL"):
            raise Broken("type mismatch")
        if not (is_text(values) or parts["type"] or self.doubles):
            values = values.astype(np.float32).astype(float)
        self.data.add(parts["name"], np.where(self.chosen(parts), values, blank(values)))

    def do_replace(self, parts, _):
        """Stata goes down the rows, so `x[_n - 1]` sees the new values."""
        name, chosen = parts["name"], self.chosen(parts)
        while True:
            old, new = self.data[name], self.vector(parts["value"])
            if is_text(old) != is_text(new):
                raise Broken(f"type mismatch in {name}")
            self.data.columns[name] = np.where(chosen, new, old)
            if (
                f"{name}[_n - 1]" not in parts["value"]
                or (ordered(old) == ordered(self.data[name])).all()
            ):
                break
        self._unsort([name])

    def _unsort(self, names):
        keys = self.data.sorted_by
        self.data.sorted_by = keys[
            : min((keys.index(n) for n in names if n in keys), default=len(keys))
        ]

    def do_egen(self, parts, options):
        data, chosen = self.data, self.chosen(parts)
        if parts["statistic"]:
            values = pd.Series(np.where(chosen, self.vector(parts["value"]), np.nan))
            grouped = values.groupby(data.groups(options.get("by", "").split()))
            result = grouped.transform(aggregator(parts["statistic"], options.get("p")))
            data.add(parts["name"], np.where(chosen, result.to_numpy(float), np.nan))
            return
        names, kind = parts["names"].split(), parts["listed"]
        absent = np.sum([gaps(data[name]) for name in names], axis=0)
        if kind in ("group", "tag"):
            rows = np.flatnonzero(chosen & ((absent == 0) | ("missing" in options)))
            _, first, codes = np.unique(
                data.groups(names)[rows], return_index=True, return_inverse=True
            )
            result = np.full(data.size, np.nan if kind == "group" else 0.0)
            result[rows if kind == "group" else rows[first]] = codes + 1 if kind == "group" else 1
        elif kind == "rowtotal":
            result = np.nansum([data[name] for name in names], axis=0)
        else:
            result = absent if kind == "rowmiss" else len(names) - absent
        data.add(parts["name"], result)

    def _named(self, text):
        found = []
        for name in text.split():
            own = (
                [n for n in self.data.columns if n.startswith(name[:-1])]
                if name.endswith("*")
                else [name]
            )
            if not own or own[0] not in self.data.columns:
                raise StataError(111, f"variable {name} not found")
            found += own
        return found

    def do_drop(self, parts, _, keep=False):
        # They return counts of their own, and so clear r().
        self.r = {}
        if parts["if"]:
            self.data.take(np.flatnonzero(self.chosen(parts) == keep))
            return
        named = set(self._named(parts["names"]))
        gone = [name for name in self.data.columns if (name in named) != keep]
        self._unsort(gone)
        for name in gone:
            del self.data.columns[name]

    def do_keep(self, parts, options):
        self.do_drop(parts, options, keep=True)

    def do_order(self, parts, _):
        self.data.columns = {
            name: self.data[name] for name in [*parts["names"].split(), *self.data.columns]
        }

    def do_sort(self, parts, _):
        """Stata breaks ties at random."""
        names = tuple(parts["names"].split())
        if self.data.sorted_by[: len(names)] != names:
            self.data.take(np.lexsort([self.ties.random(self.data.size), self.data.groups(names)]))
            self.data.sorted_by = names

    def do_isid(self, parts, _):
        if len(set(self.data.groups(parts["names"].split()))) < self.data.size:
            raise StataError(459, "the variables do not identify the rows")

    def do_rename(self, parts, _):
        data, old, new = self.data, parts["old"], parts["name"]
        if new in data.columns or data[old] is None:
            raise Broken(f"variable {new} already defined")
        data.columns = {
            new if name == old else name: values for name, values in data.columns.items()
        }
        data.notes = {
            (new if n == old else n, k): v for (n, k), v in data.notes.items() if n != new
        }
        self._unsort([old])

    def do_expand(self, parts, options):
        size, copies = self.data.size, (self.vector(parts["value"]) - 1) * self.chosen(parts)
        self.data.take(np.append(np.arange(size), np.repeat(np.arange(size), copies.astype(int))))
        self.data.sorted_by = ()
        if options:
            self.data.add(options["generate"], np.arange(self.data.size) >= size)

    def do_duplicates(self, *_):
        self.data.take(
            np.sort(np.unique(self.data.groups(self.data.columns), return_index=True)[1])
        )

    def do_collapse(self, parts, options):
        if not self.data.size:
            raise StataError(2000, "no observations")
        old, names = self.data, options["by"].split()
        groups = old.groups(names)
        first = np.unique(groups, return_index=True)[1]
        self.data = Data({name: old[name][first] for name in names}, len(first))
        words = parts["parts"].split()
        for kind, name, source in zip(words[::4], words[1::4], words[3::4], strict=True):
            self.data.add(
                name,
                pd.Series(old[source])
                .groupby(groups)
                .agg(aggregator(kind.strip("()")))
                .to_numpy(float),
            )

    def do_count(self, parts, _):
        self.r = {"N": float(self.chosen(parts).sum())}

    def do_assert(self, parts, _):
        if not truth(self.vector(parts["value"]))[self.chosen(parts)].all():
            raise StataError(9, f"assertion is false: {parts['value']}")

    def _seen(self, parts):
        values = self.data[parts["variable"]][self.chosen(parts)]
        return values[~np.isnan(values)]

    def do_summarize(self, parts, options):
        seen = pd.Series(self._seen(parts))
        self.r = {
            "N": float(len(seen)),
            "sum": seen.sum(),
            "mean": seen.mean(),
            "min": seen.min(),
            "max": seen.max(),
        }
        if "meanonly" not in options:
            self.r |= {"sd": seen.std(), "Var": seen.var()}
        if "detail" in options:
            self.r |= {f"p{n}": percentile(seen, n / 100) for n in (25, 50, 75)}

    def do__pctile(self, parts, options):
        method = "weibull" if "altdef" in options else "averaged_inverted_cdf"
        ends = np.percentile(
            self._seen(parts), list(map(float, options["percentiles"].split())), method=method
        )
        self.r = dict(zip(["r1", "r2"], ends, strict=True))

    def do_levelsof(self, parts, options):
        self.locals[options["local"]] = " ".join(
            f"{level:g}" for level in np.unique(self._seen(parts))
        )

    def do_confirm(self, parts, _):
        (name,) = self._named(parts["variable"])
        if parts["string"] and not is_text(self.data[name]):
            raise StataError(7)

    def do_char(self, parts, _):
        self.data.notes[parts["variable"], parts["kind"]] = parts["text"]

    def do_decode(self, parts, options):
        labels = self.data.notes[parts["variable"], "labels"]
        self.data.add(
            options["generate"],
            np.array([labels.get(x, "") for x in self.data[parts["variable"]]], dtype=object),
        )

    def _file(self, parts):
        name = parts["file"].strip('"')
        if not Path(name).is_file():
            raise StataError(601, f"file {name} not found")
        return self.saved[name].copy() if name in self.saved else read_dta(name)

    def do_use(self, parts, _):
        self.data = self._file(parts)

    def do_save(self, parts, options):
        if not self.data.columns or "replace" not in options:
            raise Broken("nothing to save, or no `replace`")
        Path(parts["file"].strip('"')).touch()
        self.saved[parts["file"].strip('"')] = self.data.copy()

    def do_append(self, parts, _):
        self.data = stacked(self.data, self._file(parts))

    def _matched(self, parts):
        other, names = self._file(parts), parts["names"].split()
        keys = stacked(
            *(Data({n: each[n] for n in names}, each.size) for each in (self.data, other))
        ).groups(names)
        return other, keys[: self.data.size], keys[self.data.size :]

    def _beside(self, other, rows):
        for name, values in other.columns.items():
            if name not in self.data.columns:
                self.data.add(
                    name,
                    np.append(
                        values, other.spread(blank(values))[:1] if other.size else blank(values)
                    )[rows],
                )
        self.data.notes, self.data.sorted_by = {**other.notes, **self.data.notes}, ()

    def do_merge(self, parts, options):
        other, own, theirs = self._matched(parts)
        if len(set(theirs)) < len(theirs) or (parts["kind"] == "1" and len(set(own)) < len(own)):
            raise StataError(459, "the keys do not identify the rows")
        if "assert" in options and set(own) != set(theirs):
            raise StataError(9, "not all rows matched")
        self._beside(other, pd.Index(theirs).get_indexer(own))

    def do_joinby(self, parts, _):
        other, own, theirs = self._matched(parts)
        left, right = np.nonzero(own[:, None] == theirs)
        self.data.take(left)
        self._beside(other, right)

    def do_import(self, parts, _):
        path = Path(parts["file"].strip('"'))
        if not path.is_file():
            raise StataError(601, f"file {path} not found")
        with path.open(encoding="utf-8", newline="") as file:
            rows = [row for row in csv.reader(file) if row]
        self.data = Data(
            {f"v{n}": np.array(c, dtype=object) for n, c in enumerate(zip(*rows, strict=True), 1)},
            len(rows),
        )

    def do_export(self, parts, _):
        if not all(map(is_text, self.data.columns.values())):
            raise Broken("a number would be written in its display format")
        with Path(parts["file"].strip('"')).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(zip(*self.data.columns.values(), strict=True))

    def do_bsample(self, _, options):
        groups = self.data.groups([options["cluster"]])
        drawn = [
            np.flatnonzero(groups == g)
            for g in self.random.integers(groups.max() + 1, size=groups.max() + 1)
        ]
        self.data.take(np.concatenate(drawn))
        self.data.add(options["idcluster"], np.repeat(np.arange(len(drawn)), list(map(len, drawn))))
        self.data.sorted_by = ()
