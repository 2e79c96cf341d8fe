"""`Experiment.effects`: its estimates against statsmodels, its exact tests, its rows, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from small_experiments import DESIGNS, PLACE, STREET, excess
from statsmodels.sandbox.regression.gmm import IV2SLS

import bicliquert as bq
from bicliquert.core.least_squares import Regressors
from bicliquert.estimation import fisher
from bicliquert.estimation.average import Recentring
from bicliquert.estimation.expected import Mappings
from bicliquert.inference.adaptive import Surroundings
from bicliquert.inference.all_rows import Observations, Sample, TableOptions

N = 600
HOME = np.arange(N) // 3
MATES = bq.Dose(bq.Cluster(HOME))
QUICK = {"method": "pairwise", "statistic": "difference", "rng": 0}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    z, age, female = rng.random(N) < 0.4, rng.normal(size=N), rng.random(N) < 0.5
    before, took = rng.normal(size=N), z & (rng.random(N) < 0.6) | (rng.random(N) < 0.1)
    noise = 5 + age + before + rng.normal(size=N) + rng.normal(size=N // 3)[HOME]
    columns = {"z": z, "age": age, "female": female * 1, "before": before, "took": took, "home": HOME}
    columns |= {"y": noise + z * (1 + female) + np.where(z, 0.2, 0.8) * MATES(z), "other": rng.normal(size=N)}
    return pd.DataFrame(
        columns | {"by_receipt": noise + 2 * took + 0.7 * MATES(took), "weight": rng.uniform(1, 3, N)}
    )


def effects(data, outcomes="y", exposure=MATES, **options):
    return bq.Experiment(data, "z", probability=0.4).effects(outcomes, exposure, **QUICK | options)


def columns(z, centre=0.8):
    x = MATES(z) - centre
    return np.c_[z, x * ~z, x * z]


def test_estimates_and_covariance_are_those_of_statsmodels(data):
    table = effects(data, among=["untreated", "treated"], covariates="age", weights="weight")
    design = np.c_[columns(data["z"].to_numpy()), data["age"], np.ones(N)]
    fit = sm.WLS(data["y"], design, data["weight"]).fit(
        cov_type="cluster", cov_kwds={"groups": HOME, "use_correction": False}
    )
    # Direct; the two slopes; from nobody treated to both housemates and oneself; the slopes' difference
    contrasts = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0.8, 1.2], [0, -1, 1]])
    covariance = contrasts @ fit.cov_params().to_numpy()[:3, :3] @ contrasts.T
    frame, std_errors = table.to_frame(), np.sqrt(np.diag(covariance))

    assert frame["term"].tolist() == ["direct", "spillover", "spillover", "total", "difference"]
    assert (np.abs(frame["estimate"] - contrasts @ fit.params[:3]) < 0.03 * std_errors).all()
    assert (frame["std_error"] > 0.99 * std_errors).all() and (frame["std_error"] < 1.1 * std_errors).all()
    found = table.covariance().to_numpy()
    assert np.allclose(np.diag(found), frame["std_error"] ** 2)
    assert np.allclose(
        found / np.outer(*[frame["std_error"]] * 2), covariance / np.outer(std_errors, std_errors), atol=0.1
    )


def test_counts_and_control_means(data):
    z, y, exposed = data["z"], data["y"], MATES(data["z"]) > 0
    direct, spillover, total = effects(data, exposure=bq.Cluster(HOME)).to_frame().itertuples()
    assert (direct.n_units, direct.n_exposed, direct.control_mean) == (
        N,
        z.sum(),
        pytest.approx(y[~z].mean()),
    )
    assert (spillover.n_units, spillover.n_exposed) == ((~z).sum(), (~z & exposed).sum())
    assert spillover.control_mean == pytest.approx(y[~z & ~exposed].mean())
    assert total.control_mean == pytest.approx(spillover.control_mean, abs=0.02 * spillover.std_error)
    assert total.pvalue == direct.pvalue


def test_with_no_exposure_it_is_the_difference_in_means(data):
    table = bq.Experiment(data, "z").effects("y", rng=0)
    (row,) = table.to_frame().itertuples()
    treated, control = data["y"][data["z"]], data["y"][~data["z"]]
    assert row.estimate == pytest.approx(treated.mean() - control.mean())
    assert row.std_error == pytest.approx(np.hypot(treated.sem(ddof=0), control.sem(ddof=0)))
    assert [row.exact_low, row.exact_high] == pytest.approx(
        [row.ci_low, row.ci_high], abs=0.3 * row.std_error
    )
    assert "No exposure was given" in table.footnotes["Left out"]


def test_take_up_is_two_stage_least_squares(data):
    frame = effects(data, "by_receipt", among=["untreated", "treated"], received="took").to_frame()
    z, took, one = data["z"].to_numpy(), data["took"].to_numpy(), np.ones(N)
    fit = IV2SLS(
        data["by_receipt"],
        np.c_[columns(took, 0.8 * MATES(took).sum() / MATES(z).sum()), one],
        np.c_[columns(z), one],
    ).fit()
    assert (np.abs(frame["estimate"][:3] - fit.params[:3].to_numpy()) < 0.03 * frame["std_error"][:3]).all()
    assert frame["first_stage"][0] == pytest.approx(
        sm.OLS(took * 1.0, np.c_[columns(z), one]).fit().params[0], abs=0.002
    )
    assigned = effects(data, "by_receipt", among=["untreated", "treated"]).to_frame()
    assert frame["pvalue"][:4].tolist() == assigned["pvalue"][:4].tolist() and frame["exact_low"].isna().all()


def test_receipt_that_assignment_does_not_move(data):
    with pytest.warns(UserWarning, match="Assignment hardly moves receipt"):
        assert "hardly moves" in effects(data, exposure=None, received="female").to_frame()["notes"][0]
    with pytest.raises(ValueError, match="Assignment does not move"):
        effects(data.assign(took=False), received="took")


def test_subgroups_and_their_difference(data):
    table = effects(data, exposure=None, by="female", labels={"female": "Woman", "y": "Income"})
    men, women, difference = table.to_frame().itertuples()
    fit = sm.OLS(
        data["y"], np.c_[data["z"] * data["female"], data["z"], data["female"], np.ones(N)].astype(float)
    ).fit(cov_type="HC0")
    assert (men.group, women.group, difference.group) == ("0", "1", "1 minus 0") and np.isnan(
        difference.pvalue
    )
    assert (difference.estimate, difference.std_error) == pytest.approx((fit.params.iloc[0], fit.bse.iloc[0]))
    assert "Woman = 1" in str(table) and "Income" in str(table)


def test_a_baseline_adjusts_its_own_outcome_alone(data):
    both = effects(data, ["other", "y"], baseline={"y": "before"}).to_frame()
    apart = pd.concat([effects(data, "other").to_frame(), effects(data, covariates="before").to_frame()])
    assert both["outcome"].tolist() == apart["outcome"].tolist() and np.allclose(
        both["estimate"], apart["estimate"]
    )
    assert (both["pvalue_adjusted"] >= both["pvalue"]).all()


def test_a_ratio_and_its_error(data):
    (row,) = effects(data, exposure=None, scale="ratio").to_frame().itertuples()
    treated, control = data["y"][data["z"]], data["y"][~data["z"]]
    ratio = treated.mean() / control.mean()
    relative_error = np.hypot(treated.sem(ddof=0) / treated.mean(), control.sem(ddof=0) / control.mean())
    assert (row.estimate, row.std_error) == pytest.approx((ratio, ratio * relative_error))
    negative = effects(data.assign(y=-data["y"]), exposure=None, scale="ratio").to_frame()
    assert np.isnan(negative["estimate"][0]) and "not clearly above 0" in negative["notes"][0]


@pytest.mark.parametrize("kind", ["number", "category"])
def test_a_missing_covariate_gets_a_constant_and_an_indicator(data, kind):
    gap = np.arange(N) % 7 == 0
    if kind == "number":
        gappy, by_hand = data["age"].mask(gap), {"filled": data["age"].mask(gap, 0), "gap": gap}
    else:
        gappy = pd.cut(data["age"], 3, labels=list("abc")).astype(object).mask(gap)
        by_hand = {"filled": gappy.fillna("unknown")}
    found = effects(data.assign(gappy=gappy), covariates="gappy").to_frame()
    expected = effects(data.assign(**by_hand), covariates=list(by_hand)).to_frame()
    assert np.allclose(
        found[["estimate", "std_error", "pvalue"]], expected[["estimate", "std_error", "pvalue"]]
    )
    assert "'gappy' is missing for 86" in found["notes"][0]


def test_the_unit_of_the_outcome_changes_no_pvalue(data):
    plain, scaled = (
        effects(data.assign(y=y)).to_frame() for y in (data["other"], 1e150 * (data["other"] + 1e4))
    )
    assert plain["pvalue"].tolist() == scaled["pvalue"].tolist()
    assert np.allclose(1e150 * plain["std_error"], scaled["std_error"])


def test_exposures_are_matched_by_label(data):
    street, shuffled = pd.Series(np.arange(N)), data.sample(frac=1, random_state=0)
    listings = [
        {"home": MATES, "far": bq.Dose(bq.Spatial(places, 4))} for places in (street, street[shuffled.index])
    ]
    one, other = (effects(data, exposure=listing).to_frame() for listing in listings)
    assert np.allclose(one[["estimate", "std_error"]], other[["estimate", "std_error"]])


def test_a_cluster_trial_names_what_it_cannot_separate(data):
    z = HOME % 2 == 0
    table = bq.Experiment(data.assign(z=z), "z", assigned_by="home").effects("y", bq.Cluster(HOME), rng=0)
    direct, total = table.to_frame().itertuples()
    assert direct.contrast == "Direct and within-cluster effect" and direct.n_clusters == N // 3
    assert (
        direct.estimate
        == pytest.approx(total.estimate)
        == pytest.approx(data["y"][z].mean() - data["y"][~z].mean())
    )
    assert "none is exposed" in table.footnotes["Left out"]


def test_matched_pairs_name_what_they_cannot_separate(data):
    paired = data.assign(z=np.arange(N) % 2, pair=np.arange(N) // 2)
    table = bq.Experiment(paired, "z", blocks="pair").effects("y", bq.Cluster(paired["pair"]), rng=0)
    (direct,) = table.to_frame().itertuples()
    assert (
        "Own treatment settles the exposure" in direct.notes
        and "total effect is left out" in table.footnotes["Left out"]
    )


def test_the_total_leaves_out_blocks_with_nobody_treated(data):
    block, z = np.arange(N) // 60, data["z"] & (np.arange(N) < 240)
    frame = data.assign(z=z, block=block, y=2 * z + 0.5 * MATES(z))
    total = bq.Experiment(frame, "z", blocks="block").effects("y", MATES, **QUICK).to_frame().iloc[-1]
    assert total["estimate"] == pytest.approx(2 + 0.5 * 2, abs=0.01) and total["n_units"] == 240


def test_a_total_that_would_repeat_the_spillover_is_left_out(data):
    first = np.arange(N) % 3 == 0
    experiment = bq.Experiment(data.assign(first=first, z=data["z"] & first), "z", offered_to="first")
    table = experiment.effects("y", bq.Cluster(HOME), eligible=~first, **QUICK)
    assert table.to_frame()["term"].tolist() == ["spillover"] and "the spillover itself" in str(table)


def test_a_saturation_trial():
    village = np.arange(N) // 10
    share = np.array([0, 0.3, 0.6])[village % 3]
    z = np.arange(N) % 10 < 10 * share
    y = 2 * z + np.where(z, 1, 3) * share
    trial = bq.Experiment(
        {"z": z, "y": y, "village": village, "share": share}, "z", two_stage="village", saturation="share"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bicliquert.inference.runs.SMALLEST_PVALUE", 0.05)  # Smaller pools, for speed
        frame = trial.effects("y", among=["untreated", "treated"], statistic="difference", rng=0).to_frame()
    assert frame["estimate"].tolist() == pytest.approx([2 - 2 * 0.45, 0.9, 1.8, 0.3, 3])
    assert "extrapolates" in frame["notes"].iloc[-1]
    assert frame["notes"].str.contains("one treated neighbour fewer").tolist() == [True] + [False] * 4


def test_lost_rows_are_noted_with_an_explicit_exposure():
    village = np.arange(N) // 10
    share = np.array([0.3, 0.7])[village % 2]
    data = pd.DataFrame(
        {"z": np.arange(N) % 10 < 10 * share, "y": np.sin(village), "village": village, "share": share}
    )
    trial = bq.Experiment(data[np.sin(np.arange(N) ** 2) < 0.8], "z", two_stage="village", saturation="share")
    table = trial.effects("y", bq.Dose(bq.Cluster(trial.data["village"]), "share"), **QUICK)
    assert table.to_frame()["notes"].str.contains("rows were lost").all()


def test_analyze_says_that_it_takes_each_exposure_alone(data):
    listed = bq.Experiment(data, "z", redraws=bq.Bernoulli(N, 0.4).sample(99, rng=1))
    rings = bq.rings(np.arange(N), [1, 2])
    both, one = (listed.analyze("y", given, statistic="difference", rng=0) for given in (rings, rings["0-1"]))
    assert both.to_frame()["notes"].str.contains("taken alone").all() and "taken alone" not in str(one)
    assert "the exposure is the right one" in both.footnotes["Exact 95% interval"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exposure": {"a": MATES, "b": bq.Dose(bq.Cluster(HOME), "share")}}, "'b' is the same as 'a'"),
        ({"exposure": [bq.Cluster(HOME // 4), bq.Cluster(HOME)]}, "out of order"),
        ({"baseline": {"other": "before"}}, "not among the outcomes"),
        ({"baseline": {"y": "z"}}, "is the treatment"),
        ({"received": "age"}, "yes and no"),
        ({"received": "took", "covariates": "took"}, "cannot be in"),
        ({"received": "y"}, "cannot be an outcome"),
        ({"labels": {"income": "Income"}}, "income"),
        ({"scale": "ratios"}, "'ratio'"),
        ({"method": "search"}, "pairwise"),
        ({"outcomes": []}, "names no column"),
        ({"eligible": np.arange(N) < 2}, "Fewer than three"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(ValueError, match=words):
        effects(data, **options)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_direct_and_total_tests_are_exact(name, monkeypatch):
    """Each assignment in turn is the observed one. A design that can only be sampled is listed first."""
    design, chances = DESIGNS[name]
    assignments, weights = np.array(list(chances), bool), np.array(list(chances.values()))
    design = bq.Listed(assignments.T, weights) if isinstance(design, bq.Sampler) else design
    recentring = Recentring(Mappings(design, [STREET]), assignments[0], None)
    hostile, n = np.c_[np.exp(PLACE), PLACE > 3], design.n
    regressors = Regressors(np.c_[np.sin(PLACE)], np.zeros(n, np.int64), 1.0 + np.arange(n) % 2)
    observations = Observations(
        hostile, [Sample(np.ones(n, bool), [0, 1], [0, 1])], regressors, Surroundings()
    )

    # The statistics do not depend on which assignment was observed, so one table of p-values serves them all
    tables, step_down = [], fisher.step_down
    monkeypatch.setattr(fisher, "step_down", lambda *given: tables.append(given) or step_down(*given))
    for z in assignments[[0, len(assignments) // 2, -1]]:
        options = TableOptions("difference", "greater", None)
        fisher.fisher_findings(recentring, z, observations, options, np.random.default_rng(0), total=True)
    pvalues, _, listed = tables[0]
    assert all((one[0] == pvalues).all() for one in tables) and np.allclose(
        np.sort(listed / listed.sum()), np.sort(weights)
    )
    adjusted = [step_down(pvalues, k, listed).min() for k in range(len(listed))]
    for column in (*pvalues, adjusted):
        assert min(column) < 1 and excess(column, listed / listed.sum()) < 1e-12


def direct_pvalues(design, exposure, outcomes, runs):
    assignments, rng = design.sample(runs, rng=1).T, np.random.default_rng(0)
    recentring, nothing = (
        Recentring(Mappings(design, [exposure]), assignments[0], None),
        Regressors.of(np.zeros((design.n, 0))),
    )
    for z in assignments:
        y = outcomes(z)
        rows = list(range(y.shape[1]))
        observations = Observations(y, [Sample(np.ones(design.n, bool), rows, rows)], nothing, Surroundings())
        yield fisher.fisher_findings(
            recentring, z, observations, TableOptions("difference", "two-sided", None), rng
        )[0].pvalue


def test_spillover_alone_does_not_trip_the_direct_test_and_a_direct_effect_does(monkeypatch):
    monkeypatch.setattr(fisher, "_pool_size", lambda n: 120)
    noise, runs = np.random.default_rng(0).normal(size=N), 300

    def outcomes(z):
        x = MATES(z)
        return noise[:, None] + np.c_[5 * x, 5 * (x > 0), 5 * x * np.sin(HOME), 5 * x + 0.4 * z]

    *without, with_direct = (
        np.array(list(direct_pvalues(bq.Bernoulli(N, 0.4), MATES, outcomes, runs))) <= 0.05
    ).sum(axis=0)
    assert max(without) <= stats.binom.ppf(0.999, runs, 0.05) and with_direct > 0.9 * runs


@pytest.mark.parametrize("clusters", ["at two saturations", "treated whole"])
def test_spillover_alone_does_not_trip_the_direct_test_in_clusters(clusters, monkeypatch):
    monkeypatch.setattr(fisher, "_pool_size", lambda n: 120)
    rng, village, runs = np.random.default_rng(0), np.arange(N) // 6, 200
    places = 14 * rng.random((N // 6, 2))[village] + 0.3 * rng.normal(size=(N, 2))
    design, dose = {
        "at two saturations": (
            bq.Saturation(village, [1 / 6, 5 / 6], [50, 50]),
            bq.Dose(bq.Cluster(village)),
        ),
        "treated whole": (
            bq.Complete(N, 50, clusters=village),
            bq.Dose(bq.Spatial(places, 0.8), clusters=village),
        ),
    }[clusters]
    noise = rng.normal(size=(N, 1))
    pvalues = np.array(list(direct_pvalues(design, dose, lambda z: noise + 10 * dose(z)[:, None], runs)))
    assert (pvalues <= 0.05).sum() <= stats.binom.ppf(0.999, runs, 0.05)


@pytest.mark.parametrize(("direct", "on_treated"), [(0, 0.4), (0.8, 0), (0.8, -0.4), (0, 0)])
def test_the_totals_pvalue_goes_with_its_estimate(data, direct, on_treated):
    """The untreated always gain from their neighbours, but the total turns on the treated alone."""
    z, x = data["z"], MATES(data["z"])
    y = data["other"] + direct * z + np.where(z, on_treated, 0.5) * x
    total = effects(data.assign(y=y)).to_frame().iloc[-1]
    large_sample = 2 * stats.norm.sf(abs(total["estimate"] / total["std_error"]))
    assert total["term"] == "total" and (total["pvalue"] <= 0.05) == (direct + 2 * on_treated > 0)
    assert total["pvalue"] == pytest.approx(large_sample, abs=0.05)


def test_an_inert_outer_ring_shows_nothing_where_villages_are_treated_whole():
    rng, village = np.random.default_rng(0), np.arange(400) // 4
    places = 10 * rng.random((100, 2))[village] + 0.2 * rng.normal(size=(400, 2))
    rings, z = bq.rings(places, [0.5, 1]), (rng.permutation(100) < 40)[village]
    data = {"z": z, "village": village, "y": 0.1 * rng.normal(size=400) + z + rings["0-0.5"](z)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = bq.Experiment(data, "z", assigned_by="village").effects("y", rings, **QUICK)
    _, inner, outer, _ = table.to_frame().itertuples()
    assert inner.estimate == pytest.approx(1, abs=0.05) and outer.estimate == pytest.approx(0, abs=0.02)
    assert outer.pvalue > 0.05 and outer.exact_low < 0 < outer.exact_high and np.isnan(inner.exact_low)


def test_kenya(data_dir):
    schools = bq.Experiment(data_dir / "kenya_deworming" / "worms.RData", "wgrp1")
    rings = bq.rings(
        schools.data[["east", "north"]], [3, 6], metric="haversine", sizes=schools.data["pup_pop"] / 1000
    )
    frame = schools.effects("any_ics99", rings, among="all", **QUICK).to_frame()
    assert (
        np.abs(frame["estimate"][:3] - [-0.225, -0.158, -0.156]) < np.array([0.056, 0.085, 0.055]) / 2
    ).all()
    assert frame["control_mean"][0] == pytest.approx(0.494, abs=0.0005)
