"""Dense linear algebra that never raises, so that a bad proposal is only a rejected one."""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.products import cross, times


def _lapack(name: str, arguments: int) -> types.ExternalFunction:
    """A LAPACK routine, linked by name because code that holds an address cannot be cached."""
    add_symbol(f"bayesss_{name}", get_cython_function_address("scipy.linalg.cython_lapack", name))
    return types.ExternalFunction(f"bayesss_{name}", types.void(*[types.intp] * arguments))


_dpotrf = _lapack("dpotrf", 5)
_dtrtri = _lapack("dtrtri", 6)
_LOWER, _NOT_UNIT = ord("L"), ord("N")
_LAPACK_FROM = 12


@jit
def cholesky(a: Array) -> bool:
    """Overwrite the upper triangle of ``a`` with R, where R'R = a. False if not definite."""
    n = len(a)
    if n >= _LAPACK_FROM:
        flags = np.array([_LOWER, n, 0], np.int32)
        at = flags.ctypes.data
        _dpotrf(at, at + 4, a.ctypes.data, at + 4, at + 8)
        return flags[2] == 0 and a[n - 1, n - 1] > 0
    for i in range(n):
        if not a[i, i] > 0:
            return False
        root = np.sqrt(a[i, i])
        for j in range(i, n):
            a[i, j] /= root
        for k in range(i + 1, n):
            for j in range(k, n):
                a[k, j] -= a[i, k] * a[i, j]
    return True


@jit
def invert_upper(r: Array) -> bool:
    """Overwrite an upper triangle with its inverse. False if it is singular."""
    flags = np.array([_LOWER, _NOT_UNIT, len(r), 0], np.int32)
    at = flags.ctypes.data
    _dtrtri(at, at + 4, at + 8, r.ctypes.data, at + 8, at + 12)
    return flags[3] == 0


@jit
def back_substitute(r: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of R z = x, using the leading block of R."""
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for j in range(uint(i + 1), uint(len(x))):
            total -= r[i, j] * x[j]
        x[i] = total / r[i, i]


@jit
def pivoted_factor(cov: Array) -> Array:
    """F of shape (rank, n) with F'F = cov, for a covariance that may be singular.

    Pivots are judged against each variable's own variance, so that units do not matter.
    """
    n = len(cov)
    rest, factor = cov.copy(), np.zeros((n, n))
    for rank in range(n):
        pivot, best = -1, 1e-14
        for i in range(n):
            if cov[i, i] > 0 and rest[i, i] / cov[i, i] > best:
                pivot, best = i, rest[i, i] / cov[i, i]
        if pivot < 0:
            return factor[:rank]
        root = np.sqrt(rest[pivot, pivot])
        for j in range(n):
            factor[rank, j] = rest[pivot, j] / root
        for i in range(n):
            weight = factor[rank, i]
            if weight != 0:
                for j in range(n):
                    rest[i, j] -= weight * factor[rank, j]
        rest[pivot, pivot] = 0
    return factor


@jit
def lyapunov(transition: Array, noise: Array) -> Array:
    """P = T P T' + Q by doubling; all NaN if T is not stable.

    After k rounds P holds 2^k terms of the series in T^j Q T'^j.
    """
    n = len(noise)
    power, total = transition.copy(), noise.copy()
    for _ in range(45):
        step, power = cross(times(power, total), power), times(power, power)
        size = 0.0
        for i in range(n):
            for j in range(n):
                total[i, j] += 0.5 * (step[i, j] + step[j, i])
                size += abs(power[i, j] * power[j, i])
        settled = size < 1e-18
        for i in range(n):
            for j in range(n):
                settled &= abs(step[i, j]) <= 1e-9 * (abs(total[i, i]) + abs(total[j, j]))
        if settled:
            return total
        if not size < 1e100:
            break
    return np.full((n, n), np.nan)


@jit
def lyapunov_reverse(transition: Array, cov: Array, cov_grad: Array) -> tuple[Array, Array]:
    """The gradients for T and Q, from the symmetric gradient for the solution P."""
    adjoint = lyapunov(transition.T.copy(), cov_grad)
    return np.dot(adjoint + adjoint.T, np.dot(transition, cov)), adjoint


@jit
def lyapunov_batch(transition: Array, noise: Array, out: Array) -> None:
    for b in range(len(out)):
        cov = lyapunov(transition[b], noise[b])
        for i in range(len(cov)):
            for j in range(len(cov)):
                out[b, i, j] = cov[i, j]


@jit
def reflect(a: Array, first: int, stop: int, column: int, width: int, work: Array) -> None:
    """Householder: gather ``a[first:stop, column]`` into row ``first``, over ``width`` columns."""
    tail = 0.0
    for i in range(first + 1, stop):
        tail += a[i, column] ** 2
    if tail == 0:
        return
    head = a[first, column]
    norm = -np.copysign(np.sqrt(tail + head * head), head)
    lead = head - norm
    scale = 1 / (norm * lead)
    top, columns = uint(first), uint(width)
    for j in range(columns):
        work[j] = lead * a[top, j]
    for i in range(uint(first + 1), uint(stop)):
        weight = a[i, column]
        if weight != 0:
            for j in range(columns):
                work[j] += weight * a[i, j]
    for i in range(uint(first + 1), uint(stop)):
        weight = a[i, column] * scale
        if weight != 0:
            for j in range(columns):
                a[i, j] += weight * work[j]
            a[i, column] = 0
    for j in range(columns):
        a[top, j] += lead * scale * work[j]
    a[first, column] = norm
