"""Matrices on the unit circle, for many draws and frequencies."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step


@jit_step
def reciprocal(z: complex) -> complex:
    """NaN at zero, where Numba's division would raise."""
    return z.conjugate() * (1 / (z.real**2 + z.imag**2))


@jit
def invert(stack: Array) -> None:
    """Invert complex matrices (batch, d, d) in place, by Gauss-Jordan with pivoting."""
    d = stack.shape[1]
    if d == 2:
        # Cramer's rule is as accurate at this size, and has no branch.
        for m in range(len(stack)):
            p, q, r, s = stack[m, 0, 0], stack[m, 0, 1], stack[m, 1, 0], stack[m, 1, 1]
            scale = reciprocal(p * s - q * r)
            stack[m, 0, 0], stack[m, 0, 1] = s * scale, -q * scale
            stack[m, 1, 0], stack[m, 1, 1] = -r * scale, p * scale
        return
    pivots = np.empty(d, np.int64)
    for a in stack:
        for k in range(d):
            best, size = k, 0.0
            for i in range(k, d):
                if a[i, k].real ** 2 + a[i, k].imag ** 2 > size:
                    best, size = i, a[i, k].real ** 2 + a[i, k].imag ** 2
            pivots[k] = best
            scale = reciprocal(a[best, k])
            a[best, k] = 1
            for j in range(d):
                value = a[best, j]
                a[best, j] = a[k, j]
                a[k, j] = value * scale
            for i in range(d):
                if i != k:
                    weight, a[i, k] = a[i, k], 0
                    for j in range(d):
                        a[i, j] -= weight * a[k, j]
        for k in range(d - 1, -1, -1):
            for i in range(d):
                a[i, k], a[i, pivots[k]] = a[i, pivots[k]], a[i, k]


@jit
def resolvent(schur: Array, left: Array, right: Array, z: Array, out: Array) -> None:
    """Add left (zI - U)^-1 right to ``out`` (batch, row, column, frequency), for triangular U."""
    for b in range(len(out)):
        _resolvent(schur[b], left[b], right[b], z, out[b])


@jit_step
def _resolvent(schur: Array, left: Array, right: Array, z: Array, out: Array) -> None:
    n, count = len(schur), len(z)
    scale = np.empty((n, count), np.complex128)
    x = np.empty((n, count), np.complex128)
    for i in range(n):
        for f in range(count):
            scale[i, f] = reciprocal(z[f] - schur[i, i])
    for column in range(right.shape[1]):
        for i in range(n - 1, -1, -1):
            for f in range(count):
                x[i, f] = right[i, column]
            for j in range(i + 1, n):
                weight = schur[i, j]
                for f in range(count):
                    x[i, f] += weight * x[j, f]
            for f in range(count):
                x[i, f] *= scale[i, f]
            for row in range(len(left)):
                weight = left[row, i]
                for f in range(count):
                    out[row, column, f] += weight * x[i, f]
