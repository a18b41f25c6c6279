"""The exact likelihood of `StateSpace` with Student-t noise, for data with no gaps.

Given the first states, the data fix every error, so the rows need no weights. ``theta`` ends with
df and then each trial's first state, less what the other parameters imply for it and whitened.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.layout import Cube, Matrix, unpack
from bayesss.kernels.products import cross, inner, times
from bayesss.kernels.student import LEAST_DF, digamma, log_density
from bayesss.models.state_space.kernels.algebra import add, dot, inverse, scaled, take
from bayesss.models.state_space.kernels.blocks import Blocks, adjoints, errors, lift, lift_reverse
from bayesss.models.state_space.kernels.matrices import (
    AffineMap,
    finish,
    matrices,
    predictor,
    predictor_reverse,
)

#: Higher powers leave more of the prior alone above the floor, and keep the chains further from it.
_STEEP, _FADE = 50, 10


class Inputs(NamedTuple):
    """The first states are ``starts`` + theta @ ``follows`` + ``roots`` @ their own part."""

    affine_map: AffineMap
    record: Blocks
    starts: Matrix
    follows: Matrix
    roots: Cube


@jit
def _weigh(e: Array, m: int, count: int, df: float) -> tuple[float, float]:
    """The log density of ``count`` rows of errors and its slope in df; ``e`` becomes its slope."""
    rows, total, shares = e.reshape(-1, m), 0.0, 0.0
    for t in range(uint(len(rows))):
        distance = 0.0
        for i in range(uint(m)):
            distance += rows[t, i] ** 2
        weight = (df + m) / (df + distance)
        for i in range(uint(m)):
            rows[t, i] *= -weight
        total, shares = total + math.log1p(distance / df), shares + weight * distance
    slope = count * (digamma(0.5 * (df + m)) - digamma(0.5 * df) - m / df) - total + shares / df
    return count * log_density(np.zeros(1), m, df) - 0.5 * (df + m) * total, 0.5 * slope


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    affine_map, record, centre, follows, roots = unpack(Inputs, reals, ints)
    model, tape = matrices(theta, affine_map)
    system, logdet, factors = predictor(model)
    (z, steps, lengths, total), (m, n) = record, affine_map.seen.shape
    zero, one, at, count = np.int64(0), np.int64(1), len(affine_map.basis), lengths.sum()

    moved = times(take(theta, zero, one, len(follows))[0], follows)
    starts, own = add(moved.reshape(-1, n), 1.0, centre), take(theta, at + 1, len(lengths), n)[0]
    for k in range(len(lengths)):
        add(starts[k : k + 1], 1.0, cross(own[k : k + 1], roots[k]))
        total += inverse(roots[k])[1]
    precision, volume = inverse(model[6])
    pulled = times(starts, precision)
    # The first states' prior takes the place of the standard normal one of their own part.
    total += 0.5 * (dot(own, own) - dot(pulled, starts) - len(lengths) * volume)

    lifted, given = lift(system, n, record)
    x, d_e = errors(lifted, starts, lengths, steps)
    density, grad[at] = _weigh(d_e, m, count, theta[at])
    # The prior of df fades out just above its floor, where a wall would stop the chains.
    near = (LEAST_DF / theta[at]) ** _STEEP
    total += density - count * logdet + _FADE * np.log1p(-near)
    grad[at] += _FADE * _STEEP * near / ((1 - near) * theta[at])
    if not np.isfinite(total):
        return -np.inf
    adjoint, d_starts = adjoints(lifted, d_e, lengths, steps)
    d_system = lift_reverse(system, given, z, x, d_e, adjoint)
    d_p = add(scaled(0.5, inner(pulled, pulled)), -0.5 * len(lengths), precision)
    slopes = predictor_reverse(factors, d_system, -float(count), d_p)
    total += finish(affine_map, model, tape, slopes, grad)

    add(d_starts, -1.0, pulled)
    add(take(grad, zero, one, len(follows))[0], 1.0, cross(d_starts.reshape(1, -1), follows))
    for k in range(len(lengths)):
        d_own = add(times(d_starts[k : k + 1], roots[k]), 1.0, own[k : k + 1])
        for j in range(n):
            grad[at + 1 + k * n + j] = d_own[0, j]
    return total
