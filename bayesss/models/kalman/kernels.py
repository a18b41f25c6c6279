"""The likelihood behind `bayesss.Kalman`, in the joint form of `square_root`.

``y`` is (trial, time, channel). ``start`` has a code for each state's first value.
"""

from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood
from bayesss.kernels.linalg import lyapunov, lyapunov_reverse

GIVEN, STATIONARY, DIFFUSE = range(3)


@jit
def first_cov(system: Array, noise: Array, cov0: Array, start: Array) -> tuple[Array, Array, bool]:
    """The first state's covariance; the transition of its stationary part, if it has one."""
    n = len(start)
    p, transition, shocks, solve = system.shape[1] - n, np.zeros((n, n)), np.zeros((n, n)), False
    for i in range(n):
        for j in range(n):
            if start[i] == start[j] == STATIONARY:
                transition[i, j], shocks[i, j] = system[0, p + i, j], noise[0, p + i, p + j]
                solve = True
    return lyapunov(transition, shocks) if solve else cov0, transition, solve


@jit
def log_likelihood(
    system: Array,
    noise: Array,
    offset: Array,
    mean0: Array,
    cov0: Array,
    start: Array,
    free: Array,
    y: Array,
) -> Any:
    """The log-likelihood, then its gradients for the first five arguments."""
    (trials, length, p), n = y.shape, len(start)
    cov, transition, solved = first_cov(system, noise, cov0, start)
    clock, diffuse = np.empty(trials * length, np.int64), np.empty(n, np.bool_)
    for t in range(len(clock)):
        clock[t] = t % length
    for i in range(n):
        diffuse[i] = start[i] == DIFFUSE
    total, d_system, d_noise, d_offset, d_mean0, d_cov0 = likelihood(
        system, noise, offset, mean0, cov, diffuse, y.reshape(len(clock), p), clock, free
    )
    if solved and np.isfinite(total):
        d_transition, d_shocks = lyapunov_reverse(transition, cov, d_cov0)
        for i in range(n):
            for j in range(n):
                d_cov0[i, j] = 0
                if start[i] == start[j] == STATIONARY:
                    d_system[0, p + i, j] += d_transition[i, j]
                    d_noise[0, p + i, p + j] += d_shocks[i, j]
    return np.array(total), d_system, d_noise, d_offset, d_mean0, d_cov0
