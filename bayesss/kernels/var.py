"""One-step prediction and simulation of VARs whose parameters may change with time.

``ar`` is (draw, slot, channel, lag * channel) with the *oldest* lag first, so that a row of it
meets a contiguous stretch of the data. ``root`` (draw, slot, channel, channel) is the lower
Cholesky factor of the noise. ``slot`` (draw, row) says which parameters hold at each row.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, uint


@jit
def one_step(
    ar: Array,
    root: Array,
    slot: Array,
    y: Array,
    rows: Array,
    logp: Array,
    mean: Array,
    variance: Array,
) -> None:
    """Predict ``rows``, whose windows are complete. ``mean`` comes in holding the offsets."""
    d, n = ar.shape[2], ar.shape[3]
    flat, error, spread = y.reshape(-1), np.empty(d), np.empty(d)
    for b in range(len(ar)):
        current, constant = -1, 0.0
        for t in rows:
            s = slot[b, t]
            if s != current:
                current, constant = s, -0.5 * d * LOG_2PI
                for i in range(d):
                    constant -= np.log(root[b, s, i, i])
                    spread[i] = 0
                    for j in range(i + 1):
                        spread[i] += root[b, s, i, j] ** 2
            total, start = constant, uint(t * d - n)
            for i in range(d):
                value = mean[b, t, i]
                for j in range(uint(n)):
                    value += ar[b, s, i, j] * flat[start + j]
                mean[b, t, i], variance[b, t, i] = value, spread[i]
                value = y[t, i] - value
                for j in range(i):
                    value -= root[b, s, i, j] * error[j]
                error[i] = value / root[b, s, i, i]
                total -= 0.5 * error[i] ** 2
            logp[b, t] = total


@jit
def simulate(
    ar: Array, root: Array, slot: Array, offset: Array, rows: Array, noise: Array, y: Array
) -> None:
    """Fill ``rows`` of ``y`` (draw, row, channel) in turn, from standard normal ``noise``."""
    d, n = ar.shape[2], ar.shape[3]
    for b in range(len(ar)):
        flat = y[b].reshape(-1)
        for k, t in enumerate(rows):
            s, start = slot[b, t], uint(t * d - n)
            for i in range(d):
                value = offset[b, t, i]
                for j in range(uint(n)):
                    value += ar[b, s, i, j] * flat[start + j]
                for j in range(i + 1):
                    value += root[b, s, i, j] * noise[b, k, j]
                flat[t * d + i] = value
