"""The Kalman log-likelihood and its gradient for every matrix.

The system is in the joint form of `square_root`. A step forms the covariance of [y(t); x(t+1)],
W P W' + noise, and conditions on one observed channel at a time. With s the column of channel i
and F its variance, the mean moves by s v / F and the covariance falls by s s' / F. While some
states are diffuse, a second covariance carries their infinite part (Durbin and Koopman's exact
start). Only the non-zero entries of W are visited, and once P stops changing the gains are reused.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, uint

_SKIPPED, ORDINARY, _DIFFUSE = 0, 1, 2


@jit
def _pattern(system: Array, transposed: bool) -> tuple[Array, Array]:
    """Compressed rows of the entries of W, or of W', that are non-zero at any time."""
    m, n = system.shape[1], system.shape[2]
    rows, columns = (n, m) if transposed else (m, n)
    starts, at, count = np.zeros(rows + 1, np.uint64), np.empty(m * n, np.uint64), 0
    for i in range(rows):
        for j in range(columns):
            for w in system:
                if (w[j, i] if transposed else w[i, j]) != 0:
                    at[count] = j
                    count += 1
                    break
        starts[i + 1] = count
    return starts, at


@jit
def _gather(w: Array, starts: Array, at: Array, transposed: bool, values: Array) -> None:
    for i in range(len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            values[e] = w[at[e], i] if transposed else w[i, at[e]]


@jit
def _sandwich(
    starts: Array, at: Array, values: Array, inner: Array, half: Array, turned: Array, out: Array
) -> None:
    """``half`` = W inner and ``out`` = W inner W', for sparse W and symmetric ``inner``."""
    m, n = half.shape
    for i in range(m):
        for j in range(n):
            half[i, j] = 0
        for e in range(starts[i], starts[i + 1]):
            weight, k = values[e], at[e]
            for j in range(n):
                half[i, j] += weight * inner[k, j]
    for j in range(n):
        for i in range(m):
            turned[j, i] = half[i, j]
    for i in range(m):
        for j in range(m):
            out[i, j] = 0
        for e in range(starts[i], starts[i + 1]):
            weight, k = values[e], at[e]
            for j in range(m):
                out[i, j] += weight * turned[k, j]


@jit
def _subtract_outer(a: Array, first: int, weight: float, left: Array, right: Array) -> None:
    for i in range(uint(first), uint(len(a))):
        factor = weight * left[i]
        for j in range(uint(len(a))):
            a[i, j] -= factor * right[j]


@jit
def forward_pass(
    system: Array,
    noise: Array,
    offset: Array,
    mean0: Array,
    cov0: Array,
    diffuse: Array,
    y: Array,
    clock: Array,
    keep: bool,
) -> Any:
    """The log-likelihood, and what the reverse pass needs.

    Steps that reuse gains share a slot. The first index of ``cov``, ``joint`` and ``half`` is 0 for
    the finite covariance and 1 for the diffuse one.
    """
    count, p, n = len(y), y.shape[1], len(mean0)
    m, rank = p + n, 0
    for j in range(n):
        rank += diffuse[j]
    parts = 2 if rank else 1
    starts, at = _pattern(system, np.bool_(False))
    values = np.empty(m * n)
    _gather(system[0], starts, at, np.bool_(False), values)
    slots, kind = np.empty(count, np.int64), np.empty((count, p), np.int64)
    states, errors = np.empty((count + 1, n)), np.empty((count, p))
    gain, precision = np.empty((count, p, m)), np.empty((count, p))
    column = np.empty((count if rank else 1, p, m))
    half = np.empty((parts, count if keep else 1, m, n))
    vague = np.zeros(count, np.bool_)
    cov, joint = np.zeros((2, n, n)), np.empty((2, m, m))
    turned, before, peak = np.empty((n, m)), np.empty(m), np.zeros(n)
    constant, total, slot, steady, left = 0.0, 0.0, -1, False, 0
    for t in range(count):
        if clock[t] == 0:
            steady, left = False, rank
            for i in range(n):
                states[t, i], peak[i] = mean0[i], 0
                for j in range(n):
                    cov[0, i, j], cov[1, i, j] = cov0[i, j], i == j and diffuse[i]
        whole = True
        for i in range(p):
            whole &= not np.isnan(y[t, i])
        if not (steady and whole):
            slot, constant = slot + 1, 0.0
            w = system[clock[t] if len(system) > 1 else 0]
            if len(system) > 1:
                _gather(w, starts, at, np.bool_(False), values)
            vague[slot] = left > 0
            for part in range(2 if left else 1):
                product = half[part, slot if keep else 0]
                _sandwich(starts, at, values, cov[part], product, turned, joint[part])
            finite, s = joint[0], clock[t] if len(noise) > 1 else 0
            for i in range(m):
                for j in range(m):
                    finite[i, j] += noise[s, i, j]
                before[i] = finite[i, i]
            for i in range(p):
                kind[slot, i], precision[slot, i] = _SKIPPED, 0
                k = gain[slot, i]
                for j in range(m):
                    k[j] = 0
                if np.isnan(y[t, i]):
                    continue
                reach = 0.0
                for j in range(n if left else 0):
                    peak[j] = max(peak[j], cov[1, j, j])
                    reach += abs(w[i, j]) * np.sqrt(peak[j])
                part = 1 if left and joint[1, i, i] > 1e-12 * reach**2 else 0
                variance = joint[part, i, i]
                if not variance > (0 if part else 1e-13 * before[i]):
                    if not abs(variance) <= 1e-10 * before[i] < np.inf:
                        total = -np.inf
                    continue
                kind[slot, i], precision[slot, i] = ORDINARY + part, 1 / variance
                constant -= 0.5 * (LOG_2PI + np.log(variance))
                for j in range(i + 1, m):
                    k[j] = joint[part, i, j] / variance
                _subtract_outer(joint[part], i + 1, variance, k, k)
                if part:
                    left -= 1
                    own = column[slot, i]
                    for j in range(m):
                        own[j] = finite[i, j] - 0.5 * finite[i, i] * k[j] if j > i else 0.0
                    _subtract_outer(finite, i + 1, 1.0, k, own)
                    _subtract_outer(finite, i + 1, 1.0, own, k)
                    for j in range(i + 1, m):
                        own[j] = finite[i, j] - finite[i, i] * k[j]
            steady = whole and not vague[slot] and len(system) == 1 and len(noise) == 1
            for i in range(n if steady else 0):
                steady &= abs(finite[p + i, p + i] - cov[0, i, i]) <= 1e-13 * before[p + i]
            for i in range(n if steady else 0):
                for j in range(i):
                    change = finite[p + i, p + j] - cov[0, i, j]
                    steady &= change**2 <= 1e-26 * before[p + i] * before[p + j]
            for part in range(2 if left else 1):
                for i in range(uint(n)):
                    for j in range(uint(n)):
                        u, v = uint(p) + i, uint(p) + j
                        cov[part, i, j] = 0.5 * (joint[part, u, v] + joint[part, v, u])
        slots[t] = slot
        row, here, now = uint(t if len(offset) > 1 else 0), uint(slot), uint(t)
        for i in range(uint(m)):
            value = offset[row, i]
            for e in range(starts[i], starts[i + uint(1)]):
                value += values[e] * states[now, at[e]]
            for j in range(min(i, uint(p))):
                value += gain[here, j, i] * errors[now, j]
            if i >= p:
                states[now + uint(1), i - uint(p)] = value
            elif kind[here, i] == _SKIPPED:
                errors[now, i] = 0
                if abs(y[now, i] - value) > 1e-6 * (abs(value) + np.sqrt(before[i])):
                    total = -np.inf
            else:
                errors[now, i] = y[now, i] - value
                if kind[here, i] == ORDINARY:
                    total -= 0.5 * errors[now, i] ** 2 * precision[here, i]
        total += constant
    return total, slots, kind, vague, states, errors, gain, precision, column, half


@jit
def _product(a: Array, x: Array, out: Array) -> float:
    """``out`` = a x, and returns x' a x."""
    form = 0.0
    for i in range(len(a)):
        total = 0.0
        for j in range(len(a)):
            total += a[i, j] * x[j]
        out[i] = total
        form += total * x[i]
    return form


@jit
def likelihood(
    system: Array,
    noise: Array,
    offset: Array,
    mean0: Array,
    cov0: Array,
    diffuse: Array,
    y: Array,
    clock: Array,
    free: Array,
) -> Any:
    """The log-likelihood, then its gradients for the first five arguments.

    ``system`` (1 or time, m, n) and ``noise`` (1 or time, m, m) are indexed by ``clock``, each
    row's position in its trial; ``offset`` is (1 or row, m). The gradient of ``system`` is
    computed for its ``free`` rows only. Those of covariances are symmetric.
    """
    total, slots, kind, vague, states, errors, gain, precision, column, half = forward_pass(
        system, noise, offset, mean0, cov0, diffuse, y, clock, len(free) > 0
    )
    count, p, n = len(y), y.shape[1], len(mean0)
    m = p + n
    d_system, d_noise = np.zeros(system.shape), np.zeros(noise.shape)
    d_offset, d_mean0, d_cov0 = np.zeros(offset.shape), np.zeros(n), np.zeros((n, n))
    if not np.isfinite(total):
        return -np.inf, d_system, d_noise, d_offset, d_mean0, d_cov0
    starts, at = _pattern(system, np.bool_(True))
    values = np.empty(m * n)
    _gather(system[0], starts, at, np.bool_(True), values)
    d_mu, d_state, d_gain = np.zeros(m), np.zeros(n), np.zeros((p, m))
    squares, uses = np.zeros(p), 0
    d_joint, d_cov = np.zeros((2, m, m)), np.zeros((2, n, n))
    product, turned, u = np.empty((n, m)), np.empty((m, n)), np.empty(m)
    for t in range(count - 1, -1, -1):
        here, now = uint(slots[t]), uint(t)
        s, row = uint(clock[t] if len(system) > 1 else 0), uint(t if len(offset) > 1 else 0)
        if len(system) > 1:
            _gather(system[s], starts, at, np.bool_(True), values)
        for i in range(p - 1, -1, -1):
            error = errors[now, i]
            value = error * precision[here, i] if kind[here, i] == ORDINARY else 0.0
            squares[i] += value * value
            for j in range(uint(i + 1), uint(m)):
                value -= gain[here, i, j] * d_mu[j]
                d_gain[i, j] += error * d_mu[j]
            d_mu[i] = value
        uses += 1
        for i in range(uint(m)):
            d_offset[row, i] += d_mu[i]
        for i in free:
            weight = d_mu[i]
            for j in range(uint(n)):
                d_system[s, uint(i), j] += weight * states[now, j]
        for j in range(uint(n)):
            value = 0.0
            for e in range(starts[j], starts[j + uint(1)]):
                value += values[e] * d_mu[at[e]]
            d_state[j] = value
        for j in range(uint(n)):
            d_mu[uint(p) + j] = d_state[j]
        if t > 0 and slots[t - 1] == slots[t]:
            continue

        parts = 2 if vague[here] else 1
        for part in range(parts):
            for i in range(m):
                for j in range(p):
                    d_joint[part, i, j] = d_joint[part, j, i] = 0
            for i in range(uint(n)):
                for j in range(uint(n)):
                    both = d_cov[part, i, j] + d_cov[part, j, i]
                    d_joint[part, uint(p) + i, uint(p) + j] = 0.5 * both
        for i in range(p - 1, -1, -1):
            if kind[here, i] != _SKIPPED:
                k, d_k, part = gain[here, i], d_gain[i], kind[here, i] - ORDINARY
                if part:
                    _product(d_joint[0], column[here, i], u)
                    for j in range(i + 1, m):
                        d_k[j] -= 2 * u[j]
                    d_joint[0, i, i] = _product(d_joint[0], k, u)
                    for j in range(i + 1, m):
                        d_joint[0, i, j] = d_joint[0, j, i] = -u[j]
                scale = precision[here, i]
                own = _product(d_joint[part], k, u) + 0.5 * (squares[i] - uses * scale)
                for j in range(i + 1, m):
                    d_joint[part, i, j] = d_joint[part, j, i] = 0.5 * scale * d_k[j] - u[j]
                    own -= scale * k[j] * d_k[j]
                d_joint[part, i, i] = own
            squares[i] = 0
            for j in range(m):
                d_gain[i, j] = 0
        uses = 0
        s_noise = clock[t] if len(noise) > 1 else 0
        for i in range(m):
            for j in range(m):
                d_noise[s_noise, i, j] += d_joint[0, i, j]
        for part in range(parts):
            for i in free:
                for r in range(m):
                    weight = 2 * d_joint[part, i, r]
                    for j in range(uint(n)):
                        d_system[s, uint(i), j] += weight * half[part, here, r, j]
            _sandwich(starts, at, values, d_joint[part], product, turned, d_cov[part])
        if clock[t] == 0:
            for i in range(n):
                d_mean0[i] += d_state[i]
                d_mu[p + i] = 0
                for j in range(n):
                    d_cov0[i, j] += d_cov[0, i, j]
                    d_cov[0, i, j] = d_cov[1, i, j] = 0
    return total, d_system, d_noise, d_offset, d_mean0, d_cov0
