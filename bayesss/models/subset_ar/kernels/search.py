"""The best subset of regressors, by branch and bound on the tree of deletions.

A node keeps some columns for good and has others free. Its i-th child deletes the i-th free column
and keeps all before it. No descendant fits better than the child or is smaller than what it keeps,
which bounds the criterion. Free columns are sorted by the cost of deleting them, dearest first, so
that the largest branches are the ones cut (Furnival and Wilson's rule).
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit


@jit
def branch_and_bound(
    inverse: Array, fitted: Array, squares: float, factor: Array, best: float, chosen: Array
) -> float:
    """Minimise (residual sum of squares) * factor[size], for an increasing ``factor``.

    ``inverse``, ``fitted`` and ``squares`` are (X'X)^-1, the coefficients and the residual sum of
    squares of the full regression. ``chosen`` comes in as a subset of value ``best``, and is
    overwritten by any better one.
    """
    n = len(fitted)
    v, b = np.empty((n + 1, n, n)), np.empty((n + 1, n))
    label, ranked = np.empty((n + 1, n), np.int64), np.empty((n + 1, n), np.int64)
    cost, rss = np.empty((n + 1, n)), np.empty(n + 1)
    free = np.empty(n + 1, np.int64)
    child = np.empty(n + 1, np.int64)
    deleted = np.empty(n, np.int64)
    for i in range(n):
        b[0, i], label[0, i] = fitted[i], i
        for j in range(n):
            v[0, i, j] = inverse[i, j]
    depth, entering = 0, True
    free[0], rss[0] = n, squares
    while depth >= 0:
        m = free[depth]
        if entering:
            if rss[depth] * factor[n - depth] < best:
                best = rss[depth] * factor[n - depth]
                for i in range(n):
                    chosen[i] = True
                for i in range(depth):
                    chosen[deleted[i]] = False
            for i in range(m):
                value, at = b[depth, i] ** 2 / v[depth, i, i], i
                while at > 0 and cost[depth, at - 1] < value:
                    cost[depth, at], ranked[depth, at] = cost[depth, at - 1], ranked[depth, at - 1]
                    at -= 1
                cost[depth, at], ranked[depth, at] = value, i
            child[depth], entering = m, False
        child[depth] -= 1
        i = child[depth]
        if i < 0:
            depth -= 1
        elif (rss[depth] + cost[depth, i]) * factor[n - depth - m + i] < best:
            out = ranked[depth, i]
            for r in range(m - i - 1):
                row = ranked[depth, i + 1 + r]
                weight = v[depth, row, out] / v[depth, out, out]
                b[depth + 1, r] = b[depth, row] - weight * b[depth, out]
                label[depth + 1, r] = label[depth, row]
                for c in range(r + 1):
                    column = ranked[depth, i + 1 + c]
                    value = v[depth, row, column] - weight * v[depth, out, column]
                    v[depth + 1, r, c] = v[depth + 1, c, r] = value
            deleted[depth] = label[depth, out]
            free[depth + 1], rss[depth + 1] = m - i - 1, rss[depth] + cost[depth, i]
            depth, entering = depth + 1, True
    return best
