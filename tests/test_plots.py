import io
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bicliquert.plots.layout import network_layout
from bicliquert.plots.maps import plot_units
from bicliquert.plots.patterns import plot_pattern
from bicliquert.plots.power import plot_power_curves
from bicliquert.plots.results import (
    plot_intervals,
    plot_null_distribution,
    plot_pvalue_curve,
    plot_pvalues_by_seed,
)
from bicliquert.plots.style import EXPOSURE_COLOURS, METHOD_COLOURS

MATH = r"_$\oops{$"
NAN, INF = np.nan, np.inf
CALLS = {
    "one value": lambda ax: plot_null_distribution([2.0], 2.0, label=MATH, ax=ax),
    "all zero": lambda ax: plot_null_distribution(np.zeros(99), 0, ax=ax),
    "rounding noise": lambda ax: plot_null_distribution(1 + 2e-16 * np.arange(40), 1, ax=ax),
    "all infinite": lambda ax: plot_null_distribution([INF, -INF], INF, ax=ax),
    "flat curve": lambda ax: plot_pvalue_curve([0], [1], estimate=NAN, ax=ax),
    "pattern": lambda ax: plot_pattern([[1, 0], [-1, 1]], [([], [1])], names=(MATH, MATH), ax=ax),
    "one unit": lambda ax: plot_units(
        [[0, 0]], [0], [MATH], focal=[], edges=[], axis_names=(MATH, MATH), ax=ax
    ),
    "power": lambda ax: plot_power_curves([1], {MATH: [0.5]}, {MATH: [0.1]}, xlabel=MATH, ax=ax),
    "unbounded": lambda ax: plot_intervals([MATH], [NAN], [-INF], [INF], [1], xlabel=MATH, ax=ax),
    "one seed": lambda ax: plot_pvalues_by_seed([1.0], 1.0, ax=ax),
}


@pytest.fixture
def ax():
    return Figure(dpi=30).subplots()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CALLS)
def test_degenerate_input_and_dollar_signs_render(case, ax):
    before = mpl.rcParams.copy()
    assert CALLS[case](ax) is ax
    ax.figure.savefig(io.BytesIO())
    assert ax.get_xlabel() and ax.get_ylabel()
    assert dict.__eq__(mpl.rcParams, before)


def test_importing_leaves_matplotlib_out():
    code = (
        "import sys, bicliquert.plots.maps, bicliquert.plots.results; sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_spikes_add_up_the_weights_of_ties(ax):
    plot_null_distribution([0.1 + 0.2, 0.3, 1], 1, weights=[1, 2, 5], ax=ax)
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0.3, 3 / 8], [1, 5 / 8]]))


def test_every_unit_is_drawn_once_in_its_colour(ax):
    codes = np.random.default_rng(0).integers(3, size=9000)
    levels = ["control", "mine", "treated"]
    plot_units(np.arange(9000), codes, levels, ax=ax)
    drawn = sorted((x, line.get_color()) for line in ax.lines for x in line.get_xdata())
    key = [handle.get_color() for handle in ax.get_legend().legend_handles]
    assert drawn == [(unit, key[code]) for unit, code in enumerate(codes)] and len(set(key)) == 3


def full_colour(ax):
    pixels = ax.images[0].get_array()
    return np.isin([[to_hex(p).upper() for p in row] for row in pixels], [*EXPOSURE_COLOURS.values()])


def test_pattern_regroups_columns_and_marks_focal_cells(ax):
    plot_pattern([[1, -1, 0, 1], [0, 1, 1, -1], [1, 1, -1, 0]], [([0, 1], [1, 3]), ([2], [2])], ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "3", "2", "0"]
    assert full_colour(ax).tolist() == [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0]]


def test_a_small_biclique_survives_thinning(ax):
    pattern = np.broadcast_to(np.int8(1), (100_000, 2000))
    plot_pattern(pattern, [(np.arange(501, 521), np.arange(7, 12))], ax=ax)
    assert full_colour(ax).sum() == 20 * 5
    assert "of 100,000 units" in ax.texts[0].get_text()


def test_methods_keep_their_colours_and_others_differ(ax):
    names = ["mine", "focal", "search", *"abcdefghijkl"]
    plot_power_curves([0, 1], dict.fromkeys(names, [0, 1]), ax=ax)
    assert ax.lines[1].get_color() == METHOD_COLOURS["focal"]
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == len(names)


def test_layout_recovers_a_shuffled_grid():
    grid = np.random.default_rng(0).permutation(400).reshape(20, 20)
    edges = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    coords = network_layout(400, edges)
    assert np.corrcoef(pdist(coords[grid.ravel()]), pdist(np.argwhere(grid >= 0)))[0, 1] > 0.95
    assert (coords == network_layout(400, edges[::-1, ::-1])).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 2, 6, 7, 30])
def test_layout_keeps_households_apart(size):
    homes = np.random.default_rng(0).permutation(np.arange(20 * size) // size)
    coords = network_layout(len(homes), np.argwhere(homes[:, None] == homes))
    distances, nearest = KDTree(coords).query(coords, k=2)
    assert distances[:, 1].min() > 0
    assert size == 1 or (homes[nearest[:, 1]] == homes).all()


def test_thousands_are_written_out(ax):
    plot_pvalue_curve([-2000, 0], [0.5, 0.1], estimate=-1740.2, ax=ax)
    assert ax.get_legend().get_texts()[-1].get_text() == "estimate: -1,740"


def test_no_colour_buries_another_in_a_crowd(ax):
    rng = np.random.default_rng(0)
    plot_units(rng.random((100_000, 2)), rng.integers(2, size=100_000), ["control", "spillover"], ax=ax)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    blue = np.asarray(canvas.buffer_rgba())[50:100, 70:120, 2]
    share_of_control = blue.mean() / 0xE9  # The colour of spillover has no blue in it
    assert 0.35 < share_of_control < 0.65
