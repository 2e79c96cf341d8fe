"""The power of the test in `analyze`, one-sided at 5%. Give a CSV of coordinates to use another city."""

from dataclasses import replace

import numpy as np
from table_setup import city, contrast_for, field_maker, observations_of, table, with_error

import bicliquert as bq
from bicliquert.inference.all_rows import TableOptions, findings_within
from bicliquert.inference.merging import MergingRule
from bicliquert.inference.runs import merged_findings, schedule_for

ASSIGNMENTS, EACH = 30, 30  # Simulated assignments, and outcomes of each kind under each
COORDS = city()
FIELD = field_maker(COORDS)


def normal(rng):
    return rng.normal(size=(len(COORDS), EACH))


OUTCOMES = {
    "w + 0.3x": lambda x, rng: normal(rng) + 0.3 * x,
    "exp(1.5(w + 0.3x))": lambda x, rng: np.exp(1.5 * (normal(rng) + 0.3 * x)),
    "Student's t with 2 degrees + 0.4x": lambda x, rng: rng.standard_t(2, (len(x), EACH)) + 0.4 * x,
    "1 if w + 0.4x > 0.5": lambda x, rng: 1.0 * (normal(rng) + 0.4 * x > 0.5),
    "c + 0.25x": lambda x, rng: FIELD(rng, EACH) + 0.25 * x,
    "exp(1.5(c + 0.25x))": lambda x, rng: np.exp(1.5 * (FIELD(rng, EACH) + 0.25 * x)),
}


def powers(p, exposure, outcomes):
    """For each kind of outcome: the power of one draw with the plain statistic, and that of the table."""
    contrast, rng = contrast_for(bq.Bernoulli(len(COORDS), p), exposure), np.random.default_rng(0)
    schedule, surroundings = schedule_for(contrast.procedure), contrast.surroundings()
    # The table's share on 36 conditionings of 2,000. More would add a little power, and much time
    lighter = replace(schedule, rule=MergingRule(36, round(36 * schedule.rule.share)), m=2000)
    single, merged = [], []
    for _ in range(ASSIGNMENTS):
        procedure, z = contrast.procedure.simulated(rng)
        x = exposure(z) if isinstance(exposure, bq.Dose) else exposure(z) == 1
        observations = observations_of(np.hstack([make(x[:, None], rng) for make in outcomes]), surroundings)
        plain, adaptive = (
            TableOptions("difference", "greater", None, adjusted=False),
            TableOptions("adaptive", "greater", None, adjusted=False),
        )
        single.append(findings_within(procedure.condition(z, 2000, rng), observations, plain).pvalue)
        merged.append(merged_findings(procedure, z, observations, adaptive, rng, None, lighter).pvalue)
    rejected = (np.array([single, merged]) <= 0.05).reshape(2, ASSIGNMENTS, len(outcomes), EACH)
    return rejected.mean(axis=3).transpose(2, 0, 1)


def main():
    columns = ["One conditioning, plain statistic", "`analyze`"]
    found = powers(0.1, bq.Spatial(COORDS, 0.01), list(OUTCOMES.values()))
    table(
        "Skewed and correlated outcomes",
        ["Outcome", *columns],
        [[name, *map(with_error, one)] for name, one in zip(OUTCOMES, found, strict=True)],
    )

    settings = [(p, radius) for p in (0.1, 0.2) for radius in (0.005, 0.01, 0.05)]
    found = [powers(p, bq.Spatial(COORDS, radius), [OUTCOMES["w + 0.3x"]])[0] for p, radius in settings]
    rows = [[*setting, with_error(one[1])] for setting, one in zip(settings, found, strict=True)]
    table(
        "Six settings",
        ["Treated", "Radius", "`analyze`"],
        [*rows, ["mean", "", np.mean(found, axis=(0, 2))[1].round(3)]],
    )

    rows = []
    for p, radius, effect in [(0.1, 0.05, 0.07), (0.2, 0.05, 0.07), (0.1, 0.02, 0.15)]:
        outcome = [lambda x, rng, effect=effect: normal(rng) + effect * x]
        rows.append(
            [p, radius, effect, with_error(powers(p, bq.Dose(bq.Spatial(COORDS, radius)), outcome)[0, 1])]
        )
    table("Doses", ["Treated", "Radius", "Effect per neighbour", "`analyze`"], rows)


if __name__ == "__main__":
    main()
