"""The likelihood of `SmoothAR`, with its derivatives in the Gram matrix as well.

With R the Cholesky factor of a channel's (G + P), bordered by its own column, and U its inverse,
the derivative in G is -1/2 sum_k w_k U[:, k] U[:, k]', where w is 1 but for the last, the misfit.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.layout import unpack
from bayesss.kernels.smoothness import evidence
from bayesss.models.smooth_ar.kernels.likelihood import Inputs, prior_precisions
from bayesss.models.smooth_ar.kernels.likelihood import log_likelihood as in_theta


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    given, total = unpack(Inputs, reals, ints), in_theta(theta, reals, ints, grad)
    for place in range(len(given.included)):
        value, _, prior = prior_precisions(theta, given, place)
        r = evidence(given.gram, given.windows, prior, value[0], np.bool_(True))[1]
        n, inverse = len(prior.penalty), len(r)
        for k in range(n + 1):
            weight = (r[n, n] / value[0]) ** 2 if k == n else 1.0
            for i in range(k + 1):
                first, slope = len(theta) + i * len(given.gram), -0.5 * weight * r[k, inverse + i]
                for j in range(k + 1):
                    grad[first + j] += slope * r[k, inverse + j]
    return total
