"""What the benchmarks of the results table share: a city, its outcomes, and contrasts to simulate from."""

import sys

import numpy as np
import pandas as pd
from report import header, row

import bicliquert as bq
from bicliquert.core.least_squares import Regressors
from bicliquert.experiments.contrasts import Study, list_contrasts
from bicliquert.inference.all_rows import Observations, Sample


def city():
    """The coordinates in the CSV file named on the command line, or else the simulated city."""
    return pd.read_csv(sys.argv[1]).to_numpy() if len(sys.argv) > 1 else bq.simulated_city(rng=0)


def field_maker(coords):
    """Outcomes of variance 1, 80% of it a Gaussian field with covariance exp(-distance / 0.1)."""
    distance = np.linalg.norm(coords[:, None] - coords, axis=2)
    root = np.linalg.cholesky(0.8 * np.exp(-distance / 0.1) + 0.2 * np.eye(len(coords)))
    return lambda rng, count: root @ rng.normal(size=(len(coords), count))


def contrast_for(design, exposure, among="untreated", z=None):
    z = pd.Series(design.sample(1, rng=0)[:, 0] if z is None else z)
    return list_contrasts(Study(design, z, np.ones(design.n, bool)), exposure, among)[0]


def observations_of(outcomes, surroundings):
    """A row for each column of `outcomes`. One assignment's conditionings then serve many simulated outcomes."""
    n, count = outcomes.shape
    everyone = Sample(np.ones(n, bool), list(range(count)), list(range(count)))
    return Observations(outcomes, [everyone], Regressors.of(np.zeros((n, 0))), surroundings)


def with_error(by_assignment, in_order=False):
    """A mean and its standard error. If the values are `in_order` of their strata, each is set beside the next."""
    values = np.asarray(by_assignment, dtype=float)
    variance = np.mean(np.diff(values) ** 2) / 2 if in_order else values.var(ddof=1)
    return f"{values.mean():.3f} ± {np.sqrt(variance / len(values)):.3f}"


def table(title, columns, rows):
    header(title, *columns)
    for cells in rows:
        row(*map(str, cells))
