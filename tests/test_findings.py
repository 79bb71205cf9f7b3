"""What `sapc check` says, word for word, of each faulty plan in findings/."""

import json
import re
from pathlib import Path

import pytest
from support import ROOT, check, cli, codes, expect_text, long_plan, plan_text

from sapc.explanations import explanations

FOLDER = Path(__file__).parent / "findings"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.sap")), ids=lambda path: path.stem)
def test_messages(path, monkeypatch):
    monkeypatch.chdir(FOLDER)
    result = cli("check", path.name)
    assert result.exit_code == 1
    expect_text(path.with_suffix(".txt"), result.output)


def test_every_code_has_an_explanation():
    explained = set(explanations())
    source = "".join(path.read_text("utf-8") for path in (ROOT / "sapc").rglob("*.py"))
    raised = re.findall(r'(?:error|warn|report|Problem|Finding)\(\s*"([a-z-]+)",', source)
    shown = re.findall(
        r"(?:error|warning)\[([a-z-]+)\]",
        "".join(p.read_text("utf-8") for p in FOLDER.glob("*.txt")),
    )
    assert {*raised, *shown} <= explained
    assert [
        code for code in explained if f'"{code}"' not in source and f"[{code}]" not in source
    ] == []


def test_json_gives_place_code_and_fix(tmp_path):
    (tmp_path / "p.sap").write_text(plan_text("var gender: binary\nderive x = gendre"))
    result = cli("check", tmp_path / "p.sap", "--format", "json")
    report = json.loads(result.output)
    (finding,) = report["findings"]
    assert (result.exit_code, report["ok"]) == (1, False)
    assert (finding["code"], finding["line"], finding["column"]) == ("unknown-name", 14, 12)
    assert finding["fix"] == "did you mean `gender`?"


def test_a_warning_does_not_fail(tmp_path):
    body = "var y: number per visit\nanalysis a {\noutcome: y\nat: v1, v2\nmodel: regression\n}"
    (tmp_path / "p.sap").write_text(long_plan(body))
    result = cli("check", tmp_path / "p.sap")
    assert result.exit_code == 0
    assert "warning[repeated-measures]" in result.output


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("adjust: m@v1", ["post-randomisation"]),
        ("adjust: m@v1\npost_randomisation: m@v1", []),
        ("adjust: m@v1\npost_randomisation: m@v2", ["post-randomisation"]),
        ("adjust: m@v0, early", []),
        ("adjust: hidden", ["post-randomisation"]),
        ("adjust: change@v0", []),
    ],
)
def test_covariates_from_after_randomisation(fields, expected):
    body = f"""var y, m: number per visit
derive change = m - m@baseline
derive early = m@baseline * 2
derive hidden = early + change@v2
analysis a {{\noutcome: y\nat: v1\nmodel: regression\n{fields}\n}}"""
    assert codes(long_plan(body)) == expected


def test_a_visit_before_the_baseline_is_before_randomisation():
    body = (
        "var y: number per visit\nanalysis a {\noutcome: y\nat: v1\nmodel: "
        "regression\nadjust: y@s\n}"
    )
    assert codes(long_plan(body, visits="v0 = 0, s = -1, v1 = 1")) == []


@pytest.mark.parametrize(
    "name",
    ["model", "family", "range", "cluster", "population", "at", "by", "column", "missing", "use"],
)
def test_a_variable_may_have_a_fields_name(name):
    body = f"var {name}, y: number\nderive z = {name} + 1\n"
    assert (
        codes(plan_text(body + f"analysis a {{\noutcome: y\nmodel: regression\nadjust: {name}\n}}"))
        == []
    )


def test_a_deep_expression_is_refused_without_a_crash():
    found = check(plan_text("var x: number\nderive y = " + " + ".join(["x"] * 5000))).findings
    assert {finding.code for finding in found} == {"limit"}


def test_a_long_chain_of_derivations_is_fine():
    chain = "".join(f"derive x{n + 1} = x{n} + 1\n" for n in range(1500))
    assert codes(plan_text("var x0: number\n" + chain)) == []
