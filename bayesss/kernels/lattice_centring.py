"""Partial non-centring of Gaussian terms whose prior precisions are themselves sampled.

Suppose that the log-likelihood of the walks' j-th terms c is roughly b'c - c'Cc / 2. With
L L' = C + diag(precision), the sampler moves z in c = L'^-1 (L^-1 b + z). The change of variables
is exact for any b and C, and if they are about right it leaves z near N(0, I) whatever the
precisions are, so that there is no funnel.

C is dense among the ``coupled`` walks, where it is ``coupling``, and elsewhere is the diagonal
``information``. Arrays are (walk, term), so that the loops over terms vectorise.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


@jit
def solve(factor: Array, inverse: Array, coupled: Array, x: Array, transpose: int) -> None:
    """Replace x by L^-1 x or L'^-1 x, where L = factor diag(1 / inverse), of unit ``factor``."""
    size, terms = len(coupled), uint(x.shape[1])
    if not transpose:
        for i in range(size):
            row = x[coupled[i]]
            for k in range(i):
                known, weight = x[coupled[k]], factor[i, k]
                for j in range(terms):
                    row[j] -= weight[j] * known[j]
    for w in range(len(x)):
        for j in range(terms):
            x[w, j] *= inverse[w, j]
    if transpose:
        for i in range(size - 1, -1, -1):
            known = x[coupled[i]]
            for k in range(i):
                row, weight = x[coupled[k]], factor[i, k]
                for j in range(terms):
                    row[j] -= weight[j] * known[j]


@jit
def centre(
    z: Array, precision: Array, pull: Array, information: Array, coupling: Array, coupled: Array
) -> tuple[Array, Array, Array, Array]:
    """The terms c, from z and ``pull`` b; then L^-1 b, and L as `solve` takes it."""
    size, terms = len(coupled), uint(z.shape[1])
    factor, inverse = np.empty((size, size, terms)), np.empty(z.shape)
    for w in range(len(z)):
        for j in range(terms):
            inverse[w, j] = 1 / (precision[w, j] + information[w])
    # Row by row; row i of `scaled` is that of `factor` times the pivots.
    scaled = np.empty((size, terms))
    for i in range(size):
        w = coupled[i]
        for k in range(i + 1):
            entry = scaled[k]
            for j in range(terms):
                entry[j] = coupling[i, k] + (precision[w, j] if k == i else 0.0)
            for m in range(uint(k)):
                for j in range(terms):
                    entry[j] -= scaled[m, j] * factor[k, m, j]
            pivot = inverse[coupled[k]]
            for j in range(terms):
                if k == i:
                    pivot[j] = 1 / entry[j]
                else:
                    factor[i, k, j] = entry[j] * pivot[j]
    shift, term = pull.copy(), np.empty(z.shape)
    for w in range(len(z)):
        for j in range(terms):
            inverse[w, j] = np.sqrt(inverse[w, j])
    solve(factor, inverse, coupled, shift, 0)
    for w in range(len(z)):
        for j in range(terms):
            term[w, j] = shift[w, j] + z[w, j]
    solve(factor, inverse, coupled, term, 1)
    return term, shift, factor, inverse


@jit
def centre_reverse(
    term: Array, shift: Array, factor: Array, inverse: Array, coupled: Array, by: Array
) -> Array:
    """For f(c) - log det L: turn ``by`` from df/dc into d/dz, and return d/dprecision."""
    size, terms = len(coupled), uint(term.shape[1])
    solve(factor, inverse, coupled, by, 0)
    back = by.copy()
    solve(factor, inverse, coupled, back, 1)
    out = np.empty(term.shape)
    for w in range(len(term)):
        for j in range(terms):
            through = term[w, j] * by[w, j] + back[w, j] * shift[w, j]
            out[w, j] = -0.5 * inverse[w, j] * (through + inverse[w, j])
    # With r the i-th column of L^-1, a unit of precision i moves L by L tril(r r'), its diagonal
    # halved. That is contracted with -L'(c h' + q a') = -(v h' + h a'), for v = L'c and h = d/dz.
    rotated, column = np.empty((size, terms)), np.empty((size, terms))
    for i in range(size):
        for j in range(terms):
            rotated[i, j] = term[coupled[i], j]
        for k in range(i + 1, size):
            known = term[coupled[k]]
            for j in range(terms):
                rotated[i, j] += factor[k, i, j] * known[j]
    sum_by, sum_shift = np.empty(terms), np.empty(terms)
    for i in range(size):
        total = out[coupled[i]]
        for j in range(terms):
            total[j] = sum_by[j] = sum_shift[j] = 0
        for k in range(i, size):
            entry, w = column[k], coupled[k]
            for j in range(terms):
                entry[j] = 1.0 if k == i else 0.0
            for m in range(uint(i), uint(k)):
                for j in range(terms):
                    entry[j] -= factor[k, m, j] * column[m, j]
            for j in range(terms):
                r = entry[j] * inverse[w, j]
                h, a = r * by[w, j], r * shift[w, j]
                total[j] -= entry[j] * rotated[k, j] * (sum_by[j] + 0.5 * h)
                total[j] -= h * (sum_shift[j] + 0.5 * a) + 0.5 * r * r
                sum_by[j] += h
                sum_shift[j] += a
    return out
