"""Validity by Monte Carlo, on experiments too large to enumerate and outcomes chosen to do harm."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bicliquert as bq
from bicliquert.inference.inputs import read_inputs
from bicliquert.inference.randomization import evaluate, read_options

N = 120
RUNS = 120
ALPHA = 0.2  # A high level shows an excess in few runs
RNG = np.random.default_rng(0)
CITY = bq.simulated_city(N, rng=0)
EXPOSURE = bq.Spatial(CITY, 0.04)
DEGREE = (cdist(CITY, CITY) <= 0.04).sum(axis=1) - 1.0
GROUP = np.argsort(np.argsort(CITY[:, 0])) // 4
HOSTILE = {
    "heavy tails": RNG.standard_cauchy(N),
    "binary": (RNG.random(N) < 0.1 + 0.1 * DEGREE).astype(float),
    "degree": DEGREE + 0.1 * RNG.normal(size=N),
    "location": -np.hypot(*(CITY - 0.5).T),
}


def balanced(rng):
    """Bernoulli randomization, repeated until the treated are balanced from east to west."""
    while True:
        z = rng.random(N) < 0.15
        if abs(CITY[z, 0].sum() - 0.15 * CITY[:, 0].sum()) <= 1:
            return z


DESIGNS = {
    "bernoulli": bq.Bernoulli(N, np.linspace(0.05, 0.3, N)),
    "complete": bq.Complete(N, 20),
    "blocked": bq.Complete(N, 1, blocks=GROUP),
    "clustered": bq.Complete(N, 6, clusters=GROUP),
    "two-stage": bq.TwoStage(GROUP, 15),
    "saturation": bq.Saturation(GROUP, [0, 0.25, 0.5], [5, 3, 2], blocks=GROUP // 10),
    "listed": bq.Listed(RNG.random((N, 400)) < 0.15, RNG.dirichlet(np.ones(400))),
    "sampler": bq.Sampler(N, balanced),
}


def too_many(pvalues, alpha=ALPHA):
    """Whether a valid test would reject this often less than once in 10,000."""
    return stats.binom.sf(np.sum(np.less_equal(pvalues, alpha)) - 1, len(pvalues), alpha) < 1e-4


def pvalues_of(design, method):
    """One conditioning event for each run serves all the outcomes. The treated are 100 higher."""
    draws = design.sample(RUNS, rng=1).T
    null = bq.Contrast("spillover", "control")
    inputs = read_inputs(design, EXPOSURE, null, method, eligible=None, covariates=None)
    options = read_options(inputs.procedure.setting.hypothesis, "difference", "greater", 0, 30, ALPHA)
    rng = np.random.default_rng(2)
    m = 10 if method.startswith("bimax") else 30  # A small pool keeps the enumeration short
    events = [inputs.procedure.condition(z, m, rng, ALPHA) for z in draws]
    return {
        name: [
            evaluate(replace(inputs, y=y + 100 * z, z=z), options, one).pvalue
            for z, one in zip(draws, events, strict=True)
        ]
        for name, y in HOSTILE.items()
    }


@pytest.mark.parametrize(
    ("design", "method"),
    [
        (design, method)
        for design in DESIGNS
        for method in ("bimax-size", "bimax-theta", "search", "focal", "pairwise")
        if method != "focal" or design not in ("listed", "sampler")
    ],
)
def test_hostile_outcomes(design, method):
    for name, pvalues in pvalues_of(DESIGNS[design], method).items():
        assert min(pvalues) < 0.5 and not too_many(pvalues), name


def test_the_check_catches_a_naive_permutation_test():
    pvalues = []
    for z in DESIGNS["complete"].sample(RUNS, rng=1).T:
        y = HOSTILE["degree"][~z]
        exposed = EXPOSURE(z)[~z] == 1
        pvalues.append(
            bq.randomization_test(y, exposed, bq.Complete.like(exposed), n_assignments=30, rng=0).pvalue
        )
    assert too_many(pvalues)


@pytest.mark.parametrize("seeded", [int, np.random.default_rng], ids=["integer", "generator"])
@pytest.mark.parametrize("method", ["search", "focal", "pairwise"])
@pytest.mark.parametrize("drawn_by", ["numpy", "design"])
def test_one_seed_for_the_assignment_and_the_test(drawn_by, method, seeded):
    design = bq.Bernoulli(N, 0.15)
    options = {"method": method, "alternative": "greater", "n_assignments": 30, "alpha": ALPHA}
    pvalues = []
    for seed in range(RUNS):
        if drawn_by == "numpy":
            z = np.random.default_rng(seed).random(N) < 0.15
        else:
            z = design.sample(1, seeded(seed))[:, 0]
        result = bq.biclique_test(HOSTILE["degree"], z, design, EXPOSURE, rng=seeded(seed), **options)
        pvalues.append(result.pvalue)
    assert min(pvalues) < 0.5 and not too_many(pvalues)


def test_rings_control_the_family_wise_error():
    """There is spillover in the first ring, and so the other two nulls are true."""
    design = DESIGNS["complete"]
    radii = [0.04, 0.06, 0.09]
    smallest = []
    for seed, z in enumerate(design.sample(RUNS, rng=1).T):
        y = HOSTILE["degree"] + 5 * (EXPOSURE(z) == 1)
        table = bq.across_radii(y, z, design, CITY, radii, method="focal", n_assignments=100, rng=seed).table
        smallest.append(table["adjusted_pvalue"][1:].min())
    assert min(smallest) < 0.5 and not too_many(smallest)
