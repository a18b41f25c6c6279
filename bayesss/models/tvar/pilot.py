"""A quick empirical-Bayes fit of the joint lattice model, which shapes the sampler's coordinates.

Only the resolution, the jumps and the pooled prior of many scales reach the posterior; the rest
changes how fast it is explored.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.kernels.lanes import WIDTH, grouped, pad
from bayesss.kernels.layout import conform
from bayesss.models.tvar.blocks import Blocks, make_blocks
from bayesss.models.tvar.drift import NO_DRIFT
from bayesss.models.tvar.estimate import Lattice
from bayesss.models.tvar.kernels.blocks import Windows, block_likelihood, mean_given
from bayesss.models.tvar.kernels.centring import centre, solve
from bayesss.models.tvar.kernels.likelihood import HELD, PIVOT, tie
from bayesss.models.tvar.priors import LOGNORMAL, choose_priors
from bayesss.models.tvar.process import stages
from bayesss.models.tvar.steady import SteadyFilter

# Centring costs the cube of this for each term.
_MOST_COUPLED = 48
# Over all walks, by default. Beyond it the draws take gigabytes.
_MOST_TERMS = 7600
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Pilot:
    """The mode of the walks given typical hyperparameters, and the curvature there.

    Attributes
    ----------
    terms, prior_sd : (walk, 1 + term)
        In the order of the blocks' basis. A walk that cannot move has a ``prior_sd`` of 0.
    curvature : (walk, walk)
        Minus the log-likelihood's Hessian in the levels, which is about the same in each other
        term. Off the diagonal it is kept only among the ``coupled`` walks.
    pull : (walk, 1 + term)
        The slope at zero of the quadratic that matches the log-likelihood at the mode.
    hyperparameters, priors
        See `bayesss.models.tvar.priors.choose_priors`.
    """

    blocks: Blocks
    mean: Array
    terms: Array
    prior_sd: Array
    curvature: Array
    coupled: Array
    pull: Array
    hyperparameters: dict[str, Array]
    priors: dict[str, tuple[Array, Array]]

    @property
    def resolution(self) -> int:
        return len(self.blocks.basis) - self.blocks.contrasts.stop

    @property
    def unresolved(self) -> Array:
        """Each walk's ratio of signal to noise at the last term; past 1 there is more to see."""
        return self.prior_sd[:, -1] ** 2 * self.evidence()[1][:, -1]

    @property
    def knees(self) -> Array:
        """The log scale at which each moving walk's first cosine would rise above the noise.

        Under a narrower prior than the default, the data take over later.
        """
        gain = float(PIVOT) ** self.hyperparameters["walk_smoothness"]
        information = self.evidence()[1][: len(gain), self.blocks.contrasts.stop]
        narrower = LOGNORMAL["walk_scale"][1] / self.priors["walk_scale"][1]
        return np.log(narrower**2 / (gain * np.sqrt(np.fmax(information, 1e-9))))

    @property
    def reach(self) -> int:
        """The groups of terms in which coupling matters: where data outweigh two walks' priors."""
        weight = self.prior_sd[self.coupled] ** 2 * np.diag(self.curvature)[self.coupled, None]
        return int(np.flatnonzero((weight > 0.1).sum(axis=0) > 1).max(initial=0)) // WIDTH + 1

    @property
    def precision(self) -> Array:
        """The terms' prior precisions, padded."""
        return pad(1 / np.maximum(self.prior_sd**2, 1 / HELD), HELD)

    @property
    def lattice(self) -> slice:
        """Where the PARCORs and the noise levels lie among the walks."""
        d = len(self.mean)
        return slice(-d - len(stages(d, self.blocks.order)[1]), None)

    @cached_property
    def shaping(self) -> dict[str, Any]:
        """The quadratic, under the names by which `centre` and the likelihood take it."""
        return {
            "pull": pad(self.pull),
            "information": dense(np.diag(self.curvature)),
            "coupling": dense(self.curvature[np.ix_(self.coupled, self.coupled)]),
            "coupled": self.coupled,
            "reach": self.reach,
        }

    def centred(self, precision: Array) -> tuple[Array, Array, Array, Array]:
        """What `centre` makes of z = 0, which is the mode of the quadratic."""
        return centre(0 * precision, precision, **self.shaping)

    def z(self, terms: Array, precision: Array) -> Array:
        """Padded ``terms`` in the sampler's coordinates, given their prior's ``precision``."""
        mode, _, factor, inverse = self.centred(precision)
        away, coupled = terms - mode, slice(self.reach * WIDTH)
        z = np.diag(self.curvature)[:, None] * away
        z[:, coupled] = self.curvature @ away[:, coupled]
        z += precision * away
        solve(factor, inverse, self.coupled, z, 0)
        return z[:, : self.terms.shape[1]]

    def expanded(self, terms: Array, slope: Array, hessian: Array) -> "Pilot":
        """With the quadratic that has this ``slope`` at the padded ``terms``."""
        curvature, coupled = _sparsify(hessian, self.blocks.counts.sum())
        terms, pull = (a[:, : self.terms.shape[1]] for a in (terms, curvature @ terms + slope))
        return replace(self, terms=terms, curvature=curvature, coupled=coupled, pull=pull)

    def evidence(self) -> tuple[Array, Array]:
        """The pull on each term and its information, with the other walks integrated out."""
        pull, at = self.pull.copy(), self.coupled
        information = np.repeat(np.diag(self.curvature)[:, None], pull.shape[1], axis=1)
        coupling = self.curvature[np.ix_(at, at)]
        for j, sd in enumerate(self.prior_sd[at].T):
            # The inverse of (1 / C + prior variances), which stays exact as a variance vanishes.
            blur = np.linalg.inv(np.eye(len(at)) + coupling * sd**2)
            marginal = np.einsum("ik,ki->i", blur, coupling)
            pull[at, j] = blur @ pull[at, j] / np.diag(blur)
            information[at, j] = marginal / np.diag(blur)
        return pull, information


class Brief(NamedTuple):
    """What every pilot of one fit shares. ``noise`` is as for `make_blocks`."""

    series: TimeSeries
    start: Lattice
    smoothness: float | None
    volatility: bool
    noise: Array | None = None


def fit_pilot(brief: Brief, resolution: int, jumps: Sequence[int] = ()) -> Pilot:
    """From the classical fit, alternate between the hyperparameters and the mode given them."""
    (series, start, smoothness, volatility, noise), d = brief, brief.series.n_channels
    blocks = make_blocks(series, start.order, start.lags, resolution, jumps, noise)
    inputs = np.tile(start.inputs, (series.length, 1))
    paths = np.hstack([inputs, np.arctanh(start.parcor.clip(-0.99, 0.99)), np.log(start.sigma)])
    paths = np.add.reduceat(paths, blocks.edges[:-1]).T / np.diff(blocks.edges)
    terms = _project(paths, blocks)
    curvature = np.eye(len(terms)) * blocks.counts.sum()
    moving, none = len(terms) if volatility else len(terms) - d, np.zeros(0, np.int64)
    pilot = Pilot(blocks, np.zeros(d), terms, 0 * terms, curvature, none, curvature @ terms, {}, {})
    best, step = -np.inf, 1.0
    for _ in range(_MOST_ROUNDS):
        before = pilot.hyperparameters
        sd, found, priors = choose_priors(
            *pilot.evidence(), d, start.order, moving, smoothness, np.diag(blocks.mixing)
        )
        if step < 1:
            sd = pilot.prior_sd ** (1 - step) * sd**step
            found = {name: before[name] ** (1 - step) * found[name] ** step for name in found}
        trial = _find_mode(replace(pilot, prior_sd=sd, hyperparameters=found, priors=priors))
        # Each walk would explain the same change by itself. Together they can then fit every
        # sample, and the noise level falls without end.
        value = log_evidence(trial)
        if before and not value > best - 1:
            step /= 2
        else:
            pilot, best = trial, max(best, value)
            if np.abs(found["walk_scale"] / before.get("walk_scale", np.inf) - 1).max() < 0.1:
                break
        if step < 0.2:
            break
    return pilot


def _project(paths: Array, blocks: Blocks) -> Array:
    """The terms of ``paths`` (walk, block); the cosines take what the jumps leave."""
    weighted, at = (blocks.basis * np.diff(blocks.edges)).T / blocks.edges[-1], blocks.contrasts
    contrasts = paths @ weighted[:, at]
    terms = (paths - contrasts @ blocks.basis[at]) @ weighted
    terms[:, at] = contrasts
    return terms


def resolving_pilot(brief: Brief, jumps: Sequence[int] = ()) -> Pilot:
    """The pilot whose resolution is doubled until the last terms hold nothing, or cost too much."""
    series, start = brief.series, brief.start
    walks = len(start.inputs) + start.forward.shape[1] + series.n_channels
    # Terms that last only a few samples would follow single outliers, not a change.
    most = np.clip(min(_MOST_TERMS // walks, len(series.values) // 8), 7, 256)
    most = int(min(most, max(series.length // 2, 1)))
    pilot = fit_pilot(brief, min(32, most), jumps)
    while 1.5 * pilot.resolution <= most:
        # While more terms are cheap, even a faint signal in the last is worth them.
        if pilot.unresolved.max() < (0.03 if pilot.terms.size < 300 else 0.25):
            break
        pilot = fit_pilot(brief, min(2 * pilot.resolution, most), jumps)
    return pilot


class _Likelihood:
    """The log-likelihood of padded terms, with the mean integrated out and the noise level tied."""

    def __init__(self, pilot: Pilot) -> None:
        blocks, d = pilot.blocks, len(pilot.mean)
        self.windows = conform(
            Windows(d, blocks.order, grouped(blocks.gram), SteadyFilter(d).layout)
        )
        self.basis, self.taps, self.prior = (
            blocks.padded_basis,
            np.ones(d),
            np.outer([0.0, 1], [1] * d),
        )
        self.channel = dense(stages(d, blocks.order)[1], np.int64)
        self.lattice = pilot.lattice

    def __call__(self, terms: Array) -> tuple[float, Array]:
        value, by_path = self.of_paths(terms @ self.basis)
        by_term = by_path @ self.basis.T
        return value + tie(terms[self.lattice], self.channel, by_term[self.lattice]), by_term

    def of_paths(self, paths: Array) -> tuple[float, Array]:
        no_drift = NO_DRIFT.basis, NO_DRIFT.sums
        value, slopes = block_likelihood(paths, self.taps, self.prior, *no_drift, self.windows)
        return value, slopes.walks

    def mean(self, terms: Array) -> Array:
        return mean_given(terms @ self.basis, self.taps, self.prior, self.windows)[0]


def log_evidence(pilot: Pilot) -> float:
    """Of the pilot's hyperparameters, by Laplace's method."""
    variance, at, free = pilot.prior_sd**2, pilot.coupled, pilot.prior_sd > 0
    alone = np.delete(variance * np.diag(pilot.curvature)[:, None], at, axis=0)
    together = np.eye(len(at)) + pilot.curvature[np.ix_(at, at)] * variance[at].T[:, None]
    volume = np.log1p(alone).sum() + np.linalg.slogdet(together)[1].sum()
    distance = np.sum(pilot.terms[free] ** 2 / variance[free])
    return _Likelihood(pilot)(pad(pilot.terms))[0] - 0.5 * float(distance + volume)


def _find_mode(pilot: Pilot) -> Pilot:
    """The mode, sought in the sampler's own coordinates, and the quadratic there."""
    from scipy.optimize import minimize

    likelihood, at, precision = _Likelihood(pilot), pilot.coupled, pilot.precision
    start, _, factor, inverse = pilot.centred(precision)

    def unpack(x: Array) -> Array:
        step = x.reshape(start.shape).copy()
        solve(factor, inverse, at, step, 1)
        return start + step

    def depth(terms: Array) -> tuple[float, Array]:
        value, by_term = likelihood(terms)
        if not value > -1e300:
            return 1e300, np.zeros_like(terms)
        return 0.5 * np.sum(precision * terms**2) - value, precision * terms - by_term

    def cost(x: Array) -> tuple[float, Array]:
        value, by_step = depth(unpack(x))
        solve(factor, inverse, at, by_step, 0)
        return value, by_step.ravel()

    # Far from the last mode the quadratic can point to where the likelihood all but vanishes.
    starts = start, pad(pilot.terms * (pilot.prior_sd > 0)), 0 * start
    start = min(starts, key=lambda terms: depth(terms)[0])
    x, options = np.zeros(start.size), {"maxiter": 200, "ftol": 1e-7}
    terms = unpack(minimize(cost, x, jac=True, method="L-BFGS-B", options=options).x)
    hessian = level_hessian(lambda paths: likelihood.of_paths(paths)[1], terms @ likelihood.basis)
    found = pilot.expanded(terms, likelihood(terms)[1], hessian)
    return replace(found, mean=likelihood.mean(terms))


def level_hessian(slopes: Callable[[Array], Array], paths: Array, step: float = 1e-6) -> Array:
    """Minus the Hessian in the levels, from the log-likelihood's ``slopes`` in the ``paths``.

    It leaves out the tie, which the other terms do not feel.
    """
    moves = np.eye(len(paths) + 1, len(paths), -1)[..., None] * step
    found = np.array([slopes(paths + move).sum(axis=1) for move in moves])
    return (found[0] - found[1:]) / step


def _sparsify(hessian: Array, count: float) -> tuple[Array, Array]:
    """A positive definite curvature, dense only among the walks that are hardest to tell apart."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    # Noise in the Hessian of a short record must not be taken for a ridge.
    # The upper limit keeps the matrix invertible in floating point.
    values = np.clip(values, 0.1 * count, 1e9 * count)
    full = (vectors * values) @ vectors.T
    inflation = np.diag(full) * (vectors**2 @ (1 / values))
    worst = np.argsort(-inflation)[:_MOST_COUPLED]
    coupled = np.sort(worst[inflation[worst] > 1.25])
    curvature = np.diag(np.diag(full))
    curvature[np.ix_(coupled, coupled)] = full[np.ix_(coupled, coupled)]
    return curvature, dense(coupled, np.int64)
