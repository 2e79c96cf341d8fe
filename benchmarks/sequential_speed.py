"""The time of `Experiment.effects` with the sequential test, beside that of `analyze`. Prints Markdown.

With the argument `small`, the million units are left out.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from report import header, in_new_process, peak_gb, reset_peak, row

import bicliquert as bq


def clocked(call):
    """Seconds on the clock, seconds of the processors, and the table's spillover row."""
    wall, cpu = time.perf_counter(), time.process_time()
    table = call()
    wall, cpu, frame = time.perf_counter() - wall, time.process_time() - cpu, table.to_frame()
    return wall, cpu, (frame[frame["term"] == "spillover"] if "term" in frame else frame).iloc[0]


def cases():
    rng, city, units = np.random.default_rng(0), bq.simulated_city(rng=0), np.arange(1000)
    data = pd.DataFrame(rng.normal(size=(1000, 10))).add_prefix("y").assign(block=units // 100)
    fifth, half = (bq.Experiment(data.assign(z=rng.random(1000) < p), "z", probability=p) for p in (0.2, 0.5))
    in_blocks = bq.Complete(1000, 50, blocks=units // 100).sample(1, rng)[:, 0]
    return {
        "The city, a fifth treated": (fifth, "y0", bq.Spatial(city, 0.01)),
        "The same, ten outcomes": (fifth, [f"y{k}" for k in range(10)], bq.Spatial(city, 0.01)),
        "A dose in groups of 20, half treated in blocks of 100": (
            bq.Experiment(data.assign(z=in_blocks), "z", blocks="block"),
            "y0",
            bq.Dose(bq.Cluster(units // 20)),
        ),
        "The city, half treated, a dose within 0.02": (half, "y0", bq.Dose(bq.Spatial(city, 0.02))),
    }


def small():
    header("1,000 units, in seconds of the processor", "Table", "`analyze`", "`effects`", "Ratio", "Method")
    for name, (experiment, outcomes, exposure) in cases().items():
        # The best of two, as the first call may have to load compiled code
        old, new = (
            min((clocked(lambda: verb(outcomes, exposure, rng=0)) for _ in range(2)), key=lambda one: one[1])  # noqa: B023
            for verb in (experiment.analyze, experiment.effects)
        )
        row(name, f"{old[1]:.2f}", f"{new[1]:.2f}", f"{new[1] / old[1]:.2f}", new[2]["method"])


def large(n, verb):
    """A dose on a random network of mean degree 10, with half treated."""
    rng = np.random.default_rng(0)
    dose = bq.Dose(bq.Network.from_edges(rng.integers(n, size=(5 * n, 2)), np.arange(n)))
    data = pd.DataFrame({"y": rng.normal(size=n), "z": rng.random(n) < 0.5})
    experiment = bq.Experiment(data, "z", probability=0.5)
    reset_peak()
    wall, cpu, found = clocked(lambda: getattr(experiment, verb)("y", dose, rng=0))
    width = (found["exact_high"] - found["exact_low"]) / (found["ci_high"] - found["ci_low"])
    return wall, cpu, peak_gb(), width, found.get("method", "pairwise")


if __name__ == "__main__" and sys.argv[1:2] in (["analyze"], ["effects"]):
    large(21_000, sys.argv[1])  # Loads the compiled code
    print(json.dumps(large(1_000_000, sys.argv[1])))
elif __name__ == "__main__":
    small()
    if sys.argv[1:] != ["small"]:
        columns = ["Seconds", "Of the processors", "Peak (GB)", "Exact over large-sample interval", "Method"]
        header("A million units", "Table", *columns)
        for verb in ("analyze", "effects"):
            *figures, method = in_new_process(__file__, verb)
            row(
                f"`{verb}`",
                *(f"{one:.{digits}f}" for one, digits in zip(figures, (0, 0, 2, 2), strict=True)),
                method,
            )
