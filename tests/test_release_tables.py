"""What release 0.2.0 (commit 1d84437) added to the promise: `Experiment`, its table, doses, and their flags.

`release_0.2.0.json` records what the functions below gave at that commit, and is never edited. Where a result of
that release was wrong, `CORRECTED` names it, and nbs/guide/upgrading.ipynb says why.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_release import (
    AGE,
    BLOCK,
    CIRCLE,
    CITY,
    COINS,
    GROUP,
    NEAR,
    OBJECTS,
    N,
    assert_holds,
    assert_still_callable,
    flags,
    members,
    numbers,
    parameters,
    printed,
    run,
)

import bicliquert as bq

ROW = np.arange(N)
DOSE = bq.Dose(bq.Spatial(CITY, 0.03))
HOME = bq.Cluster(GROUP)
SHARE_OF_GROUP = np.array([0, 0.4, 0.8])[np.argsort(np.sin(np.arange(60))) % 3][GROUP]


@cache
def released():
    return json.loads(Path(__file__).with_name("release_0.2.0.json").read_text(encoding="utf-8"))


def units(z, **more):
    """A table of units. The noise is a formula, so that NumPy's generators cannot change it."""
    noise = 2 * np.sin(ROW**2) + AGE
    columns = {"id": ROW, "z": z * 1, "y": noise + z + 0.4 * (NEAR(z) == 1), "skewed": np.exp(noise)}
    columns |= {
        "gappy": np.where(ROW % 11 == 0, np.nan, np.sin(ROW**3)),
        "east": CITY[:, 0],
        "north": CITY[:, 1],
    }
    columns |= {"age": AGE, "group": GROUP, "block": BLOCK, "pair": ROW // 2, "weight": 1.5 + np.sin(ROW)}
    return pd.DataFrame(columns | {"old": (AGE > 0) * 1, "town": np.array(list("abc"))[ROW % 3]} | more)


def drawn(design, **more):
    return units(design.sample(1, rng=2)[:, 0], **more)


def coins():
    return bq.Experiment(drawn(COINS), "z", probability=0.2)


def saturations(lost=False):
    table = units(ROW * 7 % 5 < 5 * SHARE_OF_GROUP, share=SHARE_OF_GROUP)
    kept = table[ROW % 13 > 0] if lost else table
    return bq.Experiment(kept, "z", two_stage="group", saturation="share")


def arms():
    arm = np.array(["none", "visit", "none", "call"])[np.argsort(np.sin(ROW**2 + 1)) % 4]
    return bq.Experiment(units(arm == "visit", arm=arm), "arm", treated="visit", control="none")


def sites():
    table = drawn(COINS)
    experiment = bq.Experiment(table[:200].drop(columns="z"), "z", sites=table[200:][["z", "east", "north"]])
    return experiment.analyze("y", bq.Spatial(experiment.data[["east", "north"]], 0.03), rng=3)


def of_design(design, exposure=NEAR, /, **keywords):
    return bq.Experiment(drawn(design), "z", **keywords).analyze("y", exposure, rng=3)


def downstream(z):
    return np.where(z, "treated", np.where(np.roll(z, 1), "spillover", "control"))


SAMPLER = bq.Sampler(N, lambda rng: rng.random(N) < 0.2)
TABLES = {
    "coins": lambda: coins().analyze(["y", "skewed", "gappy"], NEAR, rng=3),
    "complete": lambda: of_design(bq.Complete(N, 60), CIRCLE),
    "blocks": lambda: of_design(bq.Complete(N, 20, blocks=BLOCK), DOSE, blocks="block"),
    "pairs": lambda: of_design(bq.Complete(N, 1, blocks=ROW // 2), blocks="pair"),
    "clusters": lambda: of_design(bq.Complete(N, 12, clusters=GROUP), CIRCLE, assigned_by="group"),
    "two stages": lambda: of_design(bq.TwoStage(GROUP, 30), None, two_stage="group"),
    "saturations": lambda: saturations().analyze("y", among=["untreated", "all"], rng=3),
    "saturations, a dose": lambda: saturations().analyze("y", bq.Dose(HOME, "share"), rng=3),
    "lost rows": lambda: saturations(lost=True).analyze("y", rng=3),
    "redraws": lambda: of_design(COINS, redraws=COINS.sample(250, rng=4)),
    "sampler": lambda: of_design(COINS, design=SAMPLER),
    "arms": lambda: arms().analyze("y", NEAR, statistic="rank", rng=3),
    "sites": sites,
    "treated": lambda: coins().analyze("y", HOME, among="treated", alternative="greater", rng=3),
    "all": lambda: coins().analyze("y", DOSE, among="all", statistic="difference", alpha=0.1, rng=3),
    "adjusted": lambda: coins().analyze(
        "y", NEAR, covariates="age", weights="weight", by="old", eligible="group>=3", rng=3
    ),
    "categories": lambda: coins().analyze("y", NEAR, covariates=["age", "town"], rng=3),
    "threshold": lambda: coins().analyze("y", bq.Spatial(CITY, 0.04, at_least=2), rng=3),
    "outer": lambda: coins().analyze("y", bq.Spatial(CITY, 0.02, outer=0.03), rng=3),
    "custom": lambda: of_design(
        COINS, bq.Custom(downstream, ["control", "spillover", "treated"]), redraws=COINS.sample(99, rng=4)
    ),
    "two exposures": lambda: coins().analyze(
        "y", {"near": HOME, "far": bq.Dose(CIRCLE, sizes=1.5 + AGE)}, statistic="difference", rng=3
    ),
}
FIGURES = [
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "pvalue",
    "pvalue_adjusted",
    "exact_low",
    "exact_high",
]
CORRECTED = {"outer": ("ci_low", "ci_high")}


def figures(name):
    return TABLES[name]().to_frame()[["outcome", "group", "among", "n_units", *FIGURES]].to_dict("list")


CALLS = {
    "dose": lambda: numbers(run(COINS, DOSE)),
    "dose, everyone": lambda: numbers(run(COINS, DOSE, bq.NoInterference(), covariates=AGE)),
    "dose, pairwise ranks": lambda: numbers(
        run(COINS, DOSE, method="pairwise", statistic="rank", n_assignments=200), False
    ),
    "merged plan": lambda: bq.power_analysis(COINS, NEAR, merged=True, rng=3).power(0.5),
}
NEW_OBJECTS = {"Dose": lambda: DOSE, "Experiment": coins, "table": TABLES["redraws"]}
COMMANDS = {
    "analyze": "analyze --outcome y gappy --treatment z --cluster group --covariates age --statistic difference",
    "test": "test --outcome y --treatment z --coords east north --radius 0.03 --dose count",
}
WORDS = (
    "hypothesis",
    "notes",
    "warnings",
    "assumed",
    "design",
    "exposure",
    "caveats",
    "contrast",
    "footnotes",
)


def without_words(fields):
    """Sentences may be reworded, so only their kind is kept."""
    if isinstance(fields, list):
        return [without_words(one) for one in fields]
    if not isinstance(fields, dict):
        return fields
    kinds = {key: type(value).__name__ for key, value in fields.items() if key in (*WORDS, "version")}
    return {key: without_words(value) for key, value in fields.items()} | kinds


def report(name, folder):
    drawn(COINS).to_csv(folder / "units.csv", index=False)
    command, *rest = COMMANDS[name].split()
    return without_words(
        json.loads(printed(command, str(folder / "units.csv"), *rest, "--seed", "3", "--json"))
    )


def forms():
    table = TABLES["redraws"]()
    return {
        "to_frame": list(table.to_frame()),
        "to_csv": table.to_csv().splitlines()[0].split(","),
        "to_json": without_words(json.loads(table.to_json())),
        "footnotes": list(table.footnotes),
    }


def test_signatures():
    for name, then in released()["signatures"].items():
        assert_still_callable(parameters(getattr(bq, name)), then)
        assert name in bq.__all__


@pytest.mark.parametrize("name", OBJECTS | NEW_OBJECTS)
def test_fields_and_methods(name):
    now = members((OBJECTS | NEW_OBJECTS)[name]())
    for member, then in released()["members"][name].items():
        assert (now[member] is None) == (then is None)
        assert_still_callable(now[member] or [], then or [])


def test_columns_and_fields_of_the_table():
    now, then = forms(), released()["forms"]
    for name in ("to_frame", "to_csv"):
        assert now[name][: len(then[name])] == then[name]
    assert set(then["footnotes"]) <= set(now["footnotes"])
    assert_holds(now["to_json"], then["to_json"])


@pytest.mark.parametrize("name", TABLES)
def test_tables(name):
    now, then = figures(name), released()["tables"][name]
    for column in then:
        if column in CORRECTED.get(name, ()):
            assert now[column] != pytest.approx(then[column], rel=1e-6), "It is listed as corrected"
        else:
            assert_holds(now[column], then[column])


@pytest.mark.parametrize("name", CALLS)
def test_numbers(name):
    assert_holds(CALLS[name](), released()["numbers"][name])


@pytest.mark.parametrize("command", ["analyze", "test", "power", "demo"])
def test_flags(command):
    assert set(released()["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize("name", COMMANDS)
def test_json(name, tmp_path):
    assert_holds(report(name, tmp_path), released()["json"][name])
