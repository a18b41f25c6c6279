"""The sampler's coordinates for the walks, and their refit to the draws of the tuning.

They rest on a quadratic that stands in for the log-likelihood. The pilot finds that at one point,
with the steady filter held at its estimate. Where channels trend or are near copies, the posterior
can lie many of its own widths from there, and each walk's terms then move with its scale as in a
funnel. Any quadratic leaves the posterior exact, so the tuning is free to choose a better one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.inference.problem import Problem
from bayesss.models.tvar.kernels import likelihood as kernels
from bayesss.models.tvar.kernels.blocks import block_likelihood
from bayesss.models.tvar.kernels.drift import drift_terms
from bayesss.models.tvar.kernels.steady import taps
from bayesss.models.tvar.pilot import Pilot, level_hessian
from bayesss.parallel import thread_map

#: The root mean square of a coordinate, ideally 1, from which the quadratic is refitted.
_ASTRAY = 2.5
#: At how many draws the slope is found, and at how many of those the curvature.
_SLOPES, _HESSIANS = 64, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeProblem(Problem):
    """Its last parameters are the coordinates that ``pilot`` gives to the walks."""

    pilot: Pilot

    def draws_at(self, theta: Array) -> Draws:
        """With the walks' terms and the mean in place of their coordinates."""
        terms, means = terms_and_means(theta.reshape(-1, theta.shape[-1]), self.inputs)
        draws = {n: a for n, a in self.split(theta).items() if n not in ("level_z", "cosine_z")}
        found = {"walk_terms": terms, "mean": means}
        return draws | {n: a.reshape(theta.shape[:-1] + a.shape[1:]) for n, a in found.items()}

    def refitted(self, x: Array) -> tuple[Self, Array] | None:
        inputs, moving = self.inputs, self.inputs.moving
        first = x.shape[1] - len(inputs.pull) - moving * inputs.terms
        if np.sqrt(np.mean(x[:, first:] ** 2, axis=0)).max() < _ASTRAY:
            return None
        theta, moved = self.constrain(x), x.copy()
        if (pilot := self._averaged(theta[_spaced(len(x), _SLOPES)])) is None:
            return None
        for whole, row in zip(theta, moved, strict=True):
            precision, terms = kernels.centred_terms(whole[inputs.front :], inputs)[:2]
            z = pilot.z(terms, precision)
            row[first:] = np.r_[z[:, 0], z[:moving, 1:].ravel()]
        parameters = tuple(
            replace(p, knee=pilot.knees) if np.isfinite(p.knee).all() else p
            for p in self.parameters
        )
        inputs = inputs._replace(**pilot.shaping)
        cost = gradient_cost(inputs)
        return replace(self, parameters=parameters, inputs=inputs, pilot=pilot, cost=cost), moved

    def _averaged(self, theta: Array) -> Pilot | None:
        """The pilot with the average slope and curvature at these draws, if they are finite."""
        inputs, lattice = self.inputs, self.pilot.lattice
        found = [kernels.centred_terms(whole[inputs.front :], inputs)[:2] for whole in theta]
        precision, terms = np.stack(found, axis=1)
        slopes, paths = [_path_slopes(whole, inputs) for whole in theta], terms @ inputs.basis
        picked = _spaced(len(theta), _HESSIANS)
        hessian = np.mean(thread_map(lambda b: level_hessian(slopes[b], paths[b]), picked), axis=0)
        if not np.isfinite(hessian).all():
            return None
        slope = np.mean([of(at) for of, at in zip(slopes, paths, strict=True)], axis=0)
        centre, slope = terms.mean(axis=0), slope @ inputs.basis.T
        kernels.tie(centre[lattice], inputs.channel, slope[lattice])
        sd = np.exp(-0.5 * np.log(precision).mean(axis=0)) * (precision[0] < kernels.HELD)
        pilot = replace(self.pilot, prior_sd=sd[:, : 1 + inputs.terms])
        return pilot.expanded(centre, slope, hessian)


def gradient_cost(inputs: kernels.Inputs) -> float:
    """About how many seconds a gradient takes."""
    (d, order, gram, _), (walks, terms) = inputs.windows, inputs.pull.shape
    each = 0.15 * d * gram.shape[1] ** 2 + walks * (0.6 * d * (order + 1) + 0.2 * terms + 10)
    centring = 0.3 * inputs.reach * len(inputs.coupled) ** 3 + 25 * walks * terms
    drift = 0.6 * inputs.drift.basis.size + 1.5 * d * inputs.drift.sums.size
    return 1e-9 * (1e4 + inputs.basis.shape[1] * each + centring + drift)


def terms_and_means(theta: Array, inputs: kernels.Inputs) -> tuple[Array, Array]:
    """(draw, walk, 1 + term) and (draw, channel), at the rows of ``theta``."""
    terms = np.empty((len(theta), len(inputs.pull), 1 + inputs.terms))
    means = np.empty((len(theta), inputs.windows.channels))

    def fill(first: int) -> None:
        for b in range(first, min(first + step, len(theta))):
            terms[b], means[b] = kernels.to_terms(theta[b], inputs)

    # On small draws the threads would only wait for each other's GIL.
    step = max(10**6 // terms[0].size, 1)
    thread_map(fill, range(0, len(terms), step))
    return terms, means


def _path_slopes(whole: Array, inputs: kernels.Inputs) -> Callable[[Array], Array]:
    """The log-likelihood's gradient in the walks' paths, with all else as in ``whole``."""
    theta, drift, windows = whole[inputs.front :], inputs.drift, inputs.windows
    values = taps(whole[: inputs.filtering], windows.steady, windows.channels)[0]
    means = drift_terms(whole[inputs.filtering : inputs.front], theta, drift)[0]
    prior = kernels.mean_prior(theta, inputs) * (not len(means))
    path = means @ drift.basis if len(means) else means
    return lambda paths: block_likelihood(paths, values, prior, path, drift.sums, windows)[1].walks


def _spaced(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).astype(int)
