"""The exact likelihood of `StateSpace` for data with no gaps; see `matrices`.

No covariance recursion is needed. Given x(0), the data z(t) = [y(t), u(t)] fix every error:

    [e(t); x(t+1)] = S [x(t); z(t)].

The errors are linear in x(0), which is integrated out as the coefficient of a regression. S is
lifted to take a block of steps at once, which turns nearly all of the work into matrix products.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, jit_inline, uint
from bayesss.kernels.lanes import padded, same, view
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import (
    FADED,
    add,
    eye,
    gramian,
    gramian_reverse,
    inverse,
    part,
    put,
    scaled,
    squares,
    turn,
    zeros,
)
from bayesss.models.state_space.kernels.matrices import AffineMap, finish, matrices


class Inputs(NamedTuple):
    """``z`` has a block of ``steps`` in each row, with each trial padded to whole blocks.

    The trials come in the order of their ``lengths``, and ``jacobian`` is the whitening's log.
    """

    affine_map: AffineMap
    z: Matrix
    steps: int
    lengths: Indices
    jacobian: float


@jit_inline
def _lift(system: Array, n: int, steps: int) -> tuple[Array, Array]:
    """The map from [x, z(0), z(1), ...] to [e(0), e(1), ..., x], and each step's [x; z]."""
    m, width, zero = len(system) - n, system.shape[1], np.int64(0)
    size = n + steps * (width - n)
    lifted, given = zeros(steps * m + n, size), zeros(steps * width, size)
    state, unit = eye(n), eye(width - n)
    for j in range(steps):
        now = given[j * width : (j + 1) * width]
        new = times(system, put(put(now, zero, zero, state), n, n + j * (width - n), unit))
        put(lifted, j * m, zero, new[:m])
        state = new[m:]
    return put(lifted, steps * m, zero, state), given


@jit_inline
def _lift_reverse(system: Array, n: int, given: Array, d_lifted: Array) -> Array:
    m, width, zero = len(system) - n, system.shape[1], np.int64(0)
    d_system = zeros(m + n, width)
    for j in range(len(given) // width - 1, -1, -1):
        d_new = d_lifted[j * m : j * m + m + n]
        add(d_system, 1.0, cross(d_new, given[j * width : (j + 1) * width]))
        d_state = inner(system, d_new)[:n]
        # These rows are finished with, and the step before looks for its state's gradient here.
        put(add(d_new, -1.0, d_new), zero, zero, d_state)
    return d_system


@jit
def _run(a: Array, drive: Array, starts: Array, lengths: Array, steps: int, back: bool) -> Array:
    """x(next) = x a + drive in each trial. ``starts`` gives the first x, and receives the last."""
    x, first, n = np.empty((len(drive), len(a))), 0, uint(len(a))
    rows, moved = zeros(len(a), padded(len(a))), zeros(np.int64(1), padded(len(a)))
    wide, sums = view(put(rows, np.int64(0), np.int64(0), a)), view(moved)
    for trial in range(uint(len(lengths))):
        count = (lengths[trial] + steps - 1) // steps
        for k in range(count):
            t = uint(first + (count - 1 - k if back else k))
            for i in range(n):
                x[t, i] = starts[trial, i]
            for g in range(uint(wide.shape[1])):
                total = same(0)
                for j in range(n):
                    total += wide[j, g] * x[t, j]
                sums[0, g] = total
            for i in range(n):
                starts[trial, i] = drive[t, i] + moved[0, i]
        first += count
    return x


@jit
def _sweep(lifted: Any, starts: Array, lengths: Array, steps: int) -> Any:
    """Each block's first state, errors and next adjoint state, and each trial's first adjoint."""
    ahead, seen, drive, direct = lifted
    x = _run(turn(ahead), drive, starts, lengths, steps, steps < 0)
    e, m, last = add(cross(x, seen), 1.0, direct), len(seen) // steps, -1
    for length in lengths:
        last += (length + steps - 1) // steps
        for i in range(((length - 1) % steps + 1) * m, steps * m):
            e[last, i] = 0
    score = zeros(len(lengths), len(ahead))
    return x, e, _run(ahead, times(e, seen), score, lengths, steps, steps > 0), score


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    affine_map, z, steps, lengths, total = unpack(Inputs, reals, ints)
    model, tape = matrices(theta, affine_map)
    phi, g, h, b, d, root, p = model
    (n, m), q, zero = g.shape, b.shape[1], np.int64(0)
    rows, columns, count = steps * m, steps * (m + q), 0

    # The errors are raw [x; y; u], and S = [T^-1; G] raw + [0; Phi, 0, B].
    raw = put(put(zeros(m, n + m + q), zero, zero, scaled(-1.0, h)), zero, n, eye(m))
    put(raw, zero, n + m, scaled(-1.0, d))
    whitener, logdet = inverse(root)
    left = put(put(zeros(m + n, m), zero, zero, whitener), m, zero, g)
    system = put(put(times(left, raw), m, zero, phi), m, n + m, b)
    whole, given = _lift(system, n, steps)
    lifted = (
        part(whole, rows, zero, n, n),
        part(whole, zero, zero, rows, n),
        cross(z, part(whole, rows, n, n, columns)),
        cross(z, part(whole, zero, n, rows, columns)),
    )
    closed, seen = part(system, m, zero, n, n), part(system, zero, zero, m, n)
    # A long record's first state bears only on the errors that come before it has faded.
    early, blocks, power = lengths.copy(), len(z), lifted[0]
    if len(lengths) == 1 and blocks > 200:
        blocks = 1
        while blocks < len(z) and squares(power) > FADED:
            blocks, power = 2 * blocks, times(power, power)
        early[0] = min(lengths[0], blocks * steps)
    opening = lifted[0], lifted[1], lifted[2][:blocks], lifted[3][:blocks]
    score = _sweep(opening, zeros(len(lengths), n), early, steps)[3]

    d_closed, d_weight, d_p = zeros(n, n), zeros(n, n), zeros(n, n)
    starts, first = zeros(len(lengths), n), zero
    for stop in range(1, len(lengths) + 1):
        count += lengths[first]
        if stop < len(lengths) and lengths[stop] == lengths[first]:
            continue
        gram, _, doublings = gramian(closed, inner(seen, seen), lengths[first])
        middle, volume = inverse(add(eye(n), 1.0, times(p, gram)))
        spread, share = times(middle, p), -0.5 * (stop - first)
        shrunk = times(score[first:stop], middle)
        start = times(shrunk, p)
        add(starts[first:stop], -1.0, start)
        total += share * volume
        for i in range(len(start)):
            for j in range(n):
                total -= 0.5 * start[i, j] * shrunk[i, j]
        add(add(d_p, 0.5, inner(shrunk, shrunk)), share, times(gram, middle))
        gramian_reverse(doublings, scaled(share, spread), d_closed, d_weight)
        first = np.int64(stop)

    x, e, adjoint, _ = _sweep(lifted, starts, lengths, steps)
    total -= 0.5 * squares(e) + count * (0.5 * m * LOG_2PI + logdet)
    if not np.isfinite(total):
        return -np.inf
    d_whole = put(put(zeros(rows + n, n + columns), zero, zero, inner(e, x)), zero, n, inner(e, z))
    put(put(d_whole, rows, zero, inner(adjoint, x)), rows, n, inner(adjoint, z))
    d_system = put(scaled(-1.0, _lift_reverse(system, n, given, d_whole)), m, zero, d_closed)
    put(d_system, zero, zero, times(seen, add(turn(d_weight), 1.0, d_weight)))
    d_left, d_raw = cross(d_system, raw), scaled(-1.0, inner(left, d_system))
    d_logs = add(scaled(-1.0 * count, eye(m)), -1.0, cross(d_left[:m], whitener))
    slopes = (
        part(d_system, m, zero, n, n),
        d_left[m:],
        part(d_raw, zero, zero, m, n),
        part(d_system, m, n + m, n, q),
        part(d_raw, zero, n + m, m, q),
        inner(whitener, d_logs),
        d_p,
    )
    return total + finish(affine_map, model, tape, slopes, grad)
