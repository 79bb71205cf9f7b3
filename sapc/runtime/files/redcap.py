"""What REDCap's exports, raw or labelled, mean by their special columns."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sapc.runtime.arrays import Flags
from sapc.runtime.cells import header_key, word_key
from sapc.runtime.errors import DataError, Problem
from sapc.runtime.schema import Table
from sapc.runtime.sheets import Cells, Sheet
from sapc.runtime.wording import ticked

_CHECKBOX = re.compile(r"(\w+?)___\w+|(.*) \(choice=.*\)", re.DOTALL)
_FORM_STATUS = re.compile(r"\w+_complete|complete\?")
# REDCap fills these in whether or not anyone opened the form.
_BOOKKEEPING = re.compile(
    r"redcap_\w+|\w+_timestamp|event name|repeat (instrument|instance)|data access group"
    r"|survey (identifier|timestamp)"
)
_NO_TICK = ("", "0", "unchecked")


def checkbox_group(header: str) -> str | None:
    found = _CHECKBOX.fullmatch(word_key(header))
    return (found[1] or found[2]) if found else None


def _special(sheet: Sheet, name: str) -> Cells | None:
    names = (f"redcap_repeat_{name}", f"repeat {name}")
    return next((cells for cells in sheet.columns if word_key(cells.header) in names), None)


def _where(cells: Cells, test: Callable[[str], bool]) -> Flags:
    return np.array([test(word_key(text)) for text in cells.texts], dtype=bool)[cells.codes]


def repeat_instances(sheet: Sheet) -> np.ndarray:
    """For each row, 0, or a number that stands for its repeating form and instance."""
    instances = np.zeros(len(sheet.rows), dtype=np.int64)
    for cells in filter(None, (_special(sheet, "instrument"), _special(sheet, "instance"))):
        own = np.where(_where(cells, bool), cells.codes + 1, 0)
        instances = instances * (len(cells.texts) + 1) + own
    return instances


def rows_of_form(sheet: Sheet, table: Table) -> Sheet:
    """The rows of the table's repeating form. Other forms' rows must not count as its events."""

    def slug(text: str) -> str:
        return re.sub(r"\W+", "_", word_key(text)).strip("_")

    cells = _special(sheet, "instrument")
    forms = sorted({slug(cells.texts[code]) for code in np.unique(cells.codes)}) if cells else []
    choices = ticked(filter(None, forms), "or") or "the repeating form"
    fix = f"name {choices} with `form` in `data {table.name}`"
    if not table.form:
        if table.layout == "events" and len(forms) > 1:
            message = "the rows belong to several forms, and every row would count as an event"
            raise DataError([Problem("ambiguous", sheet.name, message, fix)])
        return sheet
    form = slug(table.form)
    if not cells or not (form in forms or f"{form}_complete" in map(slug, sheet.headers)):
        message = f"the file has no repeating form `{table.form}`"
        raise DataError([Problem("missing-column", sheet.name, message, fix)])
    kept = _where(cells, lambda text: slug(text) == form)
    return replace(sheet, columns=[c.at(kept) for c in sheet.columns], rows=sheet.rows[kept])


def unticked_rows(sheet: Sheet, box: Cells) -> Flags:
    """Rows in which no choice of this box's question is ticked."""
    group = checkbox_group(box.header)
    boxes = [cells for cells in sheet.columns if checkbox_group(cells.header) == group]
    return np.asarray(np.all([_where(cells, _NO_TICK.__contains__) for cells in boxes], axis=0))


def untouched_rows(sheet: Sheet, box: Cells, keys: tuple[str, ...]) -> Flags | None:
    """Rows in which this box's form is incomplete and holds nothing; None if that is unknown.

    A form's columns run up to its status column.
    """
    form: list[Cells] = []
    for cells in sheet.columns:
        header = word_key(cells.header)
        if not _FORM_STATUS.fullmatch(header):
            if not _BOOKKEEPING.fullmatch(header) and header_key(header) not in map(
                header_key, keys
            ):
                form.append(cells)
        elif not any(each is box for each in form):
            form = []
        else:
            untouched = _where(cells, ("", "0", "incomplete").__contains__)
            for each in form:
                empty = _NO_TICK if checkbox_group(each.header) else ("",)
                untouched &= _where(each, empty.__contains__)
            return untouched
    return None
