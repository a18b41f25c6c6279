"""Prediction by a lattice whose walks are followed by a filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, dense, diagonal
from bayesss.data.series import TimeSeries
from bayesss.models.tvar.blocks import lagged_inputs
from bayesss.models.tvar.frame import Frame
from bayesss.models.tvar.kernels.filter import filter_walks
from bayesss.models.tvar.process import to_matrices, walk_variances
from bayesss.models.tvar.steady import filtered
from bayesss.processes.piecewise import PiecewisePredictor
from bayesss.processes.prediction import OneStep, System
from bayesss.processes.var import VAR

# A trend that is carried far from any data stops here, before the arithmetic would fail.
_INPUT_LIMIT, _PARCOR_LIMIT, _LOG_SIGMA_LIMIT = 1e6, 8.0, 20.0


@dataclass(frozen=True)
class LatticePredictor:
    """A `Predictor` for walks on the standardised scale of ``series``.

    One-step predictions filter the walks, and so use no later value. Gaps are filled with the
    walks as they were fitted, and a forecast lets them wander on from their last values.

    A drifting mean is taken as fitted within the record. Past it, the mean's departure from its
    line is one more walk for each channel, which acts as an intercept and comes first.

    Attributes
    ----------
    level, variances : (draw, walk), (draw, 4, walk)
        See `bayesss.models.tvar.kernels.filter.filter_walks`.
    fitted
        The walks (draw, position, walk) at positions within the fitted record.
    """

    series: TimeSeries
    frame: Frame
    level: Array
    variances: Array
    fitted: Callable[[Array], Array]

    def one_step(self, rows: Array) -> OneStep:
        series, frame, d = self.series, self.frame, self.series.n_channels
        stop, every = series.position[rows].max() + 1, np.arange(len(series.values))
        windows = series.windows(frame.order)
        windows = dense(windows[np.argsort(series.position[windows], kind="stable")], np.int64)
        cuts = dense(np.searchsorted(series.position[windows], np.arange(stop + 1)), np.int64)
        broken = series.run[rows] <= frame.order
        starts = self._unknown(stop if broken.any() else 0)
        level, variances = self._with_departures(self.level), self._variances
        (size, count), held = level.shape, (self._departures, frame.data.length)
        ones = np.ones((len(every), self._departures // d))
        inputs = np.hstack([ones, lagged_inputs(series, frame.data, every, frame.lags)])
        path, inflation = np.empty((stop, count)), np.empty((stop, d))
        terms = np.zeros((len(every), 1 + 2 * d))
        out, means = np.empty((size, len(rows), 1 + 2 * d)), frame.mean(np.arange(series.length))
        walks, spread = np.empty((size, len(starts), count)), np.empty((size, len(starts), 1, d))
        for b in range(size):
            y = (series.values - means[b, series.position]) / series.scale
            y = dense(filtered(y, frame.factor[b], series) - frame.growth[b])
            prior = dense(level[b]), dense(variances[b]), self._limits, held
            data = y, dense(inputs), windows, cuts, frame.lattice_order
            filter_walks(*prior, *data, path, inflation, terms)
            out[b], walks[b], spread[b, :, 0] = terms[rows], path[starts], inflation[starts] ** 0.5
            out[b, :, 1 : 1 + d] -= y[rows]
        found = OneStep(
            out[..., 0] - np.log(series.scale).sum(),
            out[..., 1 : 1 + d] * series.scale + series.values[rows],
            out[..., 1 + d :] * series.scale**2,
        )
        if broken.any():
            across_gaps = self._given(walks, starts, spread).one_step(rows[broken])
            for whole, part in zip(found, across_gaps, strict=True):
                whole[:, broken] = part
        return found

    def impute(self, rows: Array, rng: np.random.Generator | None) -> Array:
        starts, length = self._unknown(self.series.length), self.frame.data.length
        walks = self._with_departures(self.fitted(np.minimum(starts, length - 1)))
        if rng is not None and (late := starts >= length).any():
            noise = rng.standard_normal((len(walks), 2, starts[-1] + 1 - length, walks.shape[2]))
            noise *= np.sqrt(self._variances[:, 2:, None])
            wander = np.cumsum(noise[:, 0] + np.cumsum(noise[:, 1], axis=1), axis=1)
            walks[:, late] += wander[:, starts[late] - length]
        return self._given(walks.clip(-self._limits, self._limits), starts).impute(rows, rng)

    @property
    def _departures(self) -> int:
        return self.series.n_channels * ("drift_terms" in self.frame.values)

    def _with_departures(self, walks: Array) -> Array:
        return np.pad(walks, [(0, 0)] * (walks.ndim - 1) + [(self._departures, 0)])

    @property
    def _variances(self) -> Array:
        if not self._departures:
            return self.variances
        frame, d = self.frame, self.series.n_channels
        ar, root = to_matrices(self.level[:, frame.input_walks :], d, frame.lattice_order)
        gain = diagonal((np.eye(d) - ar.sum(axis=1)) @ frame.factor.sum(axis=1))
        # In units of the noise, in which each value holds an information of one.
        sd, smoothness = diagonal(root), frame.values["drift_smoothness"]
        scale, count = np.abs(gain) * frame.values["drift_scale"] / sd, frame.data.complete.sum()
        own = walk_variances(scale, smoothness, frame.data.length, count) * sd[:, None] ** 2
        own[:, :2] = 0
        return np.concatenate([own, self.variances], axis=2)

    @property
    def _limits(self) -> Array:
        d, inputs = self.series.n_channels, self.frame.input_walks
        counts = self._departures + inputs, self.level.shape[1] - inputs - d, d
        return np.repeat([_INPUT_LIMIT, _PARCOR_LIMIT, _LOG_SIGMA_LIMIT], counts)

    def _unknown(self, stop: int) -> Array:
        """The positions before ``stop`` at which some trial lacks a complete window."""
        positions = np.unique(self.series.position[self.series.run <= self.frame.order])
        return positions[positions < stop]

    def _given(self, walks: Array, starts: Array, spread: Array | float = 1) -> PiecewisePredictor:
        process = self.frame.process(walks[..., self._departures :], starts, spread)
        if self._departures:
            process.intercept = (
                process.intercept + walks[..., : self._departures] * self.series.scale
            )
        return Anchored(process, starts[1:], self.series, self.frame.mean(starts[:1])[:, 0])


class Anchored(PiecewisePredictor):
    """Starts about ``mean`` (draw, channel), and not where a trend's growth would level off."""

    def __init__(self, regimes: VAR, starts: Array, series: TimeSeries, mean: Array) -> None:
        super().__init__(regimes, starts, series)
        self.mean = mean

    def _system(self, offset: Array) -> System:
        return super()._system(offset)._replace(mean0=np.tile(self.mean, self.order))
