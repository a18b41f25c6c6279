"""The likelihood of `SubsetAR` given its subsets, with the coefficients integrated out.

``theta`` starts with each channel's sigma, then its coef_sd. ``reals`` is (count, then the Gram
matrix); ``ints`` is (channels, columns, then for each channel in turn a 0 or 1 for each column of
its regression after the constant).
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.regression import evidence


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    d, columns = ints[0], ints[1]
    total, at, kept = 0.0, 2, np.zeros(columns, np.int64)
    for channel in range(d):
        sigma, coef_sd, own, size = theta[channel], theta[d + channel], columns - d + channel, 1
        for j in range(1, own):
            kept[size] = j
            size, at = size + ints[at], at + 1
        kept[size] = own
        gram, penalty, slopes = np.empty((size + 1, size + 1)), np.empty(size), np.empty(size)
        for i in range(size + 1):
            for j in range(size + 1):
                gram[i, j] = reals[1 + kept[i] * columns + kept[j]]
        for j in range(size):
            penalty[j] = (sigma / coef_sd if j else sigma) ** 2
        term, slope = evidence(gram, reals[0], penalty, sigma, slopes)
        total += term
        grad[channel] = slope / sigma
        for j in range(1, size):
            grad[d + channel] += 2 * slopes[j] / coef_sd
    return total
