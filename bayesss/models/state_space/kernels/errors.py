"""One-step errors of the steady-state predictor, and their derivatives.

``system`` is [[H, D], [Phi, B]], of shape (channel + state, state + input).
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


@jit
def prediction_errors(
    system: Array, gain: Array, y: Array, u: Array, spans: Array, starts: Array
) -> Array:
    """The errors of rows ``spans[i, 0]:spans[i, 1]`` from the state ``starts[i]``, end to end."""
    (n, m), q, count = gain.shape, u.shape[1], 0
    for span in spans:
        count += span[1] - span[0]
    errors, state, new, row = np.empty((count, m)), np.empty(n + q), np.empty(m + n), 0
    for s in range(len(spans)):
        for j in range(n):
            state[j] = starts[s, j]
        for t in range(spans[s, 0], spans[s, 1]):
            for j in range(q):
                state[n + j] = u[t, j]
            for i in range(uint(m + n)):
                total = 0.0
                for j in range(uint(n + q)):
                    total += system[i, j] * state[j]
                new[i] = total
            for i in range(m):
                errors[row, i] = y[t, i] - new[i]
            for j in range(uint(n)):
                total = new[uint(m) + j]
                for i in range(uint(m)):
                    total += gain[j, i] * errors[uint(row), i]
                state[j] = total
            row += 1
    return errors


@jit
def error_slopes(system: Array, gain: Array, y: Array, u: Array, clock: Array) -> Array:
    """Derivatives (row, channel, entry) of the predictions for the entries of (Phi, G, H, B, D).

    The state is zero where ``clock`` is. A gap counts as a value that was predicted exactly.
    """
    (n, m), q = gain.shape, u.shape[1]
    at_g, at_h, at_b = n * n, n * n + n * m, n * n + 2 * n * m
    at_d, size = at_b + n * q, at_b + (n + m) * q
    slopes, state, new = np.zeros((len(y), m, size)), np.zeros(n + q), np.empty(m + n)
    d_state, d_new = np.zeros((n, size)), np.empty((m + n, size))
    for t in range(len(y)):
        for j in range(q):
            state[n + j] = u[t, j]
        for j in range(n if clock[t] == 0 else 0):
            state[j] = 0
        for i in range(m + n):
            new[i] = 0
            for k in range(uint(size)):
                d_new[i, k] = 0
            for j in range(n + q):
                new[i] += system[i, j] * state[j]
                if j >= n:
                    d_new[i, (at_d + i * q if i < m else at_b + (i - m) * q) + j - n] += state[j]
                elif clock[t]:
                    d_new[i, (at_h + i * n if i < m else (i - m) * n) + j] += state[j]
                    weight = system[i, j]
                    for k in range(uint(size)):
                        d_new[i, k] += weight * d_state[j, k]
        for j in range(n):
            state[j] = new[m + j]
            for k in range(uint(size)):
                d_state[j, k] = d_new[m + j, k]
        for i in range(m):
            if np.isnan(y[t, i]):
                continue
            error = y[t, i] - new[i]
            for k in range(uint(size)):
                slopes[t, i, k] = d_new[i, k]
            for j in range(n):
                weight = gain[j, i]
                state[j] += weight * error
                d_state[j, at_g + j * m + i] += error
                for k in range(uint(size)):
                    d_state[j, k] -= weight * d_new[i, k]
    return slopes
