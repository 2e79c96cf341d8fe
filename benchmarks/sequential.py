"""The power, error rates and stability of the sequential test. Give a CSV of coordinates to use another city."""

import numpy as np
from report import header, row
from scipy import stats
from table_setup import city, field_maker, observations_of, with_error

import bicliquert as bq
from bicliquert.conditioning.methods import prepare_for_table
from bicliquert.conditioning.pool import Setting
from bicliquert.conditioning.reach import exposure_under, outlook, reach_of
from bicliquert.core.threads import one_blas_thread
from bicliquert.exposures.own_treatment import Among, hypothesis_about
from bicliquert.inference.adaptive import surroundings_of
from bicliquert.inference.all_rows import TableOptions
from bicliquert.inference.merging import MergingRule, Schedule
from bicliquert.inference.runs import merged_findings, schedule_for

COORDS = city()
N, FIELD = len(COORDS), field_maker(COORDS)
UNITS = np.arange(N)
ONE_RUN = Schedule(MergingRule(1, 1), 128, 0.0)


class Case:
    """A contrast, tested as `effects` would test it."""

    def __init__(self, design, exposure, among="untreated", earlier=()):
        self.setting = Setting(design, hypothesis_about(Among(among, earlier), exposure), UNITS)
        self.procedure, self.among = prepare_for_table(self.setting, "auto"), among
        self.schedule = schedule_for(self.procedure)
        self.surroundings = surroundings_of(self.setting.randomization, exposure)

    def draw(self, rng):
        z = self.procedure.simulated(rng)[1]
        return z, exposure_under(self.setting.hypothesis, z)

    def stratified_draws(self, count, rng):
        """Assignments in order of their information, one from each of `count` equal slices of the design."""
        draws = [self.draw(rng) for _ in range(40 * count)]
        draws.sort(key=lambda draw: np.linalg.norm(self.recentred(*draw)))
        return [draws[40 * k + rng.integers(40)] for k in range(count)]

    def test(
        self, z, outcomes, seed, statistic="adaptive", alternative="two-sided", alpha=None, schedule=None
    ):
        options = TableOptions(statistic, alternative, alpha, adjusted=False)
        observations = observations_of(outcomes, self.surroundings)
        return merged_findings(
            self.procedure, z, observations, options, seed, None, schedule or self.schedule
        )

    def recentred(self, z, x):
        """The weights of the ideal test: the exposure less its expectation, over the units in the null."""
        expected = outlook(reach_of(self.setting), UNITS, self.setting.randomization.mechanism.chance)[0][
            :, 0
        ]
        covered = ~z if self.among == "untreated" else np.ones(N, bool)
        return covered * (x - expected - (x - expected)[covered].mean())


def stratified_noise(direction, count, rng):
    """Standard normal columns, whose parts along `direction` are one from each of `count` equal slices."""
    unit, noise = direction / np.linalg.norm(direction), rng.normal(size=(N, count))
    return noise + np.outer(
        unit, stats.norm.ppf((np.arange(count) + rng.random(count)) / count) - unit @ noise
    )


def power(case, effect, alternative, statistic, assignments, each, paired=0):
    """By assignment: the power with this statistic, what the default adds to it, and the ideal power."""
    rng, plain, added, ideal = np.random.default_rng(0), [], [], []
    threshold = stats.norm.isf(0.025 if alternative == "two-sided" else 0.05)
    for k, (z, x) in enumerate(case.stratified_draws(assignments, rng)):
        direction = case.recentred(z, x)
        y = stratified_noise(direction, each, rng) + effect * x[:, None]
        plain.append((case.test(z, y, k, statistic, alternative).pvalue <= 0.05).mean())
        ideal.append(stats.norm.sf(threshold - effect * np.linalg.norm(direction)))
        if paired and k % (assignments // paired) == 0:
            added.append((case.test(z, y, k, "adaptive", alternative).pvalue <= 0.05).mean() - plain[-1])
    return np.array(plain), added, np.mean(ideal)


def half_treated():
    near, close = bq.Dose(bq.Spatial(COORDS, 0.02)), bq.Spatial(COORDS, 0.01)
    columns = ["Exposure", "Among", "Effect", "Runs", "Power", "The default adds", "Ideal"]
    header("Half treated, two-sided", *columns)
    for name, exposure, among, effect in [
        ("any treated within 0.01", close, "untreated", 0.39),
        ("number treated within 0.02", near, "untreated", 0.12),
        ("the same", near, "all", 0.086),
        ("the other of a household of two", bq.Cluster(UNITS // 2), "untreated", 0.27),
        ("number treated in a group of ten", bq.Dose(bq.Cluster(UNITS // 10)), "all", 0.062),
    ]:
        case = Case(bq.Bernoulli(N, 0.5), exposure, among)
        assert case.procedure.name == "sequential"
        plain, added, ideal = power(
            case, effect, "two-sided", "difference", assignments=32, each=16, paired=8
        )
        row(
            name,
            among,
            str(effect),
            str(case.schedule.rule.count),
            with_error(plain, in_order=True),
            with_error(added),
            f"{ideal:.2f}",
        )


def fewer_treated(statistic="adaptive"):
    header("Fewer treated, one-sided", "Exposure", "Treated", "Radius", "Effect", "Method", "Power", "Ideal")
    six = [("any", p, radius, 0.3) for p in (0.1, 0.2) for radius in (0.005, 0.01, 0.05)]
    found = []
    for kind, p, radius, effect in [
        *six,
        ("dose", 0.1, 0.05, 0.07),
        ("dose", 0.2, 0.05, 0.07),
        ("dose", 0.1, 0.02, 0.15),
    ]:
        near = bq.Spatial(COORDS, radius)
        case = Case(bq.Bernoulli(N, p), near if kind == "any" else bq.Dose(near))
        plain, _, ideal = power(
            case, effect, "greater", statistic, assignments=32 if kind == "any" else 16, each=12
        )
        row(
            kind,
            *map(str, (p, radius, effect)),
            case.procedure.name,
            with_error(plain, in_order=True),
            f"{ideal:.2f}",
        )
        found.append((plain, ideal))
        if len(found) == len(six):
            means, ideals = zip(*found, strict=True)
            row(
                "mean of the six",
                "",
                "",
                "",
                "",
                with_error(np.mean(means, axis=0), in_order=True),
                f"{np.mean(ideals):.2f}",
            )


OUTCOMES = {
    "w + 0.3x": lambda x, w, c: w + 0.3 * x,
    "exp(1.5(w + 0.3x))": lambda x, w, c: np.exp(1.5 * (w + 0.3 * x)),
    "Student's t with 2 degrees + 0.4x": lambda x, w, c: stats.t.ppf(stats.norm.cdf(w), 2) + 0.4 * x,
    "1 if w + 0.4x > 0.5": lambda x, w, c: 1.0 * (w + 0.4 * x > 0.5),
    "c + 0.25x": lambda x, w, c: c + 0.25 * x,
    "exp(1.5(c + 0.25x))": lambda x, w, c: np.exp(1.5 * (c + 0.25 * x)),
}


def other_outcomes(assignments=48, each=8):
    case, rng, found = Case(bq.Bernoulli(N, 0.1), bq.Spatial(COORDS, 0.01)), np.random.default_rng(0), []
    for k, (z, x) in enumerate(case.stratified_draws(assignments, rng)):
        parts = x[:, None], stratified_noise(case.recentred(z, x), each, rng), FIELD(rng, each)
        pvalues = case.test(
            z, np.hstack([make(*parts) for make in OUTCOMES.values()]), k, alternative="greater"
        ).pvalue
        found.append((pvalues <= 0.05).reshape(-1, each).mean(axis=1))
    header(
        f"Skewed and correlated outcomes, one-sided, by the {case.procedure.name} test", "Outcome", "Power"
    )
    for name, one in zip(OUTCOMES, np.transpose(found), strict=True):
        row(name, with_error(one, in_order=True))


def errors(experiments=2000):
    """One run, on five hostile outcomes with large direct effects. A sixth has a constant spillover too."""
    rng, near = np.random.default_rng(0), bq.Spatial(COORDS, 0.02)
    degree, noise = bq.Dose(near)(np.ones(N)), rng.normal(size=N)
    hostile = np.c_[
        degree, np.exp(degree / 3 + noise), degree * rng.standard_cauchy(N), degree > 8, np.exp(FIELD(rng, 1))
    ]
    direct, east = 20 * degree * (1 + rng.normal(size=N)), COORDS[:, 0].argsort().argsort()
    inner, outer = bq.rings(COORDS, [0.02, 0.04]).values()
    cases = {
        "unequal coins, a dose, all": Case(
            bq.Bernoulli(N, 0.2 + 0.6 * degree / degree.max()), bq.Dose(near), "all"
        ),
        "blocks of ten, any, untreated": Case(bq.Complete(N, 5, blocks=east // 10), bq.Spatial(COORDS, 0.01)),
        "paired clusters, a dose, treated": Case(
            bq.Complete(N, 1, blocks=east // 4, clusters=east // 2), bq.Dose(near), "treated"
        ),
        "coins, a second ring, untreated": Case(bq.Bernoulli(N, 0.5), outer, earlier=(inner,)),
    }
    header("One run, at 5%", "Case", "False rejections, by outcome", "Any of five, adjusted", "Coverage")
    for name, case in cases.items():
        assert case.procedure.name == "sequential"
        found = []
        for _ in range(experiments):
            z, x = case.draw(rng)
            y = hostile + (direct * z + ("ring" in name) * 10 * inner(z) ** 2)[:, None]
            one = case.test(z, np.c_[y, y[:, 0] + x], rng, alpha=0.05, schedule=ONE_RUN)
            found.append(
                [*(one.pvalue[:5] <= 0.05), one.adjusted[:5].min() <= 0.05, one.low[5] <= 1 <= one.high[5]]
            )
        *rates, any_of_them, covered = np.transpose(found)
        rates = np.mean(rates, axis=1)
        row(name, f"{rates.min():.3f} to {rates.max():.3f}", with_error(any_of_them), with_error(covered))


def stability(seeds=8, each=4):
    """Each outcome gets the effect that puts its p-value nearest 0.05, as judged from a quick merge."""
    header("The seed", "Treated", "Exposure", "Runs", "Median p", "Normal", "Skewed", "Correlated")
    for p, name, exposure in [
        (0.2, "any within 0.01", bq.Spatial(COORDS, 0.01)),
        (0.5, "number within 0.02", bq.Dose(bq.Spatial(COORDS, 0.02))),
    ]:
        case, rng = Case(bq.Bernoulli(N, p), exposure), np.random.default_rng(0)
        z, x = case.draw(rng)
        base, rule = np.c_[rng.normal(size=(N, 2 * each)), FIELD(rng, each)], case.schedule.rule

        def outcomes(effects, base=base, x=x):
            y = base + np.outer(x, effects)
            y[:, each : 2 * each] = np.exp(1.5 * y[:, each : 2 * each])
            return y

        quick = Schedule(MergingRule(120, round(120 * rule.share)), 128, 0.0)
        low, high = np.zeros(3 * each), np.full(3 * each, 7 / np.linalg.norm(case.recentred(z, x)))
        for _ in range(6):
            middle = (low + high) / 2
            rejects = case.test(z, outcomes(middle), 100, schedule=quick).pvalue <= 0.05
            low, high = np.where(rejects, low, middle), np.where(rejects, middle, high)
        pvalues = np.array([case.test(z, outcomes((low + high) / 2), seed).pvalue for seed in range(seeds)])
        squares = (pvalues.var(axis=0, ddof=1) / pvalues.mean(axis=0) ** 2).reshape(3, each)
        moves = (f"{one:.0%}" for one in np.sqrt(squares.mean(axis=1)))
        row(str(p), name, str(rule.count), f"{np.median(pvalues):.3f}", *moves)


if __name__ == "__main__":
    with one_blas_thread():
        for part in (half_treated, fewer_treated, other_outcomes, errors, stability):
            part()
