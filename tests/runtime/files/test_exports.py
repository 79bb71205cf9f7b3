"""REDCap's and Qualtrics's exports, and the query list. The samples are made up."""

import csv

import pytest
from support import cli, load, long_plan, plan_text, run

import sapc
from sapc.runtime.basics.errors import DataError, SapcError

BOXES = """id,group,entry_complete,care_timestamp,help___1,help___2,days,care_complete
1,C,2,,1,0,,0
2,C,2,[not completed],0,0,,0
3,T,2,,0,0,,2
4,T,2,,0,0,5,0
"""
REPEATS = """id,redcap_repeat_instrument,redcap_repeat_instance,group,age,grade,harm_complete
1,,,C,30,,
1,harm,1,,,1,2
1,harm,2,,,3,2
1,drug,1,,,,
2,,,T,40,,
"""
QUALTRICS = [
    "StartDate,EndDate,ResponseId,id,group,q",
    "Start Date,End Date,Response ID,Your code,Group,The question",
    ",".join(['"{""ImportId"":""x""}"'] * 6),
    "2021-01-01,2021-01-01,R_a,1,C,Somewhat true",
    "2021-01-02,2021-01-02,R_b,2,T,not TRUE",
]
ITEM = 'var q: integer(0 = "Not true", 1 = "Somewhat true")'


@pytest.fixture
def save(tmp_path):
    def write(text, name="d.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def ticks(path, field="", column="help___1"):
    text = plan_text(f'var box: binary column "{column}"', data=f"layout: wide\n{field}")
    return run(text, path).derived["box"].fillna(-1).tolist()


def test_zeros_on_an_untouched_form_are_no_answers(save):
    assert ticks(save(BOXES)) == [1, -1, 0, 0]
    assert ticks(save(BOXES), "unticked: missing") == [1, -1, -1, -1]
    assert ticks(save(BOXES), "unticked: no") == [1, 0, 0, 0]
    with pytest.raises(DataError, match="unticked: no"):
        ticks(save(BOXES.replace("care_complete", "other")))


def test_a_labelled_export(save):
    text = """id,group,Complete?,Help? (choice=Nurse),Help? (choice=Doctor),Complete?
1,C,Complete,Checked,Unchecked,Complete
2,T,Complete,Unchecked,Unchecked,Incomplete
3,T,Complete,Unchecked,Checked,Incomplete
"""
    assert ticks(save(text), column="Help? (choice=Nurse)") == [1, -1, 0]


def test_repeating_forms(save):
    def harms(field):
        table = f"data harms {{\nlayout: events\n{field}\n}}\nvar grade: integer from harms"
        results = run(plan_text(f"var age: number\n{table}"), {"main": path, "harms": path})
        assert results.derived["age"].tolist() == [30, 40]
        return results.trial.records["harms"]["grade"].values[:, 0].tolist()

    path = save(REPEATS)
    assert harms("form: harm") == [1, 3]
    for field, cause in [("", "several forms"), ("form: hram", "no repeating form")]:
        with pytest.raises(DataError, match=cause):
            harms(field)
    with pytest.raises(DataError, match="layout: events"):
        run(plan_text("var grade: integer"), path)
    with pytest.raises(DataError, match="more than one row"):
        run(plan_text(), save(REPEATS + "1,harm,2,,,3,2\n"))


@pytest.mark.parametrize(
    ("field", "body"),
    [('form: "A label"', ""), ("percent: points", ""), ("", "var help___1: binary")],
)
def test_stata_refuses_what_it_would_misread(field, body):
    with pytest.raises(SapcError, match="a do-file cannot"):
        sapc.compile(load(plan_text(body, data=f"layout: wide\n{field}")), "stata")


@pytest.mark.parametrize("rows", [(0, 1, 2, 3, 4), (0, 1, 3, 4), (0, 2, 3, 4), (0, 3, 4)])
def test_qualtrics_keeps_its_first_respondent(save, rows):
    path = save("\n".join(QUALTRICS[row] for row in rows))
    assert run(plan_text(ITEM), path).derived["q"].tolist() == [1, 0]


def test_a_first_respondent_without_dates_is_kept(save):
    path = save("\n".join([QUALTRICS[0], "none,unknown,R_a,1,C,0", QUALTRICS[4]]))
    assert len(run(plan_text(ITEM), path).derived) == 2


def test_an_old_qualtrics_export(save):
    path = save("V1,V2,group,q,\nResponseID,Name,Group,The question,\nR_a,,C,1,\n")
    text = plan_text(f'{ITEM}\nvar id: id column "ResponseID"')
    assert run(text, path).derived[["participant", "q"]].to_numpy().tolist() == [["R_a", 1]]


def test_check_lists_everything_at_once_without_an_arm(save, tmp_path):
    plan = save(long_plan("var x: integer(0..3) per visit\nvar age: number"), "p.sap")
    rows = "id,wave,x,age\n1,v0,9,30\n1,v1,=2+2,31\n,v0,1,\n2,v7,1,\n3,v0,1,\n3,v0,1,\n"
    flags = ["--data", save(rows), "--queries", tmp_path / "q.csv"]
    result = cli("check", plan, *flags)
    assert result.exit_code == 1
    assert "2 problems of the kind bad-value" in result.output
    with (tmp_path / "q.csv").open(encoding="utf-8-sig") as file:
        queries = {
            (q["row"], q["participant"], q["value"], q["code"]) for q in csv.DictReader(file)
        }
    assert queries == {
        ("2", "1", "9", "bad-value"),
        ("3", "1", "'=2+2", "bad-value"),
        ("3", "1", "31", "disagreement"),
        ("4", "", "", "no-participant"),
        ("5", "2", "v7", "bad-value"),
        ("7", "3", "", "duplicate-row"),
    }
    assert "exists" in cli("check", plan, *flags).output
    clean = save("id,wave,x,age\n1,v0,1,30\n")
    assert cli("check", plan, "--data", clean).exit_code == 0
    assert cli("run", plan, "--data", clean, "--out", tmp_path / "out").exit_code == 1


def test_a_query_does_not_show_an_arm(save, tmp_path):
    data = save("id,wave,group\n1,v0,C\n1,v1,T\n")
    cli("check", save(long_plan(), "p.sap"), "--data", data, "--queries", tmp_path / "q.csv")
    assert ",3,1,group,,disagreement" in (tmp_path / "q.csv").read_text(encoding="utf-8")


def test_a_repeated_row_is_one_problem(save):
    with pytest.raises(DataError) as caught:
        run(plan_text("var x: number"), save("id,group,x\n1,C,1\n1,T,2\n"))
    assert [problem.code for problem in caught.value.problems] == ["duplicate-row"]
