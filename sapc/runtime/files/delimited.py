"""Text files whose cells are separated by commas, semicolons, tabs or bars."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sapc.runtime.decoding import marked_encoding, unmarked_encoding
from sapc.runtime.errors import Unreadable
from sapc.runtime.files.grids import (
    HEADER_SEARCH,
    NumberedRow,
    filled_rows,
    row_with_key,
    sheet_from_rows,
)
from sapc.runtime.schema import Table
from sapc.runtime.sheets import Sheet

_SEPARATORS = ",;\t|"
_LONGEST_CELL = 10_000_000


def delimited_sheet(name: str, content: bytes, table: Table, key: str) -> Sheet:
    text, guessed = _decoded(content, table)
    csv.field_size_limit(_LONGEST_CELL)
    # Excel takes the separator from such a first line.
    if hint := re.match(r'"?sep=([,;\t|])"?(?=[\r\n])', text):
        text = text[hint.end() :]
    separator = hint[1] if hint else _separator(text[:1_000_000], key)
    sheet = sheet_from_rows(name, filled_rows(_rows(text, separator)), key, ragged=False)
    return replace(sheet, separator=separator, guessed_encoding=guessed)


def _decoded(content: bytes, table: Table) -> tuple[str, str]:
    encoding, note = marked_encoding(content), ""
    fix = f'save it as "CSV UTF-8", or name its `encoding` in `data {table.name}`'
    try:
        text = content.decode(encoding)
    except UnicodeError:
        if encoding == "utf-8-sig" and not content.startswith(b"\xef\xbb\xbf"):
            encoding = table.encoding or unmarked_encoding(content)
            if not table.encoding:
                note = f"the file is not UTF-8, so it is read as {encoding}; if wrongly, {fix}"
        # Windows adds characters to Shift-JIS, and calls the result by the same name.
        windows = codecs.lookup(encoding).name == "shift_jis"
        try:
            text = content.decode("cp932" if windows else encoding)
        except UnicodeError as error:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"the file's encoding is not {encoding.removesuffix('-sig')}"
            raise Unreadable(message, fix, row) from None
    # Old programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise Unreadable(
            "the file is neither text nor in a format that sapc knows",
            "save it as CSV, .xlsx, .dta, .sav, .sas7bdat, .xpt or Parquet",
        )
    return text, note


def _separator(start: str, key: str) -> str:
    """The one that sets `key` apart, or else splits the most rows into equally many cells."""

    def merit(separator: str) -> tuple[bool, int, int]:
        top: list[NumberedRow] = []
        with suppress(Unreadable):
            top.extend(itertools.islice(filled_rows(_rows(start, separator)), HEADER_SEARCH))
        widths = Counter(len(row) for _, row in top if len(row) > 1).most_common(1) or [(0, 0)]
        return row_with_key(top, key) is not None, widths[0][1], widths[0][0]

    return max(_SEPARATORS, key=merit)


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    done = 0
    try:
        for row in csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True):
            done += 1
            yield row
    except csv.Error as error:
        message = f"the row is not valid CSV: {error}"
        raise Unreadable(message, "look for an unpaired quotation mark", done + 1) from None
