"""`sapc doc`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import sapc.api as api
from sapc.cli.common import PlanPath, open_plan, refuse_inside_lock
from sapc.ir.guideline import gaps
from sapc.review.manifest import read_manifest
from sapc.runtime.folders import refuse_overwriting, replace_files
from sapc.runtime.wording import counted


def doc(
    plan: PlanPath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .docx, .html or .md file.")],
) -> int:
    """Write the SAP as a document to sign. From a lock, it bears the lock's fingerprint."""
    refuse_overwriting([plan], [out])
    refuse_inside_lock(out)
    loaded = open_plan(plan)
    lock = read_manifest(plan).fingerprint if plan.is_dir() else None
    replace_files(out.parent, {out.name: api.document(loaded, out.suffix.lower()[1:], lock)})
    print(f"Wrote {out}")
    if count := len(list(gaps(loaded))):
        print(f"It leaves {counted(count, 'topic')} open; `sapc check --completeness` lists them.")
    return 0
