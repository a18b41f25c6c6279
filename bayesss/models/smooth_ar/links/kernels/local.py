"""Gibbs steps on the links into one target, or out of one source, given all other coefficients.

The coefficients that a step concerns are integrated out while its links move, and then drawn.
Each step also updates ``residual``, which is yx - coef xx. ``logit`` is a link's prior log odds.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import back_substitute
from bayesss.models.smooth_ar.links.kernels.factor import delete, extend, solve_back, solve_forward
from bayesss.models.smooth_ar.links.kernels.prior import (
    Moments,
    State,
    among,
    precisions,
    remainder,
    without_own,
)

#: The share of a target's steps that test an absent link: more cost time, and add a link sooner.
_VISITS = 0.4


@jit
def assign(given: Moments, coef: Array, residual: Array, i: int, c: int, value: float) -> None:
    """Set one coefficient."""
    change, coef[i, c] = value - coef[i, c], value
    if change != 0:
        for k in range(uint(len(given.xx))):
            residual[i, k] -= change * given.xx[c, k]


@jit
def _offer(given: Moments, equation: tuple, n: int, first: int, size: int) -> float:
    """Write columns from ``first`` after the equation's ``n``; the log evidence that they add."""
    low, white, columns, weight, penalty, linear = equation
    for m in range(size):
        c = columns[n + m] = first + m
        for k in range(uint(n + m + 1)):
            low[n + m, k] = weight * given.xx[c, uint(columns[k])]
        low[n + m, n + m] += penalty[c]
        white[n + m] = linear[c]
    log_root, square = extend(low, white, n, size, np.int64(0))
    return square - log_root


@jit
def _withdraw(equation: tuple, n: int, first: int, size: int) -> int:
    low, white, columns = equation[:3]
    at = 0
    while columns[at] != first:
        at += 1
    delete(low, white, n, at, size)
    for k in range(at, n - size):
        columns[k] = columns[k + size]
    return n - size


@jit
def _pick(flags: Array, value: bool, skip: int, rng: np.random.Generator) -> int:
    """A random place, other than ``skip``, that holds ``value``; -1 if there is none."""
    chosen, seen = -1, 0
    for k in range(len(flags)):
        if flags[k] == value and k != skip:
            seen += 1
            if rng.random() * seen < 1:
                chosen = k
    return chosen


@jit
def redraw_targets(
    state: State, logit: float, residual: Array, targets: Array, rng: np.random.Generator
) -> None:
    """Flip links into each of ``targets``, and swap a few sources, which may be collinear."""
    given, scales, omega, linked, coef = state
    d, size, p, f = len(omega), len(given.xx), given.order, given.common
    shared, own = precisions(given, scales)
    low, white, columns = np.empty((size, size)), np.empty(size), np.empty(size, np.int64)
    penalty, linear, odds = np.empty(size), np.empty(size), np.empty(d)
    others = without_own(given, coef)
    for m in range(p):
        logit += 0.5 * np.log(shared[f + m])
    for i in targets:
        for c in range(size):
            assign(given, coef, residual, i, c, 0.0)
            penalty[c], linear[c], others[i, c] = omega[i, i] * shared[c], 0.0, 0.0
        for k in range(d):
            for c in range(uint(size)):
                linear[c] += omega[i, k] * (residual[k, c] - shared[c] * others[k, c])
        for c in range(f + i * p, f + (i + 1) * p):
            penalty[c], linear[c] = own[c], 0.0
            for k in range(d):
                linear[c] += omega[i, k] * residual[k, c]
        equation, n = (low, white, columns, omega[i, i], penalty, linear), f + p
        _offer(given, equation, np.int64(0), np.int64(0), f)
        _offer(given, equation, f, f + i * p, p)
        sources = linked[:, i].copy()
        for j in range(d):
            odds[j] = logit + 0.5 * p * np.log(remainder(omega, linked[j], i)[0])
            if sources[j]:
                _offer(given, equation, n, f + j * p, p)
                n += p
        for j in range(d):
            if j != i and (sources[j] or rng.random() < _VISITS):
                if sources[j]:
                    n = _withdraw(equation, n, f + j * p, p)
                gain = odds[j] + _offer(given, equation, n, f + j * p, p)
                gain -= np.log(_VISITS)
                sources[j] ^= (-gain if sources[j] else gain) > -rng.standard_exponential()
                n += p * sources[j]
        for _ in range(1 + d // 12):
            j, k = _pick(sources, np.bool_(True), i, rng), _pick(sources, np.bool_(False), i, rng)
            if min(j, k) >= 0:
                n = _withdraw(equation, n, f + j * p, p)
                gain = odds[k] + _offer(given, equation, n, f + k * p, p)
                gain -= odds[j] + _offer(given, equation, n, f + j * p, p)
                if gain > -rng.standard_exponential():
                    _offer(given, equation, n, f + k * p, p)
                    sources[j], sources[k] = False, True
                n += p
        for k in range(n):
            white[k] += rng.standard_normal()
        solve_back(low, white, n)
        for k in range(n):
            assign(given, coef, residual, i, columns[k], white[k])
            others[i, columns[k]] = 0.0 if f <= k < f + p else white[k]
        for j in range(d):
            linked[j, i] = sources[j]


@jit
def redraw_sources(state: State, logit: float, residual: Array, rng: np.random.Generator) -> None:
    """Flip each link out of each source; and redraw the common columns, as a source for all.

    A source's coefficients have precision Omega[T, T] (x) (xx + diag(1 / v)), so the determinants
    of Omega cancel with the prior's. This step moves targets with like noise together.
    """
    given, scales, omega, linked, coef = state
    d, p, f = len(omega), given.order, given.common
    shared = precisions(given, scales)[0]
    for j in range(-1, d):
        first, size = (0, f) if j < 0 else (f + j * p, p)
        present = np.ones(d, np.bool_) if j < 0 else linked[j]
        low, white, odds = np.empty((size, size)), np.zeros((d, size)), logit
        for m in range(size):
            for k in range(m + 1):
                low[m, k] = given.xx[first + m, first + k]
            low[m, m] += shared[first + m]
            odds += 0.5 * np.log(shared[first + m])
            for i in range(d):
                if present[i]:
                    assign(given, coef, residual, i, first + m, 0.0)
        odds -= extend(low, white[0], np.int64(0), size, np.int64(0))[0]
        for i in range(d):
            for k in range(d):
                for m in range(size):
                    white[i, m] += omega[i, k] * residual[k, first + m]
            solve_forward(low, white[i], size)
        for i in range(d if j >= 0 else 0):
            if i != j:
                rest, members, weights = remainder(omega, present, i)
                gain = odds
                for m in range(size):
                    value = white[i, m]
                    for a in range(len(members)):
                        value -= weights[a] * white[members[a], m]
                    gain += 0.5 * value**2 / rest
                present[i] = gain > rng.logistic()
        members, root = among(omega, present, j)
        column = np.empty(len(members))
        for m in range(size):
            for a in range(len(members)):
                value = white[members[a], m]
                for b in range(a):
                    value -= root[b, a] * column[b]
                column[a] = value / root[a, a]
            for a in range(len(members)):
                column[a] += rng.standard_normal()
            back_substitute(root, column)
            for a in range(len(members)):
                white[members[a], m] = column[a]
        for i in members:
            solve_back(low, white[i], size)
            for m in range(size):
                assign(given, coef, residual, i, first + m, white[i, m])
