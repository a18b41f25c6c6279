"""Sampling a small posterior by weighting independent proposals, where gradients are dear.

The mode and its curvature give a first `Proposal`, which is then fitted to the posterior's values
at a pilot sample. Each half of each chain is a fresh set of its points, repeated in proportion to
their exact importance weights. A point's repeats stay side by side, so that the effective sample
size counts it once, and R-hat compares sets that share nothing but the proposal.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayesss.arrays import Array
from bayesss.inference.diagnostics import ESS_EACH_CHAIN, diagnose
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.problem import Problem
from bayesss.inference.proposal import Proposal

#: Weights are trusted if their effective share of the points is at least this.
LEAST_EFFICIENCY = 0.35
_FEWEST, _ATTEMPTS = 64, 4

Likelihood = Callable[[Array], Array]


def applies(problem: Problem, settings: Settings) -> bool:
    """Whether the priors allow this sampler, and the user has set nothing that means NUTS."""
    for_nuts = settings.target_accept, settings.max_treedepth, settings.low_rank
    return problem.precompiled and settings.nuts_sampler is None and for_nuts == (None,) * 3


def sample_weighted(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    repeats: int = 1,
    likelihood: Likelihood | None = None,
) -> Trace | None:
    """Draws from the posterior, or ``None`` if no proposal gives weights that can be trusted.

    Parameters
    ----------
    problem
        The proposal bends best if parameters that shape the others' posterior come first.
    repeats
        About how many draws a point serves. More points are added if the diagnostics ask.
    likelihood
        The log-likelihood at each row of ``theta``, if there is a quicker way than the kernel.
    """
    began, proposal = time.perf_counter(), normal_approximation(problem)
    if proposal is None:
        return None
    likelihood = likelihood or (
        lambda theta: np.array([problem.log_likelihood(t)[0] for t in theta])
    )
    halves = [n for n in ((settings.draws + 1) // 2, settings.draws // 2) if n] * settings.chains
    # Sobol' points are evenly spread in sets of a power of two.
    each = max(_FEWEST, 2 ** int(np.ceil(np.log2(halves[0] / repeats))))
    pilot = 2 ** int(np.ceil(np.log2(max(4 * len(problem.start) ** 2, min(2 * each, 512)))))
    tried: list[_Pool] = []
    # A pilot that the normal approximation served badly has seen too little of the posterior.
    while len(tried) < 3 and not (tried and tried[-1].efficiency > (0.5 if tried[1:] else 0.4)):
        tried.append(_Pool(problem, likelihood, proposal, 1, rng, widen=1.15))
        tried[-1].grow(pilot)
        if not tried[-1].efficiency > 0:
            return None
        proposal = _refitted(proposal, tried)
    for _ in range(_ATTEMPTS):
        pool = _Pool(problem, likelihood, proposal, len(halves), rng)
        pool.grow(each)
        while pool.efficiency >= LEAST_EFFICIENCY:
            theta, lp = pool.resample(halves, settings.chains, rng)
            never, count = np.zeros(lp.shape, bool), pool.target.shape[1]
            # The chains' own estimate of their effective size is noisy, so the weights' must agree.
            found = diagnose({"": theta}, never)
            effective = min(found.min_ess, pool.efficiency * pool.target.size)
            enough = found.ok and effective >= 1.05 * ESS_EACH_CHAIN * min(settings.chains, 4)
            if enough or count >= 4 * min(halves[0], 2 * each):
                efficiency = np.full(lp.shape, pool.efficiency)
                statistics = {"diverging": never, "lp": lp, "efficiency": efficiency}
                return Trace(problem.split(theta), statistics, time.perf_counter() - began)
            pool.grow(count // 8)
        tried.append(pool)
        proposal = _refitted(proposal, tried)
    return None


def normal_approximation(problem: Problem) -> Proposal | None:
    """The normal density at the mode, which is sought from ``problem.start``."""
    start, unit = problem.start, problem.spread

    def loss(z: Array) -> tuple[float, Array]:
        value, grad = problem.log_density(start + unit * z)
        return (-value, -grad * unit) if np.isfinite(value) else (np.inf, np.zeros(len(z)))

    with np.errstate(all="ignore"):
        found = minimize(loss, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 0.1})
    if not np.isfinite(found.fun):
        return None
    steps = 0.02 * np.eye(len(start))
    hessian = np.array([loss(found.x + step)[1] - found.jac for step in steps]) / 0.02
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = unit[:, None] * vectors / np.sqrt(np.maximum(values, 0.03))
    return Proposal.normal(start + unit * found.x, root @ root.T)


class _Pool:
    """Independent sets of proposed points, with their log densities, each (set, point, ...)."""

    def __init__(
        self,
        problem: Problem,
        likelihood: Likelihood,
        proposal: Proposal,
        sets: int,
        rng: np.random.Generator,
        widen: float = 1.0,
    ) -> None:
        from scipy.stats import qmc

        self.problem, self.likelihood, self.proposal = problem, likelihood, proposal
        self.widen, size = widen, len(problem.start)
        self.streams: list[Any] = [
            qmc.Sobol(size + 1, seed=rng.integers(2**63)) for _ in range(sets)
        ]
        self.points, self.theta = np.empty((2, sets, 0, size))
        self.target, self.source = np.empty((2, sets, 0))

    def grow(self, count: int) -> None:
        uniform = np.vstack([stream.random(count) for stream in self.streams]) + 2.0**-31
        with np.errstate(all="ignore"):
            points, source = self.proposal.draw(uniform, self.widen)
            theta, target = _constrained(self.problem, points)
            possible = np.isfinite(target)
            target[possible] += self.likelihood(theta[possible])
        target[~np.isfinite(target)] = -np.inf
        new = {"points": points, "theta": theta, "target": target, "source": source}
        for name, values in new.items():
            values = values.reshape(len(self.streams), count, *values.shape[1:])
            setattr(self, name, np.concatenate([getattr(self, name), values], axis=1))

    @property
    def weights(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.exp(self.target - self.source - np.max(self.target - self.source))

    @property
    def efficiency(self) -> float:
        """Kish's effective sample size over the number of points; NaN if none is possible."""
        return float(self.weights.mean() ** 2 / np.mean(self.weights**2))

    def resample(
        self, lengths: list[int], chains: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """``theta`` and its log density (chain, draw, ...), resampled from each set in turn."""
        theta, lp = [], []
        for i, (weights, length) in enumerate(zip(self.weights, lengths, strict=True)):
            # In their own order, the points of two calls would rise and fall together.
            order = rng.permutation(len(weights))
            edges = np.cumsum(weights[order])
            picked = order[
                np.searchsorted(edges, (np.arange(length) + rng.random()) / length * edges[-1])
            ]
            theta.append(self.theta[i, picked])
            lp.append(self.target[i, picked])
        size = self.theta.shape[2]
        return np.vstack(theta).reshape(chains, -1, size), np.hstack(lp).reshape(chains, -1)


def _refitted(proposal: Proposal, pools: list[_Pool]) -> Proposal:
    points = np.vstack([pool.points.reshape(-1, len(proposal.mode)) for pool in pools])
    target = np.hstack([pool.target.ravel() for pool in pools])
    return proposal.fitted(points, target, np.hstack([pool.source.ravel() for pool in pools]))


def _constrained(problem: Problem, points: Array) -> tuple[Array, Array]:
    """``theta`` for each unconstrained point, and the point's log prior density."""
    parts, total = [], np.zeros(len(points))
    for parameter, x in zip(problem.parameters, problem.split(points).values(), strict=True):
        low, high = parameter.prior.support
        if np.isinf(low).all():
            value, log_slope = x, np.zeros(x.shape)
        elif np.isinf(high).all():
            value, log_slope = np.exp(x), x
        else:
            value, log_slope = low + (high - low) * expit(x), np.log(expit(x) * expit(-x))
        total += (parameter.prior.log_density(value) + log_slope).reshape(len(x), -1).sum(axis=1)
        parts.append(value.reshape(len(x), -1))
    return np.hstack(parts), total
