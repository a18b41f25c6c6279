"""Stone's studies 4.4.2 and 4.4.3, held-out scores on real series, and plug-in against full bands.

python -m benchmarks.smooth_ar_accuracy [stone] [real] [furnace] [plug_in]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.priors import Prior
from bayesss.models.smooth_ar.estimate import fit_long_ar
from bayesss.results.labels import labelled
from benchmarks.common import coverage, shared, show, spectrum_error

GRID = np.linspace(0, 0.5, 101)
QUICK = {"draws": 199, "tune": 200, "chains": 2, "progressbar": False}


def stone():
    rows = []
    for name, length, order in (
        ("stone_arma", 200, 10),
        ("stone_ar", 100, 3),
        ("stone_ar", 100, 10),
    ):
        truth, model, found = bs.datasets.process(name).spectrum(GRID), bs.SmoothAR(order=order), []
        for seed in range(100):
            y = bs.datasets.simulated(name, length, seed=seed)
            results = {
                "posterior": model.fit(y, seed=seed, **QUICK),
                "Stone's estimate": model.estimate(y),
                "Yule-Walker AIC": bs.yule_walker(y, max_order=order),
                "VAR AIC": model.baseline(y),
            }
            spectra = {key: result.spectrum(frequencies=GRID) for key, result in results.items()}
            errors = {key: spectrum_error(spectrum, truth) for key, spectrum in spectra.items()}
            found.append({**errors, "coverage": coverage(spectra["posterior"], truth)})
        mean = pd.DataFrame(found).mean()
        ratios = {
            f"/ {key}": mean["posterior"] / mean[key] for key in ("Yule-Walker AIC", "VAR AIC")
        }
        rows.append({"process": name, "N": length, "order": order, **mean, **ratios})
    show("Mean squared error of the log spectrum, 100 series", rows)


def real():
    series = {name: shared(f"{name}.csv") for name in ("gas_furnace", "hakusan", "powerplant")}
    series["eeg_seizure, before the seizure"] = shared("eeg_seizure.csv")[:5000]
    series["eeg_seizure"] = shared("eeg_seizure.csv")
    series.update({"datasets.eeg": bs.datasets.eeg(), "macro_growth": bs.datasets.macro_growth()})
    rows = []
    for name, y in series.items():
        start = round(0.7 * len(y))
        fit = bs.SmoothAR().fit(y.iloc[:start], seed=0, progressbar=False)
        ours, theirs = (r.score(y, start=start) for r in (fit, fit.model.baseline(y.iloc[:start])))
        found = fit.diagnostics()
        rows.append(
            {
                "series": name,
                "order": fit.order,
                "R-hat": found.max_rhat,
                "divergences": found.divergences,
                "score": float(ours.sum()),
                "gain over VAR AIC": float((ours - theirs).sum()),
            }
        )
    show("Log score of the last 30%", rows)


def furnace():
    """The plant changes in the held-out part, so least squares and TVAR are shown beside ours."""
    data, start = shared("gas_furnace.csv"), 207
    y, u = data["co2"], data["gas_rate"]
    past, options = {"y": y[:start], "exog": u[:start]}, {"seed": 0, "progressbar": False}
    vague = {name: Prior("LogNormal", 5.0, 0.01) for name in ("onset", "input_onset", "input_sd")}
    results = {
        "baseline": bs.SmoothAR().baseline(**past),
        "SmoothAR": bs.SmoothAR().fit(**past, **options),
        "order 5, flat in the lags": bs.SmoothAR(order=5, priors=vague).fit(**past, **options),
        "Student-t noise": bs.SmoothAR(noise="student").fit(**past, **options),
        "TVAR": bs.TVAR().fit(**past, **options),
    }
    terms = pd.DataFrame({k: r.score(y, exog=u, start=start).values for k, r in results.items()})
    gains = terms.sub(terms["baseline"], axis=0)
    table = {"score": terms.sum(), "gain": gains.sum(), "se": gains.std() * len(gains) ** 0.5}
    show("The gas furnace with its input, last 30%", pd.DataFrame(table))


def plugged_in(model, y, seed):
    """Stone's own bands: the coefficients' posterior at the maximum-likelihood hyperparameters."""
    regressions, rng = model._regressions(as_series(y)), np.random.default_rng(seed)
    found = fit_long_ar(regressions, None)
    coefficients = np.tile(found.coefficients, (600, 1, 1))
    for channel, penalty in enumerate(found.penalties):
        n = len(regressions.gram) - len(found.sigma) + channel
        cov = found.sigma[channel] ** 2 * np.linalg.inv(
            regressions.gram[:n, :n] + np.diag(penalty[:n])
        )
        coefficients[:, channel, :n] += rng.multivariate_normal(np.zeros(n), cov, 600)
    named = regressions.parameters(coefficients, np.tile(found.sigma, (600, 1)))
    return replace(model.estimate(y), parameters=labelled(regressions.series, named, chains=1))


def plug_in():
    processes = {
        "AR(2), one channel": bs.VAR(ar=[1.3, -0.7], noise_cov=1.0),
        "ARMA(2,1), two channels": bs.datasets.process("stone_arma"),
    }
    rows = []
    for name, process in processes.items():
        for length in (40, 80):
            truth, model, found = process.spectrum(GRID), bs.SmoothAR(order=6), []
            for seed in range(100):
                y = process.simulate(length, seed=seed)
                fits = model.fit(y, seed=seed, **QUICK), plugged_in(model, y, seed)
                spectra = [fit.spectrum(frequencies=GRID) for fit in fits]
                found.append([f(s, truth) for f in (coverage, spectrum_error) for s in spectra])
            names = "coverage, full", "coverage, plug-in", "error, full", "error, plug-in"
            rows.append(
                {"process": name, "N": length, **dict(zip(names, np.mean(found, 0), strict=True))}
            )
    show("90% bands of the spectrum, order 6, 100 series", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (stone, real, furnace, plug_in):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
