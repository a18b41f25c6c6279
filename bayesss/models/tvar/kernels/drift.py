"""A drifting mean: its terms, and what it adds to the likelihood of the blocks.

A channel's mean is a constant, a line, and cosines whose prior is like a walk's. With u a window
and m the same window of the mean, the sum over trials of (w'(u - m))^2 differs from that of (w'u)^2
by terms in the sum of u alone. So the cost does not grow with the number of trials.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step, uint
from bayesss.kernels.lanes import same
from bayesss.kernels.layout import Cube, Matrix, Vector


class Drift(NamedTuple):
    """Its parameters are each channel's scale, each one's smoothness, and z (channel, term).

    Attributes
    ----------
    log_j : (term,)
        The log of each cosine's number over the pivot. Term 0 is the line, whose prior is N(0, 1).
    information, score : (channel, term)
        Those at zero of a quadratic like the log-likelihood, by which z is near N(0, 1).
    first_basis, first_mean : (1 + term,), (channel, 2)
        The basis at the start of a trial; and what the first values, on which the likelihood is
        conditional, say of the mean there, as a centre and a precision.
    basis : (1 + term, lanes of group and time)
        At the times of each block, with the window's length before them.
    sums : (group, time, lanes of column)
        The sum over trials of the blocks' columns, at each time of each block.
    """

    log_j: Vector
    information: Matrix
    score: Matrix
    first_basis: Vector
    first_mean: Matrix
    basis: Matrix
    sums: Cube


@jit
def drift_terms(theta: Array, mean: Array, given: Drift) -> tuple[Array, Array]:
    """The terms (channel, 1 + term), of which the first is ``mean``, and their prior precisions."""
    d, count = given.score.shape
    terms, precision = np.empty((d, 1 + count)), np.ones((d, count))
    for k in range(d):
        terms[k, 0] = mean[k]
        for j in range(count):
            if j:
                precision[k, j] = np.exp(2 * theta[d + k] * given.log_j[j]) / theta[k] ** 2
            total = precision[k, j] + given.information[k, j]
            terms[k, 1 + j] = given.score[k, j] / total + theta[2 * d + k * count + j] / total**0.5
    return terms, precision


@jit
def drift_prior(
    theta: Array, given: Drift, terms: Array, precision: Array, by: Array, grad: Array
) -> float:
    """What turns N(0, 1) for z into the terms' prior. Fills ``grad`` from that ``by`` term."""
    (d, count), value = given.score.shape, 0.0
    for k in range(d):
        grad[k] = grad[d + k] = 0
        miss = -given.first_mean[k, 0]
        for j in range(1 + count):
            miss += given.first_basis[j] * terms[k, j]
        value -= 0.5 * given.first_mean[k, 1] * miss * miss
        for j in range(1 + count):
            by[k, j] -= given.first_mean[k, 1] * miss * given.first_basis[j]
        for j in range(count):
            at, prior, term = 2 * d + k * count + j, precision[k, j], terms[k, 1 + j]
            total, z, slope = (
                prior + given.information[k, j],
                theta[at],
                by[k, 1 + j] - prior * term,
            )
            value += 0.5 * (z * z - prior * term * term + np.log(prior / total))
            grad[at] = z + slope / total**0.5
            moved = slope * (term - 0.5 * z / total**0.5) / total
            by_log_sd = prior * (term * term + 2 * moved + 1 / total) - 1
            if j:
                grad[k] += by_log_sd / theta[k]
                grad[d + k] -= by_log_sd * given.log_j[j]
    return value


@jit_step
def drift_likelihood(
    weights: Array, sums: Array, means: Array, first: int, n: int, by: Array, by_means: Array
) -> Array:
    """The change in one group's log-likelihood, as lanes. Both gradients are added to.

    ``means`` is (channel, time), of which this group's start at ``first``; a window has ``n``.
    """
    d, total = len(means), same(0)
    for t in range(len(sums)):
        for k in range(d):
            data, mean = same(0), same(0)
            for i in range(uint(sums.shape[1])):
                data += weights[k, i] * sums[t, i]
            for a in range(d):
                for place in range(uint(n // d)):
                    mean += (
                        weights[k, place * uint(d) + uint(a)] * means[a, uint(first + t) + place]
                    )
            excess = data - sums[t, n] * mean
            total += 0.5 * mean * (data + excess)
            for i in range(uint(sums.shape[1])):
                by[k, i] += mean * sums[t, i]
            for a in range(d):
                for place in range(uint(n // d)):
                    column, time = place * uint(d) + uint(a), uint(first + t) + place
                    by[k, column] += excess * means[a, time]
                    by_means[a, time] += excess * weights[k, column]
    return total
