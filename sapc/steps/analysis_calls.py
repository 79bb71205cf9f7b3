"""The calls that fit and report an analysis."""

from __future__ import annotations

from sapc.ir.analysis import OUTCOME, Analysis, Specification, Term
from sapc.runtime.models.mixed import LinearMixed
from sapc.runtime.models.regression import Regression
from sapc.runtime.models.specification import Covariate, Grouping, Model
from sapc.steps.program import Argument, Attribute, Call, Do, Local, call, given

ANALYSIS, MODEL = Local("analysis"), Local("model")


def analysis_body(analysis: Analysis) -> list[Do]:
    return [
        Do(call(Model, **model_keywords(analysis)), MODEL.name),
        Do(ANALYSIS.call("report", MODEL)),
    ]


def model_keywords(spec: Specification) -> dict[str, Argument]:
    return {
        "outcome": _variable(OUTCOME),
        "at": list(spec.at),
        "population": spec.population,
        "adjust": [_covariate(term) for term in spec.adjust],
        "effect": spec.effect,
        "estimator": _estimator(spec),
        "alpha": spec.alpha,
        "alternative": spec.alternative,
    }


def _variable(name: str) -> Argument:
    return Attribute(ANALYSIS, "outcome") if name == OUTCOME else name


def _covariate(term: Term) -> Call:
    return call(
        Covariate, _variable(term.name), **given(at=term.visit, by_visit=term.by_visit or None)
    )


def _estimator(spec: Specification) -> Call:
    se = given(se=spec.se.kind, se_cluster=spec.se.cluster)
    if spec.model == "regression":
        return call(Regression, family=spec.family, **se)
    random = [call(Grouping, each.name, **given(slope=each.slope)) for each in spec.random]
    return call(LinearMixed, random=random, method=spec.method, df=spec.df, **se)
