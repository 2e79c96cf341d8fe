"""Estimates are unbiased and their intervals cover, with fixed outcomes and redrawn assignments."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert.core.least_squares import Regressors
from bicliquert.estimation.average import Recentring, average_effects
from bicliquert.estimation.expected import Mappings
from bicliquert.exposures.own_treatment import AMONG

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
QUICK = {"statistic": "difference", "rng": 0}


def redrawn(design, exposure, among, outcomes, regressors, runs):
    """The estimate, standard error and interval of `analyze`, each by assignments and outcomes."""
    exposures = Mappings(design, [exposure])
    assignments = design.sample(runs, rng=1).T
    recentring = Recentring(exposures, assignments[0], *exposures.comparisons(AMONG[among]))
    everyone = np.arange(design.n)
    found = [
        average_effects(recentring, exposures.seen(z), outcomes(z), everyone, regressors, 0.05)
        for z in assignments
    ]
    return np.array(found, float).transpose(2, 0, 1)[:4]


def dummies(group, absorbed=True):
    n = len(group)
    return (
        Regressors(np.zeros((n, 0)), group, np.ones(n))
        if absorbed
        else Regressors.of(np.eye(group.max() + 1)[group])
    )


def assert_centred_and_covering(estimates, std_errors, lows, highs):
    """On a true effect of 0. Each limit allows three Monte Carlo standard errors."""
    runs = len(estimates)
    assert abs(estimates.mean()) < 3 * estimates.mean(axis=1).std() / np.sqrt(runs) + 0.1 * estimates.std()
    covered = ((lows <= 0) & (highs >= 0)).mean(axis=1)
    assert covered.mean() > 0.94 - 3 * covered.std() / np.sqrt(runs)
    assert 0.85 < std_errors.mean() / estimates.std(axis=0).mean() < 1.3


HOME = np.repeat(np.arange(400), np.resize([2, 3, 4, 6], 400))
IN_LARGE_HOME = np.bincount(HOME)[HOME] >= 4


@pytest.mark.parametrize("among", ["all", "untreated"])
def test_household_dummies_do_not_turn_a_direct_effect_into_spillover(among):
    rng = np.random.default_rng(0)
    z = rng.random(len(HOME)) < 0.4
    data = {"home": pd.Categorical(HOME), "z": z, "y": rng.normal(size=len(z)) + 2 * z * IN_LARGE_HOME}
    experiment, share = bq.Experiment(data, "z", probability=0.4), bq.Dose(bq.Cluster(HOME), "share")
    adjusted, plain = (
        experiment.effects(
            "y", share, among=among, covariates=covariates, method="pairwise", **QUICK
        ).to_frame()
        for covariates in ("home", None)
    )
    assert adjusted["estimate"].tolist() == plain["estimate"].tolist()
    assert (
        adjusted["pvalue"].tolist() == plain["pvalue"].tolist()
        and "without the covariates' dummies" in adjusted["notes"][1]
    )

    noise = rng.normal(size=(len(z), 4))
    outcomes = lambda z: noise + (2 * z * IN_LARGE_HOME)[:, None]  # noqa: E731
    assert_centred_and_covering(*redrawn(experiment.design, share, among, outcomes, dummies(HOME), 60))


@pytest.mark.parametrize(("among", "absorbed"), [("all", True), ("untreated", True), ("all", False)])
def test_village_dummies_on_a_network(among, absorbed):
    """Both the outcome and the direct effect rise with the number of friends, all of whom live in the village."""
    rng, village = np.random.default_rng(0), np.arange(600) // 12
    popular = rng.random(600) ** 2
    friends = np.triu(
        (village[:, None] == village) & (rng.random((600, 600)) < np.add.outer(popular, popular) / 2), 1
    )
    dose = bq.Dose(bq.Network(friends | friends.T))
    degree, noise = (
        dose(np.ones(600))[:, None],
        rng.normal(size=(600, 4)) + 5 * rng.normal(size=(50, 4))[village],
    )

    def outcomes(z):
        return noise + degree * (1 + popular[:, None]) ** 3 * (1 + 2 * z[:, None])

    found = redrawn(bq.Bernoulli(600, 0.4), dose, among, outcomes, dummies(village, absorbed), 150)
    assert_centred_and_covering(*found)


@pytest.mark.parametrize(("per_block", "absorbed"), [(2, True), (4, True), (2, False)])
def test_a_dummy_uses_up_a_cluster(per_block, absorbed):
    rng, village = np.random.default_rng(0), np.arange(1200) // 10
    block = village // per_block
    design = bq.TwoStage(village, per_block // 2, 3, blocks=block)
    y = rng.normal(size=(1200, 8)) + 0.5 * rng.normal(size=(120, 8))[village]
    found = redrawn(design, bq.Cluster(village), "untreated", lambda z: y, dummies(block, absorbed), 100)
    assert_centred_and_covering(*found)
    assert found[1].mean() == pytest.approx(found[0].std(axis=0).mean(), rel=0.1)


def test_units_depend_on_each_other_through_an_outer_radius():
    rng = np.random.default_rng(0)
    places = 30 * rng.random((1000, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    y = np.linalg.cholesky(np.exp(-distance / 4) + 1e-9 * np.eye(1000)) @ rng.normal(size=(1000, 8))
    exposure, nothing = bq.Spatial(places, 1, outer=3), Regressors.of(np.zeros((1000, 0)))
    _, _, lows, highs = redrawn(bq.Complete(1000, 40), exposure, "untreated", lambda z: y, nothing, 100)
    assert ((lows <= 0) & (highs >= 0)).mean() > 0.92


@pytest.mark.parametrize(
    "cell",
    [
        ("coins", "two rings", "cluster dummies"),
        ("saturations", "none", "block dummies"),
        ("offered", "share of village", "numbers"),
    ],
    ids=" / ".join,
)
def test_some_cells_of_the_grid(cell):
    from coverage_grid import measure

    rows = list(measure(*cell, runs=40))
    assert sum(not row.warns for row in rows) >= 4
    assert [row for row in rows if not row.holds(allowance=3)] == []


@pytest.mark.parametrize(
    ("sizes", "chances", "cause"),
    [
        ([8, 8], [0.1, 0.1], None),
        ([8, 8], [0.2, 0.5], "chance of treatment"),
        ([4, 12], [0.5, 0.5], "dummies"),
    ],
)
def test_the_total_says_when_units_are_weighted_unequally(sizes, chances, cause):
    # In districts of 64 units, the dummies take 4/64 of a small village's variance and 12/64 of a large one's
    village = np.repeat(np.arange(48), np.resize(sizes, 48))
    chance = np.resize(chances, 48)
    z = (np.random.default_rng(0).random(48) < chance)[village]
    data = pd.DataFrame({"village": village, "district": pd.Categorical(village // 8), "z": z})
    data = data.assign(chance=chance[village], y=np.random.default_rng(1).normal(size=len(z)))
    experiment = bq.Experiment(data, "z", assigned_by="village", probability="chance")
    near = bq.Dose(bq.Spatial(np.c_[np.arange(len(z)), np.zeros(len(z))], 6))
    frame = experiment.effects("y", near, covariates="district", **QUICK).to_frame()
    (note,) = frame.loc[frame["term"] == "total", "notes"]
    assert cause in note if cause else "assumes" not in note
