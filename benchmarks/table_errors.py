"""The error rates of the results table, and how far its p-values move with the seed. Prints Markdown."""

from dataclasses import replace

import numpy as np
from table_setup import city, contrast_for, field_maker, observations_of, table, with_error

import bicliquert as bq
from bicliquert.conditioning.pool import Setting
from bicliquert.conditioning.saturations import CompareSaturations
from bicliquert.designs.recorded import SaturationArms
from bicliquert.inference.adaptive import Surroundings
from bicliquert.inference.all_rows import TableOptions, findings_within
from bicliquert.inference.merging import MergingRule
from bicliquert.inference.runs import merged_findings, schedule_for

COORDS = city()
N, FIELD = len(COORDS), field_maker(COORDS)


def size(runs=1000):
    """Five hostile outcomes with no spillover, in a table with two that have a large one."""
    rng, exposure = np.random.default_rng(0), bq.Spatial(COORDS, 0.01)
    contrast, degree = contrast_for(bq.Bernoulli(N, 0.2), exposure), bq.Dose(exposure)(np.ones(N))
    noise, surroundings = rng.normal(size=N), contrast.surroundings()
    hostile = np.c_[
        degree, np.exp(degree + noise), degree * rng.standard_cauchy(N), degree > 3, np.exp(FIELD(rng, 1))
    ]
    rule, single, merged = MergingRule(8, 2), [], []
    for _ in range(runs):
        procedure, z = contrast.procedure.simulated(rng)
        x = exposure(z) == 1
        observations = observations_of(np.c_[hostile, noise + 3 * x, degree * x], surroundings)
        settings = TableOptions("adaptive", "two-sided", None)
        found = [
            findings_within(procedure.condition(z, 400, rng), observations, settings)
            for _ in range(rule.count)
        ]
        pvalues, adjusted = np.array([[one.pvalue, one.adjusted] for one in found]).transpose(1, 0, 2)
        single.append(
            np.r_[(pvalues[:, :5] <= 0.05).mean(axis=0), (adjusted[:, :5].min(axis=1) <= 0.05).mean()]
        )
        merged.append(np.r_[rule.pvalue(pvalues)[:5], rule.pvalue(adjusted)[:5].min()] <= 0.05)
    names = [
        "number of neighbours",
        "its exponential",
        "Cauchy, scaled by it",
        "more than three",
        "skewed field",
    ]
    rows = zip([*names, "any of them, adjusted"], np.transpose(single), np.transpose(merged), strict=True)
    columns = ["True null", "One conditioning", "Merged"]
    table("False rejections at 5%", columns, [[name, with_error(a), with_error(b)] for name, a, b in rows])


def lost_rows(runs=2000):
    """Counts are fixed at 40% or 80% and rows are lost, but the test takes members to be independent."""
    rng, rows = np.random.default_rng(0), []
    for n_villages, sizes, lost in [(100, [20, 25, 30], 0.1), (100, [5, 10], 0.1), (20, [5, 50], 0.3)]:
        village = np.repeat(np.arange(n_villages), rng.choice(sizes, n_villages))
        arms = SaturationArms(
            village, np.zeros(n_villages, int), np.arange(n_villages) % 2, np.array([0.4, 0.8])
        )
        kept = (rng.random(len(village)) >= lost) | (np.diff(village, prepend=-1) > 0)
        setting = Setting(None, None, np.arange(kept.sum()))
        truth = CompareSaturations(setting, arms, True, 0, 1, (False,), village)
        y = np.c_[
            arms.sizes[village],
            np.exp(2 * rng.normal(size=(n_villages, 2)))[village],
            rng.normal(size=len(village)),
        ]
        observations, rejected = observations_of(y[kept], Surroundings()), []
        for _ in range(runs):
            drawn, z = truth.simulated(rng)
            seen = replace(drawn.arms, cluster=village[kept])
            trial = replace(drawn, arms=seen, fixed_counts=False, home=seen.cluster)
            found = findings_within(
                trial.condition(z[kept], 400, rng),
                observations,
                TableOptions("adaptive", "two-sided", None, adjusted=False),
            )
            rejected.append(found.pvalue <= 0.05)
        worst = np.transpose(rejected)[np.mean(rejected, axis=0).argmax()]
        rows.append([n_villages, ", ".join(map(str, sizes)), lost, with_error(worst)])
    table("Lost rows", ["Villages", "Sizes", "Share lost", "False rejections, worst of four outcomes"], rows)


def stability(seeds=8, each=8):
    """The full schedule, on outcomes whose effects are set to bring their p-values near 0.05."""
    rng, rows = np.random.default_rng(0), []
    for name, exposure in [
        ("radius 0.01", bq.Spatial(COORDS, 0.01)),
        ("dose within 0.05", bq.Dose(bq.Spatial(COORDS, 0.05))),
    ]:
        contrast = contrast_for(bq.Bernoulli(N, 0.2), exposure)
        schedule, surroundings = schedule_for(contrast.procedure), contrast.surroundings()
        x = (exposure(contrast.z) if isinstance(exposure, bq.Dose) else exposure(contrast.z) == 1)[:, None]
        base = np.c_[rng.normal(size=(N, 2 * each)), FIELD(rng, each)]

        def pvalues(effects, schedule, seed, contrast=contrast, x=x, base=base, surroundings=surroundings):
            y = base + effects * x
            y[:, each : 2 * each] = np.exp(1.5 * y[:, each : 2 * each])
            settings = TableOptions("adaptive", "two-sided", None, adjusted=False)
            return merged_findings(
                contrast.procedure,
                contrast.z,
                observations_of(y, surroundings),
                settings,
                seed,
                None,
                schedule,
            ).pvalue

        low, high = np.zeros(3 * each), np.ones(3 * each)
        for _ in range(8):
            rough = replace(schedule, rule=MergingRule(48, round(48 * schedule.rule.share)), m=2000)
            weak = pvalues((low + high) / 2, rough, 0) > 0.05
            low, high = np.where(weak, (low + high) / 2, low), np.where(weak, high, (low + high) / 2)
        found = np.array([pvalues(high, schedule, seed) for seed in range(1, seeds + 1)])
        wobble = np.sqrt(
            np.square(found.std(axis=0, ddof=1) / found.mean(axis=0)).reshape(3, each).mean(axis=1)
        )
        rows.append([name, schedule.rule.count, f"{np.median(found):.3f}", *(f"{one:.0%}" for one in wobble)])
    columns = ["Exposure", "Conditionings", "Median p", "Normal", "Skewed", "Correlated"]
    table("Standard deviation across seeds, as a share of the p-value", columns, rows)


if __name__ == "__main__":
    for part in (stability, lost_rows, size):
        part()
