"""Doses in one test and in a plan, against least squares, real data and simulation."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import bicliquert as bq

N = 80
CITY = bq.simulated_city(N, rng=0)
DESIGN, DOSE = bq.Bernoulli(N, 0.25), bq.Dose(bq.Spatial(CITY, 0.15))
Z = DESIGN.sample(1, rng=0)[:, 0]
NOISE, AGE = np.random.default_rng(0).normal(size=(2, N))
Y = NOISE + AGE + 0.5 * DOSE(Z) + 3 * Z
BOTH_METHODS = pytest.mark.parametrize("method", ["focal", "pairwise"])


def run(y=Y, dose=DOSE, *null, **options):
    return bq.biclique_test(y, Z, DESIGN, dose, *null, **({"n_assignments": 100, "rng": 0} | options))


def test_the_statistic_is_the_least_squares_slope():
    assignments = np.c_[Z, DESIGN.sample(99, rng=1)]
    y = np.where(np.arange(N) < 5, np.nan, Y)
    result = bq.biclique_test(
        y, Z, bq.Listed(assignments), DOSE, bq.NoInterference(), method="pairwise", covariates=AGE
    )
    columns = np.c_[DOSE(Z), DOSE(assignments).mean(axis=1), AGE, Z, np.ones(N)]
    assert result.statistic == pytest.approx(np.linalg.lstsq(columns[5:], y[5:])[0][0])
    assert (result.n_units, result.n_missing) == (N - 5, 5)


@BOTH_METHODS
def test_the_interval_inverts_the_test(method):
    options = {"method": method, "covariates": AGE, "alpha": 0.2}
    low, high = run(**options).confidence_interval()
    for end, inwards in ((low, 1e-6), (high, -1e-6)):
        assert (
            run(effect=end - inwards, **options).pvalue <= 0.2 < run(effect=end + inwards, **options).pvalue
        )


@BOTH_METHODS
@pytest.mark.parametrize("covariates", [None, AGE], ids=["plain", "adjusted"])
@pytest.mark.parametrize("y", [Y, (NOISE > 0.8) + 0.5 * DOSE(Z)], ids=["smooth", "tied"])
def test_a_rank_interval_spans_the_accepted_effects(y, covariates, method):
    result = run(y, method=method, covariates=covariates, statistic="rank", alpha=0.3, n_assignments=40)
    low, high = result.confidence_interval()
    effects = np.r_[0.5, np.linspace(-1, 2, 101)]
    accepted = effects[result.pvalue_curve(effects).round(12) > 0.3]
    assert low <= accepted.min() < low + 0.05 and high - 0.05 < accepted.max() <= high


def test_a_function_gets_the_focal_units_doses_and_its_interval_finds_a_single_point():
    def of_ranks(y, dose, units, assignment):
        assert (dose == DOSE(assignment)[units]).all()
        return (y[:, None] > y).sum(axis=1) @ (dose - 0.25 * DOSE(np.ones(N))[units])

    run(statistic=of_ranks, n_assignments=20)
    tied = (NOISE > 0.8) + 0.5 * DOSE(Z)
    result = run(tied, statistic=lambda y, dose: (y == 0) @ dose, n_assignments=20, alpha=0.2)
    low, high = result.confidence_interval()
    assert result.pvalue_curve(0.5) > 0.2 and low <= 0.5 <= high


@BOTH_METHODS
@pytest.mark.filterwarnings("ignore:This design leaves")
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_dose_changes_only_the_unit_of_the_effect(unit, method):
    rescaled = bq.Dose(bq.Spatial(CITY, 0.15), sizes=np.full(N, unit))
    plain, other = run(method=method), run(1e6 + Y, rescaled, method=method)
    assert other.pvalue == plain.pvalue
    assert np.multiply(other.confidence_interval(), unit) == pytest.approx(
        plain.confidence_interval(), rel=1e-5
    )
    plans = [
        bq.power_analysis(DESIGN, dose, method=method, n_assignments=128, rng=0) for dose in (DOSE, rescaled)
    ]
    assert plans[1].minimum_detectable_effect() * unit == pytest.approx(
        plans[0].minimum_detectable_effect(), rel=1e-3
    )


def test_a_dose_that_never_varies_gets_a_note():
    result = run(Y, bq.Dose(bq.Spatial(CITY, 1e-9)))
    assert result.pvalue == 1 and "has a dose of 0" in result.notes[0] and np.isnan(result.estimate)


def test_a_covariate_that_is_the_dose_gets_a_warning():
    with pytest.warns(UserWarning, match="'near'. is the dose"):
        run(covariates=pd.Series(DOSE(Z), name="near"))


def test_across_seeds():
    dose = bq.Dose(bq.Spatial(np.arange(N), 1))
    merged = bq.across_seeds(NOISE + 3 * dose(Z), Z, DESIGN, dose, repeats=3, n_assignments=200, rng=0)
    assert merged.pvalue <= 0.05 and merged.table["estimate"].between(2, 4).all()


def test_sizes_and_clusters_are_matched_by_label():
    street = bq.Spatial(pd.Series([0, 1, 2, 3], list("abcd")), radius=2)
    sizes, clusters = pd.Series({"d": 8, "c": 4, "b": 4, "a": 1}), pd.Series({"b": 1, "a": 0, "d": 2, "c": 1})
    assert bq.Dose(street, sizes=sizes)([1, 0, 0, 1]).tolist() == [0, 9, 9, 0]
    assert bq.Dose(street, sizes=sizes, clusters=clusters)([1, 1, 1, 0]).tolist() == [4, 1, 1, 4]


@pytest.mark.parametrize(
    ("dose", "words"),
    [
        (bq.Dose(bq.Cluster([0, 0, 1]), "share"), "the share of treated neighbours in the same cluster"),
        (bq.Dose(bq.Network(nx.DiGraph([(0, 1)])), sizes=[1, 2]), "neighbours, weighted by size (directed"),
        (bq.Dose(bq.Network(nx.path_graph(4), hops=2)), "treated neighbours within 2 hops"),
        (bq.Dose(bq.Spatial([[0, 2], [2, 0]], 3, metric="precomputed")), "treated neighbours within 3"),
        (bq.Dose([[0, 2], [1, 0]]), "the weighted number of other units treated"),
        (bq.Dose(nx.DiGraph([(0, 1)])), "treating 1 adds to the dose of 0"),
    ],
)
def test_a_dose_says_what_it_counts(dose, words):
    assert words in repr(dose)


def test_kenya(data_dir):
    rdata = pytest.importorskip("rdata")
    schools = rdata.read_rda(next((data_dir / "kenya_deworming").glob("*.[rR][dD]a*")))["wormsprep"]
    near = bq.Spatial(schools[["east", "north"]].set_axis(["longitude", "latitude"], axis=1), 3, "haversine")
    dose, z = bq.Dose(near, sizes=schools["pup_pop"] / 1000), schools["wgrp1"]
    assert bq.Dose(near)(np.ones(50)).sum() == 2 * 61
    assert dose(z).sum() == pytest.approx(23.999, abs=5e-4)
    y, design = schools["any_ics99"], bq.Complete.like(z)
    result = bq.biclique_test(y, z, design, dose, bq.NoInterference(), method="pairwise", rng=0)
    assert result.statistic == pytest.approx(-0.162, abs=0.005)


@pytest.mark.parametrize(
    ("p", "radius", "effect", "target"),
    [(0.1, 0.05, 0.07, 0.70), (0.2, 0.05, 0.07, 0.75), (0.1, 0.02, 0.15, 0.67)],
)
def test_power_in_the_reference_city(reference_dir, p, radius, effect, target):
    dose = bq.Dose(bq.Spatial(pd.read_csv(reference_dir / "city.csv"), radius))
    plan = bq.power_analysis(bq.Bernoulli(1000, p), dose, alternative="greater", n_assignments=200, rng=0)
    row = plan.simulate(effect, 150, rng=0).iloc[0]
    assert row["formula"] > target
    assert abs(row["power"] - row["formula"]) < 0.05 + 2 * row["standard_error"]


def test_a_plan_for_the_merged_test_agrees_with_its_simulation(monkeypatch):
    monkeypatch.setattr("bicliquert.inference.runs.SMALLEST_PVALUE", 0.02)  # Smaller pools, for speed
    street = bq.Dose(bq.Spatial(np.arange(120), 1))
    plan = bq.power_analysis(bq.Bernoulli(120, 0.2), street, alternative="greater", merged=True, rng=0)
    row = plan.simulate(plan.minimum_detectable_effect(0.6), 50, rng=0).iloc[0]
    assert "runs merged" in repr(plan) and abs(row["power"] - 0.6) < 0.05 + 2 * row["standard_error"]
