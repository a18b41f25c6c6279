"""Steady states: of the state's covariance, and of the Kalman filter."""

import numpy as np

from bayesss.arrays import Array, dense, diagonal
from bayesss.kernels.linalg import lyapunov_batch


def stationary_cov(transition: Array, state_cov: Array) -> Array:
    """P = T P T' + Q for stacks of matrices; NaN where T is not stable."""
    transition, state_cov = np.broadcast_arrays(transition, state_cov)
    shape = (-1, *transition.shape[-2:])
    out = np.empty(transition.shape)
    lyapunov_batch(
        dense(transition.reshape(shape)), dense(state_cov.reshape(shape)), out.reshape(shape)
    )
    return out


def steady_filter(
    transition: Array, design: Array, state_cov: Array, obs_cov: Array, cross_cov: Array
) -> tuple[Array, Array]:
    """The limiting gain and innovation covariance of the Kalman filter.

    The Riccati recursion is doubled about a starting covariance that fills every direction the
    noise reaches. So ``obs_cov`` may be singular, and the limit is the invertible form.
    """
    n = transition.shape[-1]
    cov, power = state_cov, transition
    for _ in range(max(n - 1, 1).bit_length()):
        cov, power = cov + power @ cov @ power.mT, power @ power

    def gain_at(cov: Array) -> tuple[Array, Array]:
        noise = design @ cov @ design.mT + obs_cov
        reach = transition @ cov @ design.mT + cross_cov
        return np.linalg.solve(noise, reach.mT).mT, noise

    # The second round starts from the answer of the first, and removes its cancellation error.
    for _ in range(2):
        gain, noise = gain_at(cov)
        closed = (transition - gain @ design).mT
        information = design.mT @ np.linalg.solve(noise, design)
        change = transition @ cov @ transition.mT + state_cov - gain @ noise @ gain.mT - cov
        size = np.abs(diagonal(cov)) + np.abs(diagonal(state_cov))
        for _ in range(40):
            inverse = np.linalg.inv(np.eye(n) + information @ change)
            step = closed.mT @ change @ inverse @ closed
            information = information + closed @ inverse @ information @ closed.mT
            change, closed = change + 0.5 * (step + step.mT), closed @ inverse @ closed
            if not (np.abs(diagonal(step)) > 1e-13 * size + 1e-15 * size.max(-1)[..., None]).any():
                break
        cov = cov + change
    gain, noise = gain_at(cov)
    return gain, 0.5 * (noise + noise.mT)
