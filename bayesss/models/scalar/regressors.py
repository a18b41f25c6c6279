"""The default priors of a regression, which stay weak however alike the regressors are."""

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.errors import notify
from bayesss.inference.priors import Prior

_WIDTH = 3.0
MEAN = Prior("Normal", 0.0, _WIDTH)


def differenced(table: Array, delta: Array, series: TimeSeries) -> Array:
    """Each column through the polynomial ``delta``; NaN at the start of each trial."""
    out = sum(weight * np.roll(table, lag, axis=0) for lag, weight in enumerate(delta) if weight)
    return np.where(series.position[:, None] >= len(delta) - 1, out, np.nan)


def slopes_of_changes(series: TimeSeries, delta: Array, inputs: Array) -> tuple[Array, Array]:
    """Least-squares slopes after one difference more than ``delta``, and the errors without it."""
    table = differenced(np.column_stack([series.standard, inputs]), delta, series)
    changes = differenced(table, np.array([1, -1]), series)
    changes = changes[np.isfinite(changes[:, 0])]
    slopes = np.linalg.lstsq(changes[:, 1:], changes[:, 0], rcond=1e-8)[0]
    errors = table[:, 0] - table[:, 1:] @ slopes
    return slopes, errors


def slopes_prior(series: TimeSeries, delta: Array) -> tuple[Prior, bool]:
    """The prior of the standardised slopes, and whether their posterior is a narrow ridge.

    Least squares cannot give a slope beyond the size of y over that of the part of its regressor
    which the others do not explain. Each sd is three times that bound: the largest of those in
    levels, after the model's differences, and after one more, as an AR part may nearly take.
    """
    bound, inflation = np.ones(series.n_inputs), 1.0
    table = np.column_stack([series.standard, series.standard_exog])
    for taps in (np.ones(1), delta, np.convolve(delta, [1, -1])) if series.n_inputs else ():
        rows = differenced(table, taps, series)
        rows = rows[np.isfinite(rows[:, 0])]
        if len(rows) < series.n_inputs + 3:
            continue
        sizes = np.linalg.norm(rows, axis=0)
        # The extra difference can remove a regressor, such as a trend; it then says nothing.
        live = np.flatnonzero(sizes[1:] > 1e-6 * np.sqrt(len(rows)))
        inverse = np.linalg.pinv(rows[:, 1 + live] / sizes[1 + live], 1e-7)
        factors = np.linalg.norm(inverse, axis=1)
        if len(taps) == len(delta):
            inflation = factors.max(initial=inflation)
        bound[live] = np.maximum(bound[live], factors * sizes[0] / sizes[1 + live])
    return Prior("Normal", 0.0, _WIDTH * bound), bool(inflation > 5)


def review_slopes(series: TimeSeries, likeliest: Array, widths: Array) -> None:
    """Tell of maximum-likelihood slopes that lie far out in their default priors."""
    for k in np.flatnonzero(np.abs(likeliest) > 2.5 * widths):
        notify(
            f"The default prior and the data conflict on {series.inputs[k]!r}: the data alone give "
            f"a coefficient of {likeliest[k]:.3g}, but the prior has an sd of {widths[k]:.3g}, "
            "and pulls it towards 0. Widen priors={'input_coef': ...}."
        )
