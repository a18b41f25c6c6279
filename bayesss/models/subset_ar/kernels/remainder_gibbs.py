"""The sampler of `gibbs`, for a regression that has a `Remainder`.

Subsets move with the remainder integrated out of the Gram matrix. Its hyperparameters move with
all coefficients integrated out, and then the coefficients and sigma are drawn.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.slice import slice_sampler, slice_update, tabulated
from bayesss.kernels.smoothness import coefficients_from, evidence, tridiagonal
from bayesss.models.subset_ar.kernels.gibbs import sample_subsets
from bayesss.models.subset_ar.kernels.remainder import Remainder, joined

#: The slice's bracket, in the log of a scale: wider goes further, and takes more factors to shrink.
_WIDTH = 4.0


@jit
def _integrated(gram: Array, n: int, remainder: Remainder, channel: int, scales: Array) -> Array:
    """The Gram matrix of ``n`` regressors and y, when the remainder is part of the noise."""
    _, a, prior = joined(gram, np.ones(n, np.bool_), remainder, channel, scales)
    (diagonal, beside, _), size = tridiagonal(prior), len(remainder.group)
    for p in range(size):
        a[p, p] += diagonal[p]
        a[p, prior.neighbour[p]] += beside[p]
        for i in range(p + 1, len(a)):
            weight = a[p, i] / a[p, p]
            for j in range(uint(i), uint(len(a))):
                a[i, j] -= weight * a[p, j]
    out = np.empty((n + 1, n + 1))
    for i in range(n + 1):
        for j in range(i, n + 1):
            out[i, j] = out[j, i] = a[size + i, size + j]
    return out


@jit
def _log_density(u: float, given: tuple) -> float:
    i, state, table, gram, count, subset, remainder, channel = given
    state[i], total = u, tabulated(u, table)
    if total == -np.inf:
        return total
    _, small, prior = joined(gram, subset, remainder, channel, np.exp(state))
    return total + evidence(small, count, prior, np.exp(state[0]), np.bool_(False))[0]


_step = slice_sampler(_log_density)


@jit
def sample_with_remainder(
    gram: Array,
    count: float,
    group: Array,
    sequences: Array,
    tables: Array,
    state: Array,
    subset: Array,
    thin: int,
    hyper: Array,
    coefficients: Array,
    rng: np.random.Generator,
    remainder: Remainder,
    channel: int,
    left_out: Array,
) -> bool:
    """As `sample_subsets`, and fills ``left_out`` (draw, column) with the remainder."""
    first, size = remainder.first, len(remainder.group)
    unused, power = np.empty((1, first)), np.full(1, -2.0)
    for step in range(len(hyper) * thin):
        b = step // thin
        rest = _integrated(gram, len(group), remainder, channel, np.exp(state))
        own, out = state[:first], coefficients[b : b + 1]
        if not sample_subsets(
            rest, 0.0, group, sequences, tables, own, subset, 1, unused, out, rng
        ):
            return False
        value = 0.0
        for i in range(first, len(state)):
            given = i, state, tables[i], gram, count, subset, remainder, channel
            prior = tabulated(state[i], tables[i])
            value = _log_density(state[i], given) if i == first else value + prior
            state[i], value = _step(state[i], value, _WIDTH, np.bool_(False), given, rng)
            value -= tabulated(state[i], tables[i])
        columns, small, lags = joined(gram, subset, remainder, channel, np.exp(state))
        sigma, drawn = np.exp(state[0]), np.full(len(columns), -1.0)
        for j in range(len(columns) - 1):
            drawn[j] = rng.standard_normal()
        coefficients_from(
            evidence(small, count, lags, sigma, np.bool_(False))[1], sigma, drawn[:-1]
        )
        weight = np.zeros(1)
        for i in range(len(columns)):
            for j in range(len(columns)):
                weight[0] += 0.5 * drawn[i] * small[i, j] * drawn[j]
        if not weight[0] > 0:
            return False
        state[0] = slice_update(state[0], tables[0], -count, weight, power, 0.0, rng)
        for j in range(len(columns) - 1):
            (left_out if j < size else coefficients)[b, columns[j]] = drawn[j]
        for i in range(len(state)):
            hyper[b, i] = np.exp(state[i])
    return True
