"""R's syntax: text, vectors, calls, blocks, and lines folded to fit."""

from __future__ import annotations

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

from sapc.runtime.basics.wording import number_text

WIDTH = 100
STRING_OR_COMMENT = r'"(?:\\.|[^"\\\n])*"|\'(?:\\.|[^\'\\\n])*\'|#.*'
# A line may end with any of these, and the earlier are the better places.
_BREAKS = (" else ", ", ", " || ", " && ", " | ", " & ", " + ", " - ", " * ", " / ", " <- ", " ~ ")


def call(function: str, /, *arguments: str | None, **keywords: str | None) -> str:
    """Arguments that are None are left out."""
    named = [f"{name} = {value}" for name, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*filter(None, arguments), *named])})"


def text(value: str) -> str:
    """A string in ASCII, so that the script means the same in every locale."""

    def escaped(c: str) -> str:
        if c in '"\\':
            return f"\\{c}"
        return c if " " <= c <= "~" else f"\\U{{{ord(c) or 0xFFFD:x}}}"

    whole, pieces = "".join(map(escaped, value)), [""]
    if len(whole) <= 76:
        return f'"{whole}"'
    for word in re.findall(r"(?s)[!-~]{1,30} ?|.", value):
        own = "".join(map(escaped, word))
        if len(pieces[-1] + own) > 64:
            pieces.append("")
        pieces[-1] += own
    return call("paste0", *(f'"{each}"' for each in pieces))


def literal(value: str | float | None) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return "NA" if value is None else text(value) if isinstance(value, str) else number_text(value)


def _runs(values: Iterable[str | float]) -> Iterator[str]:
    """Numbered items such as q1 to q9, and whole numbers in a row, are written as ranges."""

    def key(entry: tuple[int, str | float]) -> object:
        place, value = entry
        found = re.fullmatch(r'(?:"(\w+?))?([1-9]\d{0,5}|0)(?(1)")', literal(value))
        return (found[1], int(found[2]) - place) if found else place

    for shared, entries in itertools.groupby(enumerate(values), key):
        run = list(entries)
        if isinstance(shared, tuple) and len(run) > 3:
            span = f"{shared[1] + run[0][0]}:{shared[1] + run[-1][0]}"
            yield call("paste0", text(shared[0]), span) if shared[0] else span
        else:
            yield from (literal(value) for _, value in run)


def combined(parts: Iterable[str], function: str = "c") -> str:
    """One part stands for itself."""
    own = list(parts)
    return call(function, *own) if own[1:] else "".join(own) or "NULL"


def vector(values: Iterable[str | float]) -> str:
    return combined(_runs(values))


def optional(values: Iterable[str | float] | str | None) -> str | None:
    found = vector([values] if isinstance(values, str) else values or ())
    return None if found == "NULL" else found


def named(function: str, entries: Mapping[str, str]) -> str:
    """R cannot parse every name before `=`, so unusual ones are set apart."""
    if all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", name) for name in entries):
        return call(function, *(f"{text(name)} = {value}" for name, value in entries.items()))
    return call("setNames", call(function, *entries.values()), vector(entries))


def flag(value: object) -> str | None:
    return "TRUE" if value else None


def comment(words: str) -> str:
    plain = unicodedata.normalize("NFKD", " ".join(words.split())).encode("ascii", "ignore")
    lines = textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", plain.decode()), WIDTH - 4)
    return "\n".join(f"# {line}" for line in lines)


def section(title: str) -> str:
    return f"# {title} ".ljust(WIDTH, "-")


def block(lines: Iterable[str]) -> str:
    return "{\n" + textwrap.indent("\n".join(lines), "  ") + "\n}"


def _fold(line: str, opened: list[int], indent: int) -> Iterator[str]:
    """`opened` has the column after each bracket that the lines before have left open."""
    bare = re.sub(STRING_OR_COMMENT, lambda found: "_" * len(found[0]), line)
    choices, stack = [], list(opened)
    for end, c in enumerate(bare[: WIDTH + 1], 1):
        if c in "([":
            stack.append(end)
        elif c in ")]":
            stack = stack[:-1]
        for rank, mark in enumerate(_BREAKS):
            if bare.endswith(mark, 0, end) and bare[end:] != "{":
                # Shallow places are best, but not at the cost of half the line.
                choices.append((min(end, 75) - 14 * len(stack) - rank, end, list(stack)))
    if len(line) <= WIDTH or not choices:
        yield line
        return
    _, end, stack = max(choices)
    yield line[:end].rstrip()
    is_aligned = stack and (stack[-1] <= 36 or stack[-1] + len(line) - end <= WIDTH)
    start = stack[-1] if is_aligned else indent + 2 + 2 * len(stack)
    yield from _fold(" " * start + line[end:], [min(each, start) for each in stack], indent)


def _with_braces(line: str) -> list[str] | None:
    """A long `if` or `for` whose body is one statement."""
    bare = re.sub(STRING_OR_COMMENT, lambda found: "_" * len(found[0]), line)
    if not re.match(r" *(if|for) \(", bare) or " else " in bare or bare.endswith("{"):
        return None
    depths = itertools.accumulate((c == "(") - (c == ")") for c in bare)
    end = next(n for n, depth in enumerate(depths) if depth == 0 and bare[n] == ")") + 1
    margin = " " * (len(line) - len(line.lstrip()))
    return [f"{line[:end]} {{", f"{margin} {line[end:]}", f"{margin}}}"]


def folded(code: str) -> str:
    lines: list[str] = []
    for line in code.split("\n"):
        for each in (len(line) > WIDTH and _with_braces(line)) or [line]:
            lines += _fold(each, [], len(each) - len(each.lstrip()))
    return "\n".join(lines)
