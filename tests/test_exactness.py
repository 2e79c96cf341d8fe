"""Validity with no Monte Carlo: each assignment is taken in turn as the observed one."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import permutations, product
from operator import itemgetter

import numpy as np
import pytest
from scipy import stats
from small_experiments import (
    DESIGNS,
    DOSES,
    EVERY_DESIGN,
    EVERY_NULL,
    LATER,
    NULLS,
    OTHER_EXPOSURES,
    PLACE,
    STREET,
    N,
    excess,
    null_outcomes,
)

import bicliquert as bq
from bicliquert.conditioning import procedure
from bicliquert.conditioning.fixing import SameChance
from bicliquert.conditioning.fixing_for_doses import ThinForDose
from bicliquert.conditioning.focal import Focal, RedrawFreeUnits, RedrawSaturations
from bicliquert.conditioning.focal_choice import list_conditioning_mechanisms
from bicliquert.conditioning.patches import FixPatches
from bicliquert.conditioning.pool import Pool
from bicliquert.core.bits import pack, unpack
from bicliquert.designs.design import randomization_of
from bicliquert.designs.mechanisms import CompleteRandomization
from bicliquert.designs.recorded import BernoulliWithinClusters
from bicliquert.designs.two_stage import TwoStageRandomization, draw_saturations
from bicliquert.exposures.own_treatment import Among
from bicliquert.inference.inputs import read_inputs
from bicliquert.inference.randomization import evaluate, read_options

POOLED = ["bimax-size", "bimax-theta", "search", "pairwise"]
STRUCTURED = [name for name in DESIGNS if name != "listed"] + ["recorded saturation"]
COVARIATE = np.array([0.3, 1.0, -1.2, 0.4, 2.0, 0.1, -0.6, 1.4, -0.2, 0.8])


def difference_in_medians(y, exposed):
    return np.median(y[exposed]) - np.median(y[~exposed])


STATISTICS = ["studentized", "rank", "edge", "score", "has-treated-neighbour", difference_in_medians]


@cache
def outcomes(null, z):
    return null_outcomes(EVERY_NULL[null].depends_on, z)


def assert_exact(pvalues, chances):
    assert min(pvalues) < 1, "a test that never rejects shows nothing"
    assert excess(pvalues, chances) < 1e-12


def enumerate_test(design, null, method, missing=(), **options):
    design, chances = EVERY_DESIGN[design]
    options = {"alternative": "greater", "alpha": 0.2, "rng": 1} | options
    exposure, hypothesis, _ = EVERY_NULL[null]
    blanks = np.where(np.isin(range(N), missing), np.nan, 0)
    test = partial(
        bq.biclique_test, design=design, exposure=exposure, null=hypothesis, method=method, **options
    )
    pvalues = [test(outcomes(null, z) + blanks, z).pvalue for z in chances]
    return pvalues, list(chances.values())


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design(design, method):
    assert_exact(*enumerate_test(design, "spillover", method))


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize("null", NULLS)
def test_every_null(null, method):
    assert_exact(*enumerate_test("complete" if null == "beyond a hop" else "listed", null, method))


@pytest.mark.parametrize("method", ["search", "pairwise"])
@pytest.mark.parametrize("covariates", [None, COVARIATE], ids=["plain", "adjusted"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_every_statistic(statistic, covariates, method):
    options = {"statistic": statistic, "covariates": covariates}
    assert_exact(*enumerate_test("bernoulli", "no interference", method, **options))


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize(
    "options",
    [
        {"alternative": "less"},
        {"alternative": "two-sided"},
        {"missing": [1]},
        {"eligible": np.arange(N) != 2},
        {"covariates": COVARIATE},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_option(options, method):
    assert_exact(*enumerate_test("bernoulli", "spillover", method, **options))


@pytest.mark.parametrize("statistic", ["studentized", "rank"])
@pytest.mark.parametrize("method", ["search", "pairwise"])
def test_statistics_of_many_levels(method, statistic):
    assert_exact(*enumerate_test("listed", "uneven groups", method, statistic=statistic))


@pytest.mark.parametrize("design", DESIGNS)
def test_classical(design):
    design, chances = DESIGNS[design]
    pvalues = [bq.randomization_test(COVARIATE, z, design, alternative="less").pvalue for z in chances]
    assert_exact(pvalues, list(chances.values()))


@pytest.mark.parametrize("method", POOLED)
def test_a_sampled_pool_is_a_design_of_its_own(method, monkeypatch):
    """Given the pool, with its duplicates, each column is equally likely to be the observed one."""
    design = bq.Sampler(N, lambda rng: rng.random(N) < 0.25)
    draws = design.sample(50, rng=0)
    pvalues = []
    for k, z in enumerate(map(tuple, draws.T)):
        monkeypatch.setattr(procedure, "make_pool", lambda *_, k=k: Pool(pack(draws), np.ones(50), k, False))
        y = outcomes("spillover", z)
        pvalues.append(bq.biclique_test(y, z, design, STREET, method=method, alpha=0.2, rng=1).pvalue)
    assert_exact(pvalues, np.full(50, 1 / 50))


@pytest.mark.parametrize("method", POOLED)
def test_intervals_cover(method):
    design, chances = DESIGNS["listed"]
    missed = 0
    for z, chance in chances.items():
        y = outcomes("spillover", z) + 2 * (STREET(z) == 1)
        result = bq.biclique_test(
            y, z, design, STREET, method=method, alternative="greater", alpha=0.3, rng=1
        )
        low, high = result.confidence_interval(0.7)
        missed += chance * (not low <= 2 <= high)
    assert missed <= 0.3


@pytest.mark.parametrize("null", ["no interference", "two pairs"])
@pytest.mark.parametrize("statistic", ["rank", lambda y, exposed: y[exposed].sum()], ids=["rank", "sum"])
def test_both_sides_of_a_match_agree_on_its_result(statistic, null):
    """With every other house eligible, some assignments have focal units in one stratum and some in two."""
    assignments = np.array(list(DESIGNS["complete"].chances))
    design = bq.Listed(assignments.T)
    exposure, hypothesis, _ = EVERY_NULL[null]
    options = {"method": "pairwise", "statistic": statistic, "eligible": np.arange(N) % 2 == 0}
    results = [
        bq.biclique_test(COVARIATE + 3, z, design, exposure, hypothesis, **options) for z in assignments
    ]
    margins = np.array([result.null_distribution - result.statistic for result in results])
    assert margins.any() and np.allclose(margins, -margins.T)


def test_pairwise_on_a_recorded_saturation():
    assert_exact(*enumerate_test("recorded saturation", "spillover", "pairwise"))


def correlation(y, dose):
    return (y - y.mean()) @ dose / dose.std()


@pytest.mark.parametrize("null", [*DOSES, *OTHER_EXPOSURES])
def test_pairwise_on_doses_and_other_exposures(null):
    assert_exact(
        *enumerate_test("mostly treated" if "treated" in null.split() else "listed", null, "pairwise")
    )


@pytest.mark.parametrize("statistic", ["difference", "rank", correlation])
@pytest.mark.parametrize("null", ["share, untreated", "matrix, all"])
def test_both_sides_of_a_match_agree_on_a_dose(null, statistic):
    """Each side divides its gaps by a positive number of its own, so it is their signs that must agree."""
    assignments = np.array(list(DESIGNS["listed"].chances))[::2]
    exposure, hypothesis, _ = EVERY_NULL[null]
    test = partial(bq.biclique_test, method="pairwise", statistic=statistic, covariates=PLACE)
    design, y = bq.Listed(assignments.T), np.where(np.arange(N) == 4, np.nan, COVARIATE)
    results = [test(y, z, design, exposure, hypothesis) for z in assignments]
    signs = np.sign(np.round([result.null_distribution - result.statistic for result in results], 9))
    assert signs.any() and (signs == -signs.T).all()


def test_the_check_catches_a_naive_permutation_test():
    def naive(z):
        y = outcomes("spillover", z)
        level = STREET(z)
        if min((level == 1).sum(), (level == 0).sum()) < 2:
            return 1.0
        groups = y[level == 1], y[level == 0]
        return stats.permutation_test(groups, lambda a, b: a.mean() - b.mean(), alternative="greater").pvalue

    chances = DESIGNS["complete"].chances
    assert excess([naive(z) for z in chances], list(chances.values())) > 0.02


# The focal method draws its conditioning event, so its checks also sum over those draws.


class Scripted:
    """Stands in for a generator, and hands out the given arrays."""

    def __init__(self, *arrays):
        self.arrays = list(arrays)

    def random(self, size):
        assert len(self.arrays[0]) == size
        return self.arrays.pop(0)


def free_unit_draws(conditioning, mechanism, z):
    """Each conditional mechanism that a fixing rule can give, with its chance.

    The cube of uniform numbers is split into boxes on which the rule does one thing.
    """
    if isinstance(mechanism, (TwoStageRandomization, BernoulliWithinClusters)):
        chance = CompleteRandomization(mechanism.cluster, np.bincount(mechanism.cluster, z)).chance
    else:
        chance = mechanism.chance
    boxes = [(np.zeros(len(z)), np.ones(len(z)))]
    while boxes:
        low, high = boxes.pop()
        top = np.nextafter(high, 0)
        if_untreated, if_treated = conditioning.rule(chance, z, top)
        keep = np.where(z, if_treated, if_untreated)
        bottom = np.where(keep <= top, np.maximum(low, keep), low)
        assert np.array_equal(conditioning.rule(chance, z, bottom), (if_untreated, if_treated))
        yield np.prod(high - bottom), conditioning(mechanism, z, Scripted(bottom))
        for j in np.flatnonzero(bottom > low):
            boxes.append((np.r_[bottom[:j], low[j:]], np.r_[high[:j], bottom[j], high[j + 1 :]]))


def order_draws(conditioning, mechanism, z):
    """The same for every order of each cluster's untreated and treated, and all saturations that fit `z`."""
    clusters = range(len(mechanism.saturation))
    parts = [
        np.flatnonzero((mechanism.cluster == c) & (z == treated)) for c in clusters for treated in (0, 1)
    ]
    orders = [np.argsort(np.concatenate(order)) / len(z) for order in product(*map(permutations, parts))]
    n_fitting = (mechanism.treats == np.bincount(mechanism.cluster, z)[:, None]).sum(axis=1)
    choices = [[0.25, 0.75] if count > 1 else [0.5] for count in n_fitting]  # No choice has 3 options
    draws = list(product(product(*choices), orders))
    for uniforms, order in draws:
        yield 1 / len(draws), conditioning(mechanism, z, Scripted(np.array(uniforms), order))


def events(conditioning, name):
    """Each conditional mechanism, and the joint probability of it and each assignment."""
    design, chances = EVERY_DESIGN[name]
    randomization = randomization_of(design)
    draws = free_unit_draws if isinstance(conditioning, RedrawFreeUnits) else order_draws
    found = {}
    for z, chance in chances.items():
        randomized = randomization.from_units(np.array(z))
        for share, conditional in draws(conditioning, randomization.mechanism, randomized):
            key = repr([np.asarray(part).tolist() for part in vars(conditional).values()])
            _, joint = found.setdefault(key, (conditional, defaultdict(float)))
            joint[z] += chance * share
    return found.values()


def inputs_for(name, null, **options):
    design, chances = EVERY_DESIGN[name]
    exposure, hypothesis, _ = EVERY_NULL[null]
    few = np.isin(range(N), [1, 3, 6, 7])  # Only these can be fixed, which keeps the draws few enough to list
    options = {
        "eligible": None if name in ("bernoulli", "mostly treated") else few,
        "covariates": None,
    } | options
    return read_inputs(design, exposure, hypothesis, "focal", y=np.zeros(N), z=next(iter(chances)), **options)


def offered_for(name):
    return list_conditioning_mechanisms(inputs_for(name, "spillover").procedure.setting)


def worst_weight_error(conditioning, name):
    """The largest gap between the weights that a conditional mechanism claims and the true P(z | C)."""
    randomization = randomization_of(EVERY_DESIGN[name].design)
    joint = defaultdict(lambda: defaultdict(float))
    for conditional, chances in events(conditioning, name):
        support = conditional.support(1000)
        assignments = unpack(randomization.to_units(support.z), len(support.weights)).T
        weights = (support.weights / support.weights.sum()).round(12)
        claimed = frozenset(zip(map(tuple, assignments), weights, strict=True))
        for z, chance in chances.items():
            joint[claimed][z] += chance
    worst = 0
    for claimed, chances in joint.items():
        total = sum(chances.values())
        worst = max(worst, *(abs(chances[z] - weight * total) for z, weight in claimed))
    return worst


@pytest.mark.parametrize("design", STRUCTURED)
def test_focal_weights_assignments_by_their_true_conditional_chance(design):
    offered = offered_for(design)
    of_saturations = [one for one in offered if isinstance(one, RedrawSaturations)]
    of_free_units = [one for one in offered if isinstance(one, RedrawFreeUnits)]
    for conditioning in of_saturations + of_free_units[:3]:
        assert worst_weight_error(conditioning, design) < 1e-10


@pytest.mark.parametrize("design", ["bernoulli", "clustered"])
def test_a_common_chance_that_also_fixes_treated_units(design):
    n_randomized = len(randomization_of(DESIGNS[design].design).mechanism.chance)
    rule = SameChance(exponent=0.4, if_treated=0.6, must_stay_fixed=np.arange(n_randomized) < 4)
    assert worst_weight_error(RedrawFreeUnits(rule), design) < 1e-10


def test_the_check_catches_free_units_that_are_redrawn_with_the_designs_own_odds():
    class WithoutBayes(RedrawFreeUnits):
        def __call__(self, mechanism, z, rng):
            return replace(super().__call__(mechanism, z, rng), odds=None)

    tuned = offered_for("clustered")[0].rule
    assert worst_weight_error(WithoutBayes(tuned), "clustered") > 1e-3


def enumerate_focal(design, null, statistic="difference", pick=None, **options):
    inputs = inputs_for(design, null, **options)
    setting = inputs.procedure.setting
    conditioning = pick(list_conditioning_mechanisms(setting)) if pick else inputs.procedure.conditioning
    how = read_options(setting.hypothesis, statistic, "greater", 0, 2000, 0.999)
    pvalues, chances = [], []
    for conditional, joint in events(conditioning, design):
        for z, chance in joint.items():
            event = Focal(setting, lambda *_, drawn=conditional: drawn).condition(np.array(z), 2000, None)
            observed = replace(inputs, y=outcomes(null, z), z=np.array(z))
            pvalues.append(evaluate(observed, how, event).pvalue)
            chances.append(chance)
    return pvalues, chances


@pytest.mark.parametrize("design", STRUCTURED)
def test_focal_on_every_design(design):
    if design == "recorded saturation":  # With few units eligible it has nothing to compare
        assert_exact(*enumerate_focal(design, "spillover", pick=itemgetter(0), eligible=None))
    else:
        assert_exact(*enumerate_focal(design, "spillover"))


@pytest.mark.parametrize("null", NULLS)
def test_focal_on_every_null(null):
    if null == "direct among exposed":  # Needs treated units side by side, which "bernoulli" never gives
        assert_exact(*enumerate_focal("blocked", null, pick=itemgetter(0), eligible=None))
    else:
        assert_exact(*enumerate_focal("blocked" if null == "two pairs" else "bernoulli", null))


@pytest.mark.parametrize("statistic", STATISTICS)
def test_focal_with_every_statistic(statistic):
    assert_exact(*enumerate_focal("bernoulli", "no interference", statistic, covariates=PLACE))


@pytest.mark.parametrize("null", [*DOSES, *OTHER_EXPOSURES])
def test_focal_on_doses_and_other_exposures(null):
    assert_exact(*enumerate_focal("mostly treated" if "treated" in null.split() else "bernoulli", null))


@pytest.mark.parametrize("statistic", ["rank", correlation])
def test_focal_with_every_statistic_of_a_dose(statistic):
    assert_exact(*enumerate_focal("bernoulli", "matrix, all", statistic, covariates=PLACE))


@pytest.mark.parametrize("null", ["matrix, untreated", "count, treated"])
@pytest.mark.parametrize("design", ["bernoulli", "bernoulli clusters", "complete", "recorded saturation"])
def test_thinning_for_a_dose_weights_assignments_by_their_true_conditional_chance(design, null):
    eligible = np.isin(range(N), [1, 2, 4, 6])
    conditioning = list_conditioning_mechanisms(
        inputs_for(design, null, eligible=eligible).procedure.setting
    )[0]
    assert isinstance(conditioning.rule, ThinForDose)
    assert worst_weight_error(conditioning, design) < 1e-10


@pytest.mark.parametrize("null", LATER)
def test_pairwise_on_a_later_exposure(null):
    design = (
        "mostly treated"
        if null.endswith(" treated")
        else "listed"
        if "disc" in null
        else "bernoulli clusters"
    )
    assert_exact(*enumerate_test(design, null, "pairwise", statistic=lambda y, x: y @ x))


def by_patches(offered):
    return next(one for one in offered if isinstance(getattr(one, "rule", None), FixPatches))


@pytest.mark.parametrize(
    ("design", "null"),
    [
        *((design, "later ring, all") for design in ["blocked", "clustered", "bernoulli clusters"]),
        ("blocked", "later ring, untreated"),
        ("bernoulli clusters", "later disc, all"),
        ("mostly treated", "later ring, treated"),
    ],
)
def test_patches_on_a_later_exposure(design, null):
    assert_exact(*enumerate_focal(design, null, lambda y, x: y @ x, by_patches, eligible=None))


def test_thinning_on_a_later_exposure():
    assert_exact(*enumerate_focal("bernoulli", "later ring, untreated", pick=itemgetter(1)))


def test_patches_of_clusters_keep_their_saturations():
    offered = list_conditioning_mechanisms(inputs_for("two-stage", "later ring, all").procedure.setting)
    (conditioning,) = [one for one in offered if getattr(one, "patches", None)]
    assert 1 < conditioning.patches.redrawn().sum() < 4
    assert worst_weight_error(conditioning, "two-stage") < 1e-10


def test_the_check_catches_a_later_exposure_that_is_tested_alone():
    """Whole clusters are treated, so the outer ring moves with the inner one, which acts."""
    design, chances = DESIGNS["bernoulli clusters"]
    near, far = bq.Dose(bq.Spatial(PLACE, 1.2)), bq.Dose(bq.Spatial(PLACE, 2))
    test = partial(bq.biclique_test, design=design, exposure=far, method="pairwise", alternative="greater")
    alone, later = (
        [test(PLACE / 100 + 50 * near(z) ** 2, z, null=Among("all", earlier)).pvalue for z in chances]
        for earlier in [(), (near,)]
    )
    assert excess(alone, list(chances.values())) > 0.02
    assert_exact(later, list(chances.values()))


def test_saturations_that_look_alike_are_drawn_uniformly():
    """Three clusters of one, where 0 and 20% look alike, and one of five that shows it got 20%."""
    design = bq.Saturation([0, 1, 2, 3, 3, 3, 3, 3], [0, 0.2], [2, 2])
    mechanism = randomization_of(design).mechanism
    z = np.arange(8) == 3
    grid = product((np.arange(6) + 0.5) / 6, repeat=3)
    drawn = Counter(tuple(draw_saturations(mechanism, z, np.r_[uniforms, 0])) for uniforms in grid)
    assert drawn == {(1, 0, 0, 1): 72, (0, 1, 0, 1): 72, (0, 0, 1, 1): 72}
