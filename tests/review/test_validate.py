"""`sapc validate`. sapc/reference/make.R made the expected figures, and names each source."""

import shutil
import sys

import pandas as pd
import pytest
from support import ROOT, cli, load, needs_r

from sapc.methods.registry import methods
from sapc.review import reference_cases, validating
from sapc.review.reference_cases import cases

needs_shell = pytest.mark.skipif(sys.platform == "win32", reason="the mock is a shell script")


def validate(folder, *flags, only=()):
    chosen = [part for name in only for part in ("--only", name)]
    return cli("validate", "--out", folder / "out", *flags, *chosen)


def statuses(folder, program):
    table = pd.read_csv(folder / "out/validation.csv").query("program == @program")
    return dict(zip(table["case"], table["status"], strict=True))


def page(folder):
    return (folder / "out/validation.html").read_text("utf-8")


def test_every_model_and_kind_of_imputation_has_a_case():
    plans = [load(case.plan) for case in cases().values()]
    assert {each.model for plan in plans for each in plan.analyses} == set(methods())
    assert {each.method for plan in plans for each in plan.imputations} == {"chained", "joint"}


def test_no_allowance_would_pass_a_zero():
    figures = [each for case in cases().values() for each in case.figures]
    loose = [e for e in figures if e.value and e.allowed >= abs(e.value) and e.column != "lower"]
    assert loose == []


def test_every_case_passes_directly(tmp_path):
    result = validate(tmp_path)
    assert result.exit_code == 0, result.output
    assert statuses(tmp_path, "sapc") == dict.fromkeys(cases(), "passed")
    assert "Approved by" in page(tmp_path) and "leaves out" not in page(tmp_path)
    assert (tmp_path / "out/validation.docx").is_file()
    assert "is in use" in validate(tmp_path).output


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("cases/linear.sap", "se: robust", "se: model", "robust, Treated, v3, difference: se is"),
        ("cases/linear.sap", "analysis robust", "analysis other", "is lacking"),
        ("cases/linear.sap", "outcome@baseline, sex", "sex", "estimate is"),
    ],
)
def test_a_wrong_figure_fails_its_case_alone(file, old, new, said, tmp_path, monkeypatch):
    copy = shutil.copytree(reference_cases.REFERENCE, tmp_path / "reference")
    (copy / file).write_text((copy / file).read_text().replace(old, new))
    monkeypatch.setattr(reference_cases, "REFERENCE", copy)
    result = validate(tmp_path, only=["linear", "t_test"])
    assert result.exit_code == 1 and said in result.output
    assert statuses(tmp_path, "sapc") == {"linear": "FAILED", "t_test": "passed"}
    assert "This validation FAILED" in page(tmp_path) and "leaves out" in page(tmp_path)


def test_a_broken_library_is_a_failure_and_no_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(validating, "execute", lambda *_: 1 / 0)
    result = validate(tmp_path, only=["linear"])
    assert result.exit_code == 1 and "ZeroDivisionError" in result.output


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--only", "linaer"], "did you mean `linear`"),
        (["--program", "R"], "needs `--with`"),
        (["--with", "stata", "--program", "nowhere"], "Stata was not found"),
    ],
)
def test_a_wrong_call_writes_nothing(flags, said, tmp_path):
    result = validate(tmp_path, *flags)
    assert result.exit_code == 2 and said in result.output
    assert not (tmp_path / "out").exists()


@needs_shell
def test_a_do_file_that_stops_hides_no_other(tmp_path):
    (mock := tmp_path / "stata").write_text(
        '#!/bin/sh\ncase "$PWD" in */iv) exit 0;; esac\n'
        f'PYTHONPATH="{ROOT}/tests" {sys.executable} -m stata.machine "$@"\n'
    )
    mock.chmod(0o755)
    result = validate(tmp_path, "--with", "stata", "--program", mock, only=["cr2", "iv", "screen"])
    assert result.exit_code == 1 and "Stata stopped" in result.output
    assert statuses(tmp_path, "Stata") == {"cr2": "not offered", "iv": "FAILED", "screen": "passed"}
    assert "no form for correction" in page(tmp_path)


@needs_r
def test_with_r(tmp_path):
    assert validate(tmp_path, "--with", "r", only=["scoring", "t_test"]).exit_code == 0
    assert statuses(tmp_path, "R") == {"scoring": "passed", "t_test": "passed"}
    assert "R version" in page(tmp_path)


def test_statsmodels_is_excused_only_what_needs_small_sample_df(tmp_path):
    result = validate(tmp_path, "--with", "statsmodels", only=["rules", "bayesian", "tables"])
    assert result.exit_code == 0, result.output
    assert statuses(tmp_path, "statsmodels") == {
        "bayesian": "not offered",
        "rules": "passed",
        "tables": "passed",
    }
    table = pd.read_csv(tmp_path / "out/validation.csv").query("case == 'rules'")
    assert set(table.loc[table["agrees"].isna(), "figure"]) == {
        f"main, after, Treated, difference: {column}" for column in ("df", "lower", "upper", "p")
    }
