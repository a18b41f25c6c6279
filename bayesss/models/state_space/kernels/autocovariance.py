"""The likelihood of `likelihood`, from the autocovariances, at a cost that is free of the length.

Let e = C x + D z and x(t+1) = F x + J z, with V the sum of F'^t C'C F^t and W = C'D + F'V J. Then

    |e(t)|^2 + x(t+1)'V x(t+1) - x(t)'V x(t) = z'(D'D + J'V J) z + 2 x'W z.

Summed over a trial, that needs only the products of z with its earlier values, and the rows at the
trial's two ends. Each counts for as many lags as the predictor remembers.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit
from bayesss.kernels.layout import Matrix, unpack
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import (
    add,
    dot,
    gramian,
    gramian_reverse,
    part,
    put,
    scaled,
    squares,
    turn,
    zeros,
)
from bayesss.models.state_space.kernels.blocks import Blocks
from bayesss.models.state_space.kernels.likelihood import along_record
from bayesss.models.state_space.kernels.matrices import (
    AffineMap,
    finish,
    first_states,
    matrices,
    predictor,
    predictor_reverse,
)

#: The lags in a block.
_DOUBLINGS = 5
LAGS = 2**_DOUBLINGS
#: The sum of squares of F^k from which lag k is left out. It multiplies sums over all the rows.
_FORGOTTEN = 1e-24


class Inputs(NamedTuple):
    """A predictor that remembers more lags than these hold is run along the ``record``.

    Attributes
    ----------
    products : (column, column)
        The sum of z z'.
    earlier : (block x (column + trial), lag x column)
        The sums of each column of z(t) times z(t - 1 - lag); then each trial, backwards.
    opening : (block x trial, lag x column)
        Each trial, forwards.
    """

    affine_map: AffineMap
    record: Blocks
    products: Matrix
    earlier: Matrix
    opening: Matrix


@jit
def _filtered(rows: Array, count: int, j: Array, powers: Any) -> Any:
    """The sums of v(k) j A^k for ``count`` sequences v, and a tape. ``powers`` are A^(2^i)."""
    panel, zero = put(zeros(LAGS * len(j), j.shape[1]), np.int64(0), np.int64(0), j), np.int64(0)
    for i in range(_DOUBLINGS):
        put(panel, len(j) << i, zero, times(panel[: len(j) << i], powers[i]))
    sums = times(rows, panel)
    for at in range(len(rows) - count, 0, -count):
        add(sums[at - count : at], 1.0, times(sums[at : at + count], powers[_DOUBLINGS]))
    return sums[:count], (rows, panel, sums)


@jit
def _filtered_reverse(tape: Any, d_out: Array, powers: Any, d_a: Array) -> Array:
    """The gradient for j. That for A is added to ``d_a``."""
    rows, panel, sums = tape
    count, width, zero = len(d_out), len(panel) // LAGS, np.int64(0)
    d_sums = put(scaled(0.0, sums), zero, zero, d_out)
    for at in range(count, len(rows), count):
        put(d_sums, at, zero, cross(d_sums[at - count : at], powers[_DOUBLINGS]))
    d_panel, d_power = inner(rows, d_sums), inner(sums[count:], d_sums[: len(rows) - count])
    for i in range(_DOUBLINGS - 1, -1, -1):
        size = width << i
        d_power = add(cross(d_power, powers[i]), 1.0, inner(powers[i], d_power))
        add(d_power, 1.0, inner(panel[:size], d_panel[size : 2 * size]))
        add(d_panel[:size], 1.0, cross(d_panel[size : 2 * size], powers[i]))
    add(d_a, 1.0, d_power)
    return d_panel[:width]


@jit
def _from_products(system: Array, p: Array, given: Inputs, d_p: Array) -> tuple[float, Array]:
    """As `along_record`."""
    n, m, width, zero = len(p), len(system) - len(p), len(given.products), np.int64(0)
    trials, f = len(given.record.lengths), part(system, m, zero, n, n)
    most, powers = len(given.opening) // trials, [f]
    while len(powers) <= _DOUBLINGS or (squares(powers[-1]) > 1e-6 and len(powers) < 24):
        powers.append(times(powers[-1], powers[-1]))
    rate = -np.log(max(squares(powers[-1]), 1e-300)) / 2 ** (len(powers) - 1)
    if not rate * LAGS * (most - 2) > -np.log(_FORGOTTEN):
        return along_record(system, p, given.record, d_p)
    blocks, turned = 2 + int(-np.log(_FORGOTTEN) / (rate * LAGS)), [turn(a) for a in powers]

    # The second half of the columns of S is [D; J], and the first [C; F].
    through, c = part(system, zero, n, m + n, width), part(system, zero, zero, m, n)
    v, _, doublings = gramian(f, inner(c, c), 2**24)
    weighed = put(put(zeros(m + n, width), zero, zero, through[:m]), m, zero, times(v, through[m:]))
    states = part(system, zero, zero, m + n, n)
    w, count = inner(weighed, states), width + trials
    sums, earlier = _filtered(given.earlier[: blocks * count], count, turn(through[m:]), turned)
    score, opening = _filtered(given.opening[: blocks * trials], trials, w, powers)
    total, starts, spread = first_states(p, v, score, d_p)
    ends, moment = sums[width:], times(through, given.products)
    d_sums = put(put(zeros(count, n), zero, zero, scaled(-1.0, w)), width, zero, times(ends, v))
    total += 0.5 * (dot(d_sums[width:], ends) - dot(weighed, moment)) - dot(w, sums[:width])
    # The term of `first_states` takes the errors to be those from the likeliest x(0).
    total -= dot(score, starts) + 0.5 * dot(times(starts, v), starts)

    d_f, d_turned, d_weight = zeros(n, n), zeros(n, n), zeros(n, n)
    d_w = add(_filtered_reverse(opening, scaled(-1.0, starts), powers, d_f), -1.0, sums[:width])
    d_j = turn(_filtered_reverse(earlier, d_sums, turned, d_turned))
    d_weighed = add(cross(states, d_w), -0.5, moment)
    d_through = put(scaled(-0.5, times(weighed, given.products)), zero, zero, d_weighed[:m])
    put(d_through, m, zero, add(d_j, 1.0, times(v, d_weighed[m:])))
    d_v = add(cross(d_weighed[m:], through[m:]), 0.5, inner(ends, ends))
    add(add(d_v, -0.5, inner(starts, starts)), -0.5 * trials, spread)
    gramian_reverse(doublings, scaled(0.5, add(turn(d_v), 1.0, d_v)), d_f, d_weight)
    d_system = put(put(scaled(0.0, system), zero, zero, times(weighed, d_w)), zero, n, d_through)
    put(d_system, m, zero, add(d_f, 1.0, turn(d_turned)))
    return total, put(d_system, zero, zero, times(c, add(turn(d_weight), 1.0, d_weight)))


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given = unpack(Inputs, reals, ints)
    affine_map, record = given.affine_map, given.record
    model, tape = matrices(theta, affine_map)
    system, logdet, factors = predictor(model)
    count, d_p = float(record.lengths.sum()), scaled(0.0, model[6])
    total, d_system = _from_products(system, model[6], given, d_p)
    total += record.jacobian - count * (0.5 * len(affine_map.seen) * LOG_2PI + logdet)
    if not np.isfinite(total):
        return -np.inf
    slopes = predictor_reverse(factors, d_system, -count, d_p)
    return total + finish(affine_map, model, tape, slopes, grad)
