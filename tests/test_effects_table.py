"""The journal's layout of made-up effects, read back by parsers that know nothing of how it was written."""

import io
import json
import math
import re
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from test_results_table import CONTROLS, MARKUP, close_figures, compiled, needs_latex  # noqa: F401
from wcwidth import wcswidth

from bicliquert.inference.all_rows import TableOptions
from bicliquert.tables.effects import effects_table
from bicliquert.tables.journal import example_effects

NAN = math.nan
ROWS = example_effects()
FORMS = ["to_text", "to_html", "to_markdown", "to_latex"]


def table_with(rows, **keywords):
    sizes = Counter(row.outcome for row in rows)
    covariances = {outcome: np.arange(n * n).reshape(n, n) for outcome, n in sizes.items()}
    options = TableOptions("adaptive", "two-sided", 0.05)
    return effects_table(rows, options, 7, {"Assignment": "Coins"}, covariances=covariances, **keywords)


def as_difference(row, **changes):
    return row._replace(term="difference", pvalue=NAN, pvalue_adjusted=NAN, control_mean=NAN, **changes)


def every_panel():
    """Two subgroups, the treated and the untreated, and all their differences. No two estimates are equal."""
    spillovers = [row for row in ROWS if row.term == "spillover"]
    rows = ROWS + [row._replace(among="treated", n_units=796) for row in spillovers]
    differences = [as_difference(row, group="1 minus 0") for row in rows]
    rows += [as_difference(row, among="treated minus untreated") for row in spillovers]
    rows = [row._replace(group=group) for group in "01" for row in rows] + differences
    return [row._replace(estimate=100.0 + k, std_error=20.0) for k, row in enumerate(rows)]


def labelled(labels):
    """Each label is an outcome, a subgroup, an exposure and a note."""
    rows = [ROWS[1]._replace(outcome=one, group=one, contrast=one, notes=(one,)) for one in labels]
    return table_with(rows, left_out=labels)


def html_lines(table, **keywords):
    page = BeautifulSoup(table.to_html(**keywords), "html.parser")
    for mark in page("sup"):
        mark.decompose()
    return [[cell.get_text("|") for cell in row(["th", "td"])] for row in page("tr")]


def markdown_page(table):
    reader = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return BeautifulSoup(reader.render(table.to_markdown()), "html.parser")


def test_the_layout_is_a_journals():
    assert html_lines(table_with(ROWS)) == [
        ["", "Enrolled|(1)", "Spending|(2)"],
        ["Direct effect", "0.214|(0.021)|[0.0002]", "−920|(383)|[0.021]"],
        ["Spillover on the untreated"],
        ["Treated within 0-1 km", "0.081|(0.025)|[0.0040]", "−1,740|(812)|[0.0504]"],
        ["Treated within 1-3 km", "0.012|(0.018)|[> 0.5]", "−411|(630)|[> 0.5]"],
        ["Total effect", "0.410|(0.090)|[0.0002]", "−3,980|(2,140)|[0.021]"],
        ["Control mean", "0.312", "5,230"],
        ["Units", "2,000", "2,000"],
        ["for spillover on the untreated", "1,204", "1,204"],
        ["Clusters", "80", "80"],
    ]


def test_every_estimate_stands_under_its_own_panel_term_and_outcome():
    rows, found = every_panel(), {}
    shuffled = [rows[k] for k in np.random.default_rng(0).permutation(len(rows))]
    (_, *outcomes), *lines = html_lines(table_with(shuffled))
    for label, *cells in lines:
        if label.startswith("Panel"):
            group = label.partition(": ")[2]
        elif label.startswith("Spillover"):
            among = re.sub("Spillover( on the|,) ", "", label)
        elif "(" in cells[0]:
            for outcome, cell in zip(outcomes, cells, strict=True):
                key = outcome.partition("|")[0], group, "all" if "effect" in label else among, label
                found[key] = float(cell.partition("|")[0])
    assert found == {(row.outcome, row.group, row.among, row.contrast): row.estimate for row in rows}
    assert group == "1 minus 0"


def test_the_four_forms_show_the_same_figures_in_the_same_lines():
    table = table_with(every_panel())
    expected = [re.findall(r"\b1\d\d\b(?=\|)", " ".join(line)) for line in html_lines(table)]
    for text in (table.to_text(), table.to_markdown(), table.to_latex()):
        found = [re.findall(r"(?<![,\d])1\d\d\b(?!%)", line) for line in text.splitlines()]
        assert [line for line in found if line] == [line for line in expected if line]


@pytest.mark.parametrize("form", FORMS)
def test_intervals_and_adjusted_pvalues_are_printed_on_request(form):
    write = getattr(table_with(ROWS), form)
    assert "interval" not in write() and "Adjusted" not in write()
    assert "0.172" in write(intervals=True) and "0.084" not in write(intervals=True)
    assert "0.084" in write(adjusted=True) and "0.172" not in write(adjusted=True)
    assert "Adjusted" not in getattr(table_with(ROWS[:1]), form)(adjusted=True)


def test_only_a_merged_pvalue_is_printed_as_a_bound():
    assert "[0.800]" in repr(table_with([ROWS[6]._replace(merged=False)]))
    assert "[> 0.5]" in repr(table_with([ROWS[6]]))


def test_an_exact_interval_that_was_not_sought_is_not_empty():
    table = table_with([ROWS[1], ROWS[2]._replace(exact_low=NAN, exact_high=NAN)])
    assert table.to_text(intervals=True).count("empty") == 1
    assert [row["exact_status"] for row in json.loads(table.to_json())["rows"]] == ["absent", "empty"]


def test_the_foot_has_the_first_stage_and_every_control_mean_that_differs():
    rows = [row._replace(first_stage=0.46, first_stage_f=81.2, n_clusters=row.n_units) for row in ROWS[:3]]
    rows[2] = rows[2]._replace(control_mean=0.25)
    assert html_lines(table_with(rows))[5:] == [
        ["Control mean", "0.312"],
        ["for Treated within 1-3 km (untreated)", "0.250"],
        ["First stage", "0.460"],
        ["First-stage F", "81.2"],
        ["Units", "2,000"],
        ["for spillover on the untreated", "1,204"],
    ]


def test_the_foot_is_of_the_first_term_and_other_figures_say_what_they_are_for():
    rows = [ROWS[0]._replace(n_units=300), ROWS[3]]
    assert html_lines(table_with(rows))[4:6] == [["Units", "300"], ["for total effect", "2,000"]]


def test_a_huge_standard_error_leaves_the_control_mean_its_digits():
    assert ["Control mean", "0.31"] in html_lines(table_with([ROWS[0]._replace(std_error=500.0)]))


def test_latex_says_when_a_label_needs_another_engine():
    first_lines = [
        table_with([ROWS[0]._replace(outcome=name)]).to_latex().splitlines()[0]
        for name in ("Śląskie α ə", "Доход")
    ]
    assert ["XeLaTeX" in line for line in first_lines] == [False, True]


def test_a_note_is_marked_once_where_it_belongs():
    def notes(row):
        applies = {"Column.": row.outcome == "Enrolled", "Line.": row.term == "total"}
        return (*row.notes, *(note for note in applies if applies[note]))

    table = table_with([row._replace(notes=notes(row)) for row in ROWS], left_out=["No more."])
    page = markdown_page(table)
    marked = [mark.parent.get_text("^") for mark in page("sup")]
    assert marked == ["Enrolled (1)^a", "-1,740^b", "-411^b", "Total effect^c"]
    general, *others = (item.get_text() for item in page("li"))
    assert general.endswith("Coins. Seed: 7.")
    assert others == ["Left out: No more.", "a Column.", "b The p-value used ranks.", "c Line."]


def test_many_outcomes_continue_and_none_is_lost():
    rows = [row._replace(outcome=f"y{k} 収入", estimate=700.0 + k) for k in range(17) for row in ROWS[4:]]
    table = table_with(rows)
    assert max(map(wcswidth, table.to_text(intervals=True).splitlines())) <= 100
    for text in (table.to_text(), table.to_markdown(), table.to_latex()):
        assert text.count("Direct effect") > 1 and text.count("Notes") == 1
        assert all(text.count(str(700 + k)) == 4 for k in range(17))


@pytest.mark.parametrize("form", FORMS)
def test_no_control_character_gets_through(form):
    text = getattr(labelled([CONTROLS]), form)()
    assert text.replace("\n", "").isprintable() and "\nc" not in text


def test_labels_stay_text():
    table = labelled(MARKUP)
    for page in (BeautifulSoup(table.to_html(), "html.parser"), markdown_page(table)):
        assert not page(["script", "a", "img", "code", "s"])
        for cells in (page.select("thead th"), page.select("tbody td")):
            assert all(any(label in cell.get_text() for cell in cells) for label in MARKUP)


@needs_latex
def test_latex_compiles_and_fits_the_page(tmp_path):
    wide = [row._replace(outcome=f"outcome {k}") for k in range(9) for row in ROWS[4:]]
    tables = [table_with(every_panel()), table_with(wide), labelled(MARKUP[:5]), labelled(MARKUP[5:])]
    latex = [table.to_latex(intervals=asked, adjusted=asked) for table in tables for asked in (False, True)]
    text = compiled("\\clearpage\n".join(latex), tmp_path)
    assert all(words in text for words in (r"\input{secret}", "<script>", "outcome 8", "Panel C: 1 minus 0"))
    assert "Table 8" in text and "Table 9" not in text


def test_the_records_hold_every_column():
    table = table_with(every_panel())
    frame, fields = table.to_frame(), json.loads(table.to_json(), parse_constant=pytest.fail)
    further = "term control_mean n_exposed n_clusters method first_stage first_stage_f"
    assert list(frame)[13:] == ["among", *further.split()]
    assert (
        list(fields["rows"][0]) == [*frame, "ci_status", "exact_status"] and fields["scale"] == "difference"
    )
    assert fields["covariance"]["Spending"] == table.covariance("Spending").to_numpy().tolist()
    read_back = pd.read_csv(io.StringIO(table.to_csv()))
    pd.testing.assert_frame_equal(read_back.select_dtypes(int), frame.select_dtypes(int))
    np.testing.assert_allclose(read_back["control_mean"], frame["control_mean"])


def test_a_covariance_is_labelled_by_what_tells_its_rows_apart():
    assert table_with(ROWS[:4]).covariance().loc["Total effect", "Direct effect"] == 12
    table = table_with(every_panel())
    covariance = table.covariance("Spending")
    rows = table.to_frame().query("outcome == 'Spending'")
    assert list(covariance.index) == list(zip(rows["group"], rows["among"], rows["contrast"], strict=True))
    covariance.iloc[0, 0] = -1
    assert table.covariance("Spending").iloc[0, 0] == 0
    for wrong in (None, "spend"):
        with pytest.raises((ValueError, TypeError), match=r"Enrolled.*Spending"):
            table.covariance(wrong)


def test_two_rows_cannot_share_a_place():
    with pytest.raises(ValueError, match="own label"):
        table_with([ROWS[1], ROWS[1]._replace(estimate=1)])


def test_rings_are_drawn_against_distance():
    _, given = plt.subplots()
    assert table_with(ROWS).plot(given) is given
    for ax, (inner, outer) in zip(given.figure.axes, (ROWS[1:3], ROWS[5:7]), strict=True):
        large_sample, exact = ([one.tolist() for one in lines.get_segments()] for lines in ax.collections)
        assert large_sample == [[[x, row.ci_low], [x, row.ci_high]] for x, row in ((0.5, inner), (2, outer))]
        assert exact[-1] == [[2, outer.exact_low], [2, outer.exact_high]]
        assert (ax.get_title(), ax.get_xlim()) == (inner.outcome, (0, 3))


def test_a_ratio_is_drawn_against_one():
    rows = [row._replace(estimate=1.2, ci_low=1.1, ci_high=1.3, exact_low=NAN) for row in ROWS[:3]]
    assert table_with(rows, scale="ratio").plot().lines[0].get_ydata() == [1, 1]
    ax = table_with(rows[:2], scale="ratio").plot()
    shown = ax.xaxis.get_major_formatter()
    assert shown(ax.lines[0].get_xdata()[0]) == "1" and shown(ax.lines[-1].get_xdata()[0]) == "1.2"


def test_plots_take_labels_as_text_and_rows_with_nothing_to_draw():
    nothing = [row._make(NAN if isinstance(one, float) else one for one in row) for row in ROWS[:3]]
    rows = [row._replace(outcome_label=r"$\bad$", group="$\\worse$\x1b") for row in nothing]
    for table in (table_with(rows), table_with(rows[:2])):
        table.plot().figure.canvas.draw()
        assert "n/a" in repr(table)
