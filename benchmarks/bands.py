"""The coverage and the interval score of the default 90% band of the log spectrum.

python -m benchmarks.bands SmoothAR [SubsetAR StateSpace ARMA] [--channels 1 3] [--half tuning]
    [--count 20] [--kinds real exact] [--draws 150] [--save rows.csv]

It uses only the public API, so it also runs against an earlier version of the package.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesss as bs
from benchmarks.common import show
from benchmarks.truths import FREQUENCIES, HALVES, KINDS, OUTSIDE, truths


def band_scores(draws, truth):
    """Of the 90% band of ``draws`` (draw, ...), averaged over the other axes.

    The interval score is the band's width plus 20 times the distance by which the truth misses it.
    """
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {
        "coverage": 100 * np.mean(miss == 0),
        "score": np.mean(upper - lower + 20 * miss),
        "error": np.mean((draws.mean(axis=0) - truth) ** 2),
    }


def judge(model, truth, **options):
    """One fit's row. A fit that fails covers nothing, and has no score."""
    y, start = truth.simulate(), time.process_time()
    row = {"kind": truth.kind, "name": truth.name, "rows": len(y), "seed": truth.seed}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model.fit(y, seed=truth.seed, progressbar=False, **options)
            spectrum = fit.spectrum(frequencies=FREQUENCIES).values
        except (ValueError, RuntimeError) as error:
            print(f"{model} failed on {row}: {error}")
            return row | {"coverage": 0.0, "score": np.nan, "error": np.nan, "failed": True}
    logs = np.log(spectrum).reshape(-1, len(FREQUENCIES), y.shape[1])
    row |= band_scores(logs, np.log(truth.spectrum())) | {"failed": False}
    warned = any(issubclass(w.category, bs.DataWarning) for w in caught)
    return row | {"warned": warned, "seconds": time.process_time() - start}


def summary(rows):
    """Means and their standard errors by kind, over the kinds outside the model, and over all."""
    rows = pd.DataFrame(rows)
    groups = dict(list(rows.groupby("kind", sort=False)))
    groups |= {"simulated, outside": rows[rows["kind"].isin(OUTSIDE)], "all": rows}
    table = {}
    for name, group in groups.items():
        table[name] = {"fits": len(group)}
        for column in ("coverage", "score"):
            table[name] |= {column: group[column].mean(), f"{column} se": group[column].sem()}
        table[name] |= group.filter(["error", "seconds"]).mean().to_dict()
        table[name] |= group.filter(["failed", "warned"]).sum().to_dict()
    return pd.DataFrame(table).T


def study(model, cases, **options):
    """A row for each truth of ``cases``; the options are those of ``fit``."""
    return pd.DataFrame([judge(model, truth, **options) for truth in cases])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", choices=["SmoothAR", "SubsetAR", "StateSpace", "ARMA"])
    parser.add_argument("--channels", nargs="+", type=int, default=[1, 3])
    parser.add_argument("--half", choices=HALVES, default="held-out")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--count", type=int, default=20, help="truths of each kind")
    parser.add_argument("--draws", type=int, default=150, help="in each of two chains")
    parser.add_argument("--save", help="a CSV file for every fit's row")
    given, found = parser.parse_args(), []
    options = {"draws": given.draws, "tune": 200, "chains": 2, "cores": 1}
    for name in given.models:
        for d in [d for d in given.channels if d == 1 or name != "ARMA"]:
            cases = truths(given.half, d, given.count, given.kinds)
            found.append(
                study(getattr(bs, name)(), cases, **options).assign(model=name, channels=d)
            )
            show(f"{name}, {d} channel(s), {given.half} truths", summary(found[-1]))
            if given.save:
                pd.concat(found).to_csv(given.save, index=False)


if __name__ == "__main__":
    main()
