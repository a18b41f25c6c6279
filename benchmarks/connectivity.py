"""Band-averaged Granger influence, beside the fit: ``python -m benchmarks.connectivity``."""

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


if __name__ == "__main__":
    granger()
