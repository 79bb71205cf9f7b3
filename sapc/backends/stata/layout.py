"""Lines into blocks and loops, and into one copy where several differ only in marked slots."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from sapc.backends.stata.names import WIDTH

# These stand for the outcome, and for a moderator or mediator, until it is known whether they loop.
OUTCOME_MARK, OTHER_MARK = "\x04", "\x05"
_SLOT = re.compile("\x01(\\w+)\x02([^\x03]*)\x03")


def block(opening: str, body: Iterable[str]) -> list[str]:
    return [f"{opening} {{", *(f"    {line}" if line else "" for line in body), "}"]


def command(head: str, *options: object) -> str:
    """With those of the options that are not empty."""
    given = " ".join(str(each) for each in options if each)
    return f"{head}, {given}" if given else head


def each_of(names: Sequence[str], body: Sequence[str], listed: str = "") -> list[str]:
    """`body` speaks of the local `name`. `listed` is a shorter way to write the names."""
    if len(names) == 1:
        return [line.replace("`name'", names[0]) for line in body]
    return block(f"foreach name of varlist {listed or ' '.join(names)}", body) if names else []


def looped(local: str, mark: str, bodies: Iterable[tuple[str, list[str]]]) -> Iterator[str]:
    """The lines for each name in turn. Neighbours that differ only at the mark share a loop."""
    for body, run in itertools.groupby(bodies, lambda each: each[1]):
        names = [name for name, _ in run]
        own = [line.replace(mark, f"`{local}'" if names[1:] else names[0]) for line in body]
        yield from block(f"foreach {local} in {' '.join(names)}", own) if names[1:] else own


def slot(name: str, text: str) -> str:
    """Marks text that a local macro of this name may stand for."""
    return f"\x01{name}\x02{text}\x03"


def skeleton(lines: Sequence[str]) -> str:
    return _SLOT.sub("\x01\\1\x03", "\n".join(lines))


def unified(bodies: Sequence[Sequence[str]]) -> tuple[list[str], dict[str, tuple[str, ...]]]:
    """One copy of bodies with the same skeleton, and each local that it needs, with its values."""
    texts = ["\n".join(each) for each in bodies]
    values = zip(*([found[2] for found in _SLOT.finditer(text)] for text in texts), strict=True)
    needed: dict[tuple[str, tuple[str, ...]], str] = {}

    def replaced(found: re.Match[str]) -> str:
        if len(set(own := next(values))) == 1:
            return found[0]
        names = itertools.chain([found[1]], (f"{found[1]}{n}" for n in itertools.count(2)))
        free = (n for n in names if n not in needed.values() and f"`{n}'" not in texts[0])
        return f"`{needed.setdefault((found[1], own), next(free))}'"

    lines = _SLOT.sub(replaced, texts[0]).split("\n")
    return lines, {name: own for (_, own), name in needed.items()}


def unmarked(line: str) -> str:
    return _SLOT.sub(r"\2", line)


@functools.lru_cache(4096)
def folded(line: str) -> Sequence[str]:
    """Breaks a long command at spaces outside strings and macros, between its parts if it can."""
    indent = " " * (len(line) - len(line.lstrip()))
    if not line.strip() or line.lstrip().startswith("*"):
        return [line.rstrip()]
    words = [""]
    for piece in re.findall(r'`"[^"]*"\'|"[^"]*"|\s+|[^\s"]', line.strip()):
        is_open = len(re.findall("`[=:]", words[-1])) and words[-1].count("`") > words[-1].count(
            "'"
        )
        if not piece.isspace() or is_open:
            words[-1] += piece
        else:
            words.append("")
    words = re.sub("\0(,(?:\0|$))", r"\1", "\0".join(words)).split("\0")
    lines: list[str] = []
    while len(indent + " ".join(words)) > WIDTH and words[1:]:
        cuts = [n for n in range(1, len(words)) if words[n] != "{"]
        fitting = [n for n in cuts if len(indent + " ".join(words[:n])) <= WIDTH - 4] or cuts[:1]
        rest = len(indent) + (0 if lines else 4)
        natural = [
            n
            for n in fitting
            if (words[n] in ("sapc_stop", "display", "if") or words[n - 1][-1] in ",:")
            and "".join(words[:n]).count("(") == "".join(words[:n]).count(")")
            and rest + len(" ".join(words[n:])) <= WIDTH
        ]
        cut = (natural or fitting)[-1]
        lines.append(f"{indent}{' '.join(words[:cut])} ///")
        words, indent = words[cut:], " " * rest
    return [*lines, indent + " ".join(words)]
