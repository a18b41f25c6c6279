"""The exact likelihood of `StateSpace` for data with gaps, by the Kalman filter."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood
from bayesss.kernels.layout import Indices, Matrix, unpack
from bayesss.kernels.products import cross, inner, times
from bayesss.models.state_space.kernels.algebra import put, scaled, zeros
from bayesss.models.state_space.kernels.matrices import AffineMap, finish, matrices


class Inputs(NamedTuple):
    """``y`` is not whitened, and ``colour`` undoes the whitening. ``clock`` restarts each trial."""

    affine_map: AffineMap
    colour: Matrix
    y: Matrix
    u: Matrix
    clock: Indices


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    affine_map, colour, y, u, clock = unpack(Inputs, reals, ints)
    model, tape = matrices(theta, affine_map)
    phi, g, h, b, d, root, p = model
    (n, m), q, zero = g.shape, b.shape[1], np.int64(0)

    system = put(put(zeros(m + n, n), zero, zero, times(colour, h)), m, zero, phi)
    through = put(put(zeros(m + n, q), zero, zero, times(colour, d)), m, zero, b)
    left = put(put(zeros(m + n, m), zero, zero, colour), m, zero, g)
    loading = times(left, root)
    total, d_system, d_noise, d_offset, _, d_p = likelihood(
        system.reshape(1, m + n, n),
        cross(loading, loading).reshape(1, m + n, m + n),
        cross(u, through),
        np.zeros(n),
        p,
        np.zeros(n, np.bool_),
        y,
        clock,
        np.arange(m + n),
    )
    if not np.isfinite(total):
        return -np.inf
    d_loading, d_through = scaled(2.0, times(d_noise[0], loading)), inner(d_offset, u)
    slopes = (
        d_system[0][m:],
        cross(d_loading[m:], root),
        inner(colour, d_system[0][:m]),
        d_through[m:],
        inner(colour, d_through[:m]),
        inner(left, d_loading),
        d_p,
    )
    return total + finish(affine_map, model, tape, slopes, grad)
