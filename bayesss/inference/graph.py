"""A `Problem` as the variables of a PyMC model."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import Transform
from pytensor.raise_op import CheckAndRaise

from bayesss.arrays import Array
from bayesss.inference.ops import Call, FromTrace, Likelihood, Pointwise
from bayesss.inference.problem import Parameter, Problem
from bayesss.kernels.layout import pack


class Observation(Protocol):
    """The record that a problem was posed on, under one draw.

    ``point`` is ``theta`` and then the switches. ``mean`` has the shape of ``observed``, or is
    empty. `coords` labels the axes of the parameters, and then those of ``observed``.
    """

    @property
    def problem(self) -> Problem: ...

    @property
    def label(self) -> str: ...

    @property
    def observed(self) -> Array: ...

    @property
    def dims(self) -> tuple[str, ...]: ...

    @property
    def coords(self) -> dict[str, Any]: ...

    @property
    def constant(self) -> float:
        """What turns the kernel's value into a density in the data's units."""

    def rows(self, values: Any) -> Any:
        """(row, channel) from an array or tensor that is shaped like ``observed``."""

    def terms(self, point: Array, mean: Array) -> Array: ...

    def replicate(self, point: Array, mean: Array, posterior: Array, seed: Array) -> Array: ...


class _Started:
    """Marks a distribution's Op as having a start of its own.

    An ``initval`` would do the same, but much of PyMC refuses a model that has one.
    """

    start: Array


@_support_point.register(_Started)
def _start_of(op: _Started, rv: Any, *_: Any) -> Any:
    return pt.as_tensor(op.start.astype(rv.dtype))


@cache
def _started_kind(kind: type) -> type:
    return type(kind.__name__, (_Started, kind), {"__module__": __name__})


def started(dist: Any, start: Any) -> Any:
    """The unnamed distribution ``dist``, with ``start`` as the point from which samplers begin."""
    kind: Any = type(dist.owner.op)
    op: Any = object.__new__(_started_kind(kind))
    vars(op).update(vars(dist.owner.op), start=np.asarray(start))
    node = dist.owner.clone()
    node.op = op
    return node.outputs[dist.index]


class _Scaled(Transform):
    """Samplers see the variable in units of ``unit``."""

    name, ndim_supp = "scaled", 0

    def __init__(self, unit: Array) -> None:
        self.unit = unit

    def forward(self, value: Any, *_: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *_: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.unit)


def add_model(
    record: Observation, name: str, prefix: str, given: Mapping[str, Any], mean: Any
) -> Any:
    """Add the priors and the observed variable ``name`` to the enclosing model."""
    model, problem = pm.modelcontext(None), record.problem
    model.add_coords({prefix + dim: labels for dim, labels in record.coords.items()})

    def shared(label: str, value: Any) -> Any:
        # Data that are no constants of the graph let all records share its compiled code.
        return pytensor.shared(value, model.name_for(prefix + label), borrow=True)

    def named(dims: tuple[str, ...]) -> tuple[str, ...] | None:
        return tuple(prefix + dim for dim in dims) or None

    # Shapes are checked before any variable is added, so that a mistake leaves the model as it was.
    shapes = {p.name: p.shape for p in problem.parameters}
    given = {key: _broadcast(f"given[{key!r}]", x, shapes[key]) for key, x in given.items()}
    if mean is not None:
        mean = _broadcast("mean", mean, record.observed.shape)
        mean = pm.Deterministic(prefix + "mean_path", mean, dims=named(record.dims))
    values, allowed = [], []
    for p in problem.parameters:
        if p.name in given:
            tied, (low, high) = given[p.name], p.prior.support
            values.append(pm.Deterministic(prefix + p.name, tied, dims=named(p.dims)))
            allowed.append(((tied >= low) & (tied <= high)).all())
        elif problem.prior_inputs is not None and p is problem.parameters[-1]:
            data = list(map(shared, ("prior_values", "prior_layout"), pack(problem.prior_inputs)))
            values.append(
                _with_kernel_prior(problem, p, _joined(values), data, prefix, named(p.dims))
            )
        else:
            prior = started(p.prior.dist(p.shape), p.prior.inside(np.asarray(p.start)))
            options = {"transform": _Scaled(p.spread)} if p.scaled else {}
            values.append(model.register_rv(prior, prefix + p.name, dims=named(p.dims), **options))
    point = _joined(values)
    size = len(problem.spread)
    if switches := problem.switches:
        flags = started(
            pm.Bernoulli.dist(point[switches.rate], shape=len(switches.rate)), switches.start
        )
        flags = model.register_rv(flags, prefix + switches.name, dims=named((switches.dim,)))
        point = _joined([point, flags])
    reals, ints = map(shared, ("data_values", "data_layout"), problem.packed)
    constant, observed = shared("data_constant", np.float64(record.constant)), record.observed

    def logp(value: Any, point: Any, mean: Any, possible: Any, _: Any) -> Any:
        theta, layout, kernel, head = point[:size], ints, problem.kernel, ()
        if switches:
            layout = pt.concatenate([ints[: -len(switches.rate)], point[size:].astype("int64")])
        if mean.type.shape != (0,) and problem.shift:
            kernel = problem.shift.kernel
            head = problem.shift.head(record.rows(shared("data", observed) - mean))
        total = Likelihood(kernel)(theta, reals, layout, head)[0] + constant
        if problem.prior_inputs is not None:
            total -= Likelihood(problem.kernel)(theta, *data)[0]
        total = pt.switch(possible, _if_posed(total, value, observed), -np.inf)
        times = observed.shape[: record.dims.index("time") + 1]
        return Pointwise(record.terms, times)(total, point, mean)

    def dist(point: Any, mean: Any, _: Any, posterior: Any, size: Any) -> Any:
        # PyMC 6 would run a DiscreteUniform in Numba's object mode, with a warning.
        seed = pt.cast(pm.Uniform.dist(0, 2**52), "int64")
        return Call(record.replicate, observed.shape)(point, mean, posterior, seed)

    core = ",".join("uvw"[: observed.ndim])
    return pm.CustomDist(
        name,
        point,
        pt.zeros(0) if mean is None else mean,
        pt.all(allowed),
        FromTrace()(point),
        dist=dist,
        logp=logp,
        signature=f"(k),({'m' if mean is None else core}),(),()->({core})",
        class_name=record.label,
        # As a tensor, the data keep their gaps; PyMC would sample those of an array.
        observed=pt.as_tensor(observed),
        dims=named(record.dims),
    )


def _joined(values: list[Any]) -> Any:
    return pt.concatenate([value.ravel().astype("float64") for value in values])


def _broadcast(label: str, value: Any, shape: tuple[int, ...]) -> Any:
    value = pt.as_tensor(np.asarray(value, float) if hasattr(value, "to_numpy") else value)
    own = value.type.shape
    own = tuple(map(int, value.shape.eval(mode="FAST_COMPILE"))) if None in own else own
    if len(own) > len(shape) or any(
        n not in (1, m) for n, m in zip(own[::-1], shape[::-1], strict=False)
    ):
        if own + (1,) != shape and own != shape + (1,):
            raise ValueError(f"{label} has shape {own}, which does not broadcast to {shape}.")
        return value.astype("float64").reshape(shape)
    return pt.broadcast_to(pt.specify_shape(value, own).astype("float64"), shape)


def _if_posed(total: Any, value: Any, observed: Array) -> Any:
    """``total``, after a check that it is asked for at the data that the kernel holds."""
    if isinstance(value, pt.TensorConstant) and np.array_equal(
        value.data, observed, equal_nan=True
    ):
        return total
    message = "This likelihood is that of the data given to build() or observe(); call it again."
    same = pt.eq(value, observed) | (pt.isnan(value) & np.isnan(observed))
    return CheckAndRaise(ValueError, message)(total, same.all())


def _with_kernel_prior(
    problem: Problem, last: Parameter, others: Any, data: list[Any], prefix: str, dims: Any
) -> Any:
    """The last parameter, whose density also takes the part of the prior that the kernel holds."""

    def logp(value: Any, others: Any) -> Any:
        held = Likelihood(problem.kernel)(_joined([others, value]), *data)[0]
        return pm.logp(last.prior.dist(last.shape), value).sum() + held

    return pm.CustomDist(
        prefix + last.name,
        others,
        dist=lambda *_: last.prior.dist(last.shape),
        logp=logp,
        support_point=lambda *_: pt.as_tensor(last.start),
        signature=f"(k)->({','.join('uvw'[: len(last.shape)])})",
        class_name="Walks",
        dims=dims,
    )
