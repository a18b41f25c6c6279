"""A regression whose prior correlates the coefficients of neighbouring lags, from a Gram matrix.

Coefficient j has the prior precision penalty[j] / sigma^2. In units of their sds, those of one
source are an AR(1) over the lags, with correlation (tilt - 1) / (tilt + 1). That is the
"diagonal/correlated" kernel of system identification, and its precision P / sigma^2 is tridiagonal.
With G = X'X and S = y'y - y'X (G + P)^-1 X'y,

    log p(y) = -N/2 log(2 pi sigma^2) + log|P|/2 - log|G + P|/2 - S / (2 sigma^2).
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, jit_step, uint
from bayesss.kernels.linalg import back_substitute
from bayesss.kernels.tiles import factor


class Lags(NamedTuple):
    """The prior, by column. ``neighbour`` is the later column that it is paired with, or 0."""

    penalty: Array
    neighbour: Array
    tilt: Array


@jit_step
def tridiagonal(prior: Lags) -> tuple[Array, Array, Array]:
    """P's diagonal, its entry for each column and its neighbour, and the factors of |P|."""
    penalty = prior.penalty
    diagonal, beside, pivots = penalty.copy(), np.zeros(len(penalty)), penalty.copy()
    for j in range(len(penalty)):
        k = prior.neighbour[j]
        if k:
            tilt = prior.tilt[j]
            more = (tilt - 1) ** 2 / (4 * tilt)
            diagonal[j] += more * penalty[j]
            diagonal[k] += more * penalty[k]
            pivots[j] *= 1 + more
            beside[j] = (1 / tilt - tilt) / 4 * np.sqrt(penalty[j] * penalty[k])
    return diagonal, beside, pivots


@jit
def evidence(
    gram: Array, count: float, prior: Lags, sigma: float, invert: bool
) -> tuple[float, Array]:
    """log p(y), and the `factor` of G + P bordered by y, the column after the regressors."""
    n = len(prior.penalty)
    diagonal, beside, pivots = tridiagonal(prior)
    matrix = np.empty((n + 1, n + 1))
    for i in range(n + 1):
        for j in range(uint(n + 1)):
            matrix[i, j] = gram[i, j]
    for j in range(n):
        matrix[j, prior.neighbour[j]] += beside[j]
    r, ratio = factor(matrix, diagonal, n + 1, invert), 1.0
    total = -0.5 * (count * (LOG_2PI + 2 * np.log(sigma)) + (r[n, n] / sigma) ** 2)
    for j in range(n):
        ratio *= pivots[j] / r[j, j] ** 2
        if ratio < 1e-100 or j == n - 1:
            total, ratio = total + 0.5 * np.log(ratio), 1.0
    return (total if np.isfinite(total) else -np.inf), r


@jit
def slopes(r: Array, count: float, prior: Lags, sigma: float) -> tuple[float, Array, Array]:
    """The derivatives of `evidence` in log sigma, and in each column's log variance and log tilt.

    ``r`` is its factor, with the inverse. The first is at fixed variances.
    """
    n, inverse = len(prior.penalty), uint(len(r))
    diagonal, beside, _ = tridiagonal(prior)
    # Second moments of the coefficients over sigma^2: squares, and products with the neighbour.
    misfit, squares = (r[n, n] / sigma) ** 2, np.zeros(n)
    for i in range(n + 1):
        weight = misfit if i == n else 1.0
        for j in range(uint(min(i + 1, n))):
            squares[j] += weight * r[i, inverse + j] ** 2
    by_variance, by_tilt = 0.5 * (diagonal * squares - 1), np.zeros(n)
    for j in range(n):
        k = prior.neighbour[j]
        if k:
            one, other = len(r) + j, len(r) + k
            product = misfit * r[n, one] * r[n, other]
            for i in range(uint(k), uint(n)):
                product += r[i, uint(one)] * r[i, uint(other)]
            by_variance[j] += 0.5 * beside[j] * product
            by_variance[k] += 0.5 * beside[j] * product
            tilt, a, b = prior.tilt[j], prior.penalty[j], prior.penalty[k]
            by_tilt[j] = (tilt - 1) / (tilt + 1) / 2
            by_tilt[j] -= (tilt - 1 / tilt) / 8 * (a * squares[j] + b * squares[k])
            by_tilt[j] += (tilt + 1 / tilt) / 4 * np.sqrt(a * b) * product
    return misfit - count - 2 * by_variance.sum(), by_variance, by_tilt


@jit
def coefficients_from(r: Array, sigma: float, noise: Array) -> None:
    """Overwrite standard normal ``noise`` with a draw, given the factor from `evidence`."""
    for j in range(len(noise)):
        noise[j] = r[j, len(noise)] + sigma * noise[j]
    back_substitute(r, noise)
