"""Regressions with Gaussian coefficients integrated out, from a Gram matrix alone.

With G = X'X, prior variances v, D = diag(sigma^2 / v) and S = y'y - y'X (G + D)^-1 X'y,

    log p(y) = -N/2 log(2 pi sigma^2) + log|D|/2 - log|G + D|/2 - S / (2 sigma^2).

The Gram matrix's columns are ordered so that each channel is regressed on all that precede it.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, uint
from bayesss.kernels.linalg import back_substitute, cholesky, invert_upper

#: What a column of the Gram matrix holds, where it is not a channel (0, 1, ...).
CONSTANT, INPUT = -1, -2


@jit
def ridge_factor(gram: Array, penalty: Array) -> tuple[Array, bool]:
    """The Cholesky factor of the regressors' penalised block, bordered by the response."""
    n = len(penalty)
    r = np.empty((n + 1, n + 1))
    for i in range(n + 1):
        for j in range(uint(i), uint(n + 1)):
            r[i, j] = gram[i, j]
        if i < n:
            r[i, i] += penalty[i]
    return r, cholesky(r)


@jit
def factor_evidence(r: Array, penalty: Array, count: float, sigma: float) -> float:
    """log p(y), given the result of `ridge_factor`."""
    n = len(penalty)
    total = -0.5 * (count * (LOG_2PI + 2 * np.log(sigma)) + (r[n, n] / sigma) ** 2)
    ratio = 1.0
    for j in range(n):
        ratio *= penalty[j] / r[j, j] ** 2
        if ratio < 1e-100 or j == n - 1:
            total += 0.5 * np.log(ratio)
            ratio = 1.0
    return total


@jit
def evidence(
    gram: Array, count: float, penalty: Array, sigma: float, grad: Array
) -> tuple[float, float]:
    """log p(y) and its derivative in log sigma at fixed v; ``grad`` gets those in log v."""
    n = len(penalty)
    r, definite = ridge_factor(gram, penalty)
    if not definite:
        return -np.inf, 0.0
    total = factor_evidence(r, penalty, count, sigma)
    misfit = (r[n, n] / sigma) ** 2
    invert_upper(r)
    slope = misfit - count
    for j in range(n):
        spread = r[j, n] ** 2 * misfit
        for i in range(uint(j), uint(n)):
            spread += r[j, i] ** 2
        grad[j] = 0.5 * (penalty[j] * spread - 1)
        slope -= 2 * grad[j]
    return total, slope


@jit
def draw_coefficients(gram: Array, penalty: Array, sigma: float, noise: Array) -> None:
    """Overwrite standard normal ``noise`` with a draw of the coefficients; zeros give the mean."""
    n = len(penalty)
    r, _ = ridge_factor(gram, penalty)
    for j in range(n):
        noise[j] = r[j, n] + sigma * noise[j]
    back_substitute(r, noise)
