"""Runs a reference case directly and in a second program, each case in a folder of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sapc.backends.statsmodels.differences import Z_TESTS
from sapc.ir.plan import Plan
from sapc.review.opening import check_path
from sapc.review.programs import PROGRAMS
from sapc.review.reference_cases import Case, Found
from sapc.runtime.basics.errors import SapcError
from sapc.runtime.running.run import Run
from sapc.runtime.writing.folders import replace_files
from sapc.steps.execute import execute
from sapc.steps.exporting import chained_sets

DIRECT = "sapc"
PASSED, FAILED, NOT_OFFERED = "passed", "FAILED", "not offered"


@dataclass(frozen=True)
class Verdict:
    """One program on one case. `remark` says why it stopped, or why it has no script."""

    case: Case
    program: str
    found: Sequence[Found] = ()
    remark: str = ""
    is_offered: bool = True
    # What the program said of its versions.
    record: Sequence[str] = ()
    is_given_sets: bool = False

    @property
    def compared(self) -> list[Found]:
        return [each for each in self.found if not each.excuse]

    @property
    def wrong(self) -> list[Found]:
        return [each for each in self.found if each.is_wrong]

    @property
    def status(self) -> str:
        if not self.is_offered:
            return NOT_OFFERED
        return FAILED if self.remark or self.wrong or not self.compared else PASSED


class Validation:
    """`other` is a key of PROGRAMS, and `path` is where that program is."""

    def __init__(self, out: Path, other: str | None, path: str | None) -> None:
        self.out, self.path = out, path
        self.other = PROGRAMS[other] if other else None
        if self.other:
            self.other.find(path)

    def run(self, case: Case) -> Iterator[Verdict]:
        folder = self.out / case.name
        files = {"plan.sap": case.plan.encode(), case.data.name: case.data.read_bytes()}
        replace_files(folder, files)
        plan = check_path(folder / "plan.sap").valid()
        data = {"main": folder / case.data.name}
        remark = _caught(lambda: self._directly(plan, data, folder / DIRECT))
        yield Verdict(case, DIRECT, case.found_in(folder / DIRECT), remark)
        if not self.other:
            return
        try:
            second = self.other(plan, self.path)
        except SapcError as refusal:
            cause = str(refusal).split("\n")[0].split(": ", 1)[-1]
            yield Verdict(case, self.other.name, remark=cause, is_offered=False)
            return
        remark = _caught(lambda: second.run(folder, data, None))
        record, results = [] if remark else second.record(folder), folder / second.name.lower()
        # A do-file writes its estimates as it goes, and the flow last.
        if not remark and not (results / "tables/flow.csv").is_file():
            remark = (
                f"it stopped before its last table\n  fix: read the end of {folder / 'run.log'}"
            )
        found = [_excused(each, record) for each in case.found_in(results)]
        kinds = {"joint": second.reads_sets, "chained": second.reads_chained_sets}
        is_given_sets = any(kinds[each.method] for each in plan.imputations)
        yield Verdict(case, second.name, found, remark, True, record, is_given_sets)

    def _directly(self, plan: Plan, data: Mapping[str, Path], folder: Path) -> str:
        job = Run(data=data, export_sets=bool(self.other and self.other.reads_sets))
        results = execute(plan, job)
        is_wanted = self.other and self.other.reads_chained_sets
        results.write(folder, chained_sets(plan, job) if is_wanted else None)
        return "; ".join(map(str, results.failures.values()))


def _excused(found: Found, record: Sequence[str]) -> Found:
    """Where a script says that it has z tests, the figures that need df cannot be R's."""
    keys, column = found.expected.keys, found.expected.column
    if column not in ("df", "lower", "upper", "p") or keys.get("measure") != "difference":
        return found
    start = f"warning: {keys['analysis']}, {keys.get('outcome', '')}"
    if any(line.startswith(start) and line.endswith(Z_TESTS.warning) for line in record):
        return replace(found, excuse=Z_TESTS.note)
    return found


def _caught(work: Callable[[], str | None]) -> str:
    """A broken library can raise anything, and one case's failure must hide no other."""
    try:
        return work() or ""
    except SapcError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
