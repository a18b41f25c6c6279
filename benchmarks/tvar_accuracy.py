"""The error and coverage of TVAR's log spectrum on simulated processes.

python -m benchmarks.tvar_accuracy [SERIES [PROCESS ...]]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesss as bs
from benchmarks.common import coverage, show, spectrum_error

FREQUENCIES = np.linspace(0, 0.5, 101)
PROCESSES = ("tvar2", "tvar6", "piecewise", "bivariate", "stationary")
STATIONARY = bs.VAR(ar=[0.8, -0.81], noise_cov=1.0)
# The model's options are its defaults; only the chains are short, which adds noise and no bias.
BRIEF = {"chains": 1, "draws": 300, "tune": 150}


def one_series(name, seed):
    if name == "stationary":
        y = STATIONARY.simulate(1024, seed=seed)
        ar = np.broadcast_to(STATIONARY.ar, (len(y), *STATIONARY.ar.shape))
    else:
        y, ar = bs.datasets.changing(name, seed=seed), bs.datasets.changing_ar(name)
    length, order, d, _ = ar.shape
    times = np.arange(10, length - 10, length // 100)
    truth = bs.VAR(ar=ar[times], noise_cov=np.eye(d)).spectrum(FREQUENCIES)
    grid = {"times": times, "frequencies": FREQUENCIES}
    options = {"seed": seed, "progressbar": False}
    model = bs.TVAR(order=order)
    fit = model.fit(y, **options, **BRIEF)
    spectrum = fit.spectrum(**grid)
    others = {
        "default order": bs.TVAR().fit(y, **options, **BRIEF),
        "classical": fit.initial,
        "classical, default order": bs.TVAR().estimate(y),
        "sliding VAR": model.baseline(y),
    }
    row = {"error": spectrum_error(spectrum, truth), "coverage": coverage(spectrum, truth)}
    row |= {
        key: spectrum_error(other.spectrum(draws=100, **grid), truth)
        for key, other in others.items()
    }
    if name == "stationary":
        for key, chosen in (("SmoothAR", order), ("SmoothAR, default order", None)):
            smooth = bs.SmoothAR(order=chosen).fit(y, **options, **BRIEF)
            row[key] = spectrum_error(smooth.spectrum(frequencies=FREQUENCIES), truth[0])
    return row


def main(count=20, *names):
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    for name in names or PROCESSES:
        rows = pd.DataFrame([one_series(name, seed) for seed in range(int(count))], dtype=float)
        show(f"{name}, {count} series", pd.DataFrame({"mean": rows.mean(), "se": rows.sem()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
