"""Gustafson's (1987, section 6) test for an abrupt change at a given time.

Each interval gets the predictor of its future from its past by canonical variates, with no mean
and the identity as the weight, at the rank of least AIC.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesss.arrays import Array, outer
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify
from bayesss.processes.canonical import canonical_variates


class GustafsonTest(NamedTuple):
    """A change at ``time`` is ``declared`` if ``gamma`` is positive.

    ``history_cov`` and ``test_cov`` are the one-step error covariances of the two intervals' own
    predictors, and ``error_cov`` is that of the historical predictor in the test interval.
    """

    time: Any
    declared: bool
    gamma: float
    history_rank: int
    test_rank: int
    history_cov: Array
    test_cov: Array
    error_cov: Array


class CanonicalFit(NamedTuple):
    """The one-step ``coefficients`` (channel, past) at the ``rank`` of least ``aic``, from 1."""

    rank: int
    aic: Array
    coefficients: Array
    noise_cov: Array


def decision_parameter(
    history_cov: ArrayLike, test_cov: ArrayLike, error_cov: ArrayLike, size: int, length: int
) -> float:
    """Gustafson's gamma: about the AIC gained a sample if the test interval has its own model.

        gamma = log |S| / |S1| + tr (E - S) S^-1 - 2 m k / length

    S and S1 are the residual covariances of the m channels in the historical and test intervals,
    E is that of the historical model's errors in the test interval, and k is the ``size`` of the
    test interval's model: its rank, or its number of regressors.
    """
    s, s1, e = map(np.atleast_2d, (history_cov, test_cov, error_cov))
    gain = np.linalg.slogdet(s)[1] - np.linalg.slogdet(s1)[1] + np.trace(np.linalg.solve(s, e - s))
    return float(gain - 2 * len(s) * size / length)


def canonical_fit(past: Array, cross: Array, now: Array, length: int) -> CanonicalFit:
    """His (3.42), (5.5) and (5.8), from the second moments of ``length`` windows.

    They are those of the past, of the past with the future, and of the future's first step.
    """
    m = len(now)
    variates = canonical_variates(past, cross, np.eye(cross.shape[1]))[1]
    loadings = variates @ cross[:, :m]
    covs = now - np.cumsum(outer(loadings, loadings), axis=0)
    if not len(covs) or np.linalg.eigvalsh(covs[-1]).min() <= 1e-12 * np.trace(now):
        raise DataError("An interval is flat or is predicted exactly, so there is nothing to test.")
    aic = np.linalg.slogdet(covs)[1] + 2 * m * np.arange(1, len(covs) + 1) / length
    rank = int(aic.argmin()) + 1
    return CanonicalFit(rank, aic, loadings[:rank].T @ variates[:rank], covs[rank - 1])


def gustafson_test(series: TimeSeries, order: int, position: int, stop: int) -> GustafsonTest:
    """Test positions ``position:stop`` against all before, with ``order`` steps each way.

    A window belongs to the interval that holds its future; its past may come before.
    """
    m, stamp = series.n_channels, series.index[position]
    if (np.abs(series.center) > 3 * series.scale).any():
        notify("Gustafson's test takes the mean as zero, which it is far from. Subtract it first.")
    table = np.hstack([series.values / series.scale, series.exog / series.exog_scale])
    ends = series.windows(2 * order - 1)
    last, size = series.position[ends], order * table.shape[1]
    windows, fits = [], []
    for inside in (last < position, (last - order + 1 >= position) & (last < stop)):
        rows = ends[inside, None] - order + 1
        if len(rows) < size + m + 1:
            raise DataError(
                f"There are too few complete rows on one side of {stamp} for order {order}: "
                f"{len(rows)} windows, where {size + m + 1} are needed."
            )
        past = table[rows - 1 - np.arange(order)].reshape(len(rows), -1)
        future = table[rows + np.arange(order), :m].reshape(len(rows), -1)
        windows.append((past, future[:, :m]))
        products = past.T @ past, past.T @ future, future[:, :m].T @ future[:, :m]
        of_past, cross, of_now = (part / len(rows) for part in products)
        fits.append(canonical_fit(of_past, cross, of_now, len(rows)))
    (history, own), (past, now) = fits, windows[1]
    errors = now - past @ history.coefficients.T
    covs = history.noise_cov, own.noise_cov, errors.T @ errors / len(errors)
    gamma = decision_parameter(*covs, own.rank, len(errors))
    scaled = (cov * outer(series.scale, series.scale) for cov in covs)
    return GustafsonTest(stamp, gamma > 0, gamma, history.rank, own.rank, *scaled)
