"""The sparse VAR and its prior, in units of each channel's own innovations.

    y[t] = B x[t] + N(0, inverse of Omega).

The columns of x are the constant and the inputs, which every channel has, and then each source's
lags 1 to ``order``. A channel's coefficients on its own lags are independent normals. In any other
column, those of the targets T that have it are N(0, v inverse of Omega[T, T]), and the rest are 0.
So the coefficients of channels with like noise are alike, and with no zeros and no own lags the
posterior precision would be a Kronecker product.

``scales`` (group, 3) holds the logs of (sd, onset, k) for each channel's own lags, then for the
links, then for the inputs. A variance at lag m is sd^2 / (1 + (m / onset)^(2k)).
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.layout import Indices, Matrix
from bayesss.kernels.linalg import back_substitute, cholesky, invert_upper
from bayesss.kernels.products import cross

#: The least variance, as a share of sd^2. It keeps the precisions within double precision.
FLOOR = 1e-8


class Moments(NamedTuple):
    """The sums of x x', y x' and y y' over ``windows``.

    ``common`` columns come before the channels' lags. ``lag`` counts from 1, for inputs too.
    ``level`` is the constant's v.
    """

    xx: Matrix
    yx: Matrix
    yy: Matrix
    windows: float
    order: int
    common: int
    lag: Indices
    level: float


class State(NamedTuple):
    """What the Gibbs steps update in place, and the data that they are ``given``.

    ``linked`` is (source, target), False on its diagonal. ``coef`` is (target, column).
    """

    given: Moments
    scales: Array
    omega: Array
    linked: Array
    coef: Array


@jit
def variance(scale: Array, lag: int) -> float:
    decay = np.exp(2 * np.exp(scale[2]) * (np.log(lag) - scale[1]))
    return np.exp(2 * scale[0]) * (1 / (1 + decay) + FLOOR)


@jit
def precisions(given: Moments, scales: Array) -> tuple[Array, Array]:
    """For each column, 1 / v, and the precision of its own channel's coefficient, if any."""
    d, p, f = len(given.yy), given.order, given.common
    shared, own = np.empty(len(given.lag)), np.zeros(len(given.lag))
    shared[0] = 1 / given.level
    for c in range(1, f):
        shared[c] = 1 / variance(scales[d + 1], given.lag[c])
    for m in range(p):
        link = 1 / variance(scales[d], m + 1)
        for j in range(d):
            shared[f + j * p + m], own[f + j * p + m] = link, 1 / variance(scales[j], m + 1)
    return shared, own


@jit
def without_own(given: Moments, coef: Array) -> Array:
    """``coef`` (target, column) with each channel's own lags set to zero."""
    out = coef.copy()
    for j in range(len(coef)):
        for m in range(given.order):
            out[j, given.common + j * given.order + m] = 0
    return out


@jit
def among(omega: Array, present: Array, skip: int) -> tuple[Array, Array]:
    """The targets T that are ``present``, but for ``skip``, and R with R'R = Omega[T, T]."""
    members, n = np.empty(len(present), np.int64), 0
    for k in range(len(present)):
        members[n] = k
        n += present[k] and k != skip
    root = np.empty((n, n))
    for a in range(n):
        for b in range(a, n):
            root[a, b] = omega[members[a], members[b]]
    if n:
        cholesky(root)
    return members[:n], root


@jit
def remainder(omega: Array, present: Array, i: int) -> tuple[float, Array, Array]:
    """By what factor target ``i`` multiplies |Omega[T, T]|; T, and the weights of i on T."""
    members, root = among(omega, present, i)
    weights, rest = np.empty(len(members)), omega[i, i]
    for a in range(len(members)):
        weights[a] = omega[i, members[a]]
    for a in range(len(members)):
        weight = weights[a] = weights[a] / root[a, a]
        rest -= weight**2
        for b in range(uint(a + 1), uint(len(members))):
            weights[b] -= weight * root[a, b]
    back_substitute(root, weights)
    return rest, members, weights


@jit
def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log determinant, which is NaN unless the matrix is definite."""
    root, log_det = matrix.copy(), 0.0
    if not (cholesky(root) and invert_upper(root)):
        return root, np.nan
    for i in range(len(root)):
        log_det -= 2 * np.log(root[i, i])
        for j in range(i):
            root[i, j] = 0
    return cross(root, root), log_det
