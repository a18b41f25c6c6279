"""A Cholesky factor that gains and loses blocks of rows.

The first ``n`` rows of the square array ``low`` hold L, with L J L' = M, and those of ``white``
hold the solution of L z = h. J is -1 in its first ``negative`` places and 1 after them. BLAS, which
reads by columns, sees L' in the upper triangle.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    add_symbol(f"bayesss_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"bayesss_{name}", types.void(*[types.intp] * arguments))


_dtrsm = _routine("cython_blas", "dtrsm", 11)
_dsyrk = _routine("cython_blas", "dsyrk", 10)
_dpotrf = _routine("cython_lapack", "dpotrf", 5)
_L, _U, _T, _N = map(ord, "LUTN")


@jit
def extend(low: Array, white: Array, n: int, size: int, negative: int) -> tuple[float, float]:
    """Turn ``size`` rows of M and h, written after the first ``n``, into rows of L and z.

    Returns half of the log determinant and of the quadratic form that they add; NaN if the Schur
    complement is not definite.
    """
    flags = np.array([_L, _U, _T, _N, n, size, len(low), negative, n - negative, 0], np.int32)
    signs = np.array([1.0, -1.0])
    at, plus = np.intp(flags.ctypes.data), np.intp(signs.ctypes.data)
    left, upper, turned, plain, old, new, stride = (
        at,
        at + 4,
        at + 8,
        at + 12,
        at + 16,
        at + 20,
        at + 24,
    )
    first = np.intp(low.ctypes.data)
    rows = first + 8 * n * len(low)
    corner = rows + 8 * n
    if n:
        _dtrsm(left, upper, turned, plain, old, new, plus, first, stride, rows, stride)
        positive = rows + 8 * negative
        _dsyrk(upper, turned, new, at + 32, plus + 8, positive, stride, plus, corner, stride)
    if negative:
        _dsyrk(upper, turned, new, at + 28, plus, rows, stride, plus, corner, stride)
    _dpotrf(upper, new, corner, stride, at + 36)
    # Reading both arrays here keeps them alive while BLAS has only their addresses.
    if flags[9] != 0 or signs[0] != 1:
        return np.nan, np.nan
    log_root, square = 0.0, 0.0
    for i in range(n, n + size):
        for j in range(uint(negative)):
            low[i, j] = -low[i, j]
        total = white[i]
        for j in range(uint(i)):
            total -= low[i, j] * white[j]
        white[i] = total / low[i, i]
        log_root += np.log(low[i, i])
        square += 0.5 * white[i] ** 2
    return log_root, square


@jit
def delete(low: Array, white: Array, n: int, first: int, size: int) -> None:
    """Take out ``size`` rows from ``first`` on, by reflecting their columns into the later ones."""
    start, stop = uint(first), uint(first + size)
    for k in range(first + size, n):
        tail, along = 0.0, 0.0
        for j in range(start, stop):
            tail += low[k, j] ** 2
            along += low[k, j] * white[j]
        norm = np.sqrt(tail + low[k, k] ** 2)
        lead = low[k, k] + norm
        weight = (along + lead * white[k]) / (norm * lead)
        white[k] = weight * lead - white[k]
        for j in range(start, stop):
            white[j] -= weight * low[k, j]
        for i in range(k + 1, n):
            along = lead * low[i, k]
            for j in range(start, stop):
                along += low[k, j] * low[i, j]
            weight = along / (norm * lead)
            low[i, k] = weight * lead - low[i, k]
            for j in range(start, stop):
                low[i, j] -= weight * low[k, j]
        low[k, k] = norm
    for k in range(first, n - size):
        white[k], source, target = white[k + size], low[k + size], low[k]
        for j in range(start):
            target[j] = source[j]
        for j in range(start, uint(k + 1)):
            target[j] = source[j + uint(size)]


@jit
def solve_forward(low: Array, x: Array, n: int) -> None:
    """Overwrite the first ``n`` of ``x`` with the solution of L z = x."""
    for i in range(n):
        total = x[i]
        for j in range(uint(i)):
            total -= low[i, j] * x[j]
        x[i] = total / low[i, i]


@jit
def solve_back(low: Array, x: Array, n: int) -> None:
    """The same for L' z = x."""
    for i in range(n - 1, -1, -1):
        value = x[i] = x[i] / low[i, i]
        for j in range(uint(i)):
            x[j] -= value * low[i, j]
