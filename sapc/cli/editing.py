"""`sapc lsp`."""

from __future__ import annotations

from typing import Annotated

import typer


def lsp(
    # Some editors pass this unasked.
    stdio: Annotated[bool, typer.Option("--stdio", hidden=True)] = False,
) -> int:
    """Serve an editor, by the Language Server Protocol on standard input and output."""
    from sapc.editor.server import server

    server.start_io()
    return 0
