"""Our side of ``kalman_speed.py``, in its own process: ``our_side.py CASE DATA.npy OUT.npz``."""

import sys

import numpy as np

import bayesss as bs

MODELS = {
    "arma": lambda: bs.ARMA(ar=2, ma=1),
    "airline": lambda: bs.ARMA(ma=1, diff=1, seasonal=(0, 1, 1, 12)),
    "structural": lambda: bs.Structural(trend=2, period=12),
    "varmax": lambda: bs.StateSpace(order=4),
}
FREQUENCIES = np.linspace(0.02, 0.48, 12)

if __name__ == "__main__":
    case, data, out = sys.argv[1:]
    fit = MODELS[case]().fit(
        np.load(data), draws=1000, tune=500, chains=2, seed=1, progressbar=False
    )
    draws = {name: values.values for name, values in fit.posterior.items()}
    if case == "varmax":
        draws = {"spectrum": fit.spectrum(frequencies=FREQUENCIES).values}
    np.savez(out, seconds=fit.sample_stats.attrs["seconds"], **draws)
