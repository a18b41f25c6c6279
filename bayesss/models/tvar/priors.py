"""The default priors of the lattice's hyperparameters, and their typical values given the data."""

import numpy as np
from scipy.special import softmax

from bayesss.arrays import Array
from bayesss.models.tvar.kernels.likelihood import LOG_SIGMA_SD, PIVOT
from bayesss.models.tvar.process import stages

#: The median and log sd of each hyperparameter's default lognormal prior.
LOGNORMAL = {
    "level_sd": (1.0, 0.7),
    "level_decay": (1.0, 0.6),
    "cross_scale": (0.5, 1.0),
    "input_sd": (0.1, 1.5),
    "walk_scale": (0.0015, 2.4),
    "walk_smoothness": (1.4, 0.4),
    "jump_sd": (0.1, 1.5),
}

#: From so many PARCORs their scales' prior is estimated: fewer would give a noisier estimate.
_ENOUGH_TO_POOL = 50
#: Each hyperparameter's grid, in sds: a finer one is more exact, and costs up to its cube.
_NODES = np.linspace(-3, 3, 23)


def scale_medians(channels: int, order: int, inputs: int) -> Array:
    """The prior median of each walk's scale: later lags are expected to move less."""
    lag = np.r_[np.full(inputs, 4), np.maximum(stages(channels, order)[0], 1), np.ones(channels)]
    return LOGNORMAL["walk_scale"][0] / np.sqrt(lag)


def choose_priors(
    score: Array,
    information: Array,
    d: int,
    order: int,
    moving: int,
    smoothness: float | None,
    norms: Array,
) -> tuple[Array, dict[str, Array], dict[str, tuple[Array, Array]]]:
    """Integrate the hyperparameters on a grid, given a quadratic log-likelihood for each term.

    After each level come the contrasts of the jumps, which a jump of size 1 makes ``norms``.

    Returns
    -------
    prior_sd : (walk, 1 + term)
        Each term's, at the typical hyperparameters.
    typical : dict
        The hyperparameters' geometric posterior means.
    priors : dict
        The mean and sd of each one's logarithm under its prior.
    """
    priors = {name: (np.log(median), np.array(sd)) for name, (median, sd) in LOGNORMAL.items()}
    prior_sd, (lag, channel, other) = np.zeros_like(score), stages(d, order)
    own = slice(len(score) - d - len(lag), len(score) - d)
    names = ["level_sd", "level_decay", "cross_scale"][: 2 + (d > 1)]
    z, logs = _grid(names)
    log_sd = logs[0][:, None] - np.outer(np.exp(logs[1]), np.log(np.maximum(lag, 1)))
    log_sd[:, channel != other] += logs[-1][:, None]
    weight = softmax(_evidence(log_sd, score[own, 0], information[own, 0]) - (z**2).sum(axis=0) / 2)
    prior_sd[own, 0], prior_sd[-d:, 0] = np.exp(weight @ log_sd), LOG_SIGMA_SD
    typical = dict(zip(names, np.exp(logs @ weight), strict=True))
    if inputs := own.start:
        typical["input_sd"] = _typical_sd("input_sd", score[:inputs, 0], information[:inputs, 0])
        prior_sd[:inputs, 0] = typical["input_sd"]

    z, logs = _grid(["walk_scale", "walk_smoothness"][: 1 if smoothness else 2])
    exponent = np.full(z.shape[1], float(smoothness)) if smoothness else np.exp(logs[1])
    medians, wide = np.log(scale_medians(d, order, inputs)[:moving]), LOGNORMAL["walk_scale"][1]
    offset = wide * z[0]
    waves = slice(1 + len(norms), None)
    log_j = np.log(np.arange(1, score.shape[1] - len(norms)) / PIVOT)
    log_sd = offset[:, None] - np.outer(exponent, log_j)
    fits = [
        _evidence(log_sd + m, score[w, waves], information[w, waves]) for w, m in enumerate(medians)
    ]
    log_weight = np.array(fits) - (z[1:] ** 2).sum(axis=0) / 2
    shift, spread = np.zeros(moving), np.full(moving, wide)
    if len(lag) >= _ENOUGH_TO_POOL:
        shift[own], spread[own] = _pool(log_weight[own], offset)
    weight = softmax(log_weight - ((offset - shift[:, None]) / spread[:, None]) ** 2 / 2, axis=1)
    prior_sd[:moving, waves] = np.exp(medians[:, None] + weight @ log_sd)
    typical["walk_scale"] = np.exp(medians + weight @ offset)
    typical["walk_smoothness"] = np.exp(weight @ np.log(exponent))

    typical["jump_sd"] = jump_sd = np.empty((moving, len(norms)))
    for w, j in np.ndindex(jump_sd.shape):
        jump_sd[w, j] = _typical_sd("jump_sd", score[w, 1 + j], information[w, 1 + j], norms[j])
    prior_sd[:moving, 1 : waves.start] = jump_sd * norms
    return prior_sd, typical, priors | {"walk_scale": (medians + shift, spread)}


def _typical_sd(name: str, score: Array, information: Array, norm: Array | float = 1.0) -> Array:
    """The geometric posterior mean of a hyperparameter that, times ``norm``, is some terms' sd."""
    z, logs = _grid([name])
    fit = _evidence(logs.T + np.log(norm), score, information)
    return np.exp(logs[0] @ softmax(fit - z[0] ** 2 / 2))


def _pool(log_weight: Array, offset: Array) -> tuple[float, float]:
    """The shift and sd of the log scales' prior that make all the walks together most probable.

    Where most walks move, a prior that expects stillness leaves many scales with two modes.
    """
    shift, spread = map(np.ravel, np.meshgrid(np.linspace(-1, 5, 25), np.linspace(0.8, 2.4, 9)))
    prior = softmax(-(((offset - shift[:, None]) / spread[:, None]) ** 2) / 2, axis=1)
    best = np.log(softmax(log_weight, axis=1) @ prior.T).sum(axis=0).argmax()
    return shift[best], spread[best]


def _grid(names: list[str]) -> tuple[Array, Array]:
    """Standard normal nodes (name, node), and the hyperparameters' logarithms there."""
    z = np.array([g.ravel() for g in np.meshgrid(*[_NODES] * len(names))])
    median, sd = np.array([LOGNORMAL[name] for name in names]).T[..., None]
    return z, np.log(median) + sd * z


def _evidence(log_sd: Array, score: Array, information: Array) -> Array:
    variance = np.exp(2 * log_sd)
    ratio = 1 + variance * information
    return 0.5 * (variance * score**2 / ratio - np.log(ratio)).sum(axis=1)
