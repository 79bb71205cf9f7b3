"""The fields that say how a model is fitted, and which models they fit."""

from __future__ import annotations

from typing import Any, get_args

from sapc.ir.analysis import Family, ModelKind, StandardErrors
from sapc.semantics.fields import Fields
from sapc.semantics.terms import TermReader

ESTIMATOR_FIELDS = ("model", "family", "random", "method", "df", "se")


def applies(fields: Fields, name: str, fits: bool, home: str, structural: bool = False) -> bool:
    """Whether a field fits the model; it is reported if it is there and does not.

    An inherited option of another model is left behind. An inherited `structural` field is not,
    as dropping it would quietly ignore a clustering.
    """
    if not fits and fields.has(name) and (structural or fields.is_own(name)):
        own = fields.is_own(name)
        message = f"`{name}` belongs to {home}, so it does not fit {fields.owner}"
        fix = "remove it, or change the model" if own else f"it is inherited: add `{name}: none`"
        fields.findings.error("does-not-fit", fields.span(name if own else "model"), message, fix)
    return fits


def read_estimator(terms: TermReader) -> dict[str, Any] | None:
    """The estimator's fields of a specification, with their defaults filled in."""
    fields = terms.fields
    fields.require("model", "regression")
    model = fields.choice("model", get_args(ModelKind))
    family = fields.choice("family", get_args(Family), "gaussian")
    se = _standard_errors(terms)
    if model is None:
        return None
    found = {"model": model, "family": family, "se": se}
    if applies(fields, "random", model == "mixed", "`model: mixed`", structural=True):
        fields.require("random", "participant", "a mixed model has at least one grouping")
        found["random"] = terms.groupings()
        if family != "gaussian" or se.kind != "model":
            name = "family" if family != "gaussian" else "se"
            applies(fields, name, False, "`model: regression`", structural=True)
    for name in ("method", "df"):
        applies(fields, name, model == "mixed", "`model: mixed`")
    if model == "mixed":
        found["method"] = fields.choice("method", ["reml", "ml"], "reml")
        default = "satterthwaite" if found["method"] == "reml" else "normal"
        found["df"] = fields.choice("df", ["satterthwaite", "normal"], default)
    return found


def _standard_errors(terms: TermReader) -> StandardErrors:
    node = terms.fields.one("se")
    if node and node.kind == "call" and node.text == "cluster" and len(node.parts) == 1:
        return StandardErrors(kind="cluster", cluster=terms.group(node.parts[0], "se"))
    if node and not node.is_word("model", "robust"):
        terms.fields.refuse(node, "se", "`model`, `robust` or `cluster(x)`")
    return StandardErrors(kind="robust" if node and node.text == "robust" else "model")
