"""Each form of a results table, read back by a parser that knows nothing of how it was written."""

import contextlib
import csv
import io
import json
import math
import re
import shutil
import subprocess
import unicodedata

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from wcwidth import wcswidth

import bicliquert as bq
from bicliquert.inference.all_rows import TableOptions
from bicliquert.tables.cells import effect_text, pvalue_text
from bicliquert.tables.rows import example_rows
from bicliquert.tables.table import example_table, table_of

NAN, INF = math.nan, math.inf
ROW = example_rows()[0]
MARKUP = [
    r"\input{secret} \undefined",
    "R&D_% #1 ~x^2 {",
    "$a$ and $b",
    r"\(x\) \[y\] \begin{z}",
    "[1] *a* _b_ `c` ~~d~~",
    "* a|b \\| c\\",
    "<script>alert(1)</script> &amp;",
    "![x](y) [z](w) http://example.org www.example.org",
    '=1+1, "quoted" -- !` ?`',
    "año ≥ 5 α",
]
CONTROLS = "a\x1b[2Jb\r\nc\td\x07\x9b\u202e\u2028\udc80\x00"


def table_with(rows, seed=7, alpha=0.05, **described):
    return table_of(rows, TableOptions("adaptive", "two-sided", alpha), seed, described)


def table_labelled(labels):
    """A table in which each label is an outcome, a subgroup, a contrast, a note and part of a footnote."""
    rows = [ROW._replace(outcome=one, group=one, contrast=one, notes=(one,)) for one in labels]
    return table_with(rows, Covariates=" ".join(labels))


def cells_of(page):
    return [[cell.get_text() for cell in row("td")] for row in page("tr") if row("td")]


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_frame_has_its_columns_in_order():
    frame = example_table().to_frame()
    assert ",".join(frame) == (
        "outcome,group,contrast,estimate,std_error,ci_low,ci_high,pvalue,pvalue_adjusted,"
        "exact_low,exact_high,n_units,notes,among"
    )
    assert frame["notes"][3] == "Few units are controls. There is no exact p-value."


@given(st.floats(1e-300, 1), st.sampled_from([0.1, 0.05, 0.0125, 0.001]))
def test_a_printed_pvalue_is_positive_and_gives_the_same_decision(pvalue, alpha):
    shown = float(pvalue_text(pvalue, alpha).removeprefix("<"))
    assert shown > 0 and abs(shown - pvalue) <= 0.00051
    assert (shown <= alpha) == (pvalue <= alpha)


@given(st.floats(-50, 50), st.integers(-12, 9), st.floats(1, 9.9))
def test_rounding_moves_an_effect_by_little_of_its_standard_error(z, power, digits):
    std_error = digits * 10.0**power
    text = effect_text(z * std_error, std_error)
    assert abs(float(text.replace(",", "")) - z * std_error) <= max(0.051, 0.0051 * abs(z)) * std_error
    assert not re.fullmatch(r"-[0.]+", text)


def test_unbounded_empty_and_absent_intervals_are_told_apart():
    no_ends = ROW._replace(exact_low=NAN, exact_high=NAN)
    rows = [ROW._replace(exact_low=-INF), no_ends, no_ends._replace(pvalue=NAN, ci_low=NAN, ci_high=NAN)]
    table = table_with(rows)
    cells = cells_of(BeautifulSoup(table._repr_html_(), "html.parser"))
    assert [row[6] for row in cells] == ["(-∞, 0.138]", "empty", "n/a"]
    records = json.loads(table.to_json())["rows"]
    assert [one["exact_status"] for one in records] == ["unbounded", "empty", "absent"]
    assert [one["ci_status"] for one in records] == ["bounded", "bounded", "absent"]


@pytest.mark.parametrize("form", ["__repr__", "_repr_html_", "to_markdown", "to_latex"])
def test_each_note_is_given_once_and_groups_only_if_there_are_some(form):
    text = getattr(example_table(), form)()
    assert text.count("Few units are controls.") == 1 and "b,c" in text
    assert "Group" not in text and "Seed" in text
    assert "Group" in getattr(table_with([ROW._replace(group="women")]), form)()


def test_a_generator_is_not_passed_off_as_a_seed():
    table = table_with([ROW], seed=np.random.default_rng(0))
    assert "Seed: not known" in repr(table) and json.loads(table.to_json())["seed"] is None


labels = st.text("ab _収é", min_size=1, max_size=130)


@settings(max_examples=60)
@given(st.lists(st.tuples(labels, labels), min_size=1, max_size=3), st.integers(-12, 16))
def test_the_terminal_table_fits_lines_up_and_loses_no_label(names, power):
    effects = ("estimate", "std_error", "ci_low", "ci_high", "exact_low", "exact_high")
    row = ROW._replace(**{name: -getattr(ROW, name) * 10.0**power for name in effects}, notes=(names[0][0],))
    row = row._replace(std_error=-row.std_error)
    text = repr(table_with([row._replace(outcome=outcome, group=group) for outcome, group in names]))
    assert max(map(wcswidth, text.splitlines())) <= 100
    assert len({wcswidth(line.partition("1,204")[0]) for line in text.splitlines() if "1,204" in line}) == 1
    squeezed = "".join(text.split())
    assert all("".join(label.split()) in squeezed for pair in names for label in pair)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_it_prints_in_line_on_a_narrow_encoding(encoding):
    rows = [*example_rows(), ROW._replace(outcome="収入 ≥ é")]
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(table_with(rows), flush=True)
    lines = stream.buffer.getvalue().decode(encoding).splitlines()
    assert len({line.index("1,204") for line in lines if "1,204" in line}) == 1
    assert max(map(len, lines)) <= 100 and any("[-0.113, inf)" in line for line in lines)


@pytest.mark.parametrize("form", ["__repr__", "_repr_html_", "to_markdown", "to_latex", "to_csv", "to_json"])
def test_no_control_character_gets_through(form):
    text = getattr(table_labelled([CONTROLS]), form)()
    assert text.replace("\n", "").isprintable() and "\nc" not in text


def test_labels_stay_text_in_html():
    page = BeautifulSoup(table_labelled(MARKUP)._repr_html_(), "html.parser")
    assert [cell.get_text() for cell in page.select("td bdi")] == [one for one in MARKUP for _ in range(2)]
    assert not page("script")
    assert all(len(piece) == 1 for piece in page.strings if "$" in piece or "\\" in piece)


def test_labels_stay_text_in_markdown():
    reader = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = BeautifulSoup(reader.render(table_labelled(MARKUP).to_markdown()), "html.parser")
    assert [row[:3] for row in cells_of(page)] == [[one, one, "0.081"] for one in MARKUP]
    assert [line.get_text() for line in page("p")] == [f"Among untreated units: {one}" for one in MARKUP]
    assert [item.get_text()[2:] for item in page("li")][: len(MARKUP)] == MARKUP
    assert not page(["script", "a", "img", "code", "s"])


def test_markdown_and_html_show_the_same_figures():
    table = example_table()
    markdown = BeautifulSoup(MarkdownIt().enable("table").render(table.to_markdown()), "html.parser")
    html = BeautifulSoup(table._repr_html_(), "html.parser")
    assert [row[1:-1] for row in cells_of(markdown)] == [row[1:] for row in cells_of(html)]


def test_csv_keeps_every_digit_and_runs_no_formula():
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "＝1", "\t=1", "x;=1"]
    rows = [
        ROW._replace(outcome=one, group="-1", estimate=np.float64(-1 / 3), exact_low=-INF) for one in formulas
    ]
    text = table_with(rows).to_csv()
    records = list(csv.DictReader(io.StringIO(text)))
    assert [one["outcome"] for one in records] == [*(f"'{one}" for one in formulas[:-2]), r"\t=1", "x;'=1"]
    assert {(one["group"], float(one["estimate"])) for one in records} == {("-1", -1 / 3)}
    assert (pd.read_csv(io.StringIO(text))["exact_low"] == -INF).all()


def test_json_is_strict_and_keeps_everything():
    rows = [*example_rows(), ROW._replace(outcome=CONTROLS, estimate=np.float64(1 / 3))]
    table = table_with(rows, seed=np.int64(7))
    fields = json.loads(table.to_json(), parse_constant=pytest.fail)
    assert (fields["rows"][-1]["outcome"], fields["rows"][-1]["estimate"]) == (CONTROLS, 1 / 3)
    assert fields["rows"][3]["notes"] == list(rows[3].notes) and fields["rows"][3]["pvalue"] is None
    assert (fields["seed"], fields["version"], fields["footnotes"]) == (7, bq.__version__, table.footnotes)


@pytest.mark.parametrize("form", ["to_text", "to_html", "to_latex", "to_markdown", "to_csv", "to_json"])
def test_a_file_holds_the_returned_text_in_utf8(form, tmp_path):
    write = getattr(table_labelled(["収入"]), form)
    assert write(tmp_path / "table") == write() == (tmp_path / "table").read_bytes().decode("utf-8")


def test_latex_has_no_special_character_of_a_label_left_bare():
    text = table_labelled(MARKUP).to_latex()
    assert not re.search(r"\\(input|undefined|begin\{z)", text)
    rows = [re.sub(r"\\.", "", line) for line in text.splitlines() if "$0.081$" in line]
    assert len(rows) == len(MARKUP)
    for bare in rows:
        assert bare.count("&") == 8 and bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0
        assert not set("%#_~^") & set(bare) and bare[0] not in "[*"


needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex"
)


def compiled(latex, folder, passes=1):
    """The text of a document that holds `latex` and loads only the stated packages. Nothing may overflow."""
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (folder / "paper.tex").write_text(f"{preamble}\n{latex}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    for _ in range(passes):
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout and "too large" not in run.stdout, run.stdout
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder).decode()


@needs_latex
def test_latex_compiles_and_fits_the_page(tmp_path):
    plain = example_table().to_latex(caption="100% of R&D", label="tab:a_b")
    awkward = table_labelled([*MARKUP, "x" * 70, "a_long_name_" * 6]).to_latex()
    long = table_with([ROW._replace(outcome=f"y{k}", estimate=1e-9, std_error=0) for k in range(70)])
    text = compiled(plain + awkward + long.to_latex(), tmp_path)
    assert all(words in text for words in ("100% of R&D", r"\input{secret}", "<script>", "y69"))
    assert "Table 3: Spillover effects (continued)" in text and "Table 4" not in text


@needs_latex
def test_every_latin_letter_quotation_mark_and_currency_compiles(tmp_path):
    def is_wanted(one):
        name, kind = unicodedata.name(one, ""), unicodedata.category(one)
        is_common_sign = ord(one) < 0x2300 and kind[0] in "PSZ"
        return name.startswith(("LATIN", "MODIFIER")) or kind in ("Pi", "Pf", "Sc") or is_common_sign

    characters = [*filter(is_wanted, map(chr, range(0xA0, 0x10000))), "ẹ́", "ɛ̃", "n̈"]
    labels = [" ".join(characters[k : k + 12]) for k in range(0, len(characters), 12)]
    tables = [table_with([ROW._replace(outcome=one) for one in labels[k::30]]) for k in range(30)]
    latex = "\\clearpage\n".join(table.to_latex(caption="Śląskie «Nguyễn» Đakovo ₹") for table in tables)
    text = compiled("\\listoftables\n" + latex, tmp_path, passes=2)
    assert text.count("akovo INR") >= 2 * len(tables)


def test_the_letters_of_living_alphabets_are_printed_and_not_named():
    vietnamese = "".join(map(chr, range(0x1EA0, 0x1EFA))) + "ơưƠƯ"
    alphabets = "".join(map(chr, range(0xC0, 0x138))) + "".join(map(chr, range(0x139, 0x180))) + "șțəɛɔɓɗƙʻ"
    assert "U+" not in table_with([ROW._replace(outcome=vietnamese + alphabets + "«»„“‹›€₹₦₱₺")]).to_latex()


@pytest.mark.parametrize("form", ["to_text", "to_html", "to_markdown", "to_latex"])
def test_notes_that_differ_in_a_number_print_as_one(form):
    rows = [ROW._replace(notes=(f"Only about {n:,} neighbourhoods, at level 0.05.",)) for n in (17, 1200, 15)]
    rows += [ROW._replace(contrast=f"wave {n}", notes=(f"Few have wave {n} at all.",)) for n in (1, 2)]
    table = table_with(rows)
    text = getattr(table, form)()
    assert text.count("Only about") == 1 and "Only about 15 to 1,200 neighbourhoods, at level 0.05." in text
    assert "Few have wave 1 at all." in text and "Few have wave 2 at all." in text
    assert table.to_frame()["notes"].nunique() == 5


def test_labels_are_printed_and_drawn_but_records_keep_the_names():
    table = table_with([ROW._replace(group="1", group_label="Women", outcome_label="In school")])
    for text in (table.to_text(), table.to_html(), table.to_markdown(), table.to_latex()):
        assert "Women" in text and "In school" in text and "enrolled" not in text
    assert table.plot().get_yticklabels()[0].get_text() == "In school: Women"
    assert table.to_csv().splitlines()[1].startswith("enrolled,1,")


def drawn_intervals(ax):
    """The ends of the large-sample intervals and of the exact ones, as shares of the axis."""
    left, right = ax.get_xlim()
    return [
        [(segment[:, 0] - left) / (right - left) for segment in lines.get_segments() if len(segment)]
        for lines in ax.collections
    ]


def test_the_plot_of_one_outcome_is_in_its_units():
    _, given_ax = plt.subplots()
    assert table_with([ROW]).plot(given_ax) is given_ax
    ends = [lines.get_segments()[0][:, 0].tolist() for lines in given_ax.collections]
    assert ends == [[ROW.ci_low, ROW.ci_high], [ROW.exact_low, ROW.exact_high]]


def test_every_interval_is_readable_whatever_its_scale():
    vast = ROW._replace(outcome="vast", exact_low=-1e9, exact_high=1e9)
    large_sample, exact = drawn_intervals(table_with([*example_rows(), vast]).plot())
    assert (len(large_sample), len(exact)) == (5, 4)
    assert all(0 <= low < low + 0.2 < high <= 1 for low, high in large_sample + exact)


def test_the_plot_takes_labels_as_text_and_rows_with_nothing_to_draw():
    nothing = ROW._make(NAN if isinstance(value, float) else value for value in ROW)
    ax = table_with([nothing._replace(outcome=r"$\bad$", contrast=r"$\worse$" + CONTROLS)]).plot()
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\bad$"]
