"""Small matrix operations, each with its reverse pass.

Every argument and result is a C-ordered matrix, so that each function is compiled once.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_inline, uint
from bayesss.kernels.products import cross, inner, times

#: The sum of squares below which a power of a matrix counts as zero.
FADED = 1e-18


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
def dot(a: Array, b: Array) -> float:
    """The sum of the products of the entries."""
    total, left, right = 0.0, a.flat, b.flat
    for i in range(uint(a.size)):
        total += left[i] * right[i]
    return total


@jit
def squares(a: Array) -> float:
    return dot(a, a)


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
def gramian(a: Array, weight: Array, length: int) -> Any:
    """The sum of A'^t weight A^t for t < length, |A^length|^2, and a tape for the reverse pass."""
    power, gram, bit = a, weight, 1
    tape = [(power, gram, True)]
    while 2 * bit <= length:
        bit *= 2
    while bit > 1 and squares(power) > FADED:
        bit //= 2
        for extra in range(2 if length & bit else 1):
            tape.append((power, gram, extra == 0))
            gram = add(inner(power, times(weight if extra else gram, power)), 1.0, gram)
            power = times(a if extra else power, power)
    return gram, squares(power), tape


@jit
def gramian_reverse(tape: Any, d_gram: Array, d_a: Array, d_weight: Array) -> None:
    """Add the gradients for A and the weight, from the symmetric ``d_gram``, which is spoilt."""
    d_power = zeros(len(d_a), len(d_a))
    for i in range(len(tape) - 1, 0, -1):
        power, gram, doubled = tape[i]
        later_power, later_gram, _ = tape[i if doubled else 0]
        moved, d_later = times(power, d_gram), cross(d_power, power)
        d_power = add(inner(later_power, d_power), 2.0, times(later_gram, moved))
        add(d_power if doubled else d_a, 1.0, d_later)
        add(d_gram if doubled else d_weight, 1.0, cross(moved, power))
    add(d_a, 1.0, d_power)
    add(d_weight, 1.0, d_gram)


@jit_inline
def growth(a: Array, squarings: int) -> tuple[float, Array]:
    """log(1 + |A^n|^2) for n = 2^squarings, and its gradient: nothing, unless A hardly fades."""
    powers = [a]
    while len(powers) <= squarings and squares(powers[-1]) > 1e-9:
        powers.append(times(powers[-1], powers[-1]))
    size = squares(powers[-1])
    if size <= 1e-9:
        return 0.0, zeros(len(a), len(a))
    slope = scaled(2 / (1 + size), powers.pop())
    while powers:
        power = powers.pop()
        slope = add(cross(slope, power), 1.0, inner(power, slope))
    return np.log1p(size), slope
