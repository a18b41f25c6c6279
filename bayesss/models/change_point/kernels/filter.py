"""The online filter: at each row, the distribution of when the current regime began.

Each hypothesis holds the factor R of its regime's penalised Gram matrix (see `change_segments`), so
that its prediction is a Student t and its update a sweep of rotations. Every row adds the
hypothesis that a regime starts there, in place of the least probable one that has had time to
prove itself. The filter is exact until the pool is full.
"""

import math

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.models.change_point.kernels.likelihood import SPARE_DOF


@jit
def _absorb(r: Array, count: float, row: Array, work: Array, mean: Array, variance: Array) -> float:
    """Predict the last ``len(mean)`` entries of ``row``, update R, and return the log density."""
    n, d = len(row), len(mean)
    dof = count + SPARE_DOF + 1
    for j in range(n):
        work[j] = row[j]
    shrink, total = 1.0, math.lgamma(0.5 * (dof + d)) - math.lgamma(0.5 * dof)
    for i in range(n):
        if i == n - d:
            # The rotations so far have left the prediction error, times their cosines' product.
            for c in range(d):
                mean[c], variance[c] = row[i + c] - work[i + c] / shrink, 0.0
                for k in range(c + 1):
                    variance[c] += (r[i + k, i + c] / shrink) ** 2 / (dof - 2)
                total -= np.log(r[i + c, i + c] * np.sqrt(np.pi) / shrink)
            shrink = 1.0
        length = np.sqrt(r[i, i] ** 2 + work[i] ** 2)
        cos, sin = r[i, i] / length, work[i] / length
        r[i, i] = length
        shrink *= cos
        for j in range(uint(i + 1), uint(n)):
            r[i, j], work[j] = cos * r[i, j] + sin * work[j], cos * work[j] - sin * r[i, j]
    return total + (dof + d) * np.log(shrink)


@jit
def advance(
    factors: Array,
    counts: Array,
    origins: Array,
    weights: Array,
    penalty: Array,
    rows: Array,
    times: Array,
    hazards: Array,
    logp: Array,
    mean: Array,
    variance: Array,
) -> None:
    """Take in ``rows``, and give the one-step prediction of each.

    Parameters
    ----------
    factors, counts, origins, weights : (hypothesis, ...)
        The pool, updated in place: each regime's factor, rows, starting time and probability.
    hazards : (row,)
        The prior probability that a regime starts at each row; 1 starts the filter afresh.
    """
    pool, (n, d) = len(weights), (rows.shape[1], mean.shape[1])
    work, own_mean, own_variance, scores = np.empty(n), np.empty(d), np.empty(d), np.empty(pool)
    for t in range(len(rows)):
        slot, least, kept = 0, np.inf, 0.0
        for p in range(pool):
            young = weights[p] > 0 and times[t] - origins[p] < pool // 3
            if weights[p] < least and not young:
                slot, least = p, weights[p]
        weights[slot] = 0.0
        for p in range(pool):
            kept += weights[p]
        for p in range(pool):
            if weights[p] > 0:
                weights[p] *= (1 - hazards[t]) / kept
        weights[slot], counts[slot], origins[slot] = hazards[t], 0.0, times[t]
        for i in range(n):
            for j in range(n):
                factors[slot, i, j] = np.sqrt(penalty[i]) if i == j else 0.0

        top, seen = -np.inf, 0.0
        for c in range(d):
            mean[t, c] = variance[t, c] = 0.0
        for p in range(pool):
            scores[p] = -np.inf
            if weights[p] > 0:
                scores[p] = np.log(weights[p]) + _absorb(
                    factors[p], counts[p], rows[t], work, own_mean, own_variance
                )
                counts[p] += 1
                top, seen = max(top, scores[p]), seen + weights[p]
                for c in range(d):
                    step = own_mean[c] - mean[t, c]
                    mean[t, c] += step * weights[p] / seen
                    variance[t, c] += weights[p] * (
                        own_variance[c] + step * (own_mean[c] - mean[t, c])
                    )
        total = 0.0
        for p in range(pool):
            weights[p] = np.exp(scores[p] - top)
            total += weights[p]
        for p in range(pool):
            weights[p] /= total
        logp[t] = top + np.log(total)
