"""`bicliquert effects`: its flags are the library's keywords, and one command gives each real experiment's table."""

import inspect
import json
import shlex
from pathlib import Path

import pytest
from test_cli_analyze import report, rows_of, run, units  # noqa: F401

import bicliquert as bq
from bicliquert.cli.flags import flag, parsers
from bicliquert.cli.table import PASSED_ON
from bicliquert.tables.effects import example_effects_table

# ruff: noqa: F811
START = "effects units.csv --treatment z --blocks answered --seed 5"
MAP = f"{START} --outcome y --coords east north"


@pytest.fixture
def calls(units, monkeypatch):
    """The arguments of each call of `effects`, which returns a made-up table at once."""
    made = []

    def effects(experiment, *arguments, **keywords):
        made.append((*arguments, keywords))
        return example_effects_table()

    monkeypatch.setattr(bq.Experiment, "effects", effects)
    return made


def test_the_keywords_of_effects_are_flags():
    keywords = set(inspect.signature(bq.Experiment.effects).parameters)
    assert keywords - set(PASSED_ON) == {"self", "outcomes", "exposure", "covariates", "rng"}
    assert set(map(flag, PASSED_ON)) <= set(parsers()[1]["effects"]._option_string_actions)


def test_it_gives_the_librarys_table(units, report):
    units.assign(took=units["z"] * (units["age"] > 30)).to_csv("units.csv", index=False)
    found = report(
        f"{START} --outcome y spent --coords east north --rings 1.5 3.5 --sizes weight --per 10 --by sex "
        "--baseline Spent=AGE --received took --method pairwise --statistic difference --alpha 0.1 --categorical region"
    )
    data = bq.read_table("units.csv").astype({"region": "category"})
    near, far = bq.rings(units[["east", "north"]], [1.5, 3.5], sizes=units["weight"] / 10).values()
    table = bq.Experiment(data, "z", blocks="answered").effects(
        ["y", "spent"],
        {"0-1.5, per 10": near, "1.5-3.5, per 10": far},
        covariates="region",
        by="sex",
        baseline={"spent": "age"},
        received="took",
        method="pairwise",
        statistic="difference",
        alpha=0.1,
        rng=5,
    )
    assert found["rows"] == rows_of(table) and "spillover" in {row["term"] for row in found["rows"]}


def test_with_no_exposure_it_is_the_direct_effect(units, report):
    (row,) = report(f"{START} --outcome y")["rows"]
    means = units[units["answered"] == 1].groupby("z")["y"].mean()
    assert row["term"] == "direct" and row["estimate"] == pytest.approx(means[1] - means[0])


def test_words_reach_the_library_as_typed(calls, run, units):
    words = "--labels 'Y=Score (1=best)' z=blocks= --exposure-labels 'Next door' Far --scale ratio --among all"
    assert run(f"{MAP} --rings 1.5 3.5 --dose share {words}")[0] == 0
    ((outcomes, exposures, keywords),) = calls
    assert outcomes == ["y"] and list(exposures) == ["Next door", "Far"]
    assert keywords["labels"] == {"y": "Score (1=best)", "z": "blocks="}
    assert (keywords["scale"], keywords["among"]) == ("ratio", ["all"])
    shares = bq.rings(units[["east", "north"]], [1.5, 3.5], measure="share")["1.5-3.5"]
    assert (exposures["Far"](units["z"].to_numpy()) == shares(units["z"])).all()


@pytest.mark.parametrize("asked", [{}, {"intervals": True}, {"adjusted": True}])
def test_every_form_shows_what_was_asked_for(calls, run, asked):
    flags = " ".join(map(flag, asked))
    status, out, _ = run(f"{START} --outcome y {flags} --output a.tex --output a.md --output a.html")
    table = example_effects_table()
    assert status == 0 and out.rstrip() == table.to_text(**asked).rstrip()
    for name, write in (("a.tex", table.to_latex), ("a.md", table.to_markdown), ("a.html", table.to_html)):
        assert Path(name).read_text("utf-8") == write(**asked)


def test_footnotes_and_a_plot(calls, run):
    status, out, _ = run(f"{MAP} --rings 1.5 3.5 --footnotes --plot rings.svg")
    assert status == 0 and "The map is flat" in out and "istance" in Path("rings.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{MAP} --rings 3 2", "--rings is out of order: 2 follows 3"),
        (f"{MAP} --rings 0 2", "--rings must be above 0"),
        (f"{MAP} --rings 2 nan", "--rings must be a finite number"),
        (f"{MAP} --rings 0.5 2", "in the ring '0-0.5'. Check the unit of --rings"),
        (f"{MAP} --rings 2 --radius 3", "--rings does not go with --radius"),
        (f"{MAP} --rings 2 --at-least 2", "--rings does not go with --at-least"),
        (MAP, "--coords needs --radius or --rings."),
        (MAP.replace("effects", "analyze"), "--coords needs --radius."),
        (f"{START} --outcome y --rings 2", "--rings needs --coords"),
        (f"{MAP} --rings 2 --per 10", "--per needs --sizes"),
        (f"{MAP} --rings 2 --sizes age --per 0", "--per must be above 0"),
        (f"{MAP} --rings 2 --sizes age --per 10 --dose share", "A share has no unit"),
        (f"{MAP} --rings 2 --sizes y", "cannot be in --sizes too"),
        (f"{MAP} --rings 2 4 --exposure-labels Next door Far", "(2 in all)"),
        (f"{MAP} --rings 2 4 --exposure-labels Far Far", "a different label"),
        (f"{START} --outcome y --exposure-labels Near", "--exposure-labels needs --coords"),
        (f"{START} --outcome y --baseline age", "--baseline takes a column, '='"),
        (f"{START} --outcome y --baseline y=aeg", "'age'"),
        (f"{START} --outcome y --baseline y=age Y=weight", "names column 'y' twice"),
        (f"{START} --outcome y --baseline y=z", "--baseline"),
        (f"{START} --outcome y --baseline spent=age", "--baseline"),
        (f"{START} --outcome y --labels spnet=Spending", "'spent'"),
        (f"{START} --outcome y --received sex", "'sex'"),
        (f"{START} --outcome y --method search", "invalid choice"),
        (f"{START} --outcome y --footnotes --json", "--footnotes follows"),
    ],
)
def test_a_refusal_is_one_line(units, run, line, words):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err, err
