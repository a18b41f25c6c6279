"""Small matrix operations, and the reflection that keeps a model's poles inside the unit circle.

Every argument and result is a C-ordered matrix, so that each function is compiled once.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import lyapunov
from bayesss.kernels.products import cross, inner, times


@jit
def zeros(rows: int, columns: int) -> Array:
    return np.zeros((rows, columns))


@jit
def eye(n: int) -> Array:
    out = zeros(n, n)
    for i in range(uint(n)):
        out[i, i] = 1
    return out


@jit
def turn(a: Array) -> Array:
    """a'."""
    out = zeros(a.shape[1], a.shape[0])
    for i in range(uint(a.shape[0])):
        for j in range(uint(a.shape[1])):
            out[j, i] = a[i, j]
    return out


@jit
def add(out: Array, weight: float, a: Array) -> Array:
    """Add ``weight`` times ``a`` to ``out``, of the same shape, and return that."""
    target, source = out.flat, a.flat
    for i in range(uint(out.size)):
        target[i] += weight * source[i]
    return out


@jit
def scaled(weight: float, a: Array) -> Array:
    return add(zeros(a.shape[0], a.shape[1]), weight, a)


@jit
def squares(a: Array) -> float:
    total = 0.0
    for value in a.flat:
        total += value * value
    return total


@jit
def part(a: Array, row: int, column: int, rows: int, columns: int) -> Array:
    """A copy of a block."""
    out = zeros(rows, columns)
    for i in range(uint(rows)):
        for j in range(uint(columns)):
            out[i, j] = a[uint(row) + i, uint(column) + j]
    return out


@jit
def put(out: Array, row: int, column: int, a: Array) -> Array:
    """Add ``a`` to a block of ``out``, and return that."""
    for i in range(uint(a.shape[0])):
        for j in range(uint(a.shape[1])):
            out[uint(row) + i, uint(column) + j] += a[i, j]
    return out


@jit
def take(flat: Array, at: int, rows: int, columns: int) -> tuple[Array, int]:
    """The matrix that starts at ``at``, as a view, and where the next one starts."""
    return flat[at : at + rows * columns].reshape(rows, columns), at + rows * columns


@jit
def inverse(a: Array) -> tuple[Array, float]:
    """The inverse and log |det|, by Gauss-Jordan elimination; not finite if ``a`` is singular."""
    n, logdet = len(a), 0.0
    work = put(put(zeros(n, 2 * n), n - n, n - n, a), n - n, n, eye(n))
    for k in range(uint(n)):
        best = k
        for i in range(k, uint(n)):
            if abs(work[i, k]) > abs(work[best, k]):
                best = i
        logdet += np.log(abs(work[best, k]))
        factor = 1 / work[best, k]
        for j in range(uint(2 * n)):
            value = work[best, j] * factor
            work[best, j] = work[k, j]
            work[k, j] = value
        for i in range(uint(n)):
            factor = work[i, k]
            if i != k:
                for j in range(uint(2 * n)):
                    work[i, j] -= factor * work[k, j]
    return part(work, n - n, n, n, n), logdet


@jit
def is_stable(a: Array) -> bool:
    for _ in range(30):
        if squares(a) < 1:
            return True
        a = times(a, a)
    return False


@jit
def reflection(a: Array, b: Array, c: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The feedback K that makes a - b K stable at least cost, with X and S^-1 for its gradient.

    The cost is the sum of v'v + (c x)' weight (c x), for x(t+1) = a x(t) + b v(t) and v = -K x.
    For a small weight, poles inside the unit circle stay where they are and those outside are
    mirrored in it, and the weight rounds off the corner between the two. X solves the Riccati
    equation, by doubling, and K = S^-1 b' X a with S = I + b' X b. NaN if there is no solution.
    """
    power, reach, x = a, cross(b, b), inner(c, times(weight, c))
    for _ in range(50):
        middle = inverse(add(eye(len(a)), 1.0, times(reach, x)))[0]
        right = times(middle, power)
        add(x, 1.0, inner(power, times(x, right)))
        add(reach, 1.0, cross(times(power, times(middle, reach)), power))
        power = times(power, right)
        if not squares(power) > 1e-11:
            break
    x = scaled(0.5 if squares(power) <= 1e-11 else np.nan, add(turn(x), 1.0, x))
    pull = inner(b, x)
    s_inverse = inverse(add(eye(len(c)), 1.0, times(pull, b)))[0]
    return times(s_inverse, times(pull, a)), x, s_inverse


@jit
def reflection_reverse(
    moved: Array,
    b: Array,
    weighted: Array,
    solution: tuple[Array, Array, Array],
    d_logdet: float,
    d_a: Array,
    d_b: Array,
    d_c: Array,
) -> None:
    """Turn gradients for log det S and (a - b K, b, c - K) into those for (a, b, c), in place.

    ``moved`` is a - b K, and ``weighted`` is the weight times c.
    """
    k, x, s_inverse = solution
    u = times(s_inverse, add(inner(b, d_a), 1.0, d_c))
    # S depends on b directly, and on all three through X.
    sided = scaled(d_logdet, times(b, s_inverse))
    half, ahead = add(cross(times(b, u), moved), -1.0, cross(sided, b)), times(x, moved)
    adjoint = lyapunov(moved, add(turn(half), 1.0, half))
    add(d_a, -1.0, add(times(x, times(b, u)), 1.0, times(ahead, adjoint)))
    add(add(d_b, 2.0, times(x, sided)), -1.0, add(cross(ahead, u), 1.0, cross(d_a, k)))
    add(d_c, -1.0, times(weighted, adjoint))
