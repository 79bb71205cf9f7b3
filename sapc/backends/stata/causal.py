"""The lines for principal strata, mediation and Bayesian models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sapc.backends.kinds import Inexpressible
from sapc.backends.stata.estimates import MEASURES, Estimates, labels, term_label
from sapc.ir.analysis import Mediator
from sapc.steps.submodels import linear_form

# Stata's Metropolis-Hastings draws are far more alike than the direct run's Gibbs draws.
THINNING = 20


def principal_strata(model: Estimates) -> Iterator[str]:
    spec, (effect,) = model.spec, model.effects()
    if spec.screened or spec.subgroups or spec.report:
        raise Inexpressible(
            "`gsem` is written for the effects of stated covariates alone\n  fix: remove "
            "`found`, `subgroups` and `report`"
        )
    received, binomial = model.group(spec.received or ""), spec.family == "binomial"
    shared = " ".join(
        f"{name}@b{n}" for n, name in enumerate(model.listed(spec.adjust, plain=True), 1)
    )
    link = ", logit" * binomial
    yield from [*model.rows(), "sapc_analysed", f"assert {received} != 1 if _use & arm_code == 0"]
    yield from [
        "capture drop _complier",
        f"generate double _complier = {received} if arm_code == 1",
    ]
    yield (
        "* Class 2 complies. Fixed intercepts tie the classes to what was seen in the "
        "intervention arm."
    )
    paths = [
        f"(1: outcome <- {effect.term}{'@0' * bool(spec.exclusion_restriction)} {shared}{link})",
        f"(2: outcome <- {effect.term} {shared}{link})",
        "(1: _complier <- _cons@-15, logit) (2: _complier <- _cons@15, logit)",
        *[f"(C <- {' '.join(model.listed(spec.predictors, plain=True))})"] * bool(spec.predictors),
    ]
    shares = "errvar" if spec.family == "gaussian" else "none"
    yield (
        f"gsem {' '.join(paths)} if _use, lclass(C 2) lcinvariant({shares}) "
        f"startvalues(randomid, draws(10) seed(1)) {model.vce()}"
    )
    yield "sapc_fitted mixture"
    yield from model.keep(f"_b[outcome:2.C#c.{effect.term}]", MEASURES[spec.family], labels(effect))
    if not spec.exclusion_restriction:
        yield from model.keep(
            f"_b[outcome:1.C#c.{effect.term}]",
            f"non_complier_{MEASURES[spec.family]}",
            labels(effect),
        )
    yield from [
        "estat lcprob",
        "matrix sapc_Q = r(b)",
        "matrix sapc_W = r(V)",
        "scalar sapc_b = sapc_Q[1, 2]",
    ]
    yield from [
        "scalar sapc_se = sqrt(sapc_W[2, 2])",
        'sapc_post complier_share "" "" "" share bare',
    ]


def _sampled(
    model: Estimates, response: str, first: Sequence[str], names: Sequence[str], stream: int
) -> Iterator[str]:
    """The priors are those of the direct run.

    An exponential on an SD is written for its variance.
    """
    spec = model.spec
    assert spec.inference is not None
    gaussian = spec.family == "gaussian"
    variances = ["U0:sigma2"] * bool(spec.random) + [
        "e.bayes_y:sigma2" if spec.random else "sigma2"
    ] * gaussian
    priors = [
        "prior({bayes_y:$sapc_z}, normal(0, $sapc_variance))",
        "prior({bayes_y:_cons}, normal($sapc_centre, $sapc_variance))",
    ]
    priors += [
        f"prior({{{each}}}, logdensity(-sqrt({{{each}}}) / $sapc_unit - ln({{{each}}}) / 2))"
        for each in variances
    ]
    command = (
        ("mixed" if gaussian else "melogit") if spec.random else "regress" if gaussian else "logit"
    )
    yield f'sapc_standardise {response} {spec.family} "{" ".join(first)} `covariates\'"'
    yield f"local seed = mod({spec.seed} + 1000 * $sapc_set + {stream}, 2 ^ 31)"
    yield (
        f"bayes, {' '.join(priors)} nchains(4) burnin(5000) "
        f"mcmcsize({spec.inference.count}) thinning({THINNING}) "
        f'rseed(`seed\') saving("$sapc_work/chains.dta", replace): {command} bayes_y '
        f"$sapc_z if _use{model.random()}"
    )
    yield f"sapc_draws {' '.join(names)}"


def bayesian(model: Estimates) -> Iterator[str]:
    spec, effects = model.spec, model.effects()
    if spec.subgroups or spec.report:
        raise Inexpressible(
            "`bayes:` is written for effects and mediation alone\n  fix: remove "
            "`subgroups` and `report`"
        )
    yield from [*model.rows(), "sapc_analysed", "frame draws: clear"]
    yield from _sampled(
        model, "outcome", [e.term for e in effects], [f"effect{k}" for k in range(len(effects))], 0
    )
    for k, each in enumerate(effects):
        yield f'sapc_posterior "effect{k}" {MEASURES[spec.family]} {labels(each)} {model.scale}'


def mediation(model: Estimates, mediator: Mediator) -> Iterator[str]:
    spec, term, effects = model.spec, mediator.term, model.effects()
    if term.visit and any(
        t.name in model.terms.context.per_visit and not t.visit for t in spec.adjust
    ):
        raise Inexpressible(
            "a mediator at another visit needs participant-level covariates\n  fix: name "
            "their visits with `@`"
        )
    variable, own = model.terms.number(term), model.but(linear_form(spec))
    earlier = model.listed(
        [term.model_copy(update={"visit": mediator.baseline})] * bool(mediator.baseline)
    )
    arms, subgroup = [each.term for each in effects], term_label(term) * (len(spec.mediators) > 1)
    yield from model.sample(earlier, needs=[variable])
    if spec.is_bayesian:
        yield "frame draws: clear"
        yield from _sampled(own, variable, arms, [f"a{k}" for k in range(len(arms))], 1)
        yield from _sampled(
            model, "outcome", [variable, *arms], ["b", *(f"c{k}" for k in range(len(arms)))], 2
        )
        for k, each in enumerate(effects):
            paths = {
                "indirect": "a# * b",
                "direct": "c#",
                "total": "a# * b + c#",
                "proportion_mediated": "a# * b / (a# * b + c#)",
            }
            for measure, formula in paths.items():
                yield (
                    f'sapc_posterior "{formula.replace("#", str(k))}" {measure} '
                    f"{labels(each, subgroup)} plain"
                )
        return
    yield from own.fit(arms, variable)
    for k, arm in enumerate(arms):
        yield from [f"lincom {arm}{own.small}", f"sapc_hold _a{k}"]
    yield from [*model.fit([*arms, variable]), f"lincom {variable}{model.small}", "sapc_hold _b"]
    for k, each in enumerate(effects):
        yield from [f"lincom {each.term}{model.small}", f"sapc_hold _direct{k}"]
        yield from [f"lincom {each.term} + {variable}{model.small}", f"sapc_hold _sum{k}"]
        yield f"sapc_paths {k} {labels(each, subgroup)}"
