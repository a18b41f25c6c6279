"""Prediction by a lattice whose walks are followed by a filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.models.tvar.kernels.filter import filter_walks
from bayesss.models.tvar.process import in_units, to_matrices
from bayesss.processes.piecewise import PiecewisePredictor
from bayesss.processes.prediction import OneStep

# A trend that is carried far from any data stops here, before the arithmetic would fail.
_PARCOR_LIMIT, _LOG_SIGMA_LIMIT = 8.0, 20.0


@dataclass(frozen=True)
class LatticePredictor:
    """A `Predictor` for walks on the standardised scale of ``series``.

    One-step predictions filter the walks, and so use no later value. Gaps are filled with the
    walks as they were fitted, and a forecast lets them wander on from their last values.

    Attributes
    ----------
    mean : (draw, channel)
        In the data's units.
    level, variances : (draw, walk), (draw, 4, walk)
        See `bayesss.models.tvar.kernels.filter.filter_walks`.
    fitted
        The walks (draw, position, walk) at positions before ``length``.
    """

    series: TimeSeries
    order: int
    mean: Array
    level: Array
    variances: Array
    fitted: Callable[[Array], Array]
    length: int

    def one_step(self, rows: Array) -> OneStep:
        series, d = self.series, self.series.n_channels
        stop = series.position[rows].max() + 1
        windows = series.windows(self.order)
        windows = dense(windows[np.argsort(series.position[windows], kind="stable")], np.int64)
        cuts = dense(np.searchsorted(series.position[windows], np.arange(stop + 1)), np.int64)
        broken = series.run[rows] <= self.order
        starts = self._unknown(stop if broken.any() else 0)
        size, count = self.level.shape
        path, inflation = np.empty((stop, count)), np.empty((stop, d))
        terms = np.zeros((len(series.values), 1 + 2 * d))
        out = np.empty((size, len(rows), 1 + 2 * d))
        walks, spread = np.empty((size, len(starts), count)), np.empty((size, len(starts), 1, d))
        for b in range(size):
            y = dense((series.values - self.mean[b]) / series.scale)
            prior = dense(self.level[b]), dense(self.variances[b]), self._limits
            filter_walks(*prior, y, windows, cuts, self.order, path, inflation, terms)
            out[b], walks[b], spread[b, :, 0] = terms[rows], path[starts], inflation[starts] ** 0.5
        found = OneStep(
            out[..., 0] - np.log(series.scale).sum(),
            out[..., 1 : 1 + d] * series.scale + self.mean[:, None],
            out[..., 1 + d :] * series.scale**2,
        )
        if broken.any():
            across_gaps = self._given(walks, starts, spread).one_step(rows[broken])
            for whole, part in zip(found, across_gaps, strict=True):
                whole[:, broken] = part
        return found

    def impute(self, rows: Array, rng: np.random.Generator | None) -> Array:
        starts = self._unknown(self.series.length)
        walks = self.fitted(np.minimum(starts, self.length - 1))
        if steps := int(np.sum(starts >= self.length)) * (rng is not None):
            assert rng is not None
            noise = rng.standard_normal((len(walks), 2, steps, walks.shape[2]))
            noise *= np.sqrt(self.variances[:, 2:, None])
            walks[:, -steps:] += np.cumsum(noise[:, 0] + np.cumsum(noise[:, 1], axis=1), axis=1)
        return self._given(walks.clip(-self._limits, self._limits), starts).impute(rows, rng)

    @property
    def _limits(self) -> Array:
        d = self.series.n_channels
        return np.repeat([_PARCOR_LIMIT, _LOG_SIGMA_LIMIT], [self.level.shape[1] - d, d])

    def _unknown(self, stop: int) -> Array:
        """The positions before ``stop`` at which some trial lacks a complete window."""
        positions = np.unique(self.series.position[self.series.run <= self.order])
        return positions[positions < stop]

    def _given(self, walks: Array, starts: Array, spread: Array | float = 1) -> PiecewisePredictor:
        ar, root = to_matrices(walks, self.series.n_channels, self.order)
        process = in_units(ar, root * spread, self.mean, self.series.scale)
        return PiecewisePredictor(process, starts[1:], self.series)
