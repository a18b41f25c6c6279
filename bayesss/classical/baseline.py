"""statsmodels' AutoReg and VAR, with the order that AIC chooses."""

from typing import Any

import numpy as np

from bayesss.arrays import Labelled
from bayesss.classical.guard import longest_stretch
from bayesss.classical.regression import n_regressors, unstandardised_var
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError


def autoregression_baseline(series: TimeSeries, max_order: int) -> tuple[Labelled, int, str, Any]:
    """The parameters in the user's units, the order, the method's name and statsmodels' result.

    The fit is to the standardised data. Regressors enter at lag 0 only, as in statsmodels.
    """
    from statsmodels.tsa.ar_model import AutoReg, ar_select_order
    from statsmodels.tsa.vector_ar.var_model import VAR

    rows, d, q = longest_stretch(series), series.n_channels, series.n_inputs
    y, exog = series.standard[rows], series.standard_exog[rows] if q else None
    while max_order > 0 and len(y) - max_order < n_regressors(series, max_order) + d + 1:
        max_order -= 1
    if max_order == 0:
        raise DataError(f"{len(y)} complete rows in a row are too few for statsmodels' VAR.")
    if d == 1:
        order = len(ar_select_order(y[:, 0], max_order, ic="aic", exog=exog).ar_lags or ())
        native = AutoReg(y[:, 0], order, exog=exog).fit()
        constant, ar, inputs = np.split(native.params, [1, 1 + order])
        noise_cov, name = np.array([[native.sigma2]]), "AutoReg"
    else:
        native = VAR(y, exog=exog).fit(max_order, ic="aic")
        order, ar, noise_cov, name = native.k_ar, native.coefs, native.sigma_u, "VAR"
        constant, inputs = native.params[0], native.params[1 : 1 + q].T
    named = unstandardised_var(
        series, ar.reshape(order, d, d), noise_cov, constant, inputs.reshape(1, d, q)
    )
    return named, int(order), f"statsmodels {name}, order by AIC", native
