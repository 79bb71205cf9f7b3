"""Runs the `console` blocks of the examples and the manual, and checks the manual's plans.

The lines under a command are a part of what it must print. `(exit 1)` gives another status than 0.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT, check, cli, run_script

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("examples/**/*.md")),
    *sorted(ROOT.glob("docs/*.md")),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


def perform(program, *arguments):
    if program == "sapc":
        result = cli(*arguments)
        return result.exit_code, result.output
    if program == "cp":
        shutil.copy(*arguments)
        return 0, ""
    assert program == "python"
    return run_script(*arguments)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("examples", "specs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


@pages_with("console")
def test_commands(page, checkout):
    for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, *expected = step.splitlines()
        status, said = perform(*shlex.split(command))
        assert status == ("(exit 1)" in expected), said
        for line in expected:
            assert line == "(exit 1)" or line in said.replace("\\", "/"), said


@pages_with("sap")
def test_a_pages_plan_blocks_make_a_valid_plan(page):
    text = "".join(blocks(page, "sap"))
    if not text.startswith("sap 1"):
        text = (ROOT / "examples/btheb/plan.sap").read_text("utf-8") + text
    assert [str(finding) for finding in check(text).findings] == []


@pages_with("python")
def test_python(page, checkout):
    run_script("examples/btheb/write_data.py")
    exec("".join(blocks(page, "python")), {})
    assert Path("results/estimates.csv").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
