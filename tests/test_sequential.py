"""The sequential test is exact: each step by enumeration, and whole runs by simulation."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import permutations, product
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bicliquert as bq
from bicliquert.conditioning import timetables
from bicliquert.conditioning.methods import FOCAL_OR_PAIRWISE, prepare, prepare_for_table
from bicliquert.conditioning.pool import Setting
from bicliquert.conditioning.reach import exposure_under
from bicliquert.conditioning.step_pools import POOL, StepPool
from bicliquert.conditioning.timetables import IN_TURN, LAST, Cells
from bicliquert.exposures.own_treatment import Among, hypothesis_about
from bicliquert.inference.adaptive import surroundings_of
from bicliquert.inference.all_rows import Observations, Sample, TableOptions
from bicliquert.inference.linear import Regressors
from bicliquert.inference.merging import MergingRule
from bicliquert.inference.runs import merged_findings, schedule_for
from bicliquert.inference.sequential import Columns, Tally, findings_in_steps


def setting_of(design, exposure, null, eligible=None):
    units = np.arange(design.n) if eligible is None else np.flatnonzero(eligible)
    return Setting(design, hypothesis_about(null, exposure), units)


# Each step, by enumeration


class Uniforms:
    """Stands in for a generator, and hands out the given arrays for the sources."""

    def __init__(self, *arrays):
        self.arrays = list(arrays)

    def random(self, size):
        return np.zeros(size) if isinstance(size, tuple) else self.arrays.pop(0)


def pieces(step_at, n):
    """For each source, the lengths and middles of the intervals on which `step_at(u)` is constant."""
    grid = np.linspace(1e-13, 1 - 1e-13, 65)
    on_grid = np.array([step_at(np.full(n, u)) for u in grid])
    found = []
    for j in range(n):
        ends = [0.0]
        for k in np.flatnonzero(np.diff(on_grid[:, j])):
            low, high = grid[k : k + 2]
            for _ in range(36):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if step_at(np.full(n, middle))[j] == on_grid[k, j] else (low, middle)
                )
            ends.append(low)
        ends = np.r_[ends, 1]
        found.append(list(zip(np.diff(ends), (ends[:-1] + ends[1:]) / 2, strict=True)))
    return found


def ways_to_draw(timetable, treated):
    """For each source with this treatment: every step that it can draw, as a chance and two uniform numbers."""
    n = len(timetable.role)

    def step_at(first, second):
        with patch.object(timetables, "_settle", lambda *_: None):
            return timetable.draw(np.full(n, treated), Uniforms(first, second))[0]

    firsts = pieces(lambda u: step_at(u, np.full(n, 0.999)), n)
    seconds = pieces(lambda u: step_at(np.full(n, 1 - 1e-13), u), n)
    ways = []
    for j in range(n):
        chances, numbers = Counter(), {}
        for (a, u), (b, v) in product(firsts[j], seconds[j]):
            step = step_at(np.full(n, u), np.full(n, v))[j]
            chances[step] += a * b
            numbers[step] = u, v
        ways.append([(chances[step], *numbers[step]) for step in chances])
    return ways


def every_run(procedure, chances):
    """Every assignment of the sources with every draw of their steps: the chance, z, and what to draw with."""
    ways = [ways_to_draw(procedure.timetable, treated) for treated in (False, True)]
    for z, chance in chances.items():
        for drawn in product(*(ways[treated][j] for j, treated in enumerate(z))):
            shares, *numbers = np.array(drawn).T
            yield chance * shares.prod(), np.array(z, bool), lambda numbers=numbers: Uniforms(*numbers), None


def assert_each_step_is_uniform(procedure, runs, held):
    """Given the past and the counts, all arrangements are equally likely and leave the focal outcomes alone."""
    source = procedure.setting.randomization.randomized_as
    arrangements, fixed = defaultdict(Counter), defaultdict(set)
    for chance, z, generator, past in runs:
        number, of_units = procedure.timetable.draw(z, generator())[0], z if source is None else z[source]
        for step in procedure.condition(of_units, POOL, generator()):
            sources, starts = step.pool.cells
            cells = [tuple(cell) for cell in np.split(step.pool.change.round(9) + 0, starts[1:-1])]
            revealed = np.where(number < step.number, 2 * number + z, -1).tobytes()
            seen = (one.tobytes() for one in (sources, starts, step.units, step.known, step.slope))
            past = (past, revealed, *seen, tuple(tuple(sorted(cell)) for cell in cells))
            arrangements[past][tuple(cells)] += chance
            fixed[past].add(tuple(held(of_units, unit) for unit in step.units))
            past = (past, tuple(cells))
    for past, chances in arrangements.items():
        assert len(chances) == math.prod(len(set(permutations(cell))) for cell in past[-1])
        assert np.ptp(list(chances.values())) < 1e-7 * max(chances.values())
        assert len(fixed[past]) == 1
    assert (
        sum(len(chances) > 1 and bool(next(iter(fixed[past]))) for past, chances in arrangements.items()) > 3
    )


def coins(p):
    return {z: np.where(z, p, np.subtract(1, p)).prod() for z in product((0, 1), repeat=len(p))}


def fixed_counts(block, counts):
    return {z: 1 for z in product((0, 1), repeat=len(block)) if (np.bincount(block, z) == counts).all()}


UNEQUAL, WITH_SURE_ONES, HOMES = [0.47, 0.5, 0.53, 0.48], [0.3, 0.3, 0, 0.3, 1, 0.3], [0, 0, 1, 2, 2, 3]
SMALL_DESIGNS = {
    "coins": (bq.Bernoulli(4, 0.3), coins([0.3] * 4)),
    "unequal coins": (bq.Bernoulli(4, UNEQUAL), coins(UNEQUAL)),
    "other arms": (bq.Bernoulli(6, WITH_SURE_ONES), {z: p for z, p in coins(WITH_SURE_ONES).items() if p}),
    "fixed count": (bq.Complete(5, 2), fixed_counts([0] * 5, [2])),
    "blocks": (bq.Complete(5, 1, blocks=[0, 1, 0, 1, 0]), fixed_counts([0, 1, 0, 1, 0], [1, 1])),
    "pairs": (bq.Complete(6, 1, blocks=[0, 1, 2, 0, 1, 2]), fixed_counts([0, 1, 2, 0, 1, 2], [1, 1, 1])),
    "clusters": (bq.Complete(6, 2, clusters=HOMES), fixed_counts([0] * 4, [2])),
}
ENUMERATED = [
    *product(SMALL_DESIGNS, ["untreated"]),
    *product(["unequal coins", "blocks"], ["treated"]),
    *product(["unequal coins", "blocks", "clusters"], ["all"]),
]


def own_treatment(among):
    def held(z, unit):
        assert among == "all" or z[unit] == (among == "treated")
        return z[unit]

    return held


@pytest.mark.parametrize(("name", "among"), ENUMERATED)
def test_each_step_is_uniform_given_the_past(name, among):
    design, chances = SMALL_DESIGNS[name]
    street = bq.Spatial(range(design.n), 1)
    exposure = street if among == "untreated" else bq.Dose(street)
    procedure = prepare(setting_of(design, exposure, Among(among)), "sequential")
    procedure = replace(procedure, timetable=replace(procedure.timetable, n_steps=2), weights=np.ones(3))
    assert_each_step_is_uniform(procedure, every_run(procedure, chances), own_treatment(among))


def test_so_is_a_step_of_its_own_for_the_last():
    design = bq.Bernoulli(5, 0.4)
    procedure = prepare(setting_of(design, bq.Dose(bq.Spatial(range(5), 1)), Among("all")), "sequential")
    timetable = replace(
        procedure.timetable, n_steps=1, role=np.array([IN_TURN, LAST, IN_TURN, LAST, IN_TURN])
    )
    procedure = replace(procedure, timetable=timetable, weights=np.ones(2))
    assert_each_step_is_uniform(procedure, every_run(procedure, coins([0.4] * 5)), own_treatment("all"))


@pytest.mark.parametrize("by_patches", [False, True])
def test_a_later_ring_waits_for_the_earlier_one(by_patches):
    place = np.array([0, 1, 3, 4, 6, 7, 9]) if by_patches else np.array([0, 1, 3, 5, 6])
    inner, outer = bq.rings(place, [1, 5]).values()
    design, chances = bq.Complete(len(place), 2), fixed_counts([0] * len(place), [2])
    procedure = prepare(setting_of(design, outer, Among("untreated", (inner,))), "sequential")
    timetable = replace(procedure.timetable, n_steps=2, first_out=False, patches=None)
    procedure = replace(procedure, timetable=timetable, weights=np.ones(3))
    runs = every_run(procedure, chances)
    if by_patches:  # They ignore the assignment, so the claim holds for each seed
        with patch.object(timetables, "SMALL_STRATUM", 0):
            procedure = replace(procedure, timetable=timetable.in_patches(procedure.coverage.waits_for))
        runs = [
            (1, np.array(z, bool), lambda k=k: np.random.default_rng(k), k) for z in chances for k in range(8)
        ]

    def held(z, unit):
        assert not z[unit]
        return z[np.abs(place - place[unit]) <= 1].tobytes()

    assert_each_step_is_uniform(procedure, runs, held)


def test_the_rank_in_a_pool_is_uniform():
    """Over all arrangements of two cells and all places of the observed column, with many ties."""
    cells, g = Cells(np.arange(7), np.array([0, 4, 7])), np.array([[2.0, 2, 5, 0, 1, 1, 3]]).T
    ranks = Counter()
    for first, second in product(set(permutations([0, 0, 1, -1])), set(permutations([0, 0, 2]))):
        for observed in range(POOL):
            pool = StepPool.of(cells, np.array(first + second, float), 0.5, observed / POOL, 0.5)
            sums = pool.sums(g)[0] + np.arange(POOL) / POOL
            ranks[(sums < sums[observed]).sum()] += 1
    assert ranks == dict.fromkeys(range(POOL), 12 * 3)


# Whole runs, by simulation

N = 90
PLACE = bq.simulated_city(N, rng=1)
NEAR = bq.Spatial(PLACE, 0.05)
INNER, OUTER = bq.rings(PLACE, [0.03, 0.08]).values()
DEGREE = bq.Dose(NEAR)(np.ones(N))
EAST = np.argsort(np.argsort(PLACE[:, 0]))
NOISE = np.random.default_rng(0).normal(size=(N, 4))
HOSTILE = np.column_stack([DEGREE, np.exp(DEGREE / 2), DEGREE * NOISE[:, 0] / NOISE[:, 1], DEGREE > 3, EAST])
DIRECT = 50 * DEGREE[:, None] * (1 + NOISE[:, 2:3])
SIMULATED = {
    "unequal coins": (bq.Bernoulli(N, 0.15 + 0.6 * DEGREE / DEGREE.max()), bq.Dose(NEAR), Among("all")),
    "blocks": (bq.Complete(N, 4, blocks=EAST // 9), NEAR, Among("untreated")),
    "clusters": (
        bq.Bernoulli(N, 0.5, clusters=EAST // 2),
        bq.Spatial(PLACE, 0.05, at_least=2),
        Among("treated"),
    ),
    "later ring": (bq.Complete(N, 45), OUTER, Among("all", (INNER,))),
}


def hostile_table(setting, exposure, z, effect=0.0):
    """Outcomes tied to the map, with large direct effects, a covariate, a category, weights and two subgroups."""
    y = HOSTILE + DIRECT * z[:, None] + effect * exposure_under(setting.hypothesis, z)[:, None]
    if setting.hypothesis.earlier is not None:
        y = y + 30 * INNER(z)[:, None] ** 2
    lost = (NOISE[:, 3] > 1) & z  # A unit's own treatment may decide whether it answers
    y[lost] = np.nan
    samples = [Sample(~lost, [0, 1, 2], [0, 1, 2]), Sample(~lost & (EAST % 3 > 0), [3, 4], [3, 4])]
    regressors = Regressors(NOISE[:, 2:3], EAST % 2, 1 + DEGREE)
    return y, samples, regressors


@pytest.mark.parametrize("name", SIMULATED)
def test_a_run_is_uniform_and_its_interval_covers(name):
    design, exposure, null = SIMULATED[name]
    setting, rng, count = setting_of(design, exposure, null), np.random.default_rng(0), 200
    procedure, alike = prepare(setting, "sequential"), surroundings_of(setting.randomization, exposure)
    assert np.count_nonzero(procedure.weights) >= 3 and np.isclose(np.square(procedure.weights).sum(), 1)
    pvalues, covered = [], []
    for z in design.sample(count, rng).T:
        y, samples, regressors = hostile_table(setting, exposure, z)
        moved = hostile_table(setting, exposure, z, effect=0.7)[0][:, 0]
        samples[0] = Sample(samples[0].included, [0, 1, 2, 5], [0, 1, 2, 5])
        table = Observations(np.column_stack([y, moved]), samples, regressors, alike)
        (found,) = findings_in_steps(
            procedure, z, table, TableOptions("adaptive", "greater", 0.2), POOL, [rng]
        )
        pvalues.append(found.pvalue[:5])
        covered.append(found.low[5] <= 0.7)
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(pvalues)) > 1e-4
    assert stats.binomtest(sum(covered), count, 0.8, "less").pvalue > 1e-3


def test_a_step_reads_nothing_of_the_units_that_are_not_yet_focal():
    design, exposure, null = SIMULATED["unequal coins"]
    setting, rng = setting_of(design, exposure, null), np.random.default_rng(0)
    z, alike = design.sample(1, rng)[:, 0], surroundings_of(setting.randomization, exposure)
    steps, dose = list(prepare(setting, "sequential").condition(z, POOL, rng)), exposure(z)

    def gaps(steps, others):
        def spoilt(values):
            return np.where(others[:, None], 1e6 * rng.random(values.shape), values)

        sample = Sample(np.where(others, rng.random(N) < 0.5, EAST % 7 > 0), [0, 1, 2, 3, 4], [0, 1, 2, 3, 4])
        regressors = Regressors(spoilt(NOISE[:, :2]), EAST % 2, spoilt(1 + DEGREE[:, None])[:, 0])
        table = Observations(spoilt(HOSTILE), [sample], regressors, alike)
        tally = Tally(Columns.of(sample, table, dose), "adaptive", alike)
        for step in steps:
            tally.add(step)
        return np.array(tally.gaps)[:, :5].argsort(axis=2), tally

    for count in (2, len(steps) - 1):
        as_they_are, tally = gaps(steps[:count], np.zeros(N, bool))
        assert (as_they_are == gaps(steps[:count], ~np.isin(np.arange(N), steps[count - 1].units))[0]).all()
    assert tally.ranked.any() and len(tally.smoothing.outcomes)


def test_a_table_is_merged_and_adjusted_whatever_the_workers():
    design, rng = bq.Bernoulli(N, 0.5), np.random.default_rng(0)
    setting, z = setting_of(design, bq.Dose(NEAR), Among("all")), design.sample(1, rng)[:, 0]
    procedure = prepare_for_table(setting, "sequential")
    y = NOISE[:, :2] + np.outer(bq.Dose(NEAR)(z), [2, 0])
    table = Observations(
        y,
        [Sample(np.ones(N, bool), [0, 1], [0, 1])],
        Regressors.of(np.zeros((N, 0))),
        surroundings_of(setting.randomization, NEAR),
    )
    schedule = replace(schedule_for(procedure), rule=MergingRule(40, 4))
    found = merged_findings(
        procedure, z, table, TableOptions("adaptive", "two-sided", 0.05), 0, None, schedule
    )
    assert found.pvalue[0] < 0.001 < 0.05 < found.pvalue[1] and np.isclose(
        found.adjusted[0], 2 * found.pvalue[0]
    )
    assert 0 < found.low[0] < 2 < found.high[0] and found.low[1] < 0 < found.high[1]
    assert found.method == "sequential" and found.merged


# One test, the planner and the choice

CITY = bq.simulated_city(600, rng=0)
HALF = bq.Bernoulli(600, 0.5)
VILLAGE = np.arange(600) // 40
FINDS = {
    "any": (bq.Spatial(CITY, 0.015), Among("untreated"), 1),
    "reversed": (bq.Spatial(CITY, 0.015), bq.Contrast("control", "spillover"), 1),
    "with a buffer": (bq.Spatial(CITY, 0.015, outer=0.018), bq.Contrast("spillover", "control"), 1.5),
    "half of the neighbours": (bq.Spatial(CITY, 0.03, share=0.5), Among("treated"), 1),
    "large clusters": (bq.Dose(bq.Cluster(VILLAGE), "share"), bq.NoInterference(), 9),
    "beyond": (bq.Spatial(CITY, 0.02), bq.NoInterference(beyond=0.01), 1),
}


@pytest.mark.parametrize("name", FINDS)
def test_one_test_finds_an_effect_and_its_size(name):
    exposure, null, effect = FINDS[name]
    rng = np.random.default_rng(0)
    z = HALF.sample(1, rng)[:, 0]
    y = rng.normal(size=600) + 5 * z + effect * exposure_under(hypothesis_about(null, exposure), z)
    result = bq.biclique_test(y, z, HALF, exposure, null, method="sequential", rng=0)
    low, high = result.confidence_interval(0.999)
    assert (
        result.pvalue < 0.01 and result.statistic > 0 and low < effect < high and low < result.estimate < high
    )
    low, high = result.confidence_interval()
    for tested in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6):
        again = bq.biclique_test(y, z, HALF, exposure, null, method="sequential", effect=tested, rng=0)
        assert (again.pvalue > 0.05) == (low < tested < high)
        assert np.isclose(again.pvalue, result.pvalue_curve(tested)) and np.isclose(
            again.estimate, result.estimate
        )


@pytest.mark.parametrize("statistic", ["difference", "rank"])
def test_the_unit_of_the_outcomes_does_not_matter(statistic):
    z, y = HALF.sample(1, rng=0)[:, 0], np.random.default_rng(0).poisson(1.0, 600).astype(float)
    y[::9] = np.nan
    options = {"method": "sequential", "statistic": statistic, "covariates": VILLAGE % 3, "rng": 0}
    exposure = bq.Cluster(np.arange(600) // 2)
    changed = (y, 0.1 * y + 7, 1e200 * y, y + 1e9)
    assert len({bq.biclique_test(one, z, HALF, exposure, **options).pvalue for one in changed}) == 1


def test_with_nothing_to_compare_the_pvalue_is_one():
    z = HALF.sample(1, rng=0)[:, 0]
    alone, near = bq.Spatial(CITY, 1e-9), bq.Spatial(CITY, 0.015)
    for y, exposure in ((np.ones(600), near), (CITY[:, 0], alone)):
        result = bq.biclique_test(y, z, HALF, exposure, method="sequential", rng=0)
        assert result.pvalue == 1 and "could not have rejected" in str(result)
    assert result.confidence_interval() == (-np.inf, np.inf) and np.isnan(result.estimate)


def test_what_is_refused():
    z, y, near = HALF.sample(1, rng=0)[:, 0], CITY[:, 0], bq.Spatial(CITY, 0.015)
    with pytest.raises(ValueError, match="not the studentized"):
        bq.biclique_test(y, z, HALF, near, method="sequential", statistic="studentized")
    with pytest.raises(ValueError, match="needs a null about spillover"):
        bq.biclique_test(y, z, HALF, near, bq.Contrast("treated", "control"), method="sequential")
    with pytest.raises(ValueError, match="not a TwoStage design"):
        bq.power_analysis(bq.TwoStage(VILLAGE, 5), near, method="sequential")


def test_the_planner_agrees_with_simulation():
    dose = bq.Dose(bq.Spatial(CITY, 0.02))
    single = bq.power_analysis(HALF, dose, method="sequential", rng=0)
    table = single.simulate([0, single.minimum_detectable_effect(0.6)], runs=1000, rng=0)
    assert (abs(table["power"] - table["formula"]) < 0.02 + 3 * table["standard_error"]).all()
    merged = bq.power_analysis(HALF, dose, method="sequential", merged=True, rng=0)
    assert "sequential, " in str(merged) and merged.power(0.2) > bq.power_analysis(
        HALF, dose, merged=True
    ).power(0.2)


def test_only_the_auto_of_a_table_chooses_it():
    near = bq.Dose(bq.Spatial(CITY, 0.02))
    half = setting_of(HALF, near, Among("untreated"))
    assert prepare_for_table(half, "auto").name == "sequential"
    assert prepare(half, "auto").name == prepare_for_table(half, FOCAL_OR_PAIRWISE).name == "focal"
    is_site = np.arange(600) < 200
    sites = setting_of(bq.Bernoulli(600, 0.5 * is_site), near, Among("untreated"), ~is_site)
    few = setting_of(bq.Complete(12, 6), bq.Spatial(range(12), 1), Among("untreated"))
    assert {prepare_for_table(setting, "auto").name for setting in (sites, few)} <= {"focal", "pairwise"}


def test_no_time_goes_on_a_dose_that_the_blocks_settle():
    design = bq.Complete(600, 20, blocks=VILLAGE)
    procedure = prepare_for_table(setting_of(design, bq.Dose(bq.Cluster(VILLAGE)), Among("treated")), "auto")
    assert procedure.name == "sequential" and schedule_for(procedure).rule.count == 1


def test_effects_uses_it_unasked_on_a_network_with_half_treated():
    rng = np.random.default_rng(0)
    dose = bq.Dose(bq.Network.from_edges(rng.integers(120, size=(200, 2)), np.arange(120)))
    z = rng.random(120) < 0.5
    data = pd.DataFrame({"y": rng.normal(size=120) + 3 * z + 1.5 * dose(z), "z": z})
    rows = bq.Experiment(data, "z", probability=0.5).effects("y", dose, rng=0).to_frame().set_index("term")
    row = rows.loc["spillover"]
    assert (
        row["method"] == "sequential" and row["pvalue"] < 0.01 and row["exact_low"] < 1.5 < row["exact_high"]
    )
