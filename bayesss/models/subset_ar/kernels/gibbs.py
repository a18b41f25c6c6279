"""A collapsed Gibbs sampler for one regression under a spike-and-slab prior.

    y = X b + N(0, sigma^2),   b[j] = 0, or N(0, coef_sd^2) with probability rate[group[j]].

Column 0 is the constant, always present, with variance 1. The column after the regressors' is y.
Subsets move with b integrated out, on the matrix M = Gram + diag(sigma^2 / prior variance) swept
on the active set A. Only what a move needs is kept, so that a sweep costs |A| columns, not
columns^2:

    rows[a, j] = (M_AA^-1 M_Aj)[a] for j outside A, and -M_AA^-1[a, j] for j in A;
    rest[0, j] = the swept diagonal, and rest[1, j] = the swept column of y.

Neighbouring lags stand in for one another, and often help only in pairs, so that flipping one at a
time mixes badly. Blocks are redrawn jointly instead, and members are swapped for any outsider.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import back_substitute, cholesky
from bayesss.kernels.slice import choose, slice_update

#: The terms drawn jointly: more let neighbouring lags move together, and each doubles the subsets.
_BLOCK = 4
#: The swaps of a present term for an absent one in a sweep: more cost time, and mix rival terms.
_SWAPS = 8


@jit
def _members(active: Array) -> Array:
    out, size = np.empty(len(active), np.int64), 0
    for j in range(len(active)):
        out[size] = j
        size += active[j]
    return out[:size]


@jit
def _flip(m: Array, rows: Array, rest: Array, active: Array, j: int, pivot_row: Array) -> None:
    """Sweep column ``j`` into the active set, or out of it."""
    n = uint(len(m))
    for i in range(n):
        pivot_row[i] = rows[j, i] if active[j] else m[j, i]
    if not active[j]:
        for a in range(n):
            if active[a]:
                weight = m[j, a]
                for i in range(n):
                    pivot_row[i] -= weight * rows[a, i]
        for a in range(n):
            if active[a]:
                pivot_row[a] = rows[a, j]
    inverse = 1 / pivot_row[j]
    sign = -1.0 if active[j] else 1.0
    active[j] = False
    for a in range(n):
        if active[a]:
            weight = pivot_row[a] * inverse
            for i in range(n):
                rows[a, i] -= weight * pivot_row[i]
            rows[a, j] = sign * weight
    response = pivot_row[len(m) - 1]
    for i in range(n):
        weight = pivot_row[i] * inverse
        rest[0, i] -= weight * pivot_row[i]
        rest[1, i] -= weight * response
        rows[j, i] = sign * weight
    rows[j, j] = rest[0, j] = -inverse
    rest[1, j] = sign * response * inverse
    active[j] = sign > 0


@jit
def _block_weights(
    small: Array, size: int, inside: Array, odds: Array, precision: float, out: Array
) -> None:
    """Log weights of all ways to flip a block; bit i of the index says whether i is flipped.

    ``small[0]`` is the block's part of the swept matrix, with y last. A depth-first walk shares
    the eliminations among the subsets.
    """
    out[0] = 0.0
    depth, mask, i = 0, 0, 0
    while depth > 0 or i < size:
        if i == size:
            i = size - 1
            while not mask >> i & 1:
                i -= 1
            mask, depth, i = mask ^ 1 << i, depth - 1, i + 1
            continue
        pivot = small[depth, i, i]
        sign = -1.0 if inside[i] else 1.0
        gain = -np.inf
        if sign * pivot > 0:
            gain = sign * odds[i] - 0.5 * np.log(sign * pivot)
            gain += 0.5 * precision * small[depth, i, size] ** 2 / pivot
        out[mask | 1 << i] = out[mask] + gain
        for a in range(i + 1, size):
            weight = small[depth, i, a] / pivot
            for b in range(a, size + 1):
                small[depth + 1, a, b] = small[depth, a, b] - weight * small[depth, i, b]
        mask, depth, i = mask | 1 << i, depth + 1, i + 1


@jit
def _redraw_blocks(
    m: Array,
    rows: Array,
    rest: Array,
    active: Array,
    odds: Array,
    precision: float,
    sequence: Array,
    rng: np.random.Generator,
) -> None:
    """Cut ``sequence`` into blocks at a random offset, and draw each from its conditional."""
    small, weights = np.empty((_BLOCK + 1, _BLOCK, _BLOCK + 1)), np.empty(2**_BLOCK)
    inside, block_odds, work = np.empty(_BLOCK, np.bool_), np.empty(_BLOCK), np.empty(len(m))
    members = _members(active)
    first, size = 0, 1 + int(_BLOCK * rng.random())
    while first < len(sequence):
        size = min(size, len(sequence) - first)
        for a in range(size):
            i = sequence[first + a]
            inside[a], block_odds[a] = active[i], odds[i]
            small[0, a, a], small[0, a, size] = rest[0, i], rest[1, i]
            for b in range(a + 1, size):
                j = sequence[first + b]
                if active[i] or active[j]:
                    value = rows[i, j] if active[i] else rows[j, i]
                else:
                    value = m[i, j]
                    for k in members:
                        value -= m[i, k] * rows[k, j]
                small[0, a, b] = value
        _block_weights(small, size, inside, block_odds, precision, weights)
        mask = choose(weights, 1 << size, rng)
        for a in range(size):
            if mask >> a & 1:
                _flip(m, rows, rest, active, sequence[first + a], work)
        if mask:
            members = _members(active)
        first, size = first + size, _BLOCK


@jit
def _swap(
    m: Array,
    rows: Array,
    rest: Array,
    active: Array,
    odds: Array,
    precision: float,
    rng: np.random.Generator,
) -> None:
    """Take out a member at random, and draw its successor from among itself and all outsiders."""
    members, n = _members(active), len(m) - 1
    if len(members) == 1:
        return
    a = members[1 + int((len(members) - 1) * rng.random())]
    variance, coefficient, weights = -rest[0, a], rest[1, a], np.full(n + 1, -np.inf)
    for j in range(n):
        if not active[j]:
            pivot = rest[0, j] + rows[a, j] ** 2 / variance
            cross = rest[1, j] + rows[a, j] * coefficient / variance
            if pivot > 0:
                weights[j] = odds[j] + 0.5 * (precision * cross**2 / pivot - np.log(pivot))
    weights[a] = odds[a] + 0.5 * (precision * coefficient**2 / variance + np.log(variance))
    j = choose(weights, n, rng)
    if j != a:
        _flip(m, rows, rest, active, a, weights)
        _flip(m, rows, rest, active, j, weights)


@jit
def _draw_coefficients(
    m: Array, gram: Array, active: Array, sigma: float, out: Array, rng: np.random.Generator
) -> float:
    """Fill ``out`` and return its residual sum of squares; NaN if precision has run out."""
    members, last = _members(active), len(m) - 1
    k = len(members)
    r, b = np.empty((k + 1, k + 1)), np.empty(k)
    for i in range(k):
        for j in range(i, k):
            r[i, j] = m[members[i], members[j]]
        r[i, k] = m[members[i], last]
    r[k, k] = m[last, last]
    if not cholesky(r):
        return np.nan
    squares = r[k, k] ** 2
    for i in range(k):
        noise = sigma * rng.standard_normal()
        b[i] = r[i, k] + noise
        squares += noise**2
    back_substitute(r, b)
    for j in range(last):
        out[j] = 0.0
    for i in range(k):
        j = members[i]
        out[j] = b[i]
        squares -= (m[j, j] - gram[j, j]) * b[i] ** 2
    return squares


@jit
def sample_subsets(
    gram: Array,
    count: float,
    group: Array,
    sequences: Array,
    tables: Array,
    state: Array,
    subset: Array,
    thin: int,
    hyper: Array,
    coefficients: Array,
    rng: np.random.Generator,
) -> bool:
    """Advance one chain, recording every ``thin``-th step. False if precision runs out.

    Parameters
    ----------
    count : float
        The number of rows, or 0 to hold sigma where it is.
    group : (column,)
        Which rate each column has; -1 for the constant.
    sequences : (way, column - 1)
        Orderings of the candidates in which neighbours are worth redrawing together.
    tables, state : (hyperparameter, ...)
        Priors and values of the logs of sigma, coef_sd and each rate. ``state`` is updated.
    subset : (column,)
        The active set; updated.
    hyper, coefficients : (draw, hyperparameter), (draw, column)
        The output.
    """
    n = len(group)
    m, rows, rest = np.empty((n + 1, n + 1)), np.empty((n + 1, n + 1)), np.empty((2, n + 1))
    for i in range(n + 1):
        for j in range(n + 1):
            m[i, j] = gram[i, j]
    active, odds, work = np.zeros(n + 1, np.bool_), np.zeros(n), np.empty(n + 1)
    weight, power, logit = np.empty(1), np.full(1, -2.0), np.empty(len(state))
    for step in range(len(hyper) * thin):
        sigma, ratio = np.exp(state[0]), state[0] - state[1]
        penalty, precision = np.exp(2 * ratio), sigma**-2
        for g in range(2, len(state)):
            logit[g] = state[g] - np.log1p(-np.exp(state[g]))
        m[0, 0] = gram[0, 0] + sigma**2
        for j in range(1, n):
            m[j, j], odds[j] = gram[j, j] + penalty, ratio + logit[2 + group[j]]
        # Sweeping afresh is needed as the penalty has moved, and keeps rounding from building up.
        for j in range(n + 1):
            rest[0, j], rest[1, j], active[j] = m[j, j], m[j, n], False
        for j in range(n):
            if subset[j]:
                _flip(m, rows, rest, active, j, work)
        for way in range(len(sequences)):
            _redraw_blocks(m, rows, rest, active, odds, precision, sequences[way], rng)
            for _ in range(_SWAPS // len(sequences)):
                _swap(m, rows, rest, active, odds, precision, rng)

        b = coefficients[step // thin]
        weight[0] = 0.5 * _draw_coefficients(m, gram, active, sigma, b, rng)
        if not weight[0] > 0:
            return False
        if count:
            state[0] = slice_update(state[0], tables[0], -count, weight, power, 0.0, rng)
        size, weight[0] = 0.0, 0.0
        for j in range(1, n):
            subset[j] = active[j]
            size += active[j]
            weight[0] += 0.5 * b[j] ** 2
        state[1] = slice_update(state[1], tables[1], -size, weight, power, 0.0, rng)
        weight[0] = 0.0
        for g in range(2, len(state)):
            size, failures = 0.0, 0.0
            for j in range(1, n):
                if group[j] == g - 2:
                    size += active[j]
                    failures += not active[j]
            state[g] = slice_update(state[g], tables[g], size, weight, power, failures, rng)
        for g in range(len(state)):
            hyper[step // thin, g] = np.exp(state[g])
    return True
