"""Student-t noise, as a weight for each window in the sums that the Gaussian likelihood takes.

With q the sum of a window's squared unit innovations, its log density falls with q at the rate
w / 2, for w = (df + d) / (df + q). So at the same walks the Gaussian likelihood of windows that are
weighted by w has the same gradient, and a value that differs by a known term.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit_step, uint
from bayesss.kernels.lanes import WIDTH, across, empty, same, view
from bayesss.kernels.student import digamma, log_density


@jit_step
def add_weighted(
    weights: Array,
    rows: Array,
    means: Array,
    first: int,
    n: int,
    df: float,
    gram: Array,
    sums: Array,
) -> tuple[float, float]:
    """Add one group's weighted ``rows`` (time, trial, column) to its ``gram`` and its ``sums``.

    All are lanes. ``means`` and ``first`` are as for `drift_likelihood`, and a row of zeros is
    absent. Returns what the log-likelihood gains over the Gaussian one, and its slope in ``df``.
    """
    (d, width), (times, trials, _) = weights.shape, rows.shape
    offset, ratio = empty(d), empty(trials)
    count, squares, logs = same(0), same(0), 0.0
    for t in range(times):
        for k in range(d):
            offset[k] = same(0)
            for i in range(n):
                offset[k] += weights[k, i] * means[i % d, first + t + i // d]
        for trial in range(trials):
            x, q = rows[t, trial], same(0)
            for k in range(d):
                error = -1 * x[n] * offset[k]
                for i in range(uint(width)):
                    error += weights[k, i] * x[i]
                q += error * error
            w, ratio[trial] = (df + d) / (df + q), q / df
            count, squares = count + x[n], squares + w * q
            for i in range(uint(width)):
                weighted = w * x[i]
                sums[t, i] += weighted
                for j in range(i + uint(1)):
                    gram[i, j] += weighted * x[j]
        flat = view(ratio)
        for i in range(trials * WIDTH):
            logs += np.log1p(flat[i])
    for i in range(width):
        for j in range(i):
            gram[j, i] = gram[i, j]
    size, power = across(count), 0.5 * (df + d)
    peak = log_density(np.zeros(1), d, df) + 0.5 * d * LOG_2PI
    by_peak = 0.5 * (digamma(power) - digamma(0.5 * df) - d / df)
    half = 0.5 * across(squares)
    return size * peak - power * logs + half, size * by_peak - 0.5 * logs + half / df
