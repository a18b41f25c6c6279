"""One-step predictions and errors of the steady-state predictor.

``system`` is [[H, D], [Phi, B]], of shape (channel + state, state + input).
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


@jit
def predictions(
    system: Array, gain: Array, y: Array, u: Array, spans: Array, starts: Array
) -> Array:
    """Those of rows ``spans[i, 0]:spans[i, 1]`` from the state ``starts[i]``, end to end.

    A gap counts as a value that was predicted exactly.
    """
    (n, m), q, count = gain.shape, u.shape[1], 0
    for span in spans:
        count += span[1] - span[0]
    out, state, new, row = np.empty((count, m)), np.empty(n + q), np.empty(m + n), 0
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
                out[row, i] = new[i]
                new[i] = 0.0 if np.isnan(y[t, i]) else y[t, i] - new[i]
            for j in range(uint(n)):
                total = new[uint(m) + j]
                for i in range(uint(m)):
                    total += gain[j, i] * new[i]
                state[j] = total
            row += 1
    return out


def prediction_errors(
    system: Array, gain: Array, y: Array, u: Array, spans: Array, starts: Array
) -> Array:
    """The values of those rows less their `predictions`."""
    values = np.concatenate([y[first:stop] for first, stop in spans])
    return np.asarray(values - predictions(system, gain, y, u, spans, starts))
