"""What the codes of findings mean."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import NamedTuple


class Explanation(NamedTuple):
    group: str
    cause: str
    advice: str


def explanations() -> dict[str, Explanation]:
    groups = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {
        code: Explanation(group, *texts)
        for group, codes in groups.items()
        for code, texts in codes.items()
    }
