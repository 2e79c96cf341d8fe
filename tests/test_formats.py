"""Files that know their own types: R, SPSS, Stata, Parquet and maps. Each fixture is made here."""

import bz2
import datetime
import gzip
import json
import lzma
import struct
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import bicliquert as bq
from bicliquert.core import memory
from bicliquert.files.tables import column_names, flag_column, read_table

pytestmark = pytest.mark.filterwarnings("error")

STREET = pd.DataFrame({"house": ["01", "02", "03"], "z": [0, 1, 0], "y": [1.5, np.nan, -2.25]})


# R's serialization, written from the description in "R Internals", apart from the library that reads it.
def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def word(text):
    if text is None:
        return ints(9, -1)
    raw = text if isinstance(text, bytes) else text.encode()
    return ints(9 if isinstance(text, bytes) else 0x8009, len(raw)) + raw


def pairs(named):
    return b"".join(ints(0x402, 1) + word(name) + value for name, value in named.items()) + ints(254)


def r(kind, values, **attributes):
    """A vector of logicals, integers, doubles, text or other values. `klass` is R's `class`."""
    if kind == "double":
        body = np.asarray(values, ">f8").tobytes()
    elif kind in ("integer", "logical"):
        body = ints(*(-(2**31) if value is None else value for value in values))
    else:
        body = b"".join(map(word, values) if kind == "text" else values)
    flags = {"logical": 10, "integer": 13, "double": 14, "text": 16, "list": 19}[kind]
    if not attributes:
        return ints(flags, len(values)) + body
    named = {{"klass": "class", "row_names": "row.names"}.get(k, k): v for k, v in attributes.items()}
    return ints(flags | 0x200 | (0x100 if "class" in named else 0), len(values)) + body + pairs(named)


def text(*values):
    return r("text", values)


def frame(n, columns, klass=("data.frame",), **attributes):
    attributes.setdefault("row_names", r("integer", [None, -n]))
    return r("list", list(columns.values()), names=text(*columns), klass=text(*klass), **attributes)


def compact(kind, state):
    """A vector in one of R's compact forms."""
    return ints(238, 2, 1) + word(kind) + ints(254) + state + ints(254)


def rds(value):
    return b"X\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + value


def rda(**objects):
    return b"RDX3\n" + rds(pairs(objects))


R_STREET = frame(3, {"house": text(*STREET.house), "z": r("double", STREET.z), "y": r("double", STREET.y)})
R_MATRIX = r("double", [1, 0, 0, 0, 1, 1], dim=r("integer", [3, 2]))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "content", [rds(R_STREET), rda(m=R_MATRIX, d=R_STREET, s=text("a"))], ids=["rds", "rda"]
)
def test_the_only_data_frame_is_taken(content, pack, saved):
    pd.testing.assert_frame_equal(read_table(saved(pack(content), "misnamed.csv")), STREET)


def test_an_object_is_chosen_by_name(saved):
    path = saved(rda(a=R_STREET, m=R_MATRIX, study=r("list", [R_STREET], names=text("units"))))
    for name in (None, "b"):
        with pytest.raises(ValueError, match=r"'a', 'm', 'study\$units', as in object='a'"):
            read_table(path, object=name)
    for name in ("a", "study$units", "units"):
        pd.testing.assert_frame_equal(read_table(path, object=name), STREET)
    assert read_table(path, object="m").to_dict("list") == {"V1": [1, 0, 0], "V2": [0, 1, 1]}


def test_a_list_with_a_class_is_searched_last(saved):
    study = r("list", [R_STREET, text("a")], names=text("units", "note"), klass=text("study"))
    for name in (None, "units", "table$units"):
        pd.testing.assert_frame_equal(read_table(saved(rds(study)), object=name), STREET)
    fit = r("list", [frame(1, {"y": r("integer", [7])})], names=text("model"), klass=text("lm"))
    path = saved(rda(fit=fit, d=R_STREET))
    pd.testing.assert_frame_equal(read_table(path), STREET)
    assert read_table(path, object="fit$model").y.tolist() == [7]
    with pytest.raises(ValueError, match="st_as_sf"):
        read_table(saved(rds(r("list", [R_MATRIX], klass=text("sfc_LINESTRING", "sfc")))))


@pytest.mark.parametrize(("start", "step", "n"), [(3, -1, 3), (2, -1, 2), (1, -1, 5), (-2, 1, 4)])
def test_compact_sequences_run_either_way(start, step, n, saved):
    def sequence(kind, first):
        return compact(f"compact_{kind}seq", r("double", [n, first, step]))

    numbers, whole = list(range(start, start + step * n, step)), sequence("int", start)
    words, spelt = compact("deferred_string", ints(2) + whole + r("integer", [0])), list(map(str, numbers))
    columns = {"whole": whole, "real": sequence("real", 3e9 + start), "words": words}
    table = read_table(saved(rds(frame(n, columns, row_names=whole))))
    real = [3 * 10**9 + number for number in numbers]
    assert table.to_dict("list") == {"row": numbers, "whole": numbers, "real": real, "words": spelt}
    matrix = r("double", np.eye(n).ravel(), dim=r("integer", [n, n]), dimnames=r("list", [words, words]))
    table = read_table(saved(rds(matrix)))
    assert list(table) == ["row", *spelt] and table.row.tolist() == spelt


LONG = np.array([2**53 + 1, -(2**63), 7]).view(float)
R_COLUMNS = {
    "factor of numbers": (
        r("integer", [2, None, 1], levels=text("0", "1"), klass=text("factor")),
        ["1", "0"],
    ),
    "level that is NA": (r("integer", [1, 2, 1], levels=text("a ", None), klass=text("factor")), ["a", "a"]),
    "logical": (r("logical", [1, None, 0]), [True, False]),
    "integer": (r("integer", [5, None, 7]), [5, 7]),
    "text": (text("NA", None, "Alcalá"), ["NA", "Alcalá"]),
    "long integer": (r("double", LONG, klass=text("integer64")), [2**53 + 1, 7]),
    "date": (
        r("double", [19000, np.nan, -1], klass=text("Date")),
        [pd.Timestamp("2022-01-08"), pd.Timestamp("1969-12-31")],
    ),
    "time": (
        r("double", [90.5, np.inf, 0], klass=text("POSIXct", "POSIXt")),
        [pd.Timestamp("1970-01-01 00:01:30.5"), pd.Timestamp("1970-01-01")],
    ),
    "declared missing": (r("double", [1, -99, 2], na_values=r("double", [-99])), [1, 2]),
    "missing range": (r("double", [1, 98, 2], na_range=r("double", [97, np.inf])), [1, 2]),
    "scaled": (r("double", [0.5, np.nan, 2], dim=r("integer", [3, 1])), [0.5, 2]),
    "as.character": (
        compact("deferred_string", ints(2) + r("integer", [11, None, 12]) + r("integer", [0])),
        ["11", "12"],
    ),
}


@pytest.mark.parametrize("kind", R_COLUMNS)
def test_r_columns_keep_their_meaning_in_a_tibble(kind, saved):
    column, expected = R_COLUMNS[kind]
    x = read_table(saved(rds(frame(3, {"x": column}, ("tbl_df", "tbl", "data.frame"))))).x
    assert x.isna().tolist() == [False, True, False] and x.dropna().tolist() == expected


def test_havens_labels_are_read_as_statas_are(saved):
    def labelled(values, codes):
        labels = r("double", codes, names=text("Control", "Treated"))
        return r("double", values, labels=labels, klass=text("haven_labelled", "vctrs_vctr", "double"))

    table = read_table(saved(rds(frame(2, {"arm": labelled([1, 2], [1, 2]), "z": labelled([1, 0], [1, 0])}))))
    assert table.arm.tolist() == [1, 2] and table.z.tolist() == ["Control", "Treated"]
    assert flag_column(table, "arm").tolist() == flag_column(table, "z").tolist() == [False, True]


@pytest.mark.parametrize(
    ("names", "kept"),
    [(text("a", "b"), ["a", "b"]), (r("integer", [4, 9]), [4, 9]), (text("1", "2"), None)],
    ids=["words", "subset", "counting"],
)
def test_row_names_are_kept_unless_they_count(names, kept, saved):
    table = read_table(saved(rds(frame(2, {"y": r("integer", [5, 6])}, row_names=names))))
    assert table.to_dict("list").get("row") == kept and table.index.tolist() == [0, 1]


def test_matrices_of_distances(saved):
    names = r("list", [text("a", "b", "c")] * 2)
    square = r("double", [0, 1, 2.5, 1, 0, 3, 2.5, 3, 0], dim=r("integer", [3, 3]), dimnames=names)
    triangle = r("double", [1, 2.5, 3], Labels=text("a", "b", "c"), klass=text("dist"))
    expected = {"row": ["a", "b", "c"], "a": [0, 1, 2.5], "b": [1, 0, 3], "c": [2.5, 3, 0]}
    for value in (square, triangle):
        assert read_table(saved(rds(value))).to_dict("list") == expected


def test_tables_and_lists_inside_a_data_frame(saved):
    path = saved(rds(frame(3, {"m": R_MATRIX, "d": R_STREET, "friends": r("list", [text("a", "b")] * 3)})))
    with pytest.warns(UserWarning, match="left out: 'friends'"):
        assert list(read_table(path)) == ["m.1", "m.2", "d.house", "d.z", "d.y"]
    assert read_table(path, columns=["m.2"])["m.2"].tolist() == [0, 1, 1]


def test_r_text_in_a_code_page(saved):
    path = saved(rds(frame(1, {"town": text("Тверь".encode("cp1251"))})))
    with pytest.raises(ValueError, match="encoding="):
        read_table(path)
    assert read_table(path, encoding="cp1251").town[0] == "Тверь"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (text("a"), "no data frame or matrix"),
        (frame(0, {"y": r("double", [])}), "no rows"),
        (frame(2 * 10**9, {"y": r("double", [1])}), "claims 2,000,000,000 rows"),
        (ints(14, 2 * 10**9) + bytes(80), "no data frame or matrix"),
        (ints(19, 2 * 10**9) + text("a"), "damaged"),
        (frame(1, {"y": compact("compact_intseq", r("double", [1e12, 1, 1]))}), "GB of memory"),
        (frame(1, {"y": r("double", [1]), "y ": r("double", [2])}), "named 'y'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_faulty_r_files_are_refused(value, words, saved):
    with pytest.raises(ValueError, match=f"Cannot read 'table'.*{words}"):
        read_table(saved(rds(value)))


def test_india_and_kenya_load(data_dir):
    india = read_table(data_dir / "india_insurance/india.rda")
    assert (len(india), india.id.nunique(), flag_column(india, "Z").sum()) == (10_072, 418, 6_007)
    kenya = read_table(data_dir / "kenya_deworming/worms.RData", object="wormsprep")
    assert (len(kenya), flag_column(kenya, "wgrp1").sum()) == (50, 25)


def test_spss_labels_missing_values_and_dates(tmp_path):
    data = pd.DataFrame({"z": [0, 1, 1], "y": [1, -99, 98], "town": ["Bonn ", "?", ""]})
    data["day"] = datetime.date(2020, 2, 1)
    labels = {"z": {0: "Treated", 1: "Control"}, "y": {1: "Never", -99: "Refused"}, "town": {"?": "Unknown"}}
    missing = {"y": [-99, {"lo": 97, "hi": 99}], "town": ["?"]}
    pyreadstat.write_sav(
        data, tmp_path / "t", variable_value_labels=labels, missing_ranges=missing, compress=True
    )
    table = read_table(tmp_path / "t")
    assert flag_column(table, "z").tolist() == [True, False, False]
    assert table.y.dropna().tolist() == [1] and table.town.dropna().tolist() == ["Bonn"]
    assert table.attrs["value_labels"]["y"] == {1: "Never"} and table.day[0] == pd.Timestamp("2020-02-01")


LABELS = {"z": "Visited", "y": "Dépenses ($)"}


@pytest.mark.parametrize("writer", ["Stata", "SPSS", "pandas", "haven", "read.dta", "read.spss"])
def test_variable_labels_are_kept(writer, tmp_path):
    path, padded = tmp_path / "t", {"house": "", "z": " Visited ", "y": LABELS["y"]}
    columns = {"house": text(*STREET.house), "z": r("double", STREET.z), "y": r("double", STREET.y)}
    if writer == "Stata":
        STREET.to_stata(path, write_index=False, variable_labels=padded, version=118)
    elif writer == "SPSS":
        pyreadstat.write_sav(STREET, path, column_labels=padded)
    elif writer == "pandas":
        data = STREET.copy()
        data.attrs["variable_labels"] = padded | {"dropped": "Dropped"}
        data.to_parquet(path)
    elif writer == "haven":
        columns |= {name: r("double", STREET[name], label=text(padded[name])) for name in LABELS}
        path.write_bytes(rds(frame(3, columns)))
    elif writer == "read.dta":
        path.write_bytes(rds(frame(3, columns, **{"var.labels": text(*padded.values())})))
    else:
        by_name = r("text", [padded["y"], padded["z"]], names=text("y", "z"))
        path.write_bytes(rds(frame(3, columns, **{"variable.labels": by_name})))
    assert read_table(path).attrs["variable_labels"] == LABELS
    assert read_table(path, columns=["house", "y"]).attrs["variable_labels"] == {"y": LABELS["y"]}
    assert bq.Experiment(path, "z", id="house").data.attrs["variable_labels"] == LABELS


def test_labels_by_position_are_dropped_once_a_column_is(saved):
    path = saved(rds(frame(1, {"y": r("double", [1])}, **{"var.labels": text("Visited", "Spending")})))
    assert read_table(path).attrs["variable_labels"] == {}


def test_variable_labels_of_units_and_sites_are_joined(tmp_path):
    units, sites = tmp_path / "units.dta", tmp_path / "sites.dta"
    STREET[["y"]].to_stata(units, write_index=False, variable_labels={"y": "Spending"})
    STREET[["z", "y"]].to_stata(sites, write_index=False, variable_labels={"z": "Opened", "y": "Cost"})
    labels = bq.Experiment(units, "z", sites=sites).data.attrs["variable_labels"]
    assert labels == {"y": "Spending", "z": "Opened"}


@pytest.mark.parametrize("unknown", [0, -99])
def test_a_stata_year_that_is_no_date_spoils_nothing(unknown, tmp_path):
    data = STREET.assign(born=np.int16([1980, unknown, 1990]), day=pd.Timestamp("2020-02-01"))
    data.to_stata(path := tmp_path / "t.dta", write_index=False, convert_dates={"day": "td"})
    assert path.read_bytes().count(b"%8.0g") == 1
    path.write_bytes(path.read_bytes().replace(b"%8.0g", b"%ty\0\0"))
    table = read_table(path)
    pd.testing.assert_frame_equal(table[list(STREET)], STREET)
    assert list(table) == list(data) and table.day[0] == pd.Timestamp("2020-02-01")


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array(["a ", None], pa.string_view()), "a"),
        (pa.array(["a ", None], pa.large_string()), "a"),
        (pa.array(["a", None]).dictionary_encode(), "a"),
        (pa.array(["a", None], pa.large_string()).dictionary_encode(), "a"),
        (pa.array([7, None]).dictionary_encode(), 7),
        (pa.array([b"a", None], pa.binary_view()), b"a"),
        (pa.array([np.float16(0.5), None], pa.float16()), 0.5),
        (pa.array([2**63, None], pa.uint64()), 2**63),
        (pa.array([Decimal("1.10"), None]), Decimal("1.10")),
        (pa.array([Decimal(10**17 + 1), None], pa.decimal128(38, 9)), 10**17 + 1),
        (pa.array([Decimal(10**20 + 1), None]), 10**20 + 1),
        (pa.array([datetime.date(1, 1, 1), None]), datetime.date(1, 1, 1)),
        (pa.array([{"a": "b"}, None], pa.struct({"a": pa.string_view()})), {"a": "b"}),
        (pa.array([["b"], None], pa.large_list(pa.string_view())), ["b"]),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_arrow_types_in_parquet(column, expected, tmp_path):
    try:
        pq.write_table(pa.table({"x": column, "k": [1, 2]}), tmp_path / "t")
    except pa.ArrowNotImplementedError:
        pytest.skip("this version of pyarrow cannot write the type")
    assert read_table(tmp_path / "t").x.dropna().tolist() == [expected]


@pytest.fixture
def street_map():
    geopandas = pytest.importorskip("geopandas")
    places = geopandas.points_from_xy([500_000, 500_020, 500_040], [9_000_000] * 3)
    return geopandas.GeoDataFrame(STREET, geometry=places, crs=32736)


@pytest.fixture
def written(request, tmp_path):
    """The street in the format that a suffix names."""

    def write(suffix):
        path = tmp_path / f"street.{suffix}"
        if suffix in ("shp", "gpkg", "geojson"):
            request.getfixturevalue("street_map").to_file(path)
        elif suffix == "zip":
            write("shp")
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for part in ("shp", "shx", "dbf", "prj"):
                    archive.write(tmp_path / f"street.{part}", f"maps/street.{part.upper()}")
                archive.writestr("__MACOSX/maps/._street.shp", "")
        elif suffix == "sav":
            pyreadstat.write_sav(STREET, path)
        elif suffix == "dta":
            STREET.to_stata(path, write_index=False, version=118)
        elif suffix == "rds":
            path.write_bytes(rds(R_STREET))
        else:
            getattr(STREET, "to_" + suffix.replace("xlsx", "excel"))(path, index=False)
        return path

    return write


MAPS = ["shp", "zip", "gpkg", "geojson"]
BINARY = ["xlsx", "dta", "sav", "parquet", "rds", *MAPS]


@pytest.mark.parametrize("suffix", ["csv", *BINARY])
def test_every_format_gives_the_same_table_and_any_part_of_it(suffix, written):
    path = written(suffix)
    shapes = ["geometry"] if suffix in MAPS else []
    assert column_names(path) == [*STREET, *shapes]
    pd.testing.assert_frame_equal(pd.DataFrame(read_table(path)[list(STREET)]), STREET)
    part = read_table(path, columns=["Y", "house", "y"])
    assert list(part) == ["y", "house", *shapes] and part.house.equals(STREET.house)
    part.loc[0, "y"] = 0  # Arrow's own memory cannot be written to
    with pytest.raises(ValueError, match="no column 'wealth'. The columns are 'house', 'z', 'y'"):
        read_table(path, columns=["y", "wealth"])


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("suffix", BINARY)
def test_a_file_cut_short_is_refused(suffix, share, written):
    path = written(suffix)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="Cannot read.*damaged or cut short"):
        read_table(path)


@pytest.mark.parametrize(
    ("suffix", "part", "place"), [("dta", "dta", 82), ("sav", "sav", 80), ("shp", "dbf", 4)]
)
def test_a_header_that_claims_a_billion_rows(suffix, part, place, written):
    path = written(suffix)
    content = bytearray(path.with_suffix(f".{part}").read_bytes())
    place = content.find(b"<N>") + 3 if part == "dta" else place
    assert content[place : place + 4] == struct.pack("<i", 3)
    content[place : place + 4] = struct.pack("<i", 10**9)
    path.with_suffix(f".{part}").write_bytes(content)
    with pytest.raises(ValueError, match="1,000,000,000 rows|shorter than"):
        read_table(path)


@pytest.mark.parametrize("kind", ["numbers", "words", "shapefile"])
def test_what_unpacks_to_too_much_is_refused(kind, saved, monkeypatch):
    monkeypatch.setattr(memory, "_room", lambda: 6e7)
    if kind == "shapefile":
        with zipfile.ZipFile(path := saved(b""), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("a.shp", bytes(20_000_000))
    elif kind == "numbers":
        path = saved(gzip.compress(rds(r("double", np.zeros(3_000_000))), 1))
    else:
        path = saved(gzip.compress(rds(ints(16, 500_000) + word("") * 500_000), 1))
    with pytest.raises(ValueError, match="GB of memory.*Save a copy"):
        read_table(path)


@pytest.mark.parametrize("suffix", MAPS)
def test_a_map_keeps_its_shapes_and_crs_under_any_name(suffix, written, street_map, tmp_path):
    written(suffix)
    for part in list(tmp_path.iterdir()):
        part.rename(tmp_path / f"a!b;c{part.suffix}")  # GDAL would take this for a path inside an archive
    table = read_table(tmp_path / f"a!b;c.{suffix}", columns="z")
    assert table.crs == street_map.crs and table.geometry.equals(street_map.geometry)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_long_ids_with_gaps_in_a_map(suffix, street_map, tmp_path):
    street_map.assign(k=pd.array([2**53 + 1, None, 1])).to_file(path := tmp_path / f"t.{suffix}")
    assert read_table(path).k.dropna().tolist() == [2**53 + 1, 1]


def wkb(kind, *parts):
    return struct.pack("<BII", 1, kind, len(parts)) + b"".join(parts)


CIRCLE = wkb(8, *(struct.pack("<2d", x, 0) for x in (0, 2, 0)))  # Through (0, 0) and (2, 0): its radius is 1
CURVES = {
    "CircularString": (CIRCLE, 0),
    "CompoundCurve": (wkb(9, CIRCLE), 0),
    "CurvePolygon": (wkb(10, CIRCLE), np.pi),
    "MultiCurve": (wkb(11, CIRCLE), 0),
    "MultiSurface": (wkb(12, wkb(10, CIRCLE)), np.pi),
}


@pytest.mark.parametrize("kind", CURVES)
def test_curved_shapes_get_straight_edges(kind, street_map, tmp_path):
    from pyogrio.raw import write

    curve, area = CURVES[kind]
    shapes, path = np.array([None, curve, street_map.geometry[0].wkb], object), tmp_path / "t.gpkg"
    street_map.to_file(path, layer="houses")
    write(str(path), shapes, [np.arange(3)], ["k"], layer="plots", geometry_type="Unknown", crs="EPSG:32736")
    table = read_table(path, layer="plots")
    nothing, circle, point = table.geometry
    assert table.k.tolist() == [0, 1, 2] and nothing is None and point == street_map.geometry[0]
    assert (circle.length, circle.area) == pytest.approx((2 * np.pi, area), rel=1e-3)  # Edges of 4 degrees


def test_a_layer_is_chosen_by_name(written, street_map):
    street_map[:1].to_file(path := written("gpkg"), layer="wells")
    with pytest.raises(ValueError, match="several layers.*'street', 'wells'.*layer="):
        read_table(path)
    assert len(read_table(path, layer="Wells")) == 1


def test_a_shapefile_without_some_part(written):
    (path := written("shp")).with_suffix(".prj").unlink()
    with pytest.warns(UserWarning, match="no street.prj"):
        assert read_table(path).crs is None
    path.with_suffix(".dbf").unlink()
    with pytest.raises(ValueError, match="lacks 'street.dbf'"):
        read_table(path)


def test_only_the_file_itself_is_opened(written, saved):
    with pytest.raises(ValueError, match="no such file"):
        read_table(f"/vsizip/{written('zip')}/maps/street.SHP")
    content = json.loads(written("geojson").read_text())
    content["crs"] = {"type": "link", "properties": {"href": "street.prj"}}
    with pytest.raises(ValueError, match="Save it with a named one"):
        read_table(saved(json.dumps(content).encode()))


@pytest.mark.parametrize("suffix", MAPS)
def test_without_the_extra_the_message_names_it(suffix, written, monkeypatch):
    path = written(suffix)
    for name in ("geopandas", "pyogrio", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ValueError, match=r'pip install "\.\[gis\]"'):
        read_table(path)


def test_an_sf_object_is_a_map(saved):
    pytest.importorskip("geopandas")
    ring = r("double", [0, 2, 2, 0, 0, 0, 1, 0], dim=r("integer", [4, 2]))
    shapes = [
        r("double", [3, 4, 9], klass=text("XYZ", "POINT", "sfg")),
        r("list", [r("list", [ring])], klass=text("XY", "MULTIPOLYGON", "sfg")),
    ]
    crs = r("list", [r("integer", [4326]), text("+proj=longlat")], names=text("epsg", "proj4string"))
    columns = {
        "z": r("integer", [0, 1]),
        "geom": r("list", shapes, crs=crs, klass=text("sfc_GEOMETRY", "sfc")),
    }
    table = read_table(
        saved(rds(frame(2, columns, ("sf", "data.frame"), sf_column=text("geom")))), columns="z"
    )
    assert table.crs.to_epsg() == 4326
    assert table.geometry.to_wkt().tolist() == ["POINT (3 4)", "MULTIPOLYGON (((0 0, 2 0, 2 1, 0 0)))"]
