"""The errors of `StateSpace` on data with no gaps, from given first states, and their gradient.

Given x(0), the data z(t) = [y(t), u(t)] fix every error: [e(t); x(t+1)] = S [x(t); z(t)]. S is
lifted to take a block of steps at once, which turns nearly all of the work into matrix products.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_inline, uint
from bayesss.kernels.lanes import padded, same, view
from bayesss.kernels.layout import Indices, Matrix
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import add, eye, part, put, scaled, turn, zeros


class Blocks(NamedTuple):
    """``z`` has a block of ``steps`` in each row, with each trial padded to whole blocks.

    The trials come in the order of their ``lengths``, and ``jacobian`` is the whitening's log.
    """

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
def lift(system: Array, n: int, record: Blocks) -> Any:
    """What a block's first state and its data add to the next state and to its errors; a tape."""
    whole, given = _lift(system, n, record.steps)
    rows, columns, zero = len(whole) - n, record.z.shape[1], np.int64(0)
    lifted = (
        part(whole, rows, zero, n, n),
        part(whole, zero, zero, rows, n),
        cross(record.z, part(whole, rows, n, n, columns)),
        cross(record.z, part(whole, zero, n, rows, columns)),
    )
    return lifted, given


@jit
def errors(lifted: Any, starts: Array, lengths: Array, steps: int) -> tuple[Array, Array]:
    """Each block's first state and its errors, which are zero past a trial's end."""
    ahead, seen, drive, direct = lifted
    x = _run(turn(ahead), drive, scaled(1.0, starts), lengths, steps, steps < 0)
    e, m, last = add(cross(x, seen), 1.0, direct), len(seen) // steps, -1
    for length in lengths:
        last += (length + steps - 1) // steps
        for i in range(((length - 1) % steps + 1) * m, steps * m):
            e[last, i] = 0
    return x, e


@jit
def adjoints(lifted: Any, d_e: Array, lengths: Array, steps: int) -> tuple[Array, Array]:
    """From the errors' gradient, that for each block's next state and for each trial's first."""
    ahead, seen, _, _ = lifted
    first = zeros(len(lengths), len(ahead))
    return _run(ahead, times(d_e, seen), first, lengths, steps, steps > 0), first


@jit
def lift_reverse(
    system: Array, given: Array, z: Array, x: Array, d_e: Array, adjoint: Array
) -> Array:
    """The gradient for S."""
    n, rows, zero = x.shape[1], d_e.shape[1], np.int64(0)
    d_whole = put(zeros(rows + n, n + z.shape[1]), zero, zero, inner(d_e, x))
    put(put(d_whole, zero, n, inner(d_e, z)), rows, zero, inner(adjoint, x))
    return _lift_reverse(system, n, given, put(d_whole, rows, n, inner(adjoint, z)))
