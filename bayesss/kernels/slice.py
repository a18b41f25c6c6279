"""Slice sampling of one hyperparameter under a tabulated prior, for the Gibbs samplers.

A table is (low, high, then the log density at evenly spaced points from low to high), so that one
compiled sampler serves whatever prior the user gives.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step


@jit
def tabulated(u: float, table: Array) -> float:
    """The log prior density, interpolated."""
    at = (u - table[0]) / (table[1] - table[0]) * (len(table) - 3)
    if not 0 <= at < len(table) - 3:
        return -np.inf
    i = int(at)
    if table[2 + i] == -np.inf or table[3 + i] == -np.inf:
        return -np.inf
    return table[2 + i] + (at - i) * (table[3 + i] - table[2 + i])


def slice_sampler(log_density: Any) -> Any:
    """Neal's (2003) step for ``log_density(u, given)``, from ``u`` where that has this ``value``.

    Its bracket has this ``width``, and only shrinks unless it may ``step_out``. It gives the new
    point and its value, at which it has made its last call of ``log_density``.
    """

    @jit_step
    def step(
        u: float, value: float, width: float, step_out: bool, given: tuple, rng: Any
    ) -> tuple[float, float]:
        level, left = value - rng.standard_exponential(), u - width * rng.random()
        right = left + width
        while step_out and log_density(left, given) > level:
            left -= width
        while step_out and log_density(right, given) > level:
            right += width
        for attempt in range(100):
            new = u if attempt == 99 else left + (right - left) * rng.random()
            value = log_density(new, given)
            if value > level:
                break
            left, right = (new, right) if new < u else (left, new)
        return new, value

    return step


@jit
def _log_density(u: float, given: tuple) -> float:
    table, slope, weight, power, failures = given
    total = tabulated(u, table) + slope * u
    if total == -np.inf:
        return total
    for j in range(len(weight)):
        total -= weight[j] * np.exp(power[j] * u)
    if failures > 0:
        total += failures * np.log1p(-np.exp(u))
    return total


_step = slice_sampler(_log_density)


@jit
def slice_update(
    u: float,
    table: Array,
    slope: float,
    weight: Array,
    power: Array,
    failures: float,
    rng: np.random.Generator,
) -> float:
    """One step that leaves this density invariant:

    prior(u) exp(slope u - sum_j weight[j] exp(power[j] u)) (1 - exp(u))^failures.
    """
    given = table, slope, weight, power, failures
    return float(_step(u, _log_density(u, given), 1.0, True, given, rng)[0])


@jit
def choose(log_weight: Array, count: int, rng: np.random.Generator) -> int:
    """An index below ``count``, with probability proportional to exp(log_weight). Overwrites."""
    best = 0
    for i in range(count):
        if log_weight[i] > log_weight[best]:
            best = i
    top, total = log_weight[best], 0.0
    for i in range(count):
        if log_weight[i] > top - 36:
            total += np.exp(log_weight[i] - top)
        log_weight[i] = total
    total *= rng.random()
    for i in range(count):
        if log_weight[i] > total:
            return i
    return best
