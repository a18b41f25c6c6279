"""The online filter: at each time, the distribution of when the current regime began.

Each hypothesis holds the factor R of its regime's penalised Gram matrix (see `regimes`), so
that its prediction is a Student t and its update a sweep of rotations. Every time adds the
hypothesis that a regime starts there, in place of the least probable one that has had time to
prove itself. With normal noise the filter is exact until the pool is full.
"""

import math

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.models.change_point.kernels.regimes import JUMP, SLOPE, SPARE_DOF


@jit
def _predict(
    r: Array, dof: float, df: float, row: Array, work: Array, mean: Array, variance: Array
) -> tuple[float, float]:
    """Predict the last ``len(mean)`` entries of ``row``; their log density, and the row's weight.

    With Student-t noise of ``df`` degrees, which is otherwise infinite, the density is the t whose
    tails are those of the noise and of its uncertain scale together. The weight is the row's
    expected one, given the scale that the row itself then implies.
    """
    n, d = len(row), len(mean)
    for j in range(n):
        work[j] = row[j]
    spread, distance, total = 1.0, 0.0, 0.0
    for i in range(n):
        if i == n - d:
            for c in range(d):
                mean[c], variance[c] = row[i + c] - work[i + c], 0.0
                for k in range(c + 1):
                    variance[c] += r[i + k, i + c] ** 2 * spread / (dof - 2)
                total -= np.log(r[i + c, i + c] * np.sqrt(np.pi * spread / dof))
        solved = work[i] / r[i, i]
        if i < n - d:
            spread += solved**2
        else:
            distance += solved**2 * dof / spread
        for j in range(uint(i + 1), uint(n)):
            work[j] -= solved * r[i, j]
    tails, weight = 1 / (1 / dof + 1 / df), 1.0
    total += math.lgamma(0.5 * (tails + d)) - math.lgamma(0.5 * tails) - 0.5 * d * np.log(tails)
    if df < np.inf:
        linear, constant = df * dof + distance * (dof - df), (df + d) * dof
        weight = 2 * constant / (linear + np.sqrt(linear**2 + 4 * df * distance * constant))
    return total - 0.5 * (tails + d) * np.log1p(distance / tails), weight


@jit
def _absorb(r: Array, row: Array, weight: float) -> None:
    """Update R by a sweep of rotations. Overwrites ``row``."""
    n, root = len(row), np.sqrt(weight)
    for j in range(n):
        row[j] *= root
    for i in range(n):
        length = np.sqrt(r[i, i] ** 2 + row[i] ** 2)
        cos, sin = r[i, i] / length, row[i] / length
        r[i, i] = length
        for j in range(uint(i + 1), uint(n)):
            r[i, j], row[j] = cos * r[i, j] + sin * row[j], cos * row[j] - sin * r[i, j]


@jit
def _open(
    factors: Array,
    counts: Array,
    origins: Array,
    weights: Array,
    penalty: Array,
    time: int,
    hazard: float,
) -> None:
    """Add the hypothesis that a regime starts at ``time``."""
    pool, n = len(weights), len(penalty)
    slot, least, kept = 0, np.inf, 0.0
    for p in range(pool):
        young = weights[p] > 0 and time - origins[p] < pool // 3
        if weights[p] < least and not young:
            slot, least = p, weights[p]
    weights[slot] = 0.0
    for p in range(pool):
        kept += weights[p]
    for p in range(pool):
        if weights[p] > 0:
            weights[p] *= (1 - hazard) / kept
    weights[slot], counts[slot], origins[slot] = hazard, 0.0, time
    for i in range(n):
        for j in range(n):
            factors[slot, i, j] = np.sqrt(penalty[i]) if i == j else 0.0


@jit
def advance(
    factors: Array,
    counts: Array,
    origins: Array,
    weights: Array,
    penalty: Array,
    df: float,
    step: float,
    opening: int,
    rows: Array,
    times: Array,
    hazards: Array,
    logp: Array,
    mean: Array,
    variance: Array,
) -> None:
    """Take in ``rows``, and give the prediction of each from those of earlier ``times``.

    Parameters
    ----------
    factors, counts, origins, weights : (hypothesis, ...)
        The pool, updated in place: each regime's factor, rows, starting time and probability.
    step, opening
        One time's share of the fitted record, or 0 without a trend; the first time of all.
    hazards : (row,)
        The prior probability that a regime starts at each row that is the first of its time; 1
        starts the filter afresh.
    """
    pool, (n, d) = len(weights), (rows.shape[1], mean.shape[1])
    work, own_mean, own_variance, scores = np.empty(n), np.empty(d), np.empty(d), np.empty(pool)
    row, first = np.empty(n), 0
    while first < len(rows):
        time, count = times[first], 1
        while first + count < len(rows) and times[first + count] == time:
            count += 1
        _open(factors, counts, origins, weights, penalty, time, hazards[first])
        # All rows of a time are predicted before any is taken in. The last does both in one visit.
        for visit in range(2 * count - 1):
            t, predicts, absorbs = first + visit % count, visit < count, visit >= count - 1
            top, seen = -np.inf, 0.0
            for c in range(d * predicts):
                mean[t, c] = variance[t, c] = 0.0
            for p in range(pool):
                scores[p] = -np.inf
                if not weights[p] > 0:
                    continue
                for j in range(n):
                    row[j] = rows[t, j]
                if step > 0:
                    row[SLOPE] = row[0] * step * (time - origins[p])
                    row[JUMP] = row[0] if opening < origins[p] == time else 0.0
                dof = counts[p] + SPARE_DOF + 1
                density, weight = _predict(factors[p], dof, df, row, work, own_mean, own_variance)
                if absorbs:
                    _absorb(factors[p], row, weight)
                    counts[p] += 1
                scores[p] = np.log(weights[p]) + density
                top, seen = max(top, scores[p]), seen + weights[p]
                for c in range(d * predicts):
                    move = own_mean[c] - mean[t, c]
                    mean[t, c] += move * weights[p] / seen
                    variance[t, c] += weights[p] * (
                        own_variance[c] + move * (own_mean[c] - mean[t, c])
                    )
            total = 0.0
            for p in range(pool):
                scores[p] = np.exp(scores[p] - top)
                total += scores[p]
            for p in range(pool * absorbs):
                weights[p] = scores[p] / total
            if predicts:
                logp[t] = top + np.log(total)
        first += count
