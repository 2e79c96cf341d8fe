"""The results table is exact: each assignment is taken in turn as the observed one, on hostile outcomes."""

from collections import Counter
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_experiments import DESIGNS, PLACE, STREET, excess

import bicliquert as bq
from bicliquert.bicliques.graph import Graph
from bicliquert.conditioning.amounts import Amounts
from bicliquert.conditioning.pool import ConditioningEvent, Pool, Setting
from bicliquert.conditioning.saturations import CompareSaturations
from bicliquert.core.bits import pack
from bicliquert.core.least_squares import Regressors
from bicliquert.designs.recorded import SaturationArms
from bicliquert.exposures.doses import Weights
from bicliquert.inference.adaptive import Surroundings
from bicliquert.inference.all_rows import Observations, Sample, TableOptions, findings_within
from bicliquert.inference.merging import MergingRule

UNITS, M = 24, 40
RNG = np.random.default_rng(0)
POINTS = RNG.random((UNITS, 2))
CROWDING = np.linspace(0.1, 0.9, UNITS)
BITS = RNG.random((UNITS, M)) < CROWDING[:, None]
EDGES = RNG.random((UNITS, M)) < 0.8
DOSE = RNG.random((UNITS, UNITS)) * (RNG.random((UNITS, UNITS)) < 0.2)
HOSTILE = np.c_[np.exp(8 * CROWDING + RNG.normal(size=UNITS)), CROWDING > 0.5, np.round(3 * POINTS[:, 0])]
CONTROLS = Regressors(np.c_[POINTS[:, 1]], np.arange(UNITS) % 2, RNG.uniform(1, 4, UNITS))
SAMPLES = [Sample(np.ones(UNITS, bool), [0, 1, 3], [0, 1, 3]), Sample(np.arange(UNITS) % 3 > 0, [2], [2])]


def event_of(rows, observed, chances, dose=False, paired=False):
    edges = EDGES[rows] | (not paired)
    graph = Graph(pack(edges), pack(BITS[rows] & edges)[None], M, rows, 0 * rows)
    pool = Pool(pack(BITS), chances, observed, enumerated=True)
    return ConditioningEvent(graph, pool, paired, Weights.of(DOSE) if dose else None)


def findings(observed, statistic, dose, paired, chances, effect=0.0):
    """Rows 0 to 2 have a constant `effect`, and row 3 a huge and uneven one."""
    x = Amounts(pack(BITS if dose or not paired else BITS & EDGES), M, Weights.of(DOSE) if dose else None)
    seen, rows = x.column(observed), np.flatnonzero(EDGES[:, observed] | (not paired))
    outcomes = np.c_[HOSTILE + effect * seen[:, None], 100 * seen * (1 + CROWDING)]
    if paired:
        outcomes[~EDGES[:, observed]] = 1e6 * observed  # The null says nothing of these
    conditioned = event_of(rows, observed, chances, dose, paired)
    observations = Observations(outcomes, SAMPLES, CONTROLS, Surroundings.on_map(POINTS, [CONTROLS.group]))
    return findings_within(conditioned, observations, TableOptions(statistic, "greater", 0.2))


@pytest.mark.parametrize("chances", [np.ones(M), 1.0 + np.arange(M) % 5], ids=["equal", "unequal"])
@pytest.mark.parametrize(
    ("statistic", "dose", "paired"),
    [
        *product(["adaptive", "rank", "difference"], [False, True], [False]),
        ("adaptive", False, True),
        ("difference", True, True),
    ],
)
def test_size_and_family_wise_error_within_a_conditioning(statistic, dose, paired, chances):
    found = [findings(observed, statistic, dose, paired, chances) for observed in range(M)]
    for row in range(3):
        pvalues = [one.pvalue[row] for one in found]
        assert min(pvalues) < 1 and excess(pvalues, chances / chances.sum()) < 1e-12
    assert excess([one.adjusted[:3].min() for one in found], chances / chances.sum()) < 1e-12
    assert np.median([one.pvalue[3] for one in found]) < 0.11


def test_the_check_catches_pvalues_that_are_not_adjusted():
    found = [findings(observed, "adaptive", False, False, np.ones(M)) for observed in range(M)]
    assert excess([one.pvalue[:3].min() for one in found], np.full(M, 1 / M)) > 0.1


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("dose", [False, True])
def test_intervals_cover_a_constant_effect(dose, paired):
    found = [findings(observed, "difference", dose, paired, np.ones(M), effect=2.0) for observed in range(M)]
    lows = np.array([one.low[:3] for one in found])
    assert np.isfinite(lows).mean() > 0.9 and ((lows > 2 + 1e-6).mean(axis=0) <= 0.2).all()


def test_merging_keeps_size_and_family_wise_error():
    """Twelve conditionings of one pool, each on other focal units, merged at rank 3."""
    keep = np.random.default_rng(1).random((12, UNITS)) < 0.6
    rule, pvalues, adjusted = MergingRule(12, 3), [], []
    for observed in range(M):
        outcomes = np.c_[HOSTILE, 100 * BITS[:, observed]]
        observations = Observations(outcomes, SAMPLES, Regressors.of(np.zeros((UNITS, 0))), Surroundings())
        pools = [event_of(np.flatnonzero(rows), observed, np.ones(M)) for rows in keep]
        found = [
            findings_within(one, observations, TableOptions("adaptive", "greater", 0.2)) for one in pools
        ]
        pvalues.append(rule.pvalue(np.array([one.pvalue for one in found])))
        adjusted.append(rule.pvalue(np.array([one.adjusted for one in found]))[:3].min())
    for column in (*np.array(pvalues).T[:3], adjusted):
        assert min(column) < 1 and excess(column, np.full(M, 1 / M)) < 1e-12


@pytest.mark.parametrize("among", ["untreated", "all"])
def test_a_whole_table_on_a_listed_design(among):
    design, chances = DESIGNS["listed"]
    pvalues, adjusted = [], []
    for z in map(np.array, chances):
        data = pd.DataFrame({"z": z, "crowded": np.exp(PLACE) + 50 * z, "false": 9.0 * (STREET(z) == 1)})
        table = bq.Experiment(data, "z", design=design).analyze(
            ["crowded", "false"],
            [STREET, bq.Dose(STREET)],
            among=among,
            statistic="difference",
            alternative="less",
            rng=0,
        )
        true = table.to_frame().query("outcome == 'crowded'")
        pvalues.append(true["pvalue"].to_numpy())
        adjusted.append(true["pvalue_adjusted"].min())
    for column in (*np.array(pvalues).T, adjusted):
        assert min(column) < 1 and excess(column, list(chances.values())) < 1e-12


class Scripted:
    """Stands in for a generator, and hands out the given numbers."""

    def __init__(self, numbers):
        self.numbers = np.array(numbers, dtype=float)

    def random(self, size):
        return self.numbers


@pytest.mark.parametrize("fixed_counts", [False, True])
def test_the_focal_units_of_a_saturation_trial_say_nothing_of_the_arms(fixed_counts):
    """So given them and their treatments, both first stages are equally likely, as the test takes them to be."""
    cluster = np.array([0, 0, 0, 0, 1] if fixed_counts else [0, 0, 1])
    n, shares = len(cluster), np.array([0.25, 0.75])
    numbers = list(
        permutations(np.arange(n) / n) if fixed_counts else product([1 / 6, 1 / 2, 5 / 6], repeat=n)
    )
    joint = [Counter(), Counter()]
    for first_stage, arm in enumerate([np.array([0, 1]), np.array([1, 0])]):
        arms = SaturationArms(cluster, np.zeros(2, int), arm, shares)
        trial = CompareSaturations(
            Setting(None, None, np.arange(n)), arms, fixed_counts, 0, 1, (False, True), cluster
        )
        for z in map(np.array, product([False, True], repeat=n)):
            chance = arms.fit(z) if fixed_counts else stats.bernoulli.pmf(z, shares[arm][cluster]).prod()
            for drawn in numbers if chance else []:
                units = trial.condition(z, 10, Scripted(drawn)).graph.units
                joint[first_stage][tuple(units), tuple(z[units])] += float(chance)
    first, second = (pd.Series(one).sort_index() / sum(one.values()) for one in joint)
    assert len(first) > 3 and first.index.equals(second.index) and np.allclose(first, second)
