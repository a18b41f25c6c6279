"""The layout of an integrated seasonal ARMA."""

import numpy as np

from bayesss.limits import MAX_STATES, require_at_most
from bayesss.models.scalar.polynomials import differences, multiply
from bayesss.models.scalar.process import Layout


def arma_layout(order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None) -> Layout:
    """The ARMA's states, then the past values that differencing needs."""
    (p, d, q), (sp, sd, sq, period) = order, seasonal or (0, 0, 0, 1)
    size = max(p + sp * period, q + sq * period + 1)
    n = size + d + sd * period
    require_at_most(n, MAX_STATES, "states", "For a long season, use Structural with harmonics=.")
    delta, system = multiply(differences(d), differences(sd, period)), np.eye(n + 1, n, k=-2)
    system[: size + 2] = 0
    system[:size, :size] = np.eye(size)
    system[0, size:] = -delta[1:]
    system[size + 1 : size + 2] = system[0]
    variances = np.where(np.arange(n) < size, 0, np.inf)
    noises, shapes = np.full(n + 1, -1), np.zeros((0, size + 1))
    return Layout(
        (p, q, sp, sq, period), size, system, noises, variances, delta, shapes, np.ones(1)
    )
