"""A VAR as one scalar regression a channel (Stone 2.2), reduced to a Gram matrix."""

from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, Labelled, outer
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.limits import MAX_REGRESSORS, require_at_most


@dataclass(frozen=True, eq=False)
class Regressions:
    """The sums of products of the standardised data, over windows that touch no gap.

    The columns are the constant, the inputs at lags 0 to ``order``, then the channels at lags
    ``order`` down to 0. Each channel at lag 0 is regressed on all the columns before it.

    Attributes
    ----------
    gram : (column, column)
    count : int
        The number of windows.
    lag, kind : (column,)
        ``kind`` is a channel's number, `CONSTANT` or `INPUT`.
    """

    series: TimeSeries
    order: int
    gram: Array
    count: int
    lag: Array
    kind: Array

    def parameters(self, coefficients: Array, sigma: Array) -> Labelled:
        """The conventional VAR in the user's units.

        ``coefficients`` is (..., channel, column), zero from each channel's own column on, and
        ``sigma`` (..., channel) holds the regressions' residual sds.
        """
        series, p = self.series, self.order
        d, q, batch = series.n_channels, series.n_inputs, sigma.shape[:-1]
        mixing = np.linalg.inv(np.eye(d) - coefficients[..., -d:])
        reduced = mixing @ coefficients[..., :-d] * series.scale[:, None]
        root, split = mixing * sigma[..., None, :], 1 + q * (p + 1)
        ar = reduced[..., split:].reshape(*batch, d, p, d)[..., ::-1, :].swapaxes(-2, -3)
        ar = ar / series.scale
        inputs = reduced[..., 1:split].reshape(*batch, d, p + 1, q).swapaxes(-2, -3)
        inputs = inputs / series.exog_scale
        intercept = reduced[..., 0] + series.center - ar.sum(axis=-3) @ series.center
        noise_cov = root @ root.swapaxes(-1, -2) * outer(series.scale, series.scale)
        return var_parameters(
            ar, noise_cov, intercept - inputs.sum(axis=-3) @ series.exog_center, inputs
        )


def var_parameters(
    ar: Array, noise_cov: Array, intercept: Array, inputs: Array | None = None
) -> Labelled:
    """A VAR's arrays under the names and axes that results use."""
    named: Labelled = {
        "ar": (("lag", "channel", "other"), ar),
        "noise_cov": (("channel", "other"), noise_cov),
        "intercept": (("channel",), intercept),
    }
    if inputs is not None and inputs.size:
        named["input_coef"] = (("input_lag", "channel", "input"), inputs)
    return named


def n_regressors(series: TimeSeries, order: int) -> int:
    """How many coefficients the last channel's regression has."""
    return (series.n_channels + series.n_inputs) * (order + 1)


def longest_order(series: TimeSeries, most: int, windows_each: float) -> int:
    """The longest order up to ``most`` with so many windows for each coefficient; at least 1."""
    for order in range(most, 1, -1):
        size = n_regressors(series, order)
        if size <= MAX_REGRESSORS and np.sum(series.run > order) >= windows_each * size + 2:
            return order
    return 1


def usable_windows(series: TimeSeries, order: int) -> Array:
    """The rows to regress on. Refuses too few, and says how many the gaps cost."""
    size = n_regressors(series, order)
    require_at_most(size, MAX_REGRESSORS, "regressors", "Lower order=, or select channels.")
    rows = series.windows(order)
    lost = int(np.sum(series.position >= order)) - len(rows)
    if len(rows) < size + 2:
        cause, remedy = f"The data's {len(series.values)} rows give", "or give more data"
        if lost:
            cause = f"Gaps spoil {lost} windows, which leaves"
            remedy = "or use StateSpace, which integrates the gaps out"
        raise DataError(
            f"{cause} {len(rows)} complete windows for order {order}; at least {size + 2} are "
            f"needed. Lower order=, {remedy}."
        )
    if lost:
        notify(f"{lost} of {lost + len(rows)} windows touch a gap and are left out.")
    return rows


def design_matrix(series: TimeSeries, order: int, rows: Array) -> Array:
    """The columns of `Regressions` at ``rows``."""
    lags = np.arange(order + 1)
    inputs = series.standard_exog[rows[:, None] - lags]
    channels = series.standard[rows[:, None] - lags[::-1]]
    blocks = [block.reshape(len(rows), block[0].size) for block in (inputs, channels)]
    return np.hstack([np.ones((len(rows), 1)), *blocks])


def interlace(series: TimeSeries, order: int, rows: Array | None = None) -> Regressions:
    """The regressions at ``rows``; by default at all `usable_windows`."""
    rows = usable_windows(series, order) if rows is None else rows
    d, q, lags = series.n_channels, series.n_inputs, np.arange(order + 1)
    lag = np.concatenate([[0], np.repeat(lags, q), np.repeat(lags[::-1], d)])
    kind = np.concatenate(
        [[CONSTANT], np.full(q * (order + 1), INPUT), np.tile(np.arange(d), order + 1)]
    )
    gram, step = np.zeros((len(lag), len(lag))), max(1, 2**20 // len(lag))
    for first in range(0, len(rows), step):
        block = design_matrix(series, order, rows[first : first + step])
        gram += block.T @ block
    return Regressions(series, order, gram, len(rows), lag, kind)
