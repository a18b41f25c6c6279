"""When importance weights can be trusted: to pick draws by, or to average with."""

import numpy as np
from scipy.special import exprel, logsumexp, softmax

from bayesss.arrays import Array

#: The effective share from which draws are resampled: a lower one saves refits, and repeats draws.
_LEAST_SHARE = 0.35


def effective_share(log_weights: Array) -> float:
    """Kish's effective sample size over the number of weights; NaN if they are not defined."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(log_weights - np.max(log_weights))
    return float(weights.mean() ** 2 / np.mean(weights**2))


def can_resample(log_weights: Array) -> bool:
    return effective_share(log_weights) >= _LEAST_SHARE


def can_average(shape: float, count: int) -> bool:
    """Whether so many weights serve for a mean, if `pareto_smooth` found this ``shape``."""
    return bool(shape <= min(0.7, 1 - 1 / np.log10(max(count, 11))))


def resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """So many positions, by systematic resampling.

    A position's repeats stay side by side, so that an effective sample size counts it once.
    """
    edges = np.cumsum(softmax(log_weights))
    return np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])


def pareto_smooth(log_ratios: Array) -> tuple[Array, float]:
    """Normalised log weights with a smoothed tail, and the tail's shape k (Vehtari et al.).

    ArviZ has this too, but its two supported versions differ in sign and in their results.
    """
    log_weights = log_ratios - log_ratios.max()
    size = int(np.ceil(min(len(log_ratios) / 5, 3 * np.sqrt(len(log_ratios)))))
    order = np.argsort(log_weights)
    tail, cutoff = order[-size:], np.exp(log_weights[order[-size - 1]])
    excess = np.exp(log_weights[tail]) - cutoff
    if size < 5 or excess[int(size / 4 + 0.5) - 1] <= 1e-9 * cutoff + 1e-200:
        # A short or tied tail has no shape to fit; trust the weights if half the draws count.
        shape = 0.0 if effective_share(log_weights) > 0.5 else np.inf
    else:
        shape, scale = _fit_pareto(excess)
        level = -np.log1p(-(np.arange(size) + 0.5) / size)
        quantiles = scale * level * exprel(shape * level)
        log_weights[tail] = np.minimum(np.log(quantiles + cutoff), 0)
    return log_weights - logsumexp(log_weights), shape


def _fit_pareto(excess: Array) -> tuple[float, float]:
    """A generalised Pareto's shape and scale, from sorted values (Zhang and Stephens)."""
    n = len(excess)
    points = 30 + int(np.sqrt(n))
    offsets = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + offsets / (3 * excess[int(n / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    return float((n * shape + 5) / (n + 10)), float(-shape / rate)
