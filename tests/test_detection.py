"""Each null, statistic, exposure and design finds the kind of effect that it is meant for."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bicliquert as bq
from bicliquert.designs.recorded import RecordedSaturation
from bicliquert.exposures.own_treatment import Among, hypothesis_about

N = 600
RNG = np.random.default_rng(0)
CITY = bq.simulated_city(N, rng=0)
GROUP = np.arange(N) // 10
LINKS = sparse.csr_array(np.triu(RNG.random((N, N)) < 3 / N, 1))
LINKS = (LINKS + LINKS.T).astype(int)
NETWORK = bq.Network(LINKS)
BERNOULLI = bq.Bernoulli(N, 0.15)
COUNTS = bq.Custom(lambda z: 3 * z + np.minimum(LINKS @ z, 2), list("abcdef"))


def rejected(effect, design=BERNOULLI, exposure=NETWORK, *null, runs=10, **options):
    """The share of experiments that reject at 5%, when `effect(z)` is added to unit noise."""
    rng = np.random.default_rng(1)
    options = {"n_assignments": 200} | options
    draws = design.sample(runs, rng).T
    results = [
        bq.biclique_test(rng.normal(size=N) + effect(z), z, design, exposure, *null, rng=rng, **options)
        for z in draws
    ]
    return np.mean([result.pvalue <= 0.05 for result in results])


def spillover(exposure, size=1.0):
    return lambda z: size * (exposure(z) == 1) + 5 * z


NULLS = {
    "direct": (lambda z: 1.0 * z, NETWORK, bq.Contrast("treated", "control")),
    "three levels": (lambda z: 1.0 * (COUNTS(z) == 1), COUNTS, bq.Equivalence(list("abc"))),
    "equivalence": (lambda z: 5 * z + (LINKS @ z > 0), COUNTS, bq.Equivalence(list("ba"), list("ed"))),
    "no interference": (lambda z: 5 * z + (LINKS @ z > 0), NETWORK, bq.NoInterference()),
    "hops": (
        lambda z: 5 * z + 1.0 * (LINKS @ (LINKS @ z) > LINKS.sum(axis=1) * z),
        NETWORK,
        bq.NoInterference(1),
    ),
    "radius": (spillover(bq.Spatial(CITY, 0.025)), bq.Spatial(CITY, 0.025), bq.NoInterference(0.01)),
}


@pytest.mark.parametrize("method", ["auto", "focal", "pairwise", "search", "bimax-theta"])
@pytest.mark.parametrize("name", NULLS)
def test_nulls(name, method):
    effect, exposure, null = NULLS[name]
    if method in ("search", "bimax-theta"):
        # These keep few units: ask for less of a biclique and more of an effect
        options = {"method": method, "alternative": "greater", "n_assignments": 60, "runs": 3}
        assert rejected(lambda z: 4 * effect(z), bq.Bernoulli(N, 0.04), exposure, null, **options) > 0.5
    else:
        assert rejected(effect, BERNOULLI, exposure, null, method=method) >= 0.8


def test_no_interference_sees_spillover_on_the_treated_alone():
    def effect(z):
        return 3 * (z & (LINKS @ z > 0))

    design = bq.Bernoulli(N, 0.4)
    assert rejected(effect, design, NETWORK, bq.NoInterference()) >= 0.8
    assert rejected(effect, design, NETWORK) <= 0.3


@pytest.mark.parametrize(
    "statistic", ["difference", "studentized", "rank", "edge", "score", "has-treated-neighbour"]
)
@pytest.mark.parametrize(
    ("null", "side"), [(("spillover", "control"), "greater"), (("control", "spillover"), "less")]
)
def test_statistics(statistic, null, side):
    options = {"statistic": statistic, "alternative": side}
    assert rejected(spillover(NETWORK), BERNOULLI, NETWORK, bq.Contrast(*null), **options) >= 0.8


def test_ranks_beat_means_under_heavy_tails():
    noise = np.random.default_rng(2).standard_cauchy(N)
    power = [
        rejected(lambda z: spillover(NETWORK, 1.5)(z) + noise, statistic=name, runs=20)
        for name in ("difference", "rank")
    ]
    assert power[1] >= 0.8 > power[0]


@pytest.mark.parametrize(
    "exposure",
    [
        bq.Network(LINKS, hops=2),
        bq.Network(LINKS, hops=2, at_least=2),
        bq.Cluster(GROUP, share=0.2),
        bq.Spatial(CITY, 0.015, outer=0.02),
    ],
    ids=["hops", "at least", "share", "rings"],
)
def test_exposures(exposure):
    assert rejected(spillover(exposure), BERNOULLI, exposure) >= 0.8


@pytest.mark.parametrize(
    ("design", "exposure", "method"),
    [
        (bq.Complete(N, 1, blocks=np.arange(N) // 2), NETWORK, "focal"),
        (bq.Complete(N, 12, clusters=GROUP), NETWORK, "focal"),
        (bq.TwoStage(GROUP, 30), bq.Cluster(GROUP), "focal"),
        (bq.Saturation(GROUP, [0, 0.3, 0.6], [4, 3, 3], blocks=GROUP // 10), bq.Cluster(GROUP), "focal"),
        (bq.Listed(RNG.random((N, 200)) < 0.15), NETWORK, "pairwise"),
        (bq.Sampler(N, lambda rng: rng.random(N) < 0.15), NETWORK, "pairwise"),
    ],
    ids=["pairs", "clustered", "two-stage", "saturation", "listed", "sampler"],
)
def test_designs(design, exposure, method):
    assert rejected(spillover(exposure), design, exposure) >= 0.8
    assert bq.power_analysis(design, exposure, n_assignments=100, rng=0).method == method


DISTANCES = np.linalg.norm(CITY[:, None] - CITY, axis=2)
DOSES = {
    "count": bq.Dose(bq.Spatial(CITY, 0.05)),
    "share": bq.Dose(NETWORK, "share"),
    "sizes": bq.Dose(NETWORK, sizes=1000 * (1 + GROUP % 3)),
    "matrix": bq.Dose(np.exp(-DISTANCES / 0.01) * (DISTANCES < 0.05)),
    "clusters once": bq.Dose(NETWORK, clusters=GROUP),
    "large clusters": bq.Dose(bq.Cluster(np.arange(N) // 40)),
}


@pytest.mark.parametrize("method", ["focal", "pairwise"])
@pytest.mark.parametrize(
    "null", [bq.Contrast("spillover", "control"), bq.NoInterference()], ids=["untreated", "all"]
)
@pytest.mark.parametrize("name", DOSES)
def test_doses(name, null, method):
    dose = DOSES[name]
    design = bq.Bernoulli(N, 0.3, clusters=GROUP) if name == "clusters once" else BERNOULLI
    spread = dose(design.sample(20, rng=0)).std(axis=1).mean()
    options = {"method": method, "alternative": "greater", "runs": 5}
    assert rejected(lambda z: 0.6 * dose(z) / spread + 5 * z, design, dose, null, **options) >= 0.8


@pytest.mark.parametrize("method", ["focal", "pairwise"])
@pytest.mark.parametrize("exposure", [NETWORK, bq.Dose(NETWORK)], ids=["conditions", "dose"])
def test_spillover_on_the_treated(exposure, method):
    design, options = bq.Bernoulli(N, 0.4), {"method": method, "runs": 5}
    assert rejected(lambda z: 2 * z * (LINKS @ z > 0), design, exposure, Among("treated"), **options) >= 0.8
    assert rejected(lambda z: 2 * ~z * (LINKS @ z > 0), design, exposure, Among("treated"), **options) <= 0.4


FIELDS = RNG.random((N, 2))
VILLAGES = RNG.random((N // 10, 2))[GROUP] + 0.01 * FIELDS


@pytest.mark.parametrize(
    ("design", "places", "radii", "among", "method"),
    [
        (bq.Bernoulli(N, 0.5), FIELDS, [0.06, 0.13], "untreated", "focal"),
        (bq.Complete(N, 300), FIELDS, [0.06, 0.13], "treated", "focal"),
        (bq.Complete(N, 30, clusters=GROUP), VILLAGES, [0.05, 0.2], "all", "focal"),
        (bq.Saturation(GROUP, [0.2, 0.8], [30, 30]), VILLAGES, [0.02, 0.2], "all", "focal"),
        (bq.Listed(RNG.random((N, 200)) < 0.5), FIELDS, [0.02, 0.06], "all", "pairwise"),
    ],
    ids=["coins", "complete", "villages", "two-stage", "listed"],
)
def test_an_outer_ring_beyond_an_inner_one(design, places, radii, among, method):
    near, far = bq.rings(places, radii).values()
    step = far(design.sample(20, rng=0)).std(axis=1).mean()
    setup, options = (design, far, Among(among, (near,))), {"method": method, "runs": 5}
    assert rejected(lambda z: 3 * far(z) / step + 5 * z, *setup, **options) >= 0.8
    assert rejected(lambda z: 3 * near(z) ** 2, *setup, **options) <= 0.4


def test_a_later_exposure_of_two_conditions():
    near, far = bq.Spatial(FIELDS, 0.03), bq.Spatial(FIELDS, 0.06)
    assert rejected(spillover(far, 2), BERNOULLI, far, Among("untreated", (near,)), runs=5) >= 0.8


def test_earlier_exposures_are_matched_by_label():
    places = pd.DataFrame(FIELDS, index=np.arange(N) + 1000)
    far = bq.Spatial(places, 0.06)
    held, shuffled = (
        hypothesis_about(Among("all", (bq.Spatial(one, 0.03),)), far).earlier
        for one in (places, places.sample(frac=1, random_state=0))
    )
    assert held.nnz and not (held != shuffled).nnz


def test_distances_given_as_a_matrix():
    exposure = bq.Spatial(DISTANCES, 0.015, metric="precomputed")
    assert rejected(spillover(bq.Spatial(CITY, 0.015)), BERNOULLI, exposure) >= 0.8


def test_shapes():
    geopandas = pytest.importorskip("geopandas")
    plots = geopandas.GeoSeries(geopandas.points_from_xy(*(1000 * CITY.T)), crs=32633).buffer(5)
    assert rejected(spillover(bq.Spatial(CITY, 0.015)), BERNOULLI, bq.Spatial(plots, 5)) >= 0.8


@pytest.mark.parametrize("method", ["focal", "pairwise"])
def test_recorded_saturation_with_independent_members(method):
    share = np.where(GROUP % 2, 0.05, 0.3)
    design = RecordedSaturation(np.random.default_rng(0).random(N) < share, GROUP, share)
    assert rejected(spillover(NETWORK), design, NETWORK, method=method, runs=5) >= 0.8


SETTINGS = [(p, radius) for p in (0.1, 0.2) for radius in (0.005, 0.01, 0.05)]


@pytest.mark.parametrize(
    ("method", "effect", "targets"),
    [
        ("auto", 0.3, [0.26, 0.63, 0.58, 0.31, 0.68, 0.25]),
        ("pairwise", 0.5, [0.50, 0.97, 0.92, 0.62, 0.98, 0.36]),
    ],
)
def test_power_in_the_reference_city(reference_dir, method, effect, targets):
    city = pd.read_csv(reference_dir / "city.csv")
    for (p, radius), target in zip(SETTINGS, targets, strict=True):
        options = {"method": method, "alternative": "greater", "n_assignments": 400, "rng": 0}
        analysis = bq.power_analysis(bq.Bernoulli(1000, p), bq.Spatial(city, radius), **options)
        row = analysis.simulate(effect, 300, rng=0).iloc[0]
        margin = 2 * row["standard_error"]
        assert row["power"] > target - margin
        assert abs(row["power"] - row["formula"]) < 0.05 + margin
        assert not analysis.notes


def test_simulation_uses_the_users_outcomes():
    """With one huge outlier, σ is large and the rest are nearly constant: far from the formula's normal noise."""
    outcomes = np.r_[1000, np.random.default_rng(0).normal(size=N - 1)]
    analysis = bq.power_analysis(BERNOULLI, NETWORK, outcomes=outcomes, n_assignments=100, rng=0)
    assert analysis.sigma == pytest.approx(outcomes.std(ddof=1))
    table = analysis.simulate([0, 0.05], 100, statistic="rank", rng=0)
    assert table["power"][0] < 0.15 and table["power"][1] > 0.9 and table["formula"][1] < 0.2
