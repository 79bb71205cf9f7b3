"""Opening a plan, wherever it is kept."""

from __future__ import annotations

from pathlib import Path

from sapc.ir.stored import plan_from_json
from sapc.runtime.errors import CallError
from sapc.semantics.files import Files
from sapc.semantics.plans import Checked, check_source


def check_file(path: Path, files: Files | None = None) -> Checked:
    """A plan in the language, or the JSON that `sapc ir` prints."""
    files = files or Files()
    try:
        if path.suffix.lower() == ".json":
            return Checked(plan_from_json(path.read_bytes(), str(path)), ())
        source = files.read(str(path))
    except OSError as error:
        raise CallError(f"{path}: the plan cannot be read: {error.strerror}") from None
    return check_source(source, files)
