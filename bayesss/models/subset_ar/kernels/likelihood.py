"""The likelihood of `SubsetAR` given its subsets, with the coefficients integrated out.

``theta`` has a row of the channels for each hyperparameter.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.smoothness import evidence, slopes
from bayesss.models.subset_ar.kernels.remainder import Remainder, joined


class Inputs(NamedTuple):
    """``included`` is 0 or 1 for each column after the constant, of each channel in turn."""

    gram: Matrix
    windows: float
    channels: int
    remainder: Remainder
    included: Indices


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given = unpack(Inputs, reals, ints)
    d, remainder, total, at = given.channels, given.remainder, 0.0, 0
    for channel in range(d):
        scales, subset = theta[channel::d].copy(), np.ones(len(given.gram) - d + channel, np.bool_)
        for j in range(1, len(subset)):
            subset[j], at = given.included[at], at + 1
        _, gram, prior = joined(given.gram, subset, remainder, channel, scales)
        term, r = evidence(gram, given.windows, prior, scales[0], np.bool_(True))
        if term == -np.inf:
            return term
        total, by_log, size = total + term, np.zeros(len(scales)), len(remainder.group)
        by_log[0], by_variance, by_tilt = slopes(r, given.windows, prior, scales[0])
        for j in range(size):
            by_log[remainder.first + 2 * remainder.group[j]] += 2 * by_variance[j]
            by_log[remainder.first + 2 * remainder.group[j] + 1] += by_tilt[j]
        for j in range(size + 1, len(by_variance)):
            by_log[1] += 2 * by_variance[j]
        for i in range(len(scales)):
            grad[i * d + channel] = by_log[i] / scales[i]
    return total
