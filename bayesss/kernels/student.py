"""Student-t noise as a weight for each row.

A row's noise is normal with covariance S / w, where w is Gamma(df / 2, rate df / 2) and is shared
by the channels. Given the weights the model is Gaussian, with each row's products times w. A row's
``distance`` is e' S^-1 e: the sum of its squared whitened residuals, without its weight.
"""

import math

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit
from bayesss.kernels.slice import slice_sampler, tabulated

#: Every prior of df is cut off below this. Values that repeat would drive df and the scale to 0.
LEAST_DF = 1.0


@jit
def digamma(x: float) -> float:
    """By its asymptotic series, since Numba has none."""
    total = 0.0
    while x < 10:
        total, x = total - 1 / x, x + 1
    small = 1 / x**2
    return total + np.log(x) - 0.5 / x - small * (1 / 12 - small * (1 / 120 - small / 252))


@jit
def weights_prior(df: float, count: int, excess: float) -> float:
    """The log density of so many log weights u, where ``excess`` is the sum of u - exp(u)."""
    half = 0.5 * df
    total = count * (half * np.log(half) - math.lgamma(half)) + half * excess
    return total if df >= LEAST_DF else -np.inf


@jit
def non_centred(df: float, z: Array, by_log: Array, by_z: Array) -> tuple[float, float]:
    """What turns a standard normal prior of z into that of the weights exp(z sqrt(2 / df)).

    It gives the log ratio of the two, and fills ``by_z``. That and the slope in df that it gives
    include the likelihood's, whose slopes in the log weights are ``by_log``.
    """
    half, root, excess = 0.5 * df, np.sqrt(0.5 * df), 0.0
    total = 0.5 * len(z) * (LOG_2PI - np.log(half))
    by_half = len(z) * (np.log(half) + 1 - 0.5 / half - digamma(half))
    for t in range(len(z)):
        u = z[t] / root
        slope = by_log[t] + half * (1 - np.exp(u))
        total, excess = total + 0.5 * z[t] ** 2, excess + u - np.exp(u)
        by_z[t], by_half = slope / root + z[t], by_half - 0.5 * slope * u / half
    return total + weights_prior(df, len(z), excess), 0.5 * (by_half + excess)


@jit
def log_density(distances: Array, channels: int, df: float) -> float:
    """The rows' log density with the weights integrated out, but for -log|S| / 2 a row."""
    total, power = 0.0, 0.5 * (df + channels)
    for distance in distances:
        total += np.log1p(distance / df)
    constant = math.lgamma(power) - math.lgamma(0.5 * df) - 0.5 * channels * np.log(np.pi * df)
    return len(distances) * constant - power * total if df >= LEAST_DF else -np.inf


@jit
def _log_posterior(u: float, given: tuple) -> float:
    distances, channels, table = given
    prior = tabulated(u, table)
    return prior if prior == -np.inf else prior + log_density(distances, channels, np.exp(u))


_step = slice_sampler(_log_posterior)


@jit
def draw_df(
    df: float, distances: Array, channels: int, table: Array, rng: np.random.Generator
) -> float:
    """One slice step with the weights integrated out, so `draw_weights` must come next.

    ``table`` is the prior of log df. The bracket is placed at random and only shrinks.
    """
    u, width = np.log(df), min(3.0, 0.3 + 40 / np.sqrt(len(distances) * channels + 1))
    given = distances, channels, table
    return np.exp(_step(u, _log_posterior(u, given), width, False, given, rng)[0])


@jit
def draw_weights(
    df: float, distances: Array, channels: int, rng: np.random.Generator, weights: Array
) -> None:
    """Fill ``weights`` from their conditional distribution."""
    for t in range(len(distances)):
        weights[t] = 2 * rng.standard_gamma(0.5 * (df + channels)) / (df + distances[t])
