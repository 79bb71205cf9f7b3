"""One analysis of one outcome: its decisions, then its report."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sapc.runtime.errors import FitError
from sapc.runtime.models.collecting import Collected, collect_with_resampling
from sapc.runtime.models.estimates import Estimate, Figure
from sapc.runtime.models.families import FAMILIES
from sapc.runtime.models.fitter import Fitter
from sapc.runtime.models.specification import Margin, Model
from sapc.runtime.results import Outcome, Row
from sapc.runtime.sources import DataSets
from sapc.runtime.trial import Trial
from sapc.runtime.wording import counted, number_text

if TYPE_CHECKING:
    from sapc.runtime.conditions import Condition


class Analysis:
    """What a plan's analysis steps act on. All that they find goes into `record`."""

    def __init__(
        self,
        trial: Trial,
        record: Outcome,
        imputations: Mapping[str, Callable[[], DataSets]],
    ) -> None:
        self.trial = trial
        self.record = record
        self.outcome = record.outcome
        self._imputations = imputations
        self._data: dict[str | None, DataSets] = {}

    def data(self, model: Model) -> DataSets:
        name = model.missing
        if name not in self._data:
            self._data[name] = self._imputations[name]() if name else DataSets(self.trial)
            self.record.fitters.append(self._data[name].first)
        return self._data[name]

    def decide(self, model: Model, condition: Condition, *, rule: str, branch: str) -> bool:
        """Whether a rule holds. One that cannot be judged does not, and is warned of."""
        try:
            seen = condition.evidence(self, model)
        except FitError as error:
            self.record.add(
                "decisions", rule=rule, figure=str(error), holds="unknown", branch="failed"
            )
            raise
        holds = {True: "yes", False: "no", None: "unknown"}[seen.holds]
        taken = branch if seen.holds else "no change"
        self.record.add(
            "decisions", rule=rule, figure=seen.figure, value=seen.value, holds=holds, branch=taken
        )
        if seen.holds is None:
            self.record.warnings.append(
                f"the rule `when {rule}` could not be judged: {seen.figure}"
            )
        return bool(seen.holds)

    def report(self, model: Model) -> None:
        """Fit the model and keep its estimates."""
        record, data = self.record, self.data(model)
        record.alpha, record.alternative = model.alpha, model.alternative
        record.chance = {
            "imputation": model.missing,
            "resamples": getattr(model.resampling, "resamples", None),
        }
        self._account(data.first, model)
        sets = data.each(
            partial(collect_with_resampling, model=model), f"analysis {record.analysis}"
        )
        counts = Counter(warning for each in sets for warning in dict.fromkeys(each.warnings))
        record.warnings += [
            w if n == len(sets) else f"in {n} of {len(sets)} sets, {w}"
            for w, n in counts.most_common(8)
        ]
        found = _combined(data, sets, 0)
        rows = [self._add(each, model) for each in found]
        record.hypotheses = [
            row for row in rows if row["measure"] == FAMILIES[model.estimator.family].measure
        ]
        for number, extra in enumerate(model.extras, 1):
            try:
                more = _combined(data, sets, number)
            except FitError as error:
                record.fail_part(extra.label, str(error))
                continue
            found += more
            for each in more:
                self._add(each, model)
        if model.margin:
            record.hypotheses = [
                self._add(each, model) for each in _against_margin(found, model.margin)
            ]
        if model.tipping:
            self._tip(data, model, model.tipping)

    def _tip(self, data: DataSets, model: Model, grid: Mapping[str, Sequence[float]]) -> None:
        """The effects again, for each pair of deltas."""
        plain = model.but(
            extras=[
                each
                for each in model.extras
                if model.margin and each.label == model.margin.measure.replace("_", " ")
            ]
        )
        others = len(self.trial.design.interventions)
        for control, treated in itertools.product(grid["control"], grid["intervention"]):
            shifted = data.shifted([control, *[treated] * others])
            sets = shifted.each(
                partial(collect_with_resampling, model=plain),
                f"tipping point of {self.record.analysis}",
            )
            found = [each for part in sets[0].parts for each in _combined(shifted, sets, part)]
            effects = [
                each for each in found if each.measure == FAMILIES[model.estimator.family].measure
            ]
            for each in _against_margin(found, model.margin) if model.margin else effects:
                figures = each.figures(model.alpha, model.alternative)
                significant = "yes" if (figures.get("p") or 0) < model.alpha else "no"
                labels = {"arm": each.arm, "visit": each.visit, "significant": significant}
                self.record.add(
                    "tipping",
                    control_delta=control,
                    intervention_delta=treated,
                    **labels,
                    **figures,
                )
        self.record.notes += _tipping_notes(self.record.rows["tipping"])

    def _add(self, figure: Figure, model: Model) -> Row:
        keys = dict(zip(("measure", "arm", "visit", "subgroup"), figure.key, strict=True))
        for table, details in figure.details().items():
            self.record.add(table, **keys, **details)
        return self.record.add(
            "estimates", **keys, **figure.figures(model.alpha, model.alternative), n=figure.n
        )

    def _account(self, fitter: Fitter, model: Model) -> None:
        trial, selection = fitter.trial, fitter.selection(model)
        arms = trial.design.arms
        groups = {
            "randomised": trial.members(None),
            **selection.left_out,
            "analysed": selection.analysed,
        }
        self.record.analysed = selection.analysed
        for status, people in groups.items():
            for arm, count in zip(
                arms, np.bincount(trial.arms[people], minlength=len(arms)), strict=True
            ):
                self.record.add("participants", arm=arm, status=status, n=int(count))
        if selection.visits_lost:
            lost = counted(selection.visits_lost, "observed visit")
            self.record.warnings.append(f"{lost} left out for a missing covariate")
        if model.missing and (
            gaps := [reason for reason in selection.left_out if reason.endswith(" missing")]
        ):
            self.record.warnings.append(
                f"the imputation `{model.missing}` leaves gaps: {', '.join(gaps)}"
            )
        for each in model.covariates(trial):
            filled = np.isnan(trial.at(each.name, each.at).values).any(axis=1) & selection.analysed
            if each.fill and filled.any():
                self.record.notes.append(
                    f"`{each}` set to its mean for {counted(int(filled.sum()), 'participant')}"
                )


def _combined(data: DataSets, sets: Sequence[Collected], part: int) -> list[Figure]:
    """A part stands only if it does in every set."""
    figures = []
    for number, each in enumerate(sets, 1):
        if isinstance(found := each.parts[part], FitError):
            raise FitError(f"in imputed set {number}: {found}") if len(sets) > 1 else found
        figures.append(found)
    return data.combined(figures)


def _against_margin(found: Sequence[Figure], margin: Margin) -> list[Estimate]:
    return [
        replace(
            each,
            measure="non_inferiority",
            null=math.log(margin.value) if each.scale == "ratio" else margin.value,
        )
        for each in found
        if isinstance(each, Estimate) and each.measure == margin.measure and not each.subgroup
    ]


def _tipping_notes(rows: Sequence[Row]) -> list[str]:
    """For each effect, the smallest deltas at which the conclusion differs from that at none."""
    notes = []
    for arm, visit in dict.fromkeys((row["arm"], row["visit"]) for row in rows):
        own = [row for row in rows if (row["arm"], row["visit"]) == (arm, visit)]
        own.sort(key=lambda row: abs(row["control_delta"]) + abs(row["intervention_delta"]))
        tipped = next((row for row in own if row["significant"] != own[0]["significant"]), None)
        where = "nowhere on the grid"
        if tipped:
            where = (
                f"at deltas of {number_text(tipped['intervention_delta'])} (intervention) and "
                f"{number_text(tipped['control_delta'])} (control)"
            )
        notes.append(f"the conclusion for {' at '.join(filter(None, [arm, visit]))} tips {where}")
    return notes
