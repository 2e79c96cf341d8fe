"""Time Bimax against pyfim, and the three decompositions. Prints Markdown.

Run `python benchmarks/decompositions.py`. Times are for one core, after compiling.
"""

from itertools import combinations

import fim
import numpy as np
from report import header, row, timed
from scipy.spatial.distance import cdist

from bicliquert.bicliques.bimax import maximal_bicliques
from bicliquert.bicliques.decompositions import DECOMPOSITIONS, decompose
from bicliquert.bicliques.graph import Graph, NullExposureGraph
from bicliquert.core.bits import pack
from bicliquert.core.examples import simulated_city


def random_graph(n, m, density):
    rng = np.random.default_rng(0)
    edges = np.vstack([pack(rng.random((min(1000, n - i), m)) < density) for i in range(0, n, 1000)])
    condition = edges & rng.integers(2**64, size=edges.shape, dtype=np.uint64)
    return Graph(edges, condition[None], m, np.arange(n), np.zeros(n, np.int64))


def city_graph(p, radius, m=1000):
    city = simulated_city(rng=0)
    treated = np.random.default_rng(0).random((len(city), m)) < p
    exposed = (cdist(city, city) <= radius).astype("f4") @ treated.astype("f4") > 0
    return NullExposureGraph(np.where(treated, 0, np.where(exposed, 1, -1)))


def street_graph(n, k):
    treated = np.array([np.isin(np.arange(n), chosen) for chosen in combinations(range(n), k)]).T
    next_door = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) == 1
    return NullExposureGraph(np.where(treated, 0, np.where(next_door @ treated, 1, -1)))


def whole(graph, method):
    return list(decompose(graph, method, rng=0))


def first(graph, method):
    return next(decompose(graph, method, rng=0))


def listed(graph, least):
    return len(list(maximal_bicliques(graph, least, least)))


def listed_units(graph, least):
    return len([biclique.units for biclique in maximal_bicliques(graph, least, least)])


def closed_itemsets(baskets, least):
    return len(fim.eclat(baskets, target="c", supp=-least, zmin=least))


def best_of_three(function, *arguments):
    return min(timed(function, *arguments) for _ in range(3))


def enumeration():
    columns = "Graph", "Minimum", "Bicliques", "pyfim (s)", "List of bicliques", "List of their units"
    header("Complete enumeration, as a multiple of pyfim's speed", *columns)
    for n, m, density, least in [
        (40, 200, 0.5, 1),
        (50, 50, 0.6, 1),
        (200, 40, 0.5, 5),
        (1000, 1000, 0.05, 2),
    ]:
        edges = np.random.default_rng(0).random((n, m)) < density
        theirs, count = best_of_three(closed_itemsets, [np.flatnonzero(c).tolist() for c in edges.T], least)
        ratios = []
        for function in (listed, listed_units):
            ours, found = best_of_three(function, NullExposureGraph(edges), least)
            assert found == count
            ratios.append(f"{theirs / ours:.1f}×")
        row(f"{n:,} × {m:,}, density {density}", f"{least} × {least}", f"{count:,}", f"{theirs:.2f}", *ratios)


def decompositions():
    def line(name, function, graph):
        row(name, *(f"{timed(function, graph, method)[0]:.2g}" for method in DECOMPOSITIONS))

    header("Decompositions, in seconds", "Graph", *(f"`{method}`" for method in DECOMPOSITIONS))
    for p in (0.1, 0.2):
        for radius in (0.005, 0.01, 0.05):
            line(f"City, 1,000 × 1,000, p = {p}, radius {radius}", whole, city_graph(p, radius))
    line("1,000 × 1,000, density 0.5: no biclique of 20 × 20", whole, random_graph(1000, 1000, 0.5))
    line("Complete, 5,000 × 2,000", whole, random_graph(5000, 2000, 1))
    line("Street of 10 houses, 3 treated", whole, street_graph(10, 3))
    line("100,000 × 2,000, density 0.999: first biclique only", first, random_graph(100_000, 2000, 0.999))


def scaling():
    columns = "Assignments", "Seconds", "Seconds for each 1,000"
    header("`search` as the pool grows (city, p = 0.1, radius 0.01)", *columns)
    for m in (1000, 10_000, 20_000, 40_000):
        seconds, _ = timed(whole, city_graph(0.1, 0.01, m), "search")
        row(f"{m:,}", f"{seconds:.1f}", f"{1000 * seconds / m:.2f}")


if __name__ == "__main__":
    for method in DECOMPOSITIONS:
        whole(random_graph(30, 101, 0.8), method)
    listed(street_graph(8, 2), 1)
    enumeration()
    decompositions()
    scaling()
