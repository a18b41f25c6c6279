"""The evidence of any one regime, and draws of its parameters.

``record`` is (design rows in time order, the first row of each time, running totals of the Gram
matrix at every ``stride`` rows, stride). A segmentation with k changes is ``cuts[: k + 2]``, from 0
to the number of times.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import back_substitute
from bayesss.models.change_point.kernels.likelihood import SPARE_DOF, factor_evidence

Record = tuple[Array, Array, Array, int]


@jit
def segment_evidence(
    record: Record, first: int, stop: int, penalty: Array, d: int, work: Array
) -> float:
    """The evidence of times ``first:stop``, leaving their factor in ``work``."""
    rows, offsets, totals, stride = record
    low, high, n = offsets[first], offsets[stop], uint(len(work))
    before, after = low // stride, high // stride
    for i in range(n):
        for j in range(i, n):
            work[i, j] = totals[after, i, j] - totals[before, i, j]
    for side in range(2):
        for t in range((after if side else before) * stride, high if side else low):
            for i in range(n):
                weight = rows[t, i] if side else -rows[t, i]
                for j in range(i, n):
                    work[i, j] += weight * rows[t, j]
    return factor_evidence(work, float(high - low), penalty, d)


@jit
def draw_whitener(r: Array, count: float, out: Array, rng: np.random.Generator) -> None:
    """A posterior draw of the filters (channel, column) that turn a row into unit noise.

    By Bartlett's decomposition they are R^-1 times a triangle of normal and chi variates.
    """
    d, n = out.shape
    for c in range(d):
        last = n - d + c
        for j in range(n):
            out[c, j] = rng.standard_normal() if j < last else 0.0
        out[c, last] = np.sqrt(2 * rng.standard_gamma(0.5 * (count + SPARE_DOF + 1 + c)))
        back_substitute(r, out[c, : last + 1])


@jit
def draw_regimes(
    record: Record, penalty: Array, cuts: Array, out: Array, rng: np.random.Generator
) -> None:
    """Fill ``out`` (draw, regime, channel, column) with whiteners; spares repeat the last."""
    d, n = out.shape[2], out.shape[3]
    work = np.empty((n, n))
    for b in range(len(out)):
        for k in range(out.shape[1]):
            first, stop = cuts[b, k], cuts[b, k + 1]
            if first < stop:
                segment_evidence(record, first, stop, penalty[b], d, work)
                draw_whitener(work, float(record[1][stop] - record[1][first]), out[b, k], rng)
            else:
                for c in range(d):
                    for j in range(n):
                        out[b, k, c, j] = out[b, k - 1, c, j]
