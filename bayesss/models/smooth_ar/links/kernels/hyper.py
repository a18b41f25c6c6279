"""Steps on the noise and on the prior's scales, given the graph and the coefficients."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import cholesky
from bayesss.kernels.products import cross, inner, times
from bayesss.kernels.slice import tabulated
from bayesss.models.smooth_ar.links.kernels.prior import (
    Moments,
    among,
    inverse,
    precisions,
    variance,
    without_own,
)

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
def redraw_noise(
    given: Moments,
    scales: Array,
    omega: Array,
    linked: Array,
    coef: Array,
    residual: Array,
    forced: bool,
    rng: np.random.Generator,
) -> bool:
    """Update ``omega``, whose prior is Wishart with d + 1 degrees of freedom and mean I.

    Its conditional is a Wishart times the slab's determinants |Omega[T, T]|^(order / 2). The
    proposal is the Wishart with that centre and mean curvature; ``forced`` accepts it untested.
    False if precision has run out.
    """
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


@jit
def _log_density(scale: Array, group: tuple, ratio: Array) -> float:
    """The posterior at ``scale``, with each lag's coefficients multiplied by ``ratio``.

    That is filled in so as to keep them the same in units of their posterior sd, taken to be
    (1 / v + information)^(-1/2). Lags that the data settle stay, and the others follow the prior.
    """
    tables, number, square, slope, curve, information, before = group
    total = 0.0
    for k in range(len(tables)):
        total += tabulated(scale[k], tables[k])
    if total == -np.inf:
        return total
    for m in range(len(ratio)):
        v = variance(scale, m + 1)
        shrunk = before[m] / (1 + v * information)
        ratio[m] = np.sqrt(v * shrunk)
        total += 0.5 * (number[m] * np.log(shrunk) - square[m] * shrunk)
        pull = slope[m] - 0.5 * curve[m, m] * (ratio[m] - 1)
        for k in range(m):
            pull -= curve[m, k] * (ratio[k] - 1)
        total += pull * (ratio[m] - 1)
    return total


@jit
def _slice(scale: Array, group: tuple, passes: int, ratio: Array, rng: np.random.Generator) -> None:
    """Slice-sample each part of ``scale`` in turn, and leave its ``ratio``."""
    value = _log_density(scale, group, ratio)
    for step in range(passes * len(group[0])):
        k = step % len(group[0])
        level, old = value - rng.standard_exponential(), scale[k]
        left = old - 3 * rng.random()
        right = left + 3
        for attempt in range(60):
            scale[k] = old if attempt == 59 else left + (right - left) * rng.random()
            value = _log_density(scale, group, ratio)
            if value > level:
                break
            left, right = (scale[k], right) if scale[k] < old else (left, scale[k])


@jit
def redraw_scales(
    given: Moments,
    scales: Array,
    tables: Array,
    omega: Array,
    linked: Array,
    coef: Array,
    residual: Array,
    rng: np.random.Generator,
) -> None:
    """Update each group's row of ``scales``, and its coefficients with it.

    ``tables`` (group, part, ...) has the priors of as many parts of a row as are sampled.
    """
    d, p, f, lag = len(omega), given.order, given.common, given.lag
    for g in range(len(tables)):
        first, stop = (f + g * p, f + (g + 1) * p) if g < d else (f, len(lag)) if g == d else (1, f)
        top, bottom = (g, g + 1) if g < d else (0, d)
        part, lags, information = np.zeros((bottom - top, stop - first)), 0, 0.0
        for c in range(first, stop):
            lags, information = max(lags, lag[c]), information + given.xx[c, c] / (stop - first)
        number, square, slope = np.zeros(lags), np.zeros(lags), np.zeros(lags)
        for i in range(top, bottom):
            for c in range(first, stop):
                if g != d or linked[(c - f) // p, i]:
                    part[i - top, c - first] = coef[i, c]
                    number[lag[c] - 1] += 1
        weighted = times(omega[top:bottom, top:bottom].copy(), part)
        products, curve = inner(part, weighted), np.zeros((lags, lags))
        pull = times(omega[top:bottom].copy(), residual[:, first:stop].copy())
        for c in range(first, stop):
            m, a = lag[c] - 1, c - first
            square[m] += products[a, a] / (omega[g, g] if g < d else 1.0)
            for i in range(len(part)):
                slope[m] += part[i, a] * pull[i, a]
            for k in range(first, stop):
                curve[m, lag[k] - 1] += products[a, k - first] * given.xx[c, k]
        before, ratio = np.empty(lags), np.empty(lags)
        for m in range(lags):
            before[m] = 1 / variance(scales[g], m + 1) + information
        # The more coefficients, the narrower the ridge along which the three parts trade off.
        passes = min(2 + int(number.sum()) // 25, 60)
        group = tables[g], number, square, slope, curve, information, before
        _slice(scales[g], group, passes, ratio, rng)
        for i in range(len(part)):
            for c in range(first, stop):
                part[i, c - first] *= ratio[lag[c] - 1] - 1
                coef[top + i, c] += part[i, c - first]
        change = times(part, given.xx[first:stop])
        for i in range(len(part)):
            for c in range(uint(len(lag))):
                residual[top + i, c] -= change[i, c]
