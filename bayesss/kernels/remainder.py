"""The two recursions of a remainder, on arrays (draw, row, channel).

Each starts afresh at a row whose ``position`` is 0.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


@jit
def autoregress(ar: Array, errors: Array, fresh: Array, position: Array, expected: Array) -> None:
    """Add sum ar[k] errors[t - 1 - k] to ``expected``, and then that to the ``fresh`` errors.

    ``ar`` is (draw, channel, lag and other), with the oldest lag first.
    """
    m, width = ar.shape[1:]
    for b in range(len(ar)):
        past = errors[b].reshape(-1)
        for t in range(len(position)):
            count = min(width, position[t] * m)
            for i in range(m):
                total = 0.0
                for j in range(uint(count)):
                    total += ar[b, i, uint(width - count) + j] * past[uint(t * m - count) + j]
                expected[b, t, i] += total
                if fresh[t]:
                    errors[b, t, i] += expected[b, t, i]


@jit
def drive(transition: Array, gain: Array, design: Array, position: Array, values: Array) -> None:
    """Replace e by y = design x + e, where x[t + 1] = transition x[t] + gain e[t] from rest."""
    n, m = gain.shape[1:]
    state, new = np.zeros(n), np.empty(n)
    for b in range(len(values)):
        for t in range(len(position)):
            if position[t] == 0:
                state[:] = 0
            for i in range(n):
                total = 0.0
                for j in range(uint(n)):
                    total += transition[b, i, j] * state[j]
                for j in range(uint(m)):
                    total += gain[b, i, j] * values[b, t, j]
                new[i] = total
            for i in range(m):
                for j in range(uint(n)):
                    values[b, t, i] += design[b, i, j] * state[j]
            state, new = new, state
