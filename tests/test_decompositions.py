"""Decompositions cover every assignment once, take the best that they see, and reach their power."""

from itertools import combinations, islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from bicliquert.bicliques.bimax import maximal_bicliques
from bicliquert.bicliques.decompositions import DECOMPOSITIONS, decompose, partition
from bicliquert.bicliques.graph import Biclique, Graph, NullExposureGraph
from bicliquert.bicliques.theta import packed_theta0
from bicliquert.core.bits import pack
from bicliquert.core.examples import simulated_city


def graph_of(codes, n_conditions=2):
    "Codes are exposure conditions from 0, or -1 for no edge."
    n, m = codes.shape
    conditions = pack([codes == condition for condition in range(n_conditions - 1)])
    return Graph(pack(codes >= 0), conditions, m, np.arange(n), np.zeros(n, np.int64))


def random_codes(rng, n, m, density, n_conditions=2):
    return np.where(rng.random((n, m)) < density, rng.integers(n_conditions, size=(n, m)), -1)


def city_codes(coords, p, radius, m):
    treated = np.random.default_rng(0).random((len(coords), m)) < p
    exposed = (cdist(coords, coords) <= radius).astype("f4") @ treated.astype("f4") > 0
    return np.where(treated, -1, np.where(exposed, 0, 1))


def run(codes, method, n_conditions=2, **options):
    defaults = dict(min_units=20, min_assignments=20, alpha=0.05, covariates=None)
    return partition(
        graph_of(codes, n_conditions), method, rng=np.random.default_rng(0), **defaults | options
    )


def inside(codes, biclique):
    return codes[np.ix_(biclique.units, biclique.assignments)]


def theta(codes, biclique, n_conditions=2, covariates=None):
    table = None if covariates is None else covariates[biclique.units]
    return packed_theta0(
        graph_of(inside(codes, biclique), n_conditions).conditions, len(biclique.assignments), table
    )


def power(codes, bicliques, effect, alpha=0.05, runs=200):
    "How often the one-sided difference in means rejects, with each column observed in turn."
    rng = np.random.default_rng(1)
    rejected = 0
    for biclique in bicliques:
        w = inside(codes, biclique) == 0
        n = len(w)
        k = w.sum(axis=0)
        contrast = np.where(w, 1 / np.maximum(k, 1), -1 / np.maximum(n - k, 1)) * ((k > 0) & (k < n))
        statistics = (rng.normal(size=(runs, n)) @ contrast)[:, None] + effect * w.T @ contrast
        observed = np.einsum("rkk->rk", statistics)[..., None]
        rejected += ((statistics >= observed - 1e-9).mean(axis=2) <= alpha).mean(axis=0).sum()
    return rejected / codes.shape[1]


@pytest.mark.parametrize("method", DECOMPOSITIONS)
@given(
    n=st.sampled_from([0, 1, 2, 5, 12, 18, 25]),
    m=st.sampled_from([1, 2, 7, 45, 64, 150]),
    density=st.sampled_from([0, 0.1, 0.5, 0.9, 0.99, 1]),
    n_conditions=st.integers(2, 4),
    least=st.sampled_from([1, 3, 20]),
    d=st.integers(0, 2),
    seed=st.integers(0, 999),
)
def test_every_column_is_in_exactly_one_biclique(method, n, m, density, n_conditions, least, d, seed):
    rng = np.random.default_rng(seed)
    codes = random_codes(rng, n, m, density, n_conditions)
    covariates = rng.normal(size=(n, d)) if d else None
    options = dict(min_units=least, min_assignments=least, covariates=covariates, candidates=200)
    bicliques = list(run(codes, method, n_conditions, **options))
    assert sorted(np.concatenate([b.assignments for b in bicliques])) == list(range(m))
    for biclique in bicliques:
        block = codes[:, biclique.assignments]
        wanted = (block >= 0).all(axis=1) & ((block != block[:, :1]).any(axis=1) | (method != "search"))
        assert biclique.units.tolist() == np.flatnonzero(wanted).tolist()
        assert (np.diff(biclique.assignments) > 0).all()
    first = next(run(codes, method, n_conditions, **options))
    assert first.assignments.tolist() == bicliques[0].assignments.tolist()


@pytest.mark.parametrize("n_conditions, d, m", [(2, 0, 40), (2, 3, 200), (3, 0, 200), (4, 2, 90)])
def test_the_papers_methods_take_the_best_candidate(n_conditions, d, m):
    rng = np.random.default_rng(0)
    codes = random_codes(rng, 30, m, 0.85, n_conditions)
    covariates = np.c_[rng.normal(size=(30, d)), np.arange(30) > 27, np.arange(30) <= 27] if d else None
    candidates = list(maximal_bicliques(graph_of(codes, n_conditions), 2, 10, limit=400))
    options = dict(min_units=2, min_assignments=10, covariates=covariates, candidates=400)
    by_size, by_theta = (next(run(codes, method, n_conditions, **options)) for method in DECOMPOSITIONS[:2])
    assert inside(codes, by_size).size == max(inside(codes, b).size for b in candidates)
    best = max(theta(codes, b, n_conditions, covariates) for b in candidates)
    assert theta(codes, by_theta, n_conditions, covariates) == pytest.approx(best)


@pytest.mark.parametrize("method", DECOMPOSITIONS)
@pytest.mark.parametrize("n, m", [(3, 39), (5000, 2000)])
def test_a_complete_graph_stays_whole(method, n, m):
    codes = (np.random.default_rng(0).random((n, m), "f4") < 0.9).astype(np.int8)
    assert len(list(run(codes, method))) == 1


def test_search_keeps_a_nearly_complete_graph_nearly_whole():
    codes = random_codes(np.random.default_rng(0), 300, 1010, 1)
    codes[0, ::2] = codes[1, 5] = -1
    assert len(next(run(codes, "search")).assignments) >= 1000


@pytest.mark.parametrize("method", DECOMPOSITIONS)
@pytest.mark.parametrize("n, treated", [(10, 2), (12, 2), (9, 3), (10, 3), (12, 3), (10, 5), (12, 4)])
def test_tiny_experiments_get_bicliques_that_can_reject(method, n, treated):
    z = np.array([np.isin(np.arange(n), chosen) for chosen in combinations(range(n), treated)]).T
    next_door = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) == 1
    codes = np.where(z, -1, np.where(next_door @ z, 0, 1))
    possible = list(maximal_bicliques(graph_of(codes), 2, 20))
    if method == "search":
        possible = [Biclique(b.units[np.ptp(inside(codes, b), axis=1) > 0], b.assignments) for b in possible]
    ours, any_at_all = (power(codes, found, 100, runs=5) for found in (run(codes, method), possible))
    assert (ours > 0) >= (any_at_all > 0)
    assert any_at_all > 0 or n < 12


@pytest.mark.parametrize("method", DECOMPOSITIONS)
def test_units_give_way_before_assignments(method):
    codes = random_codes(np.random.default_rng(0), 33, 40, 1)
    codes[3:, ::2] = codes[3:, 1] = codes[:3, 1::2] = -1  # 3 units by 20, and 30 units by 19
    assert next(run(codes, method)).assignments.tolist() == list(range(0, 40, 2))


@pytest.mark.parametrize("alpha, least", [(0.05, 20), (0.025, 40)])
def test_search_strands_no_leftover_that_it_can_afford(alpha, least):
    codes = random_codes(np.random.default_rng(0), 500, 413, 0.97)
    assert min(len(b.assignments) for b in run(codes, "search", alpha=alpha)) >= least


def test_search_sees_every_exposure_condition():
    codes = np.full((40, 80), -1)
    codes[:20, :40] = np.random.default_rng(0).integers(1, 3, size=(20, 40))  # Never the first condition
    codes[20:, 40:] = np.arange(20)[:, None] % 3
    first = next(run(codes, "search", n_conditions=3))
    assert first.units.tolist() == list(range(20)) and first.assignments.tolist() == list(range(40))


@pytest.mark.parametrize("method", ["bimax-theta", "search"])
def test_covariates_change_the_choice_for_the_better(method):
    codes = random_codes(np.random.default_rng(0), 60, 400, 0.92)
    covariates = np.eye(60)[:, ::2]  # Every other unit has its own dummy, and so no residual
    options = dict(min_units=5, candidates=2000)
    blind, aware = (
        np.mean(
            [theta(codes, b, 2, covariates) for b in islice(run(codes, method, covariates=x, **options), 8)]
        )
        for x in (None, covariates)
    )
    assert aware > 1.03 * blind


def test_search_beats_the_paper_two_sided():
    codes = city_codes(simulated_city(rng=0), 0.1, 0.01, 400)
    options = dict(min_assignments=40, alpha=0.025)
    ours, theirs = (power(codes, run(codes, m, **options), 0.5, 0.025) for m in ("search", "bimax-theta"))
    assert ours > 1.3 * theirs


@pytest.mark.parametrize("method", DECOMPOSITIONS[:2])
def test_power_is_near_the_reference(method, reference_dir):
    table = pd.read_csv(reference_dir / "spatial_power.csv").set_index(["p", "radius", "method"])
    codes = city_codes(pd.read_csv(reference_dir / "city.csv").to_numpy(), 0.2, 0.01, 1000)
    expected = table.loc[(0.2, 0.01, method), "power_at_0.5"]
    assert power(codes, run(codes, method), 0.5) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "p, radius, least_power", [(0.1, 0.005, 0.30), (0.2, 0.01, 0.365), (0.2, 0.05, 0.205)]
)
def test_search_reaches_its_power(p, radius, least_power, reference_dir):
    codes = city_codes(pd.read_csv(reference_dir / "city.csv").to_numpy(), p, radius, 1000)
    assert power(codes, run(codes, "search"), 0.5) >= least_power


@pytest.mark.parametrize(
    "name, value",
    [
        ("method", "bimax"),
        ("min_units", 0),
        ("min_assignments", 1.5),
        ("alpha", 1),
        ("candidates", 0),
        ("rng", "a"),
    ],
)
def test_bad_options_are_refused_at_the_call(name, value):
    with pytest.raises(ValueError, match=name):
        decompose(NullExposureGraph([[1]]), **{"method": "search", name: value})


def test_search_leaves_separate_blocks_whole():
    blocks = np.equal.outer(np.arange(100) // 20, np.arange(150) // 30)
    codes = np.where(blocks, random_codes(np.random.default_rng(0), 100, 150, 1), -1)
    assert [len(b.assignments) for b in run(codes, "search")] == [30] * 5


def test_search_beats_the_paper_on_a_long_street():
    z = np.random.default_rng(0).permuted(np.tile(np.arange(60)[:, None] < 15, 400), axis=0)
    next_door = np.abs(np.subtract.outer(np.arange(60), np.arange(60))) == 1
    codes = np.where(z, -1, np.where(next_door @ z, 0, 1))
    assert power(codes, run(codes, "search"), 1) > 1.1 * power(codes, run(codes, "bimax-theta"), 1)
