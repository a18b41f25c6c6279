"""Products of small C-ordered matrices.

On many processors OpenBLAS takes a lock for each product, at which the chains would queue.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.lanes import WIDTH, empty, same, view

# The multiplications from which tiles, and then BLAS, are worth their set-up.
_TILES_FROM, _BLAS_FROM = 100, 20_000
# A literal 1 would have its own type, and so each product its own compiled copy.
_ONE = np.int64(1)


@jit
def times(a: Array, b: Array) -> Array:
    """a b."""
    if a.size * b.shape[1] >= _BLAS_FROM:
        return np.dot(a, b)
    return _product(a, b, (len(a), len(b), b.shape[1]), (len(b), _ONE, b.shape[1], _ONE))


@jit
def inner(a: Array, b: Array) -> Array:
    """a' b."""
    if a.size * b.shape[1] >= _BLAS_FROM:
        return np.dot(a.T, b)
    shape = a.shape[1], len(b), b.shape[1]
    return _product(a, b, shape, (_ONE, a.shape[1], b.shape[1], _ONE))


@jit
def cross(a: Array, b: Array) -> Array:
    """a b'."""
    if a.size * len(b) >= _BLAS_FROM:
        return np.dot(a, b.T)
    depth = a.shape[1]
    return _product(a, b, (len(a), depth, len(b)), (depth, _ONE, _ONE, depth))


@jit
def _product(first: Array, second: Array, shape: tuple[int, ...], steps: tuple[int, ...]) -> Array:
    """``steps`` are those in memory down and across the first factor, then the second."""
    rows, depth, columns = uint(shape[0]), uint(shape[1]), uint(shape[2])
    a_down, a_across = uint(steps[0]), uint(steps[1])
    b_down, b_across = uint(steps[2]), uint(steps[3])
    a, b, out = first.flat, second.flat, np.empty((shape[0], shape[2]))
    if rows == 1 and b_across == 1:
        for j in range(columns):
            out[0, j] = 0
        for k in range(depth):
            for j in range(columns):
                out[0, j] += a[k] * b[k * b_down + j]
        return out
    if rows * depth * columns < _TILES_FROM or min(rows, columns) == 1:
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(depth):
                    total += a[i * a_down + k * a_across] * b[k * b_down + j * b_across]
                out[i, j] = total
        return out
    # Eight columns of b at a time are laid out as lanes, and met by four rows of a at a time.
    lanes = empty(shape[1] + 4)
    panel, tile, last = view(lanes), view(lanes[shape[1] :]), rows - uint(1)
    for left in range(uint(0), columns, uint(WIDTH)):
        width = min(columns - left, uint(WIDTH))
        for k in range(depth):
            lanes[k] = same(0)
            for j in range(uint(WIDTH)):
                if j < width:
                    panel[k * uint(WIDTH) + j] = b[k * b_down + (left + j) * b_across]
        for top in range(uint(0), rows, uint(4)):
            w = x = y = z = same(0)
            p, q = top * a_down, min(top + uint(1), last) * a_down
            r, s = min(top + uint(2), last) * a_down, min(top + uint(3), last) * a_down
            for k in range(depth):
                values, at = lanes[k], k * a_across
                w, x = w + a[p + at] * values, x + a[q + at] * values
                y, z = y + a[r + at] * values, z + a[s + at] * values
            lanes[depth], lanes[depth + uint(1)] = w, x
            lanes[depth + uint(2)], lanes[depth + uint(3)] = y, z
            for i in range(min(rows - top, uint(4))):
                for j in range(uint(WIDTH)):
                    if j < width:
                        out[top + i, left + j] = tile[i * uint(WIDTH) + j]
    return out
