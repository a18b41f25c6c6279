"""Prediction under the posterior of `ChangePoint`.

Where a record ends, the regime may have changed since the fit. So one-step predictions come from
the online filter, which learns each regime from the record's own past and never sees later values.
It runs for a few of the hyperparameters' draws, and each draw takes the nearest of those.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bayesss.arrays import Array
from bayesss.classical.regression import Regressions, interlace
from bayesss.data.series import TimeSeries
from bayesss.models.change_point.online import ChangeFilter
from bayesss.models.change_point.segments import design_like, in_time_order, whitened_var
from bayesss.parallel import thread_map
from bayesss.processes.piecewise import PiecewisePredictor
from bayesss.processes.prediction import OneStep
from bayesss.processes.var import VAR
from bayesss.processes.var_predictor import VARPredictor

#: How many draws of the current regime each filter gives where a gap begins.
VARIANTS = 16


class _Run(NamedTuple):
    """``terms`` (filter, row, ...) and ``whiteners`` (stop, variant, channel, column)."""

    terms: OneStep
    whiteners: Array


# Draws are predicted a chunk at a time, and all chunks need the same run.
_LAST_RUN: "WeakKeyDictionary[TimeSeries, tuple[object, _Run]]" = WeakKeyDictionary()
_RUNNING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Filters:
    """A ``penalty`` (filter, column) and a ``hazard`` (filter,) for each online filter."""

    training: TimeSeries
    order: int
    shortest: int
    penalty: Array
    hazard: Array

    @cached_property
    def columns(self) -> Regressions:
        return interlace(self.training, self.order, np.empty(0, int))

    def run(self, series: TimeSeries, stops: Array) -> _Run:
        """Filter the whole record, drawing the current regime just before each of ``stops``."""
        key = self.penalty.tobytes(), self.hazard.tobytes(), stops.tobytes()
        with _RUNNING:
            if _LAST_RUN.get(series, [None])[0] != key:
                _LAST_RUN[series] = key, self._run(series, stops)
            return _LAST_RUN[series][1]

    def _run(self, series: TimeSeries, stops: Array) -> _Run:
        rows, d = in_time_order(series, series.windows(self.order)), series.n_channels
        design = design_like(self.training, series.values, series.exog, self.order, rows)
        times, shape = series.position[rows], (len(self.hazard), len(series.values))
        terms = OneStep(np.empty(shape), *np.empty((2, *shape, d)))
        whiteners = np.empty((len(stops), len(self.hazard), VARIANTS, d, design.shape[1]))
        parts = np.split(np.arange(len(rows)), np.searchsorted(times, stops))

        def follow(k: int) -> None:
            online, rng = ChangeFilter(self.penalty[k], self.hazard[k], d), np.random.default_rng(k)
            for stop, part in enumerate(parts):
                logp, mean, variance = online.update(design[part], times[part])
                terms.logp[k, rows[part]] = logp - np.log(self.training.scale).sum()
                terms.mean[k, rows[part]] = self.training.center + self.training.scale * mean
                terms.variance[k, rows[part]] = self.training.scale**2 * variance
                if stop < len(stops):
                    whiteners[stop, k] = online.whiteners(VARIANTS, self.shortest, rng)

        thread_map(follow, range(len(self.hazard)))
        size = len(self.hazard) * VARIANTS
        return _Run(terms, whiteners.reshape(len(stops), size, d, design.shape[1]))


class ChangePredictor:
    """A `Predictor` whose draws have the regimes of ``fitted``, and these ``variants`` of filters.

    The filter needs a complete window. Without one, the regime is the draw's own, except after new
    data past the fitted record: there it is drawn from the filter where the gap begins.
    """

    def __init__(self, fitted: PiecewisePredictor, filters: Filters, variants: Array) -> None:
        self.fitted, self.filters, self.variants = fitted, filters, variants
        self.series = series = fitted.series
        self.broken = series.run <= filters.order
        opens = self.broken & ((series.position == 0) | ~np.roll(self.broken, 1))
        opening = np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
        began = np.where(self.broken, series.position[opening], 0)
        #: The position at which each row's gap began, if that is past the fitted record; else 0.
        self.late = np.where(began > filters.training.length, began, 0)
        self.stops = np.unique(self.late[self.late > 0])

    def one_step(self, rows: Array) -> OneStep:
        size, d, direct = len(self.variants), self.series.n_channels, ~self.broken[rows]
        out = OneStep(np.empty((size, len(rows))), *np.empty((2, size, len(rows), d)))
        if direct.any():
            terms = self.filters.run(self.series, self.stops).terms
            for whole, part in zip(out, terms, strict=True):
                whole[:, direct] = part[:, rows[direct]][self.variants // VARIANTS]
        for stop in np.unique(self.late[rows[~direct]]):
            at = ~direct & (self.late[rows] == stop)
            for whole, part in zip(out, self._across(stop).one_step(rows[at]), strict=True):
                whole[:, at] = part
        return out

    def impute(self, rows: Array, rng: np.random.Generator | None) -> Array:
        out = np.empty((len(self.variants), len(rows), self.series.n_channels))
        for stop in np.unique(self.late[rows]):
            at = self.late[rows] == stop
            out[:, at] = self._across(stop).impute(rows[at], rng)
        return out

    def _across(self, stop: int) -> VARPredictor:
        if not stop:
            return self.fitted
        drawn = self.filters.run(self.series, self.stops).whiteners[
            np.searchsorted(self.stops, stop)
        ]
        named = whitened_var(self.filters.columns, drawn[self.variants])
        return VARPredictor(VAR(**{name: part for name, (_, part) in named.items()}), self.series)
