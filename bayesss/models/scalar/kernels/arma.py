"""From partial autocorrelations to an ARMA's Markovian form (Akaike 1978).

The state is y(t + i | t) for i < K = max(p, q + 1). Its transition shifts up and ends in the AR
coefficients, its noise is the impulse response w, and its covariance needs no iteration.

These maps are small, so they run in complex numbers: a step of 1e-30 i in a parameter gives their
derivatives to rounding error. ``orders`` is (p, q, P, Q, period).
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.frequency import reciprocal
from bayesss.kernels.jit import jit

STEP = 1e-30


@jit
def _step_up(parcor: Array) -> Array:
    """The polynomial 1 - a1 B - ... that has these partial autocorrelations."""
    b = np.zeros(len(parcor) + 1, np.complex128)
    b[0] = 1
    for k in range(1, len(b)):
        for i in range(k // 2 + 1):
            b[i], b[k - i] = b[i] - parcor[k - 1] * b[k - i], b[k - i] - parcor[k - 1] * b[i]
    return b


@jit
def _product(plain: Array, seasonal: Array, period: int, size: int) -> Array:
    left, right, out = _step_up(plain), _step_up(seasonal), np.zeros(size + 1, np.complex128)
    for i in range(len(left)):
        for j in range(len(right)):
            out[i + j * period] += left[i] * right[j]
    return out


@jit
def markovian(theta: Array, orders: Array, nudged: int, size: int) -> Array:
    """Rows of ``size`` + 1: the AR polynomial b, the impulse response and the autocovariances.

    ``theta`` starts with the partial autocorrelations, of which number ``nudged`` takes the
    complex step. The noise variance is 1.
    """
    p, q, seasonal_p, seasonal_q, period = orders[0], orders[1], orders[2], orders[3], orders[4]
    parcor = np.empty(p + q + seasonal_p + seasonal_q, np.complex128)
    for i in range(len(parcor)):
        parcor[i] = complex(theta[i], STEP if i == nudged else 0.0)
    b = _product(parcor[:p], parcor[p + q : p + q + seasonal_p], period, size)
    a = _product(parcor[p : p + q], parcor[p + q + seasonal_p :], period, size)
    out, top = np.zeros((3, size + 1), np.complex128), p + seasonal_p * period
    w, s = out[1], out[2]
    for k in range(size + 1):
        out[0, k], w[k] = b[k], a[k]
        for j in range(1, min(k, top) + 1):
            w[k] -= b[j] * w[k - j]
    for k in range(size + 1):
        if a[k] != 0:
            for j in range(k + 1):
                s[j] += a[k] * w[k - j]
    # Akaike's (4.4) to (4.7): step the AR polynomial down, which makes the system triangular.
    lower = np.zeros((top + 1, top + 1), np.complex128)
    for k in range(top, 0, -1):
        last = b[k]
        scale = reciprocal(1 - last * last)
        for i in range(k + 1):
            lower[k, i] = b[i]
        for i in range(k // 2 + 1):
            j, kept = k - i, s[k]
            b[i], b[j] = (b[i] - last * b[j]) * scale, (b[j] - last * b[i]) * scale
            s[i], s[j] = (s[i] - last * s[j]) * scale, (s[j] - last * s[i]) * scale
            s[k] = kept
    for k in range(1, size + 1):
        for i in range(1, min(k, top) + 1):
            s[k] -= lower[min(k, top), i] * s[k - i]
    return out


@jit
def state_covariance(form: Array) -> Array:
    """The stationary covariance of the state, from the result of `markovian`."""
    size = form.shape[1] - 1
    cov = np.empty((size, size), np.complex128)
    for lag in range(size):
        value = form[2, lag]
        for i in range(size - lag):
            cov[i, i + lag] = cov[i + lag, i] = value
            value -= form[1, i] * form[1, i + lag]
    return cov
