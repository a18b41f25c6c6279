"""From the parameters of `StateSpace` to its matrices, and gradients back again.

    y(t) = H x(t) + D u(t) + T e(t),    x(t+1) = Phi x(t) + B u(t) + G T e(t),    cov e = I.

Here y is whitened by a fixed matrix, and the last input is 1, for the mean. The entries of (Phi, G,
H, B, D, T) are centre + theta @ basis. Poles outside the unit circle are then reflected, which
leaves Phi - G H alone, and so are zeros, which leaves Phi alone: there is no wall for the sampler
to run into. A penalty on the roots that needed reflecting keeps it out of the mirror image, for
which the coordinates are not suited. A trial starts from N(0, P), the stationary distribution when
the unseen earlier inputs follow a first-order autoregression, or a fixed one.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import Matrix, Vector
from bayesss.kernels.linalg import lyapunov
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import (
    add,
    inverse,
    is_stable,
    part,
    put,
    reflection,
    reflection_reverse,
    scaled,
    take,
    turn,
    zeros,
)


class Coordinates(NamedTuple):
    """The map from ``theta`` to a model.

    Attributes
    ----------
    centre, basis : (1, entry), (parameter, entry)
    pole_weight, zero_weight : (channel, channel)
        Those of the two reflections.
    memory, input_noise : (input, input)
        The inputs' autoregression: its coefficients and its noise covariance.
    fixed_start, stationary
        The fixed P, and the weight of the stationary P.
    repulsion : (2,)
        The weights of the penalties on poles and on zeros.
    """

    centre: Matrix
    basis: Matrix
    pole_weight: Matrix
    zero_weight: Matrix
    memory: Matrix
    input_noise: Matrix
    fixed_start: Matrix
    stationary: float
    repulsion: Vector


@jit
def matrices(theta: Array, given: Coordinates) -> Any:
    """(Phi, G, H, B, D, T, P), and what `finish` needs."""
    centre, basis, pole_weight, zero_weight, memory, input_noise, fixed_start = given[:7]
    n, m, q, zero, one = len(fixed_start), len(pole_weight), len(memory), np.int64(0), np.int64(1)
    stationary, repulsion = given.stationary, given.repulsion

    entries = add(times(take(theta, zero, one, len(theta))[0], basis), 1.0, centre)[0]
    phi, at = take(entries, zero, n, n)
    raw_g, at = take(entries, at, n, m)
    h, at = take(entries, at, m, n)
    b, at = take(entries, at, n, q)
    d, at = take(entries, at, m, q)
    root, at = take(entries, at, m, m)

    poles, seen = reflection(phi, raw_g, h, pole_weight), times(pole_weight, h)
    add(phi, -1.0, times(raw_g, poles[0]))
    add(h, -1.0, poles[0])
    closed = add(scaled(1.0, phi), -1.0, times(raw_g, h))
    g, roots, mirrored = raw_g, poles, not is_stable(closed)
    if mirrored:
        roots = reflection(turn(closed), scaled(-1.0, turn(h)), turn(raw_g), zero_weight)
        g = add(scaled(1.0, raw_g), -1.0, turn(roots[0]))

    loading = times(g, root)
    joint = put(put(put(zeros(n + q, n + q), zero, zero, phi), zero, n, b), n, n, memory)
    noise = put(put(zeros(n + q, n + q), zero, zero, cross(loading, loading)), n, n, input_noise)
    cov = lyapunov(joint, noise)
    tape = (
        basis,
        raw_g,
        seen,
        zero_weight,
        poles,
        roots,
        mirrored,
        joint,
        cov,
        stationary,
        repulsion,
    )
    start = add(scaled(stationary, part(cov, zero, zero, n, n)), 1.0, fixed_start)
    return (phi, g, h, b, d, root, start), tape


@jit
def _penalty(s_inverse: Array, steepness: float) -> tuple[float, float]:
    """A rounded hinge in log det S, which is twice the sum of the reflected roots' log moduli."""
    excess = -steepness * inverse(s_inverse)[1]
    size = np.sqrt(1 + excess * excess)
    return size - 1, steepness * excess / size


@jit
def finish(model: Any, tape: Any, slopes: Any, grad: Array) -> float:
    """Fill ``grad`` from the gradients for ``model``, spoiling them; return minus the penalty."""
    phi, g, h, b, _, root, _ = model
    basis, raw_g, seen, zero_weight, poles, roots, mirrored, joint, cov, stationary, repulsion = (
        tape
    )
    d_phi, d_g, d_h, d_b, d_d, d_root, d_p = slopes
    (n, q), zero = b.shape, np.int64(0)

    penalty, slope = _penalty(poles[2], repulsion[0])
    d_p = scaled(stationary, d_p)
    twice = lyapunov(turn(joint), put(zeros(n + q, n + q), zero, zero, add(turn(d_p), 1.0, d_p)))
    d_joint = times(twice, times(joint, cov))
    d_loading = times(part(twice, zero, zero, n, n), times(g, root))
    add(d_phi, 1.0, part(d_joint, zero, zero, n, n))
    add(d_b, 1.0, part(d_joint, zero, n, n, q))
    add(d_g, 1.0, cross(d_loading, root))
    add(d_root, 1.0, inner(g, d_loading))

    if mirrored:
        d_closed, d_minus_h, d_g = zeros(n, n), zeros(n, len(h)), turn(d_g)
        moved, minus_h = turn(add(scaled(1.0, phi), -1.0, times(g, h))), scaled(-1.0, turn(h))
        weighted = cross(zero_weight, raw_g)
        more, zero_slope = _penalty(roots[2], repulsion[1])
        penalty += more
        reflection_reverse(moved, minus_h, weighted, roots, -zero_slope, d_closed, d_minus_h, d_g)
        add(d_phi, 1.0, turn(d_closed))
        add(d_h, -1.0, turn(add(d_minus_h, 1.0, times(d_closed, raw_g))))
        d_g = turn(add(d_g, -1.0, times(h, d_closed)))
    reflection_reverse(phi, raw_g, seen, poles, -slope, d_phi, d_g, d_h)

    d_entries, at = zeros(basis.shape[1], np.int64(1)), 0
    for block in (d_phi, d_g, d_h, d_b, d_d, d_root):
        for value in block.flat:
            d_entries[at, 0] = value
            at += 1
    d_theta, total = times(basis, d_entries), 0.0
    for i in range(len(grad)):
        grad[i] = d_theta[i, 0]
        total += grad[i]
    return -penalty if np.isfinite(total) else -np.inf
