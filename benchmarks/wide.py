"""`SmoothAR` on many channels: time, memory, agreement with NUTS and held-out scores.

    python -m benchmarks.wide [time] [granger] [nuts] [score] [--channels 8 16 32 64]
                              [--data eeg simulated white]

``time`` fits each case in a process of its own, so that its peak memory is its own. At 64 channels
the EEG is the 32-channel recording beside itself, shifted by half its length.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from statsmodels.tsa.api import VAR

import bayesss as bs
from bayesss.inference.diagnostics import convergence
from benchmarks.common import SHARED, peak_megabytes, show
from benchmarks.smooth_ar_speed import record

QUIET = {"seed": 1, "progressbar": False}
BANDS = {"theta": (4, 8), "alpha": (8, 12), "beta": (12, 30)}


def recording(name):
    if not (SHARED / name).exists():
        raise SystemExit(f"Skipped: ../shared/data/{name} is absent.")
    return np.load(SHARED / name)["values"].astype(float)


def data(kind, channels, length=30_000):
    if kind == "white":
        return np.random.default_rng(0).standard_normal((length, channels))
    if kind == "simulated":
        return record(channels, length)
    eeg = recording("eeg_32.npz")
    return np.hstack([eeg, np.roll(eeg, len(eeg) // 2, axis=0)])[:length, :channels]


def clocked(function):
    """The result, and the seconds on the clock and on all processors."""
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), time.perf_counter() - wall, time.process_time() - cpu


def one_case(kind, channels):
    warnings.simplefilter("ignore")
    y = data(kind, channels)
    bs.SmoothAR().fit(y[:300, :4], **QUIET)  # loads the compiled kernels
    fit, wall, cpu = clocked(lambda: bs.SmoothAR().fit(y, fs=128, **QUIET))
    kept = [fit.coherence(bands=BANDS), fit.pdc(bands=BANDS)]
    peak, found = peak_megabytes(), fit.diagnostics()
    _, their_wall, their_cpu = clocked(lambda: VAR(y).fit(fit.order, ic="aic"))
    return {
        "data": kind,
        "channels": channels,
        "order": fit.order,
        "fit, s": wall,
        "VAR AIC, s": their_wall,
        "ratio": wall / their_wall,
        "fit, CPU s": cpu,
        "VAR AIC, CPU s": their_cpu,
        "peak MB": peak,
        "band draws": kept[0].sizes["chain"] * kept[0].sizes["draw"],
        "R-hat": found.max_rhat,
        "ESS": found.min_ess,
        "ok": found.ok,
        "used NUTS": "n_steps" in fit.sample_stats,
    }


def timing(arguments):
    rows = []
    for kind in arguments.data:
        for channels in arguments.channels:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows.append(pool.submit(one_case, kind, channels).result())
    show("The default fit of 30,000 samples; memory includes band coherence and PDC", rows)


def granger(arguments):
    y = recording("eeg_32.npz")
    bands = {
        "delta": (1, 4),
        "theta": (4, 8),
        "alpha": (8, 13),
        "beta": (13, 30),
        "gamma": (30, 45),
    }
    options = {"fs": 128, "seed": 0, "progressbar": False}
    # A small fit loads the compiled kernels.
    bs.SmoothAR(order=2).fit(y[:2000, :12], **options).granger(bands=bands, draws=2)
    fit, fit_wall, fit_cpu = clocked(lambda: bs.SmoothAR().fit(y, **options))
    rows = []
    for draws in (None, 10**6):
        found, wall, cpu = clocked(partial(fit.granger, bands=bands, draws=draws))
        row = {"draws": found.sizes["chain"] * found.sizes["draw"], "seconds": wall}
        row.update({"over the fit's": wall / fit_wall, "in CPU seconds": cpu / fit_cpu})
        rows.append({**row, "peak MB": peak_megabytes()})
    show(f"32 real channels, all pairs, five bands; order {fit.order} in {fit_wall:.1f} s", rows)


def nuts(arguments):
    rows = []
    cases = [(kind, d, 30_000) for kind in ("eeg", "simulated") for d in (4, 8)]
    for kind, channels, length in [*cases, ("eeg", 4, 300), ("white", 4, 1000)]:
        y = data(kind, channels, length)
        fits = bs.SmoothAR().fit(y, **QUIET), bs.SmoothAR().fit(y, target_accept=0.95, **QUIET)
        hyper = [np.log(np.dstack([f.posterior[name] for name in f.priors])) for f in fits]
        spectra = [
            np.log(f.spectrum(frequencies=np.linspace(0, 0.5, 11)).values).reshape(4, 1000, -1)
            for f in fits
        ]
        for name, (ours, theirs) in {"hyperparameters": hyper, "log spectra": spectra}.items():
            sds = [x.std(axis=(0, 1)) for x in (ours, theirs)]
            error = np.sqrt(sum(x.var(axis=(0, 1)) / convergence(x)[1] for x in (ours, theirs)))
            z = (ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / error
            row = {"data": kind, "channels": channels, "length": length, "of": name}
            row.update({"count": len(z), "rms z": np.sqrt(np.mean(z**2)), "max z": abs(z).max()})
            ratio = sds[0] / sds[1]
            row.update({"sd ratio": ratio.mean(), "least": ratio.min(), "most": ratio.max()})
            rows.append({**row, "NUTS divergences": fits[1].diagnostics().divergences})
    show("Differences from NUTS, in Monte Carlo errors", rows)


def score(arguments):
    eeg, subjects, rows = recording("eeg_32.npz"), recording("eeg_groups.npz"), []
    cases = {f"eeg_32, {d} channels": (eeg[:21_000, :d], eeg[:, :d], 21_000) for d in (8, 16, 32)}
    referenced = eeg - eeg.mean(axis=1, keepdims=True)
    cases["eeg_32, average reference"] = referenced[:21_000], referenced, 21_000
    for i in (5, 15):
        cases[f"eeg_groups, subject {i}"] = list(subjects[i, :4]), subjects[i, 4], 10
    for name, (fitted, y, start) in cases.items():
        fit = bs.SmoothAR().fit(fitted, **QUIET)
        baseline = bs.SmoothAR(order=fit.order).baseline(fitted)
        gain = (fit.score(y, start=start, draws=25) - baseline.score(y, start=start)).to_series()
        blocks = gain.groupby(np.arange(len(gain)) * 20 // len(gain)).sum()
        row = {"record": name, "order": fit.order, "AIC's": baseline.order, "rows": len(gain)}
        row.update({"gain": gain.sum(), "se": blocks.std() * np.sqrt(20)})
        rows.append({**row, "ok": fit.diagnostics().ok})
    show("Held-out log score above that of VAR AIC", rows)


def main():
    studies = {"time": timing, "granger": granger, "nuts": nuts, "score": score}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--channels", type=int, nargs="+", default=[8, 16, 32, 64])
    parser.add_argument("--data", nargs="+", default=["eeg", "simulated"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.studies:
        studies[name](arguments)


if __name__ == "__main__":
    main()
