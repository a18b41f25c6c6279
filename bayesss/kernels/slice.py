"""Slice sampling of one hyperparameter under a tabulated prior, for the Gibbs samplers.

A table is (low, high, then the log density at evenly spaced points from low to high), so that one
compiled sampler serves whatever prior the user gives.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit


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


@jit
def _log_density(
    u: float, table: Array, slope: float, weight: Array, power: Array, failures: float
) -> float:
    total = tabulated(u, table) + slope * u
    if total == -np.inf:
        return total
    for j in range(len(weight)):
        total -= weight[j] * np.exp(power[j] * u)
    if failures > 0:
        total += failures * np.log1p(-np.exp(u))
    return total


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
    level = _log_density(u, table, slope, weight, power, failures) - rng.standard_exponential()
    left = u - rng.random()
    right = left + 1
    while _log_density(left, table, slope, weight, power, failures) > level:
        left -= 1
    while _log_density(right, table, slope, weight, power, failures) > level:
        right += 1
    for _ in range(100):
        new = left + (right - left) * rng.random()
        if _log_density(new, table, slope, weight, power, failures) > level:
            return new
        if new < u:
            left = new
        else:
            right = new
    return u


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
