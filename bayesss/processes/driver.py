"""Which channel drives the others, by the partial-coherence rule of Stone's section 5.4.3."""

from itertools import combinations

import numpy as np

from bayesss.arrays import Array, diagonal, outer
from bayesss.processes.spectral import power


def drives(cross_spectrum: Array, threshold: float) -> Array:
    """Whether each channel (..., channel) is the driver, from (..., channel, other).

    With any two of the others it must form a triple in which all three pairs are coherent, and
    only the pair without it stops being so once the third channel is regressed out. A squared
    coherence counts as zero below ``threshold``.
    """
    sd = np.sqrt(diagonal(cross_spectrum).real)
    coherency = cross_spectrum / outer(sd, sd)
    coherence = power(coherency)

    def linked(a: int, b: int, given: int) -> Array:
        left = coherency[..., a, b] - coherency[..., a, given] * coherency[..., given, b]
        unexplained = (1 - coherence[..., a, given]) * (1 - coherence[..., b, given])
        return power(left) >= threshold * unexplained

    coherent = np.asarray((coherence >= threshold).all(axis=(-1, -2)))
    out = np.repeat(coherent[..., None], sd.shape[-1], axis=-1)
    for x, y, w in combinations(range(sd.shape[-1]), 3):
        xy, xw, yw = linked(x, y, w), linked(x, w, y), linked(y, w, x)
        out[..., x] &= xy & xw & ~yw
        out[..., y] &= xy & yw & ~xw
        out[..., w] &= xw & yw & ~xy
    return out


def coherence_threshold(count: int, stages: int) -> float:
    """The squared coherence that chance exceeds one time in twenty.

    With v = ``count`` / ``stages``, (v - 1) W^2 / (1 - W^2) is F(2, 2 (v - 1)) where the truth is
    zero, and that distribution's quantiles have a closed form.
    """
    return float(1 - 0.05 ** (1 / max(count / stages - 1, 1)))
