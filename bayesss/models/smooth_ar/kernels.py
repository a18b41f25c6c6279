"""The marginal likelihood of `SmoothAR`.

A coefficient at lag m has prior variance coef_sd^2 / (1 + (m / onset)^(2k)), times cross_scale^2
for another channel's lag. An input has its own sd and onset, with m counted from 1 at lag 0. The
intercept and the instantaneous terms have variance 1.

``ints`` is (channels, order, columns, the row of ``theta`` for each hyperparameter or -1, each
column's lag, each column's kind, then the channels to include); ``reals`` is (count, the fixed k,
then the Gram matrix). ``theta`` has a row of the included channels for each sampled hyperparameter.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.regression import INPUT, draw_coefficients, evidence

HYPERPARAMETERS = (
    "sigma",
    "coef_sd",
    "onset",
    "smoothness",
    "cross_scale",
    "input_sd",
    "input_onset",
)
_SIGMA, _SD, _ONSET, _K, _CROSS, _INPUT_SD, _INPUT_ONSET, _COUNT = range(8)


@jit
def _prior(theta: Array, reals: Array, ints: Array, place: int) -> tuple[Array, Array, Array]:
    """One channel's hyperparameters, its (m / onset)^(2k) by lag, and its penalties."""
    d, order, columns = ints[0], ints[1], ints[2]
    lag, kind = ints[3 + _COUNT :], ints[3 + _COUNT + columns :]
    included = kind[columns:]
    channel, value = included[place], np.ones(_COUNT)
    value[_K] = reals[1]
    for i in range(_COUNT):
        if ints[3 + i] >= 0:
            value[i] = theta[ints[3 + i] * len(included) + place]
    decay = np.zeros((2, order + 1))
    for m in range(order + 1):
        decay[0, m] = (m / value[_ONSET]) ** (2 * value[_K])
        if ints[3 + _INPUT_SD] >= 0:
            decay[1, m] = ((m + 1) / value[_INPUT_ONSET]) ** (2 * value[_K])
    penalty = np.empty(columns - d + channel)
    for j in range(len(penalty)):
        precision = 1.0
        if kind[j] == INPUT:
            precision = (1 + decay[1, lag[j]]) / value[_INPUT_SD] ** 2
        elif lag[j] > 0:
            sd = value[_SD] if kind[j] == channel else value[_SD] * value[_CROSS]
            precision = (1 + decay[0, lag[j]]) / sd**2
        penalty[j] = precision * value[_SIGMA] ** 2
    return value, decay, penalty


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    order, columns = ints[1], ints[2]
    lag, kind = ints[3 + _COUNT :], ints[3 + _COUNT + columns :]
    included = kind[columns:]
    gram = reals[2:].reshape(columns, columns)
    total, by_column = 0.0, np.empty(columns)
    for place, channel in enumerate(included):
        value, decay, penalty = _prior(theta, reals, ints, place)
        by_log, by_lag = np.zeros(_COUNT), np.zeros((2, order + 1))
        term, by_log[_SIGMA] = evidence(gram, reals[0], penalty, value[_SIGMA], by_column)
        total += term
        for j in range(len(penalty)):
            if kind[j] == INPUT:
                by_lag[1, lag[j]] += by_column[j]
            elif lag[j] > 0:
                by_lag[0, lag[j]] += by_column[j]
                if kind[j] != channel:
                    by_log[_CROSS] += 2 * by_column[j]
        for group in range(2):
            for m in range(order + 1):
                power = decay[group, m]
                by_log[_INPUT_SD if group else _SD] += 2 * by_lag[group, m]
                if power > 0:
                    share = by_lag[group, m] * power / (1 + power)
                    by_log[_INPUT_ONSET if group else _ONSET] += 2 * value[_K] * share
                    by_log[_K] -= share * np.log(power)
        for i in range(_COUNT):
            if ints[3 + i] >= 0:
                grad[ints[3 + i] * len(included) + place] = by_log[i] / value[i]
    return total


@jit
def draw(theta: Array, reals: Array, ints: Array, noise: Array) -> None:
    """Turn ``noise`` (draw, channel, column) into coefficients, given each row of ``theta``."""
    columns = ints[2]
    gram = reals[2:].reshape(columns, columns)
    for b in range(len(theta)):
        for channel in range(ints[0]):
            value, _, penalty = _prior(theta[b], reals, ints, channel)
            draw_coefficients(gram, penalty, value[_SIGMA], noise[b, channel, : len(penalty)])
