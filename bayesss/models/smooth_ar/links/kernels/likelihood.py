"""The likelihood of the sparse model given its graph, with the coefficients integrated out.

``theta`` starts with the squares on the diagonal of the lower Cholesky factor of Omega, and then
the factor's entries below the diagonal, by rows. The work is cubic in the number of coefficients.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit
from bayesss.kernels.layout import Indices, unpack
from bayesss.kernels.products import cross, times
from bayesss.models.smooth_ar.links.kernels.prior import FLOOR, Moments, inverse, precisions


class Inputs(NamedTuple):
    """``places`` has where in ``theta`` each entry of ``scales`` is, or -1 for the fixed value.

    ``log_unit`` is the sum of the logs of the channels' units. ``included`` is 0 or 1 for each
    source and each other target.
    """

    moments: Moments
    log_unit: float
    smoothness: float
    places: Indices
    included: Indices


@jit
def posterior(given: Moments, scales: Array, omega: Array, included: Array) -> tuple:
    """The normal distribution of the coefficients that are present.

    Returns the target, column and group of each; their prior and posterior precisions; and the
    posterior precision times the mean.
    """
    d, p, f = len(omega), given.order, given.common
    where, n = np.empty((3, given.yx.size), np.int64), 0
    for i in range(d):
        for c in range(len(given.xx)):
            j = (c - f) // p
            if c < f or j == i or included[j * (d - 1) + i - (i > j)]:
                where[0, n], where[1, n], where[2, n] = i, c, d + 1 if c < f else i if j == i else d
                n += 1
    (shared, own), weighted = precisions(given, scales), times(omega, given.yx)
    prior, precision, linear = np.zeros((n, n)), np.empty((n, n)), np.empty((1, n))
    for a in range(n):
        i, c = where[0, a], where[1, a]
        linear[0, a] = weighted[i, c]
        for b in range(n):
            if where[1, b] == c and where[2, b] == where[2, a]:
                prior[a, b] = own[c] if where[2, a] < d else shared[c] * omega[i, where[0, b]]
            precision[a, b] = prior[a, b] + omega[i, where[0, b]] * given.xx[c, where[1, b]]
    return where[:, :n], prior, precision, linear


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    inputs = unpack(Inputs, reals, ints)
    given, places = inputs.moments, inputs.places
    d = len(given.yy)
    root, scales = np.zeros((d, d)), np.empty((d + 2, 3))
    for i in range(d):
        root[i, i] = np.sqrt(theta[i])
        for k in range(i):
            root[i, k] = theta[d + i * (i - 1) // 2 + k]
    for k in range(len(places)):
        scales[k // 3, k % 3] = np.log(theta[places[k]] if places[k] >= 0 else inputs.smoothness)
    omega = cross(root, root)
    where, prior, precision, linear = posterior(given, scales, omega, inputs.included)
    (prior_cov, prior_det), (cov, log_det) = inverse(prior), inverse(precision)
    if not np.isfinite(prior_det + log_det):
        return -np.inf
    mean, shared = times(linear, cov)[0], precisions(given, scales)[0]
    total = 0.5 * (prior_det - log_det - given.windows * (d * LOG_2PI + 2 * inputs.log_unit))
    by_omega, by_scale = -0.5 * given.yy, np.zeros(len(places))
    for a in range(len(mean)):
        i, c, g = where[0, a], where[1, a], where[2, a]
        total += 0.5 * mean[a] * linear[0, a]
        for k in range(d):
            by_omega[i, k] += mean[a] * given.yx[k, c]
        by_log_variance = 0.0
        for b in range(len(mean)):
            second = cov[a, b] + mean[a] * mean[b]
            by_omega[i, where[0, b]] -= 0.5 * second * given.xx[c, where[1, b]]
            if where[1, b] == c and where[2, b] == g:
                by_log_variance += 0.5 * (second - prior_cov[a, b]) * prior[a, b]
                if g >= d:
                    by_omega[i, where[0, b]] -= 0.5 * (second - prior_cov[a, b]) * shared[c]
        if c > 0:
            power, distance = 2 * np.exp(scales[g, 2]), np.log(given.lag[c]) - scales[g, 1]
            kept = 1 / (1 + np.exp(power * distance))
            steep = power * kept * (1 - kept) / (kept + FLOOR)
            by_scale[3 * g] += 2 * by_log_variance
            by_scale[3 * g + 1] += steep * by_log_variance
            by_scale[3 * g + 2] -= steep * distance * by_log_variance
    for k in range(len(places)):
        if places[k] >= 0:
            grad[places[k]] = by_scale[k] / theta[places[k]]
    by_root = times(by_omega + by_omega.T.copy(), root)
    for i in range(d):
        total += 0.5 * given.windows * np.log(theta[i])
        grad[i] = 0.5 * (by_root[i, i] / root[i, i] + given.windows / theta[i])
        for k in range(d):
            total -= 0.5 * omega[i, k] * given.yy[i, k]
        for k in range(i):
            grad[d + i * (i - 1) // 2 + k] = by_root[i, k]
    return total
