"""`bicliquert analyze`: it gives the library's table, in each format, and loses nobody's files or time."""

import contextlib
import io
import json
import os
import shlex
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tqdm

import bicliquert as bq
from bicliquert import cli
from bicliquert.cli import inputs
from bicliquert.core import parallel
from bicliquert.inference import runs
from bicliquert.inference.all_rows import TableOptions
from bicliquert.tables.rows import example_rows
from bicliquert.tables.table import table_of

N = 120
START = "analyze units.csv --treatment z --seed 5"
# Only those who answered the door can be treated, so one conditioning serves and a run is quick
DOORS = f"{START} --blocks answered --eligible answered=0"
HOMES = f"{DOORS} --outcome y --cluster home"


@pytest.fixture
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, k = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame({"home": k // 2, "answered": 1 - k % 2, "east": k * 1.0, "north": k % 2 / 10})
    table["z"] = table["answered"] * (rng.permutation(N // 2) < N // 5)[table["home"]]
    table = table.assign(
        y=rng.normal(size=N).round(2),
        spent=rng.integers(0, 5000, N),
        age=rng.integers(18, 80, N),
        region=k // 2 % 3,
        sex=rng.choice(["f", "m"], N),
        weight=rng.integers(1, 4, N),
        unused="?",
    )
    table.to_csv("units.csv", index=False)
    return table


@pytest.fixture
def run(capsys):
    return lambda line: (cli.main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def report(run):
    def report(line):
        status, out, err = run(f"{line} --json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return report


@pytest.fixture
def made_up(units, monkeypatch):
    """A table that `analyze` returns at once, for tests of what happens around it."""
    rows = [row._replace(outcome=f"{row.outcome}\xa0σ収") for row in example_rows()]
    table = table_of(rows, TableOptions("adaptive", "two-sided", 0.05), 5, {})
    monkeypatch.setattr(bq.Experiment, "analyze", lambda *args, **keywords: table)
    return table


def rows_of(table):
    return json.loads(table.to_json())["rows"]


def test_every_flag_reaches_the_library(units, report):
    found = report(
        f"{DOORS} --outcome y spent --coords east north --radius 1.5 3.5 --dose count --by sex --weights weight "
        "--covariates age --categorical region --statistic rank --alternative less --alpha 0.1 --n-jobs 1"
    )
    table = bq.Experiment(units.astype({"region": "category"}), "z", blocks="answered").analyze(
        ["y", "spent"],
        [bq.Dose(bq.Spatial(units[["east", "north"]], radius)) for radius in (1.5, 3.5)],
        covariates=["age", "region"],
        weights="weight",
        by="sex",
        eligible="answered=0",
        statistic="rank",
        alternative="less",
        alpha=0.1,
        rng=5,
    )
    assert len(found["rows"]) == 8 and found["rows"] == rows_of(table)
    assert "'region' as 3 categories" in found["footnotes"]["Assumed"]
    assert found["footnotes"]["Eligible"] == "answered=0"


def test_two_stages_need_no_exposure(units, report):
    flags = "--outcome y --two-stage home --statistic difference"
    table = bq.Experiment(units, "z", two_stage="home").analyze("y", statistic="difference", rng=5)
    assert report(f"{START} {flags}")["rows"] == rows_of(table)


def test_a_drawn_seed_repeats_the_run(units, report):
    unseeded = HOMES.replace("--seed 5", "")
    first = report(unseeded)
    assert report(f"{unseeded} --seed {first['seed']}") == first


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_goes_to_standard_error_if_that_is_a_terminal(terminal, units, run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, disable=False))  # Whatever TQDM_DISABLE says
    status, out, err = run(f"{HOMES} --json")
    assert status == 0 and ("%|" in err) == terminal and json.loads(out)["rows"]


def test_notes_speak_of_flags(units, report):
    (row,) = report(f"{DOORS} --outcome y --coords east north --radius 500")["rows"]
    assert "Try a smaller --radius, or --dose." in " ".join(row["notes"])


def test_only_the_columns_that_are_named_are_read(made_up, run, monkeypatch):
    asked = []

    def read_table(path, **options):
        asked.extend(options["columns"])
        return bq.read_table(path, **options)

    monkeypatch.setattr(inputs, "read_table", read_table)
    assert run(f"{HOMES} --by sex --weights weight")[0] == 0
    assert set(asked) == {"y", "z", "answered", "home", "sex", "weight"}


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [
        ("latex", "tex"),
        ("markdown", "md"),
        ("html", "html"),
        ("csv", "CSV"),
        ("json", "json"),
        ("csv", "txt"),
    ],
)
def test_a_format_is_the_same_printed_and_saved(made_up, run, kind, suffix):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as stream:
        assert cli.main(shlex.split(f"{HOMES} --format {kind}")) == 0
    status, out, _ = run(f"{HOMES} --output table.{suffix}" + (" --format csv" if suffix == "txt" else ""))
    assert status == 0 and out.startswith("Spillover effects")
    saved = Path(f"table.{suffix}").read_bytes()
    assert saved == stream.buffer.getvalue()
    assert saved.decode()[:300] == getattr(made_up, f"to_{kind}")()[:300]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_several_files_and_a_plot_from_one_run(made_up, report):
    found = report(f"{HOMES} --output a.tex --output b.json --plot forest.svg")
    assert json.loads(Path("b.json").read_text()) == found
    assert r"\toprule" in Path("a.tex").read_text("utf-8")
    assert "exact 95% interval" in Path("forest.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{HOMES} --output units.csv", "would overwrite the data"),
        (f"{HOMES} --output link.csv", "would overwrite the data"),
        (f"{HOMES} --sites other.csv --output ./other.csv", "the file of --sites"),
        (f"{HOMES} --output nowhere/table.tex", "cannot write"),
        (f"{HOMES} --output table.docx", "must end in"),
        (f"{HOMES} --output table.tex --format csv", "is named as latex"),
        (f"{HOMES} --output a.svg --format csv --plot a.svg", "both name"),
        (f"{HOMES} --plot nowhere/forest.png", "cannot write"),
        (f"{HOMES} --json --format csv", "cannot both be printed"),
        (f"{HOMES} --by z --output other.csv", "cannot be in --by too"),
        (f"{HOMES} --weights y", "cannot be in --weights too"),
        (f"{HOMES} --weights sex", "Column 'sex'"),
        (f"{START} --outcome y --cluster home --by east", "--by makes 120 subgroups"),
        (f"{HOMES} --among everyone", "--among"),
        (f"{HOMES} --n-jobs 0", "--n-jobs must"),
        (f"{HOMES} --alpha 5", "--alpha must"),
        (f"{HOMES} --method focal", "no flag --method"),
        (f"{START} --outcome y", "who can reach whom"),
        (f"{START} --outcome y --two-stage home --dose count", "--dose needs --cluster"),
        (f"{START} --outcome y --two-stage home --radius 2", "--radius needs"),
        (f"{START} --outcome y spnet --cluster home", "'spent'"),
    ],
)
def test_a_refusal_is_one_line_that_comes_before_the_tests_and_changes_no_file(
    units, run, monkeypatch, line, words
):
    monkeypatch.setattr(runs, "findings_within", lambda *args: pytest.fail("The tests were started."))
    os.link("units.csv", "link.csv")
    Path("other.csv").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err, err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_plan_for_the_table(units, report, run):
    plan = "power units.csv --treatment z --blocks answered --eligible answered=0 --cluster home --seed 5"
    design = bq.Complete.like(units["z"], blocks=units["answered"])
    called = bq.power_analysis(
        design, bq.Cluster(units["home"]), eligible=units["answered"] == 0, merged=True, rng=5
    )
    found = report(f"{plan} --merged")
    assert found["minimum_detectable_effect"] == called.minimum_detectable_effect()
    assert found["minimum_detectable_effect"] != report(plan)["minimum_detectable_effect"]
    assert found["method"].endswith("merged")
    assert "chooses its own --method" in run(f"{plan} --merged --method focal")[2]


def test_the_tables_come_first_in_the_help(run):
    assert "{effects,analyze,test," in run("--help")[1]
    assert "--among" in run("analyze --help")[1]


@pytest.fixture
def real(data_dir, monkeypatch, run, tmp_path):
    def real(folder, flags):
        monkeypatch.chdir(data_dir / folder)
        status, out, err = run(
            f"analyze {flags} --seed 1 --output {shlex.quote(str(tmp_path / 'table.json'))}"
        )
        assert status == 0 and out.startswith("Spillover effects"), err
        assert max(map(len, out.splitlines())) <= 100
        print(out, err)
        return json.loads((tmp_path / "table.json").read_text())["rows"]

    return real


def test_india(real):
    flags = "--outcome Y --treatment Z --two-stage id --saturation A --shares 0=0.4 1=0.8 --among untreated treated"
    rows = real("india_insurance", f"india.rda {flags}")
    for row, (n_units, estimate, std_error) in zip(
        rows, [(4065, -108.3, 783), (6007, -1728.6, 810)], strict=True
    ):
        assert (row["n_units"], round(row["estimate"], 1)) == (n_units, estimate)
        assert row["std_error"] == pytest.approx(std_error, rel=0.02)
        assert row["exact_high"] - row["exact_low"] <= 1.3 * (row["ci_high"] - row["ci_low"])


def test_kenya(real):
    flags = "--coords east north --lonlat --radius 3 --dose count --sizes pup_pop --among all"
    (row,) = real("kenya_deworming", f"worms.RData --outcome any_ics99 --treatment wgrp1 {flags}")
    per_thousand_pupils = 1000 * np.array([row["estimate"], row["std_error"]])
    assert row["n_units"] == 50
    assert per_thousand_pupils == pytest.approx([-0.162, 0.085], abs=0.005)


@pytest.mark.parametrize(
    ("folder", "flags", "n_units", "pvalue"),
    [
        (
            "cai_insurance",
            "--outcome takeup_survey --blocks village delay --edges edges.csv --id id --directed "
            "--eligible delay=1 info_none=1",
            1317,
            0.231,
        ),
        (
            "nickerson_voting",
            "--outcome voted02p --blocks city reached --cluster household --eligible reached=0",
            954,
            0.0265,
        ),
    ],
)
def test_experiments_with_a_known_pvalue(real, folder, flags, n_units, pvalue):
    (row,) = real(
        folder, f"units.csv --treatment treatment {flags} --alternative greater --statistic difference"
    )
    assert row["n_units"] == n_units and row["pvalue"] == pytest.approx(pvalue, rel=0.25)


def test_ghana(real):
    flags = "--blocks constituency --coords x_km_derived y_km_derived --radius 5"
    (row,) = real("ghana_observers", f"units.csv --outcome reg_growth --treatment treatment {flags}")
    assert row["n_units"] == 105 + 686 and row["exact_low"] < row["estimate"] < row["exact_high"]
