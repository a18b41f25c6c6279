"""A change of variable that evens out the curvature of a log scale's posterior.

Such a posterior follows its wide prior while the scale is too small to matter, and narrows above a
threshold. A sampler's step would be limited by the narrow part, and be slow to cross the wide one.
So it moves y, and the log scale x is y below the threshold and rises as log y above it.

``thresholds`` are those of the leading coordinates; an infinite one warps nothing.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.density import log_posterior
from bayesss.kernels.jit import jit

#: Above the threshold, dx/dy falls by a factor of e each time that x rises so far.
_EASE = 2.0


@jit
def _warp(y: float, threshold: float) -> tuple[float, float, float]:
    """x, dx/dy, and the derivative of log(dx/dy)."""
    if y < threshold - 30:
        return y, 1.0, 0.0
    share = 1 / (1 + np.exp(threshold - y))
    excess = y - threshold - np.log(share)
    damping = _EASE / (_EASE + excess)
    slope = 1 - share + share * damping
    turn = share * ((1 - share) * (damping - 1) - share * damping**2 / _EASE)
    return y - excess - _EASE * np.log(damping), slope, turn / slope


@jit
def warp(points: Array, thresholds: Array, inverse: bool) -> None:
    """Turn each row from y into x, or the ``inverse``."""
    for t in range(len(points)):
        for i in range(len(thresholds)):
            given = points[t, i]
            x, slope, _ = _warp(given, thresholds[i])
            # The warp is concave, so Newton's method nears the root from below.
            while inverse and given - x > 1e-10:
                points[t, i] += (given - x) / slope
                x, slope, _ = _warp(points[t, i], thresholds[i])
            if not inverse:
                points[t, i] = x


@jit
def warped_density(y: Array, grad: Array, thresholds: Array, context: Array) -> float:
    """`log_posterior`, as a density of ``y``."""
    work, total = np.empty((3, len(y))), 0.0
    for i in range(len(y)):
        work[0, i] = y[i]
    for i in range(len(thresholds)):
        work[0, i], work[1, i], work[2, i] = _warp(y[i], thresholds[i])
        total += np.log(work[1, i])
    total += log_posterior(work[0], grad, context)
    for i in range(len(thresholds)):
        grad[i] = grad[i] * work[1, i] + work[2, i]
    return total
