"""The language server. It speaks over standard input and output, and opens no port."""

from __future__ import annotations

import asyncio
import re
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path
from pygls.workspace import ServerTextPosition

from sapc.diagnostics import Finding, PlanError, Source, Span
from sapc.editor.assistance import explanation, offers
from sapc.editor.cursor import Cursor, cursor_at
from sapc.editor.draft import Draft
from sapc.resources import STDLIB
from sapc.semantics.files import STDLIB_PREFIX, Files
from sapc.syntax.formatter import format_source
from sapc.version import __version__

# Typing faster than this is not checked at every key.
PAUSE_SECONDS = 0.2
_SORTS = {
    "keyword": types.CompletionItemKind.Keyword,
    "field": types.CompletionItemKind.Field,
    "value": types.CompletionItemKind.EnumMember,
    "name": types.CompletionItemKind.Variable,
}


class PlanServer(LanguageServer):
    def __init__(self) -> None:
        super().__init__(
            "sapc", __version__, text_document_sync_kind=types.TextDocumentSyncKind.Full
        )
        self.drafts: dict[str, Draft] = {}
        self.changes = 0

    def source(self, uri: str) -> Source:
        text = re.sub(r"\r\n?", "\n", self.workspace.get_text_document(uri).source)
        return Source(to_fs_path(uri) or uri, text.removeprefix("\ufeff"))

    def draft(self, uri: str, anew: bool = False) -> Draft:
        draft, source = self.drafts.setdefault(uri, Draft()), self.source(uri)
        if anew or draft.source != source:
            # A library that is open counts as it stands in the editor.
            files = Files()
            files.sources = {
                each.name: each for each in map(self.source, self.workspace.text_documents)
            }
            draft.update(source, files)
        return draft

    def cursor(self, uri: str, position: types.Position) -> Cursor:
        text = self.source(uri).text
        lines = [f"{line}\n" for line in text.split("\n")]
        place = self.workspace.position_codec.position_from_client_units(lines, position)
        return cursor_at(text, sum(map(len, lines[: place.line])) + place.character)

    def range(self, span: Span) -> types.Range:
        lines = span.source.text.split("\n")
        line, start = min(span.line, len(lines)) - 1, span.column - 1
        ends = (ServerTextPosition(line, column) for column in (start, start + span.length))
        return types.Range(
            *(self.workspace.position_codec.position_to_client_units(lines, e) for e in ends)
        )

    def diagnostic(self, finding: Finding, source: Source) -> types.Diagnostic:
        span, place = finding.span, ""
        if span.source.name != source.name:
            stem, lines = Path(span.source.name).stem, source.text.split("\n")
            using = (
                n for n, line in enumerate(lines, 1) if line.startswith("use") and stem in line
            )
            span, place = Span(source, next(using, 1), 1, 3), f"{span}: "
        return types.Diagnostic(
            self.range(span),
            f"{place}{finding.message}\nfix: {finding.fix}",
            types.DiagnosticSeverity[finding.severity.capitalize()],
            code=finding.code,
            source="sapc",
        )

    def publish(self) -> None:
        """For every open file, as one may be another's library."""
        for _uri, document in list(self.workspace.text_documents.items()):
            draft = self.draft(document.uri, anew=True)
            found = [self.diagnostic(each, draft.source) for each in draft.findings]
            self.text_document_publish_diagnostics(
                types.PublishDiagnosticsParams(document.uri, found, document.version)
            )


server = PlanServer()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
async def changed(params: Any) -> None:
    server.changes += 1
    this = server.changes
    await asyncio.sleep(PAUSE_SECONDS)
    if this == server.changes:
        server.publish()


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def closed(params: types.DidCloseTextDocumentParams) -> None:
    server.drafts.pop(params.text_document.uri, None)
    server.text_document_publish_diagnostics(
        types.PublishDiagnosticsParams(params.text_document.uri, [])
    )
    server.publish()


@server.feature(
    types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["@", "("])
)
def complete(params: types.CompletionParams) -> list[types.CompletionItem]:
    uri = params.text_document.uri
    return [
        types.CompletionItem(
            each.word,
            kind=_SORTS[each.sort],
            documentation=types.MarkupContent(types.MarkupKind.Markdown, each.about),
            insert_text=f"{each.word}: " if each.sort == "field" else None,
        )
        for each in offers(server.draft(uri), server.cursor(uri, params.position))
    ]


@server.feature(types.TEXT_DOCUMENT_HOVER)
def hover(params: types.HoverParams) -> types.Hover | None:
    uri = params.text_document.uri
    text = explanation(server.draft(uri), server.cursor(uri, params.position))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text)) if text else None


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def definition(params: types.DefinitionParams) -> types.Location | None:
    uri = params.text_document.uri
    draft, cursor = server.draft(uri), server.cursor(uri, params.position)
    if cursor.is_in_text or cursor.is_field_name or not (meaning := draft.meaning(cursor)):
        return None
    name = meaning[1].source.name
    if name != draft.source.name:
        is_standard = name.startswith(STDLIB_PREFIX)
        uri = (
            (STDLIB / name.removeprefix(STDLIB_PREFIX) if is_standard else Path(name))
            .absolute()
            .as_uri()
        )
    return types.Location(uri, server.range(meaning[1]))


@server.feature(types.TEXT_DOCUMENT_FORMATTING)
def formatting(params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
    source = server.source(params.text_document.uri)
    try:
        text = format_source(source)
    except PlanError:
        return None
    whole = types.Range(types.Position(0, 0), types.Position(source.text.count("\n") + 1, 0))
    return [types.TextEdit(whole, text)] if text != source.text else []
