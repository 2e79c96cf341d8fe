"""The power of a test of a dose, by formula and by simulation, for one run and merged. Prints Markdown.

Run `python benchmarks/doses.py [coordinates.csv] [--methods auto pairwise merged]`.
Without a file it uses `simulated_city`.
"""

import argparse

import numpy as np
import pandas as pd
from report import header, row

import bicliquert as bq
from bicliquert.inference.inputs import read_inputs
from bicliquert.inference.pvalues import Tails
from bicliquert.inference.slopes import evaluator_for
from bicliquert.inference.statistics import choose_statistic

SETTINGS = [(0.1, 0.05, 0.07), (0.2, 0.05, 0.07), (0.1, 0.02, 0.15)]  # Treated share, radius and effect
ALPHA, POOL = 0.05, 2000


def simulated(design, dose, method, effect, assignments, outcomes):
    """The power and its standard error. Each conditioning event serves several draws of the noise."""
    null, rng = bq.Contrast("spillover", "control"), np.random.default_rng(0)
    procedure = read_inputs(design, dose, null, method, eligible=None, covariates=None).procedure
    hypothesis = procedure.setting.hypothesis
    shares = []
    for event in procedure.simulate_runs(assignments, POOL, rng, ALPHA):
        evaluator = evaluator_for(event, choose_statistic("difference", hypothesis), hypothesis, None)
        tails = Tails.of(event, "greater")
        ys = effect * evaluator.exposed + rng.normal(size=(outcomes, len(evaluator.exposed)))
        shares.append(np.mean([tails.pvalue(one.gaps, one.tolerance) <= ALPHA for one in map(evaluator, ys)]))
    return np.mean(shares), np.std(shares, ddof=1) / np.sqrt(assignments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coordinates", nargs="?", help="a CSV file with a row for each unit")
    parser.add_argument("--methods", nargs="+", default=["auto", "pairwise"], help="also takes 'merged'")
    parser.add_argument("--assignments", type=int, default=200)
    given = parser.parse_args()
    city = pd.read_csv(given.coordinates) if given.coordinates else bq.simulated_city(rng=0)

    columns = "Treated", "Radius", "Effect per neighbour", "Method", "Formula", "Simulated"
    header("Power for the number of treated neighbours, one-sided at 5%, with normal outcomes", *columns)
    for method in given.methods:
        for p, radius, effect in SETTINGS:
            design, dose = bq.Bernoulli(len(city), p), bq.Dose(bq.Spatial(city, radius))
            how = {"merged": True} if method == "merged" else {"method": method}
            plan = bq.power_analysis(design, dose, alternative="greater", rng=0, **how)
            if method == "merged":
                table = plan.simulate(effect, 25 * given.assignments, rng=0)
                power, error = table.loc[0, ["power", "standard_error"]]
            else:
                power, error = simulated(design, dose, method, effect, given.assignments, outcomes=20)
            row(
                f"{p}",
                f"{radius}",
                f"{effect}",
                method,
                f"{plan.power(effect):.3f}",
                f"{power:.3f} ± {error:.3f}",
            )


if __name__ == "__main__":
    main()
