"""An alarm for changes in samples as they come."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.intake import beside
from bayesss.data.placing import Columns
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.models.change_point.design import Design
from bayesss.models.change_point.online import Belief, ChangeFilter

#: Enough stamps to show a calendar.
_STAMPS = 2000


class Alarm(NamedTuple):
    """Raised at ``time``, for a change whose most probable time is ``change``."""

    time: Any
    change: Any
    probability: float


class Monitor:
    """Follows a fitted record into the future, at a fixed cost for each sample.

    It is made by `ChangePointFit.monitor`. After an alarm it learns the new regime and goes on.

    Attributes
    ----------
    probability : float
        That the dynamics have changed since the last alarm.
    alarms : list of Alarm
        All that have been raised.
    """

    def __init__(self, design: Design, belief: Belief, threshold: float) -> None:
        series, order = design.series, design.order
        for name, value in (("threshold", threshold), ("hazard", belief.hazard)):
            if not (isinstance(value, Real) and 0 < value < 1):
                raise ValueError(f"{name} must be a probability between 0 and 1, not {value!r}.")
        if len(series.bounds) > 2:
            raise DataError("A monitor continues one record, but this fit has several trials.")
        self.probability = 0.0
        self.alarms: list[Alarm] = []
        self._series, self._order, self._threshold = series, order, threshold
        self._filter = ChangeFilter(design, belief)
        self._recent = np.empty((0, series.n_channels + series.n_inputs))
        self._seen, self._since = 0, int(series.windows(order)[0])
        # The latest stamps, from position `_first`. Matching with all would take ever longer.
        self._clock, self._first = _blank(series, 0, series.length), 0
        self._take(np.hstack([series.values, series.exog]))

    def __repr__(self) -> str:
        samples = self._seen - self._series.length
        return (
            f"<Monitor: {samples} samples, {len(self.alarms)} alarms, "
            f"probability of a new change {self.probability:.3f}>"
        )

    def update(self, samples: Any, *, exog: Any = None) -> list[Alarm]:
        """Take in the next samples, and return the alarms that they raise.

        Parameters
        ----------
        samples
            One sample (a number, or one value a channel), or several as (time, channel). Those
            with times on the fitted clock are placed by them. Others are taken to follow the last
            without a break: pass NaN for those that are missing.
        exog
            The regressors at the same times, if the fit has any.
        """
        raised = [
            Alarm(self._stamp(time), self._stamp(change), probability)
            for time, change, probability in self._take(self._placed(samples, exog))
        ]
        self.alarms += raised
        return raised

    def _placed(self, samples: Any, exog: Any) -> Array:
        """(row, channel and input): the samples, from the first time that is yet to be seen."""
        if self._seen - self._first > 2 * _STAMPS:
            first = self._seen - _STAMPS
            self._clock = _blank(self._clock, first - self._first, self._seen - self._first)
            self._first = first
        exog = _rows(exog, self._series.n_inputs)
        new, start = beside(self._clock, samples, exog, "samples", Columns.SAME)
        table = np.hstack([new.values, new.exog])
        ahead = 0 if start is None else self._first + start - self._seen
        # Samples that lie wholly before the next time are numbered in some way of their own.
        if ahead + len(table) <= 0:
            return table
        return np.vstack(
            [np.full((max(ahead, 0), table.shape[1]), np.nan), table[max(-ahead, 0) :]]
        )

    def _take(self, new: Array) -> list[tuple[int, int, float]]:
        online, d = self._filter, self._series.n_channels
        table = np.vstack([self._recent, new])
        first, raised = self._seen - len(self._recent), []
        rows = np.arange(self._order, len(table))
        design = online.design.rows(table[:, :d], table[:, d:], rows, first + rows)
        complete = ~np.isnan(design).any(axis=1)
        for row, time in zip(design[complete], first + rows[complete], strict=True):
            online.update(row[None], np.array([time]))
            fresh = online.weights * (online.origins > self._since)
            self.probability = min(float(fresh.sum()), 1.0)
            if self.probability > self._threshold:
                raised.append((time, online.origins[fresh.argmax()], self.probability))
                self._since, self.probability = time, 0.0
        self._recent, self._seen = table[-self._order :], first + len(table)
        return raised

    def _stamp(self, position: int) -> Any:
        return self._series.stamps(position, position + 1).tolist()[0]


def _blank(series: TimeSeries, start: int, stop: int) -> TimeSeries:
    """A record with these of the stamps of ``series``, and no values."""
    gaps = np.full((stop - start, series.n_channels), np.nan)
    bounds, index = np.array([0, len(gaps)]), series.stamps(start, stop)
    return replace(series, values=gaps, bounds=bounds, index=index)


def _rows(samples: Any, width: int) -> Any:
    """Regressors as (time, column). A flat list is one sample of several columns."""
    if isinstance(samples, pd.Series):
        return samples.to_frame().T if width > 1 else samples
    if samples is None or np.ndim(samples) > 1:
        return samples
    return np.reshape(samples, (1, -1) if width > 1 else (-1, 1))
