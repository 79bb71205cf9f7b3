import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, load, plan_text

from sapc.review.blinding import BlindRun
from sapc.steps.execute import execute

BODY = """var y, minutes: number
var school, class: id
var copy: category("c", "t")
derive treated = group == "T"
derive keen = minutes > 0
analysis a {
  outcome: y
  model: regression
}"""


def trial(arms):
    ids = np.arange(len(arms))
    treated = np.asarray(arms) == "T"
    return pd.DataFrame(
        {
            "id": ids,
            "group": arms,
            "school": ids // 12,
            "class": ids // 4,
            "y": np.sin(ids) + 10 * treated,
            "minutes": treated * (ids % 3) * 7.0,
            "copy": np.where(treated, "t", "c"),
        }
    )


def blind(data, design=""):
    plan = load(plan_text(BODY, design=design))
    return execute(plan, BlindRun(data={"": data}, plan=plan))


def shuffled_arms(seed, units=240):
    return np.random.default_rng(seed).permutation(["C", "T"] * (units // 2)).repeat(240 // units)


def test_the_scrambled_arms_do_not_depend_on_who_was_in_which():
    first, second = (blind(trial(shuffled_arms(seed))).derived["arm"] for seed in (1, 2))
    assert list(first) == list(second)
    assert (first == "T").sum() == 120


def test_nothing_in_the_outputs_follows_the_true_arm_but_the_outcome_itself():
    arms = shuffled_arms(1)
    results = blind(trial(arms))
    derived = results.derived
    assert abs(results.estimates["estimate"][0]) < 2
    for column in (derived["treated"], derived["keen"], derived["copy"] == "t"):
        assert abs(np.corrcoef(column, arms == "T")[0, 1]) < 0.2
    assert not derived.query("arm == 'C'")["keen"].any()


@pytest.mark.parametrize("design", ["cluster: school", ""])
def test_randomised_clusters_are_scrambled_whole(design):
    arms = shuffled_arms(1, units=20)
    derived = blind(trial(arms), design).derived
    assert derived.groupby("school")["arm"].nunique().max() == 1
    assert 0 < (derived["arm"] == arms).mean() < 1


def test_the_command_says_so_and_its_messages_hold_no_arm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.sap").write_text(plan_text(BODY))
    data = trial(shuffled_arms(1))
    data.to_csv("d.csv", index=False)
    assert "ARMS SCRAMBLED" in cli("run", "p.sap", "--data", "d.csv", "--blind").output
    assert json.loads(Path("results/run.json").read_text())["blinded"] is True
    assert Path("results/BLINDED.txt").exists()
    data.assign(group=data["group"].where(data["id"] > 0, "Therapy")).to_csv("d.csv", index=False)
    said = cli("run", "p.sap", "--data", "d.csv", "--blind").output
    assert "row 2" in said
    assert "Therapy" not in said
