"""The step on the noise, given the graph and the coefficients."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import cholesky
from bayesss.kernels.products import cross, inner, times
from bayesss.models.smooth_ar.links.kernels.prior import (
    State,
    among,
    inverse,
    precisions,
    without_own,
)

#: The most rounds of the search for the proposal's centre: more cost time, and centre it better.
_ROUNDS = 12


@jit
def _log_dets(omega: Array, linked: Array) -> float:
    """The sum over sources of log |Omega[T, T]|."""
    total = 0.0
    for j in range(len(omega)):
        root = among(omega, linked[j], j)[1]
        for a in range(len(root)):
            total += 2 * np.log(root[a, a])
    return total


@jit
def _explained(cov: Array, linked: Array) -> Array:
    """The sum over sources of Sigma less the inverse of Omega[T, T], padded with zeros."""
    d = len(cov)
    rows, total = np.empty((d, d)), np.zeros((d, d))
    for j in range(d):
        n = 0
        for i in range(d):
            if not linked[j, i]:
                for k in range(uint(d)):
                    rows[n, k] = cov[i, k]
                for a in range(n):
                    weight = rows[a, i]
                    for k in range(uint(d)):
                        rows[n, k] -= weight * rows[a, k]
                weight = 1 / np.sqrt(rows[n, i])
                for k in range(uint(d)):
                    rows[n, k] *= weight
                n += 1
        total += inner(rows[:n], rows[:n])
    return total


@jit
def redraw_noise(state: State, residual: Array, forced: bool, rng: np.random.Generator) -> bool:
    """Update ``omega``, whose prior is Wishart with d + 1 degrees of freedom and mean I.

    Its conditional is a Wishart times the slab's determinants |Omega[T, T]|^(order / 2). The
    proposal is the Wishart with that centre and mean curvature; ``forced`` accepts it untested.
    False if precision has run out.
    """
    given, scales, omega, linked, coef = state
    d, p = len(omega), given.order
    shared, others = precisions(given, scales)[0], without_own(given, coef)
    scatter = cross(others * shared, others) + given.yy - cross(coef, given.yx)
    scatter -= cross(residual, coef)
    count, extra = given.windows + d + 1 + given.common, 0.0
    for j in range(d):
        scatter[j, j] += d + 1
        size = linked[j].sum()
        extra += p * size * (size + 1) / (d * (d + 1))
        for k in range(j):
            scatter[j, k] = scatter[k, j]
    centre = scatter / (count + extra)
    for _ in range(_ROUNDS):
        last, centre = centre, (scatter + p * _explained(centre, linked)) / (count + p * d)
        change = 0.0
        for j in range(d):
            change += (centre[j, j] / last[j, j] - 1) ** 2
        if change * count < 0.1:
            break
    centre *= count + extra
    root, log_det = inverse(centre)
    if np.isnan(log_det) or not cholesky(root):
        return False
    bartlett = np.zeros((d, d))
    for i in range(d):
        bartlett[i, i] = np.sqrt(2 * rng.standard_gamma((count + extra - i) / 2))
        for k in range(i):
            root[i, k], bartlett[k, i] = 0, rng.standard_normal()
    root = times(bartlett, root)
    new = inner(root, root)
    gain = p * (_log_dets(new, linked) - _log_dets(omega, linked))
    gain -= extra * (inverse(new)[1] - inverse(omega)[1])
    for i in range(d):
        for k in range(d):
            gain -= (new[i, k] - omega[i, k]) * (scatter[i, k] - centre[i, k])
    if forced or 0.5 * gain > -rng.standard_exponential():
        for i in range(d):
            for k in range(d):
                omega[i, k] = new[i, k]
    return True
