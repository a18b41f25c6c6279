"""The likelihood of windows whose parameters are constant within each block.

A block's columns are a window of the data, a one, and the lagged inputs. The walks are the inputs'
coefficients, column by column and within a column by channel, and then those of the lattice.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, jit_step, uint
from bayesss.kernels.lanes import across, empty, same, view
from bayesss.kernels.layout import Cube, Vector
from bayesss.kernels.products import inner
from bayesss.models.tvar.kernels.drift import drift_likelihood
from bayesss.models.tvar.kernels.lattice import noise_walks, rotate, rotate_reverse
from bayesss.models.tvar.kernels.steady import Steady, tap_columns, widen, widen_reverse
from bayesss.models.tvar.kernels.tails import add_weighted


class Windows(NamedTuple):
    """``gram`` (group, column, lanes of column) sums the columns' products in each block.

    ``order`` is the lattice's; a window is longer by the degree of the steady filter. ``counts``
    (block,) are the numbers of windows. If the noise is Student-t, the windows are left out of
    ``gram``, and are in ``rows`` (group and time, trial, lanes of column).
    """

    channels: int
    order: int
    gram: Cube
    rows: Cube
    counts: Vector
    steady: Steady


class Slopes(NamedTuple):
    """Those in the walks, the centre of the mean's prior, the taps, a drift's path and df."""

    walks: Array
    mean: Array
    taps: Array
    drift: Array
    df: float


@jit_step
def _weights(walks: Array, taps: Array, given: Windows) -> tuple[Array, Array, Array, int]:
    """Those (group, channel, column) that give unit innovations, `rotate`'s, and a window's n."""
    d, (groups, width, _) = given.channels, given.gram.shape
    n, paths = (given.order + given.steady.degree + 1) * d, view(walks)
    lattice, turns = rotate(walks[(width - n - 1) * d :], d, given.order)
    weights = empty(groups * d * width).reshape(groups, d, width)
    columns = tap_columns(given.steady, d, given.order + 1)
    for g in range(groups):
        widen(lattice[g, 0], columns, taps, weights[g])
        for j in range(width - n - 1):
            for k in range(d):
                for a in range(k + 1):
                    weights[g, k, n + 1 + j] -= weights[g, k, n - d + a] * paths[j * d + a, g]
    return weights, lattice, turns, n


@jit
def mean_given(walks: Array, taps: Array, prior: Array, given: Windows) -> tuple[Array, Array]:
    """The first two of `_mean_posterior`."""
    weights, _, _, n = _weights(walks, taps, given)
    return _mean_posterior(weights, view(given.gram), prior, n)[:2]


@jit_step
def _mean_posterior(
    weights: Array, gram: Array, prior: Array, n: int
) -> tuple[Array, Array, float]:
    """Given the walks, the mean is Gaussian: its centre, R with R'R its covariance, and a term.

    ``prior`` (2, channel) is a centre and an sd, which may be zero. The term, added to the
    log-likelihood at the posterior's centre, gives that with the mean integrated out.
    """
    groups, d, width = weights.shape
    # A channel's innovations sum to `excess`, less count * `gain` times the mean's departure.
    gain, sums = empty(d), empty(d * (d + 1)).reshape(d, d + 1)
    for a in range(d):
        for b in range(d + 1):
            sums[a, b] = same(0)
    for g in range(groups):
        count = gram[g, n, n]
        for k in range(d):
            excess = same(0)
            for i in range(uint(width)):
                excess += gram[g, n, i] * weights[g, k, i]
            for a in range(d):
                part = same(0)
                for i in range(a, n, d):
                    part += weights[g, k, i]
                excess -= prior[0, a] * count * part
                gain[a] = part
            for a in range(d):
                sums[a, d] += gain[a] * excess
                for b in range(a, d):
                    sums[a, b] += count * gain[a] * gain[b]
    # Eliminating the precision from [precision, score, sd] leaves R and the whitened score.
    table, centre, term = np.zeros((d, 2 * d + 1)), prior[0].copy(), 0.0
    for a in range(d):
        for b in range(a, d + 1):
            table[a, b] = (a == b) + prior[1, a] * across(sums[a, b]) * (
                prior[1, b] if b < d else 1
            )
        table[a, d + 1 + a] = 1
        for b in range(a):
            for j in range(a, 2 * d + 1):
                table[a, j] -= table[b, a] * table[b, j]
        pivot = np.sqrt(table[a, a])
        term -= np.log(pivot)
        for j in range(a, 2 * d + 1):
            table[a, j] /= pivot
    root = np.empty((d, d))
    for b in range(d):
        shift = 0.0
        for a in range(d):
            shift += table[a, d] * table[a, d + 1 + b]
            root[a, b] = table[a, d + 1 + b] * prior[1, b]
        centre[b] += prior[1, b] * shift
        term -= 0.5 * shift**2
    return centre, root, term


@jit_step
def _with_tails(
    weights: Array, n: int, mean: Array, drift: Array, df: float, given: Windows
) -> tuple[Array, Array, float, float]:
    """The weighted Gram matrices and sums, and the totals of what `add_weighted` returns."""
    (groups, d, _), rows = weights.shape, view(given.rows)
    times, gram, gain, by_df = len(rows) // groups, given.gram.copy(), 0.0, 0.0
    sums, span = np.zeros((groups, times, gram.shape[2])), times + n // d - 1
    means = view(drift) if len(drift) else empty(d * span).reshape(d, span)
    for a in range(d * (len(drift) == 0)):
        for t in range(span):
            means[a, t] = same(mean[a])
    for g in range(groups):
        own, first = rows[g * times : (g + 1) * times], g * span * (len(drift) > 0)
        found = add_weighted(weights[g], own, means, first, n, df, view(gram)[g], view(sums)[g])
        gain, by_df = gain + found[0], by_df + found[1]
    return gram, sums, gain, by_df


@jit
def block_likelihood(
    walks: Array,
    taps: Array,
    mean_prior: Array,
    drift: Array,
    sums: Array,
    df: float,
    given: Windows,
) -> tuple[float, Slopes]:
    """The log-likelihood, with the mean integrated over ``mean_prior`` as in `_mean_posterior`.

    If the path ``drift`` is not empty, it is the whole mean, and ``mean_prior`` must be zero. With
    Student-t noise, of ``df`` degrees of freedom, the sd in ``mean_prior`` must be zero.
    """
    d, gram, paths, tails, by_df = given.channels, given.gram, view(walks), 0.0, 0.0
    weights, lattice, turns, n = _weights(walks, taps, given)
    if len(given.rows):
        gram, sums, tails, by_df = _with_tails(weights, n, mean_prior[0], drift, df, given)
    grams, counts = view(gram), view(given.counts)
    by_walk, by_mean = np.empty(walks.shape), np.empty(d)
    by_tap, by_drift = np.zeros(len(taps)), np.zeros(drift.shape)
    mean, root, term = _mean_posterior(weights, grams, mean_prior, n)
    cov, total, grad, width = inner(root, root), same(0), view(by_walk), grams.shape[1]
    by, work = empty(d * width).reshape(d, width), empty(3 * d).reshape(3, d)
    by_lattice = empty(lattice[0].size).reshape(lattice.shape[1:])
    columns = tap_columns(given.steady, d, given.order + 1)
    gain, by_gain, score = work[0], work[1], work[2]
    for a in range(d):
        score[a] = same(0)
    inputs = (width - n - 1) * d
    apart = noise_walks(len(walks) - inputs, d, given.order)
    for g in range(len(grams)):
        forward, square, count = weights[g], grams[g], grams[g, n, n]
        for k in range(d):
            own, offset, excess = uint(k), same(0), same(0)
            for i in range(uint(width)):
                excess += square[n, i] * forward[own, i]
            for a in range(d):
                part = same(0)
                for i in range(a, n, d):
                    part += forward[k, i]
                gain[a] = part
                offset += mean[a] * part
            excess -= count * offset
            total += 0.5 * offset * excess
            for a in range(d):
                score[a] += excess * gain[a]
                by_gain[a] = mean[a] * excess
                for b in range(d):
                    by_gain[a] -= count * cov[a, b] * gain[b]
            # Two rows at a time halve the wait for each sum.
            for i in range(0, width, 2):
                row, other = uint(i), uint(min(i + 1, width - 1))
                slope, second = square[n, row] * offset, square[n, other] * offset
                for j in range(uint(width)):
                    slope -= square[row, j] * forward[own, j]
                    second -= square[other, j] * forward[own, j]
                by[own, row], by[own, other] = slope, second
            for i in range(uint(width)):
                total += 0.5 * by[own, i] * forward[own, i]
            for a in range(d):
                for i in range(a, n, d):
                    by[k, i] += by_gain[a]
        if len(drift):
            first, means = g * (sums.shape[1] + n // d - 1), view(drift)
            total += drift_likelihood(forward, view(sums)[g], means, first, n, by, view(by_drift))
        for j in range(width - n - 1):
            for a in range(d):
                slope = same(0)
                for k in range(a, d):
                    slope -= by[k, n + 1 + j] * forward[k, n - d + a]
                    by[k, n - d + a] -= by[k, n + 1 + j] * paths[j * d + a, g]
                grad[j * d + a, g] = slope
        widen_reverse(lattice[g, 0], columns, taps, by, by_lattice[0], by_tap)
        rotate_reverse(lattice[g], turns[g], by_lattice, grad[inputs:], g)
        total -= 0.5 * d * LOG_2PI * counts[g]
        for w in range(inputs, len(walks)):
            if w >= len(walks) - d or apart - d <= w - inputs < apart:
                total -= counts[g] * paths[w, g]
                grad[w, g] -= counts[g]
    for a in range(d):
        by_mean[a] = across(score[a])
    term += across(total) + tails
    return term if np.isfinite(term) else -np.inf, Slopes(by_walk, by_mean, by_tap, by_drift, by_df)
