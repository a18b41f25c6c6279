"""Matrices on the unit circle, for many draws and frequencies."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit


@jit
def invert(stack: Array) -> None:
    """Invert complex matrices (batch, d, d) in place, by Gauss-Jordan with pivoting."""
    d = stack.shape[1]
    pivots = np.empty(d, np.int64)
    for a in stack:
        for k in range(d):
            best, size = k, 0.0
            for i in range(k, d):
                if a[i, k].real ** 2 + a[i, k].imag ** 2 > size:
                    best, size = i, a[i, k].real ** 2 + a[i, k].imag ** 2
            pivots[k] = best
            scale = a[best, k].conjugate() * (1 / size)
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
    """Add left (zI - U)^-1 right to ``out`` (row, column, frequency), for triangular U."""
    n, count = len(schur), len(z)
    scale = np.empty((n, count), np.complex128)
    x = np.empty((n, count), np.complex128)
    for i in range(n):
        for f in range(count):
            gap = z[f] - schur[i, i]
            scale[i, f] = gap.conjugate() * (1 / (gap.real**2 + gap.imag**2))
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
