"""Tables as CSV files that keep full precision and are safe to open in a spreadsheet."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from sapc.runtime.cells import NUMERAL
from sapc.runtime.wording import number_text


def csv_cell(value: object) -> str:
    if isinstance(value, float):
        return number_text(value + 0.0)
    text = str(value)
    # A spreadsheet would run such text as a formula.
    if text.startswith(("=", "+", "-", "@", "\t", "\r")) and not NUMERAL.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',;"\r\n\t') else text


def csv_bytes(table: pd.DataFrame) -> bytes:
    columns = []
    for _, series in table.items():
        codes, distinct = pd.factorize(series)
        columns.append(np.array([*map(csv_cell, distinct.tolist()), ""], dtype=object)[codes])
    lines = itertools.chain([map(csv_cell, table.columns)], zip(*columns, strict=True))
    return "".join(",".join(line) + "\n" for line in lines).encode()
