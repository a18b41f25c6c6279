"""Yule-Walker fits of every order, by Whittle's recursion (Levinson-Durbin for one channel)."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries


class Family(NamedTuple):
    """The fits of orders 0, 1, ..., on the standardised scale.

    ``ar[p]`` is (p, channel, other); the other fields have one entry an order.
    """

    ar: list[Array]
    noise_cov: Array
    aic: Array
    aicc: Array


def autocovariance(series: TimeSeries, lags: int) -> Array:
    """E y[t + k] y[t]' of the standardised data, for k = 0 to ``lags``, within trials.

    For one complete record this is the usual estimate with divisor N. Pairs lost to gaps and to
    the ends of trials are made up for, as long as the sequence stays positive definite.
    """
    seen = ~np.isnan(series.standard)
    y, total, d = np.where(seen, series.standard, 0), len(seen), series.n_channels
    sums, pairs = np.zeros((2, lags + 1, d, d))
    for k in range(min(lags + 1, total)):
        inside = series.position[k:, None] >= k
        sums[k] = (y[k:] * inside).T @ y[: total - k]
        pairs[k] = (seen[k:] & inside).T.astype(float) @ seen[: total - k]
    weighted = sums / np.maximum(pairs, 1) * (1 - np.arange(lags + 1) / total)[:, None, None]
    if (series.complete.all() and len(series.bounds) == 2) or len(whittle(weighted)[0]) > lags:
        return weighted
    counts = np.sqrt(np.diag(pairs[0]))
    return sums / np.outer(counts, counts)


def whittle(covariances: Array) -> tuple[list[Array], Array]:
    """Coefficients and innovation covariances of each order, while those stay definite."""
    d = covariances.shape[-1]
    forward = backward = np.zeros((0, d, d))
    ahead = behind = covariances[0]
    fits, noises = [forward], [ahead]
    for k in range(1, len(covariances) if np.linalg.eigvalsh(ahead)[0] > 0 else 0):
        partial = covariances[k] - (forward @ covariances[k - 1 : 0 : -1]).sum(axis=0)
        last, first = np.linalg.solve(behind, partial.T).T, np.linalg.solve(ahead, partial).T
        forward, backward = (
            np.concatenate([forward - last @ backward[::-1], last[None]]),
            np.concatenate([backward - first @ forward[::-1], first[None]]),
        )
        ahead, behind = ahead - last @ partial.T, behind - first @ partial
        if min(np.linalg.eigvalsh(ahead)[0], np.linalg.eigvalsh(behind)[0]) < 1e-14:
            break
        fits.append(forward)
        noises.append(ahead)
    return fits, np.array(noises)


def yule_walker_family(series: TimeSeries, max_order: int) -> Family:
    """All fits up to ``max_order``, with Hurvich and Tsai's corrected AIC beside Akaike's."""
    ar, noise_cov = whittle(autocovariance(series, max_order))
    d, orders = series.n_channels, np.arange(len(ar))
    count = np.isfinite(series.values).sum() / d
    log_det = np.linalg.slogdet(noise_cov)[1] + 2 * np.log(series.scale).sum()
    misfit = count * (log_det + d * (1 + np.log(2 * np.pi)))
    penalty, spare = 2 * orders * d * d + d * (d + 1), count - (orders * d + d + 1)
    corrected = np.where(spare > 0, penalty * count / np.maximum(spare, 1e-9), np.inf)
    return Family(ar, noise_cov, misfit + penalty, misfit + corrected)
