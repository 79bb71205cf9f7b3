"""The files of Stata, SPSS and SAS, and Parquet."""

from __future__ import annotations

import io
from dataclasses import replace

import pandas as pd

from sapc.runtime.schema import Table
from sapc.runtime.sheets import Sheet, cell_text, check_size, sheet_from_frame


def package_sheet(name: str, content: bytes, table: Table, kind: str) -> Sheet:
    """pyreadstat gives Stata's and SAS's lettered missing values, and SPSS's own, as missing."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": table.encoding} if table.encoding else {}
    _, about = read(io.BytesIO(content), metadataonly=True, **options)
    check_size(about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), **options)
    for header, stored in about.readstat_variable_types.items():
        if stored == "float" and frame[header].dtype.kind == "f":
            frame[header] = frame[header].astype("float32")
    sheet = sheet_from_frame(name, frame)
    columns = []
    for header, cells in zip(frame.columns, sheet.columns, strict=True):
        labels = about.variable_value_labels.get(header, {})
        labels = {cell_text(code): cell_text(label) for code, label in labels.items()}
        columns.append(replace(cells, labels=labels))
    # These programs number the first observation 1.
    return replace(sheet, columns=columns, rows=sheet.rows - 1)


def parquet_sheet(name: str, content: bytes) -> Sheet:
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(io.BytesIO(content))
    check_size(about.num_rows, about.num_columns)
    # With NumPy's types, long identifiers beside a missing one would be rounded to floats.
    frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
    sheet = sheet_from_frame(name, frame)
    return replace(sheet, rows=sheet.rows - 1)
