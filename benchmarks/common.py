"""What the benchmarks share."""

import tempfile
import warnings
from pathlib import Path

import sapc


def plan_of(body: str, visits: int = 0, design: str = "") -> sapc.Plan:
    """A two-arm plan for columns `id` and `group` (0 or 1), and `wave` (1, 2, …) if any."""
    if visits:
        design += "\nvisits: " + ", ".join(f"v{n} = {n}" for n in range(1, visits + 1))
    layout = "layout: long\nvisit: wave" if visits else "layout: wide"
    text = (
        "sap 1\ntrial benchmark {}\n"
        f"design {{\nparticipant: id\narm: group\ncontrol: 0\nintervention: 1\n{design}\n}}\n"
        f"data main {{\n{layout}\n}}\n{body}\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.sap")).write_text(text, encoding="utf-8")
        return sapc.load(path)


def quietly() -> None:
    """Benchmarks count singular and failed fits themselves."""
    warnings.simplefilter("ignore", UserWarning)
