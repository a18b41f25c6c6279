"""Which channel drives the others, by the partial-coherence rule of Stone's section 5.4.3."""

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
    d = sd.shape[-1]
    coherent = np.asarray((coherence >= threshold).all(axis=(-1, -2)))
    # Among many channels, few matrices have every pair coherent.
    coherency, coherence = coherency[coherent], coherence[coherent]
    passed = np.ones((len(coherence), d), bool)
    for given in range(d):
        left = coherency - outer(coherency[..., given], coherency[:, given])
        unexplained = 1 - coherence[..., given]
        linked = power(left) >= threshold * outer(unexplained, unexplained)
        others = np.arange(d) != given
        pairs = outer(others, others) & ~np.eye(d, dtype=bool)
        passed &= (linked | ~pairs).all(axis=2)
        passed[:, given] &= ~(linked & pairs).any(axis=(1, 2))
    out = np.zeros(sd.shape, bool)
    out[coherent] = passed
    return out


def coherence_threshold(count: int, stages: int) -> float:
    """The squared coherence that chance exceeds one time in twenty.

    With v = ``count`` / ``stages``, (v - 1) W^2 / (1 - W^2) is F(2, 2 (v - 1)) where the truth is
    zero, and that distribution's quantiles have a closed form.
    """
    return float(1 - 0.05 ** (1 / max(count / stages - 1, 1)))
