"""A Cholesky factor and its inverse in one pass, by tiles that stay in registers.

LAPACK spends most of its time on overhead at the sizes met here, tens to a few hundred.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint

_ROWS, _LANES = 4, 8


@intrinsic
def _subtract_tile(typing: Any, a: Any, row: Any, column: Any, first: Any) -> Any:
    """a[row + i, column + j] -= a[k, row + i] a[k, column + j], for k from ``first`` to ``row``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(a)(context, builder, arguments[0])
        top, left, start = arguments[1:]
        width = builder.extract_value(array.shape, 1)
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), [0] * _LANES)

        def at(i: Any, j: Any, shift: int = 0) -> Any:
            return builder.gep(
                array.data, [builder.add(builder.add(builder.mul(i, width), j), j.type(shift))]
            )

        def lanes(i: Any) -> Any:
            return builder.bitcast(at(i, left), vector.as_pointer())

        places = [lanes(builder.add(top, top.type(i))) for i in range(_ROWS)]
        sums = [cgutils.alloca_once_value(builder, builder.load(p, align=8)) for p in places]
        with cgutils.for_range(builder, top, start=start) as loop:
            values = builder.load(lanes(loop.index), align=8)
            for i, total in enumerate(sums):
                one = builder.insert_element(
                    values, builder.load(at(loop.index, top, i)), top.type(0)
                )
                product = builder.fmul(
                    builder.shuffle_vector(one, one, everywhere), values, flags=["contract"]
                )
                builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
        for place, total in zip(places, sums, strict=True):
            builder.store(builder.load(total), place, align=8)

    return types.void(a, types.int64, types.int64, types.int64), generate


@jit
def factor(gram: Array, diagonal: Array, n: int, invert: bool) -> Array:
    """R with R'R the leading ``n`` by ``n`` of ``gram``, plus ``diagonal`` where it reaches.

    R is the upper triangle of the result's first ``n`` columns. With ``invert``, the lower triangle
    from column ``len(result)`` holds the transpose of its inverse. From the first pivot that is not
    positive, the rows are not finite.
    """
    size = -(-n // _LANES) * _LANES
    # An odd number of cache lines a row keeps a column's entries out of each other's cache sets.
    width = (2 * size if invert else size) | _LANES
    memory = np.empty(size * width + _LANES)
    skip = -(np.int64(memory.ctypes.data) // 8) % _LANES
    a = memory[skip : skip + size * width].reshape(size, width)
    for i in range(0, n, _ROWS):
        first = i // _LANES * _LANES
        stop = size + first + _LANES if invert else size
        for r in range(i, i + _ROWS):
            known = n if r < n else first
            for j in range(uint(first), uint(known)):
                a[r, j] = gram[r, j]
            for j in range(uint(known), uint(stop)):
                a[r, j] = 0
            a[r, r] += diagonal[r] if r < len(diagonal) else r >= n
            if invert:
                a[r, size + r] = 1
        for j in range(first, stop, _LANES):
            _subtract_tile(a, i, j, max(j - size, 0))
        w, x, y, z = a[i], a[i + 1], a[i + 2], a[i + 3]
        p = 1 / np.sqrt(w[i])
        wx, wy, wz = w[i + 1] * p, w[i + 2] * p, w[i + 3] * p
        q = 1 / np.sqrt(x[i + 1] - wx * wx)
        xy, xz = (x[i + 2] - wx * wy) * q, (x[i + 3] - wx * wz) * q
        s = 1 / np.sqrt(y[i + 2] - wy * wy - xy * xy)
        yz = (y[i + 3] - wy * wz - xy * xz) * s
        t = 1 / np.sqrt(z[i + 3] - wz * wz - xz * xz - yz * yz)
        for j in range(uint(first), uint(stop)):
            u = w[j] * p
            v = (x[j] - wx * u) * q
            m = (y[j] - wy * u - xy * v) * s
            w[j], x[j], y[j], z[j] = u, v, m, (z[j] - wz * u - xz * v - yz * m) * t
    return a
