"""The command line: it gives the library's answer, says what it did, and refuses the rest in one line."""

import inspect
import io
import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert import cli
from bicliquert.cli.flags import EXPERIMENT
from bicliquert.cli.parsing import parse
from bicliquert.cli.study import read_study

N = 120
TEST = "test units.csv --outcome y --treatment z"
MAP = f"{TEST} --coords east north --radius 0.06"
NETWORK = f"{TEST} --edges edges.csv --id id"
PLAN = "power units.csv --coords east north --radius 0.06"


@pytest.fixture
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, k = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame(bq.simulated_city(N, 0).round(4), columns=["east", "north"]).assign(
        id=[f"{i:04d}" for i in rng.permutation(N)],
        y=rng.normal(size=N).round(2),
        z=(k % 6 == 0).astype(int),
        whole=(k // 2 % 4 == 0).astype(int),
        pair=k // 2,
        house=k // 4,
        town=np.array(["b", "a", "10"])[k // 40],
        adult=np.where(k % 5, "yes", "no"),
        age=rng.integers(18, 80, N),
        chance=np.where(k < 60, 0.1, 0.25),
    )
    table = table.assign(arm=np.where(table["z"], "B", "A"), region=k % 7)
    table["three"] = table["arm"].mask(k % 6 == 1, "C")
    table["gappy"] = table["z"].mask(k % 6 == 1)
    table.to_csv("units.csv", index=False)
    edges_of(table).to_csv("edges.csv", index=False)
    return table


def edges_of(table):
    return pd.DataFrame(np.random.default_rng(1).choice(table["id"], (200, 2)), columns=["source", "target"])


@pytest.fixture
def run(capsys):
    return lambda line: (cli.main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def report(run):
    def report(line, seed=" --seed 5"):
        status, out, err = run(f"{line} --json{seed}")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return report


@pytest.fixture
def refusal(run):
    def refusal(line):
        status, out, err = run(line)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err

    return refusal


def on_map(t, **options):
    return {"exposure": bq.Spatial(t[["east", "north"]], 0.06, **options)}


def on_network(t, directed=False, **options):
    return {"exposure": bq.Network.from_edges(edges_of(t), pd.Index(t["id"]), directed, **options)}


def declared(t, treatment, **keywords):
    experiment = bq.Experiment(t, treatment, **keywords)
    return {"z": experiment.z, "design": experiment.design, "eligible": experiment.eligible}


SAME_AS_LIBRARY = {
    MAP: lambda t: {},
    f"{TEST} --coords east north --radius 7 --lonlat": lambda t: {
        "exposure": bq.Spatial(t[["east", "north"]], 7, "haversine")
    },
    NETWORK: on_network,
    f"{NETWORK} --directed": lambda t: on_network(t, True),
    f"{NETWORK} --directed --reverse": lambda t: on_network(t, True, reverse=True),
    f"{NETWORK} --hops 2 --at-least-share 0.2": lambda t: on_network(t, hops=2, share=0.2),
    f"{MAP} --at-least 2 --outer 0.07": lambda t: on_map(t, at_least=2, outer=0.07),
    f"{MAP} --eligible 'age>=30' town!=a": lambda t: {"eligible": (t["age"] >= 30) & (t["town"] != "a")},
    MAP.replace("t z", "t three --treated B --control A --blocks town"): lambda t: declared(
        t, "three", treated="B", control="A", blocks="town"
    ),
    MAP.replace("t z", "t three --treated B --treated C"): lambda t: declared(t, "three", treated=["B", "C"]),
    MAP.replace(
        "t z", "t three --treated B --control A --probability B=chance --probability A=0.6"
    ): lambda t: declared(t, "three", treated="B", control="A", probability={"B": "chance", "A": 0.6}),
    MAP.replace("t z", "t gappy --blank-treatment untreated"): lambda t: declared(
        t, "gappy", blank_treatment="untreated"
    ),
    f"{TEST} --cluster house": lambda t: {"exposure": bq.Cluster(t["house"])},
    f"{TEST} --cluster town --cluster region": lambda t: {"exposure": bq.Cluster(t[["town", "region"]])},
    f"{MAP} --blocks TOWN adult": lambda t: {"design": bq.Complete.like(t["z"], t[["town", "adult"]])},
    f"{MAP} --probability 0.2": lambda t: {"design": bq.Bernoulli(N, 0.2)},
    f"{MAP} --probability chance": lambda t: {"design": bq.Bernoulli(N, t["chance"])},
    MAP.replace("t z", "t whole --assigned-by pair"): lambda t: {
        "z": t["whole"],
        "design": bq.Complete.like(t["whole"], clusters=t["pair"]),
    },
    MAP.replace("t z", "t whole --assigned-by pair --probability 0.25"): lambda t: {
        "z": t["whole"],
        "design": bq.Bernoulli(N, 0.25, clusters=t["pair"]),
    },
    MAP.replace("t z", "t arm --treated B"): lambda t: {},
    f"{MAP} --eligible adult town=a": lambda t: {"eligible": (t["adult"] == "yes") & (t["town"] == "a")},
    f"{MAP} --covariates age adult --categorical region": lambda t: {
        "covariates": t[["age", "adult", "region"]].astype({"region": "category"})
    },
    f"{MAP} --alternative less --method search": lambda t: {"alternative": "less", "method": "search"},
    f"{MAP} --statistic rank --alpha 0.1 --n-assignments 99": lambda t: {
        "statistic": "rank",
        "alpha": 0.1,
        "n_assignments": 99,
    },
}


@pytest.mark.parametrize("line", SAME_AS_LIBRARY)
def test_flags_give_the_librarys_result(units, report, line):
    t = units.set_index("id", drop=False)
    usual = {"y": t["y"], "z": t["z"], "design": bq.Complete.like(t["z"])} | on_map(t)
    expected, found = bq.biclique_test(**usual | SAME_AS_LIBRARY[line](t), rng=5), report(line)
    for name in ("pvalue", "statistic", "estimate", "n_assignments", "method", "n_units"):
        assert found[name] == pytest.approx(getattr(expected, name)), name
    assert found["n_units"] + sum(found["left_out"].values()) == found["n_rows"] == N


def test_a_drawn_seed_is_printed_and_repeats_the_run(units, run, report):
    first, second = report(MAP, seed=""), report(MAP, seed="")
    assert first["seed"] != second["seed"]
    assert report(MAP, f" --seed {first['seed']}") == first
    text = run(MAP)[1]
    assert run(f"{MAP} {re.search(r'--seed [0-9]+', text)[0]}")[1] == text


@pytest.mark.parametrize("method", ["focal", "pairwise", "search", "bimax-theta", "bimax-size"])
def test_every_row_is_accounted_for(units, report, method):
    units["y"] = (10 * units["y"]).round().astype("Int64").mask(units.index < 9)
    units.to_csv("units.csv", index=False, na_rep=".")
    found = report(f"{MAP} --eligible adult --method {method} --n-assignments 100")
    rest = N - 24 - 7 - 15 - found["n_units"]
    assert found["left_out"] == {"ineligible": 24, "missing_outcome": 7, "treated": 15, "not_focal": rest}
    assert found["n_missing"] == 7


def test_the_report_says_what_was_assumed(units, run, report):
    assert "Complete randomization with the observed counts" in run(MAP)[1]
    assert "observed counts" not in run(f"{MAP} --probability 0.2")[1]
    _, out, err = run(MAP.replace("t z", "t town --treated a"))
    assert "mean untreated: 'b', '10'" in out and "--control VALUE" in err
    assert "=" not in "".join(report(MAP)["assumed"])


def test_json_tells_unbounded_from_bounded(units, report):
    assert report(MAP)["ci_status"] == "bounded"
    found = report(f"{MAP} --alternative greater")
    assert (found["ci_status"], found["ci_high"]) == ("unbounded", None) and found["ci_low"] is not None
    found = report(MAP.replace("0.06", "50"))
    assert (found["pvalue"], found["estimate"], found["ci_status"]) == (1, None, "unbounded")
    assert "smaller --radius" in found["notes"][0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("tset", "invalid choice"),
        (TEST, "exactly one way"),
        (f"{MAP} --cluster house", "exactly one way"),
        (f"{TEST} --coords east north", "--coords needs --radius"),
        (f"{TEST} --cluster house --radius 0", "--radius needs --coords"),
        (f"{NETWORK} --lonlat", "--lonlat needs --coords"),
        (f"{MAP} --directed", "--directed needs --edges"),
        (f"{NETWORK} --reverse", "--reverse needs --directed"),
        (f"{MAP} --hops 2", "--hops needs --edges"),
        (f"{NETWORK} --hops 0", "--hops must"),
        (f"{MAP} --at-least 0", "--at-least must"),
        (f"{MAP} --at-least-share 20", "--at-least-share must"),
        (f"{MAP} --outer 0.01", "--outer must"),
        (f"{MAP} --sizes age", "--sizes needs --dose"),
        (f"{MAP} --dose count --sizes y", "cannot be in --sizes"),
        (f"{MAP} --dose count --outer 1", "does not go with --outer"),
        (f"{MAP} --saturation town", "--saturation needs --two-stage"),
        (f"{MAP} --two-stage house --saturation town", "--shares ARM=SHARE"),
        (f"{MAP} --two-stage house --saturation town --shares 0.4", "ARM=VALUE"),
        (f"{MAP} --probability 0.1 --probability 0.2", "once for each arm"),
        (f"{MAP} --redraws edges.csv --blocks town", "Leave out --blocks."),
        (f"{MAP} --redraws edges.csv --redraws-sheet one", "--redraws-sheet does not apply"),
        (f"{MAP} --object units", "--object does not apply"),
        (f"{MAP} --text twon", "The nearest: 'town'"),
        (f"{TEST} --geometry --radius 1", "needs a GIS file"),
        (f"{TEST} --distances edges.csv --radius 1", "--distances has 200 rows"),
        (f"{TEST} --cluster gappy", "--singletons 'gappy'"),
        (MAP.replace("t z", "t gappy"), "--blank-treatment 'untreated'"),
        (MAP.replace("t z", "t three --treated B --control A --probability 0.2"), "--probability ARM=P"),
        (f"{MAP} --eligible 'age>old'", "compared with a number"),
        (f"{MAP} --eligible 'agee>3'", "The nearest: 'age'"),
        (f"{MAP} --edge-header none", "--edge-header needs --edges"),
        (f"{TEST} --edges edges.csv", "--edges needs --id"),
        (f"{MAP} --blocks town --probability 0.2", "Keep one"),
        (f"{MAP} --radius 2", "--radius is given twice"),
        (f"{MAP} --prob 0.2", "Did you mean --probability?"),
        (f"{MAP} --sheet one", "--sheet does not apply"),
        (f"{NETWORK} --edge-sheet one", "--edge-sheet does not apply"),
        (f"{NETWORK} --edge-columns source source", "--edge-columns must"),
        (f"{TEST} --edges units.csv --id id", "with --edge-columns,"),
        (f"{TEST} --edges edges.csv --id house", "'house' repeats 0, 1"),
        (f"{MAP} --decimal x", "--decimal must"),
        (f"{MAP} --header 0", "--header, a line number, must"),
        (f"{MAP} --encoding klingon", "--encoding 'klingon' is unknown"),
        (f"{MAP} --blocks twon", "The nearest: 'town'"),
        (MAP.replace("units", "unit"), "Did you mean 'units.csv'?"),
        (MAP.replace("t z", "t arm"), "--treated VALUE"),
        (MAP.replace("t z", "t arm --treated C"), "'C' does not pick out"),
        (MAP.replace("e y", "e arm"), "Column 'arm' is not a number in data rows 1, 2"),
        (MAP.replace("north", "East"), "twice"),
        (MAP.replace("0.06", "-1"), "--radius must be above 0"),
        (MAP.replace("0.06", "nan"), "--radius must be a finite"),
        (f"{MAP} --eligible town", "--eligible 'COL=VALUE'"),
        (f"{MAP} --eligible town=a town=b", "--eligible is false for all"),
        (f"{MAP} --eligible z=0", "is the treatment"),
        (f"{MAP} --covariates y", "is the outcome"),
        (f"{MAP} --assigned-by house", "--treatment treats part of cluster"),
        (f"{MAP} --probability 20", "--probability must lie strictly between"),
        (f"{MAP} --probability 0,2", "a number such as 0.25"),
        (f"{MAP} --probability age", "Column 'age' is not between 0 and 1"),
        (f"{MAP} --alpha 5", "--alpha must"),
        (f"{MAP} --seed -1", "--seed must"),
        (f"{MAP} --n-assignments 0", "--n-assignments must"),
        (f"{MAP} --n-assignments 1000000000000", "Lower --n-assignments"),
        (f"{MAP} --method best", "invalid choice"),
        (f"{MAP} --plot units.csv", "--plot must end in"),
        (f"{MAP} --plot nowhere/a.png --blocks twon", "--plot cannot write"),
        (PLAN, "--share S"),
        (f"{PLAN} --share 0.1 --probability 0.1", "exactly one way"),
        (f"{PLAN} --share 10", "--share must"),
        (f"{PLAN} --share 0.1 --treated B", "--treated needs --treatment"),
        (f"{PLAN} --share 0.1 --effect inf", "--effect"),
        ("demo --seed -1", "--seed must"),
    ],
)
def test_bad_input_gets_one_message(units, refusal, line, words):
    assert words in refusal(line)


@pytest.mark.parametrize(("column", "flag"), [("z", ""), ("east", ""), ("town", "--blocks town")])
def test_a_faulty_unit_is_named_by_id_or_row(units, refusal, column, flag):
    units.assign(**{column: units[column].mask(units.index == 2)}).to_csv("units.csv", index=False)
    assert f"Column {column!r} is missing in data row 3." in refusal(f"{MAP} {flag}")
    assert f"Column {column!r} is missing for unit {units['id'][2]!r}." in refusal(f"{MAP} {flag} --id id")


def test_guesses_are_announced_with_the_flag_that_settles_them(units, run, report):
    clean = report(MAP)
    with open("units.csv", "w", encoding="cp1252", newline="") as file:
        units.assign(name="José").to_csv(file, index=False, sep=";", decimal=",")
    found = report(MAP)
    assert "--encoding 'cp1252'" in found["warnings"][0] and found["warnings"][0] in run(MAP)[2]
    assert found | {"warnings": []} == clean == report(f"{MAP} --encoding cp1252 --delimiter ';' --decimal ,")
    assert "check --probability" in report(f"{MAP} --probability 0.9")["warnings"][-1]


def test_an_edge_list_may_lack_a_header_or_have_more_columns(units, report):
    clean, edges = report(f"{NETWORK} --directed"), edges_of(units)
    edges.to_csv("edges.csv", index=False, header=False, sep="\t")
    assert report(f"{NETWORK} --directed") == report(f"{NETWORK} --directed --edge-header none") == clean
    edges.assign(w=1)[["w", "target", "source"]].to_csv("edges.csv", index=False)
    assert report(f"{NETWORK} --directed --edge-columns source target") == clean


def test_stata_labels_name_the_treated(units, report):
    labels = {"z": {1: "Placebo", 2: "Visit"}}
    units.assign(z=units["z"] + 1).to_stata("units.dta", write_index=False, value_labels=labels)
    stata = MAP.replace(".csv", ".dta")
    assert report(f"{stata} --treated Visit") == report(f"{stata} --treated 2") == report(MAP)


def test_degrees_are_not_taken_for_a_flat_map_unannounced(units, report):
    units.rename(columns={"east": "lon", "north": "lat"}).to_csv("units.csv", index=False)
    assert "--lonlat" in report(f"{TEST} --coords lon lat --radius 0.06")["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "design"),
    [
        ("--share 0.2", lambda t: bq.Complete(N, 24)),
        ("--share 0.2 --blocks town", lambda t: bq.Complete(N, 8, blocks=t["town"])),
        ("--share 0.2 --assigned-by pair", lambda t: bq.Complete(N, 12, clusters=t["pair"])),
        ("--probability 0.2", lambda t: bq.Bernoulli(N, 0.2)),
        ("--treatment arm --treated B", lambda t: bq.Complete(N, 20)),
    ],
)
def test_power_gives_the_librarys_plan(units, report, flags, design):
    found = report(f"{PLAN} {flags} --effect 0.7 --outcome age --n-assignments 200")
    plan = bq.power_analysis(design(units), **on_map(units), n_assignments=200, rng=5)
    assert found["power"] == [{"effect": 0.7, "power": plan.power(0.7)}]
    assert found["minimum_detectable_effect"] == plan.minimum_detectable_effect()
    assert found["sigma"] == pytest.approx(units["age"].std())


def test_a_hopeless_plan_says_so(units, report):
    found = report(f"{PLAN.replace('0.06', '50')} --share 0.2 --n-assignments 200")
    assert found["minimum_detectable_effect"] is None and "almost nothing" in found["notes"][0]


@pytest.mark.parametrize(
    ("line", "name", "mark"), [(MAP, "a.png", b"\x89PNG"), (f"{PLAN} --share 0.1", "a.PDF", b"%PDF")]
)
def test_plot(units, report, refusal, tmp_path, line, name, mark):
    refusal(f"{line} --plot {name} --blocks twon")
    assert not (tmp_path / name).exists()
    report(f"{line} --plot {name} --n-assignments 200")
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_demo_version_and_help(run):
    assert "The p-value is" in run("demo")[1]
    assert re.fullmatch(r"bicliquert \d+\.\d+\S*\n", run("--version")[1])
    for command in ("", "test", "power", "demo"):
        status, out, _ = run(f"{command} --help")
        assert status == 0 and out.startswith("usage: bicliquert") and out.isascii()


def test_control_characters_do_not_reach_the_terminal(units, run):
    odd = "a\x1b[2J\x9b\u202e"
    units.assign(**{odd: units["age"], "arm": odd}).to_csv("units.csv", index=False)
    for line in (f"{MAP} --covariates {odd}", MAP.replace("t z", "t arm"), f"{MAP} {odd}", f"{MAP} --{odd}"):
        text = "".join(run(line)[1:])
        assert "\\x1b" in text and text.replace("\n", "").isprintable()


def test_a_terminal_without_greek(units, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert cli.main(f"{PLAN} --share 0.1 --n-assignments 200".split()) == 0
    assert b"Theta0" in terminal.buffer.getvalue() and b"0.5 sd" in terminal.buffer.getvalue()


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 2), (KeyError, 1)])
def test_no_traceback(units, run, monkeypatch, error, status):
    def fail(*args, **options):
        raise error

    monkeypatch.setattr(cli.commands, "biclique_test", fail)
    found, out, err = run(MAP)
    assert (found, out, err.count("\n")) == (status, "", 1)


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX pipe")
def test_as_a_module_into_a_closed_pipe(units):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bicliquert", *MAP.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141 and "Error" not in done.stderr


CAI = "--outcome takeup_survey --id id --edges edges.csv --directed --blocks village delay"


@pytest.mark.parametrize(
    ("folder", "flags", "n_units", "statistic", "pvalue"),
    [
        ("cai_insurance", f"{CAI} --eligible delay info_none", 881, 0.027929, 0.232),
        (
            "nickerson_voting",
            "--outcome voted02p --cluster household --blocks city reached --eligible reached=0",
            954,
            0.057746,
            0.0265,
        ),
    ],
)
def test_real_experiments(data_dir, monkeypatch, report, folder, flags, n_units, statistic, pvalue):
    monkeypatch.chdir(data_dir / folder)
    found = report(f"test units.csv --treatment treatment {flags} --alternative greater")
    assert (found["n_units"], round(found["statistic"], 6)) == (n_units, statistic)
    assert abs(found["pvalue"] - pvalue) < 4 * np.sqrt(pvalue * (1 - pvalue) / found["n_assignments"])


def test_ghana_by_distance_and_by_edges(data_dir, monkeypatch, report):
    monkeypatch.chdir(data_dir / "ghana_observers")
    start = "test units.csv --outcome reg_growth --treatment treatment --blocks constituency"
    by_map = report(f"{start} --coords x_km_derived y_km_derived --radius 5")
    by_edges = report(f"{start} --edges edges.csv --id id")
    assert (by_map["n_rows"], by_map["left_out"]["treated"]) == (868, 77)
    assert all(by_map[name] == by_edges[name] for name in ("pvalue", "estimate", "n_units"))


def test_the_authors_stata_file_agrees_with_its_csv(data_dir, monkeypatch, report):
    monkeypatch.chdir(data_dir / "cai_insurance")
    flags = f"{CAI} --treatment intensive --eligible delay info_none --n-assignments 200"
    found = report(f"test survey.dta {flags}")
    assert found["n_units"] > 100 and found == report(f"test units.csv {flags}")


def test_two_stages(units, report, refusal):
    found = report(f"{TEST} --cluster house --two-stage house --blocks town")
    picked = units.groupby("town")["z"].sum().to_dict()
    design = bq.TwoStage(units["house"], picked, blocks=units["town"])
    result = bq.biclique_test(units["y"], units["z"], design, bq.Cluster(units["house"]), rng=5)
    assert (found["pvalue"], found["n_units"], found["design"]) == (result.pvalue, 90, repr(design))
    assert "equally many" in refusal(f"{TEST} --cluster town --two-stage town")
    assert "whole randomization" in refusal(f"{TEST} --cluster house --two-stage house --probability 0.2")


def test_the_keywords_of_experiment_are_flags():
    keywords = inspect.signature(bq.Experiment).parameters
    assert set(keywords) - set(EXPERIMENT) == {"data", "treatment", "design", "reading"}


def numbers(fields):
    return [fields[name] for name in ("pvalue", "estimate", "n_units")]


def test_a_matrix_of_distances_in_any_order(units, report):
    points = units[["east", "north"]].to_numpy()
    distances = pd.DataFrame(np.linalg.norm(points[:, None] - points, axis=2), units["id"], units["id"])
    distances.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv("labelled.csv")
    distances.rename(columns="to {}".format).to_csv("bare.csv", index=False)
    expected = numbers(report(MAP))
    assert numbers(report(f"{TEST} --distances labelled.csv --radius 0.06 --id id")) == expected
    assert numbers(report(f"{TEST} --distances bare.csv --radius 0.06")) == expected


def test_sites_and_points_in_two_layers_of_a_map(units, report):
    geopandas = pytest.importorskip("geopandas")
    shapes = geopandas.points_from_xy(units["east"], units["north"])
    places = geopandas.GeoDataFrame(units, geometry=shapes, crs=4326)
    places[:80][["y", "geometry"]].to_file("map.gpkg", layer="homes")
    places[80:][["z", "geometry"]].to_crs(3857).to_file("map.gpkg", layer="wells")
    files = "test map.gpkg --layer homes --sites map.gpkg --sites-layer wells"
    found = report(f"{files} --outcome y --treatment z --geometry --radius 7")
    is_site = units.index >= 80
    z, near = is_site & (units["z"] == 1), bq.Spatial(units[["east", "north"]], 7, "haversine")
    result = bq.biclique_test(units["y"], z, bq.Complete.like(z, is_site), near, eligible=~is_site, rng=5)
    assert (
        found["estimate"] == pytest.approx(result.estimate, abs=0.02) and found["n_units"] == result.n_units
    )
    assert found["left_out"]["site"] == 40
    plan = report(f"{files.replace('test', 'power')} --share 0.25 --geometry --radius 7 --n-assignments 200")
    assert "10 of 40 units" in plan["design"]


def test_a_file_of_redraws(units, report):
    redraws = bq.Complete(N, 20).sample(99, rng=1) * 1
    pd.DataFrame(redraws, units["id"]).add_prefix("draw")[::-1].to_csv("redraws.csv")
    expected = bq.biclique_test(units["y"], **declared(units, "z", redraws=redraws), **on_map(units), rng=5)
    found = report(f"{MAP} --id id --redraws redraws.csv")
    assert found["pvalue"] == expected.pvalue and "one of 100" in found["design"]


def test_blank_households_are_households_of_one(units, report):
    alone = units.index % 5 == 0
    units.assign(house=units["house"].mask(alone), own=units["house"].mask(alone, -1 - units.index)).to_csv(
        "units.csv"
    )
    assert numbers(report(f"{TEST} --cluster house --singletons house")) == numbers(
        report(f"{TEST} --cluster own")
    )


def test_repeated_rows(units, report):
    once = report(f"{NETWORK} --at-least 2")
    pd.concat([units, units]).to_csv("units.csv", index=False)
    assert "--assigned-by" in report(MAP)["warnings"][0]
    twice = report(f"{NETWORK} --at-least 2 --assigned-by id")
    assert not twice["warnings"] and twice["n_units"] + sum(twice["left_out"].values()) == 2 * N
    assert twice["left_out"]["treated"] == 2 * once["left_out"]["treated"]


def doses(line, z):
    [dose] = read_study(parse(shlex.split(line))).exposures
    return dose(z.to_numpy())


def test_the_doses_are_those_of_their_definitions(units):
    z, points = units["z"], units[["east", "north"]].to_numpy()
    near = (np.linalg.norm(points[:, None] - points, axis=2) <= 0.06) & ~np.eye(N, dtype=bool)
    assert doses(f"{MAP} --dose count --sizes age", z) == pytest.approx(near @ (z * units["age"]))
    assert doses(f"{MAP} --dose share", z) == pytest.approx(near @ z / np.maximum(near.sum(axis=1), 1))
    pairs = [set(units["pair"][row & (units["whole"] == 1)]) - {k // 2} for k, row in enumerate(near)]
    assert doses(f"{MAP} --dose count --count-once pair", units["whole"]) == pytest.approx([*map(len, pairs)])

    weights = near * np.random.default_rng(0).integers(1, 9, (N, N))
    pd.DataFrame(weights, units["id"], units["id"]).to_csv("weights.csv")
    rows, columns = np.nonzero(weights)
    ids = units["id"].to_numpy()
    pd.DataFrame({"a": ids[rows], "b": ids[columns], "w": weights[rows, columns]}).to_csv(
        "edges.csv", index=False
    )
    by_edges = f"{NETWORK} --edge-columns a b --edge-weight w"
    for line in (f"{TEST} --id id --dose-weights weights.csv", f"{by_edges} --directed"):
        assert doses(line, z) == pytest.approx(weights @ z)
    assert doses(f"{by_edges} --directed --reverse", z) == pytest.approx(weights.T @ z)
    with pytest.raises(ValueError, match="two different weights"):
        doses(by_edges, z)


def test_india_from_its_r_file(data_dir, monkeypatch):
    monkeypatch.chdir(data_dir / "india_insurance")
    flags = "--outcome Y --treatment Z --cluster id --two-stage id --saturation A --shares 0=0.4 1=0.8"
    study = read_study(parse(f"test india.rda {flags}".split()))
    assert "418 clusters (10,072 units), 211 at 40%, 207 at 80%" in study.assignment.design_in_words
