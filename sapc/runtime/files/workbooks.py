"""Excel workbooks."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sapc.runtime.cells import word_key
from sapc.runtime.errors import Unreadable
from sapc.runtime.files.grids import (
    HEADER_SEARCH,
    NumberedRow,
    filled_rows,
    row_with_key,
    sheet_from_rows,
)
from sapc.runtime.schema import Table
from sapc.runtime.sheets import MAX_FILE_BYTES, Sheet, cell_text
from sapc.runtime.wording import ticked

_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+([0-9]+))"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+([0-9]+):[A-Z]+[0-9]+)"')


def workbook_sheet(name: str, content: bytes, table: Table, key: str) -> Sheet:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > 2 * MAX_FILE_BYTES:
        raise Unreadable("the workbook is too large", "save the sheet as CSV")
    with warnings.catch_warnings():
        # They concern styles and validation rules, which hold no data.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page: Any = _chosen(book.worksheets, table, key)
        sheet = sheet_from_rows(name, _page_rows(page), key, ragged=True)
    # Both kinds of cell would be read as empty, though Excel shows a value.
    markup = archive.read(page._worksheet_path)
    for pattern, message, fix in [
        (_UNCOMPUTED, "the formula in {} has no stored value", "open and save the file in Excel"),
        (_MERGED, "the cells {} are merged", "unmerge them, and fill in each"),
    ]:
        for found in pattern.finditer(markup):
            if len(sheet.rows) and int(found[2]) >= sheet.rows[0]:
                raise Unreadable(message.format(found[1].decode()), fix, int(found[2]))
    return sheet


def _chosen(pages: list[Any], table: Table, key: str) -> Any:
    if table.sheet:
        for page in pages:
            if word_key(page.title) == word_key(table.sheet):
                return page
        fix = f"name one of {ticked(page.title for page in pages)}"
        raise Unreadable(f"the workbook has no sheet `{table.sheet}`", fix)
    tops = [(p, list(itertools.islice(_page_rows(p), HEADER_SEARCH))) for p in pages]
    fitting = [page for page, top in tops if row_with_key(top, key) is not None]
    fitting = fitting or [page for page, top in tops if top] or pages[:1]
    if len(fitting) > 1:
        raise Unreadable(
            f"the sheets {ticked(page.title for page in fitting)} could each be this table",
            f'say which, as in `sheet: "{fitting[0].title}"` in `data {table.name}`',
        )
    return fitting[0]


def _page_rows(page: Any) -> Iterator[NumberedRow]:
    # Some programs record a smaller range than they fill.
    page.reset_dimensions()
    return filled_rows([_shown(cell) for cell in row] for row in page.iter_rows(min_row=1))


def _shown(cell: Any) -> str:
    if cell.value is None:
        return ""
    text = cell_text(cell.value)
    # An identifier's leading zeros may be only a format, such as 0000.
    padded = text.isdigit() and cell.data_type == "n" and not cell.number_format.strip("0")
    return text.zfill(len(cell.number_format)) if padded else text
