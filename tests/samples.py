"""Plans that the tests of more than one back end use."""

import numpy as np
from support import long_plan, plan_text, simulated

VARIABLES = """var y, m: number per visit
var ill: binary per visit
var visits_made: integer(0..9) per visit
var x: number
var kind: category("a", "b", "c")
var school: id
var dose: integer(0..4) after randomisation { controls: 0 }
judgement odd {\nquestion: "Odd?"\ndefault: no\n}
imputation joint {\nmethod: joint\nimpute: y, ill\nusing: x, kind\ncount: 6\nseed: 1
}
imputation shifted like joint { delta: 2 where x > 50 }
imputation jumped like joint { assume: jump_to_reference }
analysis plain {\noutcome: y\nat: v1, v2\nmodel: mixed\nrandom: participant\nmethod: ml\n}
simulation default { missing: x = 10%, kind = 10% }
"""
FIELDS = [
    "y; at: v3; model: regression; missing: jumped",
    "y; at: v1; model: regression; adjust: x, kind; report: crude; inference: "
    "bootstrap(60); seed: 1",
    (
        "y; at: v1..v3; model: mixed; random: school, participant(time); df: kenward_roger; "
        "subgroups: kind * visit"
    ),
    (
        "y; at: v1..v3; model: gee; correlation: unstructured; adjust: kind * visit, x; "
        "missing_covariates: mean"
    ),
    (
        "y; at: v1, v2; model: mixed; random: participant; adjust: x; compare: plain; "
        "alternative: less; margin: 3"
    ),
    (
        "y; at: v1..v3; model: mmrm; subgroups: kind, x; missing: shifted; tipping_point: "
        "intervention(2), control(-1)"
    ),
    (
        "y; at: v1..v3; model: mixed; random: participant; missing: joint; when "
        "likelihood_ratio_p < 0.9 { random: participant(time) }"
    ),
    (
        "y; at: v2; model: regression; se: cluster(school); report: icc, hedges_g, "
        "standardised, crude; mediator: m@v1"
    ),
    (
        "y; at: v2; model: regression; when interaction_p(kind) < 0.99 and not judged(odd) { "
        "se: robust }"
    ),
    (
        "y; at: v2; model: regression; when share_missing > 90% { se: robust }; when "
        "judged(odd) { adjust: x }"
    ),
    "y; at: v2; model: iv; received: dose; adjust: x; subgroups: x at (-1.5, 0.25); se: robust",
    (
        "ill; at: v1..v3; model: gee; family: binomial; correlation: ar1; alternative: "
        "greater; margin: 0.5"
    ),
    (
        "ill; at: v1..v3; model: mixed; family: binomial; random: participant; report: icc; "
        "missing: joint"
    ),
    (
        "visits_made; at: v1; model: mixed; family: poisson; random: school; when singular { "
        "model: regression; random: none }"
    ),
]


def analysing(fields, more=""):
    body = f"{VARIABLES}analysis a {{\noutcome: {fields}\n}}\n{more}".replace("; ", "\n")
    return long_plan(body, "v0 = 0, v1 = 1, v2 = 2, v3 = 4")


AWKWARD = ['$sapc_out "x"', "`covariates'", "a\\b /* c */ // d", "=1+1|2", "{bf:£} 介入 😀"]


def awkward():
    """Text and names that another language would alter, with data."""
    levels = ", ".join(
        '"' + each.replace("\\", "\\\\").replace('"', '\\"') + '"' for each in AWKWARD
    )
    long = "a_very_long_name_that_stata_cannot_hold_"
    text = plan_text(
        f"""var k: category({levels}) column "Child's $kind"
var byte, _n, function, step, sd, fit, log⑵, assigned_to,
Age, age, outcome2, wave, {long}1, {long}2: number
derive double = byte + _n + function * step + log⑵ / sd(sd) - Age * age + wave + {long}1 / {long}2
table t {{ summarise: k, double }}
analysis a {{\ntitle: {levels.split(", ")[2]}
outcome: double\nmodel: regression\nsubgroups: k, fit
adjust: assigned_to\nreport: standardised\n}}"""
    )
    data = simulated(text, 100)
    data["Child's $kind"] = np.resize(AWKWARD, 100)
    return text, data


SMALL = long_plan("var x: integer(0..5)\nvar y: number per visit")
GOOD = "id,group,wave,x,y\n1,C,0,1,2\n1,C,1,1,3\n2,T,0,2,4\n"


HARMS_BY_SEX = plan_text("""data events { layout: events }
var sex: category("F", "M")
var grade: category("mild", "severe") from events
var y: number
analysis a {\noutcome: y\nmodel: regression\n}
table t {\nrows: events\nwithin: sex\nworst: grade\n}""")
