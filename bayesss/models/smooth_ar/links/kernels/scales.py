"""Steps on the prior's scales, each of which moves its coefficients too.

Given coefficients that the data say little about, their scales could hardly move. ``tables``
(group, part, ...) has the priors of as many parts of each row of ``scales`` as are sampled.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step, uint
from bayesss.kernels.products import inner, times
from bayesss.kernels.slice import slice_sampler, tabulated
from bayesss.models.smooth_ar.links.kernels.factor import solve_back
from bayesss.models.smooth_ar.links.kernels.local import assign
from bayesss.models.smooth_ar.links.kernels.prior import State, variance


def _slicer(log_likelihood: Any) -> Any:
    """A slice sampler for one row of ``scales``, which ends with a call at the value it leaves."""

    @jit_step
    def log_density(move: float, given: tuple) -> float:
        scale, tables, group, k, old, sd, slope = given
        scale[0], total = sd - slope * move, 0.0
        scale[k] = old + move
        for j in range(len(tables)):
            total += tabulated(scale[j], tables[j])
        return total if total == -np.inf else total + log_likelihood(scale, group)

    slice_step = slice_sampler(log_density)

    @jit_step
    def update(scale: Array, tables: Array, group: tuple, passes: int, rng: Any) -> None:
        value, ways = np.nan, len(tables) + 1
        for step in range(passes * ways):
            # The last way moves the onset, and the sd so that the late lags' variances stay.
            k = step % ways if step % ways < len(tables) else 1
            slope = 0.0 if step % ways < len(tables) else np.exp(scale[2])
            given = scale, tables, group, k, scale[k], scale[0], slope
            value = value if step else log_density(0.0, given)
            value = slice_step(0.0, value, 2.5, False, given, rng)[1]

    return update


@jit
def _evidence(scale: Array, group: tuple) -> float:
    """With the coefficients integrated out. Leaves the factor of their precision in ``low``."""
    gram, linear, low, white = group
    total, ratio = 0.0, 1.0
    for i in range(len(white)):
        v = variance(scale, i + 1)
        pivot, value = gram[i, i] + 1 / v, linear[i]
        for j in range(i):
            entry = gram[i, j]
            for k in range(j):
                entry -= low[i, k] * low[j, k]
            entry = low[i, j] = entry / low[j, j]
            pivot, value = pivot - entry**2, value - entry * white[j]
        if not pivot > 0:
            return -np.inf
        low[i, i] = np.sqrt(pivot)
        white[i] = value / low[i, i]
        total, ratio = total + white[i] ** 2, ratio * pivot * v
        if ratio > 1e100 or i == len(white) - 1:
            total, ratio = total - np.log(ratio), 1.0
    return 0.5 * total


@jit
def _rescaled(scale: Array, group: tuple) -> float:
    """With each lag's coefficients multiplied by ``ratio``, which is filled in.

    It keeps them the same in units of their posterior sd, taken to be (1 / v + information)^(-1/2).
    So lags that the data settle stay, and the others follow the prior.
    """
    number, square, slope, curvature, information, before, ratio = group
    total = 0.0
    for m in range(len(ratio)):
        v = variance(scale, m + 1)
        shrunk = before[m] / (1 + v * information)
        ratio[m] = np.sqrt(v * shrunk)
        total += 0.5 * (number[m] * np.log(shrunk) - square[m] * shrunk)
        secant = slope[m] - 0.5 * curvature[m, m] * (ratio[m] - 1)
        for k in range(m):
            secant -= curvature[m, k] * (ratio[k] - 1)
        total += secant * (ratio[m] - 1)
    return total


_slice_evidence, _slice_rescaled = _slicer(_evidence), _slicer(_rescaled)


@jit
def redraw_own_scales(
    state: State, tables: Array, residual: Array, rng: np.random.Generator
) -> None:
    """Update each channel's row of ``scales`` with its own lags integrated out, then draw them."""
    given, scales, omega, _, coef = state
    p = given.order
    gram, linear, low, white = np.empty((p, p)), np.empty(p), np.empty((p, p)), np.empty(p)
    for i in range(len(omega)):
        first = given.common + i * p
        for m in range(p):
            linear[m] = 0
            for k in range(p):
                gram[m, k] = omega[i, i] * given.xx[first + m, first + k]
                linear[m] += gram[m, k] * coef[i, first + k]
            for k in range(len(omega)):
                linear[m] += omega[i, k] * residual[k, first + m]
        _slice_evidence(scales[i], tables[i], (gram, linear, low, white), np.int64(2), rng)
        for m in range(p):
            white[m] += rng.standard_normal()
        solve_back(low, white, p)
        for m in range(p):
            assign(given, coef, residual, i, first + m, white[m])


@jit
def redraw_shared_scales(
    state: State, tables: Array, residual: Array, rng: np.random.Generator
) -> None:
    """Update the links' row of ``scales``, and the inputs'."""
    given, scales, omega, linked, coef = state
    d, p, f, lag = len(omega), given.order, given.common, given.lag
    for g in range(d, len(tables)):
        first, stop = (f, len(lag)) if g == d else (1, f)
        part, lags, information = np.zeros((d, stop - first)), 0, 0.0
        for c in range(first, stop):
            lags, information = max(lags, lag[c]), information + given.xx[c, c] / (stop - first)
        number, square, slope = np.zeros(lags), np.zeros(lags), np.zeros(lags)
        count = 0
        for i in range(d):
            for c in range(first, stop):
                if g > d or linked[(c - f) // p, i]:
                    part[i, c - first], count = coef[i, c], count + 1
                    number[lag[c] - 1] += 1
        weighted = times(omega, part)
        products, curvature = inner(part, weighted), np.zeros((lags, lags))
        for c in range(first, stop):
            m, a = lag[c] - 1, c - first
            square[m] += products[a, a]
            for i in range(d):
                slope[m] += weighted[i, a] * residual[i, c]
            for k in range(first, stop):
                curvature[m, lag[k] - 1] += products[a, k - first] * given.xx[c, k]
        before, ratio = np.empty(lags), np.empty(lags)
        for m in range(lags):
            before[m] = 1 / variance(scales[g], m + 1) + information
        # The more coefficients, the narrower the ridge along which the three parts trade off.
        group = number, square, slope, curvature, information, before, ratio
        _slice_rescaled(scales[g], tables[g], group, min(3 + count // 40, 60), rng)
        for i in range(d):
            for c in range(first, stop):
                part[i, c - first] *= ratio[lag[c] - 1] - 1
                coef[i, c] += part[i, c - first]
        change = times(part, given.xx[first:stop])
        for i in range(d):
            for c in range(uint(len(lag))):
                residual[i, c] -= change[i, c]
