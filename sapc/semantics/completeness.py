"""Doubts about a valid plan: what a reviewing statistician would query."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sapc.diagnostics import Finding, Findings, Source, Span
from sapc.ir.analysis import Analysis, Specification
from sapc.ir.expressions import Reference
from sapc.ir.graph import Key, dependencies, key_of, reachable, upstream
from sapc.ir.missing import Imputation
from sapc.ir.plan import Plan
from sapc.ir.prose import Estimand
from sapc.ir.terms import OUTCOME, Term
from sapc.runtime.wording import ticked
from sapc.syntax.tree import Declaration

_MEASURES = {"gaussian": "difference", "binomial": "odds_ratio", "poisson": "rate_ratio"}


def _variants(spec: Specification) -> Iterator[tuple[Specification, str]]:
    """An analysis's own model, and each that a rule may lead to."""
    yield spec, ""
    for rule in spec.rules:
        yield from ((each, how or f" under `{rule.label}`") for each, how in _variants(rule.then))


class Reviewer:
    def __init__(self, plan: Plan, name: str, declarations: Sequence[Declaration]) -> None:
        self.plan, self.findings = plan, Findings()
        self._nowhere = Span(Source(name, ""))
        self._blocks = {(each.kind, each.label): each for each in declarations}
        columns = {each.name for each in plan.variables}
        self._uses = {
            key.name: [each.name for each in used if each.namespace == "values"]
            for key, used in dependencies(plan).items()
            if key.namespace == "values" and key.name not in columns
        }

    def review(self) -> tuple[Finding, ...]:
        imputations = {each.name: each for each in self.plan.imputations}
        for analysis in self.plan.analyses:
            variants = list(_variants(analysis))
            if analysis.role == "primary":
                self._strata(analysis, variants)
            self._clustering(analysis, variants)
            for spec in (spec for spec, _ in variants if spec.missing):
                self._imputation(analysis, spec, imputations[spec.missing or ""])
        for estimand in self.plan.estimands:
            self._estimand(estimand)
        return self.findings.in_order()

    def _span(self, kind: str, name: str, field: str) -> Span:
        if (block := self._blocks.get((kind, name))) is None:
            return self._nowhere
        own = block.body.get(field)
        return own.span if own and not own.inherited else (block.name or block).span

    def _strata(self, analysis: Analysis, variants: Sequence[tuple[Specification, str]]) -> None:
        for factor in self.plan.design.strata:
            for spec, how in variants:
                held = [t.name for t in spec.adjust] + [g.name for g in spec.random]
                held += analysis.outcome if OUTCOME in held else ()
                # A score that was cut for randomisation may enter the model whole.
                if factor not in reachable(self._uses, held) and not self._is_given(
                    factor, set(held)
                ):
                    message = (
                        f"randomisation is balanced on `{factor}`, but `analysis "
                        f"{analysis.name}` leaves it out{how}"
                    )
                    span = self._span("analysis", analysis.name, "adjust")
                    self.findings.warn("unadjusted-stratum", span, message, "add it to `adjust`")
                    break

    def _is_given(self, name: str, held: set[str]) -> bool:
        """Whether a value is among those held, or is computed from them alone."""
        used = self._uses.get(name)
        return name in held or bool(used and all(self._is_given(each, held) for each in used))

    def _clustering(
        self, analysis: Analysis, variants: Sequence[tuple[Specification, str]]
    ) -> None:
        cluster = self.plan.design.cluster
        # What has one value in each cluster holds whole clusters, so errors may be clustered on it.
        around = {
            cluster,
            *(each.name for each in self.plan.variables if cluster and each.same_in == cluster),
        }
        for spec, how in variants if cluster else ():
            outer = spec.random[0].name if spec.random else None
            robust = {spec.se.cluster, spec.cluster, outer if spec.se.kind == "robust" else None}
            if cluster not in {each.name for each in spec.random} and not around & robust:
                message = (
                    f"each `{cluster}` is randomised whole, but `analysis {analysis.name}` "
                    f"ignores that{how}"
                )
                fix = f"add `{cluster}` to `random`, or write `se: cluster({cluster})`"
                span = self._span("analysis", analysis.name, "model")
                self.findings.warn("ignored-clustering", span, message, fix)
                return

    def _imputation(self, analysis: Analysis, spec: Specification, imputation: Imputation) -> None:
        def has(term: Term) -> bool:
            held = {
                each.name
                for each in (*imputation.impute, *imputation.using)
                if not each.screen and (not term.visit or not each.at or term.visit in each.at)
            }
            is_constant = term.name in ("arm", "visit", "time", imputation.cluster)
            return is_constant or self._is_given(term.name, held)

        terms = [*spec.adjust, *spec.predictors, *(each.term for each in spec.subgroups)]
        terms += [each.term for each in spec.mediators]
        terms += [Term(name=spec.received)] if spec.received else []
        named = [
            Term(name=name, visit=term.visit)
            for term in terms
            for name in (analysis.outcome if term.name == OUTCOME else [term.name])
        ]
        lacking = [str(term) for term in dict.fromkeys(named) if not has(term)]
        screens = {each.screen for each in imputation.using}
        lacking += [
            f"found({each.name})"
            for each in self.plan.screens
            if each.name in set(spec.screened) - screens and not all(map(has, each.candidates))
        ]
        span = self._span("imputation", imputation.name, "using")
        if lacking:
            message = (
                f"`imputation {imputation.name}` lacks {ticked(lacking)}, which `analysis "
                f"{analysis.name}` uses"
            )
            self.findings.warn("imputation-lacks", span, message, "add each to `using`")
        cluster = self.plan.design.cluster
        if cluster and not has(Term(name=cluster)):
            message = (
                f"each `{cluster}` is randomised whole, but `imputation {imputation.name}` "
                "ignores that"
            )
            fix = f"use `method: joint` with `cluster: {cluster}`"
            self.findings.warn("ignored-clustering", span, message, fix)

    def _estimand(self, estimand: Estimand) -> None:
        span = self._span("estimand", estimand.name, "analyses")
        if not estimand.analyses:
            message = f"no analysis estimates `estimand {estimand.name}`"
            self.findings.warn("estimand-mismatch", span, message, "name one in `analyses`")
        for analysis in (each for each in self.plan.analyses if each.name in estimand.analyses):
            for fault in self._odds(estimand, analysis):
                message = (
                    f"`estimand {estimand.name}` is at odds with `analysis "
                    f"{analysis.name}`, {fault}"
                )
                self.findings.warn("estimand-mismatch", span, message, "correct one of the two")

    def _odds(self, estimand: Estimand, analysis: Analysis) -> Iterator[str]:
        strategies = {each.strategy for each in estimand.intercurrent}
        if estimand.outcome not in analysis.outcome:
            yield f"which does not analyse `{estimand.outcome}`"
        is_overall = analysis.effect == "overall" and len(analysis.at) > 1
        if set(estimand.at) - set(analysis.at) or (is_overall and estimand.at != analysis.at):
            yield f"which gives no effect at {ticked(estimand.at)}" + " alone" * is_overall
        for spec, how in _variants(analysis):
            if estimand.summary not in (_MEASURES[spec.family], *spec.report):
                yield f"which gives no `{estimand.summary}`{how}"
                break
        if "principal_stratum" in strategies and not analysis.received:
            yield "whose model does not estimate an effect in a principal stratum"
        if analysis.received and not strategies & {"principal_stratum", "hypothetical"}:
            yield "which estimates the effect of what was received, not of the policy"
        if strategies <= {"treatment_policy"} and (later := self._selects_on(analysis)):
            yield f"whose population depends on `{later}`, from after randomisation"
        assumed = next((i.assume for i in self.plan.imputations if i.name == analysis.missing), "")
        if strategies == {"hypothetical"} and assumed not in ("", "missing_at_random"):
            yield f"whose `{assumed}` imputes what happens after the event, not had it not happened"
        if "composite" in strategies and estimand.outcome not in self._uses:
            yield "whose outcome is read as it stands, and so cannot hold the event"

    def _selects_on(self, analysis: Analysis) -> str | None:
        plan, later = (
            self.plan,
            {each.name for each in self.plan.variables if each.after_randomisation},
        )
        keys = upstream(plan, [Key("populations", analysis.population or "")])
        for collection, block in plan.blocks():
            if key_of(collection, block.name) in keys:
                for part in block.walk():
                    if isinstance(part, Reference) and (
                        part.name in later or part.visit in plan.design.follow_ups
                    ):
                        return str(part)
        return None
