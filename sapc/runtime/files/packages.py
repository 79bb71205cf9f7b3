"""The files of Stata, SPSS and SAS, and Parquet."""

from __future__ import annotations

import importlib
import io
import pickle
import subprocess
import sys
from dataclasses import replace

import pandas as pd

from sapc.runtime.schema import Table
from sapc.runtime.sheets import MAX_CELLS, Sheet, cell_text, check_size, sheet_from_frame

# A damaged file can crash pyreadstat's C code, so it runs in a process of its own.
_READ_APART = """
import io, pickle, sys, pyreadstat
kind, encoding, most = sys.argv[1:]
content, options = sys.stdin.buffer.read(), {"encoding": encoding or None}
read = getattr(pyreadstat, "read_" + kind)
frame, about = read(io.BytesIO(content), metadataonly=True, **options)
if (about.number_rows or 0) * about.number_columns <= int(most):
    frame, about = read(io.BytesIO(content), **options)
pickle.dump((frame, about), sys.stdout.buffer)
"""


def package_sheet(name: str, content: bytes, table: Table, kind: str) -> Sheet:
    """pyreadstat gives Stata's and SAS's lettered missing values, and SPSS's own, as missing."""
    importlib.import_module("pyreadstat")
    command = [sys.executable, "-P", "-c", _READ_APART, kind, table.encoding or "", str(MAX_CELLS)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last.partition(": ")[2] if done.returncode == 1 else "it is damaged")
    frame, about = pickle.loads(done.stdout)
    check_size(about.number_rows or len(frame), about.number_columns)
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
