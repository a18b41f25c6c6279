"""Band-averaged connectivity of wide fits: its time beside the fit's, and its memory.

Run ``python -m benchmarks.connectivity granger`` and ``... memory``, each in a process of its own.
"""

import sys
import time
import warnings

import numpy as np

import bayesss as bs
from benchmarks.common import SHARED, peak_megabytes, show

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
FS = 128


def recording():
    if not (SHARED / "eeg_32.npz").exists():
        raise SystemExit("Skipped: ../shared/data/eeg_32.npz is absent.")
    return np.load(SHARED / "eeg_32.npz")["values"].astype(float)


def simulated(d=64, length=30_000):
    """Resonators with a few links each, seen through a mixture as on the scalp."""
    rng = np.random.default_rng(0)
    modulus, angle = rng.uniform(0.7, 0.97, d), 2 * np.pi * rng.uniform(3, 25, d) / FS
    ar = np.stack([np.diag(2 * modulus * np.cos(angle)), np.diag(-(modulus**2))])
    ar[0] += np.tril(rng.normal(0, 0.05, (d, d)) * (rng.random((d, d)) < 0.05), -1)
    sources = bs.VAR(ar=ar, noise_cov=np.eye(d)).simulate(length, seed=0)
    mixing = 0.6 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    return sources @ mixing + rng.standard_normal((length, d))


def measure(steps):
    """Run each step on the first one's result, with its seconds and the peak of memory so far."""
    rows, fit = [], None
    for name, step in steps.items():
        wall, cores = time.perf_counter(), time.process_time()
        found = step(fit)
        wall, cores = time.perf_counter() - wall, time.process_time() - cores
        fit = found if fit is None else fit
        sizes = (fit.posterior if found is fit else found).sizes
        first = rows[0] if rows else {"seconds": wall, "core-seconds": cores}
        rows.append(
            {
                "step": name,
                "order": fit.order,
                "draws": sizes["chain"] * sizes["draw"],
                "seconds": wall,
                "over the fit's": wall / first["seconds"],
                "core-seconds": cores,
                "over the fit's cores": cores / first["core-seconds"],
                "peak MB": peak_megabytes(),
            }
        )
    return rows


def fitting(y):
    """The step that fits ``y``, after a small fit has loaded the kernels."""
    options = {"fs": FS, "seed": 0, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):
        bs.SmoothAR(order=2).fit(y[:2000, :12], **options).granger(bands=BANDS, draws=2)
    return lambda _: bs.SmoothAR().fit(y, **options)


def granger():
    steps = {
        "fit": fitting(recording()),
        "granger": lambda fit: fit.granger(bands=BANDS),
        "granger, every draw": lambda fit: fit.granger(bands=BANDS, draws=10**6),
    }
    show("32 real channels, all pairs, five bands", measure(steps))


def memory():
    steps = {
        "fit": fitting(simulated()),
        "coherence": lambda fit: fit.coherence(bands=BANDS),
        "pdc": lambda fit: fit.pdc(bands=BANDS),
        "pdc, every draw": lambda fit: fit.pdc(bands=BANDS, draws=10**6),
    }
    show("64 simulated channels, all pairs, five bands", measure(steps))


if __name__ == "__main__":
    {"granger": granger, "memory": memory}[sys.argv[1]]()
