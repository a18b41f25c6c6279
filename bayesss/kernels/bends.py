"""A change of variable that evens out the curvature of a log scale's posterior.

Such a posterior follows its wide prior while the scale is too small to matter, and narrows above a
knee. A sampler's step would be limited by the narrow part, and be slow to cross the wide one. So it
moves y, and the log scale x is y below the knee and rises as the logarithm of y above it.

``knees`` are those of the leading coordinates; an infinite one bends nothing.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.density import log_posterior
from bayesss.kernels.jit import jit

#: Above the knee, dx/dy falls by a factor of e each time that x rises so far.
_EASE = 2.0


@jit
def _bend(y: float, knee: float) -> tuple[float, float, float]:
    """x, dx/dy, and the derivative of log(dx/dy)."""
    if y < knee - 30:
        return y, 1.0, 0.0
    share = 1 / (1 + np.exp(knee - y))
    excess = y - knee - np.log(share)
    damping = _EASE / (_EASE + excess)
    slope = 1 - share + share * damping
    turn = share * ((1 - share) * (damping - 1) - share * damping**2 / _EASE)
    return y - excess - _EASE * np.log(damping), slope, turn / slope


@jit
def bend(points: Array, knees: Array, back: bool) -> None:
    """Turn each row from y into x, or ``back``."""
    for t in range(len(points)):
        for i in range(len(knees)):
            given = points[t, i]
            x, slope, _ = _bend(given, knees[i])
            # The bend is concave, so Newton's method nears the root from below.
            while back and given - x > 1e-10:
                points[t, i] += (given - x) / slope
                x, slope, _ = _bend(points[t, i], knees[i])
            if not back:
                points[t, i] = x


@jit
def bent_density(y: Array, grad: Array, knees: Array, context: Array) -> float:
    """`log_posterior`, as a density of ``y``."""
    work, total = np.empty((3, len(y))), 0.0
    for i in range(len(y)):
        work[0, i] = y[i]
    for i in range(len(knees)):
        work[0, i], work[1, i], work[2, i] = _bend(y[i], knees[i])
        total += np.log(work[1, i])
    total += log_posterior(work[0], grad, context)
    for i in range(len(knees)):
        grad[i] = grad[i] * work[1, i] + work[2, i]
    return total
