"""Places where Stata's own behaviour would spoil a figure without an error."""

import numpy as np
import pandas as pd
import pytest
from stata.machine import Machine
from support import differences_in_stata, frame, load, plan_text, run_do_file

import sapc

VARIABLES = 'var y: number per visit\nvar rare: binary\nvar site: category("a", "b", "c")\n'


def plan(body):
    return plan_text(VARIABLES + body.replace("; ", "\n"), "m0 = 0, m1 = 1, m2 = 2")


def trial(size=90):
    random, number = np.random.default_rng(4), np.arange(size)
    data = pd.DataFrame({"id": number, "group": np.where(number % 2, "T", "C")})
    data["site"], data["rare"] = np.where(number < 8, "c", np.where(number % 3, "a", "b")), 0
    data.loc[:5, "rare"], data["y_m0"] = 1, random.normal(size=size)
    for visit in ("m1", "m2"):
        data[f"y_{visit}"] = 0.8 * data["y_m0"] + random.normal(size=size)
    # Everyone at site c, and everyone with the rare trait, is followed up.
    data.loc[10::4, "y_m1"] = np.nan
    return data


def outcome(text, folder, data=None):
    """The do-file's return code, what it said, and its estimates."""
    (trial() if data is None else data).to_csv(folder / "main.csv", index=False)
    status, said = run_do_file(load(text), folder / "main.csv", folder / "out")
    return status, said, frame((folder / "out/estimates.csv").read_text("utf-8"))


def test_drop_clears_r():
    machine = Machine()
    machine.do("set obs 2\ngenerate x = _n\nsummarize x\ndrop x\n")
    assert np.isnan(machine.value("r(mean)"))


def test_a_pooled_likelihood_ratio_test_finds_a_strong_covariate(tmp_path):
    text = plan(
        "imputation mice { method: chained; impute: y; count: 5; seed: 1 }; "
        "analysis small { outcome: y; at: m1; model: regression; missing: mice }; "
        "analysis large like small { adjust: outcome@baseline; compare: small }"
    )
    (p,) = outcome(text, tmp_path)[2].query("measure == 'likelihood_ratio'")["p"]
    assert float(p) < 0.001


def test_a_screen_keeps_levels_that_predict_perfectly(tmp_path):
    text = plan("screen gaps { outcome: y; at: m1; candidates: site, rare }")
    assert differences_in_stata(text, trial(), tmp_path) == []
    ours, theirs = (pd.read_csv(tmp_path / each / "decisions.csv") for each in ("stata", "direct"))
    assert list(ours["value"]) == pytest.approx(list(theirs["value"]), rel=1e-4)


def test_a_mixed_model_without_its_df_fails_and_does_not_fall_back_to_z(tmp_path, monkeypatch):
    monkeypatch.setattr(Machine, "fails_variance_errors", True)
    text = plan("analysis a { outcome: y; at: m1, m2; model: mixed; random: participant }")
    status, said, estimates = outcome(text, tmp_path)
    assert (bool(status), list(estimates["measure"])) == (True, ["failed"])
    assert "degrees of freedom" in said


def test_lincom_takes_an_empty_cell_for_zero():
    machine = Machine()
    machine.do(
        "set obs 30\ngenerate a = mod(_n, 2)\ngenerate v = mod(_n, 3)\ngenerate y = sqrt(_n)\n"
        "regress y i.a##i.v if !(a & v == 2)\nlincom 1.a#2.v\n"
    )
    assert (machine.value("r(estimate)"), machine.value("r(se)")) == (0, 0)


@pytest.mark.parametrize(("visit", "arms"), [("m1", ["T"]), ("m2", ["C"]), ("m1", ["C", "T"])])
def test_an_empty_cell_fails_its_analysis_alone(visit, arms, tmp_path):
    data = trial()
    data.loc[data["group"].isin(arms), f"y_{visit}"] = np.nan
    text = plan(
        "analysis a { outcome: y; at: m1, m2; model: mixed; random: participant }; "
        "analysis b { outcome: y; at: m0; model: regression }"
    )
    status, _, estimates = outcome(text, tmp_path, data)
    assert (bool(status), list(estimates["measure"])) == (True, ["failed", "difference"])


def test_rows_that_logit_drops_fail_the_analysis(tmp_path):
    text = plan(
        "derive up = y > 0; derive x = if y@m2 > 1.5 then 2 else 0; "
        "analysis a { outcome: up; at: m2; model: regression; family: binomial; adjust: x; "
        "post_randomisation: x }"
    )
    status, said, _ = outcome(text, tmp_path)
    assert (bool(status), "left out rows" in said) == (True, True)


@pytest.mark.parametrize(("failures", "words"), [(1, "drawn again"), (99, "with matching")])
def test_an_imputation_survives_a_failed_fit(failures, words, tmp_path, monkeypatch):
    monkeypatch.setattr(Machine, "failing_ologits", failures)
    text = plan(
        "var grade: integer(0..3); "
        "imputation mice { method: chained; impute: y, grade; count: 2; seed: 1 }; "
        "analysis a { outcome: y; at: m1; model: regression; missing: mice }"
    )
    data = trial().assign(grade=lambda d: (d["id"] % 4).where(d["id"] > 5))
    status, _, estimates = outcome(text, tmp_path, data)
    assert (status, list(estimates["n"])) == (0, ["90"])
    assert words in (tmp_path / "out/analysis.log").read_text("utf-8")


def test_resamples_and_samplers_are_practical():
    mixed = "analysis a { outcome: y; at: m1, m2; model: mixed; random: participant; seed: 1; "
    resampled = sapc.compile(load(plan(mixed + "inference: bootstrap(100) }")), "stata")
    assert "bsample" in resampled and "dfmethod(" not in resampled
    sampled = sapc.compile(load(plan(mixed + "inference: bayesian }")), "stata")
    assert "bayesmh" in sampled and "sigma2" not in sampled


def test_risks_count_the_rows_that_were_set_aside(tmp_path):
    text = plan(
        'derive up = y > 0 or site == "c"; analysis a { outcome: up; at: m2; model: regression; '
        "family: binomial; adjust: site; report: means, risk_difference }"
    )
    assert differences_in_stata(text, trial(), tmp_path) == []
