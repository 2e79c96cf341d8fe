"""False findings in the table of `effects`: of a direct effect, and of an outer ring. Prints Markdown."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from table_setup import observations_of, table, with_error

import bicliquert as bq
from bicliquert.estimation import fisher
from bicliquert.estimation.average import Recentring
from bicliquert.estimation.expected import Mappings
from bicliquert.inference.adaptive import Surroundings
from bicliquert.inference.all_rows import TableOptions

N = 600
VILLAGE, RNG = np.arange(N) // 6, np.random.default_rng(0)
PLACES = 14 * RNG.random((N // 6, 2))[VILLAGE] + 0.3 * RNG.normal(size=(N, 2))
NEAR, MATES = bq.Dose(bq.Spatial(PLACES, 0.5)), bq.Dose(bq.Cluster(VILLAGE), "share")


def direct_row(runs=1000):
    """Spillover of five standard deviations, of the table's form or of another, and no direct effect."""
    noise, uneven, rows = RNG.normal(size=N), RNG.exponential(size=N), []
    for name, design, dose in [
        ("Coins, a map", bq.Bernoulli(N, 0.3), NEAR),
        ("Half of each village, a map", bq.Complete(N, 3, blocks=VILLAGE), NEAR),
        ("Coins, couples", bq.Bernoulli(N, 0.5), bq.Dose(bq.Cluster(np.arange(N) // 2))),
        ("Saturations of 1/6 and 5/6", bq.Saturation(VILLAGE, [1 / 6, 5 / 6], [50, 50]), MATES),
        (
            "Whole villages, others near",
            bq.Complete(N, 50, clusters=VILLAGE),
            bq.Dose(bq.Spatial(PLACES, 0.8), clusters=VILLAGE),
        ),
    ]:
        assignments, rejected = design.sample(runs, rng=0).T, []
        recentring, scale = (
            Recentring(Mappings(design, [dose]), assignments[0], None),
            dose(assignments.T).std(),
        )
        for z in assignments:
            x = dose(z) / scale
            observations = observations_of(
                noise[:, None] + 5 * np.c_[x, np.sqrt(x), uneven * x], Surroundings()
            )
            with patch.object(fisher, "_pool_size", lambda n: 200):
                options = TableOptions("difference", "two-sided", None)
                rejected.append(
                    fisher.fisher_findings(recentring, z, observations, options, RNG)[0].pvalue <= 0.05
                )
        rows.append([name, *map(with_error, np.transpose(rejected))])
    table("The direct row, rejections at 5%", ["Design", "Linear", "Square root", "Uneven"], rows)


def outer_ring(assignments=15, each=20):
    """The inner ring acts and the outer one does not."""
    rings, rows = bq.rings(PLACES, [0.4, 0.8]), []
    for name, design in [
        ("Singly", bq.Bernoulli(N, 0.3)),
        ("By village", bq.Complete(N, 30, clusters=VILLAGE)),
    ]:
        found = []
        for seed, z in enumerate(design.sample(assignments, rng=0).T):
            y = RNG.normal(size=(N, each)) + (z + rings["0-0.4"](z))[:, None]
            data = pd.DataFrame(y).add_prefix("y")
            experiment = bq.Experiment(data.assign(z=z), "z", design=design)
            with patch.object(fisher, "_pool_size", lambda n: 40):  # That row is not read
                frame = experiment.effects(list(data), rings, statistic="difference", rng=seed).to_frame()
            outer = frame[frame["contrast"] == "0.4-0.8"]
            found.append(
                [outer["estimate"].mean(), outer["std_error"].mean(), (outer["pvalue"] <= 0.05).mean()]
            )
        estimates, std_errors, rejected = np.transpose(found)
        rows.append([name, with_error(estimates), f"{std_errors.mean():.3f}", with_error(rejected)])
    table("An inert outer ring", ["Treated", "Mean estimate", "Its standard error", "Rejections at 5%"], rows)


if __name__ == "__main__":
    direct_row()
    outer_ring()
