"""Whether a series can be fitted, and whether normal noise suits it."""

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries, moments
from bayesss.errors import DataError, notify

#: Loose enough to catch a dependence that was stored in single precision.
_DEPENDENT = 1e-10
_REMEDY = (
    "Fit np.sqrt(y) or np.log1p(y), and transform the forecasts back; for positive values, ARMA "
    "and Structural do both with transform='log'"
)


def require_informative(series: TimeSeries, lower_rank: bool = False) -> None:
    """Refuse data that no model can be fitted to, naming the columns at fault.

    ``lower_rank`` admits a linear dependence among three or more channels.
    """
    values = np.hstack([series.values, series.exog])
    names = [repr(c) for c in series.channels] + [f"{c!r} of exog" for c in series.inputs]
    center, scale = moments(values)
    for name, column, mean, sd in zip(names, values.T, center, scale, strict=True):
        if (count := np.isfinite(column).sum()) < 4:
            raise DataError(f"Column {name} has only {count} observed values; 4 is the least.")
        if sd <= 1e-14 * abs(mean) or np.nanmax(column) == np.nanmin(column):
            raise DataError(f"Column {name} is constant; drop it. Every model has its own mean.")
        if not 1e-100 < sd < 1e100:
            raise DataError(f"Column {name} has a scale of {sd:.1e}; change its units.")
    standard, d = ((values - center) / scale)[series.complete], series.n_channels
    if len(names) == 1 or len(standard) <= len(names) + 1:
        return
    standard -= standard.mean(axis=0)
    cov = standard.T @ standard / len(standard)
    variances, directions = np.linalg.eigh(cov)
    null = directions[:, variances < _DEPENDENT]
    if not null.size:
        return
    own = np.diag(cov)[:d]
    copies = np.argwhere(np.triu(np.outer(own, own) - cov[:d, :d] ** 2 < 2 * _DEPENDENT, 1))
    with_inputs = null.shape[1] > (np.linalg.eigvalsh(cov[:d, :d]) < _DEPENDENT).sum()
    remedy = "Drop one of them"
    if len(copies):
        involved = copies[0]
    elif with_inputs:
        involved = np.flatnonzero(np.abs(null @ np.linalg.svd(null[d:])[2][0]) > 1e-3)
    elif lower_rank:
        return
    else:
        involved = np.flatnonzero(np.abs(null[:, 0]) > 1e-3)
        remedy += ", or use SmoothAR, which fits such data in their own subspace"
    raise DataError(
        f"Columns {', '.join(np.array(names)[involved])} are linearly dependent "
        f"(collinear, as after an average reference or with a duplicate). {remedy}."
    )


def never_negative(series: TimeSeries) -> Array:
    """Whether each channel has enough values, and none below zero, to seem bounded there."""
    return ~(series.values < 0).any(axis=0) & (np.isfinite(series.values).sum(axis=0) >= 20)


def review_bounds(series: TimeSeries) -> None:
    """Tell of channels that keep so near to zero that a typical one-step band would cross it."""
    counts: list[object] = []
    others: list[object] = []
    for k in np.flatnonzero(never_negative(series)):
        y = series.values[:, k]
        # One wild value widens the band too, but that is another fault, which the check names.
        if np.nanquantile(y, 0.05) > 0.75 * np.nanmedian(y):
            continue
        lags = [np.where(series.position < lag, np.nan, np.roll(y, lag)) for lag in (1, 2)]
        design = np.column_stack([np.ones(len(y)), series.standard_exog, *lags / series.scale[k]])
        rows = np.flatnonzero(np.isfinite(y + design.sum(axis=1)))
        if len(rows) < 3 * design.shape[1]:
            rows, design = np.flatnonzero(np.isfinite(y)), design[:, :1]
        rows = rows[:: 1 + len(rows) // 5000]
        expected = design[rows] @ np.linalg.lstsq(design[rows], y[rows])[0]
        whole = (y[rows] % 1 == 0).all()
        if np.median(expected) < (2 if whole else 1.645) * np.std(y[rows] - expected):
            (counts if whole else others).append(series.channels[k])
    if counts:
        notify(
            f"Columns {counts} look like counts near zero, but the model's noise is normal: bands "
            "will reach negative values, and runs of zeros can pass for changes. Sum the counts "
            f"over longer periods, or use a model for counts. Failing that: {_REMEDY}."
        )
    if others:
        notify(
            f"Columns {others} are non-negative and often near zero, but the model's noise is "
            f"normal, so bands will reach negative values. {_REMEDY}."
        )


def review_forecast(series: TimeSeries, paths: Array, n_draws: int) -> None:
    """Tell of forecasts (..., channel), draws first, whose 90% band breaks a bound at zero."""
    bounded = np.flatnonzero(never_negative(series))
    below = (paths[..., bounded] < 0).reshape(n_draws, paths[..., 0].size // n_draws, len(bounded))
    crossing = (below.sum(axis=0) > max(0.05 * n_draws, min(4, n_draws / 2))).any(axis=0)
    if names := [series.channels[k] for k in bounded[crossing]]:
        notify(
            f"Columns {names} are non-negative, but their forecasts reach negative values, since "
            f"the model's noise is normal. {_REMEDY}."
        )
