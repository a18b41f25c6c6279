"""The log posterior of any model, as a kernel and as the C function that nutpie calls.

A model's likelihood kernel is reached by its address and its priors are rows of a table, so this
one function is compiled once, cached, and serves every model and every data set.

``context`` points to six integers: the kernel's address, the table's, then the address and length
of ``reals`` and of ``ints``. A row of the table is a prior's family and its two parameters.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from bayesss.arrays import Array
from bayesss.kernels.jit import c_function, jit

FAMILIES = (
    "Flat",
    "Normal",
    "LogNormal",
    "HalfNormal",
    "HalfStudentT",
    "Gamma",
    "Uniform",
    "Beta",
)
_FLAT, _NORMAL, _LOGNORMAL, _HALFNORMAL, _HALFT, _GAMMA, _UNIFORM, _BETA = range(8)
_REALS = types.float64[::1]
_LIKELIHOOD = (_REALS, _REALS, types.int64[::1], _REALS)
_REJECTED = 3  # nutpie takes a positive code as a recoverable error


def address(kernel: Any) -> int:
    """Compile ``kernel(theta, reals, ints, grad)``, and give the address of its C entry."""
    if _LIKELIHOOD not in kernel.overloads:
        kernel.compile(_LIKELIHOOD)
    result = kernel.overloads[_LIKELIHOOD]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@intrinsic
def _call(typing: Any, at: Any, theta: Any, reals: Any, ints: Any, grad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [context.get_value_type(t) for t in _LIKELIHOOD])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, *_LIKELIHOOD), generate


@intrinsic
def _pointer(typing: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@jit
def prior_term(row: Array, x: float) -> tuple[float, float, float, float]:
    """The value that ``x`` stands for and its slope; the log density of ``x`` and its slope."""
    family, a, b = row[0], row[1], row[2]
    if family == _FLAT:
        return x, 1.0, 0.0, 0.0
    if family == _NORMAL:
        return x, 1.0, -0.5 * ((x - a) / b) ** 2, (a - x) / b**2
    if family >= _UNIFORM:
        share, rest = 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x))
        if family == _UNIFORM:
            return a + (b - a) * share, (b - a) * share * rest, np.log(share * rest), rest - share
        return share, share * rest, a * np.log(share) + b * np.log(rest), a * rest - b * share
    value = np.exp(x)
    if family == _LOGNORMAL:
        return value, value, -0.5 * ((x - a) / b) ** 2, (a - x) / b**2
    if family == _HALFNORMAL:
        return value, value, x - 0.5 * (value / a) ** 2, 1 - (value / a) ** 2
    if family == _GAMMA:
        return value, value, a * x - b * value, a - b * value
    ratio = (value / b) ** 2 / a
    return value, value, x - 0.5 * (a + 1) * np.log1p(ratio), 1 - (a + 1) * ratio / (1 + ratio)


@jit
def log_posterior(x: Array, grad: Array, context: Array) -> float:
    """Of unconstrained ``x``; minus infinity unless it and all of ``grad`` are finite."""
    n = len(x)
    table = carray(_pointer(context[1]), (n, 3), np.float64)
    reals = carray(_pointer(context[2]), context[3], np.float64)
    ints = carray(_pointer(context[4]), context[5], np.int64)
    work, total = np.zeros((3, n)), 0.0
    theta, slope, by_theta = work[0], work[1], work[2]
    for i in range(n):
        theta[i], slope[i], term, grad[i] = prior_term(table[i], x[i])
        total += term
    if np.isfinite(total):
        total += _call(context[0], theta, reals, ints, by_theta)
    finite = np.isfinite(total)
    for i in range(n):
        grad[i] += slope[i] * by_theta[i]
        finite &= np.isfinite(grad[i])
    return total if finite else -np.inf


def _log_density(size: int, x_at: Any, grad_at: Any, out_at: Any, context_at: Any) -> int:
    n, context = np.int64(size), carray(context_at, 6, np.int64)
    total = log_posterior(carray(x_at, n, np.float64), carray(grad_at, n, np.float64), context)
    carray(out_at, 1, np.float64)[0] = total
    return 0 if np.isfinite(total) else _REJECTED


@jit
def constrain(table: Array, x: Array, theta: Array) -> None:
    """Write the parameters of any number of points ``x``, which lie end to end."""
    for i in range(len(x)):
        theta[i] = prior_term(table[i % len(table)], x[i])[0]


def _constrain(size: int, _: int, x_at: Any, out_at: Any, context_at: Any) -> int:
    n = np.int64(size)
    x, out = carray(x_at, n, np.float64), carray(out_at, n, np.float64)
    table = carray(_pointer(carray(context_at, 6, np.int64)[1]), (n, 3), np.float64)
    constrain(table, x, out)
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """The log density with its gradient, and the map to the parameters' own scale."""
    size, at = types.uint64, types.voidptr
    return (
        c_function(_log_density, types.int64(size, at, at, at, at)),
        c_function(_constrain, types.int64(size, size, at, at, at)),
    )
