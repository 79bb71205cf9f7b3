"""The conditions of decision rules."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sapc.runtime.errors import ConvergenceError
from sapc.runtime.models.estimates import Test
from sapc.runtime.models.likelihood_ratio import LikelihoodRatio
from sapc.runtime.models.sample import select_rows
from sapc.runtime.models.specification import Covariate, Model
from sapc.runtime.models.subgroups import interaction_tests

if TYPE_CHECKING:
    from sapc.runtime.analysis import Analysis

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Evidence:
    """Whether a condition holds, and what it saw. It is None if a model that it needs failed."""

    holds: bool | None
    figure: str
    value: float | None = None


class Condition:
    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        raise NotImplementedError

    def evidence(self, analysis: Analysis, model: Model) -> Evidence:
        try:
            return self.examine(analysis, model)
        except ConvergenceError as error:
            return Evidence(None, str(error))


@dataclass(frozen=True)
class Not(Condition):
    condition: Condition

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        inner = self.condition.evidence(analysis, model)
        return Evidence(None if inner.holds is None else not inner.holds, inner.figure, inner.value)


@dataclass(frozen=True)
class AllOf(Condition):
    """Every part is examined, so that the record shows each figure."""

    conditions: Sequence[Condition]
    settled_by = False

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        parts = [condition.evidence(analysis, model) for condition in self.conditions]
        answers = {part.holds for part in parts}
        holds = (
            self.settled_by
            if self.settled_by in answers
            else None
            if None in answers
            else not self.settled_by
        )
        return Evidence(holds, "; ".join(dict.fromkeys(part.figure for part in parts)))


@dataclass(frozen=True)
class AnyOf(AllOf):
    settled_by = True


@dataclass(frozen=True)
class NotConverged(Condition):
    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        try:
            steps = max(
                fitter.fit(model, "tried")[1].iterations for fitter in analysis.fitters(model)
            )
        except ConvergenceError as error:
            return Evidence(True, str(error))
        return Evidence(False, f"converged in {steps} steps")


@dataclass(frozen=True)
class Singular(Condition):
    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        fit = analysis.fitters(model)[0].fit(model, "tried")[1]
        variances = ", ".join(
            f"{v.grouping} {v.term} {round(v.estimate, 10):.4g}" for v in fit.variances
        )
        smallest = min(each.estimate for each in fit.variances if each.term.startswith("variance"))
        return Evidence(fit.singular, variances, smallest)


@dataclass(frozen=True)
class Threshold(Condition):
    """A figure that is compared with a limit."""

    relation: str
    limit: float

    def compared(self, value: float, figure: str) -> Evidence:
        return Evidence(bool(RELATIONS[self.relation](value, self.limit)), figure, value)

    def tested(self, test: Test) -> Evidence:
        statistic = f"F({test.df1}, {test.df:.4g}) = {test.statistic:.4g}"
        if np.isinf(test.df):
            statistic = f"chi-squared({test.df1}) = {test.statistic * test.df1:.4g}"
        return self.compared(test.p, f"{statistic}, p = {test.p:.4g}")


@dataclass(frozen=True)
class LikelihoodRatioP(Threshold):
    test: LikelihoodRatio

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        (test,) = analysis.pooled(model, lambda fitter: self.test.estimates(fitter, model))
        return self.tested(test)


@dataclass(frozen=True)
class InteractionP(Threshold):
    moderator: Covariate

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        tests = analysis.pooled(
            model, lambda fitter: interaction_tests(fitter, model, self.moderator)
        )
        return self.tested(tests[0])


@dataclass(frozen=True)
class ShareMissing(Threshold):
    """The share of the population who lack any of `values`: by default, of the model's."""

    values: Sequence[Covariate] = ()

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        trial = analysis.trial
        lacking = ~select_rows(trial, model).kept.all(axis=1)
        if self.values:
            slots = [trial.visits.index(visit) for visit in model.at] or slice(None)
            grids = [trial.grid(trial.at(each.name, each.at))[:, slots] for each in self.values]
            lacking = np.isnan(grids).any(axis=(0, 2))
        members = trial.members(model.population)
        count, total = int((lacking & members).sum()), max(1, int(members.sum()))
        return self.compared(count / total, f"{count} of {total} missing ({count / total:.1%})")


@dataclass(frozen=True)
class Judged(Condition):
    name: str
    default: bool

    def examine(self, analysis: Analysis, model: Model) -> Evidence:
        record = analysis.record
        if answer := analysis.judgements.answer(self.name, record.analysis, record.outcome):
            return Evidence(answer.yes, str(answer))
        figure = (
            f"`{self.name}` was not answered, so its default applies: "
            f"{'yes' if self.default else 'no'}"
        )
        record.warnings.append(f"the judgement {figure}")
        return Evidence(self.default, figure)
