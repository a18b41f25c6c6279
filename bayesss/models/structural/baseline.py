"""statsmodels' UnobservedComponents, fitted to the standardised data."""

from typing import Any

import numpy as np

from bayesss.arrays import Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.baseline import longest_trial, present
from bayesss.models.scalar.polynomials import to_parcor
from bayesss.models.structural.process import Season


def components_baseline(
    series: TimeSeries, trend: int, seasons: list[Season], ar: int
) -> tuple[Draws, Any]:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y, exog = longest_trial(series, series.standard_exog)
    native = UnobservedComponents(
        y,
        level="local level" if trend == 1 else "smooth trend",
        seasonal=next((int(s.period) for s in seasons if s.harmonics is None), None),
        freq_seasonal=[s._asdict() for s in seasons if s.harmonics] or None,
        autoregressive=ar or None,
        exog=exog if exog.size else None,
    ).fit(disp=False, maxiter=200)
    sizes = [1, 1, len(seasons), bool(ar), ar]
    noise, drift, seasonal, cycle, coefficients, slopes = np.split(native.params, np.cumsum(sizes))
    variances = {"noise_sd": noise, "trend_sd": drift, "seasonal_sd": seasonal, "ar_sd": cycle}
    draws = {name: np.sqrt(variance).squeeze() for name, variance in variances.items()}
    return present({**draws, "ar_parcor": to_parcor(coefficients), "input_coef": slopes}), native
