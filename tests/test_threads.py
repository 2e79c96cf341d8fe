"""Threads change no result, heed the usual limits, and stay out of other people's workers."""

import multiprocessing
import os
import threading

import joblib
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import bicliquert as bq
from bicliquert.core import threads
from bicliquert.core.parallel import run_seeded
from bicliquert.core.threads import in_threads, one_blas_thread, threads_for

HUGE = 10**12
LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


@pytest.fixture
def no_limits(monkeypatch):
    for name in LIMITS:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def six_cores(no_limits, monkeypatch):
    """A main thread in a main process, even under pytest-xdist, on a machine where all work counts as large."""
    this_thread = threading.current_thread()
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    monkeypatch.setattr(threading, "main_thread", lambda: this_thread)
    monkeypatch.setattr(threads, "_WORDS_PER_THREAD", 1)


def one_test(kind="network", **options):
    n, rng = 6000, np.random.default_rng(0)
    z, y = rng.permutation(n) < n // 10, rng.normal(size=n)
    if kind == "clusters":
        exposure = bq.Cluster(np.arange(n) // 5)
    else:
        edges = rng.integers(n, size=(5 * n, 2))
        exposure = bq.Network.from_edges(edges, np.arange(n), at_least=2 if kind == "threshold" else 1)
    result = bq.biclique_test(y, z, bq.Complete.like(z), exposure, n_assignments=1200, rng=0, **options)
    return [result.pvalue, result.theta0, result.estimate, *result.null_distribution, *result.units]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "threshold", "method": "pairwise"},
        {"kind": "clusters", "statistic": "rank"},
        {"null": bq.NoInterference(), "method": "focal"},
    ],
    ids=str,
)
def test_the_result_is_the_same_to_the_last_digit(six_cores, monkeypatch, options):
    sizes = []
    executor = threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda n, name: sizes.append(n) or executor(n, name))
    results = []
    for count in (1, 2, 5):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        results.append(one_test(**options))
        assert max(sizes, default=1) == count
    assert results[0] == results[1] == results[2]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("bicliquert")]


@pytest.mark.parametrize(
    ("omp", "numba", "expected"),
    [
        ("", "", 6),
        ("3", "", 3),
        ("", "2", 2),
        ("4,2", "5", 4),
        ("64", "", 6),
        ("0", "", 6),
        ("many", " 1", 1),
    ],
)
def test_the_smallest_limit_holds(six_cores, monkeypatch, omp, numba, expected):
    with monkeypatch.context() as environment:
        environment.setenv("OMP_NUM_THREADS", omp)
        environment.setenv("NUMBA_NUM_THREADS", numba)
        assert threads_for(HUGE) == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_affinity_is_heeded(no_limits):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert threads_for(HUGE) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_workers_without_a_stated_share_use_one_thread(six_cores, backend):
    workers = joblib.Parallel(2, backend=backend)
    assert workers(joblib.delayed(threads_for)(HUGE) for _ in range(2)) == [1, 1]


def test_a_worker_process_uses_the_share_that_joblib_states(six_cores, monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert threads_for(HUGE) == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert threads_for(HUGE) == 3


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_work_again_after_a_fork(six_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    before = one_test()
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert child.apply_async(one_test).get(timeout=120) == before


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda k: 1 / (k - 7), range(20), threads=3))


@pytest.fixture
def blas_threads():
    """A function that tells BLAS's numbers of threads, which the user has set to 3."""

    def count(*_):
        return {one["num_threads"] for one in ThreadpoolController().select(user_api="blas").info()}

    if not count():
        pytest.skip("this BLAS has no setting for threads")
    with threadpool_limits(3, "blas"):
        yield count


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_tasks_get_one_blas_thread_and_the_users_setting_comes_back(backend, n_jobs, blas_threads):
    in_workers = {"inner_max_num_threads": 2} if backend == "loky" else {}
    with joblib.parallel_config(backend, **in_workers):
        assert run_seeded(blas_threads, range(4), 0, n_jobs, "asking") == [{1}] * 4
    assert blas_threads() == {3}


def test_the_blas_setting_comes_back_after_runs_that_overlap_or_fail(blas_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
    with pytest.raises(ZeroDivisionError):
        run_seeded(lambda item, rng: 1 / item, [0], 0, 1, "failing")
    assert blas_threads() == {3}
