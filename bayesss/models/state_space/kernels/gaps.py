"""The exact likelihood of `StateSpace` for data with gaps, by the Kalman filter.

With Student-t noise, ``theta`` ends with df and the rows' weights in their non-centred form.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.products import cross, inner, times
from bayesss.kernels.student import non_centred
from bayesss.models.state_space.kernels.algebra import add, dot, put, scaled, zeros
from bayesss.models.state_space.kernels.matrices import AffineMap, finish, matrices


class Inputs(NamedTuple):
    """``y`` is not whitened, and ``colour`` undoes the whitening. ``clock`` restarts each trial.

    The rows between each two ``bounds`` are filtered together; with weights, those are one trial.
    """

    affine_map: AffineMap
    colour: Matrix
    y: Matrix
    u: Matrix
    clock: Indices
    bounds: Indices


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    affine_map, colour, y, u, clock, bounds = unpack(Inputs, reals, ints)
    model, tape = matrices(theta, affine_map)
    phi, g, h, b, d, root, p = model
    (n, m), q, zero, at = g.shape, b.shape[1], np.int64(0), len(affine_map.basis)

    system = put(put(zeros(m + n, n), zero, zero, times(colour, h)), m, zero, phi)
    through = put(put(zeros(m + n, q), zero, zero, times(colour, d)), m, zero, b)
    left = put(put(zeros(m + n, m), zero, zero, colour), m, zero, g)
    loading, offset = times(left, root), cross(u, through)
    noise, weighted, by_log = cross(loading, loading), len(theta) > at, np.zeros(len(y))
    d_system, d_noise, d_p = zeros(m + n, n), zeros(m + n, m + n), zeros(n, n)
    d_through, total = zeros(m + n, q), 0.0
    for k in range(len(bounds) - 1):
        first, stop = bounds[k], bounds[k + 1]
        noises = np.zeros((stop - first if weighted else 1, m + n, m + n))
        sizes = np.ones(len(noises))
        for t in range(len(noises)):
            if weighted:
                sizes[t] = np.exp(-theta[at + 1 + first + t] * np.sqrt(2 / theta[at]))
            add(noises[t], sizes[t], noise)
        term, by_system, by_noise, by_offset, _, by_p = likelihood(
            system.reshape(1, m + n, n),
            noises,
            offset[first:stop],
            np.zeros(n),
            p,
            np.zeros(n, np.bool_),
            y[first:stop],
            clock[first:stop],
            np.arange(m + n),
        )
        for t in range(len(noises)):
            add(d_noise, sizes[t], by_noise[t])
            by_log[first + t] = -dot(by_noise[t], noises[t])
        add(d_through, 1.0, inner(by_offset, u[first:stop]))
        add(d_system, 1.0, by_system[0])
        add(d_p, 1.0, by_p)
        total += term
    if weighted:
        term, grad[at] = non_centred(theta[at], theta[at + 1 :], by_log, grad[at + 1 :])
        total += term
    if not np.isfinite(total):
        return -np.inf
    d_loading = scaled(2.0, times(d_noise, loading))
    slopes = (
        d_system[m:],
        cross(d_loading[m:], root),
        inner(colour, d_system[:m]),
        d_through[m:],
        inner(colour, d_through[:m]),
        inner(left, d_loading),
        d_p,
    )
    return total + finish(affine_map, model, tape, slopes, grad)
