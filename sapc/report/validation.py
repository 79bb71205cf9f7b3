"""The record of a validation, for a unit's quality file."""

from __future__ import annotations

import csv
import datetime
import io
import platform
from collections.abc import Iterator, Sequence

from sapc.report.document import Document, Grid, Item, Paragraph, Section, signature_grid
from sapc.report.naming import measure_words, typeset
from sapc.review.reference_cases import Expected, Found, cases, cases_sha256
from sapc.review.validating import DIRECT, FAILED, NOT_OFFERED, PASSED, Verdict
from sapc.runtime.basics.versions import library_versions
from sapc.runtime.basics.wording import counted, listed
from sapc.version import __version__

_METHOD = (
    "Each case is a short plan and a small made-up trial. Its expected figures were worked out "
    "beforehand in R, by a script that uses nothing of sapc. The folder of each case keeps its "
    "plan, data, script and results.",
    "An estimate with a formula may be off by 0.00001 of its standard error, and one found by a "
    "search by 0.002; its limits by five times that. One that rests on random draws may be off by "
    "four Monte Carlo errors. A case fails if any figure is further off or is lacking, or if its "
    "run stops.",
    "This shows that the methods listed give the right figures on this machine. It does not test "
    "every option, the readers of files other than CSV, sample sizes or the wording of reports, "
    "nor whether a method suits a trial.",
)


def place(figure: Expected) -> str:
    words = (measure_words(v) if key == "measure" else v for key, v in figure.keys.items() if v)
    return f"{', '.join(words)}: {figure.column}"


def _shown(found: Found) -> str:
    if found.excuse:
        return "not compared"
    text = "none" if found.value is None else typeset(f"{found.value:.7g}")
    return f"{text} FAILS" if found.is_wrong else text


def problems(verdict: Verdict) -> list[str]:
    if verdict.status != FAILED:
        return []
    if verdict.remark:
        return [verdict.remark]
    return [
        f"{place(each.expected)} is {'lacking' if each.value is None else f'{each.value:.7g}'}, "
        f"and should be {each.expected.value:.7g} ± {each.expected.allowed:.2g}"
        for each in verdict.wrong
    ]


def tallies(verdicts: Sequence[Verdict]) -> Iterator[str]:
    for program in dict.fromkeys(each.program for each in verdicts):
        own = [each for each in verdicts if each.program == program]
        ran = [each for each in own if each.is_offered]
        passed = sum(each.status == PASSED for each in ran)
        figures = counted(sum(len(each.compared) for each in ran), "figure")
        text = f"{program} passed {passed} of {counted(len(ran), 'case')}, which hold {figures}."
        if passed < len(ran):
            text += (
                f" It FAILED {listed((e.case.name for e in ran if e.status == FAILED), most=99)}."
            )
        if len(ran) < len(own):
            text += f" It does not offer the method of {counted(len(own) - len(ran), 'more case')}."
        yield text


def _figures(verdicts: Sequence[Verdict]) -> Grid:
    """Of one case."""
    case, ran = verdicts[0].case, [each for each in verdicts if each.is_offered]
    rows: list[list[str]] = []
    for number, figure in enumerate(case.figures):
        if not number or figure.source != case.figures[number - 1].source:
            rows.append([f"From R's {figure.source}"])
        expected = [typeset(f"{figure.value:.7g}"), typeset(f"{figure.allowed:.2g}")]
        rows.append([place(figure), *expected, *(_shown(each.found[number]) for each in ran)])
    headings = ["Figure", "Expected", "Allowed", *(each.program for each in ran)]
    return Grid(f"{case.title} ({case.name})", headings, rows)


def _limits(verdicts: Sequence[Verdict]) -> Iterator[Item]:
    for verdict in verdicts:
        start = f"{verdict.program}, {verdict.case.name}"
        if verdict.status == NOT_OFFERED:
            yield Paragraph(f"{start}: {verdict.remark}.")
        if verdict.is_given_sets:
            yield Paragraph(f"{start}: it analysed and pooled the sets that sapc drew.")
        for excuse in dict.fromkeys(each.excuse for each in verdict.found if each.excuse):
            yield Paragraph(f"{start}: {excuse}")


def _software(verdicts: Sequence[Verdict], started: datetime.datetime) -> Grid:
    versions = {"sapc": __version__, "python": platform.python_version(), **library_versions()}
    rows = [
        ["Started", started.isoformat(timespec="seconds")],
        ["Machine", f"{platform.node()}, {platform.platform()}"],
        ["Software", ", ".join(f"{name} {version}" for name, version in versions.items())],
        ["SHA-256 of the cases", cases_sha256()],
    ]
    for program in {each.program for each in verdicts} - {DIRECT}:
        lines = (line for each in verdicts for line in each.record)
        said = dict.fromkeys(line for line in lines if not line.startswith(("warning", "failed")))
        rows.append([program, ", ".join(said) or "see the logs"])
    return Grid("What was run", ["Item", "Value"], rows, words=2)


def validation_report(verdicts: Sequence[Verdict], started: datetime.datetime) -> Document:
    by_case: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        by_case.setdefault(verdict.case.name, []).append(verdict)
    programs = list(dict.fromkeys(each.program for each in verdicts))
    summary: list[Item] = [Paragraph(line, "lead") for line in tallies(verdicts)]
    if left := [name for name in cases() if name not in by_case]:
        summary.append(Paragraph(f"This run leaves out {listed(left, most=99)}.", "warning"))
    summary += [*map(Paragraph, _METHOD), signature_grid([("Run by", None), ("Approved by", None)])]
    rows = [
        [name, own[0].case.title, *(each.status for each in own)] for name, own in by_case.items()
    ]
    failures = [
        Paragraph(f"{each.program}, {each.case.name}: {problem}", "warning")
        for each in verdicts
        for problem in problems(each)
    ]
    return Document(
        f"Validation of sapc {__version__}",
        f"Reference cases run in {listed(programs)}, {started.date().isoformat()}.",
        ["This validation FAILED."] if any(each.status == FAILED for each in verdicts) else [],
        summary,
        [
            Section("Failures", failures),
            Section("Cases", [Grid("Each case", ["Case", "Method", *programs], rows, words=4)]),
            Section("What was not compared", list(_limits(verdicts))),
            Section("Software", [_software(verdicts, started)]),
            Section("Every figure", [_figures(own) for own in by_case.values()]),
        ],
    )


def validation_csv(verdicts: Sequence[Verdict]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings = "case program status file figure expected allowed found agrees source"
    writer.writerow(headings.split())
    for verdict in verdicts:
        start = [verdict.case.name, verdict.program, verdict.status]
        if not verdict.found:
            writer.writerow(start + [""] * 7)
        for found in verdict.found:
            figure, agrees = found.expected, "no" if found.is_wrong else "yes"
            numbers = [figure.value, figure.allowed, found.value]
            compared = "" if found.excuse else agrees
            writer.writerow([*start, figure.file, place(figure), *numbers, compared, figure.source])
    return text.getvalue().encode()
