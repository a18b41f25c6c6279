"""The PyTensor Ops through which a graph reaches our kernels and predictors."""

import importlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch import basic as numba_dispatch
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.math import Sum
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayesss.arrays import Array, dense
from bayesss.inference.compat import differentiable
from bayesss.kernels.jit import fingerprint


@differentiable
class Likelihood(Op):
    """A kernel's log-likelihood of ``theta`` and, from the same pass, its gradient.

    ``head``, for a kernel that is differentiable in its data, replaces the first of the ``reals``.
    """

    __props__ = ("module", "function")

    def __init__(self, kernel: Any) -> None:
        self.module, self.function = kernel.py_func.__module__, kernel.py_func.__name__

    def __str__(self) -> str:
        return f"Likelihood{{{self.module.split('.')[2]}}}"

    @property
    def kernel(self) -> Any:
        return getattr(importlib.import_module(self.module), self.function)

    def make_node(self, theta: Any, reals: Any, ints: Any, head: Any = ()) -> Any:
        theta, reals, head = (pt.cast(pt.as_tensor(x), "float64") for x in (theta, reals, head))
        inputs = [theta, reals, pt.cast(ints, "int64"), head]
        return Apply(self, inputs, [pt.dscalar(), theta.type(), head.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        theta, reals, ints, head = inputs
        grad = np.zeros(len(theta) + len(head))
        reals = np.concatenate([head, reals[len(head) :]]) if len(head) else dense(reals)
        value = self.kernel(dense(theta), reals, dense(ints, np.int64), grad)
        outputs[0][0] = np.asarray(-np.inf if np.isnan(value) else value)
        outputs[1][0], outputs[2][0] = grad[: len(theta)], grad[len(theta) :]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        require_first_derivative(cotangents)
        for_data = grad_not_implemented(self, 1, inputs[1]), DisconnectedType()()
        return [cotangents[0] * outputs[1], *for_data, cotangents[0] * outputs[2]]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i != 2] * 3 for i in range(4)]


def require_first_derivative(cotangents: Any) -> None:
    if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
        raise NotImplementedError("The likelihood has no second derivatives.")


def cache_salt(module: str) -> int:
    """Makes PyTensor's cached code for an Op stale when the kernel's source changes."""
    return int(fingerprint(module)[:12], 16)


@register_funcify_default_op_cache_key(Likelihood)
def _funcify(op: Likelihood, node: Any, **_: Any) -> tuple[Any, int]:
    kernel = op.kernel

    @numba_njit
    def likelihood(theta: Any, reals: Any, ints: Any, head: Any) -> Any:
        # The copies have the one array type that the kernel is cached for.
        grad, reals = np.zeros(len(theta) + len(head)), reals.copy()
        for i in range(len(head)):
            reals[i] = head[i]
        value = kernel(theta.copy(), reals, ints.copy(), grad)
        return (
            np.array(-np.inf if np.isnan(value) else value),
            grad[: len(theta)],
            grad[len(theta) :],
        )

    return likelihood, cache_salt(op.module)


class Call(Op):
    """A Python function of arrays, whose result has a known ``shape``. No sampler runs it."""

    def __init__(self, function: Callable[..., Any], shape: tuple[int, ...]) -> None:
        self.function, self.shape = function, shape

    def make_node(self, *inputs: Any) -> Any:
        return Apply(
            self, list(map(pt.as_tensor, inputs)), [pt.tensor(shape=self.shape, dtype="float64")]
        )

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.array(self.function(*inputs), float).reshape(self.shape)


@differentiable
class Pointwise(Call):
    """A log-likelihood, the first input, as one term for each time.

    ``function`` of the other inputs gives the terms, with NaN for a time that has none. What they
    lack of the total is shared equally among them. A sampler asks only for their sum, which is
    rewritten to the total, so it never waits for them.
    """

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        total, terms = inputs[0], np.full(self.shape, inputs[0])
        if np.isfinite(total):
            terms = _shared_out(total, np.reshape(self.function(*inputs[1:]), self.shape))
        outputs[0][0] = terms

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weights = cotangents[0].ravel()
        alike = CheckAndRaise(NotImplementedError, "Only the sum over times has a gradient.")
        weight = alike(weights[0], pt.eq(weights, weights[0]).all())
        return [weight, *(DisconnectedType()() for _ in inputs[1:])]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i == 0] for i in range(len(node.inputs))]


def _shared_out(total: float, terms: Array) -> Array:
    scored = np.isfinite(terms)
    # ArviZ refuses a term that is the same in every draw, so each gets a trace of the total.
    terms = np.where(scored, terms, 0) + 1e-9 * total / terms.size
    return terms + scored * (total - terms.sum()) / max(scored.sum(), 1)


@register_canonicalize("fast_compile")
@node_rewriter([Sum])
def _sum_of_terms(fgraph: Any, node: Any) -> list[Any] | None:
    terms = node.inputs[0].owner
    if terms and isinstance(terms.op, Pointwise) and node.outputs[0].ndim == 0:
        return [terms.inputs[0]]
    return None


class FromTrace(Op):
    """Whether its input is read from a trace, and not drawn from a prior or held fixed.

    PyMC draws prior and posterior predictions from the same graph, but whatever was integrated out
    must follow its prior in the first and its posterior in the second.
    """

    __props__ = ()

    def make_node(self, theta: Any) -> Any:
        return Apply(self, [theta], [pt.dscalar()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        roots = [v for v in ancestors(node.inputs) if v.owner is None]
        drawn = any(isinstance(v.type, RandomType) for v in roots)
        read = not all(isinstance(v, Constant | SharedVariable) for v in roots)
        outputs[0][0] = np.array(float(read and not drawn))


@numba_dispatch.register_funcify_and_cache_key(Call)
@numba_dispatch.register_funcify_and_cache_key(FromTrace)
def _in_python(op: Any, node: Any, **_: Any) -> tuple[Any, None]:
    with warnings.catch_warnings(action="ignore"):
        return numba_dispatch.generate_fallback_impl(op, node), None
