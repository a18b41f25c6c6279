"""A `Problem` as a PyMC model."""

import importlib
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesss.arrays import dense
from bayesss.inference.compat import differentiable
from bayesss.inference.problem import Problem
from bayesss.kernels.jit import fingerprint


@differentiable
class Likelihood(Op):
    """A kernel's log-likelihood of ``theta`` and, from the same pass, its gradient."""

    __props__ = ("module", "function")

    def __init__(self, kernel: Any) -> None:
        self.module, self.function = kernel.py_func.__module__, kernel.py_func.__name__

    def __str__(self) -> str:
        return f"Likelihood{{{self.module.split('.')[2]}}}"

    @property
    def kernel(self) -> Any:
        return getattr(importlib.import_module(self.module), self.function)

    def make_node(self, theta: Any, reals: Any, ints: Any) -> Any:
        inputs = [pt.cast(theta, "float64"), pt.cast(reals, "float64"), pt.cast(ints, "int64")]
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        theta, reals, ints = inputs
        grad = np.zeros(len(theta))
        value = self.kernel(dense(theta), dense(reals), dense(ints, np.int64), grad)
        outputs[0][0], outputs[1][0] = np.asarray(-np.inf if np.isnan(value) else value), grad

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        require_first_derivative(cotangents)
        for_data = grad_not_implemented(self, 1, inputs[1]), DisconnectedType()()
        return [cotangents[0] * outputs[1], *for_data]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [True, True], [False, False]]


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
    def likelihood(theta: Any, reals: Any, ints: Any) -> Any:
        grad = np.zeros(len(theta))
        # The copies have the one array type that the kernel is cached for.
        value = kernel(theta.copy(), reals.copy(), ints.copy(), grad)
        return np.array(-np.inf if np.isnan(value) else value), grad

    return likelihood, cache_salt(op.module)


def to_pymc(problem: Problem, coords: dict[str, Any]) -> Any:
    """The priors, and the likelihood as one potential. ``coords`` labels the parameters' axes."""
    with pm.Model(coords=coords) as model:
        variables = [
            p.prior.register(
                p.name, p.shape, dims=p.dims or None, initval=p.prior.inside(np.asarray(p.start))
            )
            for p in problem.parameters
        ]
        theta = pt.concatenate([variable.ravel() for variable in variables])
        data = map(pm.Data, ("data_values", "data_layout"), problem.packed)
        pm.Potential("likelihood", Likelihood(problem.kernel)(theta, *data)[0])
    return model
