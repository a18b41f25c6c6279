"""The likelihood of `SmoothAR`, with its derivatives in the Gram matrix as well.

With R the Cholesky factor of a channel's (G + D), bordered by its own column, and U its inverse,
the derivative in G is -1/2 sum_k w_k U[:, k] U[:, k]', where w is 1 but for the last, the misfit.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import unpack
from bayesss.kernels.linalg import cholesky, invert_upper
from bayesss.models.smooth_ar.kernels.likelihood import Inputs, prior_precisions
from bayesss.models.smooth_ar.kernels.likelihood import log_likelihood as in_theta


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given, total = unpack(Inputs, reals, ints), in_theta(theta, reals, ints, grad)
    for place in range(len(given.included)):
        value, _, penalty = prior_precisions(theta, given, place)
        n = len(penalty)
        r = given.gram[: n + 1, : n + 1].copy()
        for j in range(n):
            r[j, j] += penalty[j]
        if not cholesky(r):
            return -np.inf
        misfit = (r[n, n] / value[0]) ** 2
        invert_upper(r)
        for i in range(n + 1):
            for j in range(n + 1):
                slope = misfit * r[i, n] * r[j, n]
                for k in range(max(i, j), n):
                    slope += r[i, k] * r[j, k]
                grad[len(theta) + i * len(given.gram) + j] -= 0.5 * slope
    return total
