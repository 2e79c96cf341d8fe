"""`offered_to`: the design that it builds, against ones built by hand, and its tests, against a permutation."""

import json
import shlex
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq
from bicliquert import cli
from bicliquert.core.bits import unpack
from bicliquert.designs.design import randomization_of, reordered
from bicliquert.designs.together import block_of_each, drawn_together
from bicliquert.estimation.overlap import overlap_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VILLAGE = np.repeat(np.arange(10), 6)
POOR = np.tile(np.arange(6), 10) < 2 + 2 * (VILLAGE % 2)  # Two or four of the six
DRAWN = (0, 3, 5, 6)  # Two in each region
PROGRESA = {"assigned_by": "village", "offered_to": "poor==1"}


@pytest.fixture
def table():
    arm, rng = np.isin(VILLAGE, DRAWN), np.random.default_rng(0)
    y = rng.normal(size=60) + rng.normal(size=10)[VILLAGE] + arm
    columns = {"village": VILLAGE, "region": VILLAGE // 5, "poor": POOR * 1, "y": y}
    return pd.DataFrame(columns | {"arm": arm * 1, "receipt": (arm & POOR) * 1})


def support(design):
    """Each possible assignment, as the set of its treated units, with its probability."""
    randomization = randomization_of(design)
    listed = randomization.mechanism.support(10**5)
    z = unpack(randomization.to_units(listed.z), len(listed.weights))
    chances = listed.weights / listed.weights.sum()
    return {frozenset(np.flatnonzero(one).tolist()): p for one, p in zip(z.T, chances, strict=True)}


def poor_of(villages):
    return frozenset(np.flatnonzero(np.isin(VILLAGE, villages) & POOR).tolist())


def equally_likely(sets_of_villages):
    assignments = list(map(poor_of, sets_of_villages))
    return pytest.approx(dict.fromkeys(assignments, 1 / len(assignments)))


@pytest.mark.parametrize("column", ["arm", "receipt", "blank", "words"])
def test_villages_are_drawn_and_their_poor_treated(table, column):
    table["blank"] = table["arm"].where(POOR)
    table["words"] = np.where(POOR, np.where(table["arm"], "yes", "no"), "not asked")
    experiment = bq.Experiment(table, column, **PROGRESA)
    assert (experiment.z == table["receipt"]).all() and experiment.eligible.all()
    assert support(experiment.design) == equally_likely(combinations(range(10), 4))

    in_pairs = [a + b for a in combinations(range(5), 2) for b in combinations(range(5, 10), 2)]
    assert support(bq.Experiment(table, column, blocks="region", **PROGRESA).design) == equally_likely(
        in_pairs
    )

    coins = support(bq.Experiment(table, column, probability=0.3, **PROGRESA).design)
    assert len(coins) == 2**10 and coins[poor_of(DRAWN)] == pytest.approx(0.3**4 * 0.7**6)


def test_every_way_to_say_who_was_offered(table):
    table["name"] = [f"u{59 - k}" for k in range(60)]
    by_id = table.set_index("name")["poor"].sort_index()
    for given in ("poor", ["poor>0", "village>=0"], POOR, list(POOR), table["poor"], by_id):
        experiment = bq.Experiment(table, "arm", id="name", assigned_by="village", offered_to=given)
        assert (experiment.z.to_numpy() == table["receipt"]).all()
    assert "30 of 60" in repr(experiment) and "poor==1" in repr(bq.Experiment(table, "arm", **PROGRESA))


@pytest.mark.parametrize("column", ["arm", "receipt"])
def test_the_p_value_is_that_of_permuting_villages(table, column):
    y, village = table["y"].to_numpy()[~POOR], VILLAGE[~POOR]

    def difference(drawn):
        exposed = np.isin(village, drawn)
        return y[exposed].mean() - y[~exposed].mean()

    permuted = np.array([difference(drawn) for drawn in combinations(range(10), 4)])
    e = bq.Experiment(table, column, **PROGRESA)
    result = bq.biclique_test(
        e.data["y"], e.z, e.design, bq.Cluster(VILLAGE), eligible=~POOR, alternative="greater", rng=0
    )
    assert result.statistic == pytest.approx(difference(DRAWN))
    assert result.pvalue == pytest.approx(np.mean(permuted >= difference(DRAWN) - 1e-12))


def test_the_table_compares_villages_and_counts_them_as_the_independent_units(table):
    row, twice = (
        bq.Experiment(data, "arm", **PROGRESA)
        .analyze("y", bq.Cluster(data["village"]), eligible="poor==0", statistic="difference", rng=0)
        .to_frame()
        .iloc[0]
        for data in (table, pd.concat([table, table], ignore_index=True))
    )
    means = table[~POOR].groupby("arm")["y"].mean()
    assert row["estimate"] == pytest.approx(means[1] - means[0]) and row["n_units"] == 30
    assert twice["pvalue"] == pytest.approx(row["pvalue"])
    assert twice["std_error"] == pytest.approx(row["std_error"], rel=0.03)  # By households it would fall 29%


def test_the_direct_effect_is_on_those_offered_and_the_spillover_on_the_rest(table):
    experiment = bq.Experiment(table, "arm", **PROGRESA)
    rows = (
        experiment.effects("y", bq.Cluster(VILLAGE), statistic="difference", rng=0)
        .to_frame()
        .set_index("term")
    )
    means = table.groupby(["poor", "arm"])["y"].mean()
    assert rows.loc["direct", "estimate"] == pytest.approx(means[1, 1] - means[1, 0])
    assert rows.loc["spillover", "estimate"] == pytest.approx(means[0, 1] - means[0, 0])
    assert (rows["n_clusters"] == 10).all()


def test_those_not_offered_stay_members_of_their_cluster(table):
    table["two"] = (table["arm"] == 1) & (table.index % 6 < 2)
    staged = bq.Experiment(table, "two", two_stage="village", offered_to="poor")
    backwards = np.arange(60)[::-1]
    for design in (bq.Experiment(table, "arm", **PROGRESA).design, staged.design):
        assert (pd.factorize(drawn_together(randomization_of(design)))[0] == VILLAGE).all()
        together = drawn_together(randomization_of(reordered(design, backwards)))
        assert (pd.factorize(together[backwards])[0] == VILLAGE).all()
        far_apart = bq.Spatial(np.arange(60), 0.5)
        pairs = overlap_of(randomization_of(design), [far_apart]).pair_sums(np.arange(60), np.ones((60, 1)))
        assert pairs[0] == 10 * 6**2


def test_a_village_with_nobody_to_offer_it_to_is_no_part_of_the_draw(table):
    table.loc[VILLAGE == 0, ["poor", "receipt"]] = 0
    for column in ("arm", "receipt"):
        assert support(bq.Experiment(table, column, **PROGRESA).design) == equally_likely(
            combinations(range(1, 10), 3)
        )


def test_units_drawn_one_by_one(table):
    found = support(bq.Experiment(table[:12], "receipt", offered_to="poor").design)
    assert found == pytest.approx({frozenset(two): 1 / 15 for two in combinations([0, 1, 6, 7, 8, 9], 2)})


def test_those_not_offered_keep_their_blocks(table):
    design = bq.Experiment(table, "receipt", blocks="region", offered_to="poor").design
    by_hand = bq.Complete.like(table["receipt"], blocks=table[["region", "poor"]])
    found, expected = (pd.factorize(block_of_each(randomization_of(one)))[0] for one in (design, by_hand))
    assert (found == expected).all()


def test_villages_of_another_arm_are_conditioned_on_with_all_their_members(table):
    table["three"] = np.where(table["arm"], "cash", np.where(VILLAGE > 7, "food", "none"))
    table["got"] = table["three"].where(POOR, "none")
    for column in ("three", "got"):
        experiment = bq.Experiment(table, column, treated="cash", control="none", **PROGRESA)
        assert support(experiment.design) == equally_likely(combinations(range(8), 4))
        assert (experiment.eligible == (VILLAGE <= 7)).all()


def test_two_stages_pick_among_those_offered():
    table = pd.DataFrame(
        {"home": list("aaabbbb"), "adult": [1, 1, 0, 1, 1, 1, 0], "z": [1, 0, 0, 0, 0, 0, 0]}
    )
    found = support(bq.Experiment(table, "z", two_stage="home", offered_to="adult").design)
    expected = {0: 1 / 4, 1: 1 / 4, 3: 1 / 6, 4: 1 / 6, 5: 1 / 6}
    assert found == pytest.approx({frozenset([unit]): p for unit, p in expected.items()})


def test_saturations_are_shares_of_those_offered(table):
    table["share"] = table["arm"] / 2
    table["z"] = (table.index % 6 < (1 + VILLAGE % 2)) & (table["arm"] == 1)
    experiment = bq.Experiment(table, "z", two_stage="village", saturation="share", offered_to="poor")
    draws = experiment.design.sample(200, rng=0)
    counts = draws.reshape(10, 6, -1).sum(axis=1)
    assert not draws[~POOR].any() and ((counts > 0).sum(axis=0) == 4).all()
    assert ((counts == 0) | (counts == 1 + np.arange(10)[:, None] % 2)).all()

    keywords = {"eligible": "poor==0", "statistic": "difference", "rng": 0}
    row = experiment.analyze("y", **keywords).to_frame().iloc[0]
    whole = bq.Experiment(table, "arm", **PROGRESA).analyze("y", bq.Cluster(VILLAGE), **keywords)
    for name in ("estimate", "std_error", "n_units"):
        assert row[name] == pytest.approx(whole.to_frame().iloc[0][name])


def test_redraws_may_hold_the_arm_or_receipt_or_leave_the_others_out(table):
    others = [(1, 2, 7, 8), (0, 4, 8, 9), (2, 3, 5, 9)]
    arms = np.column_stack([np.isin(VILLAGE, drawn) for drawn in others]) * 1
    for column in ("arm", "receipt"):
        for redraws in (arms, arms * POOR[:, None], arms[POOR]):
            experiment = bq.Experiment(table, column, redraws=redraws, offered_to="poor")
            assert support(experiment.design) == equally_likely([DRAWN, *others])


def test_some_sites_could_be_treated():
    sites = pd.DataFrame({"z": [1, 0, 0, 0], "open": [1, 1, 0, 1]}, index=list("abcd"))
    for given in ("open", sites["open"], [0, 0, 1, 1, 0, 1]):
        experiment = bq.Experiment({"y": [1.0, 2.0]}, "z", sites=sites, offered_to=given)
        assert support(experiment.design) == pytest.approx({frozenset([site]): 1 / 3 for site in (2, 3, 5)})
        assert experiment.eligible.tolist() == [True] * 2 + [False] * 4


@pytest.mark.parametrize(
    "column, keywords, words",
    [
        ("arm", {"offered_to": "arm==1"}, "is the treatment, so it cannot be in offered_to="),
        ("arm", {"offered_to": "poor>1"}, "holds for no unit"),
        ("arm", {"offered_to": "poor"}, "name the clusters with assigned_by="),
        ("arm", {"offered_to": POOR[:5]}, "a value for each of the 60 units"),
        ("arm", {"offered_to": "village"}, "offered treatment.*offered_to="),
        ("arm", {"offered_to": "receipt", "assigned_by": "village"}, "would have been offered"),
        ("arm", {"offered_to": "poor", "design": bq.Complete(60, 24)}, "Leave out offered_to="),
        ("arm", PROGRESA | {"id": "village"}, "differ in their treatment, its offer"),
        ("leaky", PROGRESA, "Nor is it the cluster's arm"),
        ("receipt", {"assigned_by": "village"}, "treats part of cluster.*offered_to="),
        ("receipt", {"two_stage": "village"}, "assigned_by= and offered_to="),
    ],
)
def test_what_is_refused(table, column, keywords, words):
    table["leaky"] = table["receipt"].mask(table.index == 5, 1)
    with pytest.raises(ValueError, match=words):
        bq.Experiment(table, column, **keywords)


def test_an_outcome_cannot_say_who_was_offered(table):
    with pytest.raises(ValueError, match="is the outcome, so it cannot be in offered_to="):
        bq.Experiment(table, "arm", **PROGRESA).analyze("poor", bq.Cluster(VILLAGE))


@pytest.mark.parametrize("exposure", [bq.Cluster(VILLAGE), bq.Dose(bq.Cluster(VILLAGE))])
def test_the_arm_without_the_offer_is_told_of_it(table, exposure):
    e = bq.Experiment(table, "arm", assigned_by="village")
    assert "offered_to=" in e.analyze("y", exposure, eligible="poor==0", rng=0).to_frame()["notes"][0]
    result = bq.biclique_test(e.data["y"], e.z, e.design, exposure, eligible=~POOR, rng=0)
    assert "offered_to=" in result.notes[0]


def test_the_flag(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("units.csv", index=False)

    def report(words):
        line = f"{words} --cluster village --assigned-by village --eligible poor==0 --seed 0 --json"
        assert cli.main(shlex.split(line)) == 0
        return json.loads(capsys.readouterr().out)

    e = bq.Experiment(table, "arm", **PROGRESA)
    result = bq.biclique_test(e.data["y"], e.z, e.design, bq.Cluster(VILLAGE), eligible=~POOR, rng=0)
    test = "test units.csv --outcome y --treatment arm"
    assert report(f"{test} --offered-to poor==1")["pvalue"] == result.pvalue
    assert "--offered-to" in report(test)["notes"][0]

    plans = [
        report(f"power units.csv {how} --offered-to poor") for how in ("--share 0.4", "--treatment receipt")
    ]
    assert plans[0]["power"] == plans[1]["power"] and plans[0]["n_units"] == 30
    assert "4 of 10 clusters" in plans[0]["design"]
