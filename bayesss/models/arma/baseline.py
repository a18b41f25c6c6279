"""statsmodels' SARIMAX, fitted to the standardised data."""

from typing import Any

import numpy as np

from bayesss.arrays import Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.baseline import longest_trial, present
from bayesss.models.scalar.polynomials import to_parcor


def sarimax_baseline(
    series: TimeSeries, order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None
) -> tuple[Draws, Any]:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    seasonal = seasonal or (0, 0, 0, 0)
    means, (y, exog) = int(order[1] + seasonal[1] == 0), longest_trial(series)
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
    return present(draws), native
