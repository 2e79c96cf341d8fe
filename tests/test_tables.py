import csv
import gzip
import itertools
import random
import re
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from bicliquert.core import checks, memory
from bicliquert.core.labels import id_keys
from bicliquert.files import cells, delimited, sizes, tables
from bicliquert.files.edges import _keys
from bicliquert.files.tables import column_names, find_column, flag_column, read_edges, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,z,y,town\n007,1,1.5,Alcalá\n008,0,,Bonn\n010,0,-1234.25,Bonn\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "008", "010"],
        "z": [1, 0, 0],
        "y": [1.5, np.nan, -1234.25],
        "town": ["Alcalá", "Bonn", "Bonn"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", ".", ".b", "#N/A", " ")},
    **{f"parted by {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{f"lines end in {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,,\n")},
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "thousands by spaces": GERMAN.replace("1234", "1\xa0234"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Survey of May\n\n" + CLEAN,
    "padded title": "Survey, May;;;\n" + GERMAN,
    "split accent": CLEAN.replace("á", "a\u0301"),
    "spaces round quotes": CLEAN.replace("1.5", ' "1.5" '),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(form, saved):
    pd.testing.assert_frame_equal(read_table(saved(SAME[form])), EXPECTED)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "Line 2 is not UTF-8.*Alcalá"),
        ("Exported,2024\nBy,Ann\n\n" + CLEAN, "above line 4 was left out"),
    ],
)
def test_a_guess_is_announced(content, words, saved):
    with pytest.warns(UserWarning, match=words):
        pd.testing.assert_frame_equal(read_table(saved(content)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "words", "options", "last"),
    [
        ("a,b\n1,Тверь\n".encode("cp1251"), "Line 2.*encoding=", {"encoding": "cp1251"}, ["Тверь"]),
        ("a;b\n1;7\n2;1.234\n", "Line 3 has '1.234'.*decimal=", {"decimal": ","}, [7, 1234]),
        ("a;b\n1;7\n2;1,234\n", "Line 3 has '1,234'.*decimal=", {"decimal": ","}, [7, 1.234]),
        ('a,b\n1,"1,234"\n', "Line 2 has '1,234'.*decimal=", {"decimal": "."}, [1234]),
        ("u1,2\nu2,4\n", "Line 1.*header=False", {"header": False}, [2, 4]),
        ("id,2019\nu1,2\nu2,4\n", "Line 1.*header=", {"header": 1}, [2, 4]),
        ("who,what\nid,y\n1,2\n3,4\n", "header=2", {"header": 2}, [2, 4]),
        ("id,y\nAnn,2\nSum,4\n", "Line 3 has 'Sum'.*text=", {"text": "ID"}, [2, 4]),
    ],
)
def test_the_option_that_a_message_names_settles_it(content, words, options, last, saved):
    with pytest.raises(ValueError, match=words):
        read_table(saved(content))
    assert read_table(saved(content), **options).iloc[:, -1].tolist() == last


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("\n ,\n", "empty cells"),
        ("a,b\n", "no rows"),
        ("a,b,a \n1,2,3\n", "named 'a'"),
        ('a,b,c\n1,"two\nlines",3\n\n4,5\n6,7,8\n', "Line 5 has 2 cells"),
        ("id,y\n1,2,5\n2,3,5\n", "Line 2 has 3 cells"),
        ("a,b,c,d\n1,2,3,4\n5,6,7\n", "Line 3 has 3 cells"),
        ('a,b\n1,"open\n2,x\n', "starts on line 2"),
        ("a,b\n1,é\n".encode() + "2,é\n".encode("cp1252"), "Line 3.*not UTF-8"),
        (bytes(range(256)) * 4, "not a table"),
        ('{"a": [1, 2]}', "not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
        (b"PAR1\x15" + bytes(99), "damaged"),
        (b"<stata_dta><header><release>118</release>", "damaged"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",  # Some of the bytes hold the time
)
def test_faulty_files_are_refused(content, words, saved):
    with pytest.raises(ValueError, match=f"(?s)Cannot read 'table.csv'.*{words}"):
        read_table(saved(content))


@pytest.mark.parametrize(
    "options",
    [{"header": 0}, {"header": 9}, {"sheet": "a"}, {"decimal": ";"}, {"delimiter": ";;"}, {"encoding": "x"}],
)
def test_faulty_options_are_refused(options, saved):
    with pytest.raises(ValueError, match=next(iter(options))):
        read_table(saved(CLEAN), **options)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (["9007199254740993", "NA"], [9007199254740993]),
        (["123456789012345678901", "1"], ["123456789012345678901", "1"]),
        (["9007199254740993.0", "1.0"], ["9007199254740993.0", "1.0"]),
        (["7", "007", ""], ["7", "007"]),
        (["None", "Cash", "NA"], ["None", "Cash"]),
        (["TRUE", "NA", "FALSE"], [True, False]),
        (["+1", "−2", "1e3", "Inf"], [1, -2, 1000, np.inf]),
        (["NA", ""], []),
    ],
)
def test_values_keep_what_they_say(written, values, saved):
    table = read_table(saved("x,k\n" + "".join(f"{cell},1\n" for cell in written)))
    assert len(table) == len(written) and table.x.dropna().tolist() == values


def test_labels_that_read_as_one_number_are_pointed_out(saved):
    path = saved("k,site\n1,1.1\n2,1.10\n3,NA\n")
    with pytest.warns(UserWarning, match="both 1.10"):
        read_table(path)
    assert read_table(path, text=["site"]).site.tolist() == ["1.1", "1.10", "NA"]


@pytest.mark.parametrize(
    "content", ['"","y"\n"1",5\n"2",6\n', ",y\n1,5\n2,6\n", '"y"\n"1" 5\n"2" 6\n', '"y"\n"1"\t5\n"2"\t6\n']
)
def test_row_names_become_a_column(content, saved):
    assert read_table(saved(content)).to_dict("list") == {"row": [1, 2], "y": [5, 6]}


def test_a_gap_in_a_lone_column_is_a_missing_value(saved):
    np.testing.assert_equal(read_table(saved("y\n1,5\n\n2,5\n")).y.to_numpy(), [1.5, np.nan, 2.5])


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False), st.text('a,;\t"\n|é ', max_size=6)
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_comes_back(tmp_path_factory, rows, delimiter):
    rows = [(k, x, f"<{words}>") for k, x, words in rows]
    with (path := tmp_path_factory.mktemp("round") / "t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([("k", "x", "words"), *rows])
    assert list(read_table(path, decimal=".").itertuples(index=False, name=None)) == rows


def test_a_worksheet_with_a_title_and_numbers_as_text(tmp_path):
    book = Workbook()
    book.create_sheet("Empty")
    rows = [["Survey"], [], list(EXPECTED), [7, 1, 1.5, "Alcalá "], ["008", "0", "NA", "Bonn"], []]
    for row in [*rows, ["010", 0, -1234.25, "Bonn"]]:
        book.active.append([None, *row])
    book.active["B4"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.xlsx"), EXPECTED)


def test_formulas_give_their_saved_results_and_a_wrong_extent_loses_no_row(tmp_path):
    pd.DataFrame({"a": [1, 2, 3], "b": [5, "=A3*3", "=A4*3"]}).to_excel(tmp_path / "a.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"A1:B4", b"A1:A2")
            new.writestr(
                name, part.replace(b"A3*3</f>", b"A3*3</f><v>6</v>").replace(b"A4*3</f>", b"A4*3</f><v>9</v>")
            )
    assert read_table(tmp_path / "b.xlsx").b.tolist() == [5, 6, 9]


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 4, name="k"), pd.Index(["c", "a", "b"], name="k")])
def test_parquet_keeps_its_index(index, tmp_path):
    EXPECTED.set_axis(index).to_parquet(tmp_path / "t")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t"), EXPECTED.set_axis(index).reset_index())


def test_parquet_from_elsewhere_keeps_long_ids(tmp_path):
    pq.write_table(pa.table({"id": [2**53 + 1, None]}), tmp_path / "t")
    assert read_table(tmp_path / "t").id[0] == 2**53 + 1


@pytest.mark.parametrize("version", [114, 118])
def test_stata_labels_and_extended_missing_values(version, tmp_path):
    data = pd.DataFrame({"z": [0, 1, 1], "arm": [2, 1, 1], "y": np.int8([5, 1, 77]), "block": [1, 2, 3]})
    labels = {"z": {0: "Leaflet", 1: "Visit"}, "arm": {1: "Treated", 2: "Control"}}
    labels |= {"y": {1: "Never", 5: "Always"}, "block": {1: "North", 2: "North"}}
    data.to_stata(path := tmp_path / "t.dta", write_index=False, value_labels=labels, version=version)
    before, _, after = path.read_bytes().partition(bytes([77, 3, 0, 0, 0]))
    path.write_bytes(before + bytes([103, 3, 0, 0, 0]) + after)  # 103 is .b
    table = read_table(path)
    np.testing.assert_equal(checks.as_numbers(table.y, "y", missing_ok=True), [5, 1, np.nan])
    assert checks.as_groups(table.block, "block")[1] == [1, 2, 3]
    for name, value in [
        ("z", None),
        ("z", "visit"),
        ("z", "1.0"),
        ("arm", None),
        ("ARM", 1),
        ("arm", "Treated"),
    ]:
        assert flag_column(table, name, value).tolist() == [False, True, True]
    for value in ("North", "South", None):
        with pytest.raises(ValueError, match="Which value means treated"):
            flag_column(table, "block", value)


def test_an_exact_name_wins_and_a_loose_one_must_be_unique():
    table = pd.DataFrame(columns=["y", "Y", "Take up"])
    assert [find_column(table, name) for name in ("Y", " TAKE_UP ")] == ["Y", "Take up"]
    with pytest.raises(ValueError, match="any of the columns 'y', 'Y'"):
        find_column(table, "y ")


@pytest.mark.parametrize(
    ("content", "ids", "edges"),
    [
        ("1,2\n2,3\n", [1.0, 2.0, 3.0], [[1, 2], [2, 3]]),
        ("1.0,2.0\n", ["1", "2"], [["1.0", "2.0"]]),
        ("a,b\n1,2\n", [1, 2], [[1, 2]]),
        ("8,9\n1,2\n", [1, 2], [[8, 9], [1, 2]]),
        ("zed,ann\nann,bo\n", ["ann", "bo"], [["zed", "ann"], ["ann", "bo"]]),
        ("Ego,Alter\nann,NA\n", ["ann", "NA"], [["ann", "NA"]]),
        ("007,7\n", ["007", "7"], [["007", "7"]]),
        ("Target,Source\n1,2\n", [1, 2], [[2, 1]]),
        ('"","from","to"\n"1",5,6\n', [1, 5, 6], [[5, 6]]),
        ("Friends\nfrom;to\n1;2\n", [1, 2], [[1, 2]]),
    ],
)
def test_edges(content, ids, edges, saved):
    assert read_edges(saved(content), ids).to_numpy().tolist() == edges


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("u8,u9\nu1,u2\n", "Line 1.*look like them"),
        ("u1,u2,0\n", "columns="),
        ("u1\nu2\n", "two columns"),
        ("from,to\nu1,u2\nu2,\n", "Line 3 has no id"),
        ("u1,\nu1,u2\nu2,u1\n", "Line 1 has no id"),
        ("u1\nu1,u2\nu2,u1\n", "Line [12] has"),
    ],
)
def test_doubtful_edges_are_refused(content, words, saved):
    with pytest.raises(ValueError, match=words):
        read_edges(saved(content), ["u1", "u2"])


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "#N/A"])
def test_a_missing_end_among_numbers_is_named_by_its_line(gap, saved):
    with pytest.raises(ValueError, match="Line 3 has no id in 'b'"):
        read_edges(saved(f"a,b\n1,2\n2,{gap}\n"), [1, 2])


def test_a_first_row_of_unknown_names_is_not_dropped_in_silence(saved):
    with pytest.warns(UserWarning, match="'zed', 'yan'.*header=False"):
        read_edges(saved("zed,yan\nann,bo\n"), ["ann", "bo"])


def test_edges_by_named_columns_and_by_stata_labels(saved, tmp_path):
    assert read_edges(saved("wave,a,b\n9,1,2\n"), [1, 2], columns=["B", "a"]).to_numpy().tolist() == [[2, 1]]
    pd.DataFrame({"a": ["ann", "bo"], "b": ["bo", "cy"]}, dtype="category").to_stata(
        tmp_path / "e", write_index=False
    )
    assert read_edges(tmp_path / "e", ["ann", "bo", "cy"]).to_numpy().tolist() == [
        ["ann", "bo"],
        ["bo", "cy"],
    ]


@pytest.mark.parametrize("kind", ["csv", "gz", "xlsx", "rows", "words"])
def test_what_would_not_fit_is_refused(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_room", lambda: 6e7)
    path, text = tmp_path / "t", b"a,b\n" + b"1,2\n" * 3_000_000
    if kind == "xlsx":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", text)
    elif kind == "rows":
        pq.write_table(pa.table({"a": np.zeros(3_000_000, np.int8)}), path)
    elif kind == "words":
        column = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int8), ["x" * 10_000])
        pq.write_table(pa.table({"a": column}), path, store_schema=False)
    else:
        path.write_bytes(gzip.compress(text, 1) if kind == "gz" else text)
    with pytest.raises(ValueError, match="GB of memory.*Save a copy"):
        read_table(path)


def test_importing_leaves_the_readers_out():
    code = "import sys, bicliquert.files.tables; sys.exit(bool({'openpyxl', 'pyarrow.parquet'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_authors_stata_file_agrees_with_its_export(data_dir):
    survey = read_table(data_dir / "cai_insurance/survey.dta").set_index("id")
    units = pd.read_csv(data_dir / "cai_insurance/units.csv", index_col="id")
    shared = ["takeup_survey", "delay", "intensive", "village", "age", "agpop", "risk_averse"]
    assert len(survey) == 4902
    np.testing.assert_array_equal(survey.loc[units.index, shared], units[shared])


@pytest.mark.parametrize("study", ["ghana_observers", "nickerson_voting"])
@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(
            path, index=False, sep=";", decimal=",", na_rep="NA", encoding="utf-16"
        ),
        lambda table, path: table.to_stata(path, write_index=False, version=118),
        lambda table, path: table.to_excel(path, index=False, startrow=2),
        lambda table, path: table.to_parquet(path),
    ],
)
def test_resaved_copies_of_real_tables(study, save, data_dir, tmp_path):
    table = pd.read_csv(data_dir / study / "units.csv")
    save(table, tmp_path / "copy.xlsx")
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "copy.xlsx"), table, check_dtype=False, check_exact=True
    )


def test_a_real_edge_list_without_its_header(data_dir, saved):
    path = data_dir / "cai_insurance/edges.csv"
    ids = read_table(data_dir / "cai_insurance/units.csv").id
    pd.testing.assert_frame_equal(
        read_edges(saved(path.read_text().partition("\n")[2]), ids), pd.read_csv(path)
    )


def test_a_worksheet_beside_notes_with_numbers_typed_the_german_way(tmp_path):
    book = Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Data")
    for row in [["a", "b", "c"], ["0,5", "1.086", 1.125]]:
        page.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="could be 1086 or 1.086"):
        read_table(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", decimal=",").iloc[0].tolist() == [0.5, 1086, 1.125]


@pytest.mark.parametrize("delimiter", ",\t ")
@pytest.mark.parametrize(
    ("tail", "regular"),
    [
        ('"7","x y"\r\n', True),
        ("\n\n7,x\r8,\n", True),
        ('7,"a,b"\n', True),
        ('7,"a""b"', True),
        ('7,"a\n8,b"\n9,c', False),
        ('7,5"nail', False),
        ('7,"a"b', False),
        ('7,  "a"', False),
        ("7\n", False),
        ('7,"a\n', False),
    ],
)
def test_the_fast_way_agrees_with_the_plain_one(tail, regular, delimiter, saved, monkeypatch):
    def outcome():
        try:
            grid = delimited.read_grid(path, delimiter=delimiter)
        except ValueError as error:
            return str(error)
        return grid.lines.tolist(), grid.rows(np.arange(len(grid.lines)))

    path = saved(("\ufeffTitle\nk,wörds\n" + "1,w\n" * 250 + tail + "\n9,last").replace(",", delimiter))
    blocks, split = [], delimited._regular_block
    monkeypatch.setattr(delimited, "_regular_block", lambda *given: blocks.append(split(*given)) or blocks[0])
    fast = outcome()
    assert (blocks[0] is not None) == regular
    monkeypatch.setattr(delimited, "_regular_block", lambda *given: None)
    assert fast == outcome()


def test_a_quoted_cell_may_straddle_the_end_of_the_sample(saved):
    table = read_table(saved("k,words\n" + "1,w\n" * 199 + '2,"a\n3,b"\n4,c\n'))
    assert table.words.tolist()[-2:] == ["a\n3,b", "c"]


@settings(max_examples=150)
@given(st.lists(st.text("0179", max_size=4) | st.text("0179/:-−.,e", max_size=6), max_size=4))
def test_a_shape_has_nines_for_all_digits_but_a_zero_that_follows_none(words):
    shapes = cells.shapes_of(pa.array(["skipped", *words], pa.large_string())[1:])
    assert shapes == {re.sub("[1-9]|(?<=[0-9])0", "9", word) for word in words}


@pytest.mark.parametrize(("last", "value"), [("007", "007"), ("-07", "-07"), ("0x1A", "0x1A"), ("2.5", 2.5)])
def test_the_last_cell_of_a_long_column_decides_its_type(last, value, saved):
    assert read_table(saved("k,x\n" + "1,12\n" * 300 + f"1,{last}\n")).x.iloc[-1] == value


def test_chosen_columns_read_as_they_do_among_the_rest(saved):
    path = saved("id;a;b\n1;1.234;0,5\n2;;1,5\n;;\n3;7;2\n")
    np.testing.assert_equal(read_table(path, columns="a").a.to_numpy(), [1234, np.nan, 7])
    with pytest.raises(ValueError, match="Line 3 has 'Total'"):
        read_table(saved("id,y\n1,2\nTotal,2\n"), columns="y")
    with pytest.raises(ValueError, match="Line 3 has 2 cells"):
        read_table(saved("id,y,z\n1,2,3\n2,3\n"), columns="id")


def test_a_doubt_in_a_column_that_is_not_read_stops_nothing(saved):
    assert read_table(saved("id;a\n1;1.234\n"), columns=["ID"]).to_dict("list") == {"id": [1]}


AWKWARD_CELLS = [
    *("007", "-07", "00.5", "-0", "+5", "+05", "−5", "0x1F", "1e5", "1E-05", "1e0001", "1e999", "5.", ".5"),
    *("9007199254740993", "9007199254740993.0", "9223372036854775808", "-9223372036854775808", "2.5"),
    *('"1,234"', '"1,234.5"', "1.234", "1 234", "1'234", '"3,5"', "1.10", "1/2", "1-2", "-", "1.2.3"),
    *("", " ", "NA", ".", ".a", "NaN", "NAN", "nan(1)", "null", "inf", "-Infinity", "INF", "TRUE", "Total"),
    *(" 5", "5 ", "\t5", "\xa05", "\ufeff5", '"5"', '" 5"', '5"', '"5', '"a\nb"', "é"),
]
AWKWARD_ROWS = ["", " ", ",,,", "1,2", "1,2,3,4,", "1,2,3,4,5", ",,,7", ",,7,", "Total,1,2,3", "1,2,3,Mean"]
HEADERS = ["a,b,c,d"] * 5 + ["Title\na,b,c,d", "A, b ,c,d", "a,b,,d", ",b,c,d", "a,b,c,d,", "d,c\nb,a,d,c"]
KINDS_OF_CELL = [
    lambda k: str(k * 37 % 101 - 20),
    lambda k: str(k * 37 % 101 / 10),
    lambda k: f"{k % 7 - 3}.0",
    lambda k: f"{k / 7:.2f}",
    lambda k: f"{1 + k / 1000:.3f}",
    lambda k: f"{k / 7:.3e}",
    lambda k: str(k) if k % 5 else "NA",
    lambda k: str(k / 4) if k % 5 else "",
    lambda k: f'"u{k}"',
    lambda k: "",
]
N_ROWS = 260  # Some way beyond the sample


def awkward_file(seed):
    """A file that is clean as far as the sample goes, and options to read it with."""
    rng = random.Random(seed)
    kinds = rng.choices(KINDS_OF_CELL, k=4)
    rows = [[kind(k) for kind in kinds] for k in range(N_ROWS)]
    places = [199, 200, 201, 230, N_ROWS - 2, N_ROWS - 1]
    rows[rng.choice(places)][rng.randrange(4)] = AWKWARD_CELLS[seed % len(AWKWARD_CELLS)]
    if rng.random() < 0.3:
        rows[rng.choice(places)] = [rng.choice(AWKWARD_ROWS)]
    newline = rng.choice(["\n", "\n", "\r\n", "\r"])
    text = newline.join([rng.choice(HEADERS), *map(",".join, rows)]) + newline * rng.randrange(3)
    options = {
        "columns": rng.choice([None, None, ["b"], ["d", "b"]]),
        "decimal": rng.choice([None, None, None, ".", ","]),
    }
    return text.replace(",", rng.choice(",,;\t")), options


def all_that_is_seen(read, *arguments, **options):
    """What a reader returns, to the last digit, or its error; and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read(*arguments, **options)
        except ValueError as error:
            found = str(error)
    if isinstance(found, pd.DataFrame):
        found = [(name, str(column.dtype), repr(column.tolist())) for name, column in found.items()]
    return found, [str(warning.message) for warning in caught]


def every_cell(column):
    """In place of `shapes_of`, so that the rules are asked of the cells themselves."""
    return set(column.to_pylist())


@pytest.mark.parametrize("seed", range(3 * len(AWKWARD_CELLS)))
def test_the_short_cuts_change_nothing_in_an_awkward_file(seed, saved, monkeypatch):
    text, options = awkward_file(seed)
    path = saved(text)
    monkeypatch.setattr(delimited, "_ROWS_IN_A_CHUNK", 25)
    monkeypatch.setattr(sizes, "_WORTH_MAPPING", 1)
    fast = all_that_is_seen(read_table, path, **options)
    names = all_that_is_seen(column_names, path)
    monkeypatch.setattr(delimited, "_regular_block", lambda *given: None)
    monkeypatch.setattr(cells, "shapes_of", every_cell)
    monkeypatch.setattr(delimited, "bytes_in_place", sizes.all_bytes)
    monkeypatch.setattr(tables, "settles_the_names", lambda top: False)
    assert fast == all_that_is_seen(read_table, path, **options)
    if not isinstance(fast[0], str):
        assert names == all_that_is_seen(column_names, path)


@pytest.mark.parametrize("first", ["1", "1.1", "0.0"])
def test_shapes_give_the_values_that_the_cells_give_whatever_the_last_cell(first, monkeypatch):
    short = ["".join(word) for n in (1, 2, 3) for word in itertools.product("-./01e", repeat=n)]
    lasts = [*short, *(cell.strip('"') for cell in AWKWARD_CELLS)]

    def read(last):
        column = cells.Column("x", pa.chunked_array([[first, last]]), np.array([2, 3]))
        return all_that_is_seen(cells.typed, [column], ",")

    monkeypatch.setattr(cells, "_GLANCE", 1)
    by_shapes = {last: read(last) for last in lasts}
    monkeypatch.setattr(cells, "shapes_of", every_cell)
    assert by_shapes == {last: read(last) for last in lasts}


def test_a_clean_file_is_split_once_and_only_where_it_is_used(saved, monkeypatch):
    path = saved("id,a,b,c\n" + "".join(f"{k},{k},{k / 4 or 'NA'},{k}\n" for k in range(1000)))
    skipped, split = [], delimited._regular_block
    monkeypatch.setattr(
        delimited, "_regular_block", lambda *given: skipped.append(given[-1]) or split(*given)
    )
    assert column_names(path) == ["id", "a", "b", "c"]
    assert read_table(path, columns=["b", "id"]).iloc[-1].tolist() == [249.75, 999]
    assert skipped == [{1, 3}]


def test_threads_keep_the_order_of_the_rows(saved, monkeypatch):
    monkeypatch.setattr(delimited, "_ROWS_IN_A_CHUNK", 25)
    monkeypatch.setattr(pa, "cpu_count", lambda: 2)
    table = read_table(saved("k,x\n" + "".join(f"{k},u{k}\n" for k in range(5000))))
    assert table.k.tolist() == list(range(5000))


def test_the_last_row_may_hold_a_very_long_cell(saved):
    assert (
        len(read_table(saved("k,x\n" + "1,a few words\n" * 250 + "2," + "w" * 200_000)).x.iloc[-1]) == 200_000
    )


@pytest.mark.parametrize(
    "ids", [["a", "b7"], ["a", " b"], ["a", "7.0"], ["a", "b\xa0"], ["a", None], ["a", 7.0]]
)
def test_the_keys_of_text_ids_are_those_of_the_rest_of_the_package(ids):
    assert _keys(pd.Series(ids)).to_pylist() == id_keys(pd.Series(ids)).tolist()


@pytest.mark.parametrize(
    "content", [*SAME.values(), CLEAN.encode("cp1252"), b"k\n\x81\n"], ids=range(len(SAME) + 2)
)
def test_a_mapped_file_reads_as_a_copied_one(content, saved, monkeypatch):
    copied = all_that_is_seen(read_table, saved(content))
    monkeypatch.setattr(sizes, "_WORTH_MAPPING", 1)
    assert all_that_is_seen(read_table, saved(content)) == copied
