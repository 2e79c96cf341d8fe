"""Inputs as careless people give them: the right answer or a clear refusal, and never a wrong answer."""

import io
import json
import math
import sys
import traceback
import warnings
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bicliquert as bq

N = 60
METHODS = ["focal", "pairwise", "search", "bimax-theta", "bimax-size"]
IDS = pd.Index([f"u{k}" for k in np.random.default_rng(0).permutation(N)])
XY = np.c_[np.arange(N), np.zeros(N)]
Y, Z = np.random.default_rng(1).normal(size=N).round(1), (np.arange(N) % 10 == 3).astype(int)
BLOCK = np.arange(N) // 15
DESIGN, STREET = bq.Complete(N, 6), bq.Spatial(XY, 2)
LINKS = (np.abs(np.subtract.outer(range(N), range(N))) <= 2) & ~np.eye(N, dtype=bool)
PAIRS = np.argwhere(np.triu(LINKS))
each_method = pytest.mark.parametrize("method", METHODS)


def run(method="pairwise", y=Y, z=Z, design=DESIGN, exposure=STREET, **options):
    return bq.biclique_test(
        y, z, design, exposure, method=method, **{"n_assignments": 50, "rng": 1} | options
    )


def same(a, b):
    assert (a.pvalue, a.n_units, a.n_assignments) == (b.pvalue, b.n_units, b.n_assignments)
    np.testing.assert_allclose(a.null_distribution, b.null_distribution, atol=1e-12)


def labelled(values, seed=None):
    "Indexed by the ids; shuffled if a seed is given."
    table = (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(values, index=IDS)
    return table if seed is None else table.sample(frac=1, random_state=seed)


def with_value(values, value, at=(4, 7)):
    column = labelled(values).astype(object).rename("income")
    column.iloc[list(at)] = value
    return column


def classical(y, z, **options):
    return bq.randomization_test(y, z, bq.Complete.like(z), **options)


# Ties, extremes and constants


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1000, 1), (0, 1e-12), (0, 1e200), (0, 1e-200)])
def test_ties_survive_rounding(shift, scale):
    y = np.array([0.1, 0.2, 0.3, 0]) * scale + shift
    assert classical(y, [1, 1, 0, 0], alternative="greater").pvalue == pytest.approx(2 / 3, abs=1e-15)


@each_method
@pytest.mark.parametrize("statistic", ["difference", "studentized", "rank"])
def test_the_unit_of_the_outcome_changes_no_pvalue(method, statistic):
    assert len({run(method, y, statistic=statistic).pvalue for y in (Y, Y + 1000, Y * 1e-12)}) == 1


@each_method
def test_a_huge_effect_gives_the_smallest_pvalue_and_not_zero(method):
    result = run(method, Y + 1e6 * (STREET(Z) == 1), alternative="greater")
    assert result.pvalue == pytest.approx((1 + (method == "pairwise")) / result.n_assignments)


@each_method
def test_nothing_to_compare_gives_one_and_says_why(method):
    for result, words in [
        (run(method, np.full(N, 0.1)), "constant"),
        (run(method, n_assignments=1), "only one assignment"),
        (run(method, exposure=bq.Spatial(XY, 100)), "exposes everyone.*smaller radius"),
        (run(method, exposure=bq.Spatial(XY, 0.5)), "exposes no one.*larger radius"),
    ]:
        assert result.pvalue == 1 and pd.Series(result.notes).str.contains(words).any(), result


def test_a_shifted_null_is_centred():
    assert classical([3, 5, 0, 4, 0, 1], [1, 1, 1, 0, 0, 0], effect=0.5).pvalue == pytest.approx(0.9)


@each_method
def test_a_shifted_null_is_the_null_of_the_shifted_outcomes(method):
    same(run(method, Y + 0.5 * (STREET(Z) == 1), effect=0.5), run(method))


@each_method
def test_studentizing_a_constant_or_empty_group_gives_no_nan(method):
    for options in ({"y": STREET(Z) == 1}, {"eligible": np.arange(N) < 4}):
        result = run(method, statistic="studentized", **options)
        assert np.isfinite(result.null_distribution).all() and 0 < result.pvalue <= 1


@each_method
def test_too_few_assignments_give_an_unbounded_interval_and_a_note(method):
    result = run(method, n_assignments=10)
    assert result.confidence_interval() == (-math.inf, math.inf)
    assert "could not have rejected" in result.notes[0]


@each_method
def test_two_contrasts_on_one_exposure_do_not_mix(method):
    shared = bq.Spatial(XY, 2)
    for null in [bq.Contrast(level, "control") for level in ("spillover", "treated", "spillover")]:
        same(run(method, exposure=shared, null=null), run(method, exposure=bq.Spatial(XY, 2), null=null))


# Missing and infinite values


@each_method
def test_units_without_an_outcome_are_counted_and_still_expose(method):
    gone, full = [3, 20, 21], run(method)  # Unit 3 is treated
    nullable = pd.array(Y, "Float64")
    nullable[gone] = pd.NA
    forms = [with_value(Y, gap, gone).tolist() for gap in (np.nan, None, pd.NA)]
    for y in [*forms, nullable, np.ma.masked_array(Y, np.isin(np.arange(N), gone))]:
        result = run(method, y)
        assert result.n_missing == 3 and set(result.units) == set(full.units) - set(gone)
        focal, exposed = Y[result.units], STREET(Z)[result.units] == 1
        assert result.statistic == pytest.approx(focal[exposed].mean() - focal[~exposed].mean())


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
@pytest.mark.parametrize(
    "use",
    [
        lambda gap: run(y=with_value(Y, -np.inf)),
        lambda gap: run(y=with_value(Y, "n/a")),
        lambda gap: run(z=with_value(Z, gap)),
        lambda gap: run(eligible=with_value(Z >= 0, gap)),
        lambda gap: run(covariates=with_value(Y, gap).to_frame()),
        lambda gap: bq.Spatial(with_value(Y, gap).to_frame().assign(north=0), 1),
        lambda gap: bq.Complete.like(Z, blocks=with_value(BLOCK, gap)),
        lambda gap: bq.Bernoulli(N, 0.1, clusters=with_value(BLOCK, gap)),
        lambda gap: bq.Bernoulli(N, with_value(Z / 2, gap)),
        lambda gap: bq.Cluster(with_value(BLOCK, gap)),
    ],
)
def test_a_faulty_value_is_named_with_its_column_and_units(use, gap):
    with pytest.raises(ValueError, match=f"'income'.*'{IDS[4]}', '{IDS[7]}'"):
        use(gap)


@each_method
def test_a_covariate_may_be_missing_for_a_unit_that_cannot_be_focal(method):
    eligible = np.arange(N) != 0
    for at in (0, 3):  # Ineligible, and treated
        assert run(method, covariates=with_value(XY[:, 0], None, [at]).tolist(), eligible=eligible).n_units


# Treatment and blocks


@each_method
def test_treatment_in_any_plain_spelling(method):
    words, plain = np.where(Z, "Treated", "control"), run(method)
    backwards = [pd.Categorical(words, ["Treated", "control"]), pd.Categorical(Z, [1, 0])]
    for z in [Z == 1, Z * 1.0, np.where(Z, "yes", "no"), words, *backwards, pd.array(Z == 1), Z[:, None]]:
        same(run(method, z=z), plain)


@pytest.mark.parametrize("z", [Z + 1, 2 * Z - 1, np.where(Z, "A", "B"), np.arange(N) % 3, Z / 2])
def test_treatment_is_never_guessed(z):
    for use in (lambda: run(z=z), lambda: bq.Complete.like(z), lambda: STREET(z)):
        with pytest.raises(ValueError, match="Which value means treated"):
            use()


@pytest.mark.parametrize(
    "blocks",
    [
        pd.Categorical(BLOCK, [9, 3, 2, 1, 0]),
        pd.array(3 - BLOCK, "Int64"),
        np.array(["b", "a", "10", "2"])[BLOCK],
        pd.DataFrame({"a": BLOCK // 2, "b": np.where(BLOCK % 2, "x", "y")}),
    ],
)
def test_blocks_keep_their_counts(blocks):
    design = bq.Complete.like(Z, blocks)
    assert (design.sample(100, 0).reshape(4, 15, -1).sum(axis=1).T == [2, 1, 2, 1]).all()
    for method in METHODS:
        same(run(method, design=design), run(method, design=bq.Complete.like(Z, BLOCK)))


@pytest.mark.parametrize("twins", [("a b", "a\xa0b"), ("a", "a "), ("Köln", "KO\u0308LN"), (7, "7")])
def test_labels_that_look_alike_are_noticed(twins):
    for use in (bq.Cluster, lambda labels: bq.Complete(4, 0, blocks=labels)):
        with pytest.warns(UserWarning, match="look alike"):
            use([*twins, "x", "x"])


def test_counts_are_keyed_by_label():
    design = bq.Complete(N, {"10": 3, "2": 4, "a": 2, "b": 1}, blocks=np.array(["b", "a", "10", "2"])[BLOCK])
    assert (design.sample(100, 0).reshape(4, 15, -1).sum(axis=1).T == [1, 2, 3, 4]).all()


def test_tiny_and_wholly_treated_blocks():
    z = [1, 0, 1, 1, 0, 0]
    design = bq.Complete.like(z, list("abcccc"))
    draws = design.sample(200, 0)
    assert draws[0].all() and not draws[1].any() and (draws[2:].sum(axis=0) == 2).all()
    assert bq.randomization_test(range(6), z, design).n_assignments == 6


@each_method
def test_an_impossible_assignment_is_an_error_and_an_unlikely_one_a_warning(method):
    for design in (
        bq.Complete(N, 5),
        bq.Complete(N, {0: 1, 1: 2, 2: 2, 3: 1}, blocks=BLOCK),
        bq.Bernoulli(N, 0.1 * (BLOCK > 0)),
        bq.Bernoulli(N, 0.1, clusters=BLOCK),
        bq.TwoStage(BLOCK, 4),
        bq.Listed(np.eye(N)),
    ):
        assert not design.could_produce(Z)
        with pytest.raises(ValueError, match="^z "):
            run(method, design=design)
    with pytest.warns(UserWarning, match="almost never"):
        run(method, z=np.arange(N) < 30, design=bq.Bernoulli(N, 0.1))


def test_eligibility_taken_from_the_treatment_is_noticed(recwarn):
    z = np.arange(N) % 3 == 0
    run(z=z, design=bq.Complete.like(z, blocks=z), eligible=~z)
    assert not recwarn
    with pytest.warns(UserWarning, match="No eligible unit is treated"):
        run(z=z, design=bq.Complete.like(z), eligible=~z & (BLOCK > 0))


@pytest.mark.parametrize("method", ["auto", *METHODS[1:]])
@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng: Z, "same assignment"),
        (lambda rng: np.random.default_rng(0).permutation(Z), "same assignment"),
        (lambda rng: rng.permutation(Z)[1:], "length 60"),
        (lambda rng: None, "length 60"),
        (lambda rng: rng.random(N), "only 0 and 1"),
    ],
)
def test_a_broken_sampler(method, draw, words):
    with pytest.raises(ValueError, match=words):
        run(method, design=bq.Sampler(N, draw))


# Labels


@each_method
def test_shuffled_rows_are_matched_by_id(method):
    eligible, age = np.arange(N) % 7 > 0, np.c_[np.cos(np.arange(N)), BLOCK]
    design = bq.Complete.like(labelled(Z), labelled(BLOCK, 1))
    plain = run(method, design=bq.Complete.like(Z, BLOCK), eligible=eligible, covariates=age)
    options = {"eligible": labelled(eligible, 4), "covariates": labelled(age, 5)}
    result = run(method, labelled(Y, 2), labelled(Z, 3), design, bq.Spatial(labelled(XY), 2), **options)
    same(result, plain)
    assert result.units.tolist() == IDS[plain.units].tolist()


def test_a_shuffled_design_is_matched_by_id():
    z, y, block = (
        pd.Series(v, list("cadbfe")) for v in ([1, 0, 0, 1, 1, 0], [3, 5, 0, 4, 9, 1], list("xxxyyy"))
    )
    design = bq.Complete.like(z.sort_index(), block.sort_index())
    result = bq.randomization_test(y[::-1], z, design)
    sums = [a + sum(b) for a in (3, 5, 0) for b in combinations((4, 9, 1), 2)]
    np.testing.assert_allclose(np.sort(result.null_distribution), (2 * np.sort(sums) - 22) / 3, atol=1e-12)


def test_labels_that_cannot_be_matched_are_refused():
    street = bq.Spatial(labelled(XY), 2)
    for y, z, words in [
        (pd.Series(Y), labelled(Z), "do not match"),
        (labelled(Y).rename({IDS[0]: "stranger"}), labelled(Z), "'stranger'"),
        (labelled(Y).rename({IDS[0]: IDS[1]}), labelled(Z), f"repeats '{IDS[1]}'"),
        (labelled(Y, 1), Z, "order of z is unknown"),
    ]:
        with pytest.raises(ValueError, match=words):
            run(y=y, z=z, exposure=street)


def networks():
    graph = nx.Graph()
    graph.add_nodes_from(IDS)
    graph.add_edges_from(IDS.to_numpy()[PAIRS])
    yield from (LINKS, LINKS.tolist(), 0.3 * LINKS + np.eye(N), graph, nx.MultiDiGraph(graph))
    yield pd.DataFrame(LINKS, IDS, IDS).sort_index(axis=1)
    for kind in ("csr_array", "coo_array", "csc_matrix", "lil_matrix", "dok_array"):
        yield getattr(sparse, kind)(LINKS * 1)


@pytest.mark.parametrize("adjacency", list(networks()), ids=lambda one: type(one).__name__)
def test_a_network_in_any_form(adjacency):
    same(run(y=labelled(Y), z=labelled(Z), exposure=bq.Network(adjacency)), run())


def test_libpysal_weights_are_matched_by_id():
    libpysal = pytest.importorskip("libpysal")
    weights = libpysal.weights.W({IDS[i]: IDS[row].tolist() for i, row in enumerate(LINKS)})
    for form in (weights, libpysal.graph.Graph.from_W(weights)):
        assert (bq.Network(form)(labelled(Z)) == STREET(Z)).all()


@pytest.mark.parametrize("first", [0, 1])
def test_a_numbered_graph_stored_out_of_order_needs_labels(first):
    network, ids = bq.Network(nx.Graph((PAIRS[::-1] + first).tolist())), np.arange(N) + first
    assert (network(pd.Series(Z, ids)) == STREET(Z)).all()
    with pytest.raises(ValueError, match="order of .* is unknown"):
        run(exposure=network)


def test_ids_match_across_types_and_strangers_are_listed():
    forms = [lambda ids: ids, lambda ids: ids * 1.0, lambda ids: ids.astype(str)]
    for edge_form in forms:
        for id_form in forms:
            network = bq.Network.from_edges(edge_form(PAIRS + 7), id_form(np.arange(N) + 7))
            assert (network(pd.Series(Z, edge_form(np.arange(N) + 7))[::-1])[::-1] == STREET(Z)).all()
    with pytest.raises(ValueError, match="'x', 'y'"):
        bq.Network.from_edges([("a", "x"), ("b", "y")], ["a", "b"])
    with pytest.raises(ValueError, match="repeats 'a'"):
        bq.Network.from_edges([("a", "b")], ["a", "b", "a"])


@each_method
def test_results_convert(method):
    result = run(method, labelled(Y))
    fields, frame = result.to_dict(), result.to_frame()
    assert json.loads(json.dumps(fields))["pvalue"] == result.pvalue == frame["pvalue"].item()
    assert (
        list(frame) == list(fields) and fields["n_units"] == len(result.units) == IDS.isin(result.units).sum()
    )


# Neighbours


def test_loops_repeats_isolates_and_shared_spots():
    edges, z = [(0, 0), (0, 1), (1, 0), (0, 1), (2, 2)], [0, 1, 0, 0]
    assert bq.Network.from_edges(edges, range(4))(z).tolist() == [1, 2, 0, 0]
    assert bq.Network.from_edges(edges, range(4), at_least=2)(z).tolist() == [0, 2, 0, 0]
    assert bq.Network.from_edges(edges, range(4), share=1)(z).tolist() == [1, 2, 0, 0]
    assert bq.Network.from_edges([], range(4))(z).tolist() == [0, 2, 0, 0]
    assert bq.Spatial([[1, 1], [1, 1], [2, 2], [2, 2]], 1e-9)(z).tolist() == [1, 2, 0, 0]


@pytest.mark.parametrize("origin", [0, 1, 1e3, 5e6])
def test_a_pair_at_exactly_the_radius_is_kept(origin):
    assert bq.Spatial(origin + np.array([0.1, 0.4, -0.2001]), 0.3)([1, 0, 0]).tolist() == [2, 1, 0]


def test_longitude_and_latitude():
    for swapped in ([[35, 139], [36, 140]], pd.DataFrame({"Latitude": [5, 6], "Longitude": [0, 1]})):
        with pytest.raises(ValueError, match="swapped"):
            bq.Spatial(swapped, 5, "haversine")
    across = [[179.95, 0], [-179.95, 0]]  # A tenth of a degree of the equator is 11.12 km
    assert [bq.Spatial(across, km, "haversine")([1, 0])[1] for km in (11.1, 11.2)] == [0, 1]


# Wrong shapes, values and options

PATTERN = np.where(np.random.default_rng(0).random((6, 6)) < 0.5, 1, -1)
GRAPH = bq.NullExposureGraph(PATTERN)
DATA = {"y": Y, "z": Z, "design": DESIGN}
FAST = {"method": "pairwise", "n_assignments": 20}
OPTIONS = {"alternative": "less", "eligible": None, "covariates": None, "alpha": 0.05, "rng": 1}
OF_A_TEST = OPTIONS | {"statistic": "rank", "effect": 0, "n_assignments": 20}
CALLS = [
    (bq.Bernoulli, {"n": N, "p": 0.3, "clusters": None}),
    (bq.Complete, {"n": N, "treated": 1, "blocks": None, "clusters": None}),
    (bq.Complete.like, {"z": Z, "blocks": None, "clusters": None}),
    (bq.TwoStage, {"clusters": BLOCK, "treated_clusters": 2, "treated_per_cluster": 1, "blocks": None}),
    (bq.Saturation, {"clusters": BLOCK, "shares": [0, 0.4], "counts": [2, 2], "blocks": None}),
    (bq.Listed, {"assignments": np.eye(N), "probabilities": None}),
    (bq.Sampler, {"n": N, "draw": lambda rng: rng.permutation(Z)}),
    (DESIGN.sample, {"m": 2, "rng": 1}),
    (DESIGN.could_produce, {"z": Z}),
    (STREET, {"z": Z}),
    (
        bq.Spatial,
        {"coords": XY, "radius": 1, "metric": "euclidean", "at_least": 1, "share": 0, "outer": None},
    ),
    (bq.Network, {"adjacency": LINKS, "hops": 1}),
    (bq.Network.from_edges, {"edges": PAIRS, "ids": range(N), "directed": False}),
    (bq.Cluster, {"labels": BLOCK}),
    (bq.Custom, {"function": lambda z: z, "levels": [0, 1]}),
    (lambda **levels: run(null=bq.Contrast(**levels)), {"first": "spillover", "second": "control"}),
    (lambda group: run(null=bq.Equivalence(group)), {"group": ["spillover", "control"]}),
    (bq.NoInterference, {"beyond": 0}),
    (bq.biclique_test, DATA | FAST | OF_A_TEST | {"exposure": STREET, "null": bq.NoInterference()}),
    (bq.randomization_test, DATA | OF_A_TEST),
    (bq.across_radii, DATA | FAST | {"coords": XY, "radii": [1, 2], "shape": "ring", "n_jobs": None}),
    (bq.across_seeds, DATA | FAST | {"exposure": STREET, "repeats": 2}),
    (bq.power_analysis, FAST | OPTIONS | {"design": DESIGN, "exposure": STREET, "outcomes": None}),
    (bq.power_sweep, FAST | {"design": {6: DESIGN}, "exposure": STREET, "effect": 1}),
    (bq.NullExposureGraph, {"pattern": PATTERN}),
    (bq.maximal_bicliques, {"graph": GRAPH, "min_units": 1, "min_assignments": 1, "limit": None}),
    (bq.decompose, {"graph": GRAPH, "method": "search", "min_units": 1, "alpha": 0.05, "rng": 1}),
    (bq.theta0, {"pattern": PATTERN, "covariates": None}),
    (bq.power_formula, {"theta": 1, "m": 20, "alpha": 0.05}),
    (bq.simulated_city, {"n": 3, "rng": 1}),
    (bq.read_table, {"path": None}),
]
NEVER_RIGHT = ["abc", math.nan, pd.NA, object(), pd.Series([[1, 2]] * N)]
SELDOM_RIGHT = [None, -2, 2.5, [], {"a": 1}, {1, 2}, [1, 0, 1], np.zeros((N, 2, 2)), np.arange(N) * 1j]
SELDOM_RIGHT += [IDS.tolist(), pd.DataFrame({"a": IDS, "b": Y}), pd.DataFrame()]


@pytest.mark.filterwarnings("ignore:This design leaves")
@pytest.mark.parametrize(("function", "good"), CALLS, ids=[getattr(f, "__name__", "call") for f, _ in CALLS])
def test_nonsense_is_refused_in_the_packages_own_words(function, good):
    if function is not bq.read_table:
        function(**good)
    for name in good:
        for k, value in enumerate(NEVER_RIGHT + SELDOM_RIGHT):
            try:
                function(**good | {name: value})
            except (ValueError, TypeError) as error:
                last = traceback.extract_tb(error.__traceback__)[-1]
                ours = Path(bq.__file__).parent in Path(last.filename).parents
                assert ours and last.line.startswith("raise"), (name, value, error)
            else:
                assert k >= len(NEVER_RIGHT), (name, value)


@pytest.mark.parametrize("function", [bq.Listed, bq.Network, bq.NullExposureGraph, bq.Cluster, STREET])
def test_ragged_rows_are_refused(function):
    with pytest.raises(ValueError, match="differ in length|collection of values"):
        function([[1, 0], [1]])


def test_sparse_assignments_and_covariates():
    draws, dummies = DESIGN.sample(5, 0), np.eye(4)[BLOCK]
    assert (STREET(sparse.csr_array(draws)) == STREET(draws)).all()
    assert bq.Listed(sparse.csc_matrix(draws)).could_produce(draws[:, 2])
    same(run(covariates=sparse.csr_array(dummies)), run(covariates=dummies))


# Arrays that change under our feet


@pytest.mark.parametrize("method", ["focal", "pairwise"])
@pytest.mark.parametrize("covariates", [None, XY[:, 0]], ids=["plain", "adjusted"])
def test_a_statistic_may_spoil_what_it_is_handed(method, covariates):
    def careful(y, exposed, units, assignment):
        return y[exposed].mean() + np.cos(units) @ exposed + np.flatnonzero(assignment).mean()

    def careless(y, exposed, units, assignment):
        value = careful(y, exposed, units, assignment)
        for array in (y, exposed, units, assignment):
            array[:] = 0
        return value

    first, second = (run(method, statistic=one, covariates=covariates) for one in (careful, careless))
    same(first, second)
    assert first.pvalue_curve([1, 2]).tolist() == second.pvalue_curve([1, 2]).tolist()


@pytest.mark.parametrize("wrap", [np.array, pd.Series])
@pytest.mark.parametrize("statistic", ["difference", "studentized"])
def test_inputs_may_change_after_the_call(statistic, wrap):
    y, z, age = wrap(Y.copy()), wrap(Z == 1), wrap(np.cos(np.arange(N)))
    before, after = (run("focal", y, z, covariates=age, statistic=statistic, alpha=0.2) for _ in range(2))
    expected = before.to_dict()
    y[:], z[:], age[:] = 0.0, False, 1.0
    for array in (after.weights, after.null_distribution, after.units):
        array[:] = 0
    assert after.to_dict() == expected


# Slips that draw a warning, and advice


@pytest.mark.parametrize("kind", ["string", "large_string", "string_view", "dictionary", "pandas"])
def test_a_text_covariate_held_by_arrow(kind):
    pa = pytest.importorskip("pyarrow")
    words = np.array(["a", "b", "c"])[np.arange(N) % 3].tolist()
    if kind == "pandas":
        column = pd.array(words, "string[pyarrow]")
    else:
        array = (
            pa.array(words).dictionary_encode()
            if kind == "dictionary"
            else pa.array(words, getattr(pa, kind)())
        )
        column = pd.arrays.ArrowExtensionArray(array)
    same(run(covariates=pd.DataFrame({"kind": column})), run(covariates=words))


CROWDED = np.arange(N) % 7 < 2
COUNT = LINKS @ (CROWDED * 1)


@pytest.mark.parametrize(
    ("values", "what"),
    [
        (CROWDED, "treatment"),
        (STREET(CROWDED), "exposure"),
        (3.0 - 2 * (STREET(CROWDED) == 1), "exposure"),
        (np.array(STREET.levels)[STREET(CROWDED)], "treatment|exposure"),
        (COUNT, "number of treated neighbours"),
        (np.where(CROWDED, np.nan, COUNT), "number of treated neighbours"),
        ((COUNT / LINKS.sum(axis=1)).round(3), "(number|share) of treated neighbours"),
    ],
)
def test_a_covariate_made_from_the_treatment_is_named(values, what):
    table = pd.DataFrame({"degree": LINKS.sum(axis=1), "slip": values})
    with pytest.warns(UserWarning, match=f"'slip'.* is the ({what})") as caught:
        run(z=CROWDED, design=bq.Complete.like(CROWDED), covariates=table)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_repeated_rows_are_noticed(recwarn):
    unit = np.repeat(np.arange(N), 4)
    rows = {"y": Y[unit], "exposure": bq.Spatial(XY[unit], 2)}
    run(z=Z[unit], design=bq.Complete.like(Z[unit], clusters=unit), **rows)
    run(z=Z[unit], design=bq.Sampler(4 * N, lambda rng: rng.permutation(Z)[unit]), **rows)
    run(z=np.arange(4 * N) % 8 < 2, design=bq.Complete(4 * N, N), **rows)
    assert not recwarn
    with pytest.warns(UserWarning, match="constant within rows that repeat a place.*clusters="):
        run(z=Z[unit], design=bq.Complete.like(Z[unit]), **rows)


def test_more_assignments_are_advised_only_where_they_help():
    assert "More assignments may help" in run(n_assignments=10).notes[0]
    for m in (200, 2000):  # Two eligible units have only four patterns
        (note,) = bq.randomization_test(
            Y, Z, DESIGN, eligible=np.isin(range(N), [2, 3]), n_assignments=m, rng=0
        ).notes
        assert "will not help" in note and "may help" not in note and "method=" not in note
    (note,) = run("focal", eligible=np.isin(range(N), [0, 1, 2, 5, 6]), n_assignments=500).notes
    assert "may help" not in note
    (note,) = classical(range(6), [1, 1, 1, 0, 0, 0]).notes
    assert "Every possible assignment" in note and "one-sided" in note


def test_a_sampler_that_could_be_declared_gets_a_note():
    assert "Complete" in run(design=bq.Sampler(N, lambda rng: rng.permutation(Z)), alpha=0.2).notes[-1]


def test_a_transposed_list_is_explained():
    design = bq.Listed(np.c_[Z, DESIGN.sample(99, 0)].T)
    for use in (lambda: run(design=design), lambda: bq.randomization_test(labelled(Y), labelled(Z), design)):
        with pytest.raises(ValueError, match="has 100 units.*assignments.T"):
            use()


def test_large_numbers_print_in_full():
    y = -1740 * (STREET(Z) == 1)
    radii = bq.across_radii(y, Z, DESIGN, XY, [2], method="pairwise", n_assignments=100, rng=0)
    for shown in (run(y=y, n_assignments=100), radii):
        for text in (repr(shown), shown._repr_html_()):
            assert "-1,740" in text.replace("−", "-") and "e+03" not in text


def four_rows_each(exposure_of, shuffled):
    rng = np.random.default_rng(0)
    unit = rng.permutation(np.arange(400) // 4) if shuffled else np.arange(400) // 4
    z = (rng.permutation(100) < 30)[unit]
    return {"y": rng.normal(size=100)[unit], "z": z, "exposure": exposure_of(unit), "n_assignments": 40}, unit


def ring_of_rows(unit, own_rows=False):
    apart = np.abs(unit[:, None] - unit)
    return bq.Network((apart == 1) | (apart == 0) & own_rows)


@pytest.mark.parametrize(
    ("exposure_of", "shuffled"),
    [
        (ring_of_rows, True),
        (lambda unit: ring_of_rows(unit, True), True),
        (lambda unit: bq.Cluster(unit // 5), False),
    ],
)
def test_repeated_rows_are_noticed_without_a_map(exposure_of, shuffled):
    given, unit = four_rows_each(exposure_of, shuffled)
    with pytest.warns(UserWarning, match="constant within rows"):
        bq.biclique_test(design=bq.Complete.like(given["z"]), **given, rng=0)
    with warnings.catch_warnings(action="error", category=UserWarning):
        bq.biclique_test(design=bq.Complete.like(given["z"], clusters=unit), **given, rng=0)


def test_blocks_sorted_by_treatment_are_no_repeated_rows():
    z, block = np.arange(200) % 8 < 4, np.arange(200) // 8
    with warnings.catch_warnings(action="error", category=UserWarning):
        bq.randomization_test(np.arange(200), z, bq.Complete.like(z, blocks=block), n_assignments=40, rng=0)


@pytest.mark.parametrize("form", [np.log1p, np.sqrt, lambda count: np.minimum(count, 2)])
def test_a_transformed_count_of_treated_neighbours_is_named(form):
    exposure, design = bq.Spatial(np.arange(200), 5), bq.Complete(200, 40)
    z = design.sample(1, rng=0)[:, 0]
    with pytest.warns(UserWarning, match="function of the number of treated neighbours"):
        covariate = form(bq.Dose(exposure)(z))
        bq.biclique_test(np.arange(200), z, design, exposure, covariates=covariate, n_assignments=40, rng=0)


def test_rounded_and_triangular_distances_are_no_network():
    rng = np.random.default_rng(0)
    points = rng.random((60, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    for given in (
        np.round(10 * distances),
        np.tril(distances),
        nx.Graph(distances),
    ):
        with pytest.warns(UserWarning, match="precomputed"):
            bq.Network(given)
    strengths = np.triu(rng.integers(4, size=(60, 60)), 1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        bq.Network(strengths + strengths.T)


def test_a_blank_names_its_option_outside_an_experiment_too():
    with pytest.raises(ValueError, match="blank_treatment="):
        bq.Complete.like([1, 0, np.nan])
    with pytest.raises(ValueError, match="singletons="):
        bq.Cluster([1, 1, np.nan])


def test_a_decomposition_is_never_told_that_a_larger_pool_cannot_help():
    design, exposure = bq.Complete(240, 48), bq.Spatial(np.random.default_rng(0).random((240, 2)), 0.07)
    z, notes = design.sample(1, rng=0)[:, 0], []
    for seed in range(6):
        notes += bq.biclique_test(
            np.arange(240), z, design, exposure, method="search", n_assignments=300, rng=seed
        ).notes
    assert any("may help" in note for note in notes) and not any("will not help" in note for note in notes)


def test_the_studentized_classical_estimate_is_the_difference_in_means():
    for seed in range(2):
        result = bq.randomization_test(Y, Z, DESIGN, statistic="studentized", n_assignments=50, rng=seed)
        assert result.estimate == pytest.approx(Y[Z == 1].mean() - Y[Z == 0].mean())


def test_a_sweep_prints_in_cp1252(monkeypatch):
    sweep = bq.power_sweep(
        bq.Bernoulli(60, 0.2), {"street": bq.Spatial(range(60), 1)}, effect=1, n_assignments=64, rng=0
    )
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert b"<-" in repr(sweep).encode("cp1252")


def test_value_labels_name_arms_and_subgroups_and_flag_codes(tmp_path):
    rng = np.random.default_rng(0)
    home = np.arange(120) // 2
    z = (np.arange(120) % 2 == 0) & (rng.permutation(60) < 30)[home]
    data = pd.DataFrame({"z": 2 - z, "y": rng.normal(size=120), "home": home, "sex": 1 + home % 2})
    data = data.assign(region=home % 3, first=np.arange(120) % 2)
    labels = {"z": {1: "Cash", 2: "None"}, "sex": {1: "Female", 2: "Male"}, "region": dict(enumerate("NSE"))}
    data.to_stata(tmp_path / "d.dta", value_labels=labels, write_index=False)
    experiment = bq.Experiment(tmp_path / "d.dta", "z", treated="Cash", blocks="first")
    experiment.data["ok!"] = np.where(data["first"] == 1, "u", "v")
    with pytest.warns(UserWarning, match="'region' has labelled values"):
        table = experiment.analyze(
            "y", bq.Cluster(home), by="sex", covariates="region", eligible="ok!=u", rng=0
        )
    assert "('Cash')" in repr(experiment) and table.to_frame()["group"].tolist() == ["Female", "Male"]
    assert table.to_frame()["n_units"].sum() == 60
