"""A data file or DataFrame as a sheet of text cells."""

from __future__ import annotations

import csv
import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from sapc.runtime.arrays import Integers
from sapc.runtime.decoding import marked_encoding
from sapc.runtime.errors import DataError, Problem
from sapc.runtime.wording import counted, number_text

# `sapc simulate` adds this column, so that whatever reads its files says they are made up.
SIMULATED_COLUMN = "sapc_simulated"


@dataclass(frozen=True)
class Cells:
    """One column: its distinct texts, and each row's position among them."""

    header: str
    texts: Sequence[str]
    codes: Integers


@dataclass(frozen=True)
class Sheet:
    """`rows` holds each row's number as a spreadsheet shows it."""

    name: str
    columns: Sequence[Cells]
    rows: Integers
    sha256: str

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]


def _cell_text(value: object) -> str:
    if isinstance(value, np.float32):
        value = float(str(value))
    return number_text(value) if isinstance(value, float) else str(value).strip()


def sheet_from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    """Named index levels count as columns. Rows are numbered as in a saved CSV file."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    digest = hashlib.sha256()
    columns = []
    for header, series in frame.items():
        codes, distinct = pd.factorize(series)
        values = distinct.to_numpy() if distinct.dtype.kind == "f" else distinct
        texts = [*map(_cell_text, values), ""]
        columns.append(Cells(str(header).strip(), texts, codes % len(texts)))
        digest.update(repr((str(header), texts)).encode() + codes.astype("<i8").tobytes())
    return Sheet(name, columns, np.arange(len(frame)) + 2, digest.hexdigest())


def sheet_from_file(path: Path) -> Sheet:
    def refuse(message: str, fix: str, row: int | None = None) -> NoReturn:
        raise DataError([Problem("unreadable-file", str(path), message, fix, row)])

    try:
        content = path.read_bytes()
        text = content.decode(marked_encoding(content))
    except OSError as error:
        refuse(
            f"the file cannot be read: {error.strerror}",
            "give its path with `--data`, and close it",
        )
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        refuse("the file is not UTF-8 text", 'save it as "CSV UTF-8"', row)

    records, rows, row = [], [], 0
    try:
        for row, record in enumerate(csv.reader(io.StringIO(text, newline=""), strict=True), 1):
            if any(cell.strip() for cell in record):
                records.append(record)
                rows.append(row)
    except csv.Error as error:
        refuse(f"the row is not valid CSV: {error}", "look for an unpaired quotation mark", row + 1)
    if not records:
        refuse("the file is empty", "supply a header row")
    header = records[0]
    for row, record in zip(rows, records, strict=True):
        if len(record) < len(header) or any(cell.strip() for cell in record[len(header) :]):
            message = f"the row has {counted(len(record), 'cell')}, the header {len(header)}"
            refuse(message, "look for a lost comma, or one in text without quotation marks", row)
    columns = []
    for name, *cells in zip(*records, strict=False):
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        columns.append(Cells(name.strip(), [cell.strip() for cell in distinct], codes))
    return Sheet(
        str(path), columns, np.array(rows[1:], dtype=int), hashlib.sha256(content).hexdigest()
    )
