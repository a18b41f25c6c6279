"""Named inputs for the likelihood kernels.

The sampler and PyTensor reach every likelihood through one signature, ``kernel(theta, reals, ints,
grad)``. A kernel declares its inputs as a `NamedTuple`; `pack` flattens those into ``reals`` and
``ints``, and the kernel gets them back, as views, with `unpack`. A field is an ``int``, a
``float``, one of the array types below, or another such tuple.
"""

from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from bayesss.arrays import Array, dense

T = TypeVar("T", bound=tuple)

Vector = Annotated[Array, np.float64, 1]
Matrix = Annotated[Array, np.float64, 2]
Cube = Annotated[Array, np.float64, 3]
Indices = Annotated[Array, np.int64, 1]


def conform(inputs: T) -> T:
    """``inputs`` with each field of exactly its declared type, as `unpack` gives them."""
    values = []
    for (name, kind), value in zip(type(inputs).__annotations__.items(), inputs, strict=True):
        if hasattr(kind, "__metadata__"):
            value = dense(value, kind.__metadata__[0])
            if value.ndim != kind.__metadata__[1]:
                raise TypeError(f"{name} must have {kind.__metadata__[1]} axes, not {value.ndim}.")
        else:
            value = kind(value) if kind in (int, float) else conform(value)
        values.append(value)
    return type(inputs)(*values)


def pack(inputs: tuple[Any, ...]) -> tuple[Array, Array]:
    """``reals`` and ``ints``: the fields in order, with each array's shape in ``ints``."""
    reals, ints = [np.empty(0)], [np.empty(0, np.int64)]
    for value in _leaves(conform(inputs)):
        ints.append(np.array(value.shape, np.int64))
        (ints if value.dtype.kind == "i" else reals).append(value.ravel())
    return np.concatenate(reals), np.concatenate(ints)


def _leaves(inputs: tuple[Any, ...]) -> Iterator[Array]:
    for value in inputs:
        yield from _leaves(value) if isinstance(value, tuple) else [np.asarray(value)]


def _numba_type(kind: Any) -> Any:
    if hasattr(kind, "__metadata__"):
        return types.Array(numba.from_dtype(kind.__metadata__[0]), kind.__metadata__[1], "C")
    if kind in (int, float):
        return numba.typeof(kind())
    return types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)


@intrinsic
def unpack(typing: Any, layout: Any, reals: Any, ints: Any) -> Any:
    """Within a kernel, the tuple of the class ``layout`` that was packed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sources = {
            kind.dtype: context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        }
        cursors = {dtype: source.data for dtype, source in sources.items()}
        one, eight = (context.get_constant(types.intp, n) for n in (1, 8))

        def advance(dtype: Any, count: Any) -> Any:
            at, cursors[dtype] = cursors[dtype], builder.gep(cursors[dtype], [count])
            return at

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(field) for field in kind])
            if not isinstance(kind, types.Array):
                return builder.load(advance(kind, one))
            shape, size = [read(types.int64) for _ in range(kind.ndim)], one
            strides: list[Any] = []
            for length in reversed(shape):
                strides.insert(0, builder.mul(size, eight))
                size = builder.mul(size, length)
            view, owner = context.make_array(kind)(context, builder), sources[kind.dtype].meminfo
            populate_array(view, advance(kind.dtype, size), shape, strides, eight, owner)
            context.nrt.incref(builder, kind, view._getvalue())
            return view._getvalue()

        return read(signature.return_type)

    return _numba_type(layout.instance_class)(layout, reals, ints), generate
