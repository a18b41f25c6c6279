"""The PyTensor Ops of `bayesss.Kalman`."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesss.arrays import dense
from bayesss.inference.compat import differentiable
from bayesss.inference.ops import cache_salt, require_first_derivative
from bayesss.models.kalman import kernels as user_models
from bayesss.models.kalman.kernels import log_likelihood, simulate


@differentiable
class KalmanLikelihood(Op):
    """`user_models.log_likelihood`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        inputs = tuple(map(pt.as_tensor, inputs))
        return Apply(self, inputs, [pt.dscalar(), *(array.type() for array in inputs[:5])])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        values = log_likelihood(*(dense(array, array.dtype) for array in inputs))
        for output, value in zip(outputs, values, strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        require_first_derivative(cotangents)
        for_rest = (
            DisconnectedType()(),
            DisconnectedType()(),
            grad_not_implemented(self, 7, inputs[7]),
        )
        return [*(cotangents[0] * grad for grad in outputs[1:]), *for_rest]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i not in (5, 6)] * 6 for i in range(8)]


class KalmanSimulation(Op):
    """`user_models.simulate`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(map(pt.as_tensor, inputs)), [pt.dtensor3()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.asarray(simulate(*(dense(array, array.dtype) for array in inputs)))


# The copies have the one array type that the kernels are cached for.


@register_funcify_default_op_cache_key(KalmanLikelihood)
def _funcify_likelihood(op: Any, node: Any, **_: Any) -> tuple[Any, int]:
    @numba_njit
    def kalman(w: Any, q: Any, c: Any, m: Any, p: Any, start: Any, free: Any, y: Any) -> Any:
        return log_likelihood(
            w.copy(), q.copy(), c.copy(), m.copy(), p.copy(), start.copy(), free.copy(), y.copy()
        )

    return kalman, cache_salt(user_models.__name__)


@register_funcify_default_op_cache_key(KalmanSimulation)
def _funcify_simulation(op: Any, node: Any, **_: Any) -> tuple[Any, int]:
    @numba_njit
    def record(w: Any, q: Any, c: Any, m: Any, p: Any, start: Any, z: Any) -> Any:
        return simulate(w.copy(), q.copy(), c.copy(), m.copy(), p.copy(), start.copy(), z.copy())

    return record, cache_salt(user_models.__name__)
