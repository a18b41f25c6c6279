"""Eight floats as one Numba value, for recursions that are run on many independent inputs.

LLVM vectorises only innermost loops, and on short ones spends more on their set-up and remainders
than on arithmetic. With lanes the recursion is written as for one input, its sums stay in
registers, and each operation is one vector instruction (two or four on narrower processors).
Lanes and floats mix in ``+ - * /``.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

from bayesss.arrays import Array, dense
from bayesss.kernels.jit import jit_step

WIDTH = 8
_FLOATS, _INTEGERS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64)))
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="bayesss.lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _Lanes()


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = [_spread(context, builder, *x) for x in zip(arguments, (a, b), strict=True)]
            return getattr(builder, instruction)(*both)

        return _LANES(a, b), generate

    for each in operators:
        overload(each, inline="always")(
            lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None
        )


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def same(typing: Any, x: Any) -> Any:
    """``x`` in every lane."""
    return _LANES(x), lambda context, builder, _, given: _spread(context, builder, given[0], x)


@intrinsic
def across(typing: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(parts) > 1:
            parts = [*parts[2:], builder.fadd(*parts[:2])]
        return parts[0]

    return types.float64(x), generate


def _llvm(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [x])


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _LANES(x), lambda context, builder, _, given: _llvm(builder, "sqrt", given[0])


@intrinsic
def exp(typing: Any, x: Any) -> Any:
    """2^k exp(r), for x = k log 2 + r held within 700 of zero. LLVM's own is lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x = arguments[0]
        for beyond, limit in (("<", _FLOATS(-700.0)), (">", _FLOATS(700.0))):
            x = builder.select(builder.fcmp_ordered(beyond, x, limit), limit, x)
        k = _llvm(builder, "rint", builder.fmul(x, _FLOATS(1 / math.log(2))))
        rest, value = builder.fsub(x, builder.fmul(k, _FLOATS(math.log(2)))), _FLOATS(_TAYLOR[0])
        for weight in _TAYLOR[1:]:
            value = builder.fadd(builder.fmul(value, rest), _FLOATS(weight))
        # Past 2^52 a float's last bits are its integer value, here the exponent field of 2^k.
        bits = builder.bitcast(builder.fadd(k, _FLOATS(2.0**52 + 1023)), _INTEGERS)
        return builder.fmul(value, builder.bitcast(builder.shl(bits, _INTEGERS(52)), _FLOATS))

    return _LANES(x), generate


@intrinsic
def view(typing: Any, a: Any) -> Any:
    """A C-ordered array of floats (..., 8 m) as lanes (..., m), or the reverse."""
    widen = a.dtype != _LANES
    kind = types.Array(_LANES if widen else types.float64, a.ndim, "C", aligned=not widen)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(a)(context, builder, arguments[0])
        new, size = context.make_array(kind)(context, builder), old.itemsize.type(8 * WIDTH**widen)
        *shape, last = cgutils.unpack_tuple(builder, old.shape)
        shape.append((builder.udiv if widen else builder.mul)(last, last.type(WIDTH)))
        strides = [*cgutils.unpack_tuple(builder, old.strides)[:-1], size]
        populate_array(
            new, builder.bitcast(old.data, new.data.type), shape, strides, size, old.meminfo
        )
        return impl_ret_borrowed(context, builder, kind, new._getvalue())

    return (kind(a), generate) if a.layout == "C" else None


@jit_step
def padded(count: int) -> int:
    """The least multiple of the width that holds ``count`` values."""
    return -(-count // WIDTH) * WIDTH


def pad(values: Array, fill: float = 0.0) -> Array:
    """``values`` with the last axis filled up to whole lanes."""
    extra = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH)]
    return dense(np.pad(values, extra, constant_values=fill))


def grouped(values: Array) -> Array:
    """From (..., m, input) to (group, ..., 8 m), whose `view` has an input in each lane."""
    groups = np.moveaxis(pad(values).reshape(*values.shape[:-1], -1, WIDTH), -2, 0)
    return dense(groups.reshape(*groups.shape[:-2], -1))


@jit_step
def empty(count: int) -> Array:
    """So many lanes, none of which straddles two cache lines."""
    memory = np.empty((count + 1) * WIDTH)
    skip = -(np.int64(memory.ctypes.data) // 8) % WIDTH
    return view(memory[skip : skip + count * WIDTH])
