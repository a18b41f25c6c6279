"""The likelihoods of `ARMA` and `Structural`: a regression, plus an ARMA, plus scaled noises.

``theta`` is the ARMA's partial autocorrelations and its sd (if it has states), the noises' sds,
then the regression's coefficients. ``ints`` starts with the ARMA's five orders and the numbers of
its states, of noises, of regressors, of rows and of all states. ``reals`` starts with the series
and the regressors, one after another.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood as kalman_likelihood
from bayesss.models.scalar.kernels.arma import STEP, markovian, state_covariance
from bayesss.models.scalar.kernels.chandrasekhar import likelihood as fast_likelihood

_HEADER = 10


@jit
def _errors(theta: Array, reals: Array, inputs: int, rows: int) -> Array:
    """The series less its regression."""
    y, data = np.empty(rows), reals[: (inputs + 1) * rows].reshape(inputs + 1, rows)
    for t in range(rows):
        y[t] = data[0, t]
    for i in range(inputs):
        weight = theta[len(theta) - inputs + i]
        for t in range(rows):
            y[t] -= weight * data[i + 1, t]
    return y


@jit
def _errors_reverse(reals: Array, inputs: int, d_y: Array, sign: float, grad: Array) -> None:
    data = reals[: (inputs + 1) * len(d_y)].reshape(inputs + 1, len(d_y))
    for i in range(inputs):
        total = 0.0
        for t in range(len(d_y)):
            total -= d_y[t] * data[i + 1, t]
        grad[len(grad) - inputs + i] = sign * total


@jit
def _filtered_cov(form: Array, taps: Array, lag: int) -> complex:
    """The ARMA's autocovariance once it has passed a filter whose own are ``taps``."""
    total = taps[0] * form[2, lag]
    for k in range(1, len(taps)):
        total += taps[k] * (form[2, lag + k] + form[2, abs(lag - k)])
    return total


@jit
def differenced(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """For a complete series that has been differenced until it is stationary.

    ``ints`` ends with the trials' bounds. ``reals`` ends with each noise's autocovariances, then
    with those of the filter that the differencing applies to the ARMA.
    """
    size, noises, inputs, rows, n = ints[5], ints[6], ints[7], ints[8], ints[9]
    first, rest = len(theta) - inputs - noises, reals[(inputs + 1) * rows :]
    shapes, taps = rest[: noises * (n + 1)].reshape(noises, n + 1), rest[noises * (n + 1) :]
    work, d_y = np.zeros((5, n + 1)), np.empty(rows)
    skip = n - ints[0] - ints[2] * ints[4]
    row, cov, d_row, d_cov, own = work[0, skip:n], work[1], work[2, skip:n], work[3], work[4]
    reach, sd = n + len(taps) - 1 if size else 0, theta[first - 1]
    form = markovian(theta, ints, np.int64(0), reach)
    for j in range(n + 1):
        if size:
            own[j] = _filtered_cov(form, taps, j).real
            cov[j], work[0, j] = sd**2 * own[j], -form[0, n - j].real
        for g in range(noises):
            cov[j] += theta[first + g] ** 2 * shapes[g, j]
    y = _errors(theta, reals, inputs, rows)
    total = fast_likelihood(row, cov, y, ints[_HEADER:], d_row, d_cov, d_y)
    _errors_reverse(reals, inputs, d_y, 1.0, grad)
    for j in range(n + 1):
        if size:
            grad[first - 1] += 2 * sd * own[j] * d_cov[j]
        for g in range(noises):
            grad[first + g] += 2 * theta[first + g] * shapes[g, j] * d_cov[j]
    for i in range(first - 1):
        form = markovian(theta, ints, i, reach) if i else form
        for j in range(n + 1):
            by_cov = sd**2 * _filtered_cov(form, taps, j).imag * d_cov[j]
            grad[i] += (by_cov - form[0, n - j].imag * work[2, j]) / STEP
    return total


@jit
def filtered(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """For any series, by the Kalman filter; the ARMA takes the first states.

    ``ints`` ends with which noise, or -1, drives y and each state, then each row's position in its
    trial. ``reals`` ends with the fixed part of [design; transition], then each state's initial
    variance, which is infinite for a diffuse one.
    """
    size, noises, inputs, rows, n = ints[5], ints[6], ints[7], ints[8], ints[9]
    first, at = len(theta) - inputs - noises, (inputs + 1) * rows
    system = reals[at : at + (n + 1) * n].copy().reshape(1, n + 1, n)
    noise, cov0, diffuse = np.zeros((1, n + 1, n + 1)), np.zeros((n, n)), np.zeros(n, np.bool_)
    for j in range(n + 1):
        if ints[_HEADER + j] >= 0:
            noise[0, j, j] = theta[first + ints[_HEADER + j]] ** 2
        if j < n:
            diffuse[j] = np.isinf(reals[len(reals) - n + j])
            cov0[j, j] = 0 if diffuse[j] else reals[len(reals) - n + j]
    form, sd = markovian(theta, ints, np.int64(0), size), theta[first - 1]
    cov = state_covariance(form)
    for i in range(size):
        system[0, size, i] = -form[0, size - i].real
        for j in range(size):
            noise[0, 1 + i, 1 + j] = sd**2 * (form[1, i] * form[1, j]).real
            cov0[i, j] = sd**2 * cov[i, j].real
    y = _errors(theta, reals, inputs, rows).reshape(rows, 1)
    offset = np.zeros((rows if inputs else 1, n + 1))
    free = np.full(min(ints[0] + ints[2], 1), size)
    total, d_system, d_noise, d_offset, _, d_cov0 = kalman_likelihood(
        system, noise, offset, np.zeros(n), cov0, diffuse, y, ints[_HEADER + n + 1 :], free
    )
    _errors_reverse(reals, inputs, d_offset[:, 0].copy(), -1.0, grad)
    for j in range(n + 1):
        if ints[_HEADER + j] >= 0:
            grad[first + ints[_HEADER + j]] += (
                2 * theta[first + ints[_HEADER + j]] * d_noise[0, j, j]
            )
    for k in range(first):
        if 0 < k < first - 1:
            form = markovian(theta, ints, k, size)
            cov = state_covariance(form)
        by_cov, by_row = 0j, 0.0
        for i in range(size):
            by_row -= d_system[0, size, i] * form[0, size - i].imag
            for j in range(size):
                by_cov += (
                    d_noise[0, 1 + i, 1 + j] * form[1, i] * form[1, j] + d_cov0[i, j] * cov[i, j]
                )
        grad[k] = 2 * sd * by_cov.real if k == first - 1 else (sd**2 * by_cov.imag + by_row) / STEP
    return total
