"""Distance matrices and GeoPandas shapes, against coordinates and against brute force."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

import bicliquert as bq
from bicliquert.exposures.mappings import map_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 60
XY = bq.simulated_city(N, rng=1)
DISTANCES = cdist(XY, XY)
IDS = [f"u{k}" for k in range(N)]
DESIGN = bq.Complete(N, 8)
Z = DESIGN.sample(1, rng=2)[:, 0]
Y = np.sin(np.arange(N) ** 2)
FORMS = {
    "array": lambda: DISTANCES,
    "lists": lambda: DISTANCES.tolist(),
    "frame": lambda: pd.DataFrame(DISTANCES, IDS, IDS).iloc[:, ::-1],
    "infinite": lambda: np.where(DISTANCES < 0.2, DISTANCES, np.inf),
    "sparse": lambda: sparse.csr_matrix(np.where(DISTANCES < 0.2, DISTANCES, 0)),
    "blocks": lambda: sparse.bsr_array(np.where(DISTANCES < 0.2, DISTANCES, 0), blocksize=(2, 2)),
}


def links(exposure, n):
    """Entry [i, j]: whether treating j alone exposes i."""
    return exposure(np.eye(n, dtype=bool)) == 1


def answer(exposure, *null):
    result = bq.biclique_test(Y, Z, DESIGN, exposure, *null, n_assignments=100, rng=3)
    return result.pvalue, result.statistic, result.n_units


# Matrices


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_gives_what_its_coordinates_give(form):
    given, expected = (
        bq.Spatial(FORMS[form](), 0.08, "precomputed", outer=0.12),
        bq.Spatial(XY, 0.08, outer=0.12),
    )
    z = DESIGN.sample(50, rng=0)
    assert (given(z) == expected(z)).all()
    assert answer(given) == answer(expected)
    assert answer(given, bq.NoInterference(0.04)) == answer(expected, bq.NoInterference(0.04))
    assert "symmetric" not in repr(given)
    coords, _ = map_of(given)
    assert coords.shape == (N, 2) and np.isfinite(coords).all()


def test_across_radii_takes_a_matrix():
    given, expected = (
        bq.across_radii(Y, Z, DESIGN, where, [0.04, 0.08], metric, n_assignments=100, rng=3).table
        for where, metric in ((DISTANCES, "precomputed"), (XY, "euclidean"))
    )
    assert given["pvalue"].tolist() == expected["pvalue"].tolist()


def test_a_labelled_matrix_is_matched_to_the_assignment():
    exposure = bq.Spatial(FORMS["frame"](), 0.08, "precomputed")
    assert (exposure(pd.Series(Z, IDS)[::-1]) == bq.Spatial(XY, 0.08)(Z)[::-1]).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_row_i_holds_the_distances_to_unit_i(form):
    exposure = bq.Spatial(form([[0, 1], [9, 0]]), 2, "precomputed")
    assert links(exposure, 2).tolist() == [[False, True], [False, False]]
    assert "[i, j] is how far j's treatment travels to reach i" in repr(exposure)


def test_a_stored_zero_is_near_and_an_absent_pair_is_far():
    stored = sparse.csr_array(([0.0, 0.0], ([0, 1], [1, 0])), shape=(3, 3))
    assert bq.Spatial(stored, 1, "precomputed")([1, 0, 0]).tolist() == [2, 1, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_distance_at_the_radius_counts(dtype):
    d = 0.4 - 0.1
    matrix = np.array([[np.nan, d, 0.3001], [d, np.nan, 1], [0.3001, 1, np.nan]], dtype)
    assert bq.Spatial(matrix, 0.3, "precomputed")([1, 0, 0]).tolist() == [2, 1, 0]


@pytest.mark.parametrize("n", [1, 2, 3, 300])
def test_the_map_of_a_matrix_has_its_distances(n):
    xy = bq.simulated_city(n, rng=0)
    coords, _ = map_of(bq.Spatial(cdist(xy, xy), 0.05, "precomputed"))
    assert pdist(coords) == pytest.approx(pdist(xy))


@pytest.mark.parametrize(
    "matrix, words",
    [
        (XY, "must be square"),
        (pdist(XY), "squareform"),
        ([[0, np.nan], [1, 0]], "row 0.*Write inf"),
        ([[0, None], [1, 0]], "row 0.*Write inf"),
        ([[0, 1], [-1, 0]], "negative.*row 1"),
        (sparse.csr_array([[0, 1], [-1, 0]]), "negative.*row 1"),
        (np.ma.masked_equal([[0, 1], [99, 0]], 99), "missing.*row 1"),
        (DISTANCES < 0.1, "use Network"),
        (pd.DataFrame(DISTANCES, IDS, [*IDS[:-1], "stranger"]), "'stranger'"),
    ],
)
def test_bad_matrices_are_refused(matrix, words):
    with pytest.raises(ValueError, match=words):
        bq.Spatial(matrix, 0.1, "precomputed")


@pytest.mark.parametrize(
    "matrix, words",
    [(np.where(DISTANCES < 0.05, DISTANCES, 0), "write inf"), (np.exp(-DISTANCES), "similar")],
)
def test_matrices_with_the_opposite_meaning_get_a_warning(matrix, words):
    with pytest.warns(UserWarning, match=words):
        bq.Spatial(matrix, 0.1, "precomputed")


# Distances where they do not belong


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
@pytest.mark.parametrize(
    "matrix",
    [DISTANCES, FORMS["infinite"](), FORMS["sparse"](), pd.DataFrame(DISTANCES, IDS, IDS).reset_index()],
    ids=["array", "infinite", "sparse", "with ids"],
)
def test_distances_are_refused_as_coordinates(matrix, metric):
    with pytest.raises(ValueError, match='metric="precomputed"'):
        bq.Spatial(matrix, 0.1, metric)


@pytest.mark.parametrize("matrix", [DISTANCES[:3, :3], DISTANCES + np.triu(DISTANCES), DISTANCES > 0.1])
def test_likely_distances_get_a_warning_and_stay_coordinates(matrix):
    with pytest.warns(UserWarning, match='metric="precomputed"') as caught:
        exposure = bq.Spatial(matrix, 0.7)
    assert caught[0].filename == __file__
    assert (
        links(exposure, len(matrix)) == (cdist(matrix, matrix) <= 0.7) ^ np.eye(len(matrix), dtype=bool)
    ).all()


def test_distances_as_a_network_get_a_warning():
    households = np.repeat(XY[:5], 3, axis=0)
    for matrix in (DISTANCES, FORMS["frame"](), cdist(households, households)):
        with pytest.warns(UserWarning, match='metric="precomputed"'):
            bq.Network(matrix)
    with pytest.raises(ValueError, match='metric="precomputed"'):
        bq.Network(FORMS["infinite"]())


def test_square_coordinates_and_weighted_networks_pass_in_silence():
    for coords in (
        [[0, 0], [3, 4]],
        [[0]],
        XY[:2],
        np.random.default_rng(0).random((5, 5)),
        np.zeros((4, 4)),
    ):
        bq.Spatial(coords, 1)
    for weights in (np.where(DISTANCES < 0.1, DISTANCES, 0), np.where(DISTANCES < 0.4, DISTANCES, 0)):
        assert (links(bq.Network(weights), N) == (weights > 0)).all()
    bq.Network(1 - np.eye(5))


# Shapes


@pytest.fixture(scope="module")
def gpd():
    return pytest.importorskip("geopandas")


@pytest.fixture(scope="module")
def shapely(gpd):
    return pytest.importorskip("shapely")


def test_geopandas_stays_optional():
    code = "import sys, bicliquert as bq; bq.Spatial([0, 1], 1); sys.exit('shapely' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_points_give_what_their_coordinates_give(gpd):
    metres, degrees = XY * 1000 + [500_000, 0], XY + [179.5, 70]
    projected = gpd.GeoDataFrame({"y": Y}, IDS, geometry=gpd.points_from_xy(*metres.T), crs=32631)
    assert answer(bq.Spatial(projected, 80)) == answer(bq.Spatial(metres, 80))
    assert "within 80 m" in repr(bq.Spatial(projected.geometry, 80))
    assert (bq.Spatial(projected, 80)(pd.Series(Z, IDS)[::-1]) == bq.Spatial(metres, 80)(Z)[::-1]).all()
    for metric in ("euclidean", "haversine"):
        exposure = bq.Spatial(gpd.points_from_xy(*degrees.T, crs=4326), 5, metric)
        assert answer(exposure) == answer(bq.Spatial(degrees, 5, "haversine"))
        assert "within 5 km" in repr(exposure)


def test_feet_and_grads(gpd):
    new_york = gpd.points_from_xy([1e6, 1e6 + 100], [2e5, 2e5], crs=2263)
    assert [links(bq.Spatial(new_york, feet), 2).any() for feet in (99, 101)] == [False, True]
    assert "101 US survey ft" in repr(bq.Spatial(new_york, 101))
    one_grad = gpd.points_from_xy([0, 0], [50, 51], crs=4807)  # A 400th of the way round: 100.08 km
    assert [links(bq.Spatial(one_grad, km), 2).any() for km in (100, 100.2)] == [False, True]


def random_shapes(shapely, rng, centre, spread, n=12):
    shapes = []
    for k in range(n):
        vertices = centre + spread * (rng.uniform(-1, 1, 2) + rng.uniform(-0.5, 0.5, (4, 2)))
        kinds = [
            shapely.Point(vertices[0]),
            shapely.LineString(vertices),
            shapely.MultiPoint(vertices).convex_hull,
            shapely.GeometryCollection([shapely.MultiPoint(vertices[:2]), shapely.LineString(vertices[2:])]),
        ]
        shapes.append(kinds[k % 4])
    return np.array(shapes)


def test_projected_shapes_against_all_pairs(gpd, shapely):
    shapes = random_shapes(shapely, np.random.default_rng(0), np.array([500_000, 0]), 1000, N)
    column, matrix = gpd.GeoSeries(shapes, crs=32631), shapely.distance(shapes[:, None], shapes)
    given, expected = bq.Spatial(column, 50, outer=90), bq.Spatial(matrix, 50, "precomputed", outer=90)
    assert (given(np.eye(N)) == expected(np.eye(N))).all()
    assert answer(given, bq.NoInterference(10)) == answer(expected, bq.NoInterference(10))
    result = bq.biclique_test(Y, Z, DESIGN, given, n_assignments=100, rng=0)
    assert result.plot_units(ax=Figure().subplots()).get_xlabel() == "x"


def haversine(a, b):
    (lon_a, lat_a), (lon_b, lat_b) = np.radians(a).T[:, :, None], np.radians(b).T
    inside = (
        np.sin((lat_a - lat_b) / 2) ** 2 + np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_a - lon_b) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(inside))


@pytest.mark.parametrize(
    "centre, spread",
    [((10, 50), (0.02, 0.02)), ((180, -17), (1, 1)), ((180, 86), (60, 2)), ((0, 0), (70, 50))],
    ids=["a town", "the date line", "the arctic", "continents"],
)
def test_shapes_on_the_globe_against_dense_points(gpd, shapely, centre, spread):
    shapes = random_shapes(shapely, np.random.default_rng(1), np.array(centre), np.array(spread))
    dense = [shapely.get_coordinates(shapely.segmentize(shape, max(spread) / 150)) for shape in shapes]
    km = np.array([[haversine(a, b).min() for b in dense] for a in dense])
    km[shapely.intersects(shapes[:, None], shapes)] = 0
    as_stored = shapely.transform(shapes, lambda xy: np.c_[(xy[:, 0] + 180) % 360 - 180, xy[:, 1]])
    others = ~np.eye(len(shapes), dtype=bool)
    for radius in np.quantile(km[km > 0], [0.1, 0.3, 0.5, 0.9]):
        for stored in (as_stored, shapes):
            found = links(bq.Spatial(gpd.GeoSeries(stored, crs=4326), radius), len(shapes))
            assert found[others & (km < 0.995 * radius)].all()
            assert not found[km > 1.005 * radius].any()


def test_distances_on_the_globe_that_are_known_exactly(gpd, shapely):
    degree = 6371.0088 * np.pi / 180
    with_lake = shapely.box(178, -2, -178, 2).exterior, [shapely.box(-179, -1, 179, 1).exterior]
    around_pole = shapely.Polygon([(0, 88), (120, 88), (-120, 88)])
    for shape, point, km in [
        (shapely.LineString([(0, 0), (1, 0)]), (0.5123, 1e-4), 1e-4 * degree),
        (shapely.LineString([(-123, 49), (-95, 49)]), (-110.01, 50), degree),
        (shapely.Polygon(*with_lake), (180, 0), degree),
        (shapely.Polygon(*with_lake), (-178.5, 0), 0),
        (shapely.Polygon(*with_lake), (0, 0), haversine([(0, 0)], [(178, 2)]).item()),
        (around_pole, (33, 90), 0),
        (around_pole, (175, 87), degree),
        (shapely.box(-180, -90, 180, -80), (12, -85), 0),
        (shapely.box(-180, -90, 180, -80), (12, -79), degree),
        (shapely.box(0, 88, 10, 89), (-175, 89), 2 * degree),
    ]:
        column = gpd.GeoSeries([shape, shapely.Point(point)], crs=4326)
        assert links(bq.Spatial(column, 1.002 * km + 1e-9), 2).any(), (shape, point)
        assert km == 0 or not links(bq.Spatial(column, 0.998 * km), 2).any(), (shape, point)


def test_a_missing_or_distorting_crs_gets_a_warning(gpd):
    oslo = gpd.GeoSeries(gpd.points_from_xy([10.7, 10.8], [59.9, 59.9]))
    with pytest.warns(UserWarning, match="no CRS.*set_crs"):
        assert "no CRS" in repr(bq.Spatial(oslo, 1))
    assert "6 km" in repr(bq.Spatial(oslo, 6, "haversine"))
    with pytest.warns(UserWarning, match=r"(1\.99|2\.00) times.*to_crs"):
        bq.Spatial(oslo.set_crs(4326).to_crs(3857), 1000)


@pytest.mark.parametrize("crs", [2263, 3857, 32618, 27700, "+proj=utm +zone=18"])
def test_degrees_labelled_as_projected_get_a_warning(crs, gpd):
    longitudes, latitudes = [-73.98, -73.98], [40.75, 40.752]
    points = gpd.GeoSeries(gpd.points_from_xy(longitudes, latitudes), crs=crs)
    swapped = gpd.GeoSeries(gpd.points_from_xy(latitudes, [139.7, 139.7]), crs=crs)
    for column in (points, points.buffer(1e-4), swapped):
        with pytest.warns(UserWarning, match="look like degrees.*set_crs") as caught:
            bq.Spatial(column, 500)
        assert [one.filename for one in caught] == [__file__]


def test_true_projected_coordinates_get_no_warning(gpd):
    points = gpd.GeoSeries(gpd.points_from_xy([-73.98, -73.98], [40.75, 40.752]), crs=4326)
    assert not links(bq.Spatial(points.to_crs(2263), 500), 2).any()  # 729 ft apart
    centred = points.to_crs("+proj=aeqd +lon_0=-73.98 +lat_0=40.751")
    assert links(bq.Spatial(centred, 230), 2).any()


def test_bad_shapes_are_refused(gpd, shapely):
    def column(second, crs=4326):
        return gpd.GeoSeries([shapely.Point(0, 0), second], ["a", "b"], crs=crs)

    fine = shapely.Point(1, 1)
    for shapes, metric, words in [
        (column(None), "euclidean", "missing for unit 'b'"),
        (column(shapely.Polygon()), "euclidean", "empty for unit 'b'"),
        (column(shapely.Point(np.inf, 0)), "euclidean", "not finite for unit 'b'"),
        (column(shapely.Point(35, 139)), "euclidean", "unit 'b'.*swapped"),
        (column(fine)[:0], "euclidean", "coords is empty"),
        (column(fine, 32631), "haversine", "UTM zone 31N is not in degrees"),
        (column(fine), "precomputed", "Leave it out"),
        (column(fine, 4978), "euclidean", "to_crs"),
        (pd.DataFrame({"home": column(fine), "work": column(fine)}), "euclidean", "'home', 'work'"),
    ]:
        with pytest.raises(ValueError, match=words):
            bq.Spatial(shapes, 1, metric)


def test_shapes_are_copied(gpd, shapely):
    column = gpd.GeoSeries([shapely.box(k, 0, k + 0.5, 1) for k in range(N)], crs=4326)
    exposure = bq.Spatial(column, 300)
    before = answer(exposure, bq.NoInterference(100))
    column.array[:] = shapely.Point(0, 0)
    assert answer(exposure, bq.NoInterference(100)) == before


def test_ghana_from_a_sparse_matrix_of_its_close_pairs(data_dir):
    units = pd.read_csv(data_dir / "ghana_observers" / "units.csv")
    xy = units[["x_km_derived", "y_km_derived"]].to_numpy()
    km = cdist(xy, xy)
    i, j = np.nonzero(km < 10)
    exposure = bq.Spatial(sparse.coo_array((km[i, j], (i, j))), 5, "precomputed")
    expected = np.where(units["treatment"] == 1, 2, units["assignedTin5C"] > 0)
    assert (exposure(units["treatment"]) == expected).all()
