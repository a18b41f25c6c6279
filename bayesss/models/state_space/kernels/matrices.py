"""From the parameters of `StateSpace` to its matrices, and gradients back again.

    y(t) = H x(t) + D u(t) + T e(t),    x(t+1) = Phi x(t) + B u(t) + G T e(t),    cov e = I.

Here y is whitened by a fixed matrix, and the last input is 1, for the mean. The entries of (Phi, G,
H, B, D, T) are centre + theta @ basis. A trial starts from N(0, P). That is either fixed, and the
likelihood is then smooth where a pole crosses the unit circle; or it is the stationary distribution
when the unseen earlier inputs follow a first-order autoregression.

A zero outside the circle gives the same spectrum as its mirror image inside. So the prior fades
such a zero out, by how much it would make an error grow over the record.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit_inline
from bayesss.kernels.layout import Matrix
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import (
    FADED,
    add,
    gramian,
    gramian_reverse,
    growth,
    part,
    put,
    scaled,
    take,
    turn,
    zeros,
)


class AffineMap(NamedTuple):
    """The map from ``theta`` to a model.

    Attributes
    ----------
    centre, basis : (1, entry), (parameter, entry)
    memory, input_noise : (input, input)
        The inputs' autoregression: its coefficients and its noise covariance.
    fixed_start, stationary
        The fixed P, and whether the stationary one replaces it.
    squarings
        The log to base two of the span over which a zero's growth counts.
    """

    centre: Matrix
    basis: Matrix
    memory: Matrix
    input_noise: Matrix
    fixed_start: Matrix
    stationary: int
    squarings: int


@jit_inline
def matrices(theta: Array, given: AffineMap) -> Any:
    """(Phi, G, H, B, D, T, P), and what `finish` needs. P is NaN if there is none."""
    n, q, zero, one = len(given.fixed_start), len(given.memory), np.int64(0), np.int64(1)
    entries = add(times(take(theta, zero, one, len(theta))[0], given.basis), 1.0, given.centre)[0]
    # There are (n + m)^2 + (n + m) q entries.
    m = np.int64(np.sqrt(len(entries) + q * q / 4) - q / 2 + 0.5) - n
    phi, at = take(entries, zero, n, n)
    g, at = take(entries, at, n, m)
    h, at = take(entries, at, m, n)
    b, at = take(entries, at, n, q)
    d, at = take(entries, at, m, q)
    root, at = take(entries, at, m, m)

    loading = times(g, root)
    joint = put(put(put(zeros(n + q, n + q), zero, zero, phi), zero, n, b), n, n, given.memory)
    noise = put(zeros(n + q, n + q), zero, zero, cross(loading, loading))
    span = 2**24 if given.stationary else one
    cov, left, tape = gramian(turn(joint), put(noise, n, n, given.input_noise), span)
    start = given.fixed_start
    if given.stationary:
        start = scaled(1.0 if left <= FADED else np.nan, part(cov, zero, zero, n, n))
    return (phi, g, h, b, d, root, start), tape


@jit_inline
def finish(given: AffineMap, model: Any, tape: Any, slopes: Any, grad: Array) -> float:
    """Fill ``grad`` from the gradients for ``model``, spoiling them; return the zeros' prior."""
    phi, g, h, b, _, root, _ = model
    d_phi, d_g, d_h, d_b, d_d, d_root, d_p = slopes
    (n, q), zero = b.shape, np.int64(0)

    if given.stationary:
        d_cov = put(zeros(n + q, n + q), zero, zero, scaled(0.5, add(turn(d_p), 1.0, d_p)))
        d_turned, d_noise = zeros(n + q, n + q), zeros(n + q, n + q)
        gramian_reverse(tape, d_cov, d_turned, d_noise)
        d_joint = turn(d_turned)
        d_loading = scaled(2.0, times(part(d_noise, zero, zero, n, n), times(g, root)))
        add(d_phi, 1.0, part(d_joint, zero, zero, n, n))
        add(d_b, 1.0, part(d_joint, zero, n, n, q))
        add(d_g, 1.0, cross(d_loading, root))
        add(d_root, 1.0, inner(g, d_loading))

    penalty, d_closed = growth(add(scaled(-1.0, times(g, h)), 1.0, phi), given.squarings)
    add(d_phi, -1.0, d_closed)
    add(d_g, 1.0, cross(d_closed, h))
    add(d_h, 1.0, inner(g, d_closed))

    d_entries, at = zeros(given.basis.shape[1], np.int64(1)), 0
    for block in (d_phi, d_g, d_h, d_b, d_d, d_root):
        for value in block.flat:
            d_entries[at, 0] = value
            at += 1
    d_theta, total = times(given.basis, d_entries), penalty
    for i in range(len(grad)):
        grad[i] = d_theta[i, 0]
        total += grad[i]
    # Past this, rounding in errors that have grown so far would swamp the likelihood.
    return -penalty if np.isfinite(total) and penalty < 25 else -np.inf
