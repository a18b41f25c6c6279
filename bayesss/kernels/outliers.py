"""Gibbs sampling of which values are wrong, with their true values integrated out.

Each *site* has a correction w, which is 0 unless the site is *free*. The log density of the
corrections is -w'Qw / 2 + b'w, and each free site adds its ``base``: the prior log odds that it is
wrong, plus the log density of its value if so. Sweeping [Q b] on the free sites gives their means
and covariance, and with them every site's odds given which of the others are free.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit

#: What a step does: move the free sites to their means; first fix those that the odds are against,
#: the weakest first; or draw which are free, and then their corrections.
SETTLE, PRUNE, DRAW = range(3)


class Sites(NamedTuple):
    """Sites in time order, with their state. ``odds`` is the log odds at the last step."""

    base: Array
    free: Array
    correction: Array
    odds: Array


@jit
def _sweep(table: Array, k: int) -> None:
    """Free site k, or fix it again. A free site has minus its variance on the diagonal."""
    pivot, sign = table[k, k], np.sign(table[k, k])
    for i in range(len(table)):
        if i != k:
            factor = table[i, k] / pivot
            for j in range(table.shape[1]):
                table[i, j] -= factor * table[k, j]
            table[i, k] = sign * factor
    for j in range(table.shape[1]):
        table[k, j] *= sign / pivot
    table[k, k] = -1 / pivot


@jit
def _log_odds(table: Array, k: int) -> float:
    size = abs(table[k, k])
    return 0.5 * (table[k, -1] ** 2 / size + LOG_2PI - np.sign(table[k, k]) * np.log(size))


@jit
def step(table: Array, sites: Sites, first: int, mode: int, rng: np.random.Generator) -> None:
    """Update the block of sites from ``first`` on, whose ``table`` [Q b] is overwritten."""
    size = len(table)
    base, free, odds = sites.base[first:], sites.free[first:], sites.odds[first:]
    for k in range(size):
        if free[k]:
            _sweep(table, k)
    while mode == PRUNE:
        weakest, least = -1, 0.0
        for k in range(size):
            if free[k] and base[k] + _log_odds(table, k) < least:
                weakest, least = k, base[k] + _log_odds(table, k)
        if weakest < 0:
            break
        _sweep(table, weakest)
        free[weakest] = False
    for k in range(size * (mode == DRAW)):
        odds[k] = base[k] + _log_odds(table, k)
        if (rng.random() * (1 + np.exp(-odds[k])) < 1) != free[k]:
            _sweep(table, k)
            free[k] = not free[k]
    # Neighbours that explain the same error, as a wrong value and a shock do, trade places.
    for k in range((size - 1) * (mode == DRAW)):
        if free[k] != free[k + 1] and np.isfinite(base[k] + base[k + 1]):
            _sweep(table, k if free[k] else k + 1)
            lead = base[k] + _log_odds(table, k) - base[k + 1] - _log_odds(table, k + 1)
            free[k] = rng.random() * (1 + np.exp(-lead)) < 1
            free[k + 1] = not free[k]
            _sweep(table, k if free[k] else k + 1)
    for k in range(size):
        sites.correction[first + k] = table[k, -1] if free[k] else 0.0
        if free[k] and mode == DRAW and table[k, k] < 0:
            noise = np.sqrt(-table[k, k]) * rng.standard_normal()
            sites.correction[first + k] += noise
            for i in range(k + 1, size):
                factor = table[i, k] / table[k, k]
                table[i, -1] += factor * noise
                for j in range(k + 1, size):
                    table[i, j] -= factor * table[k, j]


class Whitened(NamedTuple):
    """A record's whitened ``errors`` (row, channel), and how they depend on its values.

    A unit rise in channel c of row t adds ``taps[orders[t + k], k, c] * weights[t + k]`` to the
    errors of row t + k, if k is at most ``orders[t + k]``.
    """

    taps: Array
    orders: Array
    weights: Array
    errors: Array


@jit
def _response(record: Whitened, row: int, channel: int, reach: int, out: Array) -> None:
    out[:] = 0
    for k in range(min(reach + 1, len(record.orders) - row)):
        order = record.orders[row + k]
        for i in range(out.shape[1] * (k <= order)):
            out[k, i] = record.taps[order, k, channel, i] * record.weights[row + k, i]


@jit
def run(
    record: Whitened,
    sites: Sites,
    places: Array,
    ridge: Array,
    cuts: Array,
    modes: Array,
    rng: np.random.Generator,
    corrections: Array,
    odds: Array,
) -> None:
    """A pass over the blocks ``cuts[i]:cuts[i + 1]`` for each of ``modes``.

    ``places`` holds each site's row, its channel, and the last lag that it reaches. ``ridge`` is
    the prior precision of its correction. The errors include the corrections, and keep up with
    them. ``corrections`` and ``odds`` (pass, site) are filled.
    """
    errors, lags, d = record.errors.reshape(-1), record.taps.shape[1], record.errors.shape[1]
    most = 1
    for block in range(len(cuts) - 1):
        most = max(most, cuts[block + 1] - cuts[block])
    responses, before = np.empty((most, lags, d)), np.empty(most)
    flat, grams = responses.reshape(most, -1), np.empty((len(ridge), most))
    for turn in range(len(modes)):
        for block in range(len(cuts) - 1):
            first, size = cuts[block], cuts[block + 1] - cuts[block]
            at, gram, table = places[first:], grams[first:], np.empty((size, size + 1))
            for i in range(size):
                _response(record, at[i, 0], at[i, 1], at[i, 2], responses[i])
                before[i] = sites.correction[first + i]
                for j in range((i + 1) * (turn == 0)):
                    gram[i, j] = gram[j, i] = _dot(flat[i], flat[j, (at[i, 0] - at[j, 0]) * d :])
            for i in range(size):
                table[i, size] = -_dot(flat[i], errors[at[i, 0] * d :])
                for j in range(size):
                    table[i, j] = gram[i, j]
                    table[i, size] += gram[i, j] * before[j]
                table[i, i] += ridge[first + i] + 1e-12 * gram[i, i]
            step(table, sites, first, modes[turn], rng)
            for i in range(size):
                change, later = sites.correction[first + i] - before[i], errors[at[i, 0] * d :]
                for j in range(min(lags * d, len(later)) * (change != 0)):
                    later[j] += change * flat[i, j]
        for i in range(len(ridge)):
            corrections[turn, i], odds[turn, i] = sites.correction[i], sites.odds[i]


@jit
def _dot(left: Array, right: Array) -> float:
    """The sum of products as far as both reach."""
    total = 0.0
    for j in range(min(len(left), len(right))):
        total += left[j] * right[j]
    return total
