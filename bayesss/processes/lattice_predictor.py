"""Prediction by a VAR whose parameters change with time."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.kernels.lattice_filter import filter_walks
from bayesss.processes.lattice import in_units, to_matrices
from bayesss.processes.prediction import KalmanPredictor, OneStep
from bayesss.processes.var import VAR
from bayesss.processes.var_predictor import VARPredictor

# A trend that is carried far from any data stops here, before the arithmetic would fail.
_PARCOR_LIMIT, _LOG_SIGMA_LIMIT = 8.0, 20.0


class ChangingPredictor(VARPredictor):
    """A `Predictor` for a ``process`` (draw, slot) whose slots come into force at ``starts``."""

    def __init__(self, process: VAR, starts: Array, series: TimeSeries) -> None:
        first = {name: getattr(process, name)[:, 0] for name in ("ar", "noise_cov", "intercept")}
        super().__init__(VAR(**first), series)
        oldest_first = process.ar[..., ::-1, :, :].swapaxes(-2, -3)
        self.ar = dense(oldest_first.reshape(*process.batch_shape, series.n_channels, -1))
        self.noise_cov, self.root = process.noise_cov, dense(np.linalg.cholesky(process.noise_cov))
        self.intercept, self.starts = process.intercept, starts

    def _slot(self, rows: Array) -> Array:
        return np.maximum(np.searchsorted(self.starts, self.series.position[rows], "right") - 1, 0)

    def _slots(self, rows: Array) -> Array:
        return np.tile(self._slot(rows), (self.size, 1))

    def _offset(self, rows: Array) -> Array:
        return dense(self.intercept[:, self._slot(rows)])

    def _filter(self, rows: Array, bounds: Array) -> KalmanPredictor:
        used, slots = np.unique(self._slot(rows), return_inverse=True)
        few = copy.copy(self)
        few.ar, few.noise_cov = self.ar[:, used], self.noise_cov[:, used]
        offset, d = self._offset(rows), self.series.n_channels
        padding = np.zeros((*offset.shape[:2], (self.order - 1) * d))
        system = few._system(rows)._replace(offset=np.concatenate([offset, padding, offset], -1))
        return KalmanPredictor(system, self.series.values[rows], bounds, slots)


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
        See `bayesss.kernels.lattice_filter.filter_walks`.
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
        terms, out = (
            np.zeros((len(series.values), 1 + 2 * d)),
            np.empty((size, len(rows), 1 + 2 * d)),
        )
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

    def _given(self, walks: Array, starts: Array, spread: Array | float = 1) -> ChangingPredictor:
        ar, root = to_matrices(walks, self.series.n_channels, self.order)
        process = in_units(ar, root * spread, self.mean, self.series.scale)
        return ChangingPredictor(process, starts, self.series)
