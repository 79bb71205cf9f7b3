"""The lines for mediation and Bayesian models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sapc.backends.kinds import Inexpressible
from sapc.backends.stata.estimates import Estimates
from sapc.backends.stata.layout import OTHER_MARK, command
from sapc.ir.analysis import Mediator
from sapc.steps.submodels import linear_form

_PATHS = {
    "indirect": "a# * b",
    "direct": "c#",
    "total": "a# * b + c#",
    "proportion_mediated": "a# * b / (a# * b + c#)",
}


def _sampled(
    model: Estimates, response: str, stem: str, stream: int, first: Sequence[str] = ()
) -> str:
    """The draws of the arm's effects are named `stem` and a number, and those of `first` b."""
    spec, context = model.spec, model.context
    assert spec.inference is not None
    columns = [
        f"{context.arm}=={each.position}"
        + (f"&visit=={context.codes([each.visit])[0]}" if model.by_visit else "")
        for each in model.effects()
    ]
    names = [*("b" for _ in first), *(f"{stem}{k}" for k in range(1, len(columns) + 1))]
    return command(
        f"sapc_bayes {response} {model.covariates}",
        f"effects({' '.join([*first, *columns])}) names({' '.join(names)})",
        f"draws({spec.inference.count}) seed({((spec.seed or 0) + stream) % 2**31})",
        spec.random and f"group({context.variable(spec.random[0].name)})",
        "" if spec.is_linear else "logit",
        "further" if first else "",
    )


def bayesian(model: Estimates, is_main: bool) -> Iterator[str]:
    yield from [*model.rows("main" if is_main else ""), _sampled(model, model.y, "effect", 0)]
    for k, each in enumerate(model.effects(), 1):
        keys = model.keys(model.measure, each, "posterior untested")
        yield f"sapc_post {keys}: sapc_posterior effect{k}"


def mediation(model: Estimates, mediator: Mediator) -> Iterator[str]:
    spec, terms = model.spec, model.terms
    term, mark = model.resolved(mediator.term, OTHER_MARK)
    if term.visit and any(t.name in model.context.per_visit and not t.visit for t in spec.adjust):
        raise Inexpressible(
            "a mediator at another visit needs participant-level covariates\n  fix: name "
            "their visits with `@`"
        )
    variable = terms.variable(term, mark)
    earlier = []
    for covariate in mediator.earlier:
        before, its_mark = model.resolved(covariate, OTHER_MARK)
        earlier += terms.covariate(before, spec.fills(covariate), its_mark)
    model = replace(model, more=tuple(earlier))
    own, whole = model.but(linear_form(spec)), replace(model, more=(f"c.{variable}", *earlier))
    subgroup = f"subgroup({terms.label(term, mark)})" if spec.mediators[1:] else ""
    yield from whole.rows()
    if spec.is_bayesian:
        yield from [_sampled(own, variable, "a", 1), _sampled(model, model.y, "c", 2, [variable])]
        for k, each in enumerate(model.effects(), 1):
            for measure, formula in _PATHS.items():
                keys = model.keys(measure, each, subgroup, "posterior untested")
                yield f"sapc_post {keys}: sapc_posterior {formula.replace('#', str(k))}"
        return
    yield from own.model(variable)
    for k, each in enumerate(model.effects(), 1):
        yield from [*own.lincom(each.formula), f"matrix sapc_a{k} = (r(estimate), r(se))"]
    yield from whole.model()
    for k, each in enumerate(model.effects(), 1):
        paths = f"effect({each.formula}) mediator({variable}) a(sapc_a{k})"
        yield model.keys("sapc_mediation", each, subgroup, paths, model.small, model.level)
