"""Regressions with Gaussian coefficients integrated out, from a Gram matrix alone.

With G = X'X, prior variances v, D = diag(sigma^2 / v) and S = y'y - y'X (G + D)^-1 X'y,

    log p(y) = -N/2 log(2 pi sigma^2) + log|D|/2 - log|G + D|/2 - S / (2 sigma^2).

The Gram matrix's columns are ordered so that each channel is regressed on all that precede it.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, uint
from bayesss.kernels.linalg import back_substitute
from bayesss.kernels.tiles import factor

#: What a column of the Gram matrix holds, where it is not a channel (0, 1, ...).
CONSTANT, INPUT = -1, -2


@jit
def evidence(
    gram: Array, count: float, penalty: Array, sigma: float, grad: Array
) -> tuple[float, float]:
    """log p(y) and its derivative in log sigma at fixed v; ``grad`` gets those in log v."""
    n = len(penalty)
    r = factor(gram, penalty, n + 1, np.bool_(True))
    if not r[n, n] > 0:
        return -np.inf, 0.0
    misfit, inverse = (r[n, n] / sigma) ** 2, uint(len(r))
    for j in range(uint(n)):
        grad[j] = r[n, inverse + j] ** 2 * misfit
    for i in range(n):
        for j in range(uint(i + 1)):
            grad[j] += r[i, inverse + j] ** 2
    total = -0.5 * (count * (LOG_2PI + 2 * np.log(sigma)) + misfit)
    slope = misfit - count
    ratio = 1.0
    for j in range(n):
        grad[j] = 0.5 * (penalty[j] * grad[j] - 1)
        slope -= 2 * grad[j]
        ratio *= penalty[j] / r[j, j] ** 2
        if ratio < 1e-100 or j == n - 1:
            total += 0.5 * np.log(ratio)
            ratio = 1.0
    return total, slope


@jit
def draw_coefficients(gram: Array, penalty: Array, sigma: float, noise: Array) -> None:
    """Overwrite standard normal ``noise`` with a draw of the coefficients; zeros give the mean."""
    n = len(penalty)
    r = factor(gram, penalty, n + 1, np.bool_(False))
    for j in range(n):
        noise[j] = r[j, n] + sigma * noise[j]
    back_substitute(r, noise)
