"""Conjugate VAR segments, and the recursion that sums over where they meet.

A row of the design is (x, y), with d channels in y. Within a segment y = B'x + N(0, S), with

    S ~ inverse Wishart(d + 2, diag(penalty[y])),   B[j] ~ N(0, S / penalty[j]).

One Cholesky factor R of (Gram + diag(penalty)) then gives the evidence of n rows, with v = d + 2:

    -nd/2 log(pi) + log Gamma_d((v + n)/2) - log Gamma_d(v/2)
    + d/2 sum_x log(penalty / R_jj^2) + sum_y (v/2 log(penalty) - (v + n)/2 log R_jj^2).

The hyperparameters enter as log(penalty) = loading @ u, where u holds their logs, except for the
exponent of decay, which it holds as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.layout import Cube, Indices, Matrix, Vector, unpack
from bayesss.kernels.linalg import cholesky, invert_upper

#: The inverse Wishart's degrees of freedom beyond d: the fewest that give the noise a mean.
SPARE_DOF = 2

#: Standardised values are taken to carry this much variance of rounding, which bounds the evidence
#: of a stretch that is exactly flat.
_ROUNDING = 1e-12


@jit
def penalties(loading: Array, u: Array) -> Array:
    out = np.zeros(len(loading))
    for j in range(len(out)):
        for i in range(len(u)):
            out[j] += loading[j, i] * u[i]
        out[j] = np.exp(out[j])
    return out


@jit
def factor_evidence(r: Array, count: float, penalty: Array, d: int) -> float:
    """The evidence of a segment. Overwrites the upper triangle of its Gram matrix with R."""
    n, dof = len(r), d + SPARE_DOF
    for j in range(n):
        r[j, j] += penalty[j] + _ROUNDING * count
    if not cholesky(r):
        return -np.inf
    total, ratio = -0.5 * count * d * np.log(np.pi), 1.0
    for j in range(n - d):
        ratio *= penalty[j] / r[j, j] ** 2
        if ratio < 1e-100 or j == n - d - 1:
            total += 0.5 * d * np.log(ratio)
            ratio = 1.0
    for c in range(d):
        j = n - d + c
        total += math.lgamma(0.5 * (dof + count - c)) - math.lgamma(0.5 * (dof - c))
        total += 0.5 * dof * np.log(penalty[j]) - (dof + count) * np.log(r[j, j])
    return total


@jit
def difference(totals: Array, first: int, last: int, out: Array) -> None:
    """The Gram matrix between two running totals. Its corner counts the rows."""
    for i in range(len(out)):
        for j in range(uint(i), uint(len(out))):
            out[i, j] = totals[last, i, j] - totals[first, i, j]


@jit
def fill_table(
    totals: Array, nodes: Array, shortest: int, penalty: Array, d: int, table: Array
) -> None:
    """Replace each NaN of a symmetric table by the evidence of the segment between two nodes."""
    work = np.empty((len(penalty), len(penalty)))
    for j in range(len(nodes)):
        for i in range(j + 1):
            if nodes[j] - nodes[i] < shortest:
                table[i, j] = table[j, i] = -np.inf
            elif np.isnan(table[j, i]):
                difference(totals, i, j, work)
                table[i, j] = table[j, i] = factor_evidence(work, work[0, 0], penalty, d)


@jit
def _log_dot(left: Array, right: Array, first: int, stop: int) -> float:
    """log sum exp(left + right) over a range."""
    top, total = -np.inf, 0.0
    for i in range(first, stop):
        top = max(top, left[i] + right[i])
    if top == -np.inf:
        return top
    for i in range(first, stop):
        if left[i] + right[i] > top - 36:
            total += np.exp(left[i] + right[i] - top)
    return top + np.log(total)


@jit
def forward(table: Array, log_width: Array, log_prior: Array) -> tuple[Array, float]:
    """The log evidence of the record, and the forward sums that lead to it.

    Entry [k, j] sums over all ways to reach node j in k segments. A node stands for exp(log_width)
    times, and ``log_prior[k]`` is that of any one placing of k changes.
    """
    last = len(table) - 1
    sums = np.full((len(log_prior) + 1, last + 1), -np.inf)
    sums[0, 0] = 0.0
    ends = np.empty(len(log_prior))
    for k in range(len(log_prior)):
        for j in range(k + 1, last + 1):
            sums[k + 1, j] = log_width[j] + _log_dot(sums[k], table[j], k, j)
        ends[k] = sums[k + 1, last]
    return sums, _log_dot(ends, log_prior, 0, len(ends))


@jit
def segment_probabilities(
    table: Array, log_width: Array, log_prior: Array, sums: Array, total: float
) -> Array:
    """The reverse pass: the posterior probability that nodes i < j bound a segment."""
    last = len(table) - 1
    out, reached = np.zeros(table.shape), np.zeros(sums.shape)
    for k in range(len(log_prior) - 1, -1, -1):
        reached[k + 1, last] = np.exp(sums[k + 1, last] + log_prior[k] - total)
        for j in range(k + 1, last + 1):
            if reached[k + 1, j] > 1e-16:
                for i in range(k, j):
                    share = sums[k, i] + table[j, i] + log_width[j] - sums[k + 1, j]
                    if share > -36:
                        share = reached[k + 1, j] * np.exp(share)
                        out[i, j] += share
                        reached[k, i] += share
    return out


class Inputs(NamedTuple):
    """``totals`` is the Gram matrix of all that comes before each of the ``nodes``."""

    channels: int
    shortest: int
    nodes: Indices
    loading: Matrix
    log_width: Vector
    log_prior: Vector
    totals: Cube


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """log p(y | hyperparameters), with changes, coefficients and noise all summed out."""
    d, shortest, nodes, loading, log_width, log_prior, totals = unpack(Inputs, reals, ints)
    n, decay = len(loading), d + 1
    u = np.empty(len(theta))
    for i in range(len(u)):
        u[i] = theta[i] if i == decay else np.log(theta[i])
    penalty = penalties(loading, u)
    table = np.full((len(nodes), len(nodes)), np.nan)
    fill_table(totals, nodes, shortest, penalty, d, table)
    sums, total = forward(table, log_width, log_prior)
    if not np.isfinite(total):
        return -np.inf
    weight = segment_probabilities(table, log_width, log_prior, sums, total)
    r, by_penalty = np.empty((n, n)), np.zeros(n)
    for last in range(len(nodes)):
        for first in range(last):
            if weight[first, last] > 1e-12:
                difference(totals, first, last, r)
                dof = d + SPARE_DOF + r[0, 0]
                factor_evidence(r, r[0, 0], penalty, d)
                invert_upper(r)
                for j in range(n):
                    slope = d if j < n - d else d + SPARE_DOF
                    spread = 0.0
                    for i in range(j, n):
                        spread += (d if i < n - d else dof) * r[j, i] ** 2
                    by_penalty[j] += 0.5 * weight[first, last] * (slope - penalty[j] * spread)
    for i in range(len(u)):
        for j in range(n):
            grad[i] += by_penalty[j] * loading[j, i] / (1.0 if i == decay else theta[i])
    return total
