"""Text to syntax tree. A line that cannot be read is reported and the rest is still parsed."""

from __future__ import annotations

from dataclasses import dataclass

from lark import Token, Tree, UnexpectedToken

from sapc.diagnostics import Findings, Source, Span
from sapc.syntax.builder import Builder
from sapc.syntax.mistakes import explain
from sapc.syntax.tokens import grammar, logical_lines, span_of, tokenise
from sapc.syntax.tree import Document

MAX_SYNTAX_ERRORS = 25
MAX_BLOCK_DEPTH = 12

Line = list[Token]


@dataclass(frozen=True)
class _Stop:
    """Where the grammar first refused a token."""

    index: int
    token: Token
    accepted: frozenset[str]
    in_block: bool


def parse(source: Source, findings: Findings) -> Document | None:
    """The file's declarations, or None where too little of it could be read."""
    lines = _balanced(logical_lines(tokenise(source.text)), source, findings)
    if lines is None:
        return None
    unread: set[str] = set()
    for _ in range(MAX_SYNTAX_ERRORS):
        result = _attempt(lines)
        if isinstance(result, Tree):
            return Document(Builder(source, findings).transform(result), frozenset(unread))
        line = lines[result.index]
        if line[0].type == "BROKEN":
            break
        message, fix = explain(result.token, line, result.accepted, result.in_block)
        findings.error("syntax", span_of(result.token, source), message, fix)
        unread.update(map(str, line))
        lines[result.index] = _blanked(line, result.in_block)
    return None


def _attempt(lines: list[Line]) -> Tree[Token] | _Stop:
    parser = grammar().parse_interactive("")
    depth = 0
    for index, line in enumerate(lines):
        for token in line:
            is_name = token.isidentifier() and token.type not in parser.choices()
            fed = token.update("NAME") if is_name else token
            # A refused token may already have changed the stack, and with it what is accepted.
            states = list(parser.parser_state.state_stack)
            try:
                parser.feed_token(fed)
            except UnexpectedToken:
                return _Stop(index, token, _accepted(parser.parser_state, states), depth > 0)
        depth += _opened(line)
    tree: Tree[Token] = parser.feed_eof()
    return tree


def _accepted(state: object, stack: list[int]) -> frozenset[str]:
    """The tokens that could come next. LALR's own list also holds ones that fail a step later."""
    table = state.parse_conf.states  # type: ignore[attr-defined]

    def is_shifted(kind: str) -> bool:
        states = list(stack)
        while kind in table[states[-1]]:
            rule = table[states[-1]][kind][1]
            if isinstance(rule, int):
                return True
            del states[len(states) - len(rule.expansion) :]
            states.append(table[states[-1]][rule.origin.name][1])
        return False

    return frozenset(kind for kind in table[stack[-1]] if kind.isupper() and is_shifted(kind))


def _opened(line: Line) -> int:
    return sum((token.type == "LBRACE") - (token.type == "RBRACE") for token in line)


def _blanked(line: Line, in_block: bool) -> Line:
    """A placeholder for the line that opens and closes the same blocks."""
    opened = _opened(line)
    placeholder = Token("BROKEN", "?")
    if opened > 0:
        return [*[placeholder, Token("LBRACE", "{")] * opened, line[-1]]
    return [placeholder, *[Token("RBRACE", "}")] * (-opened if in_block else 0), line[-1]]


def _balanced(lines: list[Line], source: Source, findings: Findings) -> list[Line] | None:
    """The lines, with a `}` supplied for each block that is still open where the next starts."""
    result: list[Line] = []
    opened: list[Span] = []

    def close_all() -> None:
        while opened:
            fix = "add a line with `}` after the block's last field"
            findings.error("syntax", opened.pop(), "this `{` is never closed", fix)
            result.append([Token("RBRACE", "}"), Token("_NL", "\n")])

    for line in lines:
        if _is_declaration(line):
            close_all()
        result.append(line)
        for token in line:
            if token.type == "LBRACE":
                opened.append(span_of(token, source))
            elif token.type == "RBRACE" and opened:
                opened.pop()
            if len(opened) > MAX_BLOCK_DEPTH:
                message = f"blocks are nested more than {MAX_BLOCK_DEPTH} deep"
                findings.error("limit", opened[-1], message, "nest fewer rules")
                return None
    close_all()
    return result


def _is_declaration(line: Line) -> bool:
    if line[0] in ("when", "then") or not line[0].isidentifier() or line[1] == ":":
        return False
    is_keyword = line[0] in ("var", "derive", "population", "use") and line[0].column == 1
    return is_keyword or next((token for token in line if token in ("{", ":")), "") == "{"
