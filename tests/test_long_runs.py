"""Long runs: one answer at any worker count, a progress bar, and Ctrl-C."""

import contextlib
import io
import os
import signal
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest
import tqdm
from joblib import parallel_config

import bicliquert as bq
from bicliquert.core import parallel
from bicliquert.core.parallel import run_seeded

CITY, DESIGN = bq.simulated_city(100, rng=0), bq.Bernoulli(100, 0.2)
NEAR, SMALL = bq.Spatial(CITY, 0.04), {"n_assignments": 100}
Z, Y = DESIGN.sample(1, rng=0)[:, 0], np.random.default_rng(0).normal(size=100)


def simulate(**how):
    return bq.power_analysis(DESIGN, NEAR, rng=0, **SMALL).simulate(np.linspace(0, 1, 6), runs=102, **how)


def power_sweep(**how):
    designs = {p: bq.Bernoulli(100, p) for p in (0.1, 0.2, 0.3)}
    return bq.power_sweep(designs, NEAR, effect=0.5, **SMALL, **how).table


def across_seeds(**how):
    return bq.across_seeds(Y, Z, DESIGN, NEAR, repeats=4, **SMALL, **how).table


def across_radii(**how):
    return bq.across_radii(Y, Z, DESIGN, CITY, [0.03, 0.05, 0.07], shape="disc", **SMALL, **how).table


RUNS = [simulate, power_sweep, across_seeds, across_radii]


def test_two_workers_give_the_answer_of_one():
    assert os.getpid() not in run_seeded(lambda item, rng: os.getpid(), range(4), 0, 2, "where")
    for run in RUNS:
        alone = run(rng=1, n_jobs=1)
        pd.testing.assert_frame_equal(run(rng=1, n_jobs=2), alone, check_exact=True, obj=run.__name__)
        assert not run(rng=2, n_jobs=1).equals(alone)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_backend_gives_the_answer_of_one_worker(backend):
    for run in RUNS:
        alone = run(rng=1, n_jobs=1)
        with parallel_config(backend=backend):
            pd.testing.assert_frame_equal(run(rng=1, n_jobs=2), alone, check_exact=True, obj=run.__name__)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_multiprocessing_takes_closures_as_tasks_items_and_answers(n_jobs):
    def task(item, rng):
        where, value = os.getpid(), item() + rng.random()
        return lambda: (where, value)

    items = [lambda k=k: k for k in range(70)]  # More than two rounds
    expected = [answer()[1] for answer in run_seeded(task, items, 0, 1, "closures")]
    with parallel_config(backend="multiprocessing"):
        places, values = zip(
            *(answer() for answer in run_seeded(task, items, 0, n_jobs, "closures")), strict=True
        )
    assert list(values) == expected
    assert (os.getpid() in places) == (n_jobs is None)


def test_dask_gives_the_answer_of_one_worker():
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        for run in RUNS:
            with distributed.get_task_stream(client) as tasks, parallel_config(backend="dask"):
                found = run(rng=1, n_jobs=-1)
            assert tasks.data, f"{run.__name__} sent nothing to the cluster"
            pd.testing.assert_frame_equal(found, run(rng=1, n_jobs=1), check_exact=True, obj=run.__name__)


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "quiet_seconds", "shown"),
    [(Terminal, 0, True), (Notebook, 0, True), (io.StringIO, 0, False), (Terminal, 60, False)],
    ids=["terminal", "notebook", "file", "short run"],
)
def test_a_bar_shows_only_to_someone_who_waits(stream, quiet_seconds, shown, monkeypatch):
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, disable=False))  # Whatever TQDM_DISABLE says
    monkeypatch.setattr(sys, "stderr", stream())
    assert run_seeded(lambda item, rng: item, range(3), 0, 1, "counting") == [0, 1, 2]
    assert bool(sys.stderr.getvalue()) == shown


ENDLESS = """
import signal, sys
import bicliquert as bq

sys.stderr.isatty = lambda: True
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job inherits "ignore"
analysis = bq.power_analysis(bq.Bernoulli(100, 0.2), bq.Spatial(bq.simulated_city(100, rng=0), 0.04), rng=0)
analysis.simulate(0.5, runs=1_000_000, n_jobs={n_jobs})
"""


def wait_until(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_long_run_shows_a_bar_and_stops_on_ctrl_c(n_jobs, tmp_path):
    "Only the parent gets the signal, so it must stop its workers itself."
    log, workers = tmp_path / "stderr", []
    env = {name: value for name, value in os.environ.items() if not name.startswith("TQDM_")}
    with log.open("wb") as stderr:
        run = psutil.Popen([sys.executable, "-c", ENDLESS.format(n_jobs=n_jobs)], stderr=stderr, env=env)
    try:
        wait_until(lambda: b"/10000 [" in log.read_bytes() or run.poll() is not None, "the bar")
        assert b"simulating:" in log.read_bytes()
        workers = run.children(recursive=True)
        assert len(workers) >= 2 or n_jobs == 1
        run.send_signal(signal.SIGINT)
        assert run.wait(60) != 0
        assert b"KeyboardInterrupt" in log.read_bytes()
        wait_until(lambda: not any(map(is_running, workers)), "the workers to stop")
    finally:
        for process in (run, *workers):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
