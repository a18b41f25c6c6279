"""statsmodels' AutoReg and VAR as a baseline, and any baseline's failures turned into ours."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesss.arrays import Labelled
from bayesss.classical.regression import n_regressors, unstandardised_var
from bayesss.data.series import TimeSeries
from bayesss.errors import ConvergenceWarning, DataError, DataWarning, notify


def autoregression_baseline(
    series: TimeSeries, max_order: int, feedthrough: bool = True
) -> tuple[Labelled, int, str, Any]:
    """The parameters in the user's units, the order, the method's name and statsmodels' result.

    The fit is to the standardised data. Regressors enter at one lag only, as in statsmodels:
    lag 0, or lag 1 without ``feedthrough``.
    """
    from statsmodels.tsa.ar_model import AutoReg, ar_select_order
    from statsmodels.tsa.vector_ar.var_model import VAR

    rows, d, q = _longest_stretch(series), series.n_channels, series.n_inputs
    y, exog = series.standard[rows], series.standard_exog[rows] if q else None
    if exog is not None and not feedthrough:
        y, exog = y[1:], exog[:-1]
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
    by_lag = np.zeros((2 - feedthrough, d, q))
    by_lag[-1] = inputs.reshape(d, q)
    named = unstandardised_var(series, ar.reshape(order, d, d), noise_cov, constant, by_lag)
    return named, int(order), f"statsmodels {name}, order by AIC", native


@contextmanager
def reporting_failure(model: str) -> Iterator[None]:
    """Report a failure as a `DataError`, and of the warnings only those that matter to users."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except DataError:
            raise
        except (ArithmeticError, ValueError, LookupError, RuntimeError) as error:
            raise DataError(
                f"statsmodels could not fit the baseline of {model}: {error}"
            ) from error
    for warning in caught:
        if warning.category in (DataWarning, ConvergenceWarning):
            notify(str(warning.message), warning.category)
    if any(
        w.category.__name__ == "ConvergenceWarning"
        for w in caught
        if w.category is not ConvergenceWarning
    ):
        notify(f"statsmodels' optimiser did not converge for {model}.", ConvergenceWarning)


def _longest_stretch(series: TimeSeries) -> slice:
    """The longest run of complete rows, for estimators that take neither gaps nor trials."""
    last = int(np.argmax(series.run))
    rows = slice(last + 1 - series.run[last], last + 1)
    if series.run[last] < series.complete.sum():
        notify(
            f"This statsmodels baseline takes neither gaps nor trials, so it is fitted to the "
            f"longest complete stretch: {series.run[last]} of {len(series.values)} rows."
        )
    return rows
