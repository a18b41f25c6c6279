"""Many Cholesky factors of one large matrix, each with its own addition to the diagonal.

The upper triangle is held as (panel, row, 8): each panel has eight columns, so that every inner
loop reads memory in order. From a few hundred rows on that is up to twice as fast as
`tiles.factor`, which can also invert.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.lanes import WIDTH, empty, view

_GROUP = 3


def _subtraction(panels: int) -> Any:
    @intrinsic
    def subtract(typing: Any, r: Any, a: Any, block: Any, first: Any) -> Any:
        """r = a - r'r over the rows above, in eight rows of ``panels`` panels from ``first``."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            out, source = (context.make_array(r)(context, builder, x) for x in arguments[:2])
            whole, vector = arguments[2].type, ir.VectorType(ir.DoubleType(), WIDTH)
            height, top = builder.extract_value(out.shape, 1), builder.mul(arguments[2], whole(8))

            def at(array: Any, panel: Any, row: Any, shift: int) -> Any:
                row = builder.add(builder.mul(panel, height), row)
                return builder.gep(
                    array.data, [builder.add(builder.mul(row, whole(8)), whole(shift))]
                )

            def lanes(array: Any, j: int, row: Any, i: int = 0) -> Any:
                place = at(array, builder.add(arguments[3], whole(j)), row, WIDTH * i)
                return builder.bitcast(place, vector.as_pointer())

            def tile(rows: range, columns: range) -> None:
                start = {(i, j): lanes(source, j, top, i) for i in rows for j in columns}
                sums = {ij: cgutils.alloca_once_value(builder, vector(None)) for ij in start}
                with cgutils.for_range(builder, top) as loop:
                    right = {j: builder.load(lanes(out, j, loop.index), align=8) for j in columns}
                    for i in rows:
                        left = builder.load(at(out, arguments[2], loop.index, i))
                        left = builder.insert_element(vector(None), left, ir.IntType(32)(0))
                        left = builder.shuffle_vector(
                            left, left, ir.VectorType(ir.IntType(32), WIDTH)(None)
                        )
                        for j in columns:
                            term = builder.fmul(left, right[j], flags=["contract"])
                            total = builder.fadd(builder.load(sums[i, j]), term, flags=["contract"])
                            builder.store(total, sums[i, j])
                for (i, j), place in start.items():
                    rest = builder.fsub(builder.load(place, align=8), builder.load(sums[i, j]))
                    builder.store(rest, lanes(out, j, top, i), align=8)

            # A tile's sums must fit in the registers, which hold four times as much with AVX-512.
            if "+avx512f" in context.codegen().magic_tuple()[2]:
                tile(range(8), range(panels))
            else:
                for j in range(panels):
                    tile(range(4), range(j, j + 1))
                    tile(range(4, 8), range(j, j + 1))

        return types.void(r, a, types.int64, types.int64), generate

    return subtract


_subtract_one, _subtract_group = _subtraction(1), _subtraction(_GROUP)


@jit
def as_panels(matrix: Array, n: int) -> Array:
    """The leading ``n`` by ``n`` of ``matrix``, filled up to whole panels with the identity."""
    count = -(-n // WIDTH)
    # An odd height keeps the panels out of each other's cache sets.
    a = view(empty(count * (count * WIDTH + 1))).reshape(count, count * WIDTH + 1, WIDTH)
    for panel in range(count):
        for i in range(WIDTH * (panel + 1)):
            for lane in range(WIDTH):
                j = WIDTH * panel + lane
                a[panel, i, lane] = matrix[i, j] if i < n and j < n else i == j
    return a


@jit
def factor_panels(a: Array, diagonal: Array, r: Array) -> None:
    """Fill ``r`` with R, where R'R is ``a`` plus ``diagonal`` as far as it reaches.

    From the first pivot that is not positive, the rows are not finite.
    """
    rows, scale, first = view(r), np.empty(len(a) * WIDTH), 0
    while first < len(a):
        stop = first + (1 if (len(a) - first) % _GROUP else _GROUP)
        for block in range(stop):
            top = WIDTH * block
            if block <= first and stop - first == _GROUP:
                _subtract_group(r, a, block, first)
            else:
                for panel in range(max(block, first), stop):
                    _subtract_one(r, a, block, panel)
            if block >= first:
                for i in range(WIDTH):
                    row = rows[block, top + i, 0]
                    pivot = r[block, top + i, i] + (
                        diagonal[top + i] if top + i < len(diagonal) else 0
                    )
                    for k in range(i):
                        row -= r[block, top + k, i] * rows[block, top + k, 0]
                        pivot -= r[block, top + k, i] ** 2
                    scale[top + i] = 1 / np.sqrt(pivot)
                    rows[block, top + i, 0] = row * scale[top + i]
                    r[block, top + i, i] = pivot * scale[top + i]
            for i in range(WIDTH):
                for panel in range(max(block + 1, first), stop):
                    row = rows[panel, top + i, 0]
                    for k in range(i):
                        row -= r[block, top + k, i] * rows[panel, top + k, 0]
                    rows[panel, top + i, 0] = row * scale[top + i]
        first = stop


@jit
def solve_panels(r: Array, x: Array) -> None:
    """Overwrite ``x`` (n, 8) with the solution of R z = x, using the leading block of R."""
    z, n = view(x), len(x)
    for panel in range((n - 1) // WIDTH, -1, -1):
        top, count = WIDTH * panel, min(WIDTH, n - WIDTH * panel)
        for j in range(count - 1, -1, -1):
            solved = z[top + j, 0] = z[top + j, 0] / r[panel, top + j, j]
            for i in range(top if count == WIDTH else 0, top + j):
                z[i, 0] -= r[panel, i, j] * solved
        if count == WIDTH:
            a, b, c, d = z[top, 0], z[top + 1, 0], z[top + 2, 0], z[top + 3, 0]
            e, f, g, h = z[top + 4, 0], z[top + 5, 0], z[top + 6, 0], z[top + 7, 0]
            for i in range(uint(top)):
                low = (
                    r[panel, i, 0] * a
                    + r[panel, i, 1] * b
                    + r[panel, i, 2] * c
                    + r[panel, i, 3] * d
                )
                high = (
                    r[panel, i, 4] * e
                    + r[panel, i, 5] * f
                    + r[panel, i, 6] * g
                    + r[panel, i, 7] * h
                )
                z[i, 0] -= low + high
