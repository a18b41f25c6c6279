"""statsmodels' SARIMAX and UnobservedComponents, fitted to the standardised data.

Each gives its parameters under the names that our own models sample, and statsmodels' result.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.errors import notify
from bayesss.models.scalar.polynomials import to_parcor
from bayesss.models.structural.process import Season


def sarimax_baseline(
    series: TimeSeries, order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None
) -> tuple[Draws, Any]:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    seasonal = seasonal or (0, 0, 0, 0)
    means, (y, exog) = int(order[1] + seasonal[1] == 0), _longest_trial(series)
    exog = np.hstack([np.ones((len(y), means)), exog])
    model = SARIMAX(y, exog if exog.size else None, order, seasonal)
    native = model.fit(disp=False, maxiter=200)
    sizes = [means, series.n_inputs, order[0], order[2], seasonal[0], seasonal[2]]
    mean, slopes, ar, ma, seasonal_ar, seasonal_ma, variance = np.split(
        native.params, np.cumsum(sizes)
    )
    parts = {"ar": ar, "ma": -ma, "seasonal_ar": seasonal_ar, "seasonal_ma": -seasonal_ma}
    draws = {f"{name}_parcor": to_parcor(part) for name, part in parts.items()}
    draws.update(input_coef=slopes, mean=mean.squeeze(), sigma=np.sqrt(variance[0]))
    return _present(draws), native


def components_baseline(
    series: TimeSeries, trend: int, seasons: list[Season], ar: int
) -> tuple[Draws, Any]:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y, exog = _longest_trial(series)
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
    return _present({**draws, "ar_parcor": to_parcor(coefficients), "input_coef": slopes}), native


def _present(draws: Draws) -> Draws:
    return {name: np.asarray(value) for name, value in draws.items() if np.size(value)}


def _longest_trial(series: TimeSeries) -> tuple[Array, Array]:
    rows = series.trial_of_row == np.argmax(np.diff(series.bounds))
    if not rows.all():
        notify("This statsmodels baseline takes no trials, so it is fitted to the longest one.")
    return series.standard[rows, 0], series.standard_exog[rows]
