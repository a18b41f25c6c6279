"""Student-t noise as a weight for each row, for the Gibbs samplers.

A row's noise is normal with covariance S / w, where w is Gamma(df / 2, rate df / 2) and is shared
by the channels. Given the weights the model is Gaussian, with each row's products times w. A row's
``distance`` is e' S^-1 e: the sum of its squared whitened residuals, without its weight.
"""

import math

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.slice import tabulated


@jit
def log_density(distances: Array, channels: int, df: float) -> float:
    """The rows' log density with the weights integrated out, but for -log|S| / 2 a row."""
    total, power = 0.0, 0.5 * (df + channels)
    for distance in distances:
        total += np.log1p(distance / df)
    constant = math.lgamma(power) - math.lgamma(0.5 * df) - 0.5 * channels * np.log(np.pi * df)
    return len(distances) * constant - power * total


@jit
def _log_posterior(u: float, distances: Array, channels: int, table: Array) -> float:
    prior = tabulated(u, table)
    return prior if prior == -np.inf else prior + log_density(distances, channels, np.exp(u))


@jit
def draw_df(
    df: float, distances: Array, channels: int, table: Array, rng: np.random.Generator
) -> float:
    """One slice step with the weights integrated out, so `draw_weights` must come next.

    ``table`` is the prior of log df. The bracket is placed at random and only shrinks.
    """
    u, width = np.log(df), min(3.0, 0.3 + 40 / np.sqrt(len(distances) * channels + 1))
    level = _log_posterior(u, distances, channels, table) - rng.standard_exponential()
    left = u - width * rng.random()
    right = left + width
    for _ in range(100):
        new = left + (right - left) * rng.random()
        if _log_posterior(new, distances, channels, table) > level:
            return np.exp(new)
        if new < u:
            left = new
        else:
            right = new
    return df


@jit
def draw_weights(
    df: float, distances: Array, channels: int, rng: np.random.Generator, weights: Array
) -> None:
    """Fill ``weights`` from their conditional distribution."""
    for t in range(len(distances)):
        weights[t] = 2 * rng.standard_gamma(0.5 * (df + channels)) / (df + distances[t])
