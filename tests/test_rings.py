"""`rings`: each dose against distances worked out here, for every kind of map."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import bicliquert as bq
from bicliquert.designs.design import randomization_of
from bicliquert.exposures.rings import radii_of
from bicliquert.inference.adaptive import surroundings_of

RNG = np.random.default_rng(0)
XY, Z, SIZES = RNG.random((60, 2)) * 6, RNG.random(60) < 0.4, RNG.integers(1, 9, 60)
DISTANCE = cdist(XY, XY)


def assert_counts(doses, distance, radii, unit=""):
    ends = list(zip([0, *radii[:-1]], radii, strict=True))
    assert list(doses) == [f"{inner}-{outer}{unit}" for inner, outer in ends]
    assert [radii_of(dose) for dose in doses.values()] == ends
    for dose, (inner, outer) in zip(doses.values(), ends, strict=True):
        assert (dose(Z) == (1 * ((distance > inner) & (distance <= outer))) @ Z).all()


def test_on_a_plane_and_from_distances():
    assert_counts(bq.rings(XY, [1, 2, 5]), DISTANCE, [1, 2, 5])
    one_way = DISTANCE * np.where(np.tri(60), 1, 2)
    for matrix in (one_way, sparse.csr_array(one_way * (one_way <= 3))):
        assert_counts(bq.rings(matrix, np.array([0.5, 3]), metric="precomputed"), one_way, [0.5, 3])


def test_on_the_globe_and_between_shapes():
    geopandas = pytest.importorskip("geopandas")
    lon, lat = np.radians(XY).T
    cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(
        lon[:, None] - lon
    )
    km = 6371.0088 * np.arccos(cosine.clip(max=1)) * (1 - np.eye(60))
    assert_counts(bq.rings(XY, [100, 250], metric="haversine"), km, [100, 250], " km")
    assert_counts(bq.rings(geopandas.GeoSeries.from_xy(*XY.T, crs=4326), [100, 250]), km, [100, 250], " km")

    shapes = geopandas.GeoSeries.from_xy(*(100 * XY + [500_000, 5_000_000]).T, crs=32633).buffer(20)
    between = np.array([shapes.distance(shape) for shape in shapes]) + 1e-9 * (1 - np.eye(60))
    assert_counts(bq.rings(shapes, [50, 200]), between, [50, 200], " m")


def test_a_neighbour_on_a_boundary_or_in_the_same_place_is_in_the_nearer_ring():
    doses = bq.rings(0.1 * np.array([0, 0, 1, 3, 4]), [0.1, 3 * 0.1])
    assert doses["0-0.1"]([1, 0, 0, 0, 0]).tolist() == [0, 1, 1, 0, 0]
    assert doses["0.1-0.3"]([1, 0, 0, 0, 0]).tolist() == [0, 0, 0, 1, 0]


def test_shares_and_sizes_are_of_the_ring_and_matched_by_label():
    ids = [f"u{k}" for k in range(60)]
    sizes = pd.Series(SIZES, ids)[::-1]
    dose = bq.rings(pd.DataFrame(XY, ids), [1, 3], measure="share", sizes=sizes)["1-3"]
    weights = ((DISTANCE > 1) & (DISTANCE <= 3)) * SIZES
    assert dose(Z) == pytest.approx(weights @ Z / weights.sum(axis=1))


def test_a_ring_has_the_map_of_its_disc():
    randomization, disc = randomization_of(bq.Complete(60, 20)), bq.Dose(bq.Spatial(XY, 2))
    ring = bq.rings(XY, [1, 2])["1-2"]
    np.testing.assert_equal(*(vars(surroundings_of(randomization, dose)) for dose in (ring, disc)))
    assert radii_of(disc) is None


@pytest.mark.parametrize(
    "radii, words",
    [
        ([2, 1], "out of order: 1 follows 2"),
        ([1, 1], "repeats 1"),
        ([-1, 1], "above 0, not -1"),
        ([1, np.inf], "finite number"),
        (["1"], "finite number"),
        ([], "must list"),
        (2, "must list"),
        ({1, 2}, "must list"),
        ([1e-5, 1], "in the ring '0-0.00001'"),
        ([10, 20], "in the ring '10-20'"),
    ],
)
def test_what_is_refused(radii, words):
    with pytest.raises(ValueError, match=words):
        bq.rings(XY, radii)
