"""`bicliquert effects`: its flags are the library's keywords, and one command gives each real experiment's table."""

import inspect
import json
import shlex
from collections import defaultdict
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
    words = (
        "--labels 'Y=Score (1=best)' z=blocks= --exposure-labels 'Next door' Far --scale ratio --among all"
    )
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
        (f"{MAP} --radius 2 --outer 3 --among all", "no other --among"),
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


REAL = {
    "cai_insurance": (
        "survey.dta --outcome takeup_survey --treatment intensive --offered-to delay=0 --id id --assigned-by id "
        "--blocks village --edges edges.csv --directed --eligible delay=1 info_none=1 "
        "--exposure-labels 'A friend was briefed in the first round'"
    ),
    "nickerson_voting": (
        "units.csv --outcome voted02p --treatment treatment --offered-to reached=1 --blocks city "
        "--cluster household --labels voted02p=Voted --exposure-labels 'The other voter was canvassed'"
    ),
    "ghana_observers": (
        "units.csv --outcome reg_growth --treatment treatment --blocks constituency "
        "--coords x_km_derived y_km_derived --rings 5 10 --labels 'reg_growth=Growth in registration' "
        "--exposure-labels 'Per observer within 5 km' 'Per observer at 5-10 km'"
    ),
    "india_insurance": (
        "india.rda --outcome D Y --treatment Z --two-stage id --saturation A --shares 0=0.4 1=0.8 "
        "--among untreated treated --labels D=Enrolled 'Y=Hospital spending'"
    ),
    "kenya_deworming": (
        "worms.RData --outcome any_ics99 --treatment wgrp1 --coords east north --lonlat --rings 3 6 "
        "--sizes pup_pop --per 1000 --among all --labels 'any_ics99=Share infected' "
        "--exposure-labels 'Per 1,000 pupils within 3 km' 'Per 1,000 pupils at 3-6 km'"
    ),
}


@pytest.fixture
def real(data_dir, monkeypatch, run, tmp_path):
    """Run an experiment's command. Returns the text, and the rows by outcome and term."""

    def real(name):
        monkeypatch.chdir(data_dir / name)
        saved = tmp_path / "table.json"
        status, out, err = run(f"effects {REAL[name]} --seed 1 --output {shlex.quote(str(saved))}")
        assert status == 0 and "warning" not in err, err
        assert max(map(len, out.splitlines())) <= 100 and "n/a" not in out and "Control mean" in out
        print(out)
        rows = defaultdict(list)
        for row in json.loads(saved.read_text())["rows"]:
            rows[row["outcome"], row["term"]].append(row)
        return out, rows

    return real


def assert_near(rows, expected):
    """Each estimate is within half a standard error of a figure that was worked out apart from the package."""
    for row, (estimate, std_error) in zip(rows, expected, strict=True):
        assert row["estimate"] == pytest.approx(estimate, abs=std_error / 2)


def test_cai(real):
    out, rows = real("cai_insurance")
    (row,) = rows["takeup_survey", "spillover"]
    assert (row["n_units"], row["n_exposed"]) == (1317, 587)
    assert "Insurance" in out and "takeup_survey" not in out and "no direct effect" in out


def test_nickerson(real, data_dir):
    _, rows = real("nickerson_voting")
    reached = bq.read_table(data_dir / "nickerson_voting/units.csv").query("reached == 1")
    means = reached.groupby("treatment")["voted02p"].mean()
    assert_near(rows["voted02p", "direct"], [(means[1] - means[0], 0.03)])
    assert_near(rows["voted02p", "spillover"], [(0.057746, 0.03)])


def test_ghana(real):
    _, rows = real("ghana_observers")
    inner, outer = rows["reg_growth", "spillover"]
    assert (inner["n_units"], inner["n_exposed"], outer["n_units"]) == (791, 105, 791)


def test_india(real):
    _, rows = real("india_insurance")
    assert_near(rows["D", "direct"], [(0.460, 0.012)])
    assert_near(rows["Y", "direct"], [(221, 383)])
    assert_near(rows["Y", "spillover"], [(-108.3, 783), (-1728.6, 810)])


def test_kenya(real):
    _, rows = real("kenya_deworming")
    (direct,) = rows["any_ics99", "direct"]
    assert_near(
        [direct, *rows["any_ics99", "spillover"]], [(-0.225, 0.056), (-0.158, 0.085), (-0.156, 0.055)]
    )
    assert direct["control_mean"] == pytest.approx(0.494, abs=0.001)
