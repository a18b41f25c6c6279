"""The default priors of the lattice's hyperparameters, and their typical values given the data."""

import numpy as np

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

#: So many PARCORs say, between them, what the prior of their scales should be.
_ENOUGH_TO_POOL = 50
_NODES = np.linspace(-3, 3, 23)


def scale_medians(channels: int, order: int, inputs: int) -> Array:
    """The prior median of each walk's scale: later lags are expected to move less."""
    lag = np.r_[np.full(inputs, 4), np.maximum(stages(channels, order)[0], 1), np.ones(channels)]
    return LOGNORMAL["walk_scale"][0] / np.sqrt(lag)


def choose_priors(
    pull: Array,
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
    prior_sd, (lag, channel, other) = np.zeros_like(pull), stages(d, order)
    own = slice(len(pull) - d - len(lag), len(pull) - d)
    names = ["level_sd", "level_decay", "cross_scale"][: 2 + (d > 1)]
    z, logs = _grid(names)
    log_sd = logs[0][:, None] - np.outer(np.exp(logs[1]), np.log(np.maximum(lag, 1)))
    log_sd[:, channel != other] += logs[-1][:, None]
    weight = _softmax(_evidence(log_sd, pull[own, 0], information[own, 0]) - (z**2).sum(axis=0) / 2)
    prior_sd[own, 0], prior_sd[-d:, 0] = np.exp(weight @ log_sd), LOG_SIGMA_SD
    typical = dict(zip(names, np.exp(logs @ weight), strict=True))
    if inputs := own.start:
        z, logs = _grid(["input_sd"])
        fit = _evidence(logs.T, pull[:inputs, 0], information[:inputs, 0])
        prior_sd[:inputs, 0] = typical["input_sd"] = np.exp(logs[0] @ _softmax(fit - z[0] ** 2 / 2))

    z, logs = _grid(["walk_scale", "walk_smoothness"][: 1 if smoothness else 2])
    exponent = np.full(z.shape[1], float(smoothness)) if smoothness else np.exp(logs[1])
    medians, wide = np.log(scale_medians(d, order, inputs)[:moving]), LOGNORMAL["walk_scale"][1]
    offset = wide * z[0]
    waves = slice(1 + len(norms), None)
    log_j = np.log(np.arange(1, pull.shape[1] - len(norms)) / PIVOT)
    log_sd = offset[:, None] - np.outer(exponent, log_j)
    fits = [
        _evidence(log_sd + m, pull[w, waves], information[w, waves]) for w, m in enumerate(medians)
    ]
    log_weight = np.array(fits) - (z[1:] ** 2).sum(axis=0) / 2
    shift, spread = np.zeros(moving), np.full(moving, wide)
    if len(lag) >= _ENOUGH_TO_POOL:
        shift[own], spread[own] = _pool(log_weight[own], offset)
    weight = _softmax(log_weight - ((offset - shift[:, None]) / spread[:, None]) ** 2 / 2)
    prior_sd[:moving, waves] = np.exp(medians[:, None] + weight @ log_sd)
    typical["walk_scale"] = np.exp(medians + weight @ offset)
    typical["walk_smoothness"] = np.exp(weight @ np.log(exponent))

    z, logs = _grid(["jump_sd"])
    typical["jump_sd"] = np.empty((moving, len(norms)))
    for w, j in np.ndindex(moving, len(norms)):
        fit = _evidence(logs.T + np.log(norms[j]), pull[w, 1 + j], information[w, 1 + j])
        typical["jump_sd"][w, j] = np.exp(logs[0] @ _softmax(fit - z[0] ** 2 / 2))
    prior_sd[:moving, 1 : waves.start] = typical["jump_sd"] * norms
    return prior_sd, typical, priors | {"walk_scale": (medians + shift, spread)}


def _pool(log_weight: Array, offset: Array) -> tuple[float, float]:
    """The shift and sd of the log scales' prior that make all the walks together most probable.

    Where most walks move, a prior that expects stillness leaves many scales with two modes.
    """
    shift, spread = (
        g.ravel() for g in np.meshgrid(np.linspace(-1, 5, 25), np.linspace(0.8, 2.4, 9))
    )
    prior = _softmax(-(((offset - shift[:, None]) / spread[:, None]) ** 2) / 2)
    best = np.log(_softmax(log_weight) @ prior.T).sum(axis=0).argmax()
    return shift[best], spread[best]


def _grid(names: list[str]) -> tuple[Array, Array]:
    """Standard normal nodes (name, node), and the hyperparameters' logarithms there."""
    z = np.array([g.ravel() for g in np.meshgrid(*[_NODES] * len(names))])
    median, sd = np.array([LOGNORMAL[name] for name in names]).T[..., None]
    return z, np.log(median) + sd * z


def _evidence(log_sd: Array, pull: Array, information: Array) -> Array:
    variance = np.exp(2 * log_sd)
    ratio = 1 + variance * information
    return 0.5 * (variance * pull**2 / ratio - np.log(ratio)).sum(axis=1)


def _softmax(logs: Array) -> Array:
    weight = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)
