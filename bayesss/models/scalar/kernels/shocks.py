"""The likelihood of `ARMA` and `Structural` given the size of every shock.

A Student-t noise is a normal one whose variance at each row is over a Gamma(df / 2, df / 2) weight,
and a jump adds ``jump_sd**2`` to the variance of the level. Each trial opens with a blank step, so
that its first row has a shock like any other.

``theta`` is the Gaussian model's, then df, then jump_sd and jump_rate, then a z (row, source) for
each weight exp(z sqrt(2 / df)), as far as the model has these. The prior of z is standard normal,
and the kernel adds the ratio of the weights' true prior to that.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood as kalman_likelihood
from bayesss.kernels.layout import Indices, unpack
from bayesss.kernels.student import non_centred
from bayesss.models.scalar.kernels.likelihood import (
    Filtered,
    errors,
    errors_reverse,
    system_of,
    system_reverse,
)


class Shocks(NamedTuple):
    """``plain`` and its trials' ``bounds`` include the blank steps.

    Attributes
    ----------
    size, hyper
        The lengths of the Gaussian part of ``theta``, and of all that comes before z.
    source : (1 + state,)
        Which of a row's weights, or -1, scales the noise of the observation and of each state.
    level
        The place of the level in that order; 0 if it does not jump.
    jumps : (row,)
        1 where the level jumps on the way to the row.
    """

    plain: Filtered
    bounds: Indices
    size: int
    hyper: int
    source: Indices
    n_sources: int
    level: int
    jumps: Indices


@jit
def stretches(theta: Array, given: Shocks) -> Array:
    """One over each weight, flat."""
    out, unit = np.empty(len(theta) - given.hyper), np.sqrt(2 / theta[given.size])
    for i in range(len(out)):
        out[i] = np.exp(-unit * theta[given.hyper + i])
    return out


@jit
def place(given: Shocks, trial: int, step: int, j: int) -> int:
    """The row whose shock enters coordinate ``j`` at this step of a trial, or -1."""
    first, at = given.bounds[trial], step - (j == 0)
    return first - trial + at if 0 <= at < given.bounds[trial + 1] - first - 1 else -1


@jit
def noises(theta: Array, given: Shocks, base: Array, stretch: Array, trial: int) -> Array:
    """The noise at each step of a trial."""
    m = base.shape[1]
    out = np.empty((given.bounds[trial + 1] - given.bounds[trial], m, m))
    for step in range(len(out)):
        for i in range(m):
            row, source = place(given, trial, step, i), given.source[i]
            factor = stretch[row * given.n_sources + source] if min(row, source) >= 0 else 1.0
            for j in range(m):
                out[step, i, j] = factor * base[0, i, j]
            if i and i == given.level and row >= 0 and given.jumps[row]:
                out[step, i, i] += theta[given.hyper - 2] ** 2
    return out


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given = unpack(Shocks, reals, ints)
    own, hyper, stretch = theta[: given.size], given.hyper, stretches(theta, given)
    system, base, cov0, diffuse, free = system_of(own, given.plain)
    y, n, total = errors(own, given.plain.data), len(cov0), 0.0
    d_system, d_base, d_cov0 = np.zeros(system.shape), np.zeros(base.shape), np.zeros((n, n))
    d_y, by_log = np.zeros(len(y)), np.zeros(len(stretch))
    for trial in range(len(given.bounds) - 1):
        lo, hi = given.bounds[trial], given.bounds[trial + 1]
        noise, offset = noises(theta, given, base, stretch, trial), np.zeros((hi - lo, n + 1))
        part, clock = y[lo:hi].reshape(hi - lo, 1), given.plain.clock[lo:hi]
        term, by_system, by_noise, by_offset, _, by_cov0 = kalman_likelihood(
            system, noise, offset, np.zeros(n), cov0, diffuse, part, clock, free
        )
        total += term
        for i in range(n):
            for j in range(n):
                d_system[0, 1 + i, j] += by_system[0, 1 + i, j]
                d_cov0[i, j] += by_cov0[i, j]
        for step in range(hi - lo):
            d_y[lo + step] = by_offset[step, 0]
            for i in range(n + 1):
                row, source = place(given, trial, step, i), given.source[i]
                at = row * given.n_sources + source if min(row, source) >= 0 else -1
                factor, along = stretch[at] if at >= 0 else 1.0, 0.0
                for j in range(n + 1):
                    d_base[0, i, j] += factor * by_noise[step, i, j]
                    along += base[0, i, j] * by_noise[step, i, j]
                if at >= 0:
                    by_log[at] -= factor * along
                if i and i == given.level and row >= 0 and given.jumps[row]:
                    grad[hyper - 2] += 2 * theta[hyper - 2] * by_noise[step, i, i]
    errors_reverse(given.plain.data, d_y, -1.0, given.size, grad[: given.size])
    system_reverse(own, given.plain, d_system, d_base, d_cov0, grad)
    if not given.n_sources:
        return total
    ratio, grad[given.size] = non_centred(theta[given.size], theta[hyper:], by_log, grad[hyper:])
    return total + ratio
