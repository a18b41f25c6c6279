"""Maximising a problem's likelihood."""

from collections.abc import Callable

import numpy as np

from bayesss.arrays import Array
from bayesss.inference.problem import Problem


def maximise(
    function: Callable[[Array], tuple[float, Array]], start: Array, tolerance: float = 1e-6
) -> tuple[Array, float]:
    """The best point found from ``start``, and its value. ``function`` gives value and gradient.

    ``tolerance`` is the gain in value at which to stop.
    """
    from scipy.optimize import minimize

    best, top = start, function(start)[0]
    if not np.isfinite(top):
        return best, -np.inf
    first = top

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal best, top
        value, grad = function(x)
        if not np.isfinite(value):
            # A finite wall makes the line search step back, where infinity would end it.
            return abs(top - first) + 1e3, np.zeros(len(x))
        if value > top:
            best, top = x.copy(), value
        return first - value, -grad

    for _ in range(3):
        before, first = top, top
        options = {"ftol": tolerance * 1e-2, "gtol": tolerance, "maxiter": 500, "maxcor": 20}
        minimize(objective, best, jac=True, method="L-BFGS-B", options=options)
        if top - before < 1:
            break
    return best, top


def maximum_likelihood(problem: Problem, start: Array | None = None) -> tuple[Array, float]:
    """The parameters ``theta`` of highest likelihood within the priors' support, and its log."""
    supports = [[p.flat(edge) for edge in p.prior.support] for p in problem.parameters]
    low, high = np.hstack(supports)
    bounded, positive = np.isfinite(high), np.isfinite(low) & ~np.isfinite(high)
    middle, half = (low[bounded] + high[bounded]) / 2, (high[bounded] - low[bounded]) / 2
    theta = problem.constrain(problem.start) if start is None else start
    units = np.where(positive, np.maximum(theta, 1e-6), 1.0)

    # Unlike the sampler's maps, these reach the edges, where a maximum often lies.
    def constrain(x: Array) -> tuple[Array, Array]:
        value = np.where(positive, np.abs(x) * units + 1e-14, x)
        slope = np.where(positive, np.sign(x) * units, 1.0)
        reach = half * (1 - 1e-7)
        value[bounded] = middle + reach * np.sin(x[bounded])
        slope[bounded] = reach * np.cos(x[bounded])
        return value, slope

    def function(x: Array) -> tuple[float, Array]:
        value, slope = constrain(x)
        loglike, grad = problem.log_likelihood(value)
        return (loglike if np.isfinite(grad).all() else -np.inf), grad * slope

    x = theta / units
    x[bounded] = np.arcsin(np.clip((theta[bounded] - middle) / half, -1, 1))
    x, value = maximise(function, x, 1e-8)
    return constrain(x)[0], value
