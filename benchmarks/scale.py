"""A million units, beside plain SciPy and the machine's own limit: python benchmarks/scale.py [UNITS]

Prints Markdown. It needs Linux. Each measurement has a
process of its own, so that its peak memory is its own. Times are by the clock, with kernels already compiled,
and each is the best of three. Threads are as the environment allows; leave OMP_NUM_THREADS unset to use all.
"""

import contextlib
import io
import json
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
from report import header, in_new_process, peak_gb, processor, reset_peak, row, timed
from scipy import sparse

import bicliquert as bq

ASSIGNMENTS = 2000
TREATED_SHARE = 0.1
EDGES_PER_UNIT = 5
BLOCK_SIZE = 100
CLUSTERS = 100
WARM_UP_UNITS = 25_000  # Enough to take the paths of a large experiment
REPEATS = 3
PLAIN_BATCH = 50  # Assignments that the plain way does at once


def network_experiment(n):
    """The edges of a random network of mean degree 10, an assignment, and outcomes that it does not affect."""
    rng = np.random.default_rng(0)
    edges = rng.integers(n, size=(EDGES_PER_UNIT * n, 2))
    return edges, rng.permutation(n) < TREATED_SHARE * n, rng.normal(size=n)


def arguments_of(case, n):
    """The keywords of `biclique_test` for one case."""
    edges, z, y = network_experiment(n)
    if case == "clusters":
        cluster = np.arange(n) % CLUSTERS
        design = bq.TwoStage(cluster, CLUSTERS // 2, round(2 * TREATED_SHARE * n / CLUSTERS))
        return {"y": y, "z": design.sample(1, rng=0)[:, 0], "design": design, "exposure": bq.Cluster(cluster)}
    given = {"y": y, "z": z, "exposure": bq.Network.from_edges(edges, np.arange(n))}
    if case == "blocks":
        block = np.arange(n) // BLOCK_SIZE
        design = bq.Complete.like(np.arange(n) % round(1 / TREATED_SHARE) == 0, blocks=block)
        return given | {
            "z": design.sample(1, rng=0)[:, 0],
            "design": design,
            "covariates": pd.Categorical(block),
        }
    return given | {"design": bq.Bernoulli(n, TREATED_SHARE) if case == "Bernoulli" else bq.Complete.like(z)}


def best_of(function):
    return min(timed(function)[0] for _ in range(REPEATS))


def measure_test(case, n):
    def answer(arguments):
        result = bq.biclique_test(**arguments, n_assignments=ASSIGNMENTS, rng=0)
        return {"pvalue": result.pvalue, "statistic": result.statistic, "n_units": result.n_units}

    answer(arguments_of(case, WARM_UP_UNITS))
    idle = reset_peak()
    arguments = arguments_of(case, int(n))
    runs = [timed(answer, arguments) for _ in range(REPEATS)]
    return runs[0][1] | {"seconds": min(seconds for seconds, _ in runs), "idle_gb": idle}


def measure_command(folder):
    from bicliquert.cli import main

    files = [f"{folder}/units.csv", "--edges", f"{folder}/edges.csv"]
    flags = ["--id", "id", "--treatment", "z", "--outcome", "y", "--seed", "0", "--json"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["test", *files, *flags]) == 0
    fields = json.loads(printed.getvalue())
    return {name: fields[name] for name in ("pvalue", "statistic", "n_units")}


def measure_limits(n):
    """Seconds to read a row of the packed pool for each link, in order; and for the plain SciPy way."""
    n = int(n)
    edges, _, y = network_experiment(n)
    adjacency = sparse.csr_array((np.ones(len(edges), np.float32), edges.T), shape=(n, n))
    adjacency = adjacency + adjacency.T
    pool = np.ones(n * -(-ASSIGNMENTS // 64), np.uint64)
    one_pass = best_of(pool.max)
    rng = np.random.default_rng(0)
    y = y.astype(np.float32)

    def plain_batch():
        z = rng.random((n, PLAIN_BATCH), np.float32) < TREATED_SHARE
        reached = adjacency @ z.astype(np.float32) > 0
        exposed, control = reached & ~z, ~reached & ~z
        return y @ exposed / exposed.sum(axis=0) - y @ control / control.sum(axis=0)

    return {
        "reading": one_pass * adjacency.nnz / n,
        "gb_per_second": pool.nbytes / one_pass / 1e9,
        "plain": best_of(plain_batch) * ASSIGNMENTS / PLAIN_BATCH,
    }


MEASURES = {"test": measure_test, "command": measure_command, "limits": measure_limits}


def measured(*arguments):
    return in_new_process(__file__, *arguments)


def write_files(folder, n):
    edges, z, y = network_experiment(n)
    folder.mkdir()
    arrow_csv.write_csv(pa.table({"id": np.arange(n) + 1, "z": z.astype(int), "y": y}), folder / "units.csv")
    arrow_csv.write_csv(
        pa.table({"source": edges[:, 0] + 1, "target": edges[:, 1] + 1}), folder / "edges.csv"
    )


def whole_command(n, scratch):
    """The command from the start of its process to the end, after a small run that compiles its kernels."""
    write_files(scratch / "small", WARM_UP_UNITS)
    write_files(scratch / "large", n)
    measured("command", scratch / "small")
    runs = [timed(measured, "command", scratch / "large") for _ in range(REPEATS)]
    seconds, found = min(runs, key=lambda run: run[0])
    return found | {"seconds": seconds}


def time_and_memory(n, tests):
    header(
        f"{n:,} units, {EDGES_PER_UNIT * n:,} edges and {ASSIGNMENTS:,} assignments",
        "Task",
        "Seconds",
        "Peak (GB)",
    )
    tasks = {f"`biclique_test`, {design}": found for design, found in tests.items()}
    with TemporaryDirectory() as scratch:
        tasks["`bicliquert test`, from two CSV files"] = whole_command(n, Path(scratch))
    for name, found in tasks.items():
        row(name, f"{found['seconds']:.2f}", f"{found['gb']:.2f}")


def beside_the_limits(n, tests):
    limits = measured("limits", n)
    columns = "Design", "Test (s)", "Reading (s)", "Test / reading", "Plain SciPy (s)", "Plain / test"
    header("The test beside the machine's limit, and beside plain SciPy", *columns)
    reading, plain = limits["reading"], limits["plain"]
    for design, found in tests.items():
        test = found["seconds"]
        row(
            design,
            f"{test:.2f}",
            f"{reading:.2f}",
            f"{test / reading:.1f}×",
            f"{plain:.0f}",
            f"{plain / test:.0f}×",
        )
    print(
        "\nReading is the time for one core to read a row of the packed pool for each link, at the "
        f"{limits['gb_per_second']:.0f} GB/s that it reaches in order. Plain SciPy draws, multiplies and takes "
        f"means, with no conditioning; its time is scaled up from a batch of {PLAIN_BATCH} assignments."
    )


def growth(n, tests):
    cases = {
        "Bernoulli": "Network, Bernoulli",
        "Complete": "Network, Complete",
        "blocks": f"Network, blocks of {BLOCK_SIZE} in the design and as a covariate",
        "clusters": f"{CLUSTERS} clusters, two-stage design",
    }
    columns = [f"{size:,} ({unit})" for unit in ("s", "GB") for size in (n // 10, n)]
    title = "Ten times the units in `biclique_test`; memory is the peak above an idle process's"
    header(title, "Case", *columns[:2], "Growth", *columns[2:], "Growth")
    for case, name in cases.items():
        small = measured("test", case, n // 10)
        large = tests.get(case) or measured("test", case, n)
        seconds = [found["seconds"] for found in (small, large)]
        memory = [found["gb"] - found["idle_gb"] for found in (small, large)]
        cells = [(f"{low:.2f}", f"{high:.2f}", f"{high / low:.1f}×") for low, high in (seconds, memory)]
        row(name, *cells[0], *cells[1])


def main(n):
    print(f"Processor: {processor()}. OMP_NUM_THREADS is {os.environ.get('OMP_NUM_THREADS') or 'not set'}.")
    tests = {design: measured("test", design, n) for design in ("Bernoulli", "Complete")}
    time_and_memory(n, tests)
    beside_the_limits(n, tests)
    growth(n, tests)


if __name__ == "__main__":
    kind, *words = sys.argv[1:] or ["1000000"]
    if kind in MEASURES:
        print(json.dumps(MEASURES[kind](*words) | {"gb": peak_gb()}))
    else:
        main(int(kind))
