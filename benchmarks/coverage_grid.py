"""Bias and coverage of every estimate, over designs, exposures, `among` and covariates. Prints Markdown.

The potential outcomes are fixed and only the assignment is redrawn. They are hostile: both the outcome and the
direct effect rise with a unit's number of neighbours and its village's size, and outcomes are alike within a
village and across the map. Name some designs on the command line to run only those.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from report import header, row

import bicliquert as bq
from bicliquert.estimation.average import Recentring, average_effects
from bicliquert.estimation.sandwich import sandwich
from bicliquert.experiments.contrasts import Study, list_contrasts
from bicliquert.experiments.remarks import FEW_NEIGHBOURHOODS
from bicliquert.experiments.terms import Fitting, fit_all, term_note, wanted_terms
from bicliquert.experiments.together import fitted_together
from bicliquert.experiments.variables import read_variables
from bicliquert.inference.adaptive import Surroundings

LEAST_COVERAGE, MOST_BIAS = 0.92, 0.25  # The bias is in standard deviations of the estimate
OUTCOMES = 8  # They share their hostile part. In the second half, spillover on the treated is smaller
ON_UNTREATED, ON_TREATED = np.full(OUTCOMES, 0.5), np.repeat([0.5, 0.2], OUTCOMES // 2)
UNEVEN = np.resize(
    [1, 0.1], OUTCOMES
)  # How much the direct effect varies. Much makes its own interval too wide

rng = np.random.default_rng(0)
VILLAGE = np.repeat(np.arange(160), rng.choice([4, 6, 8, 12], 160))
N, SIZE = len(VILLAGE), np.bincount(VILLAGE)[VILLAGE]
CENTRES = 3.0 * np.c_[np.divmod(np.arange(160), 16)] + rng.uniform(-0.8, 0.8, (160, 2))
MAP = CENTRES[VILLAGE] + 0.6 * rng.normal(size=(N, 2))
DISTANCE = np.linalg.norm(MAP[:, None] - MAP, axis=2)
FRIENDS = (rng.random((N, N)) < np.where(VILLAGE[:, None] == VILLAGE, 0.2, 0.04 * (DISTANCE < 2))) & (
    DISTANCE > 0
)
FADING = (DISTANCE < 5) / (1 + (DISTANCE / 0.5) ** 3)
UNITS = pd.DataFrame({"village": VILLAGE, "couple": np.arange(N) // 2, "twins": VILLAGE // 2})
UNITS = UNITS.assign(
    district=VILLAGE // 8, age=rng.normal(size=N), poor=rng.random(N) < 0.6, chance=0.2 + SIZE / 40
)
FIELD = np.linalg.cholesky(np.exp(-DISTANCE / 3) + 1e-9 * np.eye(N)) @ rng.normal(size=(N, OUTCOMES))
NOISE = (
    FIELD
    + rng.normal(size=(160, OUTCOMES))[VILLAGE]
    + rng.normal(size=(N, OUTCOMES))
    + UNITS[["age"]].to_numpy()
)
IDIOSYNCRATIC = rng.normal(size=(N, OUTCOMES))
THIRD, SITE = rng.permutation(N) % 3 == 0, rng.permutation(N) % 4 == 0


def declared(design, column=lambda z: z, **keywords):
    return bq.Experiment(UNITS.assign(z=column(design.sample(1, rng=0)[:, 0])), "z", **keywords)


def saturations():
    share = np.array([0, 0.4, 0.8, 0.4])[VILLAGE % 4]
    z = UNITS.groupby("village").cumcount() < np.floor(share * SIZE + 0.5)
    return bq.Experiment(
        UNITS.assign(z=z, share=share), "z", two_stage="village", saturation="share", blocks="district"
    )


def sites():
    return bq.Experiment(UNITS[~SITE], "z", sites=UNITS[SITE].assign(z=np.arange(SITE.sum()) % 2))


HALF_OF_VILLAGES = bq.Complete(N, 80, clusters=VILLAGE)
HALF_OF_EACH = bq.Complete.like(UNITS.index % 2 == 0, blocks=VILLAGE)
IN_TWOS = bq.Complete(N, 1, clusters=VILLAGE, blocks=VILLAGE // 2)
# Each design, with the column of its blocks
DESIGNS = {
    "coins": (lambda: declared(bq.Bernoulli(N, UNITS["chance"]), probability="chance"), "district"),
    "complete": (lambda: declared(bq.Complete(N, N // 4)), "district"),
    "blocks": (lambda: declared(HALF_OF_EACH, blocks="village"), "district"),
    "pairs": (lambda: declared(bq.Complete(N, 1, blocks=UNITS["couple"]), blocks="couple"), "couple"),
    "clusters": (lambda: declared(HALF_OF_VILLAGES, assigned_by="village"), "district"),
    "paired clusters": (
        lambda: declared(IN_TWOS, assigned_by="village", blocks="twins"),
        "twins",
    ),
    "offered": (
        lambda: declared(IN_TWOS, assigned_by="village", blocks="twins", offered_to="poor"),
        "twins",
    ),
    "two stages": (lambda: declared(bq.TwoStage(VILLAGE, 80, 2), two_stage="village"), "district"),
    "saturations": (saturations, "district"),
    "sites": (sites, "district"),
    "arms": (
        lambda: declared(bq.Bernoulli(N, 0.4), lambda z: np.where(THIRD, 2, z), treated=1, control=0),
        "district",
    ),
    "redraws": (lambda: declared(HALF_OF_VILLAGES, redraws=HALF_OF_VILLAGES.sample(5000, rng=1)), "district"),
}


def custom(rows):
    near = DISTANCE[np.ix_(rows, rows)] < 0.5
    return bq.Custom(lambda z: np.where(z, 2, near @ z), ["control", "spillover", "treated"])


# Each takes the positions of the experiment's rows among the units
EXPOSURES = {
    "none": lambda rows: None,
    "radius": lambda rows: bq.Spatial(MAP[rows], 0.5),
    "at least two": lambda rows: bq.Spatial(MAP[rows], 0.9, at_least=2),
    "at least half": lambda rows: bq.Spatial(MAP[rows], 0.9, share=0.5),
    "outer radius": lambda rows: bq.Spatial(MAP[rows], 0.4, outer=0.9),
    "directed network": lambda rows: bq.Network(FRIENDS[np.ix_(rows, rows)]),
    "two hops": lambda rows: bq.Network(FRIENDS[np.ix_(rows, rows)], hops=2),
    "household": lambda rows: bq.Cluster(rows // 2),
    "custom": custom,
    "count, by size": lambda rows: bq.Dose(bq.Spatial(MAP[rows], 0.9), sizes=1 + np.sin(rows) / 2),
    "share of village": lambda rows: bq.Dose(bq.Cluster(VILLAGE[rows]), "share"),
    "villages near": lambda rows: bq.Dose(bq.Spatial(MAP[rows], 1.5), clusters=VILLAGE[rows]),
    "fading weights": lambda rows: bq.Dose(FADING[np.ix_(rows, rows)]),
    "two rings": lambda rows: bq.rings(MAP[rows], [0.6, 1.1]),
}
COVARIATES = ["none", "numbers", "block dummies", "cluster dummies"]


class Case:
    """One design with one exposure, and what does not depend on the covariates."""

    def __init__(self, design, exposure):
        self.experiment, self.blocks = DESIGNS[design][0](), DESIGNS[design][1]
        self.rows = np.r_[np.flatnonzero(~SITE), np.flatnonzero(SITE)] if design == "sites" else np.arange(N)
        self.eligible, self.z = self.experiment.eligible.to_numpy(), self.experiment.z.to_numpy()
        study = Study(self.experiment.design, self.experiment.z, self.eligible)
        given = EXPOSURES[exposure](self.rows)
        among = ["untreated"] if exposure in ("outer radius", "custom") else ["untreated", "treated", "all"]
        contrasts = {whom: list_contrasts(study, given, whom) for whom in among}
        self.first = contrasts["untreated"]
        self.exposures, _ = fitted_together(study, self.first)
        self.recentring = Recentring(self.exposures, self.z, None)
        self.wanted = wanted_terms(Fitting(self.recentring, None, None), contrasts, self.eligible)
        alone = [] if exposure == "two rings" else [one for listed in contrasts.values() for one in listed]
        self.alone = {
            (one.among, one.label): Recentring(one.exposures, self.z, one.comparison) for one in alone
        }
        self.is_custom, self.by_arm = exposure == "custom", design == "saturations" and given is None
        self.some = self.exposures.draw(self.z, 500, np.random.default_rng(2))

        n_columns = len(self.some.x)
        # An arm's effect is in proportion to its share. Of any other columns only the first two act
        self.strength = (
            np.array([0, 0.4, 0.8]) * 2
            if self.by_arm
            else np.array([1, 0.4 * (not self.is_custom), 0])[:n_columns]
        )
        reach = sum((x.matrix().mean(axis=1) for x in self.some.x[:1]), np.zeros(N))
        hostile = sum((one - one.mean()) / (one.std() or 1) for one in (reach, SIZE[self.rows]))[:, None]
        self.base, self.direct = NOISE[self.rows] + hostile, 1 + UNEVEN * (hostile + IDIOSYNCRATIC[self.rows])

    def outcomes(self, seen):
        z = seen.z[:, None]
        return (
            self.base
            + z * self.direct
            + (seen.x @ self.strength)[:, None] * np.where(z, ON_TREATED, ON_UNTREATED)
        )

    def variables(self, covariates):
        data = (
            UNITS.iloc[self.rows]
            .reset_index(drop=True)
            .astype({self.blocks: "category", "village": "category"})
        )
        names = {
            "none": None,
            "numbers": ["age", "poor"],
            "block dummies": self.blocks,
            "cluster dummies": "village",
        }
        return read_variables(
            data.assign(y=0.0), "y", names[covariates], None, None, self.eligible, self.eligible
        )

    def slope(self, comparison, among):
        """NaN where the slopes of the treated and the untreated differ, and so have no one mean."""
        size = self.strength[comparison.column]
        if self.by_arm:
            size -= self.strength[self.exposures.usable(comparison.own)[0]]
        both = np.where(ON_TREATED == ON_UNTREATED, ON_TREATED, np.nan)
        return size * {"untreated": ON_UNTREATED, "treated": ON_TREATED, "all": both}[among]

    def truth(self, wanted, model):
        if wanted.contrast is not None:
            return self.slope(wanted.key, wanted.among)
        units = model.units
        if wanted.key == "total":
            nobody, everyone = self.exposures.extremes
            return (self.outcomes(everyone) - self.outcomes(nobody))[units[model.within_reach]].mean(axis=0)
        # Each unit's direct effect at its centre, weighted by the variance of its treatment given the dummies
        z = pd.DataFrame(1.0 * self.some.states(units, None))
        left = z.sub(z.mean(axis=1), axis=0)
        left -= left.groupby(model.regressors.group[units]).transform("mean")
        at_untreated, at_treated = np.einsum("kia,k->ai", model.centres, self.strength)[:, :, None]
        effects = self.direct[units] + at_treated * ON_TREATED - at_untreated * ON_UNTREATED
        return np.average(effects, axis=0, weights=(left * z).mean(axis=1))


case = cache(Case)


def of_one_assignment(one, seen, variables, truths):
    """For each row of the two tables: its errors, its half-widths, and whether it warns."""
    y = one.outcomes(seen)
    variables = replace(variables, outcomes=y, outcome_names=[""] * OUTCOMES)
    regressors, included = variables.observations(Surroundings()).regressors, np.flatnonzero(one.eligible)
    for (among, label), recentring in one.alone.items():
        found = average_effects(recentring, seen, y, included, regressors, 0.05)
        estimates, _, _, highs, independent, _ = np.transpose(found)
        warns = one.is_custom or independent[0] < FEW_NEIGHBOURHOODS
        yield (
            ("analyze", among, label),
            estimates - one.slope(recentring.sample, among),
            highs - estimates,
            warns,
        )

    model, terms, _, _ = fit_all(Fitting(one.recentring, seen, None), one.wanted, variables)[0]
    for wanted in (wanted for wanted in one.wanted if wanted.key in terms):
        values, errors, correction, overlap = terms[wanted.key].effect
        std_errors, _ = sandwich(errors, [correction] * OUTCOMES, model.units, overlap)
        key = wanted, model.varies.tobytes()
        if key not in truths:
            truths[key] = one.truth(wanted, model), "assumes" in term_note(wanted, model, one.first)
        truth, weighted = truths[key]
        warns = one.is_custom or correction.independent < FEW_NEIGHBOURHOODS or weighted
        name = wanted.term, wanted.among, wanted.label
        yield name, values - truth, std_errors * correction.half_width(1, 0.05), warns


def measure(design, exposure, covariates, runs, seed=0):
    """Each row of one cell, over so many assignments."""
    one = case(design, exposure)
    draws, variables = (
        one.exposures.draw(one.z, runs + 1, np.random.default_rng(seed)),
        one.variables(covariates),
    )
    found, truths = defaultdict(list), {}
    for k in set(range(draws.pool.m)) - {draws.pool.observed}:
        for name, *figures in of_one_assignment(one, draws.seen(k), variables, truths):
            if not np.isnan(figures[0]).all():
                found[name].append(figures)
    for name, figures in found.items():
        errors, half_widths, warns = map(np.array, zip(*figures, strict=True))
        known = ~np.isnan(errors[0])
        errors, half_widths = errors[:, known], half_widths[:, known]
        if len(errors) >= runs / 2:
            biases = (errors / errors.std(axis=0)).mean(axis=1)
            hits = (np.abs(errors) <= half_widths).mean(axis=1)
            noise = np.std([biases, hits], axis=1) / np.sqrt(len(hits))
            yield Measured(*name, biases.mean(), hits.mean(), warns.mean() > 0.5, *noise)


class Measured(NamedTuple):
    term: str
    among: str
    label: str
    bias: float  # In standard deviations of the estimate
    coverage: float
    warns: bool  # Under most assignments
    bias_error: float  # The Monte Carlo standard errors of the two
    coverage_error: float

    def holds(self, allowance=0):
        """Whether the row warns, or misses neither limit by more than so many standard errors."""
        unbiased = abs(self.bias) <= MOST_BIAS + allowance * self.bias_error
        return self.warns or (unbiased and self.coverage >= LEAST_COVERAGE - allowance * self.coverage_error)


def grid(designs, runs=150, again=1000):
    """A cell with a row that misses a limit is measured afresh, on many more assignments."""
    for design, exposure, covariates in product(designs, EXPOSURES, COVARIATES):
        found = list(measure(design, exposure, covariates, runs))
        if remeasured := not all(one.holds() for one in found):
            found = list(measure(design, exposure, covariates, again, seed=1))
        for one in found:
            fails = remeasured and not one.holds()
            if fails:
                print("Fails:", design, exposure, covariates, one, file=sys.stderr)
            yield {
                "design": design,
                "exposure": exposure,
                "covariates": covariates,
                "fails": fails,
            } | one._asdict()
        if covariates == COVARIATES[-1]:
            case.cache_clear()


def summarize(results, by):
    """The means are over the rows that do not warn."""
    header(f"By {by}", by.capitalize(), "Rows", "That warn", "Coverage", "Bias", "That fail")
    for name, rows in results.groupby(by, sort=False):
        silent = rows[~rows["warns"]]
        means = f"{silent['coverage'].mean():.3f}", f"{silent['bias'].mean():z.2f}"
        row(name, f"{len(rows):,}", f"{len(rows) - len(silent):,}", *means, str(rows["fails"].sum()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    results = pd.DataFrame(grid(sys.argv[1:] or DESIGNS))
    for by in ("term", "design", "covariates"):
        summarize(results, by)
