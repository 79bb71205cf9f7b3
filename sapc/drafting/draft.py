"""What a draft holds, and its text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sapc.diagnostics import Source
from sapc.runtime.cells import cell_key
from sapc.runtime.wording import printable
from sapc.semantics.variables import RESERVED
from sapc.syntax.formatter import format_source
from sapc.syntax.tokens import quoted

ARM_COLUMN = re.compile(r"(study_?|trial_?|rand\w*_)?(arm|group|allocation|treat(ment)?|trt)", re.I)
_CONTROL = re.compile(r"control|placebo|usual|wait|standard|sham|^tau$|^cau$|^c$", re.I)


@dataclass(frozen=True)
class Drafted:
    """A column. `visits` is None where it has one value a participant, and empty for all visits."""

    column: str
    type: str
    title: str = ""
    visits: tuple[str, ...] | None = None


@dataclass
class Draft:
    participant: str = "id"
    arm: str = "allocation"
    # The arms' labels by code.
    arms: Mapping[str, str] = field(default_factory=dict)
    visits: list[str] = field(default_factory=list)
    table: dict[str, str] = field(default_factory=lambda: {"layout": "wide"})
    variables: list[Drafted] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    hint: str = ""


class Names:
    """Gives each text a name of its own that the language allows."""

    def __init__(self) -> None:
        self.taken = {*RESERVED, "outcome"}

    def of(self, text: str) -> str:
        stem = re.sub(r"\W+", "_", text).strip("_")[:60] or "column"
        name = stem = stem if stem[0].isalpha() else f"v{stem}"
        count = 1
        while name in self.taken:
            count += 1
            name = f"{stem}_{count}"
        self.taken.add(name)
        return name


def written(text: str) -> str:
    """Text on one line, in quotes. Spacing does not count when a label or a header is matched."""
    return quoted(" ".join(text.split()))


def category(labels: Mapping[str, str]) -> str:
    """The type of a column with these codes and labels."""
    spelling: dict[str, str] = {}
    pairs = [(code, spelling.setdefault(cell_key(text), text)) for code, text in labels.items()]
    if any(cell_key(code) in spelling for code, _ in pairs):
        return f"category({', '.join(map(written, spelling.values()))})"
    return f"category({', '.join(f'{_code(code)} = {written(text)}' for code, text in pairs)})"


def _code(code: str) -> str:
    return code if re.fullmatch(r"-?[0-9]{1,15}", code) else written(code)


def draft_text(draft: Draft) -> str:
    names = Names()
    participant, arm = names.of(draft.participant), names.of(draft.arm)
    arms = list(dict.fromkeys(draft.arms.values())) or ["Control", "Intervention"]
    arms.sort(key=lambda label: not _CONTROL.search(label))
    times = ", ".join(f"{visit} = {time}" for time, visit in enumerate(draft.visits))
    lines = [
        "sap 1",
        "",
        "trial my_trial {",
        'title: "The title of the trial"',
        'version: "0.1"',
        "}",
        "",
        "# These are guesses. Check the columns, and above all which arm is the control.",
        "design {",
        f"participant: {participant}",
        f"arm: {arm}",
        f"control: {written(arms[0])}",
        f"intervention: {', '.join(map(written, arms[1:]))}",
    ]
    if draft.visits:
        lines += ["# Put the visits in order, and give their real times.", f"visits: {times}"]
        lines.append(f"baseline: {draft.visits[0]}")
    lines += ["}", "", *[f"# {draft.hint}"] * bool(draft.hint), "data main {"]
    lines += [*(f"{name}: {value}" for name, value in draft.table.items()), "}", ""]
    if participant != draft.participant:
        lines.append(_declaration(participant, Drafted(draft.participant, "id")))
    if arm != draft.arm or any(code != label for code, label in draft.arms.items()):
        kind = category(draft.arms or {label: label for label in arms})
        lines.append(_declaration(arm, Drafted(draft.arm, kind)))
    lines.append("# Give each number its range, and each category its reference level first.")
    lines += (_declaration(names.of(each.column), each) for each in draft.variables)
    lines += _left_out(draft.left_out)
    lines += [
        "",
        (
            "# Name the outcome, and take away the # signs. `sapc instruments` lists "
            "ready-made scales."
        ),
        "# analysis primary {",
        "#   role: primary",
        "#   outcome: score",
        *[f"#   at: {visit}" for visit in draft.visits[-1:]],
        "#   model: regression",
        "# }",
    ]
    return format_source(Source("draft", "\n".join(lines) + "\n"))


def _declaration(name: str, variable: Drafted) -> str:
    line = f"var {name}: {variable.type}"
    if variable.visits is not None:
        line += " per visit" + f" at {', '.join(variable.visits)}" * bool(variable.visits)
    if name != variable.column:
        line += f" column {written(variable.column)}"
    return line + f" {{ title: {written(variable.title)} }}" * bool(variable.title)


def _left_out(reasons: Mapping[str, str]) -> Iterable[str]:
    if reasons:
        yield from ["", "# Columns that are not read:"]
    for column, reason in reasons.items():
        yield f"#   {printable(column)}: {reason}"
