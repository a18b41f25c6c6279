"""The exact likelihood of `StateSpace` for data with no gaps; see `matrices` and `blocks`.

No covariance recursion is needed. The errors are linear in x(0), which is integrated out as the
coefficient of a regression.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit
from bayesss.kernels.layout import unpack
from bayesss.kernels.products import inner, times
from bayesss.models.state_space.kernels.algebra import (
    FADED,
    add,
    gramian,
    gramian_reverse,
    part,
    put,
    scaled,
    squares,
    turn,
    zeros,
)
from bayesss.models.state_space.kernels.blocks import Blocks, adjoints, errors, lift, lift_reverse
from bayesss.models.state_space.kernels.matrices import (
    AffineMap,
    finish,
    first_states,
    matrices,
    predictor,
    predictor_reverse,
)


class Inputs(NamedTuple):
    affine_map: AffineMap
    record: Blocks


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    affine_map, record = unpack(Inputs, reals, ints)
    model, tape = matrices(theta, affine_map)
    system, logdet, factors = predictor(model)
    m, d_p = len(affine_map.seen), scaled(0.0, model[6])
    total, d_system = along_record(system, model[6], record, d_p)
    count = float(record.lengths.sum())
    total += record.jacobian - count * (0.5 * m * LOG_2PI + logdet)
    if not np.isfinite(total):
        return -np.inf
    slopes = predictor_reverse(factors, d_system, -count, d_p)
    return total + finish(affine_map, model, tape, slopes, grad)


@jit
def along_record(system: Array, p: Array, record: Blocks, d_p: Array) -> tuple[float, Array]:
    """The log of the mean of exp(-|e|^2 / 2) over x(0), and its gradient for S; adds to ``d_p``."""
    z, steps, lengths, _ = record
    n, m, zero = len(p), len(system) - len(p), np.int64(0)
    lifted, given = lift(system, n, record)
    closed, seen = part(system, m, zero, n, n), part(system, zero, zero, m, n)
    # A long record's first state bears only on the errors that come before it has faded.
    early, blocks, power = lengths.copy(), len(z), lifted[0]
    if len(lengths) == 1 and blocks > 200:
        blocks = 1
        while blocks < len(z) and squares(power) > FADED:
            blocks, power = 2 * blocks, times(power, power)
        early[0] = min(lengths[0], blocks * steps)
    opening = lifted[0], lifted[1], lifted[2][:blocks], lifted[3][:blocks]
    starts = zeros(len(lengths), n)
    score = adjoints(opening, errors(opening, starts, early, steps)[1], early, steps)[1]

    d_closed, d_weight, first, total = zeros(n, n), zeros(n, n), zero, 0.0
    for stop in range(1, len(lengths) + 1):
        if stop < len(lengths) and lengths[stop] == lengths[first]:
            continue
        gram, _, doublings = gramian(closed, inner(seen, seen), lengths[first])
        term, start, spread = first_states(p, gram, score[first:stop], d_p)
        add(starts[first:stop], 1.0, start)
        gramian_reverse(doublings, scaled(-0.5 * (stop - first), spread), d_closed, d_weight)
        first, total = np.int64(stop), total + term

    x, e = errors(lifted, starts, lengths, steps)
    adjoint = adjoints(lifted, e, lengths, steps)[0]
    d_system = put(scaled(-1.0, lift_reverse(system, given, z, x, e, adjoint)), m, zero, d_closed)
    put(d_system, zero, zero, times(seen, add(turn(d_weight), 1.0, d_weight)))
    return total - 0.5 * squares(e), d_system
