"""The likelihoods of `ARMA` and `Structural`: a regression, plus an ARMA, plus scaled noises.

``theta`` is the ARMA's partial autocorrelations and its sd (if it has states), the noises' sds,
then the regression's coefficients. If ``grad`` is longer, the rest of it gets the derivatives in
the series.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import likelihood as kalman_likelihood
from bayesss.kernels.layout import Indices, Matrix, Vector, unpack
from bayesss.models.scalar.kernels.arma import STEP, markovian, state_covariance
from bayesss.models.scalar.kernels.chandrasekhar import likelihood as fast_likelihood


class Differenced(NamedTuple):
    """For a complete series that has been differenced until it is stationary.

    ``data`` (1 + regressor, row) is the series over its regressors, and ``bounds`` marks its
    trials. The other fields are those of `Layout`.
    """

    data: Matrix
    bounds: Indices
    orders: Indices
    size: int
    shapes: Matrix
    taps: Vector


class Filtered(NamedTuple):
    """As `Differenced`, for any series. ``clock`` is each row's position in its trial.

    With a damped ``slope``, the last of the ``n_noises`` entries of ``theta`` is its damping.
    """

    data: Matrix
    clock: Indices
    orders: Indices
    size: int
    system: Matrix
    noises: Indices
    n_noises: int
    variances: Vector
    slope: int


@jit
def errors(theta: Array, data: Array) -> Array:
    """The series less its regression."""
    inputs, rows = len(data) - 1, data.shape[1]
    y = np.empty(rows)
    for t in range(rows):
        y[t] = data[0, t]
    for i in range(inputs):
        weight = theta[len(theta) - inputs + i]
        for t in range(rows):
            y[t] -= weight * data[i + 1, t]
    return y


@jit
def errors_reverse(data: Array, d_y: Array, sign: float, size: int, grad: Array) -> None:
    inputs = len(data) - 1
    for i in range(inputs):
        total = 0.0
        for t in range(len(d_y)):
            total -= d_y[t] * data[i + 1, t]
        grad[size - inputs + i] = sign * total
    for t in range(len(grad) - size):
        grad[size + t] = sign * d_y[t]


@jit
def _filtered_cov(form: Array, taps: Array, lag: int) -> complex:
    """The ARMA's autocovariance once it has passed a filter whose own are ``taps``."""
    total = taps[0] * form[2, lag]
    for k in range(1, len(taps)):
        total += taps[k] * (form[2, lag + k] + form[2, abs(lag - k)])
    return total


@jit
def differenced(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """By the Chandrasekhar recursion."""
    data, bounds, orders, size, shapes, taps = unpack(Differenced, reals, ints)
    noises, n, rows = len(shapes), shapes.shape[1] - 1, data.shape[1]
    first = len(theta) - (len(data) - 1) - noises
    work, d_y = np.zeros((5, n + 1)), np.empty(rows)
    skip = n - orders[0] - orders[2] * orders[4]
    row, cov, d_row, d_cov, own = work[0, skip:n], work[1], work[2, skip:n], work[3], work[4]
    states, sd = n + len(taps) - 1 if size else 0, theta[first - 1]
    form = markovian(theta, orders, np.int64(0), states)
    for j in range(n + 1):
        if size:
            own[j] = _filtered_cov(form, taps, j).real
            cov[j], work[0, j] = sd**2 * own[j], -form[0, n - j].real
        for g in range(noises):
            cov[j] += theta[first + g] ** 2 * shapes[g, j]
    y = errors(theta, data)
    total = fast_likelihood(row, cov, y, bounds, d_row, d_cov, d_y)
    errors_reverse(data, d_y, 1.0, len(theta), grad)
    for j in range(n + 1):
        if size:
            grad[first - 1] += 2 * sd * own[j] * d_cov[j]
        for g in range(noises):
            grad[first + g] += 2 * theta[first + g] * shapes[g, j] * d_cov[j]
    for i in range(first - 1):
        form = markovian(theta, orders, i, states) if i else form
        for j in range(n + 1):
            by_cov = sd**2 * _filtered_cov(form, taps, j).imag * d_cov[j]
            grad[i] += (by_cov - form[0, n - j].imag * work[2, j]) / STEP
    return total


@jit
def system_of(theta: Array, given: Filtered) -> tuple[Array, Array, Array, Array, Array]:
    """The filter's system, noise, first covariance, diffuse states and free rows.

    The ARMA takes the first states.
    """
    data, _, orders, size, fixed, noises, n_noises, variances, slope = given
    n, first = len(variances), len(theta) - (len(data) - 1) - n_noises
    system = fixed.copy().reshape(1, n + 1, n)
    noise, cov0, diffuse = np.zeros((1, n + 1, n + 1)), np.zeros((n, n)), np.zeros(n, np.bool_)
    for j in range(n + 1):
        if noises[j] >= 0:
            noise[0, j, j] = theta[first + noises[j]] ** 2
        if j < n:
            diffuse[j] = np.isinf(variances[j])
            cov0[j, j] = 0 if diffuse[j] else variances[j]
    if slope:
        damping = system[0, 1 + slope, slope] = theta[first + n_noises - 1]
        cov0[slope, slope] = noise[0, 1 + slope, 1 + slope] / (1 - damping**2)
    form, sd = markovian(theta, orders, np.int64(0), size), theta[first - 1]
    cov = state_covariance(form)
    for i in range(size):
        system[0, size, i] = -form[0, size - i].real
        for j in range(size):
            noise[0, 1 + i, 1 + j] = sd**2 * (form[1, i] * form[1, j]).real
            cov0[i, j] = sd**2 * cov[i, j].real
    free = np.full(min(orders[0] + orders[2], 1) + min(slope, 1), size)
    if slope:
        free[-1] = 1 + slope
    return system, noise, cov0, diffuse, free


@jit
def system_reverse(
    theta: Array, given: Filtered, d_system: Array, d_noise: Array, d_cov0: Array, grad: Array
) -> None:
    data, _, orders, size, _, noises, n_noises, _, slope = given
    first = len(theta) - (len(data) - 1) - n_noises
    for j in range(len(noises)):
        if noises[j] >= 0:
            grad[first + noises[j]] += 2 * theta[first + noises[j]] * d_noise[0, j, j]
    if slope:
        own, last = first + noises[1 + slope], first + n_noises - 1
        gain = 1 / (1 - theta[last] ** 2)
        by_sd = 2 * theta[own] * gain * d_cov0[slope, slope]
        grad[own] += by_sd
        grad[last] = d_system[0, 1 + slope, slope] + by_sd * theta[own] * theta[last] * gain
    for k in range(first):
        form, sd = markovian(theta, orders, k, size), theta[first - 1]
        cov = state_covariance(form)
        by_cov, by_row = 0j, 0.0
        for i in range(size):
            by_row -= d_system[0, size, i] * form[0, size - i].imag
            for j in range(size):
                by_cov += (
                    d_noise[0, 1 + i, 1 + j] * form[1, i] * form[1, j] + d_cov0[i, j] * cov[i, j]
                )
        grad[k] = 2 * sd * by_cov.real if k == first - 1 else (sd**2 * by_cov.imag + by_row) / STEP


@jit
def filtered(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    """By the Kalman filter."""
    given = unpack(Filtered, reals, ints)
    system, noise, cov0, diffuse, free = system_of(theta, given)
    rows, n = len(given.clock), len(cov0)
    y = errors(theta, given.data).reshape(rows, 1)
    offset = np.zeros((rows if len(given.data) > 1 or len(grad) > len(theta) else 1, n + 1))
    total, d_system, d_noise, d_offset, _, d_cov0 = kalman_likelihood(
        system, noise, offset, np.zeros(n), cov0, diffuse, y, given.clock, free
    )
    errors_reverse(given.data, d_offset[:, 0].copy(), -1.0, len(theta), grad)
    system_reverse(theta, given, d_system, d_noise, d_cov0, grad)
    return total
