"""Experiment: what it reads, the design that it builds, what it says, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert.experiments.experiment import assumptions, check_roles, column_of, eligible_units

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 24


@pytest.fixture
def table():
    k = np.arange(N)
    return pd.DataFrame(
        {
            "name": [f"u{i}" for i in k],
            "arm": np.array(["A", "none", "B", "none", "none", "none"])[k % 6],
            "z": (k % 6 == 0) * 1,
            "town": np.array(["north", "south"])[k // 12],
            "house": k // 3,
            "grade": 7 + k % 5,
            "x": k * 1.0,
            "out": np.sin(k),
        }
    )


def draws(experiment, m=300):
    return experiment.design.sample(m, rng=0)


def test_every_kind_of_table_gives_the_same_experiment(table, tmp_path):
    polars = pytest.importorskip("polars")
    table.to_csv(tmp_path / "units.csv", index=False, sep=";")
    keywords = {"treated": "A", "control": "none", "blocks": "town", "id": "name"}
    expected = bq.Experiment(table, "arm", **keywords)
    others = [polars.from_pandas(table), polars.from_pandas(table).lazy(), table.set_index("name")]
    others += [
        table.convert_dtypes(dtype_backend="pyarrow"),
        table.astype({"arm": "category"}),
        tmp_path / "units.csv",
    ]
    for data in others:
        found = bq.Experiment(data, "arm", **keywords)
        assert repr(found) == repr(expected) and found.data.index.tolist() == table["name"].tolist()
        assert (draws(found) == draws(expected)).all()
    assert bq.Experiment(tmp_path / "units.csv", "z", delimiter=";").z.sum() == 4


def test_the_users_frame_and_ours_are_apart(table):
    table["house"] = table["house"].mask(table.index < 3)
    before = table.copy()
    experiment = bq.Experiment(table, "z", id="name", singletons="house")
    pd.testing.assert_frame_equal(table, before)
    table.loc[0, "out"] = 99
    assert column_of(experiment, "OUT")["u0"] == 0 and experiment.data["house"].nunique() == 10


def test_users_text_stays_text_in_html(table):
    html = bq.Experiment(table.rename(columns={"z": "<b>z</b>"}), "<b>z</b>")._repr_html_()
    assert "<b>" not in html and "&lt;b&gt;z" in html


def test_other_arms_stay_put_and_counts_stay_fixed(table):
    experiment = bq.Experiment(table, "arm", treated="A", control="none", blocks="town")
    z = draws(experiment)
    assert (z.any(axis=1) == (table["arm"] != "B")).all() and (
        experiment.eligible == (table["arm"] != "B")
    ).all()
    assert (z[:12].sum(axis=0) == 2).all() and (z[12:].sum(axis=0) == 2).all()
    assert "4 of 20 units" in repr(experiment)


def test_pooled_probabilities_add_up(table):
    chances = {"A": 0.1, "B": 0.2, "none": 0.3, "C": 0.4}
    table.loc[1, "arm"] = "C"
    z = draws(bq.Experiment(table, "arm", treated=["A", "B"], control="none", probability=chances), 4000)
    assert not z[1].any() and z[2:].mean() == pytest.approx(0.5, abs=0.01)


def test_a_control_alone_names_the_other_arm(table):
    assert (bq.Experiment(table, "z", control=1).z == (table["z"] == 0)).all()


@pytest.mark.parametrize("meaning", ["untreated", "excluded"])
def test_units_outside_need_no_block_or_cluster(table, meaning):
    table["z"] = (table["house"] % 4 == 0) * 1
    outside = table.index % 3 == 2
    table[["z", "town", "house"]] = table[["z", "town", "house"]].mask(pd.Series(outside), axis=0)
    experiment = bq.Experiment(table, "z", blocks="town", assigned_by="house", blank_treatment=meaning)
    z = draws(experiment)
    assert (z.any(axis=1) == ~outside).all() and (z[0] == z[1]).all() and (z.sum(axis=0) == 4).all()
    assert experiment.eligible.all() == (meaning == "untreated")


@pytest.mark.parametrize("n_outside", [2, 5])
def test_two_stages_that_treat_two_each_with_units_outside(table, n_outside):
    table["z"] = ((table["house"] < 3) & (table.index % 3 < 2)) * 1.0
    table.loc[[11, 14, 17, 20, 23][:n_outside], "z"] = None
    z = draws(bq.Experiment(table, "z", two_stage="house", blank_treatment="untreated"))
    assert (z.any(axis=1) == table["z"].notna()).all()
    assert (np.sort(z.reshape(8, 3, -1).sum(axis=1), axis=0).T == [0] * 5 + [2] * 3).all()


def test_sites_are_moved_to_the_map_of_the_points(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    homes = geopandas.GeoDataFrame(
        {"y": [1, 2]}, geometry=geopandas.points_from_xy([3, 3.1], [45, 45]), crs=4326
    )
    wells = geopandas.GeoDataFrame(
        {"z": [1, 0]}, geometry=geopandas.points_from_xy([3.001, 3.1], [45, 45]), crs=4326
    )
    wells.to_crs(32631).to_file(tmp_path / "wells.gpkg")
    for sites in (tmp_path / "wells.gpkg", wells.to_crs(3857).rename_geometry("shape")):
        experiment = bq.Experiment(homes, "z", sites=sites)
        assert experiment.data.crs == homes.crs and experiment.eligible.tolist() == [True, True, False, False]
        assert experiment.data.geometry.x.tolist() == pytest.approx([3, 3.1, 3.001, 3.1])
    with pytest.raises(ValueError, match="sites has none"):
        bq.Experiment(homes, "z", sites=wells.set_crs(None, allow_override=True))


def test_long_cluster_ids_survive_stacking():
    sites = pd.DataFrame({"z": [1, 0, 0], "village": 2**60 + np.arange(3)})
    assert draws(bq.Experiment({"y": [1.0]}, "z", sites=sites, assigned_by="village")).any(axis=1).sum() == 3


def test_redraws_in_every_layout(table, tmp_path):
    matrix = bq.Complete(N, 4).sample(40, rng=1) * 1
    labelled = pd.DataFrame(matrix, index=table["name"]).add_prefix("draw").sample(frac=1, random_state=0)
    labelled.to_csv(tmp_path / "by_id.csv")
    labelled.T.to_csv(tmp_path / "by_header.csv", index_label="draw")
    labelled.rename_axis(None).to_csv(tmp_path / "row_names.csv")
    layouts = [
        matrix.T,
        matrix == 1,
        labelled,
        labelled.T,
        labelled.reset_index(),
        *sorted(tmp_path.iterdir()),
    ]
    expected = draws(bq.Experiment(table, "z", id="name", redraws=matrix), 2000)
    assert {*map(bytes, expected.T)} == {*map(bytes, np.c_[matrix, table["z"]].T == 1)}
    for redraws in layouts:
        assert (draws(bq.Experiment(table, "z", id="name", redraws=redraws), 2000) == expected).all()
    two_arms = table.replace({"B": "none"})
    for redraws in (matrix, np.where(matrix, "A", "none")):
        assert (draws(bq.Experiment(two_arms, "arm", treated="A", redraws=redraws), 2000) == expected).all()
    assert (
        draws(bq.Experiment(table.assign(z=1 - table["z"]), "z", treated=0, redraws=1 - matrix), 2000)
        == expected
    ).all()


def test_a_header_that_counts_the_redraws_is_not_taken_for_ids(table):
    matrix = bq.Complete(N, 4).sample(40, rng=1)
    counted = pd.DataFrame(matrix, columns=[str(k) for k in range(1, 41)])
    found = bq.Experiment(table.assign(number=table.index + 1), "z", id="number", redraws=counted)
    assert (draws(found) == draws(bq.Experiment(table, "z", redraws=matrix))).all()


def test_redraws_of_the_sites_alone(table):
    matrix = bq.Complete(N, 4).sample(40, rng=1)
    z = draws(bq.Experiment({"y": [1.0, 2.0]}, "z", sites=table, redraws=matrix))
    assert not z[:2].any() and (z[2:] == draws(bq.Experiment(table, "z", redraws=matrix))).all()


def test_redraws_that_hold_the_observed_assignment(table):
    matrix = np.c_[table["z"], np.roll(table["z"], 1), np.roll(table["z"], 2)]
    with pytest.warns(UserWarning, match="observed_in_redraws=True"):
        assert draws(bq.Experiment(table, "z", redraws=matrix), 4000)[0].mean() == pytest.approx(
            1 / 2, abs=0.03
        )
    listed = bq.Experiment(table, "z", redraws=matrix, observed_in_redraws=True)
    assert draws(listed, 4000)[0].mean() == pytest.approx(1 / 3, abs=0.03)


def test_redraws_in_another_order_get_a_warning():
    design = bq.Bernoulli(400, np.repeat([0.1, 0.7], 200))
    assignments = design.sample(200, rng=0)
    bq.Experiment({"z": assignments[:, 0]}, "z", redraws=assignments[:, 1:])
    with pytest.warns(UserWarning, match="very unlike"):
        bq.Experiment({"z": assignments[::-1, 0]}, "z", redraws=assignments[:, 1:])


def test_a_users_design_is_matched_by_label(table):
    indexed = table.set_index("name")
    design = bq.Complete.like(indexed["z"][::-1], blocks=indexed["house"][::-1])
    assert bq.Experiment(table, "z", id="name", design=design).design is design
    with pytest.raises(ValueError, match="labels"):
        bq.Experiment(table, "z", design=design)


@pytest.mark.parametrize("columns", [{"hh_id": "unit"}, {"lon": "unit", "lat": "unit"}])
def test_repeated_rows_get_a_warning_unless_declared(columns):
    unit = np.tile(np.arange(40), 4)
    table = pd.DataFrame(dict.fromkeys(columns, unit)).assign(z=unit % 4 == 0)
    with pytest.warns(UserWarning, match="constant within rows"):
        bq.Experiment(table, "z")
    bq.Experiment(table, "z", assigned_by=list(columns))
    bq.Experiment(table.assign(z=np.arange(160) % 3 == 0), "z")


def test_ids_that_could_be_mistaken_for_row_labels(table):
    with pytest.warns(UserWarning, match="experiment.data"):
        bq.Experiment(table.assign(number=table.index[::-1]), "z", id="number")
    bq.Experiment(table.assign(number=table.index), "z", id="number")


@pytest.mark.parametrize(
    ("eligible", "rule"),
    [
        ("grade>=9", "grade >= 9"),
        ("grade > 9", "grade > 9"),
        (["grade<=9", "town!=north"], "grade <= 9 and town != 'north'"),
        (["grade<9", "TOWN==North"], "grade < 9 and town == 'north'"),
        ("grade=9.0", "grade == 9"),
        ("day>=2020-01-11", "x >= 10"),
        ("older", "grade > 8"),
        (np.arange(N) < 5, "x < 5"),
        (pd.Series(np.arange(N) < 5)[::-1], "x < 5"),
        (None, "x >= 0"),
    ],
)
def test_eligibility(table, eligible, rule):
    table = table.assign(older=table["grade"] > 8, day=pd.date_range("2020-01-01", periods=N))
    experiment = bq.Experiment(table, "arm", treated="A", control="none")
    assert (eligible_units(experiment, eligible) == table.eval(f"{rule} and arm != 'B'")).all()


ARMS = {"treatment": "arm", "treated": "A", "control": "none"}
SATURATION = {"two_stage": "house", "saturation": "town"}


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"treatment": "arm"}, "treated=VALUE"),
        ({"treatment": "gappy"}, "blank_treatment='untreated'"),
        ({"treatment": "gappy", "blank_treatment": "drop"}, "must be one of"),
        ({"treatment": np.zeros(N)}, "name of a column"),
        ({"treatment": ["z", "arm"]}, "one column"),
        ({"treated": []}, "lists no arm"),
        ({"assigned_by": "gappy"}, "singletons='gappy'"),
        ({"assigned_by": "house"}, "part of cluster"),
        ({"assigned_by": "house", "probability": 0.2}, "part of cluster"),
        ({"blocks": "gappy"}, "missing for unit 3"),
        ({"blocks": "z"}, "fixed before treatment"),
        ({"probability": "z"}, "fixed before treatment"),
        ({"id": "house"}, "assigned_by='house'"),
        ({"id": "grade", "assigned_by": "name"}, "randomized together"),
        ({"id": "gappy"}, "no id in data row 4"),
        ({"sheet": "one"}, "for reading a file"),
        ({"design": bq.Complete(N, 5)}, "treats 4"),
        ({"design": bq.Complete(5, 1)}, "has 5 units"),
        ({"design": bq.Complete(N, 4), "blocks": "town"}, "Leave out blocks="),
        (ARMS | {"design": bq.Complete(N, 4)}, "never treated"),
        (ARMS | {"probability": 0.2}, "ambiguous"),
        (ARMS | {"probability": {"A": 0.5, "none": 0.7}}, "above 1"),
        (ARMS | {"probability": {"A": 0.1, "a": 0.1, "none": 0.7}}, "twice"),
        (ARMS | {"two_stage": "house"}, "assigned to one arm"),
        (ARMS | {"redraws": np.eye(N, 5)}, "other arms"),
        ({"two_stage": "grade"}, "equally many|saturation="),
        (SATURATION, "shares="),
        (SATURATION | {"shares": {"north": 0.3}}, "no entry for arm 'south'"),
        (SATURATION | {"shares": {"north": 30, "south": 60}}, "between 0 and 1"),
        (SATURATION | {"shares": [0.3, 0.6]}, "map each arm"),
        ({"redraws": np.eye(5)}, "24 randomized units"),
        ({"redraws": np.full((N, 3), 2)}, "holds 2"),
        ({"redraws": np.full((N, 3), np.nan)}, "has a blank"),
        ({"redraws": np.eye(N, 3), "observed_in_redraws": True}, "No redraw equals"),
        ({"redraws": pd.DataFrame({"name": ["u0"], "draw": [1]}), "id": "name"}, "no row for unit 'u1'"),
        ({"redraws": pd.DataFrame({"row": range(1, N + 1), "draw": 0}), "id": "backwards"}, "may or may"),
    ],
)
def test_refusals(table, keywords, words):
    table = table.assign(gappy=table["z"].mask(table.index == 3), backwards=N - table.index)
    table.loc[table["grade"] == 7, "grade"] = 8
    with pytest.raises(ValueError, match=words):
        bq.Experiment(table, **{"treatment": "z"} | keywords)


def test_the_saturation_is_no_covariate(table):
    experiment = bq.Experiment(table, "z", **SATURATION, shares={"north": 0.1, "south": 0.3})
    with pytest.raises(ValueError, match="is the saturation, so it cannot be in by="):
        check_roles(experiment, "out", by="town")
    with pytest.raises(ValueError, match="is the outcome, so it cannot be in two_stage="):
        check_roles(experiment, ["out", "house"])


def test_india(data_dir):
    path = data_dir / "india_insurance" / "india.rda"
    india = bq.Experiment(path, "Z", two_stage="id", saturation="A", shares={0: 0.4, 1: 0.8})
    assert (india.z.sum(), (~india.z).sum()) == (6007, 4065)
    assert "418 clusters (10,072 units), 211 at 40%, 207 at 80%" in repr(india)
    assert "rows were lost" in " ".join(assumptions(india))
    with pytest.raises(ValueError, match="shares="):
        bq.Experiment(path, "Z", two_stage="id", saturation="A")


def test_kenya(data_dir):
    with warnings.catch_warnings(action="error"):
        kenya = bq.Experiment(
            data_dir / "kenya_deworming" / "worms.RData", "wgrp1", id="schid", object="wormsprep"
        )
    assert "25 of 50 units are treated" in repr(kenya)
    near = bq.Spatial(kenya.data[["east", "north"]], 3, "haversine")
    assert bq.Dose(near, sizes=kenya.data["pup_pop"] / 1000)(kenya.z).sum() == pytest.approx(23.999, abs=1e-3)
