"""Experiments on ten units, with their probabilities and null outcomes worked out from the definitions."""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable
from importlib.util import find_spec
from itertools import combinations, permutations, product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import bicliquert as bq
from bicliquert.designs.recorded import RecordedSaturation
from bicliquert.exposures.interference import Untouched
from bicliquert.exposures.own_treatment import Among

N = 10
PLACE = np.array([0, 1, 2, 2.5, 3, 4.2, 5, 6, 6.5, 7.7])
DISTANCE = np.abs(np.subtract.outer(PLACE, PLACE))
STREET = bq.Spatial(PLACE, 1.2)
HOUSEHOLD = np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 3])
ALL = np.array(list(product([False, True], repeat=N)))


class SmallDesign(NamedTuple):
    design: object
    chances: dict  # From each possible assignment to its probability


class SmallNull(NamedTuple):
    exposure: object
    null: object
    depends_on: Callable  # From an assignment to all that the null lets each unit's outcome depend on


def normalized(weights):
    total = sum(weights.values())
    return {z: weight / total for z, weight in weights.items() if weight > 0}


def where(weight):
    return normalized({tuple(z): float(weight(z)) for z in ALL})


def bernoulli(p, cluster=tuple(range(N))):
    cluster = np.array(cluster)
    _, first_member = np.unique(cluster, return_index=True)

    def chance(z):
        whole_clusters = (z == z[first_member][cluster]).all()
        return np.where(z, p, 1 - p)[first_member].prod() if whole_clusters else 0

    return where(chance)


def in_stages(cluster, first_stages):
    chances = defaultdict(float)
    n_treated = ALL @ np.eye(cluster.max() + 1)[cluster]
    for counts in first_stages:
        ways = math.prod(math.comb(size, k) for size, k in zip(np.bincount(cluster), counts, strict=True))
        for z in ALL[(n_treated == counts).all(axis=1)]:
            chances[tuple(z)] += 1 / ways
    return normalized(chances)


def saturation(cluster, shares, block):
    sizes = np.bincount(cluster)
    orders = [order for order in permutations(range(len(sizes))) if (np.take(block, order) == block).all()]
    return in_stages(
        cluster, [np.floor(sizes * np.take(shares, order) + 0.5).astype(int) for order in orders]
    )


_P = np.array([0.3, 0, 0.5, 0, 0.2, 0, 0.6, 0, 0.25, 0])
_CLUSTER = np.array([0, 0, 1, 2, 3, 3, 4, 5, 6, 6])
_FIVE = np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4])
_BLOCK = np.array([0, 1, 0, 2, 1, 2, 0, 1, 2, 0])
_SIX = np.array([0, 0, 1, 2, 2, 3, 3, 4, 5, 5])
_LISTED = np.array([np.isin(range(N), three) for three in combinations(range(N), 3)])[::3]
_ODDS = 1.0 + np.arange(len(_LISTED)) % 7

_DESIGNS = {
    "bernoulli": (bq.Bernoulli(N, _P), bernoulli(_P)),
    "bernoulli clusters": (bq.Bernoulli(N, 0.3, clusters=_FIVE), bernoulli(0.3, _FIVE)),
    "complete": (bq.Complete(N, 2), where(lambda z: z.sum() == 2)),
    "blocked": (bq.Complete(N, 1, blocks=_BLOCK), where(lambda z: (np.bincount(_BLOCK, z) == 1).all())),
    "clustered": (
        bq.Complete(N, 2, clusters=_CLUSTER),
        where(lambda z: len(set(_CLUSTER[z])) == 2 and not set(_CLUSTER[z]) & set(_CLUSTER[~z])),
    ),
    "two-stage": (bq.TwoStage(HOUSEHOLD, 2), in_stages(HOUSEHOLD, set(permutations([0, 0, 1, 1])))),
    "saturation": (
        bq.Saturation(HOUSEHOLD, [0, 0.4, 0.8], [2, 1, 1]),
        saturation(HOUSEHOLD, [0, 0, 0.4, 0.8], [0, 0, 0, 0]),
    ),
    # In a cluster of one, both shares treat nobody
    "saturation in blocks": (
        bq.Saturation(_SIX, [0, 0.3], {0: [2, 1], 1: [1, 2]}, blocks=_SIX // 3),
        saturation(_SIX, [0, 0, 0.3, 0, 0.3, 0.3], [0, 0, 0, 1, 1, 1]),
    ),
    "listed": (
        bq.Listed(_LISTED.T, _ODDS / _ODDS.sum()),
        normalized(dict(zip(map(tuple, _LISTED), _ODDS, strict=True))),
    ),
}
DESIGNS = {name: SmallDesign(*parts) for name, parts in _DESIGNS.items()}


# Two households of two swap their shares. The recorded counts do not fit those, so members are independent.
_PAIRED = np.array([0, 1, 1, 2, 2, 2, 3, 3, 0, 0])
_RECORDED = RecordedSaturation(
    np.isin(range(N), [1, 2]), _PAIRED, np.take([0, 0.6, 0, 0.2], _PAIRED), blocks=_PAIRED % 2
)
_TWO_WAYS = [bernoulli(np.take(shares, _PAIRED)) for shares in ([0, 0.6, 0, 0.2], [0, 0.2, 0, 0.6])]
_INDEPENDENT_MEMBERS = SmallDesign(
    _RECORDED, where(lambda z: sum(chances.get(tuple(z), 0) for chances in _TWO_WAYS))
)
EVERY_DESIGN = DESIGNS | {
    "recorded saturation": _INDEPENDENT_MEMBERS,
    "mostly treated": SmallDesign(bq.Bernoulli(N, 1 - _P), bernoulli(1 - _P)),
}


def treated_within(z, radius):
    return (np.less_equal(DISTANCE, radius + 1e-9) & ~np.eye(N, dtype=bool)) @ z.astype(int)


def own_and_count(z):
    return 3 * z + np.minimum(treated_within(z, 1.2), 2)


def among(exposure, *groups):
    """What a null about levels lets an outcome depend on: the group of the level, or outside them everything."""

    group_of = {exposure.levels.index(level): k for k, group in enumerate(groups) for level in group}
    return lambda z: [group_of.get(code, z.tolist()) for code in exposure(z)]


def circles(inside):
    return lambda z: [z[circle].tolist() for circle in inside]


def untouched(inside):
    """A ring's null speaks only of units with nobody treated in their circle."""
    return lambda z: [z[circle].any() and z.tolist() for circle in inside]


def contrast(exposure, first="spillover", second="control"):
    return exposure, bq.Contrast(first, second), among(exposure, [first, second])


def equivalence(exposure, *groups):
    return exposure, bq.Equivalence(*groups), among(exposure, *groups)


_COUNTS = bq.Custom(own_and_count, list("abcdef"))
_SIZES = 1 + np.arange(N) % 4 / 3
_DECAY = np.exp(-DISTANCE) * np.where(np.arange(N) % 3, 1, -0.5)
_PATH = np.abs(np.subtract.outer(range(N), range(N)))

_NULLS = {
    "spillover": contrast(STREET),
    "reversed": contrast(bq.Network(np.triu(DISTANCE <= 2)), "control", "spillover"),
    "households": contrast(bq.Cluster(HOUSEHOLD)),
    "at least two": contrast(bq.Spatial(PLACE, 2, at_least=2)),
    "share": contrast(bq.Network(_PATH == 1, hops=2, share=0.5)),
    "rings": contrast(bq.Spatial(PLACE, 1, outer=1.3)),
    "direct": contrast(STREET, "treated", "control"),
    "direct among exposed": contrast(STREET, "treated", "spillover"),
    "three levels": equivalence(_COUNTS, list("abc")),
    "two pairs": equivalence(_COUNTS, list("ba"), list("ed")),
    "uneven groups": equivalence(_COUNTS, list("abc"), list("de")),
    "no interference": (STREET, bq.NoInterference(), lambda z: z.tolist()),
    "beyond a hop": (bq.Network(_PATH == 1), bq.NoInterference(1), circles(_PATH <= 1)),
    "beyond a radius": (
        bq.Spatial(PLACE, 2),
        bq.NoInterference(0.8),
        circles(DISTANCE <= 0.8),
    ),
    "ring": (bq.Spatial(PLACE, 2), Untouched(0.8), untouched(DISTANCE <= 0.8)),
}
NULLS = {name: SmallNull(*parts) for name, parts in _NULLS.items()}


def own_treatment(*covered):
    """A null that fixes a unit's outcome while its own treatment is one of `covered`, and says nothing else."""
    return lambda z: [own if own in covered else z.tolist() for own in z.tolist()]


_DOSES = {
    "count": bq.Dose(STREET),
    "share": bq.Dose(bq.Network(np.triu(DISTANCE <= 2)), "share"),
    "sizes": bq.Dose(bq.Cluster(HOUSEHOLD), sizes=_SIZES),
    "matrix": bq.Dose(_DECAY),
    "clusters once": bq.Dose(bq.Spatial(PLACE, 2), clusters=_FIVE),
}
with patch("bicliquert.exposures.doses.LARGE_CLUSTER", 2):
    _DOSES["large clusters"] = bq.Dose(bq.Cluster(HOUSEHOLD), "share", sizes=_SIZES)
_WHOM = {
    "untreated": (bq.Contrast("spillover", "control"), own_treatment(False)),
    "all": (bq.NoInterference(), own_treatment(False, True)),
}
DOSES = {
    f"{name}, {whom}": SmallNull(dose, *null) for name, dose in _DOSES.items() for whom, null in _WHOM.items()
}
OTHER_EXPOSURES = {
    "count, treated": SmallNull(bq.Dose(bq.Spatial(PLACE, 3)), Among("treated"), own_treatment(True)),
    "treated": SmallNull(STREET, Among("treated"), own_treatment(True)),
    "distances": SmallNull(*contrast(bq.Spatial(DISTANCE, 1.2, metric="precomputed"))),
}


def beyond(inside, *covered):
    """A later exposure's null: any function of the treatments `inside`, while own treatment is one of `covered`."""
    return lambda z: [
        z[circle].tolist() if z[i] in covered else z.tolist() for i, circle in enumerate(inside)
    ]


_NEAR, _FAR = bq.rings(PLACE, [0.8, 3]).values()
_HOME = _FIVE[:, None] == _FIVE
_COVERED = {"untreated": [False], "treated": [True], "all": [False, True]}
LATER = {
    f"later {name}, {whom}": SmallNull(exposure, Among(whom, earlier), beyond(inside, *covered))
    for name, exposure, earlier, inside in [
        ("ring", _FAR, (_NEAR,), DISTANCE <= 0.8),
        ("disc", bq.Spatial(PLACE, 2, at_least=2), (bq.Spatial(PLACE, 0.8),), DISTANCE <= 0.8),
    ]
    for whom, covered in _COVERED.items()
}
LATER["third, all"] = SmallNull(
    _DOSES["matrix"],
    Among("all", (bq.Cluster(_FIVE), bq.Dose(1.0 * (DISTANCE <= 0.8) - np.eye(N)))),
    beyond(_HOME | (DISTANCE <= 0.8), False, True),
)
if find_spec("geopandas"):
    import geopandas

    _PLOTS = geopandas.GeoSeries(geopandas.points_from_xy(500_000 + PLACE, 0 * PLACE), crs=32633).buffer(0.2)
    OTHER_EXPOSURES["shapes"] = SmallNull(*contrast(bq.Spatial(_PLOTS, 0.7)))
EVERY_NULL = NULLS | DOSES | OTHER_EXPOSURES | LATER


def null_outcomes(depends_on, z):
    """Outcomes that depend on all that the null allows, and on a unit's number of neighbours."""
    noise = [zlib.crc32(repr(both).encode()) / 2**32 for both in enumerate(depends_on(np.array(z)))]
    return (DISTANCE <= 1.2).sum(axis=1) + 3 * np.array(noise)


def excess(pvalues, chances):
    """The most by which P(p <= alpha) exceeds alpha, over all alpha."""
    pvalues, chances = np.array(pvalues), np.array(chances)
    assert np.isclose(chances.sum(), 1) and (pvalues > 0).all()
    return max(chances[pvalues <= alpha].sum() - alpha for alpha in np.unique(pvalues))
