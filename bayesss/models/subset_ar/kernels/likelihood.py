"""The likelihood of `SubsetAR` given its subsets, with the coefficients integrated out.

``theta`` starts with each channel's sigma, then its coef_sd.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.regression import evidence


class Inputs(NamedTuple):
    """``included`` is 0 or 1 for each column after the constant, of each channel in turn."""

    gram: Matrix
    windows: float
    channels: int
    included: Indices


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given = unpack(Inputs, reals, ints)
    d, columns = given.channels, len(given.gram)
    total, at, kept = 0.0, 0, np.zeros(columns, np.int64)
    for channel in range(d):
        sigma, coef_sd, own, size = theta[channel], theta[d + channel], columns - d + channel, 1
        for j in range(1, own):
            kept[size] = j
            size, at = size + given.included[at], at + 1
        kept[size] = own
        gram, penalty, slopes = np.empty((size + 1, size + 1)), np.empty(size), np.empty(size)
        for i in range(size + 1):
            for j in range(size + 1):
                gram[i, j] = given.gram[kept[i], kept[j]]
        for j in range(size):
            penalty[j] = (sigma / coef_sd if j else sigma) ** 2
        term, slope = evidence(gram, given.windows, penalty, sigma, slopes)
        total += term
        grad[channel] = slope / sigma
        for j in range(1, size):
            grad[d + channel] += 2 * slopes[j] / coef_sd
    return total
