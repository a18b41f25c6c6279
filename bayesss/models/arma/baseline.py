"""statsmodels' SARIMAX, fitted to the standardised data."""

from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.baseline import longest_trial, present
from bayesss.models.scalar.polynomials import to_parcor


def sarimax_baseline(
    series: TimeSeries, inputs: Array, own: list[str], order: tuple[int, int, int], seasonal: Any
) -> tuple[Draws, Any]:
    """The first of the ``inputs`` is that of the mean or the drift, if ``own`` names one."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    seasonal, (y, exog) = seasonal or (0, 0, 0, 0), longest_trial(series, inputs)
    model = SARIMAX(y, exog if exog.size else None, order, seasonal)
    native = model.fit(disp=False, maxiter=200)
    sizes = [len(own), series.n_inputs, order[0], order[2], seasonal[0], seasonal[2]]
    mean, slopes, ar, ma, seasonal_ar, seasonal_ma, variance = np.split(
        native.params, np.cumsum(sizes)
    )
    parts = {"ar": ar, "ma": -ma, "seasonal_ar": seasonal_ar, "seasonal_ma": -seasonal_ma}
    draws = {f"{name}_parcor": to_parcor(part) for name, part in parts.items()}
    draws.update(
        input_coef=slopes, sigma=np.sqrt(variance[0]), **dict.fromkeys(own, mean.squeeze())
    )
    return present(draws), native
