"""A Gibbs step on the whole graph with every coefficient integrated out, for few absent links.

Write B = A + D, where A holds the own lags. With H = xx + diag(1 / v), and no zeros in D,

    D | A ~ N(yx H^-1 - A xx H^-1, Sigma (x) H^-1).

The model is that, conditioned on D being zero at the own lags and the absent links. So the odds of
a link are the ratio of the prior to the posterior density at zero, and the work grows with the
number of zeros alone. The factor is that of [[-P, J'], [J, C]]: P is the precision of A with D
integrated out, J the slope of the zeros' means in A, and C their covariance.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import cholesky, invert_upper
from bayesss.kernels.products import cross, inner, times
from bayesss.models.smooth_ar.links.kernels.factor import delete, extend, solve_back
from bayesss.models.smooth_ar.links.kernels.prior import (
    Moments,
    State,
    inverse,
    precisions,
    remainder,
)

#: The least share of sweeps that test a present link: more cost time, and drop a weak one sooner.
_RAREST = 0.02


@jit
def _write(given: Moments, system: tuple, n: int, j: int, i: int) -> None:
    """Put the zeros of source ``j`` in target ``i`` after the first ``n`` rows."""
    low, white, where, spread, cov, mean, shared = system
    p, f = given.order, given.common
    own = len(cov) * p
    for m in range(p):
        c, row = f + j * p + m, low[n + m]
        where[0, n + m], where[1, n + m], white[n + m] = i, c, mean[i, c]
        for k in range(uint(own)):
            row[k] = 0
        for k in range(i * p, (i + 1) * p):
            row[k] = (c == f + k) - spread[c, f + k] * shared[f + k]
        for k in range(uint(own), uint(n + m + 1)):
            row[k] = cov[i, uint(where[0, k])] * spread[c, uint(where[1, k])]


@jit
def _visits(given: Moments, system: tuple, logit: float) -> Array:
    """How often to test each link: a few times its odds of absence, were all others present."""
    spread, cov, mean = system[3:6]
    d, p, f = len(cov), given.order, given.common
    out = np.empty((d, d))
    for j in range(d):
        first = f + j * p
        precision, log_det = inverse(spread[first : first + p, first : first + p].copy())
        for i in range(d):
            square = 0.0
            for a in range(p):
                for b in range(p):
                    square += mean[i, first + a] * precision[a, b] * mean[i, first + b]
            odds = np.exp(-logit - 0.5 * (log_det + square / cov[i, i]))
            out[j, i] = min(max(3 * odds, _RAREST), 1.0)
    return out


@jit
def redraw_graph(state: State, logit: float, low: Array, rng: np.random.Generator) -> None:
    """Update ``linked`` and ``coef``, among the graphs whose zeros fit in the workspace ``low``."""
    given, scales, omega, linked, coef = state
    d, size, p, f = len(omega), len(given.xx), given.order, given.common
    shared, own_precision = precisions(given, scales)
    root, own = given.xx.copy(), d * p
    for c in range(size):
        root[c, c] += shared[c]
    cholesky(root)
    invert_upper(root)
    for c in range(size):
        for k in range(c):
            root[c, k] = 0
    spread, cov = cross(root, root), inverse(omega)[0]
    mean = cross(times(given.yx, root), root)
    white, where = np.empty(len(low)), np.empty((2, len(low)), np.int64)
    system = low, white, where, spread, cov, mean, shared
    weighted = times(omega, mean)
    for a in range(own):
        c = f + a
        for j in range(a // p + 1):
            for k in range(f + j * p, f + (j + 1) * p):
                low[a, k - f] = -omega[a // p, j] * shared[c] * spread[c, k] * shared[k]
        low[a, a] += omega[a // p, a // p] * shared[c] + own_precision[c]
        white[a] = -shared[c] * weighted[a // p, c]
    extend(low, white, np.int64(0), own, np.int64(0))
    n = own
    for j in range(d):
        _write(given, system, n, j, j)
        n += p
    for j in range(d):
        for i in range(d):
            if i != j and not linked[j, i]:
                _write(given, system, n, j, i)
                n += p
    extend(low, white, own, n - own, own)

    for m in range(p):
        logit += 0.5 * np.log(shared[f + m])
    visits = _visits(given, system, logit)
    for j in range(d):
        for i in range(d):
            was = linked[j, i]
            if i == j or (was and (n + p > len(low) or rng.random() > visits[j, i])):
                continue
            if not was:
                at = 2 * own
                while where[0, at] != i or where[1, at] != f + j * p:
                    at += p
                delete(low, white, n, at, p)
                n -= p
                for k in range(at, n):
                    where[0, k], where[1, k] = where[0, k + p], where[1, k + p]
            _write(given, system, n, j, i)
            log_root, square = extend(low, white, n, p, own)
            gain = logit + 0.5 * p * np.log(remainder(omega, linked[j], i)[0]) + log_root + square
            # Metropolis-Hastings: an absent link is always tested, and a present one less often.
            gain += np.log(visits[j, i])
            if (-gain if was else gain) > -rng.standard_exponential():
                linked[j, i] = not was
            n += 0 if linked[j, i] else p

    # A draw with no zeros, moved to the nearest point that has them.
    noise, mixing = rng.standard_normal((d, size)), cov.copy()
    cholesky(mixing)
    for i in range(d):
        for k in range(i):
            mixing[i, k] = 0
    noise = cross(inner(mixing, noise), root)
    shift = np.zeros(n)
    for k in range(n):
        if k < own:
            value = rng.standard_normal()
        else:
            value = noise[where[0, k], where[1, k]]
            for a in range(uint(k)):
                value -= low[k, a] * shift[a]
            value /= low[k, k]
        shift[k] = value
        white[k] = (white[k] + value) * (-1 if k < own else 1)
    solve_back(low, white, n)
    correction = np.zeros((d, size))
    for k in range(own, n):
        correction[where[0, k], where[1, k]] = -white[k]
    correction = times(cov, correction)
    for a in range(own):
        correction[a // p, f + a] += shared[f + a] * white[a]
    correction = times(correction, spread)
    for i in range(d):
        for c in range(size):
            coef[i, c] = mean[i, c] + noise[i, c] + correction[i, c]
    for k in range(own, n):
        coef[where[0, k], where[1, k]] = 0
    for a in range(own):
        coef[a // p, f + a] = white[a]
