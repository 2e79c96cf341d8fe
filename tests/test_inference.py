"""Statistics against their definitions, and intervals against the tests that they invert."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_experiments import DESIGNS, NULLS, excess, null_outcomes

import bicliquert as bq
from bicliquert.core.bits import unpack
from bicliquert.exposures.mappings import neighbours_of
from bicliquert.inference.inputs import read_inputs
from bicliquert.inference.randomization import evaluate, read_options

N, RNG = 60, np.random.default_rng(0)
HOUSEHOLD = np.arange(N) // 3
ADJACENCY = (RNG.random((N, N)) < 0.04) & ~np.eye(N, dtype=bool)
X = RNG.normal(size=(N, 2))
DESIGN = bq.Bernoulli(N, 0.15)
Z = DESIGN.sample(1, rng=0)[:, 0]
Y = (X[:, 0] + RNG.normal(size=N) + 3 * Z).round(1)
METHODS = ["bimax-size", "bimax-theta", "search", "focal", "pairwise"]


def gap_of_medians(y, exposed):
    return np.median(y[exposed]) - np.median(y[~exposed])


def by_definition(name, y, z, units, adjacency):
    """One statistic under one assignment, in loops over units and links."""
    exposed = (adjacency @ z)[units]
    links = [
        (y[k], z[j], k) for k, i in enumerate(units) for j in np.flatnonzero(adjacency[i]) if j not in units
    ]
    if name == "edge":
        groups = [[value for value, treated, _ in links if treated == side] for side in (True, False)]
        return np.mean(groups[0]) - np.mean(groups[1]) if all(groups) else 0
    if name == "score":
        linked = adjacency[units].any(axis=1)
        share = [z[adjacency[i]].mean() for i in units[linked]]
        return np.cov(y[linked], share, ddof=0)[0, 1]
    if name == "has-treated-neighbour":
        has = np.isin(np.arange(len(units)), [k for _, treated, k in links if treated])
        return np.corrcoef(y, has)[0, 1] if 0 < has.sum() < len(has) else 0
    if exposed.all() or not exposed.any():
        return 0
    if callable(name):
        return name(y, exposed)
    y = stats.rankdata(y.round(9)) / len(y) if name == "rank" else y
    groups = y[exposed], y[~exposed]
    error = np.sqrt(sum(g.var(ddof=1) / len(g) for g in groups if len(g) > 1)) if name == "studentized" else 1
    return (groups[0].mean() - groups[1].mean()) / error


@pytest.mark.parametrize(
    "null", [bq.Contrast("spillover", "control"), bq.NoInterference()], ids=["untreated", "all"]
)
@pytest.mark.parametrize("covariates", [None, X], ids=["plain", "adjusted"])
@pytest.mark.parametrize("method", ["focal", "pairwise"])
@pytest.mark.parametrize(
    "name", ["difference", "studentized", "rank", "edge", "score", "has-treated-neighbour", gap_of_medians]
)
def test_statistics_follow_their_definitions(name, method, covariates, null):
    clusters = (HOUSEHOLD[:, None] == HOUSEHOLD) & ~np.eye(N, dtype=bool)
    for exposure, adjacency in (bq.Network(ADJACENCY), ADJACENCY), (bq.Cluster(HOUSEHOLD), clusters):
        inputs = read_inputs(DESIGN, exposure, null, method, eligible=None, covariates=covariates, y=Y, z=Z)
        event = inputs.procedure.condition(Z, 12, np.random.default_rng(0), 0.5)
        options = read_options(inputs.procedure.setting.hypothesis, name, "greater", 0, 12, 0.5)
        result, gaps = evaluate(inputs, options, event), []
        for z in unpack(event.pool.z, 12).T:
            units = result.units[z[result.units] == Z[result.units]]
            known = np.c_[np.ones(N), Z, np.zeros((N, 0)) if covariates is None else X][units]
            y = Y[units] - known @ np.linalg.lstsq(known, Y[units])[0]
            gaps.append(
                by_definition(name, y, z, units, adjacency) - by_definition(name, y, Z, units, adjacency)
            )
        assert result.null_distribution - result.statistic == pytest.approx(gaps, abs=1e-9)
        assert result.pvalue == min(1, np.mean(np.array(gaps) > -1e-9) * (1 + (method == "pairwise")))


def test_a_users_function_sees_only_focal_outcomes():
    seen = set()

    def spy(y, exposed):
        seen.update(y)
        return y[exposed].mean()

    result = bq.biclique_test(
        np.arange(N), Z, DESIGN, bq.Network(ADJACENCY), statistic=spy, n_assignments=50, rng=0
    )
    assert seen == set(result.units)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("statistic", ["difference", "rank", "studentized"])
def test_other_units_outcomes_change_nothing(statistic, method):
    options = {
        "method": method,
        "statistic": statistic,
        "covariates": X,
        "n_assignments": 20,
        "alpha": 0.4,
        "rng": 0,
    }
    first = bq.biclique_test(Y, Z, DESIGN, bq.Network(ADJACENCY), **options)
    changed = np.where(np.isin(range(N), first.units), Y, 1e15)
    second = bq.biclique_test(changed, Z, DESIGN, bq.Network(ADJACENCY), **options)
    assert np.ptp(first.null_distribution) > 0 and (first.null_distribution == second.null_distribution).all()


CITY = bq.Spatial(bq.simulated_city(300, rng=0), 0.025)
RARE = bq.Bernoulli(300, 0.06)
CITY_Z = RARE.sample(1, rng=0)[:, 0]
CITY_X = RNG.normal(size=(300, 3))
CITY_Y = CITY_X.sum(axis=1) + RNG.normal(size=300) + (CITY(CITY_Z) == 1)


def check_ends(alternative="two-sided", **options):
    def run(effect):
        fixed = {"n_assignments": 60, "alpha": 0.2, "rng": 0}
        return bq.biclique_test(
            CITY_Y, CITY_Z, RARE, CITY, effect=effect, alternative=alternative, **fixed, **options
        )

    result = run(0)
    low, high = result.confidence_interval(0.8)
    assert (np.isinf(low), np.isinf(high)) == (alternative == "less", alternative == "greater")
    for end, outwards in ((low, -1e-4), (high, 1e-4)):
        if np.isfinite(end):
            inside, outside = run(end - outwards).pvalue, run(end + outwards).pvalue
            assert outside <= 0.2 < inside
            assert result.pvalue_curve([end - outwards, end + outwards]).tolist() == [inside, outside]
    centred = run(result.estimate)
    miss = centred.statistic - centred.weights @ centred.null_distribution
    assert low < result.estimate < high and abs(miss) < 0.05 * centred.null_distribution.std()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("method", METHODS)
def test_interval_ends_agree_with_tests(method, alternative):
    check_ends(alternative, method=method)


@pytest.mark.parametrize("method", ["focal", "pairwise"])
@pytest.mark.parametrize(
    "statistic",
    ["difference", "studentized", "rank", "edge", "score", "has-treated-neighbour", gap_of_medians],
)
def test_interval_ends_for_each_statistic(statistic, method):
    check_ends(method=method, statistic=statistic, covariates=CITY_X)


@pytest.mark.parametrize("method", ["focal", "pairwise"])
def test_coverage(method):
    base, covered = neighbours_of(CITY).degree + np.random.default_rng(1).standard_t(2, 300), 0
    for seed, z in enumerate(RARE.sample(300, rng=1).T):
        y = base + np.array([0, 1.5, 20])[CITY(z)]
        result = bq.biclique_test(y, z, RARE, CITY, method=method, n_assignments=100, rng=seed)
        low, high = result.confidence_interval(0.8)
        assert np.isfinite(high - low)
        covered += low <= 1.5 <= high
    assert stats.binom.cdf(covered, 300, 0.8) > 1e-4


@pytest.mark.parametrize("method", ["focal", "pairwise"])
def test_covariates_that_explain_three_quarters_halve_the_interval(method):
    rng, design, ratios = np.random.default_rng(0), bq.Bernoulli(1000, 0.15), []
    exposure = bq.Spatial(bq.simulated_city(rng=0), 0.015)
    for seed, z in enumerate(design.sample(10, rng=0).T):
        x = pd.DataFrame({"age": rng.normal(size=1000), "kind": rng.choice(["a", "b"], 1000)})
        x["months"] = 12 * x["age"]
        y = np.sqrt(2) * x["age"] + 2 * (x["kind"] == "a") + rng.normal(size=1000)
        options = {"method": method, "n_assignments": 400, "rng": seed}
        plain, adjusted = (
            bq.biclique_test(y, z, design, exposure, covariates=c, **options) for c in (None, x)
        )
        ratios.append(np.ptp(adjusted.confidence_interval()) / np.ptp(plain.confidence_interval()))
    assert np.mean(ratios) == pytest.approx(0.5, abs=0.05)


def test_many_levels_have_no_effect_to_estimate():
    null = bq.Equivalence(["treated", "spillover", "control"])
    result = bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, null, n_assignments=100, rng=0)
    assert np.isnan(result.estimate) and result.n_units == 300
    with pytest.raises(ValueError, match="no single number"):
        result.confidence_interval()
    with pytest.raises(ValueError, match="no direction"):
        bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, null, effect=1)


@pytest.mark.parametrize("wild", [1e7, 1e11])
def test_one_wild_outcome_does_not_move_a_rank_interval(wild):
    def run(value):
        y = CITY_Y.copy()
        y[plain.units[0]] = value
        return bq.biclique_test(y, CITY_Z, RARE, CITY, statistic="rank", n_assignments=200, rng=0)

    plain = bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, n_assignments=200, rng=0)
    mild, result = run(100), run(wild)
    assert result.pvalue == mild.pvalue and result.estimate == pytest.approx(mild.estimate, abs=1e-3)
    assert result.confidence_interval() == pytest.approx(mild.confidence_interval(), abs=1e-3)


def test_a_function_may_not_return_units_in_an_order_of_its_own():
    backwards = pd.Series(Z[::-1], index=range(N)[::-1])
    with pytest.raises(ValueError, match="read by position"):
        bq.Sampler(N, lambda rng: backwards).sample(1)
    with pytest.raises(ValueError, match="read by position"):
        bq.Custom(lambda z: backwards, ["no", "yes"])(Z)


def test_a_missing_covariate_is_reported_for_treated_units_too():
    with pytest.raises(ValueError, match=f"units 0, 1, 2, 3, 4 and {N - 5} more"):
        bq.biclique_test(Y, Z, DESIGN, bq.Network(ADJACENCY), covariates=np.full(N, np.nan))


def test_results_and_plans_can_be_sent_to_another_process():
    plan = bq.power_analysis(RARE, CITY, n_assignments=100, rng=0)
    result = bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, n_assignments=100, rng=0)
    assert repr(pickle.loads(pickle.dumps([plan, result]))) == repr([plan, result])


# A user's statistic that asks for more


def by_place(y, exposed, *, assignment, units):
    """Reads both extras, and is changed by the treatment of units that are not focal."""
    return y @ (np.cos(units) * exposed + np.roll(assignment, 2)[units])


@pytest.mark.parametrize("method", ["focal", "pairwise", "search"])
@pytest.mark.parametrize("ids", [None, [f"u{k}" for k in range(N)]], ids=["positions", "labels"])
def test_a_function_gets_the_units_and_the_assignment_that_go_with_its_outcomes(ids, method):
    y, z, seen = pd.Series(np.arange(N) * 2.0, ids), pd.Series(Z, ids), set()

    def spy(outcomes, exposed, units, assignment=None):
        treated = np.asarray(assignment)
        assert (y[units] == outcomes).all() and not assignment[units].any()
        assert ((ADJACENCY @ treated)[y.index.get_indexer(units)] == exposed).all()
        seen.add(treated.tobytes())
        return outcomes[exposed].mean()

    options = {"method": method, "n_assignments": 12, "alpha": 0.5, "rng": 0}
    bq.biclique_test(y, z, DESIGN, bq.Network(ADJACENCY), statistic=spy, **options)
    assert Z.tobytes() in seen and len(seen) > 2


def test_other_parameters_keep_their_defaults():
    def trimmed(y, exposed, trim=0.1, units="kg", **more):
        assert (trim, units, more) == (0.1, "kg", {})
        return y[exposed].mean()

    assert bq.randomization_test(Y, Z, DESIGN, statistic=trimmed, n_assignments=5, rng=0).statistic


@pytest.mark.parametrize("null", ["spillover", "no interference"])
@pytest.mark.parametrize("method", ["pairwise", "search"])
def test_a_function_of_units_and_assignment_is_exact(method, null):
    (design, chances), (exposure, hypothesis, state) = DESIGNS["bernoulli"], NULLS[null]
    options = {"method": method, "statistic": by_place, "alternative": "greater", "alpha": 0.3, "rng": 0}
    results = [
        bq.biclique_test(null_outcomes(state, z), z, design, exposure, hypothesis, **options) for z in chances
    ]
    pvalues = [result.pvalue for result in results]
    assert excess(pvalues, list(chances.values())) < 1e-9 and min(pvalues) < 0.5
    if method == "pairwise":  # Every assignment is listed, and a match has one gap, whoever was observed
        inputs = read_inputs(design, exposure, hypothesis, method, eligible=None, covariates=None)
        pool = inputs.procedure.condition(np.array(next(iter(chances))), 2000, None, 0.3).pool
        order = [list(chances).index(tuple(z)) for z in unpack(pool.z, pool.m).T]
        gaps = np.array([results[k].null_distribution - results[k].statistic for k in order])
        assert gaps == pytest.approx(-gaps.T, abs=1e-9)


# The classical estimate

TREATED = np.arange(N) % 3 == 0
BLOCK = (np.arange(N) >= 30) & ~TREATED | (np.arange(N) >= 15) & TREATED


@pytest.mark.parametrize("covariates", [None, X], ids=["plain", "adjusted"])
@pytest.mark.parametrize(
    "design",
    [
        bq.Complete(N, 20),
        bq.Bernoulli(N, 0.3),
        bq.Complete(N, 1, blocks=HOUSEHOLD),
        bq.Complete(N, 10, clusters=np.arange(N) % 30),
    ],
    ids=["complete", "bernoulli", "blocks", "clusters"],
)
def test_the_classical_estimate_is_least_squares_at_any_seed(design, covariates):
    regressors = np.c_[TREATED, np.ones(N), np.zeros((N, 0)) if covariates is None else X]
    for seed in (0, 1):
        result = bq.randomization_test(Y, TREATED, design, covariates=covariates, n_assignments=50, rng=seed)
        assert result.estimate == pytest.approx(np.linalg.lstsq(regressors, Y)[0][0], rel=1e-12)


def test_the_classical_estimate_with_unequal_shares_and_with_lost_outcomes():
    design = bq.Complete.like(TREATED, blocks=BLOCK)
    within = np.linalg.lstsq(np.c_[TREATED, BLOCK, np.ones(N)], Y)[0][0]
    assert bq.randomization_test(Y, TREATED, design, rng=0).estimate == pytest.approx(within, rel=1e-12)
    y = np.where(np.arange(N) < 7, np.nan, Y)
    plain = np.nanmean(y[TREATED]) - np.nanmean(y[~TREATED])
    assert bq.randomization_test(y, TREATED, bq.Complete(N, 20), rng=0).estimate == pytest.approx(plain)


# Caveats


@pytest.mark.parametrize("method", METHODS)
def test_a_result_says_what_it_assumes(method):
    options = {"method": method, "n_assignments": 40, "alpha": 0.2, "rng": 0}
    result = bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, **options)
    for text in (" ".join(repr(result).split()), result._repr_html_(), result.to_frame()["caveats"].item()):
        assert ("one random choice of focal units" in text) == (method != "pairwise")
        assert "one constant effect" in text
    assert not result.notes and list(result.to_dict())[-2:] == ["notes", "caveats"]
    assert "constant" not in repr(bq.biclique_test(CITY_Y, CITY_Z, RARE, CITY, statistic="rank", **options))


@pytest.mark.parametrize("method", ["auto", "focal", "search"])
def test_a_complete_graph_leaves_nothing_to_choose(method):
    contacted = np.arange(N) % 3 == 0
    z = contacted & (HOUSEHOLD % 2 == 0)
    parts = Y, z, bq.Complete.like(z, blocks=contacted), bq.Cluster(HOUSEHOLD)
    result = bq.biclique_test(*parts, method=method, eligible=~contacted, n_assignments=100, rng=0)
    assert result.n_units == 40 and "random choice" not in " ".join(result.caveats)
