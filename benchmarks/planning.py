"""The planned power of a table's rows, by formula and by simulating the real tests. Prints Markdown.

Run `python benchmarks/planning.py [words in a case's name] [--runs 1000] [--most-merged 30]`. Each row is tried at
the effect that its formula finds 80% of the time, or as often as `--power` says. All outcomes are simulated.
"""

import argparse
import time

import numpy as np
from report import header, row

import bicliquert as bq
from bicliquert.estimation import fisher
from bicliquert.inference import merging, runs, sequential

N = 400
UNIT = np.arange(N)
VILLAGE, PAIR, BLOCK = UNIT // 10, UNIT // 2, UNIT // 100
CITY = bq.simulated_city(N, rng=0)
NEAR, RINGS = bq.Spatial(CITY, 0.025), bq.rings(CITY, [0.02, 0.04])
IN_VILLAGE = bq.Dose(bq.Cluster(VILLAGE))
CIRCLE = bq.Network.from_edges([(i, (i + step) % N) for i in range(N) for step in (1, 13)], range(N))
TRIAL = bq.Saturation(VILLAGE, [0, 0.5], [20, 20])
THREE_ARMS = bq.Saturation(VILLAGE, [0, 0.3, 0.7], [4, 3, 3], blocks=BLOCK)

RNG = np.random.default_rng(0)
AGE = RNG.normal(size=N)
CLUSTERED = np.sqrt(0.2) * RNG.normal(size=N // 10)[VILLAGE] + np.sqrt(0.8) * RNG.normal(size=N)
SKEWED = RNG.lognormal(size=N)
ON_MAP = np.sin(12 * CITY[:, 0]) + np.cos(12 * CITY[:, 1]) + RNG.normal(size=N)
ADJUSTED = {"covariates": AGE, "eligible": UNIT % 4 > 0}

CASES = {  # The design, the exposure and the other keywords
    "coins at 0.2, any within 0.025": (bq.Bernoulli(N, 0.2), NEAR, {}),
    "coins at 0.2, focal": (bq.Bernoulli(N, 0.2), NEAR, {"method": "focal"}),
    "coins at 0.2, pairwise": (bq.Bernoulli(N, 0.2), NEAR, {"method": "pairwise", "statistic": "difference"}),
    "coins at 0.5, number in village, among all": (bq.Bernoulli(N, 0.5), IN_VILLAGE, {"among": "all"}),
    "blocks, two rings, covariate, 3/4 eligible": (bq.Complete(N, 25, blocks=BLOCK), RINGS, ADJUSTED),
    "pairs, network, among treated": (bq.Complete(N, 1, blocks=PAIR), bq.Dose(CIRCLE), {"among": "treated"}),
    "villages whole, network": (bq.Complete(N, 20, clusters=VILLAGE), bq.Dose(CIRCLE), {}),
    "two stages, homes of two": (bq.TwoStage(PAIR, 100), None, {}),
    "saturations 0, 50%": (TRIAL, None, {}),
    "saturations 0, 50% in 16 villages": (bq.Saturation(UNIT // 25, [0, 0.5], [8, 8]), None, {}),
    "saturations 0, 30, 70% in blocks, among all": (THREE_ARMS, None, {"among": "all"}),
    "clustered outcomes: villages whole": (
        bq.Complete(N, 20, clusters=VILLAGE),
        None,
        {"outcomes": CLUSTERED},
    ),
    "clustered outcomes: saturations 0, 50%": (TRIAL, None, {"outcomes": CLUSTERED}),
    "clustered outcomes: coins at 0.5, number in village": (
        bq.Bernoulli(N, 0.5),
        IN_VILLAGE,
        {"outcomes": CLUSTERED},
    ),
    "skewed outcomes: two stages": (bq.TwoStage(PAIR, 100), None, {"outcomes": SKEWED}),
    "outcomes that follow the map: coins at 0.2": (bq.Bernoulli(N, 0.2), NEAR, {"outcomes": ON_MAP}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--runs", type=int, default=1000, help="simulated outcomes for each row")
    parser.add_argument("--power", type=float, default=0.8)
    parser.add_argument("--term", choices=["direct", "spillover"], help="only these rows")
    parser.add_argument("--most-merged", type=int, help="lighter tests, in formula and simulation alike")
    args = parser.parse_args()
    if args.most_merged:
        merging.MAX_CONDITIONINGS = sequential.MOST_RUNS = args.most_merged
        runs.SMALLEST_PVALUE, fisher.LARGEST_POOL = 0.005, 800

    title = f"Simulated power where the formula says {args.power}: {N} units, {args.runs:,} runs"
    header(title, "Case", "CPU s to plan", "Row", "Method", "Effect (σ)", "Simulated", "Standard error")
    for name, (design, exposure, keywords) in CASES.items():
        if not any(words in name for words in args.cases):
            continue
        start, of_plan = time.process_time(), {key: keywords[key] for key in keywords.keys() - {"statistic"}}
        plan = bq.power_analysis(design, exposure, table=True, rng=0, **of_plan)
        seconds, rows = f"{time.process_time() - start:.1f}", plan.to_frame(args.power)
        for term, one in rows[rows["term"] == (args.term or rows["term"])].iterrows():
            effect, statistic = one["minimum_detectable_effect"], keywords.get("statistic", "adaptive")
            found = plan.simulate(effect, args.runs, term=term, statistic=statistic, rng=1).iloc[0]
            figures = f"{effect:.3f}", f"{found['power']:.3f}", f"{found['standard_error']:.3f}"
            row(name, seconds, term, one["method"], *figures)


if __name__ == "__main__":
    main()
