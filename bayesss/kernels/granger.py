"""What a VAR's prediction errors become when one channel, the source, is hidden.

Only the source's last p values x are then unknown. With a[k] the source's column of the whitening
filter at lag k, and P the noise's precision, each step adds W[k, l] = a[k]' P a[l] to the
information about them, and the oldest is integrated out. At rest, what leaves with it is the
stable polynomial phi with |phi|^2 = a* P a on the unit circle. So one scalar factorisation, in
O(p^2), takes the place of a Riccati equation, and the information J follows by adding up:

    J[k + 1, l + 1] = J[k, l] + W[k, l] - phi[p - k] phi[p - l]

The error in x is J^-1 s, for a score s that moves by the same two steps:

    s[k + 1] <- s[k] + a[k]' P e - phi[p - k] / phi[0] (s[p] + a[p]' P e)

Target i's prediction error grows from e[i] to e[i] + c' J^-1 s, where c = -a[1:, i].
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step, uint


@jit
def hidden_source(
    column: Array,
    gram: Array,
    numerator: Array,
    denominator: Array,
    variance: Array,
    condition: Array,
) -> None:
    """Fill the last four from ``column`` a (batch, p + 1, target) and ``gram`` W (batch, ., .).

    ``variance`` (batch, target) is that of each target's new error, for unit noise variances. Its
    response to the target's own noise is the ratio of two polynomials in the lag: ``numerator``
    (batch, p + 1, target) and ``denominator`` (batch, p + 1). ``condition`` (batch) is the mean of
    |phi|^2 times that of its reciprocal, by which rounding errors grow.
    """
    n, d = column.shape[1:]
    information, steps = np.zeros((n, n)), np.zeros((n + 3, n))
    weight, score = np.zeros((n, d)), np.zeros((2 * n, d))
    for b in range(len(column)):
        phi = denominator[b]
        condition[b] = _factorise(gram[b], phi, steps)
        for k in range(n - 1):
            for j in range(k + 1):
                old = information[k, j] if j else 0.0
                information[k + 1, j + 1] = old + gram[b, k, j] - phi[n - 1 - k] * phi[n - 1 - j]
        _regress(information, column[b], weight, variance[b])
        for k in range(n - 1, -1, -1):
            phi[k] /= phi[0]
        _respond(column[b], phi, weight, score, numerator[b])


@jit_step
def _factorise(gram: Array, phi: Array, steps: Array) -> float:
    """Find the stable phi whose autocorrelations are the sums of ``gram``'s diagonals.

    This is Wilson's (1969) use of Newton's method. Returns the condition; infinite on failure.
    """
    n = len(phi)
    target, rest, change = steps[n], steps[n + 1], steps[n + 2]
    for k in range(n):
        target[k], phi[k] = 0.0, 0.0
        for i in range(n - k):
            target[k] += gram[i + k, i]
    phi[0] = np.sqrt(target[0])
    for _ in range(50):
        for k in range(n):
            total = 0.0
            for i in range(uint(n - k)):
                total += phi[i] * phi[i + uint(k)]
            rest[k] = target[k] - total
        _newton_step(phi, rest, change, steps)
        largest = 0.0
        for k in range(n):
            phi[k] += change[k]
            largest = max(largest, abs(change[k]))
        if largest < 1e-8 * phi[0]:
            # Each reflection r shrank the leading term by 1 - r^2.
            return float(target[0] / (phi[0] * steps[0, 0])) if steps[0, 0] > 0 else np.inf
    return np.inf


@jit_step
def _newton_step(phi: Array, rest: Array, x: Array, lower: Array) -> None:
    """Solve phi x* + x phi* = ``rest``, lowering phi's degree by one reflection at a time."""
    n = len(phi)
    for k in range(n):
        lower[n - 1, k] = phi[k]
    for m in range(n - 1, 0, -1):
        reflection = lower[m, m] / lower[m, 0]
        for k in range(m):
            lower[m - 1, k] = lower[m, k] - reflection * lower[m, m - k]
        x[m] = rest[m] / lower[m - 1, 0]
        for k in range(1, m):
            rest[k] -= x[m] * lower[m - 1, m - k]
    x[0] = rest[0] / (2 * lower[0, 0])
    for m in range(1, n):
        reflection = lower[m, m] / lower[m, 0]
        for k in range(m // 2 + 1):
            low, high = x[k], x[m - k]
            x[k], x[m - k] = low - reflection * high, high - reflection * low


@jit_step
def _regress(information: Array, column: Array, weight: Array, variance: Array) -> None:
    """``weight`` = J^-1 c and ``variance`` = 1 + c' J^-1 c; J's triangle becomes its factor."""
    n, d = column.shape
    for i in range(uint(d)):
        variance[i] = 1.0
    for k in range(1, n):
        for j in range(1, k + 1):
            total = information[k, j]
            for m in range(1, j):
                total -= information[k, m] * information[j, m]
            if j < k:
                information[k, j] = total * information[j, j]
            else:
                # The diagonal holds reciprocals. An explosive source that no target feels has no
                # information in one direction, which no c has either.
                information[k, k] = 1 / np.sqrt(total) if total > 0 else 0.0
        for i in range(uint(d)):
            weight[k, i] = -column[k, i]
        for j in range(1, k):
            _add(weight[k], -information[k, j], weight[j])
        for i in range(uint(d)):
            weight[k, i] *= information[k, k]
            variance[i] += weight[k, i] ** 2
    for k in range(n - 1, 0, -1):
        for j in range(k + 1, n):
            _add(weight[k], -information[j, k], weight[j])
        for i in range(uint(d)):
            weight[k, i] *= information[k, k]


@jit_step
def _respond(column: Array, phi: Array, weight: Array, score: Array, out: Array) -> None:
    """phi times the first terms of each target's response to a pulse of its own noise."""
    n, d = column.shape
    for k in range(n):
        for i in range(uint(d)):
            score[k, i], score[n + k, i], out[k, i] = 0.0, column[k, i], 0.0
    for i in range(uint(d)):
        out[0, i] = 1.0
    # The score's window slides down the buffer, so that nothing is shifted.
    for lag in range(1, n):
        start = n - lag
        for k in range(1, n):
            factor = phi[n - k]
            for i in range(uint(d)):
                score[start + k, i] -= factor * score[start + n, i]
                out[lag, i] += weight[k, i] * score[start + k, i]
    for lag in range(n - 1, 0, -1):
        for k in range(1, lag + 1):
            _add(out[lag], phi[k], out[lag - k])


@jit_step
def _add(row: Array, factor: float, other: Array) -> None:
    for i in range(uint(len(row))):
        row[i] += factor * other[i]
