"""The likelihood of `SubsetAR` with Student-t noise, whose coefficients cannot be integrated out.

``theta`` has a row of the channels for each hyperparameter, and then each channel's standard normal
form of the remainder. It ends with df and each channel's coefficients in units of their prior sd,
the constant first, whether or not they are included.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.products import cross, inner
from bayesss.kernels.student import digamma, log_density
from bayesss.models.subset_ar.kernels.remainder import Remainder, coloured, coloured_reverse


class StudentInputs(NamedTuple):
    """``included`` is 0 or 1 for each column after the constant, of each channel in turn."""

    design: Matrix
    channels: int
    remainder: Remainder
    included: Indices


@jit
def student_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given = unpack(StudentInputs, reals, ints)
    d, (count, columns) = given.channels, given.design.shape
    first = len(theta) - len(given.included) - d
    df, whitener, sd = theta[first - 1], np.zeros((d, columns)), np.ones((d, columns))
    at, remainder, size = first, given.remainder, len(given.remainder.group)
    hyper = first - 1 - d * size
    z = theta[hyper : first - 1].reshape(d, size)
    for channel in range(d):
        own = columns - d + channel
        for j in range(own):
            if j:
                sd[channel, j] = theta[d + channel] * given.included[at - first - channel - 1]
            whitener[channel, j], at = -sd[channel, j] * theta[at] / theta[channel], at + 1
        whitener[channel, own] = 1 / theta[channel]
        left_out = coloured(z[channel], remainder, theta[channel:hyper:d].copy())
        for j in range(size):
            column = remainder.columns[j] + channel * (remainder.group[j] == 0)
            whitener[channel, column] -= left_out[j] / theta[channel]
    errors, distances = cross(given.design, whitener), np.zeros(count)
    by_df = count * (digamma(0.5 * (df + d)) - digamma(0.5 * df) - d / df)
    for t in range(count):
        for channel in range(d):
            distances[t] += errors[t, channel] ** 2
        weight = (df + d) / (df + distances[t])
        by_df += weight * distances[t] / df - np.log1p(distances[t] / df)
        for channel in range(d):
            errors[t, channel] *= weight
    score, total = inner(errors, given.design), log_density(distances, d, df)
    grad[first - 1], at = 0.5 * by_df, first
    for channel in range(d):
        sigma, own = theta[channel], columns - d + channel
        total -= count * np.log(sigma)
        grad[channel] = -count / sigma
        for j in range(own + 1):
            grad[channel] += score[channel, j] * whitener[channel, j] / sigma
        for j in range(own):
            grad[at] = score[channel, j] * sd[channel, j] / sigma
            grad[d + channel] += (j > 0) * grad[at] * theta[at] / theta[d + channel]
            at += 1
        slope = grad[hyper + channel * size : hyper + (channel + 1) * size]
        for j in range(size):
            column = remainder.columns[j] + channel * (remainder.group[j] == 0)
            slope[j] = score[channel, column] / sigma
        scales = theta[channel:hyper:d].copy()
        coloured_reverse(z[channel], remainder, scales, slope, grad[channel:hyper:d])
    return total
