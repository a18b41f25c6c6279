"""Where the wait goes: importing, a second fit, long records, and one gradient against statsmodels.

python -m benchmarks.waiting [imports] [second_fit] [scaling] [linear] [gradient]
"""

import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bayesss as bs
from bayesss.data.intake import as_series
from benchmarks.common import show, timed
from benchmarks.kalman_speed import data
from benchmarks.our_side import MODELS

QUIET = {"seed": 1, "progressbar": False}


def cases(length):
    """A model of each kind, with a record that suits it."""
    pair, rng = bs.datasets.simulated("stone_arma", length, seed=0), np.random.default_rng(0)
    level = np.cumsum(0.1 * rng.standard_normal(length)) + rng.standard_normal(length)
    return [
        (bs.SmoothAR(order=10), pair),
        (bs.SubsetAR(order=6), pair),
        (bs.ARMA(ar=2, ma=1), pair["y1"]),
        (bs.Structural(trend=1, period=12), level + np.sin(np.arange(length) * np.pi / 6)),
        (bs.StateSpace(order=4), pair),
        (bs.TVAR(order=2, resolution=64), pair["y1"]),
        (bs.ChangePoint(order=2), pair["y1"]),
    ]


def imports():
    def seconds(code):
        return timed(lambda: subprocess.run([sys.executable, "-c", code], check=True), 3)[1]

    theirs = seconds("import pymc")
    codes = "import bayesss", "import bayesss; bayesss.SmoothAR"
    rows = [
        {"code": code, "s": (s := seconds(code)), "over import pymc": s / theirs} for code in codes
    ]
    show("A new process", rows)


def second_fit():
    rows = []
    for model, y in cases(1000):
        model.fit(y, draws=10, tune=10, **QUIET)
        fit, seconds = timed(lambda model=model, y=y: model.fit(y, tune=400, **QUIET))
        sampling = fit.sample_stats.attrs["seconds"]
        rows.append(
            {
                "model": model,
                "fit, s": seconds,
                "sampling, s": sampling,
                "ratio": seconds / sampling,
            }
        )
    show("A second fit in one process, 1,000 points", rows)


def cost(work):
    """The seconds that ``work`` takes, and the most memory that Python and Numba hold meanwhile."""
    seconds = timed(work)[1]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


def growth(name, short, long):
    return {
        "": name,
        "s": short[0],
        "MB": short[1],
        "time ratio": long[0] / short[0],
        "memory ratio": long[1] / short[1],
    }


def scaling():
    rows = []
    for (model, short), (_, long) in zip(cases(1000), cases(10_000), strict=True):
        model.fit(short, draws=10, tune=10, **QUIET)
        costs = [
            cost(lambda y=y, m=model: m.fit(y, draws=300, tune=200, chains=2, **QUIET))
            for y in (short, long)
        ]
        rows.append(growth(model, *costs))
    show("A fit of 10,000 points against one of 1,000", rows)


def kalman_cost(name, length):
    """The `cost` of a first call at this length, and the least seconds of three more."""
    y, structural = cases(length)[3][1], bs.Structural(trend=2, period=12)
    y[::50] = np.nan
    estimate = structural.estimate(y[:300])
    model = estimate._model(estimate._values)

    def job(y):
        problem = structural._candidates(as_series(y))[0].problem
        return {
            "gradient": lambda: problem.log_density(problem.start),
            "smoother": lambda: model.smooth(y),
            "state draw": lambda: model.sample_states(y),
        }[name]

    job(y[:300])()
    work = job(y)
    return cost(work), min(timed(work)[1] for _ in range(3))


def linear():
    """Each length has its own process: a repeat may reuse memory that the allocator has kept."""
    rows = []
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in ("gradient", "smoother", "state draw"):
            short, long = pool.map(kalman_cost, [name] * 2, (10_000, 100_000))
            rows.append(growth(name, short[0], long[0]) | {"repeats' ratio": long[1] / short[1]})
    show("13 states with gaps, 100,000 points against 10,000", rows)


def gradient():
    rows = []
    for case in ("arma", "airline", "structural"):
        for gaps in (False, True):
            y, model = data(case).copy(), MODELS[case]()
            y[60::40] = np.nan if gaps else y[60::40]
            problem, native = model._problem(as_series(y)), model.baseline(y).native
            ours = timed(lambda p=problem: p.log_density(p.start), 300)[1]
            theirs = timed(lambda n=native: n.model.loglike(n.params), 100)[1]
            rows.append(
                {"case": case, "gaps": gaps, "ours, us": 1e6 * ours, "ratio": ours / theirs}
            )
    show("Our likelihood with its gradient, over statsmodels' likelihood alone", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (imports, second_fit, scaling, linear, gradient):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
