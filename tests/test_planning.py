"""The plan of a table: its rows and methods are those of `effects`, and its formula gives their real power."""

import json

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert import cli

N = 240
VILLAGE = np.arange(N) // 8
RNG = np.random.default_rng(0)
CLUSTERED = 0.6 * RNG.normal(size=N // 8)[VILLAGE] + 0.8 * RNG.normal(size=N)
TRIAL = bq.Saturation(VILLAGE, [0, 0.5], [15, 15])
STREET = np.c_[np.arange(N), np.zeros(N)]


@pytest.fixture(autouse=True)
def light(monkeypatch):
    """Fewer runs and smaller pools, in the formula and in the tests alike."""
    monkeypatch.setattr("bicliquert.inference.merging.MAX_CONDITIONINGS", 8)
    monkeypatch.setattr("bicliquert.inference.sequential.MOST_RUNS", 10)
    monkeypatch.setattr("bicliquert.inference.runs.SMALLEST_PVALUE", 0.008)
    monkeypatch.setattr("bicliquert.estimation.fisher.LARGEST_POOL", 400)
    monkeypatch.setattr("bicliquert.estimation.expected.CELLS", 1_000_000)
    monkeypatch.setattr("bicliquert.planning.formula.MOST_EXPERIMENTS", 16)


def agrees(plan, term, runs):
    found = plan.simulate(plan.minimum_detectable_effect(term=term), runs, term=term, rng=1).iloc[0]
    return abs(found["power"] - 0.8) < 0.05 + 2 * found["standard_error"]


def test_rings_have_the_rows_and_methods_of_effects_and_their_power():
    design, rings, among = bq.Complete(N, 100), bq.rings(STREET, [1.5, 3.5]), ["untreated", "all"]
    plan = bq.power_analysis(design, rings, table=True, among=among, covariates=np.cos(np.arange(N)), rng=0)
    data = {"z": design.sample(1, rng=0)[:, 0], "y": CLUSTERED}
    table = bq.Experiment(data, "z").effects("y", rings, among=among, rng=0).to_frame()
    columns = ["term", "contrast", "among", "method"]
    tested = table[table["term"].isin(["direct", "spillover"])]
    assert plan.to_frame()[columns].to_numpy().tolist() == tested[columns].to_numpy().tolist()
    assert agrees(plan, "direct", 200) and agrees(plan, -1, 200)
    with pytest.raises(ValueError, match="must name one row"):
        plan.power(0.3, term="spillover")


def test_clustered_outcomes_count_in_a_saturation_trial():
    noise = bq.power_analysis(TRIAL, table=True, rng=0)
    plan = bq.power_analysis(TRIAL, table=True, outcomes=CLUSTERED, rng=0)
    assert "too hopeful" in repr(noise) and "too hopeful" not in repr(plan)
    assert noise.power(plan.minimum_detectable_effect()) > 0.97
    assert agrees(noise, "spillover", 200) and agrees(plan, "spillover", 100)


def test_the_direct_effect_alone_is_the_textbooks():
    plan = bq.power_analysis(bq.Complete(2000, 500), table=True, alternative="less", rng=0)
    assert plan.minimum_detectable_effect() == pytest.approx(-2.486 * np.sqrt(1 / 500 + 1 / 1500), rel=0.01)


def test_a_yes_or_no_outcome_is_not_planned_on_ranks():
    design = bq.TwoStage(np.arange(N) // 2, 60)
    noise, binary = (
        bq.power_analysis(design, table=True, outcomes=y, rng=0) for y in (None, RNG.random(N) < 0.5)
    )
    assert binary.minimum_detectable_effect() == pytest.approx(noise.minimum_detectable_effect(), rel=0.15)
    assert "Many are tied" in binary.assumed


def test_columns_are_matched_by_label():
    ids = [f"u{k}" for k in range(N)]
    design, y = bq.Complete(N, 15, clusters=pd.Series(VILLAGE, ids)), pd.Series(CLUSTERED, ids)
    plans = [
        bq.power_analysis(design, table=True, outcomes=one, rng=0)
        for one in (y, y.sample(frac=1, random_state=0))
    ]
    assert plans[0].theta0 == plans[1].theta0 < 0.7 * bq.power_analysis(design, table=True, rng=0).theta0


def test_a_row_that_the_design_cannot_give_finds_nothing():
    with pytest.warns(UserWarning, match="almost nothing to test.*Row: spillover"):
        plan = bq.power_analysis(bq.Complete(N, 15, clusters=VILLAGE), bq.Cluster(VILLAGE), table=True, rng=0)
    assert plan.minimum_detectable_effect(term="direct") < plan.minimum_detectable_effect() == np.inf


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "add table=True"),
        ({"exposure": bq.Cluster(VILLAGE), "among": "all"}, "add table=True"),
        ({"table": True, "merged": True}, "Keep one"),
        ({"table": True, "null": bq.NoInterference()}, "among="),
        ({"table": True, "method": "search"}, "method"),
        ({"table": True, "n_assignments": 500}, "its own assignments"),
        ({"table": True, "exposure": []}, "empty"),
        ({"table": True, "outcomes": np.ones(N)}, "do not vary"),
    ],
)
def test_what_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        bq.power_analysis(TRIAL, **keywords)


def test_the_command_plans_a_saturation_trial(tmp_path, capsys):
    z = TRIAL.sample(1, rng=0)[:, 0]
    data = pd.DataFrame({"village": VILLAGE, "z": z, "share": (np.bincount(VILLAGE, z) / 8)[VILLAGE]})
    data.to_csv(tmp_path / "units.csv", index=False)
    flags = ["--treatment", "z", "--two-stage", "village", "--saturation", "share", "--seed", "3"]
    command = ["power", str(tmp_path / "units.csv"), *flags]
    assert cli.main(command) == 2 and "add --table" in capsys.readouterr().err
    assert cli.main([*command, "--table", "--json"]) == 0
    found = [row["minimum_detectable_effect"] for row in json.loads(capsys.readouterr().out)["rows"]]
    expected = bq.power_analysis(TRIAL, table=True, rng=3).to_frame()["minimum_detectable_effect"]
    assert found == pytest.approx(expected.tolist(), rel=0.05)
    assert cli.main([*command, "--table"]) == 0 and "--outcome" in capsys.readouterr().out
