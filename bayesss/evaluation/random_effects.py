"""The posterior of a random-effects model for each of many cells, with no Markov chain.

In one cell, fit ``j`` of group ``g`` and subject ``s`` gives a value with a known variance::

    value[j] ~ Normal(mean[g] + shared[s], own² + variance[j]),   shared[s] ~ Normal(0, between²)

``between`` is zero unless subjects have several fits. Given the one or two scales all is Gaussian,
so the scales are integrated on a grid and the means are drawn exactly.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg, special

from bayesss.arrays import Array
from bayesss.parallel import thread_map

if TYPE_CHECKING:
    import pymc as pm

#: The sd of the means' normal prior, and the scale of the spreads' half-Cauchy prior, in units of
#: the sd of a cell's values.
MEAN_PRIOR, SPREAD_PRIOR = 100.0, 5.0
_CHUNK = 64


class Nodes(NamedTuple):
    """For (cell, node of the grid): its probability, and the means' Gaussian given it."""

    weight: Array
    mean: Array
    cov: Array


class RandomEffects:
    """``values`` and ``variances`` are (fit, cell), NaN where a fit lacks the cell.

    ``group`` and ``subject`` number each fit's group and subject from zero.
    """

    def __init__(self, values: Array, variances: Array, group: Array, subject: Array) -> None:
        self.group, self.subject = group, subject
        self.seen = np.isfinite(values.T)
        self.center = np.nanmean(values, axis=0)
        self.unit = np.sqrt(np.nanvar(values, axis=0) + np.nanmedian(variances, axis=0))
        self.values = np.where(self.seen, ((values - self.center) / self.unit).T, 0)
        self.variances = np.where(self.seen, (variances / self.unit**2).T + 1e-8, 1)
        self.design = np.eye(group.max() + 1)[group]
        self.members = np.eye(subject.max() + 1)[subject]
        self.paired = self.members.shape[1] < len(subject)
        self.shape = (24, 16) if self.paired else (48, 1)
        # A scale is _linear * sinh(x) on an even grid of x: linear near 0, and logarithmic above.
        self._linear = np.sqrt(self.variances.min(axis=1)).clip(1e-3, 1)[:, None] / 2
        self._ranges = np.concatenate(thread_map(self._zoom, self._chunks))
        # Contrasts of means that are measured within subjects come first in this basis.
        within = self.design - self.members @ np.linalg.pinv(self.members) @ self.design
        sizes, vectors = np.linalg.eigh(within.T @ within)
        self._basis, self._n_within = vectors[:, ::-1], int((sizes > 1e-8).sum())

    @property
    def _chunks(self) -> list[slice]:
        return [slice(at, at + _CHUNK) for at in range(0, len(self.values), _CHUNK)]

    def _scale(self, cells: slice, ranges: Array, axis: int, position: Array) -> Array:
        """A scale at positions along its axis of the grid, whose nodes are at 0.5, 1.5, …."""
        low, high = ranges[:, axis, :1], ranges[:, axis, 1:]
        return self._linear[cells] * np.sinh(low + (high - low) * position / self.shape[axis])

    def _factor(self, cells: slice, ranges: Array) -> tuple[Array, Array]:
        """At (cell, own, between): the log density, and the factor of [design, values]' Gram."""
        own, between = (
            self._scale(cells, ranges, axis, np.arange(n) + 0.5)
            for axis, n in enumerate(self.shape)
        )
        total = self.variances[cells, None] + own[..., None] ** 2
        weight = self.seen[cells, None] / total
        values = self.values[cells, :, None]
        columns = np.dstack([np.tile(self.design, (len(values), 1, 1)), values])[:, None]
        weighted = weight[..., None] * columns
        gram = (weighted.mT @ columns)[:, :, None]
        density = self._log_prior(cells, own) - (self.seen[cells, None] * np.log(total)).sum(-1) / 2
        density = density[..., None]
        if self.paired:
            sums, square = self.members.T @ weighted, between[:, None, :, None] ** 2
            growth = 1 + square * (weight @ self.members)[:, :, None]
            outer = (sums[..., None] * sums[..., None, :]).reshape(*sums.shape[:3], -1)
            gram = gram - ((square / growth) @ outer).reshape(*growth.shape[:3], *gram.shape[3:])
            density = density + self._log_prior(cells, between)[:, None]
            density -= np.log(growth).sum(-1) / 2
        # The ridge is the means' prior; on the last entry it only shifts the density.
        factor = np.linalg.cholesky(gram + np.eye(gram.shape[-1]) / MEAN_PRIOR**2)
        diagonal = np.diagonal(factor, axis1=-2, axis2=-1)
        return density - np.log(diagonal[..., :-1]).sum(-1) - diagonal[..., -1] ** 2 / 2, factor

    def _log_prior(self, cells: slice, scale: Array) -> Array:
        return np.log(np.hypot(scale, self._linear[cells])) - np.log1p((scale / SPREAD_PRIOR) ** 2)

    def _zoom(self, cells: slice) -> Array:
        """(cell, scale, 2): the ends of a grid that just holds the posterior."""
        top = np.arcsinh(300 / self._linear[cells])
        ranges = np.stack([np.c_[0 * top, top], np.c_[0 * top, top * self.paired]], axis=1)
        for _ in range(2 + (len(self.group) > 60)):
            density = self._factor(cells, ranges)[0]
            held = density > density.max(axis=(1, 2), keepdims=True) - 16
            for axis, n in enumerate(self.shape):
                kept = held.any(axis=2 - axis)
                ends = np.c_[kept.argmax(1) - 0.5, n + 0.5 - kept[:, ::-1].argmax(1)].clip(0, n)
                ranges[:, axis] = ranges[:, axis, :1] + np.diff(ranges[:, axis]) * ends / n
        return ranges

    def _nodes(self, cells: slice) -> Nodes:
        density, factor = self._factor(cells, self._ranges[cells])
        factor = factor.reshape(len(factor), -1, *factor.shape[3:])
        inverse = np.linalg.inv(factor[..., :-1, :-1])
        mean = (factor[..., -1:, :-1] @ inverse)[..., 0, :]
        weight = special.softmax(density.reshape(len(factor), -1), axis=1)
        return Nodes(weight, mean, inverse.mT @ inverse)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """Each cell's residuals within subjects, and between them, as unit vectors.

        Their inner products are the correlations between cells.
        """
        usual = (self.values @ self.design) / (self.seen @ self.design)
        values = np.where(self.seen, self.values, usual[:, self.group])
        average = np.linalg.pinv(self.members)
        between = values @ average.T @ linalg.null_space((average @ self.design).T)
        within = values @ linalg.null_space(np.c_[self.design, self.members].T)
        return _unit_rows(within if self.paired else between), _unit_rows(between)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The means (group, cell, draw), and the scales (own and any between, cell, draw).

        Each cell's draws are exact. The random numbers behind them are correlated over cells as
        the residuals are; for a scale, as their squares are.
        """
        within, between = self._directions
        sources = [within] * self._n_within + [between] * (len(self._basis) - self._n_within)
        first, second = within @ rng.normal(size=(2, within.shape[1], 256))
        sources.append(_unit_rows(first * second))
        noise = [rng.normal(size=(source.shape[1], count)) for source in sources]
        means = np.empty((len(self._basis), len(within), count))
        scales = np.empty((1 + self.paired, *means.shape[1:]))

        def fill(cells: slice) -> None:
            *normal, score = (s[cells] @ n for s, n in zip(sources, noise, strict=True))
            weight, mean, cov = self._nodes(cells)
            uniform, ranges = special.ndtr(score), self._ranges[cells]
            position = _inverse_cdf(weight, uniform)
            node = position.astype(int) + weight.shape[1] * np.arange(len(weight))[:, None]
            root = self._basis @ np.linalg.cholesky(self._basis.T @ cov @ self._basis)
            for g, out in enumerate(means):
                out[cells] = mean[..., g].take(node)
                for h, z in enumerate(normal):
                    out[cells] += root[..., g, h].take(node) * z
            if self.paired:
                scales[1, cells] = self._scale(cells, ranges, 1, position % self.shape[1])
                position = _inverse_cdf(weight.reshape(-1, *self.shape).sum(-1), uniform)
            scales[0, cells] = self._scale(cells, ranges, 0, position)

        thread_map(fill, self._chunks)
        means *= self.unit[:, None]
        means += self.center[:, None]
        scales *= self.unit[:, None]
        return means, scales

    def limits(self, contrast: Array, prob: float) -> Array:
        """(3, cell): the median of a contrast of means, between limits that hold for all cells."""
        tail = self._tail(contrast, prob)

        def solve(cells: slice) -> Array:
            weight, mean, cov = self._nodes(cells)
            mean, sd = mean @ contrast, np.sqrt(cov @ contrast @ contrast)
            target = np.array([tail, 0.5, 1 - tail])[:, None]
            ends = mean + sd * special.ndtri(target)[..., None]
            low, high = ends.min(-1), ends.max(-1)
            for _ in range(20):
                middle = (low + high) / 2
                short = (weight * special.ndtr((middle[..., None] - mean) / sd)).sum(-1) < target
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return (low + high) / 2

        return np.hstack(thread_map(solve, self._chunks)) * self.unit

    def _tail(self, contrast: Array, prob: float) -> float:
        """The probability beyond each limit of one cell, at which all hold with ``prob``.

        With no effect, a cell's t statistic is set by the cosine between its residuals and a
        random direction, so the largest cosine gives the level. The draws' own maximum would be too
        small, since few subjects make unrelated cells look correlated.
        """
        within = np.allclose(contrast @ self._basis[:, self._n_within :], 0)
        directions = self._directions[not within]
        cells, freedom = directions.shape
        independent = (1 - prob ** (1 / cells)) / 2
        if freedom < 3:
            return independent
        turns = _unit_rows(np.random.default_rng(0).normal(size=(10_000, freedom))).T
        largest = np.zeros(turns.shape[1])
        for chunk in self._chunks:
            largest = np.maximum(largest, np.abs(directions[chunk] @ turns).max(axis=0))
        tail = special.betaincc(0.5, (freedom - 1) / 2, np.quantile(largest, prob) ** 2) / 2
        return float(np.clip(tail, independent, (1 - prob) / 2))

    def build(self) -> "pm.Model":
        """The same model in PyMC, on the scale of ``values``."""
        import pymc as pm

        cell, fit = np.nonzero(self.seen)
        unit, shape = self.unit[cell], (self.design.shape[1], len(self.unit))
        with pm.Model() as model:
            mean = pm.Normal("mean", self.center, MEAN_PRIOR * self.unit, shape=shape)
            own = pm.HalfCauchy("within" if self.paired else "spread", SPREAD_PRIOR * self.unit)
            expected = mean[self.group[fit], cell]
            if self.paired:
                between = pm.HalfCauchy("between", SPREAD_PRIOR * self.unit)
                shared = pm.Normal("subject", 0, between, shape=(self.members.shape[1], shape[1]))
                expected += shared[self.subject[fit], cell]
                pm.Deterministic("spread", pm.math.sqrt(own**2 + between**2))
            sd = pm.math.sqrt(own[cell] ** 2 + self.variances[cell, fit] * unit**2)
            observed = self.center[cell] + unit * self.values[cell, fit]
            pm.Normal("value", expected, sd, observed=observed)
        return model


def _unit_rows(rows: Array) -> Array:
    """Rows of length one. A row of zeros has no direction, and gets an arbitrary one."""
    rows = rows if rows.shape[1] else np.zeros((len(rows), 1))
    rows = np.where(rows.any(axis=1, keepdims=True), rows, 1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _inverse_cdf(weight: Array, uniform: Array) -> Array:
    """Positions from 0 to the number of nodes, each node's weight spread over its unit."""
    edges = np.c_[np.zeros(len(weight)), weight.cumsum(axis=1)]
    steps = np.linspace(0, weight.shape[1] - 1e-9, edges.shape[1])
    return np.array([np.interp(u, row, steps) for u, row in zip(uniform, edges, strict=True)])
