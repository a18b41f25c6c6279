"""The recursion that sums over where regimes meet, and the likelihood that it gives.

The prior's scales enter as log(penalty) = loading @ u, where u holds their logs, except for the
exponent of decay, which it holds as it is.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Indices, Matrix, Vector, unpack
from bayesss.kernels.linalg import invert_upper
from bayesss.kernels.student import non_centred
from bayesss.models.change_point.kernels.regimes import (
    SLOPE,
    SPARE_DOF,
    Record,
    add_rows,
    difference,
    factor_evidence,
    localise,
    penalties,
    reweigh,
)


@jit
def node_totals(record: Record, nodes: Array) -> Array:
    """The Gram matrix of all that comes before each node."""
    n = record.rows.shape[1]
    out = np.empty((len(nodes), n, n))
    for k in range(len(nodes)):
        high = record.offsets[nodes[k]]
        difference(record.totals, 0, high // record.stride, out[k])
        add_rows(record.rows, high - high % record.stride, high, 1.0, out[k])
    return out


@jit
def fill_table(record: Record, nodes: Array, shortest: int, penalty: Array, table: Array) -> None:
    """Replace each NaN of a symmetric table by the evidence of the segment between two nodes."""
    work, totals = np.empty((len(penalty), len(penalty))), node_totals(record, nodes)
    for j in range(len(nodes)):
        for i in range(j + 1):
            if nodes[j] - nodes[i] < shortest:
                table[i, j] = table[j, i] = -np.inf
            elif np.isnan(table[j, i]):
                difference(totals, i, j, work)
                table[i, j] = factor_evidence(record, nodes[i], nodes[j], penalty, work)
                table[j, i] = table[i, j]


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


@jit
def _reverse(
    record: Record, nodes: Array, penalty: Array, share: Array, by_penalty: Array, by_row: Array
) -> None:
    """Add the evidence's derivatives in the logs of the penalties and, if asked, of the weights.

    A segment's derivative in its Gram matrix is -M/2, where M = R^-1 D R^-T. D holds d for each
    regressor, and the posterior's degrees of freedom for each channel.
    """
    d, n, offsets = record.channels, len(penalty), record.offsets
    r, row, totals = np.empty((n, n)), np.empty(n), node_totals(record, nodes)
    for first in range(len(nodes)):
        # The sum of M over the segments from this node that hold the rows now reached.
        held, reached = np.zeros((n, n)), False
        for last in range(len(nodes) - 1, first, -1):
            weight, end = share[first, last], offsets[nodes[last]]
            if weight > 1e-12:
                difference(totals, first, last, r)
                factor_evidence(record, nodes[first], nodes[last], penalty, r)
                invert_upper(r)
                dof, reached = d + SPARE_DOF + end - offsets[nodes[first]], True
                for j in range(n):
                    for k in range(j, n if len(by_row) else j + 1):
                        spread = 0.0
                        for i in range(k, n):
                            spread += (d if i < n - d else dof) * r[j, i] * r[k, i]
                        held[j, k] += weight * spread * (1 if j == k else 2)
                    by_penalty[j] += 0.5 * weight * (d if j < n - d else d + SPARE_DOF)
            if reached and len(by_row):
                for t in range(offsets[nodes[last - 1]], end):
                    localise(record, t, nodes[first], row)
                    for j in range(n):
                        by_row[t] -= 0.5 * held[j, j] * record.rounding[j] * row[0] ** 2
                        for k in range(j, n):
                            by_row[t] -= 0.5 * held[j, k] * row[j] * row[k]
        for j in range(n):
            by_penalty[j] -= 0.5 * penalty[j] * held[j, j]


class Inputs(NamedTuple):
    """After the scales, ``theta`` has the noise's growth if it ``grows``. With ``student`` it then
    has df, and for each row a standard normal z, whose weight is exp(z sqrt(2 / df)).
    """

    record: Record
    shortest: int
    nodes: Indices
    loading: Matrix
    log_width: Vector
    log_prior: Vector
    grows: int
    student: int


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """log p(y | hyperparameters), with changes, coefficients and noise all summed out."""
    record, shortest, nodes, loading, log_width, log_prior, grows, student = unpack(
        Inputs, reals, ints
    )
    rows, offsets, totals, stride, d, trend, rounding = record
    u, decay, at = np.empty(loading.shape[1]), d + 1, loading.shape[1] + grows
    for i in range(len(u)):
        u[i] = theta[i] if i == decay else np.log(theta[i])
    weights, by_row = np.empty(len(rows) if grows or student else 0), np.empty(0)
    half, total = 0.5 * theta[at] if student else 1.0, 0.0
    if grows or student:
        by_row = np.full(len(rows), 0.5 * d)
        for t in range(len(rows)):
            log = theta[at + 1 + t] / np.sqrt(half) if student else 0.0
            if grows:
                log += np.log(theta[at - 1]) * (1 - 2 * rows[t, SLOPE])
            weights[t] = np.exp(log)
            total += 0.5 * d * log
        record = Record(rows.copy(), offsets, totals.copy(), stride, d, trend, rounding)
        reweigh(rows, weights, record)
    penalty, table = penalties(loading, u), np.full((len(nodes), len(nodes)), np.nan)
    fill_table(record, nodes, shortest, penalty, table)
    sums, evidence = forward(table, log_width, log_prior)
    if not np.isfinite(evidence + total):
        return -np.inf
    share = segment_probabilities(table, log_width, log_prior, sums, evidence)
    by_penalty = np.zeros(len(penalty))
    _reverse(record, nodes, penalty, share, by_penalty, by_row)
    for i in range(len(u)):
        for j in range(len(penalty)):
            grad[i] += by_penalty[j] * loading[j, i] / (1.0 if i == decay else theta[i])
    for t in range(len(rows) if grows else 0):
        grad[at - 1] += by_row[t] * (1 - 2 * rows[t, SLOPE]) / theta[at - 1]
    if student:
        ratio, grad[at] = non_centred(theta[at], theta[at + 1 :], by_row, grad[at + 1 :])
        total += ratio
    return evidence + total
