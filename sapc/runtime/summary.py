"""A run's results as text for the terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal

from sapc.runtime.results import Outcome, Results, Row
from sapc.runtime.wording import listed, printable, text_table


def fixed_point(value: float | None, places: int) -> str:
    """Halves round away from zero, as the number is written and not as it is stored."""
    if value is None or not math.isfinite(value):
        return "" if value is None or math.isnan(value) else str(value)
    step = Decimal(1).scaleb(-places)
    return f"{Decimal(f'{value:.14g}').quantize(step, ROUND_HALF_UP, Context(prec=400)):f}"


def p_text(p: float | None) -> str:
    return "<0.0001" if p is not None and p < 0.0001 else fixed_point(p, 4)


def places_for(row: Row) -> int:
    """Decimals that show two digits of the standard error, and at least two."""
    size = row.get("se") or abs(row.get("estimate") or 1) / 10
    return min(12, max(2, 1 - math.floor(math.log10(size)))) if math.isfinite(size) else 2


def interval_text(row: Row) -> str:
    lower, upper = (fixed_point(row.get(side), places_for(row)) for side in ("lower", "upper"))
    if lower and upper:
        return f"{lower} to {upper}"
    return f"{lower} or more" if lower else f"{upper} or less" if upper else ""


def _estimate_lines(outcome: Outcome) -> list[str]:
    rows = outcome.rows["estimates"]
    sided = "" if outcome.alternative == "two_sided" else "one-sided "
    columns = {
        **{key: [row[key] for row in rows] for key in ("arm", "visit", "subgroup")},
        "measure": [row["measure"].replace("_", " ") for row in rows],
        "estimate": [fixed_point(row.get("estimate"), places_for(row)) for row in rows],
        f"{sided}{100 * (1 - outcome.alpha):.6g}% CI": [interval_text(row) for row in rows],
        "p": [p_text(row.get("p")) for row in rows],
        "adjusted p": [p_text(row.get("p_adjusted")) for row in rows],
        "n": [str(row["n"]) for row in rows],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    return text_table(shown, left=("arm", "visit", "subgroup", "measure"))


def _accounting_line(rows: Sequence[Row]) -> str:
    counts: dict[str, int] = {}
    for row in rows:
        counts[row["status"]] = counts.get(row["status"], 0) + row["n"]
    line = f"{counts.pop('analysed')} of {counts.pop('randomised')} analysed"
    reasons = listed(f"{count} ({reason})" for reason, count in counts.items())
    return f"{line}; left out: {reasons}" if counts else line


def summary_text(results: Results) -> str:
    plan = results.provenance["plan"]
    heading = plan["title"] or plan["trial"]
    lines = [heading + (f", version {plan['version']}" if plan["version"] else "")]
    lines += results.notices.values()
    lines += [f"warning: {warning}" for warning in results.trial.warnings]
    for outcome in results.outcomes:
        body = [f"FAILED: {outcome.error}"] if outcome.error else _estimate_lines(outcome)
        if outcome.rows["participants"]:
            body.append(_accounting_line(outcome.rows["participants"]))
        body += [f"warning: {warning}" for warning in outcome.warnings]
        lines += ["", f"{outcome.analysis} ({outcome.role}): {outcome.outcome}"]
        lines += [f"  {line}" for line in body]
    if results.notices and results.outcomes:
        lines += ["", *results.notices.values()]
    return "\n".join(map(printable, lines))
