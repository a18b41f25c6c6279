"""A quick empirical-Bayes fit of the joint lattice model, which shapes the sampler's coordinates.

Only the choice of resolution reaches the posterior; the rest changes how fast it is explored.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.classical.lattice import Lattice
from bayesss.data.series import TimeSeries
from bayesss.kernels.lattice import block_likelihood
from bayesss.kernels.lattice_walks import LOG_SIGMA_SD
from bayesss.limits import require_memory
from bayesss.processes.lattice import cosines, stages

#: The median and log sd of each hyperparameter's default lognormal prior.
LOGNORMAL = {
    "level_sd": (1.0, 0.7),
    "level_decay": (1.0, 0.6),
    "cross_scale": (0.5, 1.0),
    "walk_scale": (0.03, 1.5),
    "walk_smoothness": (1.6, 0.35),
}


@dataclass(frozen=True)
class Blocks:
    """The data as the likelihood needs them: its cost depends on these shapes, not on length.

    Attributes
    ----------
    gram : (window + 1, window + 1, block)
        See `bayesss.kernels.lattice.block_likelihood`.
    basis : (term, block)
        The cosines at the middle of each block.
    """

    gram: Array
    basis: Array
    edges: Array


@dataclass(frozen=True)
class Pilot:
    """The mode of the walks given the most probable hyperparameters, and the curvature there.

    Attributes
    ----------
    terms, prior_sd : (walk, 1 + term)
        Each walk's level, then its cosine terms. A walk that cannot move has a ``prior_sd`` of 0.
    curvature : (walk, walk)
        Minus the log-likelihood's Hessian in the levels. It is about the same in each other term.
    information : (walk,)
        Its diagonal, kept positive.
    pull : (walk, 1 + term)
        ``information`` times the value that the data alone favour, the other terms held fixed.
    hyperparameters : dict
    """

    blocks: Blocks
    mean: Array
    terms: Array
    prior_sd: Array
    curvature: Array
    information: Array
    pull: Array
    hyperparameters: dict[str, Array]

    @property
    def resolution(self) -> int:
        return len(self.blocks.basis)

    @property
    def unresolved(self) -> Array:
        """Each walk's ratio of signal to noise at the last term; past 1 there is more to see."""
        return self.prior_sd[:, -1] ** 2 * self.information

    def stretches(self) -> tuple[Array, Array]:
        """Where the walks' j-th terms are far from independent: j, and (direction, stretch - 1)."""
        which, rows = [np.zeros(0, int)], [np.zeros((0, len(self.terms) + 1))]
        coupling = self.curvature - np.diag(np.diag(self.curvature))
        for j, sd in enumerate(self.prior_sd.T):
            spread = sd / np.sqrt(1 + self.information * sd**2)
            values, vectors = np.linalg.eigh(np.eye(len(sd)) + coupling * np.outer(spread, spread))
            # Noise in the curvature must not be taken for a ridge, so none is below the prior's.
            values = np.maximum(values, (spread / np.where(sd > 0, sd, 1)) ** 2 @ vectors**2)
            keep = ((values < 0.6) | (values > 1.6)) & (vectors[sd > 0] ** 2).sum(
                axis=0
            ).round().astype(bool)
            which.append(np.full(keep.sum(), j))
            rows.append(np.column_stack([vectors.T[keep], values[keep] ** -0.5 - 1]))
        return np.concatenate(which), np.vstack(rows)


def make_blocks(series: TimeSeries, order: int, resolution: int) -> Blocks:
    """Gather the complete windows of every trial into two blocks for each term."""
    count, n = min(2 * resolution, series.length), (order + 1) * series.n_channels
    require_memory(24 * count * (n * n + resolution), "Lower order or resolution.")
    edges = np.round(np.linspace(0, series.length, count + 1)).astype(int)
    rows = series.windows(order)
    rows = rows[np.argsort(series.position[rows], kind="stable")]
    cuts = np.searchsorted(series.position[rows], edges)
    windows = np.lib.stride_tricks.sliding_window_view(series.standard.ravel(), n)
    gram = np.zeros((n + 1, n + 1, count))
    for b in range(count):
        for first in range(cuts[b], cuts[b + 1], 4096):
            part = rows[first : min(first + 4096, cuts[b + 1])]
            x = np.column_stack([windows[(part - order) * series.n_channels], np.ones(len(part))])
            gram[:, :, b] += x.T @ x
    return Blocks(gram, cosines((edges[:-1] + edges[1:] - 1) / 2, series.length, resolution), edges)


def scale_medians(channels: int, order: int) -> Array:
    """The prior median of each walk's scale: later lags are expected to move less."""
    lag = np.concatenate([np.maximum(stages(channels, order)[0], 1), np.ones(channels)])
    return LOGNORMAL["walk_scale"][0] / np.sqrt(lag)


def fit_pilot(
    series: TimeSeries, start: Lattice, resolution: int, smoothness: float | None, volatility: bool
) -> Pilot:
    """From the classical fit, alternate between the hyperparameters and the mode given them."""
    blocks, d = make_blocks(series, start.order, resolution), series.n_channels
    paths = np.hstack([np.arctanh(start.parcor.clip(-0.99, 0.99)), np.log(start.sigma)])
    paths = np.add.reduceat(paths, blocks.edges[:-1]).T / np.diff(blocks.edges)
    terms = np.column_stack([paths.mean(axis=1), paths @ blocks.basis.T / paths.shape[1]])
    information = np.full(len(terms), blocks.gram[-1, -1].sum())
    moving = len(terms) if volatility else len(terms) - d
    pull = information[:, None] * terms
    pilot = Pilot(
        blocks, np.zeros(d), terms, 0 * terms, np.diag(information), information, pull, {}
    )
    for _ in range(4):
        pilot = _find_mode(_choose_priors(pilot, start.order, moving, smoothness))
    return pilot


def _choose_priors(pilot: Pilot, order: int, moving: int, smoothness: float | None) -> Pilot:
    """The most probable hyperparameters on a grid, taking the terms' estimates as independent."""
    d = len(pilot.mean)

    def grid(*names: str) -> tuple[list[Array], Array]:
        z = [g.ravel() for g in np.meshgrid(*[np.linspace(-3, 3, 19)] * len(names))]
        values = [
            LOGNORMAL[n][0] * np.exp(LOGNORMAL[n][1] * g) for n, g in zip(names, z, strict=True)
        ]
        return values, -0.5 * np.square(z).sum(axis=0)

    def best(sd: Array, pull: Array, information: Array, log_prior: Array) -> int:
        ratio = 1 + sd**2 * information
        return int(
            np.argmax(log_prior + 0.5 * ((sd * pull) ** 2 / ratio - np.log(ratio)).sum(axis=1))
        )

    prior_sd, found = np.zeros_like(pilot.terms), {}
    lag, channel, other = stages(d, order)
    names = ["level_sd", "level_decay", "cross_scale"][: 2 + (d > 1)]
    values, log_prior = grid(*names)
    sd = values[0][:, None] * np.maximum(lag, 1) ** -values[1][:, None]
    sd[:, channel != other] *= values[-1][:, None]
    at = best(sd, pilot.pull[:-d, 0], pilot.information[:-d], log_prior)
    prior_sd[:-d, 0], prior_sd[-d:, 0] = sd[at], LOG_SIGMA_SD
    found = {name: value[at] for name, value in zip(names, values, strict=True)}

    values, log_prior = grid(*["walk_scale", "walk_smoothness"][: 1 if smoothness else 2])
    exponent = np.full(len(log_prior), float(smoothness)) if smoothness else values[1]
    sd = values[0][:, None] * np.arange(1, pilot.resolution + 1) ** -exponent[:, None]
    found["walk_scale"], found["walk_smoothness"] = np.empty((2, moving))
    for w, factor in enumerate(scale_medians(d, order)[:moving] / LOGNORMAL["walk_scale"][0]):
        at = best(factor * sd, pilot.pull[w, 1:], pilot.information[w], log_prior)
        prior_sd[w, 1:] = factor * sd[at]
        found["walk_scale"][w], found["walk_smoothness"][w] = prior_sd[w, 1], exponent[at]
    return replace(pilot, prior_sd=prior_sd, hyperparameters=found)


def _find_mode(pilot: Pilot) -> Pilot:
    from scipy.optimize import minimize

    gram, d = pilot.blocks.gram, len(pilot.mean)
    basis = np.vstack([np.ones(gram.shape[2]), pilot.blocks.basis])
    shrink = (1 + pilot.information[:, None] * pilot.prior_sd**2) ** -0.5
    spread, count = pilot.prior_sd * shrink, gram[-1, -1].sum()

    def evaluate(mean: Array, paths: Array) -> tuple[float, Array, Array]:
        by_mean, by_path = np.zeros(d), np.empty_like(paths)
        return block_likelihood(paths, dense(mean), gram, by_path, by_mean), by_mean, by_path

    def cost(x: Array) -> tuple[float, Array]:
        z, mean = x[d:].reshape(spread.shape), x[:d] * mean_sd
        value, by_mean, by_path = evaluate(mean, (z * spread) @ basis)
        if value == -np.inf:
            return 1e300, np.zeros_like(x)
        by_z = z * shrink**2 - (by_path @ basis.T) * spread
        value -= 0.5 * (np.sum((z * shrink) ** 2) + mean @ mean)
        return -value, np.concatenate([(mean - by_mean) * mean_sd, by_z.ravel()])

    z = spread * pilot.pull
    paths = (z * spread) @ basis
    slopes = np.array([evaluate(mean, paths)[1] for mean in np.eye(d + 1, d)])
    mean_sd = (1 + np.abs(slopes[-1] - np.diag(slopes))) ** -0.5
    x = np.concatenate([pilot.mean / mean_sd, z.ravel()])
    x = minimize(cost, x, jac=True, method="L-BFGS-B", options={"maxiter": 300, "ftol": 1e-7}).x
    mean, terms = x[:d] * mean_sd, x[d:].reshape(spread.shape) * spread
    paths = terms @ basis
    slope, step = evaluate(mean, paths)[2], 1e-6
    moved = (evaluate(mean, paths + step * unit[:, None])[2] for unit in np.eye(len(paths)))
    curvature = np.array([(slope - other).sum(axis=1) / step for other in moved])
    information = np.maximum(np.diag(curvature), 0.3 * count)
    return replace(
        pilot,
        mean=mean,
        terms=terms,
        curvature=(curvature + curvature.T) / 2,
        information=information,
        pull=information[:, None] * terms + slope @ basis.T,
    )


def pack(pilot: Pilot, order: int, smoothness: float | None) -> tuple[Array, Array]:
    """``reals`` and ``ints`` for `bayesss.kernels.lattice_walks`."""
    d, moving = len(pilot.mean), len(pilot.hyperparameters["walk_scale"])
    (lag, channel, other), (which, directions) = stages(d, order), pilot.stretches()
    reals = [
        np.array(smoothness or 0.0),
        np.log(np.maximum(lag, 1)),
        np.log(np.arange(1, pilot.resolution + 1)),
        pilot.information,
        pilot.pull[:, 0],
        pilot.pull[:moving, 1:],
        pilot.blocks.basis,
        pilot.blocks.gram,
        directions,
    ]
    ints = np.concatenate([[d, order, moving, *pilot.blocks.basis.shape], channel != other, which])
    return dense(np.concatenate([part.ravel() for part in reals])), dense(ints, np.int64)
