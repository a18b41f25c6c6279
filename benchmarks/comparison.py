"""Does `compare` find the family that made the data, and is leave-future-out exact enough?

python -m benchmarks.comparison [families|future|classes] [--series N]
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from scipy.signal import lfilter

import bayesss as bs
from benchmarks.common import show

QUIET = {"progressbar": False, "chains": 2, "draws": 500}
LENGTH = 500


def filtered(ma, ar, rng, length=LENGTH):
    noise = rng.standard_normal(length + 500)
    return lfilter([1, *ma], [1, *-np.asarray(ar)], noise)[500:]


def varying(coefficients, sd, rng):
    """An AR(2) with ``coefficients`` (time, lag) and noise ``sd`` (time,)."""
    y = np.zeros(LENGTH + 2)
    for t, (first, second) in enumerate(coefficients):
        y[t + 2] = first * y[t + 1] + second * y[t] + sd[t] * rng.standard_normal()
    return y[2:]


def smooth(rng):
    lags = np.arange(1, 17)
    return filtered([], 0.5 * 0.82**lags * np.cos(0.7 * lags), rng)


def sparse(rng):
    return filtered([], np.bincount([0, 6, 14], [0.4, -0.3, 0.25]), rng)


def drifting(rng):
    phase = np.linspace(0, 1, LENGTH)
    coefficients = np.column_stack([1.8 * np.cos(0.5 + 1.5 * phase), np.full(LENGTH, -0.81)])
    return varying(coefficients, np.exp(0.5 * np.sin(5 * phase)), rng)


def states(rng):
    poles, zeros = 0.93 * np.exp([0.5j, -0.5j]), 0.9 * np.exp([1.2j, -1.2j])
    return filtered(np.poly(zeros).real[1:], -np.poly(poles).real[1:], rng)


def moving_average(rng):
    return filtered([0.9], [0.6], rng)


def trend_and_season(rng):
    trend = np.cumsum(np.cumsum(0.02 * rng.standard_normal(LENGTH)))
    season = lfilter(
        [1], np.ones(12), np.r_[2 * rng.standard_normal(11), 0.1 * rng.standard_normal(LENGTH - 11)]
    )
    return trend + season + rng.standard_normal(LENGTH)


def regimes(rng):
    lengths = [130, 130, 130, LENGTH - 390]
    coefficients = np.repeat([[0.9, 0], [-0.5, -0.3], [1.5, -0.8], [0, 0.5]], lengths, axis=0)
    return varying(coefficients, np.repeat([1, 2, 0.7, 1.5], lengths), rng)


def families(count):
    cases = {
        "SmoothAR": (bs.SmoothAR(), smooth),
        "SubsetAR": (bs.SubsetAR(), sparse),
        "TVAR": (bs.TVAR(), drifting),
        "StateSpace": (bs.StateSpace(), states),
        "ARMA": (bs.ARMA(), moving_average),
        "Structural": (bs.Structural(trend=2, period=12), trend_and_season),
        "ChangePoint": (bs.ChangePoint(), regimes),
    }
    models, rows = {name: model for name, (model, _) in cases.items()}, []
    for number, (name, (_, simulate)) in enumerate(cases.items()):
        for seed in range(count):
            y = simulate(np.random.default_rng([number, seed]))
            rivals = dict(models)
            if name == "Structural":
                # StateSpace is for stationary series, and is slow on a wandering trend.
                rivals["StateSpace"] = partial(bs.StateSpace().fit, seed=seed, **QUIET)
            table = bs.compare(rivals, y, baselines=False, seed=seed, **QUIET)
            own = table.loc[name]
            print(f"{name} data, series {seed}: {table.index[0]} is first", file=sys.stderr)
            rows.append(
                {
                    "family": name,
                    "first": table.index[0],
                    "rank": table.index.get_loc(name) + 1,
                    **own[["elpd_diff", "dse", "coverage"]],
                    "within 2 se": -own["elpd_diff"] <= 2 * own["dse"],
                    "failed": ", ".join(table.index[table["error"] != ""]),
                }
            )
    show("The family that made the data, among all seven", rows)


def future(count):
    rows = []
    for seed in range(count):
        y = bs.datasets.simulated("stone_arma", 100, seed=seed)
        auto, exact, once = (
            bs.compare(
                [bs.SmoothAR(order=6)],
                y,
                holdout=50,
                refit=refit,
                baselines=False,
                seed=seed,
                **QUIET,
            ).iloc[0]
            for refit in ("auto", 1, None)
        )
        rows.append(
            {
                "exact elpd": exact["elpd"],
                "se": exact["se"],
                "leave-future-out less exact": auto["elpd"] - exact["elpd"],
                "fits": f"{auto['fits']} of {exact['fits']}",
                "one fit less exact": once["elpd"] - exact["elpd"],
            }
        )
    show("Leave-future-out against a refit at every step", rows)


def classes(count):
    """The processes are drawn afresh each time, and known only through 60 samples of each."""
    rng, chance, truth = np.random.default_rng(0), [], []
    model = bs.SmoothAR(order=2)
    for seed in range(50 * count):
        processes = [
            [first * (1 - second), second] for first, second in rng.uniform(-0.6, 0.6, (2, 2))
        ]
        records = [filtered([], ar, rng, 60) for ar in processes]
        fits = {k: model.fit(y, seed=seed, **QUIET) for k, y in enumerate(records)}
        estimates = {k: fit.initial for k, fit in fits.items()}
        for k in (0, 1) * 3:
            y = filtered([], processes[k], rng, 20)
            chance.append([bs.classify(y, known).probabilities[1] for known in (fits, estimates)])
            truth.append(k)
    rows = []
    for name, p in zip(("posterior", "plug-in"), np.transpose(chance), strict=True):
        sure, right = np.maximum(p, 1 - p), (p > 0.5) == truth
        for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 0.99), (0.99, 1)):
            part = (sure > low) & (sure <= high)
            stated = {
                "records": part.sum(),
                "stated": sure[part].mean(),
                "right": right[part].mean(),
            }
            rows.append({"method": name, "probability": f"{low} to {high}", **stated})
    show("How often the most probable hypothesis is the true one", rows)


if __name__ == "__main__":
    studies = {"families": families, "future": future, "classes": classes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies)
    parser.add_argument("--series", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    warnings.simplefilter("ignore", bs.DataWarning)
    for name in [arguments.study] if arguments.study else studies:
        studies[name](arguments.series)
