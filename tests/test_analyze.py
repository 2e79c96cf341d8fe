"""What `Experiment.analyze` finds, what it ignores, and what it refuses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert.conditioning import methods, pairwise
from bicliquert.designs.design import randomization_of
from bicliquert.designs.recorded import RecordedSaturation, counts_are_fixed
from bicliquert.estimation.overlap import overlap_of
from bicliquert.inference import merging, runs

N = 300
CITY = pd.DataFrame(bq.simulated_city(N, rng=0), columns=["east", "north"])
NEAR = bq.Spatial(CITY, 0.02)


@pytest.fixture(autouse=True)
def few_conditionings(monkeypatch):
    """Any number of them is exact; the full number only makes the answer steadier."""
    monkeypatch.setattr(merging, "MIN_CONDITIONINGS", 8)
    monkeypatch.setattr(merging, "MAX_CONDITIONINGS", 8)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    z = bq.Bernoulli(N, 0.3).sample(1, rng)[:, 0]
    count, age = bq.Dose(NEAR)(z), rng.normal(size=N)
    columns = {"z": z, "age": age, "noise": rng.normal(size=N), "weight": rng.uniform(1, 3, N)}
    columns |= {
        "y": age + 5 * z + 3 * (count > 0) + rng.normal(size=N),
        "by_dose": count + rng.normal(size=N),
    }
    return CITY.assign(**columns, side=np.where(np.arange(N) % 2, "left", "right"), block=np.arange(N) % 7)


def table(data, outcomes="y", exposure=NEAR, **options):
    return (
        bq.Experiment(data, "z", probability=0.3)
        .analyze(outcomes, exposure, **{"rng": 0} | options)
        .to_frame()
    )


@pytest.mark.parametrize("among", ["untreated", "treated", "all"])
@pytest.mark.parametrize(("outcome", "exposure", "effect"), [("y", NEAR, 3), ("by_dose", bq.Dose(NEAR), 1)])
def test_spillover_is_found_and_measured(data, outcome, exposure, effect, among):
    found, nothing = table(data, [outcome, "noise"], exposure, among=among, alpha=0.01).itertuples()
    assert found.pvalue <= found.pvalue_adjusted <= 0.05 and nothing.pvalue_adjusted > 0.01
    assert 0 < found.ci_low < effect < found.ci_high and found.exact_low < effect < found.exact_high
    assert found.n_units == {"untreated": (~data.z).sum(), "treated": data.z.sum(), "all": N}[among]


def test_strong_evidence_reaches_one_in_a_thousand(data):
    assert table(data)["pvalue"][0] <= 0.001


def test_the_estimate_is_weighted_least_squares_and_needs_no_seed(data):
    data = data.astype({"block": "category"})
    rows = [
        table(data, covariates=["age", "block", "side"], weights="weight", rng=seed).iloc[0]
        for seed in (1, 2)
    ]
    expected = 1 - 0.7 ** bq.Dose(NEAR)(np.ones(N))
    columns = np.c_[NEAR(data.z) == 1, expected, data.age, data.side == "left", pd.get_dummies(data.block)]
    root = np.sqrt(data.weight * ~data.z).to_numpy()
    by_hand = np.linalg.lstsq(root[:, None] * columns, root * data.y)[0][0]
    assert rows[0].estimate == rows[1].estimate and abs(rows[0].estimate - by_hand) < 0.03 * rows[0].std_error


@pytest.mark.parametrize("statistic", ["adaptive", "rank", "difference"])
def test_the_unit_of_the_outcome_changes_no_pvalue(data, statistic):
    data = data.assign(plain=np.round(np.exp(data.noise)))
    data = data.assign(shifted=data.plain + 1e6, tiny=data.plain * 1e-12, huge=data.plain * 1e12)
    found = table(data, ["plain", "shifted", "tiny", "huge"], statistic=statistic)
    assert found["pvalue"].nunique() == 1 and np.allclose(found["pvalue_adjusted"], found["pvalue"], rtol=0.1)
    assert np.allclose(found["exact_high"] / [1, 1, 1e-12, 1e12], found["exact_high"][0])


def test_a_subgroup_reads_its_own_outcomes_alone(data):
    changed = data.assign(noise=np.where(data.side == "left", data.noise, 1e3 * data.y))
    before, after = (
        table(one, "noise", by="side").drop(columns="pvalue_adjusted") for one in (data, changed)
    )
    assert before["group"].tolist() == ["left", "right"] and before["pvalue"][1] != after["pvalue"][1]
    pd.testing.assert_series_equal(before.iloc[0], after.iloc[0])


def test_outcomes_that_the_null_does_not_cover_are_not_read(data):
    pd.testing.assert_frame_equal(table(data), table(data.assign(y=data.y.where(~data.z))))


def test_the_data_are_matched_to_the_exposure_by_label(data):
    pd.testing.assert_frame_equal(table(data, covariates="age"), table(data[::-1], covariates="age"))


def test_workers_change_nothing(data, monkeypatch):
    monkeypatch.setattr(runs, "Schedule", partial(runs.Schedule, batch=3))
    pd.testing.assert_frame_equal(table(data, "noise"), table(data, "noise", n_jobs=2))


def test_a_drawn_seed_is_stated(data):
    first = bq.Experiment(data, "z", probability=0.3).analyze("noise", NEAR)
    pd.testing.assert_frame_equal(first.to_frame(), table(data, "noise", rng=first.seed))


def test_very_large_experiments_go_pair_by_pair(data, monkeypatch):
    for module in (methods, pairwise, runs):
        monkeypatch.setattr(module, "LARGE", 100)
    result = bq.Experiment(data, "z", probability=0.3).analyze("y", NEAR, covariates=["age", "side"], rng=0)
    row = result.to_frame().iloc[0]
    assert (
        "pairwise" in result.footnotes["Method"]
        and row.pvalue <= 0.001
        and row.exact_low < 3 < row.exact_high
    )


def test_rows_say_why_they_say_nothing(data):
    data = data.assign(same=1.0, rare=data.y.where(np.arange(N) < 2), gaps=data.y.where(data.block > 0))
    notes = table(data, ["same", "rare", "gaps"])["notes"]
    assert "same for all" in notes[0] and "Fewer than three" in notes[1] and "is missing for" in notes[2]
    everyone = table(data, exposure=bq.Spatial(CITY, 5)).iloc[0]
    assert everyone.pvalue == 1 and np.isnan(everyone.estimate) and "same exposure" in everyone.notes


def test_a_covariate_that_is_the_exposure_is_named_on_the_row(data):
    with pytest.warns(UserWarning, match="leak"):
        found = table(data.assign(leak=bq.Dose(NEAR)(data.z)), covariates="leak")
    assert "leak" in found["notes"][0]


def trial(lost):
    rng, village = np.random.default_rng(0), np.arange(1200) // 20
    share = np.array([0, 0.25, 0.5])[village % 3]
    z = np.arange(1200) % 20 < 20 * share
    data = pd.DataFrame({"village": village, "share": share, "z": z, "y": 4 * share + rng.normal(size=1200)})
    return bq.Experiment(data[rng.random(1200) >= lost(z)], "z", two_stage="village", saturation="share")


@pytest.mark.parametrize("lost", [0, 0.2])
def test_each_saturation_is_compared_with_the_lowest(lost):
    found = trial(lambda z: lost).analyze("y", among=["untreated", "treated"], alpha=0.01, rng=0).to_frame()
    assert found["contrast"].tolist() == [
        "25% minus 0% treated",
        "50% minus 0% treated",
        "50% minus 25% treated",
    ]
    assert (found["pvalue_adjusted"] <= 0.05).all()
    assert ((found["exact_low"] < [1, 2, 1]) & (found["exact_high"] > [1, 2, 1])).all()
    assert found["notes"].str.contains("rows were lost").all() == (lost > 0)


def test_oversampled_treated_get_an_estimate_and_the_reason():
    found = trial(lambda z: 0.6 * ~z).analyze("y", rng=0).to_frame()
    assert found["pvalue"].isna().all() and found["estimate"].notna().all()
    assert found["notes"].str.contains("no exact p-value").all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"among": "everyone"}, "among must be one of"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"outcomes": []}, "names no column"),
        ({"outcomes": "z"}, "cannot be an outcome"),
        ({"by": "y"}, "cannot be in by="),
        ({"by": "age"}, "300 subgroups"),
        ({"weights": "age"}, "negative"),
        ({"exposure": None}, "who can reach whom"),
        ({"exposure": 0.02}, "exposure must be an object"),
        ({"statistic": "studentized"}, "statistic must be one of"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        table(data, **options)


@pytest.mark.parametrize("rounding", [np.floor, np.ceil, np.round])
def test_counts_that_were_rounded_otherwise_are_still_fixed_counts(rounding):
    sizes = np.tile([3, 3, 5, 5, 4, 4, 7, 7], 5)
    village, place = np.repeat(np.arange(40), sizes), np.concatenate([np.arange(size) for size in sizes])
    share = village % 2 / 2
    data = pd.DataFrame({"village": village, "share": share, "z": place < rounding(share * sizes[village])})
    experiment = bq.Experiment(data, "z", two_stage="village", saturation="share")
    assert counts_are_fixed(experiment.design)
    assert set(experiment.design.sample(20, rng=0)[:3].sum(axis=0)) == {0, rounding(1.5)}


@pytest.mark.parametrize("place", [[0, 1, 2, 3], [0, 0, 2, 3]], ids=["fixed counts", "independent members"])
def test_simulations_do_not_know_the_recorded_arms(place):
    village = np.arange(40) // 4
    shares = [np.where(village % 2 == high, 0.75, 0.25) for high in (0, 1)]
    designs = [RecordedSaturation(np.tile(place, 10) < 4 * share, village, share) for share in shares]
    assert np.array_equal(*(design.sample(5, rng=0) for design in designs))


def test_units_that_nothing_can_reach_do_not_crowd_out_the_rest():
    home, rng = np.r_[np.arange(200) // 2, 100 + np.arange(3000)], np.random.default_rng(0)
    z = np.r_[rng.permutation(200) < 60, np.full(3000, np.nan)]
    y = rng.normal(size=3200) + 3 * (bq.Cluster(home)(z == 1) == 1)
    experiment = bq.Experiment({"z": z, "y": y}, "z", blank_treatment="untreated")
    assert experiment.analyze("y", bq.Cluster(home), rng=0).to_frame()["pvalue"][0] <= 0.01


@pytest.mark.parametrize("shares", [(0.2, 0.8), (0, 0.4)])
def test_members_outside_the_randomization_are_exposed_by_their_cluster(shares):
    village, place = np.divmod(np.arange(40 * 8), 8)
    share = np.take(shares, village % 2)
    z = np.where(place < 5, place < 5 * share, np.nan)
    y = np.random.default_rng(0).normal(size=320) + 2 * (village % 2)
    data = {"village": village, "share": share, "z": z, "y": y, "outside": place >= 5}
    options = {
        "two_stage": "village",
        "saturation": "share" if shares[0] else None,
        "blank_treatment": "untreated",
    }
    (row,) = (
        bq.Experiment(data, "z", **options).analyze("y", eligible="outside", rng=0).to_frame().itertuples()
    )
    assert row.n_units == 120 and row.pvalue <= 0.01
    assert row.estimate == pytest.approx(
        np.diff(y.reshape(20, 2, 8)[:, :, 5:].mean(axis=(0, 2)))[0], abs=0.01
    )


def test_a_design_in_another_order_keeps_its_clusters():
    village = pd.Series(np.arange(200) // 10)
    design = bq.TwoStage(village, 10, 5)
    z = design.sample(1, rng=0)[:, 0]
    data = pd.DataFrame({"z": z, "y": np.sin(np.arange(200)) + (bq.Cluster(village)(z) == 1)})
    tables = [
        bq.Experiment(one, "z", design=design).analyze("y", rng=0)
        for one in (data, data.sample(frac=1, random_state=0))
    ]
    assert tables[0].to_frame()["estimate"][0] == pytest.approx(tables[1].to_frame()["estimate"][0])


def test_one_wild_outcome_does_not_spoil_the_ranks_of_residuals(data):
    wild = data.assign(y=data.y.mask(data.index == data.index[~data.z][0], 999_999))
    assert table(wild, covariates="noise")["pvalue"][0] <= 0.01


def test_rare_treatment_still_joins_the_units_that_it_reaches():
    site = np.arange(30_000) // 2
    design = bq.Bernoulli(30_000, np.tile([0.001, 0], 15_000))
    overlap = overlap_of(randomization_of(design), [bq.Cluster(site)])
    assert overlap.pair_sums(np.arange(30_000), np.ones((30_000, 1)))[0] == 4 * 15_000
    linked = overlap_of(randomization_of(design), [bq.Spatial(3.0 * site, 1)])
    assert linked.pair_sums(np.arange(30_000), np.ones((30_000, 1)))[0] == 4 * 15_000


def test_repeated_ids_are_named_where_they_would_count_twice(data):
    twice = pd.concat([data, data]).rename_axis("id").reset_index()
    experiment = bq.Experiment(twice, "z", id="id", assigned_by="id")
    with pytest.warns(UserWarning, match="several rows"):
        experiment.analyze("y", bq.Dose(bq.Spatial(experiment.data[["east", "north"]], 0.02)), rng=0)
