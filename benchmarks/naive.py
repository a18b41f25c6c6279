"""`SmoothAR` as one would first write it in PyMC: every coefficient is sampled."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesss.classical.regression import design_matrix, interlace
from bayesss.data.intake import as_series


def naive_smooth_ar(y, order):
    """The same priors and likelihood on the standardised data, with non-centred coefficients."""
    series = as_series(y)
    d, regressions = series.n_channels, interlace(series, order)
    table = design_matrix(series, order, series.windows(order))
    lag = regressions.lag
    kind = regressions.kind
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(0.3), 2.5, shape=d)
        sd = pm.LogNormal("coef_sd", np.log(0.8), 0.8, shape=d)
        onset = pm.LogNormal("onset", np.log(1.5), 1, shape=d)
        k = pm.LogNormal("smoothness", np.log(1.2), 0.5, shape=d)
        cross = pm.LogNormal("cross_scale", np.log(0.3), 1, shape=d)
        tilt = pm.LogNormal("tilt", 0, 1.8, shape=d)
        for c in range(d):
            n = len(lag) - d + c
            decay = pt.sqrt(1 + (np.maximum(lag[:n], 1) / onset[c]) ** (2 * k[c]))
            scale = pt.where(lag[:n] > 0, sd[c] * pt.where(kind[:n] == c, 1, cross[c]) / decay, 1)
            # Each source's coefficients are an AR(1) from its last lag to its first.
            rho, steps = (tilt[c] - 1) / (tilt[c] + 1), lag[:n] - lag[:n, None]
            linked = (kind[:n] == kind[:n, None]) & (steps >= 0) & (lag[:n, None] > 0)
            fresh = pt.where((lag[:n] > 0) & (lag[:n] < order), pt.sqrt(1 - rho**2), 1)
            mixing = pt.where(linked | np.eye(n, dtype=bool), rho ** np.abs(steps), 0) * fresh
            z = pm.Normal(f"z{c}", shape=n)
            coefficients = pm.Deterministic(f"b{c}", scale * (mixing * z).sum(axis=1))
            pm.Normal(f"y{c}", pt.dot(table[:, :n], coefficients), sigma[c], observed=table[:, n])
    return model
