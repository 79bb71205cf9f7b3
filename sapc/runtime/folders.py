"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sapc.runtime.errors import CallError, SapcError


def replace_files(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Put all the files in place and remove the stale ones, or leave the folder as it was."""
    moved: list[tuple[Path, Path]] = []
    is_new, staging = not folder.exists(), None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".sapc-", dir=folder))
        moves = []
        for index, name in enumerate(dict.fromkeys([*stale, *files])):
            if (folder / name).is_dir():
                raise IsADirectoryError(0, f"{name} is a folder")
            if (folder / name).exists():
                moves.append((folder / name, staging / f"old-{index}"))
            if name in files:
                (staging / f"new-{index}").write_bytes(files[name])
                moves.append((staging / f"new-{index}", folder / name))
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            moved.append((source, target))
    except BaseException as error:
        for source, target in reversed(moved):
            target.replace(source)
        if staging:
            shutil.rmtree(folder if is_new else staging, ignore_errors=True)
        if not isinstance(error, OSError):
            raise
        raise SapcError(
            f"{folder}: cannot write here: {error.strerror}. Nothing was changed.\n"
            "  fix: close any of its files that are open in another program, or choose "
            "another place"
        ) from None
    shutil.rmtree(staging, ignore_errors=True)


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    for path in {path.resolve() for path in inputs} & {path.resolve() for path in outputs}:
        raise CallError(f"{path} is an input and would be overwritten: choose another `--out`")


def earlier_run(folder: Path) -> dict[str, Any]:
    """The run.json in a folder; empty if there is none that can be read."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and isinstance(record.get("files"), dict) else {}


def publish_results(folder: Path, files: Mapping[str, bytes], complete: bool) -> Path:
    """Replace an earlier run's files, and no others."""
    if not complete and earlier_run(folder).get("complete"):
        folder = Path(f"{folder.resolve() if folder.name in ('', '..') else folder}-incomplete")
    inside = folder.resolve()
    listed_before = earlier_run(folder).get("files", {})
    stale = [name for name in listed_before if inside in (folder / name).resolve().parents]
    replace_files(folder, files, stale)
    return folder
