"""The scalar smoothers of Stone's lattice: a drifting regression, and a drifting variance."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit


@jit
def drift_filter(sums: Array, ratio: float, smoothness: int, path: Array) -> float:
    """Kalman filter of y = theta[t] x + e, with a white ``smoothness``-th difference of theta.

    ``sums`` (time, 4) holds the count, x'x, x'y and y'y of the trials at each time. ``ratio`` is
    tau^2 over the variance of e, which is concentrated out of the log-likelihood that is returned.
    ``path`` (time, 5) receives the predicted level, slope and their covariance.
    """
    length, count, energy = len(sums), 0.0, 0.0
    for t in range(length):
        count, energy = count + sums[t, 0], energy + sums[t, 1]
    # A thousand times vaguer than one observation, whatever the units.
    level, slope, p11, p12 = 0.0, 0.0, 1e3 * count / energy, 0.0
    p22 = p11 / length**2 if smoothness == 2 else 0.0
    squares, log_det, product = 0.0, 0.0, 1.0
    for t in range(length):
        path[t, 0], path[t, 1], path[t, 2], path[t, 3], path[t, 4] = level, slope, p11, p12, p22
        xx, xy = sums[t, 1], sums[t, 2]
        spread = 1 + p11 * xx
        shrink = 1 / spread
        score = (xy - level * xx) * shrink
        squares += sums[t, 3] - level * (2 * xy - level * xx) - p11 * score * score * spread
        product *= spread
        if product > 1e100:
            log_det, product = log_det + np.log(product), 1.0
        level, slope = level + p11 * score, slope + p12 * score
        p11, p12, p22 = p11 * shrink, p12 * shrink, p22 - p12 * p12 * xx * shrink
        if smoothness == 2:
            level, p11, p12, p22 = level + slope, p11 + 2 * p12 + p22, p12 + p22, p22 + ratio
        else:
            p11 += ratio
    return -0.5 * (count * np.log(max(squares, 1e-300) / count) + log_det + np.log(product))


@jit
def drift_smoother(sums: Array, path: Array, theta: Array) -> float:
    """Write the smoothed ``theta`` from the filter's ``path``; return the hat matrix's trace."""
    r1, r2, n11, n12, n22, trace = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(len(sums) - 1, -1, -1):
        level, p11, p12, xx = path[t, 0], path[t, 2], path[t, 3], sums[t, 1]
        shrink = 1 / (1 + p11 * xx)
        r2, n12, n22 = r1 + r2, n11 + n12, n11 + 2 * n12 + n22
        cross = -p12 * xx * shrink
        r1 = (sums[t, 2] - level * xx + r1) * shrink + cross * r2
        n11 = xx * shrink + shrink * (shrink * n11 + 2 * cross * n12) + cross * cross * n22
        n12 = shrink * n12 + cross * n22
        theta[t] = level + p11 * r1 + p12 * r2
        trace += xx * (p11 - p11 * (p11 * n11 + 2 * p12 * n12) - p12 * p12 * n22)
    return trace


@jit
def discounted_sum(values: Array, memory: float) -> Array:
    """The sum over earlier times s of memory^(t - s) values[s]."""
    out = np.zeros(len(values))
    for t in range(1, len(values)):
        out[t] = memory * (out[t - 1] + values[t - 1])
    return out
