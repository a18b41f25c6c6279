"""Where the wait goes: importing, a second fit, long records, and one gradient against statsmodels.

python -m benchmarks.waiting [imports] [second_fit] [scaling] [linear] [gradient] [interrupt]
"""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

import bayesss as bs
from bayesss.data.intake import as_series
from benchmarks.common import SHARED, show, timed
from benchmarks.kalman_speed import data
from benchmarks.our_side import MODELS

QUIET = {"progressbar": False}
SEEDS = range(7)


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
        for seed in SEEDS:
            fit, seconds = timed(partial(model.fit, y, tune=400, seed=seed, **QUIET))
            ratio = seconds / fit.sample_stats.attrs["seconds"]
            rows.append({"model": repr(model), "fit, s": seconds, "over sampling": ratio})
    show("A second fit in one process, 1,000 points", medians(rows))


def medians(rows):
    """Each case's medians, and the greatest of its last column."""
    table = pd.DataFrame(rows)
    groups = table.groupby(table.columns[0], sort=False)
    return groups.median().assign(most=groups[table.columns[-1]].max())


def megabytes(work):
    """The most memory that Python and Numba hold during ``work``."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling():
    rows = []
    for (model, short), (_, long) in zip(cases(1000), cases(10_000), strict=True):
        model.fit(short, draws=10, tune=10, **QUIET)
        fit = partial(model.fit, draws=300, tune=200, chains=2, **QUIET)
        held = [megabytes(partial(fit, y, seed=0)) for y in (short, long)]
        for seed in SEEDS:
            took = [timed(partial(fit, y, seed=seed))[1] for y in (short, long)]
            rows.append(
                {"model": repr(model), "memory": held[1] / held[0], "time": took[1] / took[0]}
            )
    show("A fit of 10,000 points over one of 1,000", medians(rows))


def kalman_cost(name, length):
    """The seconds of the first call at this length, and its megabytes."""
    y, structural = cases(length)[3][1], bs.Structural(trend=2, period=12)
    y[::50] = np.nan
    estimate = structural.estimate(y[:300])
    model = estimate._form.linear_gaussian(estimate._values)

    def job(y):
        problem = structural._candidates(as_series(y))[0].problem
        return {
            "gradient": lambda: problem.log_density(problem.start),
            "smoother": lambda: model.smooth(y),
            "state draw": lambda: model.sample_states(y),
        }[name]

    job(y[:300])()
    work = job(y)
    return np.array([timed(work)[1], megabytes(work)])


def linear():
    """Each call has its own process: in a repeat, the allocator has kept only the short's pages."""
    rows = []
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in ["gradient", "smoother", "state draw"] * len(SEEDS):
            short, long = pool.map(kalman_cost, [name] * 2, (10_000, 100_000))
            seconds, memory = long / short
            rows.append({"call": name, "memory": memory, "time": seconds})
    show("13 states with gaps, 100,000 points over 10,000", medians(rows))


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


def interrupt():
    rows, wide = [], pd.DataFrame(np.load(SHARED / "eeg_32.npz")["values"][:20_000, :8])
    for model, y in cases(300):
        model.fit(y, draws=10, tune=10, **QUIET)
        scalar, lags = isinstance(model, bs.ARMA | bs.Structural), []
        for delay in (1, 4):
            timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
            timer.start()
            began = time.perf_counter()
            with suppress(KeyboardInterrupt):
                while True:
                    type(model)().fit(wide[0] if scalar else wide, **QUIET)
            lags.append(time.perf_counter() - began - delay)
        rows.append({"model": type(model).__name__, "seconds to stop": max(lags)})
    show("Ctrl-C, 1 s and 4 s into a default fit of 20,000 samples of EEG", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (imports, second_fit, scaling, linear, gradient, interrupt):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
