"""Few clusters, clusters in one arm and sparse levels, held to R. See reference/sparse.R."""

import functools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial
from support import (
    BACK_ENDS,
    ROOT,
    check,
    differences_in_r,
    differences_in_stata,
    estimate,
    frame,
    load,
    needs_r,
    plan_text,
    result_files,
    run,
    run_do_file,
    run_r,
)

SOURCE = ROOT / "tests/reference/sparse"
TEXT, DATA = SOURCE.with_suffix(".sap").read_text("utf-8"), SOURCE.with_suffix(".csv")
FIGURES = pd.read_csv(SOURCE.with_name("sparse-figures.csv"), keep_default_na=False)
HEAD = TEXT.partition("\nanalysis ")[0]


@functools.cache
def results():
    return run(TEXT, DATA)


def plan_of(*analyses):
    blocks = (f"analysis a{n} {{\n{fields}\n}}\n" for n, fields in enumerate(analyses))
    return HEAD + "".join(blocks).replace("; ", "\n")


@pytest.mark.parametrize("name", FIGURES["analysis"].unique())
def test_against_r(name):
    for wanted in FIGURES[FIGURES["analysis"] == name].itertuples():
        subgroup = "kind" if wanted.measure == "interaction" else ""
        keys = {"measure": wanted.measure, "visit": wanted.visit, "subgroup": subgroup}
        got = estimate(results(), analysis=name, **keys)[wanted.column]
        assert got == pytest.approx(wanted.value, rel=2e-4), (wanted.column, wanted.source)


@needs_r
def test_the_r_script_agrees(tmp_path):
    assert differences_in_r(TEXT, DATA, tmp_path) == []
    said = (tmp_path / "r/session.txt").read_text("utf-8")
    for words in (
        "site=S",
        "both v2 and v3",
        "`x` is collinear",
        "too few clusters of `school`",
    ):
        assert words in said


def test_the_do_file_agrees(tmp_path):
    kept = r"analysis (one_arm|one_arm_visits|no_\w+|collinear|never\w+) "
    blocks = [each for each in TEXT.split("\n\n") if re.match(kept, each)]
    text = "\n".join([HEAD, *blocks]).replace("report: risk_difference", "")
    assert differences_in_stata(text, DATA.read_text("utf-8"), tmp_path) == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no_events", "`ill` has no events with site=S (6 participants)"),
        ("no_counts", "`falls` has no events with site=S"),
        ("no_events_mixed", "site=S"),
        ("no_events_gee", "site=S"),
        ("collinear", "`x` is collinear with `twice`"),
        ("collinear", "`one` is constant"),
        ("never_together", "nobody has both v2 and v3"),
        ("never_together_gee", "nobody has both v2 and v3"),
    ],
)
def test_the_effect_is_given_for_everyone_and_the_warning_names_the_cause(name, words):
    (record,) = (each for each in results().outcomes if each.analysis == name)
    assert (record.error, {row["n"] for row in record.rows["estimates"]}) == ("", {109})
    assert words in " ".join(record.warnings)


def test_an_infinite_coefficient_is_left_empty():
    table = results().table("coefficients").query("analysis == 'no_events'").set_index("term")
    assert table["estimate"].dropna().index.tolist() == ["arm=T", "x"]


# statsmodels has no exchangeable MMRM.
@pytest.mark.parametrize("via", [each for each in BACK_ENDS if each != "statsmodels"])
def test_a_plans_own_rule_on_convergence_still_fires(via):
    text = plan_of(
        "outcome: ill; at: v1; model: regression; family: binomial; adjust: site; "
        "when not converged { adjust: none }",
        "outcome: apart; at: v1..v3; model: mmrm; when not converged { covariance: exchangeable }",
        "outcome: y; at: v1..v3; model: mmrm; when not converged { covariance: exchangeable }",
    )
    files = result_files(text, DATA.read_text("utf-8"), via)
    assert list(frame(files["decisions.csv"].decode())["holds"]) == ["yes", "yes", "no"]


@pytest.mark.parametrize("via", BACK_ENDS)
def test_a_subgroup_without_a_finite_effect_fails_alone(via):
    text = plan_of(
        "outcome: ill; at: v1; model: regression; family: binomial; adjust: site; "
        "subgroups: site, kind"
    )
    table = frame(result_files(text, DATA.read_text("utf-8"), via)["estimates.csv"].decode())
    assert list(table.query("measure == 'failed'")["subgroup"]) == ["site"]
    odds = table.query("measure == 'odds_ratio'")
    assert sorted(odds["subgroup"]) == ["", "kind=a", "kind=b", "kind=c"]


@pytest.mark.parametrize("via", ["run", "python", pytest.param("r", marks=needs_r)])
def test_risks_by_visit_where_a_site_has_no_events_at_one_of_them(via):
    data = pd.read_csv(DATA)
    data.loc[(data["site"] == "S") & (data["wave"] == 2), "ill"] = np.arange(6) % 2
    text = plan_of(
        "outcome: ill; at: v1, v2; model: regression; family: binomial; se: cluster(participant); "
        "adjust: site * visit; report: means"
    )
    table = frame(result_files(text, data.to_csv(index=False), via)["estimates.csv"].decode())
    rows = data.assign(at="v" + data["wave"].astype(str)).query("wave < 3").dropna(subset="ill")
    with warnings.catch_warnings(action="ignore"):
        fit = smf.glm("ill ~ (group + site) * at", rows, family=Binomial()).fit(maxiter=30)
    means = table.query("measure == 'mean'")
    wanted = [fit.predict(rows.assign(at=m.visit, group=m.arm)).mean() for m in means.itertuples()]
    assert len(wanted) == 4 and list(means["estimate"].astype(float)) == pytest.approx(wanted)


@pytest.mark.parametrize("via", ["run", "stata", pytest.param("r", marks=needs_r)])
def test_therapists_whom_two_arms_share_still_limit_the_comparison_with_control(via, tmp_path):
    random, number = np.random.default_rng(2), np.arange(180)
    data = pd.DataFrame({"id": number, "group": np.array(["C", "T", "U"])[number % 3]})
    data["g"] = pd.Series(number // 3 % 4).where(number % 3 > 0).astype("Int64")
    data["y"] = random.normal(size=180) + number // 3 % 4 * (number % 3 > 0)
    text = plan_text(
        "var g: id\nvar y: number\nanalysis a {\noutcome: y\nmodel: mixed\nmethod: ml\n"
        'random: g where arm != "C"\n}'
    ).replace('intervention: "T"', 'intervention: "T", "U"')
    data.to_csv(path := tmp_path / "main.csv", index=False)
    if via == "r":
        done = run_r(load(text), tmp_path, "--data", path, "--out", tmp_path / "out")
        said = done.stdout + done.stderr
    elif via == "stata":
        said = run_do_file(load(text), path, tmp_path / "out")[1]
    else:
        said = " ".join(run(text, path).messages())
    assert re.search("(too few|only 4) clusters", said)


def warnings_of(fields, per_arm, size=6, treated=None, spread=0.0):
    random = np.random.default_rng(1)
    sizes = np.resize(size, 2 * per_arm)
    data = pd.DataFrame({"g": np.repeat(np.arange(2 * per_arm), sizes)})
    data["id"], data["group"] = data.index, np.where(data["g"] % 2, "T", "C")
    if treated:
        data["g"] = np.where(data["group"] == "T", data["id"] % treated, 100 + data["id"])
    data["y"] = random.normal(size=len(data)) + random.normal(size=1000)[data["g"]]
    data["ill"], data["site"] = (data["y"] > 0) * 1, data["id"] % 5
    data["falls"] = random.poisson(np.exp(1 + spread * random.normal(size=len(data))))
    body = "var g, site: id\nvar y: number\nvar ill: binary\nvar falls: integer\n"
    found = run(plan_text(f"{body}analysis a {{\n{fields}\n}}".replace("; ", "\n")), data)
    assert not found.failures
    return " ".join(each for each in found.outcomes[0].warnings if "singular" not in each)


ROBUST = "outcome: y; model: regression; se: cluster(g)"
LOGISTIC = "outcome: ill; model: mixed; family: binomial; random: "
COUNTS = "outcome: falls; model: regression; family: poisson"


@pytest.mark.parametrize(
    ("fields", "trial", "words"),
    [
        (ROBUST, {"per_arm": 29}, "only 29 clusters of `g`"),
        (ROBUST, {"per_arm": 30}, ""),
        (ROBUST, {"per_arm": 36, "size": [2, 2, 2, 2, 30, 30]}, "so unequal that they count as"),
        (ROBUST, {"per_arm": 14, "treated": 4}, 'arm "T" has only 4 clusters'),
        (ROBUST + "; correction: cr2", {"per_arm": 4}, ""),
        (ROBUST + "; correction: cr2", {"per_arm": 2}, "only 2.0 df"),
        (ROBUST + "; correction: cr2", {"per_arm": 14, "treated": 4}, "df are likely too many"),
        ("outcome: y; model: mixed; random: g; mediator: falls", {"per_arm": 6}, "has z tests"),
        (LOGISTIC + "g", {"per_arm": 4, "size": 20}, "only 4 clusters of `g`"),
        (LOGISTIC + "site", {"per_arm": 20}, ""),
        ("outcome: y; model: mixed; random: g", {"per_arm": 4}, ""),
        ("outcome: y; model: mixed; random: g; method: ml", {"per_arm": 4}, "`method: reml`"),
        ("outcome: y; model: mixed; random: g", {"per_arm": 14, "treated": 4}, 'arm != "C"'),
        (ROBUST + "; inference: bootstrap(20); seed: 1", {"per_arm": 9}, "bootstrap limits"),
        (COUNTS, {"per_arm": 20, "spread": 0.5}, "times as much as the Poisson model allows"),
        (COUNTS + "; se: robust", {"per_arm": 20, "spread": 0.5}, ""),
        (COUNTS, {"per_arm": 20}, ""),
    ],
)
def test_a_warning_names_what_limits_the_inference(fields, trial, words):
    said = warnings_of(fields, **trial)
    assert (words in said, bool(said)) == (True, bool(words)), said


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("model: regression; correction: cr2", "`correction` belongs to robust errors"),
        ("model: gee; correction: cr2; inference: bootstrap(20); seed: 1", "for Wald tests"),
        ("model: mixed; random: school where x > 1", "a test of the arm"),
        ('model: mixed; random: school, therapist where arm == "T"', "outermost"),
        ('model: mixed; random: school where arm == "T"; se: robust', "only some arms"),
    ],
)
def test_what_does_not_fit_the_remedies(fields, words):
    checked = check(plan_of(f"outcome: y; at: v1; {fields}"))
    assert checked.plan is None and words in " ".join(map(str, checked.findings))
