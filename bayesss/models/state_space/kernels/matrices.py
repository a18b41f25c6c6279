"""From the parameters of `StateSpace` to its matrices, and gradients back again.

The parameters are linear in the coefficients of a VARMA model. With p(t) the prediction of y(t),

    A p(t) = H0 x(t) + D0 u(t),    x(t+1) = F0 x(t) + K p(t) + B0 u(t) + G T e(t),
    y(t) = mean0 + S^-1 shift + p(t) + T e(t),    cov e = I.

Here y is whitened by a fixed matrix, F0, H0 and mean0 are fixed, and the entries of (A, K, G, B0,
D0, shift, S, T) are centre + theta @ basis. They give the innovations form (Phi, G, H, B, D, T),
whose last input is 1, for the mean.

A trial starts from N(0, P). If P is fixed, the likelihood is smooth where a pole crosses the unit
circle; a stationary P exists only inside it.

A zero outside the circle gives the same spectrum as its mirror image inside. So the prior fades
such a zero out, by how much it would make an error grow over the record. Over a shorter span, and
with more weight, that keeps the zeros away from the circle.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Matrix
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import (
    FADED,
    add,
    dot,
    eye,
    gramian,
    gramian_reverse,
    growth,
    inverse,
    part,
    put,
    scaled,
    take,
    turn,
    zeros,
)


class AffineMap(NamedTuple):
    """The map from the leading part of ``theta`` to a model.

    Attributes
    ----------
    centre, basis : (1, entry), (parameter, entry)
    closed, seen, mean : (state, state), (channel, state), (channel, 1)
        F0, H0 and mean0.
    start_cov, stationary
        P is ``start_cov`` and, if ``stationary``, the steady covariance of the states besides.
    margin
        Unless it is zero, the prior fades to nothing as a pole comes within this of the circle.
    squarings, weight
        The log to base two of the span over which a zero's growth counts, and how much it does.
    """

    centre: Matrix
    basis: Matrix
    closed: Matrix
    seen: Matrix
    mean: Matrix
    start_cov: Matrix
    stationary: int
    margin: float
    squarings: int
    weight: float


@jit
def matrices(theta: Array, given: AffineMap) -> Any:
    """(Phi, G, H, B, D, T, P), and what `finish` needs. P is NaN if there is none."""
    (m, n), zero, one = given.seen.shape, np.int64(0), np.int64(1)
    entries = times(take(theta, zero, one, len(given.basis))[0], given.basis)
    entries = add(entries, 1.0, given.centre)[0]
    q = (len(entries) - m * (3 * m + 2 * n + 1)) // (m + n)
    leading, at = take(entries, zero, m, m)
    k, at = take(entries, at, n, m)
    g, at = take(entries, at, n, m)
    fed, at = take(entries, at, n, q)
    direct, at = take(entries, at, m, q)
    shift, at = take(entries, at, m, one)
    shear, at = take(entries, at, m, m)
    root, at = take(entries, at, m, m)

    undo = inverse(leading)[0]
    h, direct = times(undo, given.seen), times(undo, direct)
    phi, b = add(times(k, h), 1.0, given.closed), add(times(k, direct), 1.0, fed)
    shear = inverse(shear)[0]
    loading, mean = times(g, root), times(shear, shift)
    d = put(put(scaled(1.0, direct), zero, q - 1, mean), zero, q - 1, given.mean)
    noise = cross(loading, loading) if given.stationary else scaled(given.margin, eye(n))
    cov, left, tape = gramian(turn(phi), noise, 2**24 if given.stationary or given.margin else one)
    start, nearness = scaled(1.0, given.start_cov), dot(cov, eye(n))
    if given.stationary or given.margin:
        add(start, float(given.stationary) if left <= FADED else np.nan, cov)
    return (phi, g, h, b, d, root, start), (undo, k, direct, mean, shear, tape, nearness)


@jit
def finish(given: AffineMap, model: Any, tape: Any, slopes: Any, grad: Array) -> float:
    """Fill ``grad`` from the gradients for ``model``, spoiling them; return the roots' prior."""
    (phi, g, h, _, _, root, _), (undo, k, direct, mean, shear, doublings, nearness) = model, tape
    d_phi, d_g, d_h, d_b, d_d, d_root, d_p = slopes
    (m, q), n, zero, one = d_d.shape, len(phi), np.int64(0), np.int64(1)

    d_turned, d_noise, barrier = zeros(n, n), zeros(n, n), 0.0
    if given.stationary:
        gramian_reverse(doublings, scaled(0.5, add(turn(d_p), 1.0, d_p)), d_turned, d_noise)
        d_loading = scaled(2.0, times(d_noise, times(g, root)))
        add(d_g, 1.0, cross(d_loading, root))
        add(d_root, 1.0, inner(g, d_loading))
    elif given.margin:
        gramian_reverse(doublings, scaled(-1 / (1 + nearness), eye(n)), d_turned, d_noise)
        barrier = np.log1p(nearness)
    add(d_phi, 1.0, turn(d_turned))

    penalty, d_closed = growth(add(scaled(-1.0, times(g, h)), 1.0, phi), given.squarings)
    add(d_phi, -given.weight, d_closed)
    add(d_g, given.weight, cross(d_closed, h))
    add(d_h, given.weight, inner(g, d_closed))

    d_mean, d_k = part(d_d, zero, q - 1, m, one), add(cross(d_phi, h), 1.0, cross(d_b, direct))
    d_mean = inner(shear, d_mean)
    d_shear = scaled(-1.0, cross(d_mean, mean))
    d_h = inner(undo, add(d_h, 1.0, inner(k, d_phi)))
    d_d = inner(undo, add(d_d, 1.0, inner(k, d_b)))
    d_leading = scaled(-1.0, add(cross(d_h, h), 1.0, cross(d_d, direct)))

    d_entries, at = zeros(given.basis.shape[1], one), 0
    for block in (d_leading, d_k, d_g, d_b, d_d, d_mean, d_shear, d_root):
        for value in block.flat:
            d_entries[at, 0] = value
            at += 1
    d_theta, total = times(given.basis, d_entries), penalty
    for i in range(len(d_theta)):
        grad[i] = d_theta[i, 0]
        total += grad[i]
    # Past this, rounding in errors that have grown so far would swamp the likelihood.
    return -barrier - given.weight * penalty if np.isfinite(total) and penalty < 25 else -np.inf


@jit
def predictor(model: Any) -> Any:
    """S in [e(t); x(t+1)] = S [x(t); y(t); u(t)], log |T|, and what `predictor_reverse` needs."""
    phi, g, h, b, d, root, _ = model
    (n, m), q, zero = g.shape, b.shape[1], np.int64(0)
    # The errors are raw [x; y; u], and S = [T^-1; G] raw + [0; Phi, 0, B].
    raw = put(put(zeros(m, n + m + q), zero, zero, scaled(-1.0, h)), zero, n, eye(m))
    put(raw, zero, n + m, scaled(-1.0, d))
    whitener, logdet = inverse(root)
    left = put(put(zeros(m + n, m), zero, zero, whitener), m, zero, g)
    return put(put(times(left, raw), m, zero, phi), m, n + m, b), logdet, (raw, left)


@jit
def predictor_reverse(tape: Any, d_system: Array, d_logdet: float, d_p: Array) -> Any:
    """The gradients for the model."""
    raw, left = tape
    m, n, zero = len(raw), len(d_p), np.int64(0)
    q, whitener = raw.shape[1] - n - m, left[:m]
    d_left, d_raw = cross(d_system, raw), scaled(-1.0, inner(left, d_system))
    d_logs = add(scaled(d_logdet, eye(m)), -1.0, cross(d_left[:m], whitener))
    return (
        part(d_system, m, zero, n, n),
        d_left[m:],
        part(d_raw, zero, zero, m, n),
        part(d_system, m, n + m, n, q),
        part(d_raw, zero, n + m, m, q),
        inner(whitener, d_logs),
        d_p,
    )


@jit
def first_states(p: Array, gram: Array, score: Array, d_p: Array) -> tuple[float, Array, Array]:
    """Integrate out x(0) in trials whose sums of squares hold 2 score x(0) + x(0)' gram x(0).

    It gives what that adds to the log-likelihood at each trial's likeliest x(0), those states, and
    their covariance. The gradient for P is added to ``d_p``.
    """
    middle, volume = inverse(add(eye(len(p)), 1.0, times(p, gram)))
    shrunk, share = times(score, middle), -0.5 * len(score)
    starts = scaled(-1.0, times(shrunk, p))
    add(add(d_p, 0.5, inner(shrunk, shrunk)), share, times(gram, middle))
    return share * volume + 0.5 * dot(starts, shrunk), starts, times(middle, p)
