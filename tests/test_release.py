"""What release 0.1.0 (commit 64d442f) promised: its names, flags and fields, and the numbers from a seed.

`release_0.1.0.json` records what the functions below gave at that commit. Later releases may add to it. An entry
changes only where a wrong result is corrected, and nbs/guide/upgrading.ipynb then says which.
"""

import contextlib
import inspect
import io
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert import widgets
from bicliquert.cli import main

RECORD = Path(__file__).with_name("release_0.1.0.json")
N = 300
CITY = bq.simulated_city(N, rng=1)
NEAR = bq.Spatial(CITY, 0.02)
GROUP = np.arange(N) // 5
BLOCK = np.arange(N) // 100
CIRCLE = bq.Network.from_edges([(i, (i + step) % N) for i in range(N) for step in (1, 7)], range(N))
COINS = bq.Bernoulli(N, 0.2)
AGE = np.cos(np.arange(N))


@cache
def released():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def experiment(design, exposure=NEAR):
    """Outcomes and an assignment. The noise is a formula, so that NumPy's generators cannot change it."""
    z = design.sample(1, rng=2)[:, 0]
    return 2 * np.sin(np.arange(N) ** 2) + AGE + z + 0.4 * (exposure(z) == 1), z


def run(design, exposure=NEAR, *null, **options):
    return bq.biclique_test(*experiment(design, exposure), design, exposure, *null, rng=3, **options)


def numbers(result, interval=True):
    found = {name: getattr(result, name) for name in ("pvalue", "statistic", "n_units", "n_assignments")}
    found |= {"theta0": result.theta0, "method": result.method, "units": int(result.units.sum())}
    if interval:
        found |= {"estimate": result.estimate, "interval": list(result.confidence_interval())}
    return found


def counted(z):
    return np.where(z, 3, np.minimum(np.roll(z, 1).astype(int) + np.roll(z, -1), 2))


def gap_of_medians(y, exposed):
    return np.median(y[exposed]) - np.median(y[~exposed])


def across_seeds():
    return bq.across_seeds(*experiment(COINS), COINS, NEAR, repeats=3, n_assignments=200, rng=3)


def across_radii():
    return bq.across_radii(*experiment(COINS), COINS, CITY, [0.01, 0.02], n_assignments=200, rng=3)


def plan():
    return bq.power_analysis(COINS, NEAR, n_assignments=200, rng=3)


def sweep():
    return bq.power_sweep(COINS, NEAR, effect=0.5, method=["focal", "pairwise"], n_assignments=200, rng=3)


def graph():
    return bq.NullExposureGraph(np.array([-1, 1, 0])[NEAR(COINS.sample(60, rng=2))][:40])


def pieces(method):
    return list(bq.decompose(graph(), method, min_units=3, min_assignments=5, alpha=0.2, rng=3))


CALLS = {
    "bernoulli": lambda: numbers(run(COINS)),
    "complete in blocks": lambda: numbers(run(bq.Complete(N, 20, blocks=BLOCK), alternative="greater")),
    "clusters treated whole": lambda: numbers(run(bq.Complete(N, 12, clusters=GROUP), CIRCLE)),
    "matched pairs": lambda: numbers(run(bq.Complete(N, 1, blocks=np.arange(N) // 2), method="focal")),
    "two stages": lambda: numbers(run(bq.TwoStage(GROUP, 30), bq.Cluster(GROUP))),
    "saturation": lambda: numbers(run(bq.Saturation(GROUP, [0, 0.2, 0.6], [20, 20, 20]), bq.Cluster(GROUP))),
    "sampler": lambda: numbers(run(bq.Sampler(N, lambda rng: rng.random(N) < 0.2), n_assignments=400)),
    "listed": lambda: numbers(run(bq.Listed(COINS.sample(300, rng=4)), method="pairwise")),
    "pairwise, adjusted": lambda: numbers(run(COINS, method="pairwise", covariates=AGE, n_assignments=400)),
    "focal, adjusted": lambda: numbers(run(COINS, covariates=AGE, eligible=GROUP % 4 > 0, effect=0.2)),
    "search": lambda: numbers(run(COINS, method="search", n_assignments=300, alpha=0.2)),
    "bimax-size": lambda: numbers(run(COINS, method="bimax-size", n_assignments=200, alpha=0.2)),
    "bimax-theta": lambda: numbers(run(COINS, method="bimax-theta", n_assignments=200, alpha=0.2)),
    "direct effect": lambda: numbers(run(COINS, NEAR, bq.Contrast("treated", "control"))),
    "no interference": lambda: numbers(run(COINS, NEAR, bq.NoInterference())),
    "beyond a hop": lambda: numbers(run(COINS, CIRCLE, bq.NoInterference(1), method="focal")),
    "threshold": lambda: numbers(run(COINS, bq.Spatial(CITY, 0.04, at_least=2, outer=0.045))),
    "three levels": lambda: numbers(
        run(COINS, bq.Custom(counted, list("abcd")), bq.Equivalence(list("abc")), method="pairwise"), False
    ),
    "rank": lambda: numbers(run(COINS, statistic="rank"), False),
    "studentized": lambda: numbers(run(COINS, statistic="studentized"), False),
    "edge": lambda: numbers(run(COINS, CIRCLE, statistic="edge")),
    "own statistic": lambda: numbers(run(COINS, statistic=gap_of_medians, n_assignments=200), False),
    "classical": lambda: numbers(
        bq.randomization_test(experiment(COINS)[0], GROUP % 5 < 1, COINS, rng=3), False
    ),
    "across seeds": lambda: across_seeds().pvalues.tolist(),
    "across radii": lambda: across_radii().table["adjusted_pvalue"].tolist(),
    "plan": lambda: [plan().theta0, plan().power(0.5), plan().simulate(0.5, 50, rng=3)["power"][0]],
    "sweep": lambda: sweep().table["power"].tolist(),
    "decompose": lambda: [one.assignments.tolist() for one in pieces("search") + pieces("bimax-theta")],
    "formula": lambda: [bq.power_formula(2, 100), bq.theta0([[1, -1, -1], [1, -1, 1], [-1, 1, -1]])],
}


def parameters(function):
    def default(value):
        return "required" if value is inspect.Parameter.empty else repr(value)

    listed = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, default(one.default)] for one in listed]


def members(thing):
    """The public attributes of an object: a method's parameters, or None for a field or property."""
    found = {}
    for name in dir(thing):
        if not name.startswith("_"):
            method = inspect.ismethod(getattr(thing, name))
            found[name] = parameters(getattr(thing, name)) if method else None
    return found


OBJECTS = {
    "Bernoulli": lambda: COINS,
    "Complete": lambda: bq.Complete(4, 2),
    "TwoStage": lambda: bq.TwoStage(GROUP, 30),
    "Saturation": lambda: bq.Saturation(GROUP, [0, 0.4], [30, 30]),
    "Listed": lambda: bq.Listed(np.eye(3)),
    "Sampler": lambda: bq.Sampler(3, lambda rng: rng.random(3) < 0.5),
    "Spatial": lambda: NEAR,
    "Network": lambda: CIRCLE,
    "Cluster": lambda: bq.Cluster(GROUP),
    "Custom": lambda: bq.Custom(counted, list("abcd")),
    "Contrast": lambda: bq.Contrast("a", "b"),
    "Equivalence": lambda: bq.Equivalence(["a", "b"]),
    "NoInterference": bq.NoInterference,
    "NullExposureGraph": graph,
    "biclique": lambda: pieces("search")[0],
    "result": lambda: run(COINS),
    "interval": lambda: run(COINS).confidence_interval(),
    "across_seeds": across_seeds,
    "across_radii": across_radii,
    "power_analysis": plan,
    "power_sweep": sweep,
}
TABLES = {
    "to_dict": lambda: run(COINS).to_dict(),
    "to_frame": lambda: run(COINS).to_frame(),
    "across_seeds": lambda: across_seeds().table,
    "across_radii": lambda: across_radii().table,
    "simulate": lambda: plan().simulate(0.5, 10, rng=3),
    "power_sweep": lambda: sweep().table,
}
COMMANDS = {
    "map": "test --outcome y --treatment z --coords east north --radius 0.02 --covariates age",
    "groups": "test --outcome y --treatment z --cluster group --blocks block --eligible old=1 --id id",
    "coins": "test --outcome y --treatment z --cluster group --probability 0.2 --method pairwise",
    "power": "power --share 0.2 --coords east north --radius 0.02 --effect 0.5 --n-assignments 200",
}
WORDS = ("hypothesis", "notes", "warnings", "assumed", "design", "exposure")  # Sentences may be reworded


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(words)) == 0
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"(?m)^  (--[a-z-]+)", printed(command, "--help"))))


def report(name, folder):
    y, z = experiment(COINS)
    table = {"id": range(N), "y": y, "z": z * 1, "east": CITY[:, 0], "north": CITY[:, 1], "age": AGE}
    table |= {"group": GROUP, "block": BLOCK, "old": (AGE > -0.5) * 1}
    pd.DataFrame(table).to_csv(folder / "units.csv", index=False)
    command, *rest = COMMANDS[name].split()
    fields = json.loads(printed(command, str(folder / "units.csv"), *rest, "--seed", "3", "--json"))
    return {key: type(value).__name__ if key in WORDS else value for key, value in fields.items()}


def assert_holds(now, then):
    """`now` has all that `then` had. A float may differ in the digits that depend on the processor."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for both in zip(now, then, strict=True):
            assert_holds(*both)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, nan_ok=True)
    else:
        assert now == then


def assert_still_callable(now, then):
    """Every call that fitted the released parameters fits the present ones, and means the same."""
    needed = [one[:2] for one in then if one[2] == "required"]  # These may since have gained a default
    now = [[*one[:2], "required"] if one[:2] in needed else one for one in now]
    positional = [one for one in then if one[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert all(one in now for one in then)
    assert all(one in then or one[2] != "required" or one[1].startswith("VAR") for one in now)


def test_signatures():
    for name, then in released()["signatures"].items():
        assert_still_callable(parameters(getattr(bq, name, None) or getattr(widgets, name)), then)
        assert name in bq.__all__ or name in widgets.__all__


@pytest.mark.parametrize("name", OBJECTS)
def test_fields_and_methods(name):
    now = members(OBJECTS[name]())
    for member, then in released()["members"][name].items():
        assert (now[member] is None) == (then is None)
        assert_still_callable(now[member] or [], then or [])


@pytest.mark.parametrize("name", TABLES)
def test_columns(name):
    then = released()["columns"][name]
    assert list(TABLES[name]())[: len(then)] == then


@pytest.mark.parametrize("name", CALLS)
def test_numbers(name):
    assert_holds(CALLS[name](), released()["numbers"][name])


@pytest.mark.parametrize("command", ["test", "power", "demo"])
def test_flags(command):
    assert set(released()["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize("name", COMMANDS)
def test_json(name, tmp_path):
    assert_holds(report(name, tmp_path), released()["json"][name])
