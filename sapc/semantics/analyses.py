"""`analysis` blocks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import get_args

from sapc.ir.analysis import Analysis, Role, Specification
from sapc.semantics.estimators import ESTIMATOR_FIELDS, read_estimator
from sapc.semantics.fields import Fields
from sapc.semantics.literals import in_order
from sapc.semantics.scope import Scope
from sapc.semantics.terms import TermReader, distinct_terms
from sapc.syntax.tree import Declaration, Node

SPECIFICATION_FIELDS = (
    "at", "population", "adjust", "post_randomisation", "effect", "alpha", "alternative",
    *ESTIMATOR_FIELDS,
)  # fmt: skip


def read_analysis(block: Declaration, scope: Scope) -> Analysis | None:
    fields = Fields(block, ("role", "outcome", *SPECIFICATION_FIELDS), scope.findings)
    role = fields.choice("role", get_args(Role), "secondary")
    outcomes = _outcomes(fields, scope)
    if (specification := read_specification(fields, scope, outcomes)) is None:
        return None
    return Analysis(
        **fields.heading(), **dict(specification), role=role, outcome=in_order(outcomes)
    )


def _outcomes(fields: Fields, scope: Scope) -> dict[str, Node]:
    fields.require("outcome", "score")
    for node in fields.values("outcome"):
        if node.kind == "@":
            name, visit = (part.text for part in node.parts)
            fix = f"write `outcome: {name}`, and `at: {visit}` on a line of its own"
            fields.refuse(node, "outcome", "names", fix)
    outcomes = {}
    for node in fields.names("outcome"):
        reference, _ = scope.reference(node)
        if reference.name in scope.values:
            outcomes[reference.name] = node
    return outcomes


def read_specification(
    fields: Fields, scope: Scope, outcomes: Mapping[str, Node]
) -> Specification | None:
    at = scope.visits(fields, "at")
    if len(at) < len(fields.values("at")):
        # A visit is unknown. Checking on with too few visits would report more than is wrong.
        at = scope.design.follow_ups or at
        outcomes = {}
    elif not at and any(scope.values[name].at for name in outcomes):
        at = scope.design.follow_ups
        fields.require("at", ", ".join(at), "its outcome is measured at several visits")
        outcomes = {}
    terms = TermReader(fields, scope, list(outcomes), at)
    meant = terms.uses("post_randomisation")
    adjust = terms.covariates("adjust", meant)
    estimator = read_estimator(terms)
    common = {
        "at": at,
        "population": scope.block("population", fields.name("population")),
        "adjust": distinct_terms(adjust),
        "post_randomisation": distinct_terms(meant),
        "effect": fields.choice("effect", ["by visit", "overall"], "by visit"),
        "alpha": fields.between("alpha", 0, 0.5, 0.05),
        "alternative": fields.choice("alternative", ["two_sided", "less", "greater"], "two_sided"),
    }
    if estimator is None:
        return None
    specification = Specification.model_validate(common | estimator)
    for name, node in outcomes.items():
        _check_outcome(name, node, specification, fields, scope)
    if outcomes:
        _check_dependence(specification, fields, scope)
    return specification


def _check_outcome(
    name: str, node: Node, spec: Specification, fields: Fields, scope: Scope
) -> None:
    value, error = scope.values[name], scope.findings.error
    if value.type == "unknown":
        return
    if value.at:
        scope.check_measured(node, name, spec.at)
    elif spec.at:
        message = f"`{name}` has one value a participant, so {fields.owner} can have no `at`"
        fix = "remove `at`" if fields.is_own("at") else "it is inherited: add `at: none`"
        error("level", node.span, message, f"{fix}, or declare `{name}` `per visit`")
    two_levels = (
        spec.family == "binomial" and len(value.levels) == 2 and name not in ("arm", "visit")
    )
    if not value.fits("number", "binary") and not two_levels:
        fix = (
            f'analyse a number, or `derive` a condition such as `{name} == "…"` with '
            "`family: binomial`"
        )
        error("type", node.span, f"`{name}` is {value.words}, which this model cannot analyse", fix)
    elif (
        value.extent
        and spec.family == "binomial"
        and (value.extent.low != 0 or value.extent.high != 1)
    ):
        message = f"a binomial outcome is 0 or 1, but `{name}` runs from {value.extent}"
        error("does-not-fit", node.span, message, f"`derive` a condition such as `{name} >= 10`")
    elif value.extent and spec.family == "poisson" and value.extent.low < 0:
        message = f"a Poisson outcome is a count, but `{name}` runs from {value.extent}"
        error("does-not-fit", node.span, message, "use `family: gaussian`")


def _check_dependence(spec: Specification, fields: Fields, scope: Scope) -> None:
    """Warn where rows that belong together would be taken as independent."""
    groups = {each.name for each in spec.random}
    if len(spec.at) > 1 and "participant" not in groups and not spec.se.cluster:
        message = f"{fields.owner} treats each participant's {len(spec.at)} visits as independent"
        fix = "add `participant` to `random`" if groups else "add `se: cluster(participant)`"
        scope.findings.warn("repeated-measures", fields.span("model"), message, fix)
