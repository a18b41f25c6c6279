"""An alarm for changes in samples as they come."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.data.clock import continue_index
from bayesss.data.intake import like
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.models.change_point.design import Design
from bayesss.models.change_point.online import Belief, ChangeFilter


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
        self._take(series)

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
            One sample (a number, or one value a channel), or several as (time, channel). They are
            taken to follow the last without a break: pass NaN for those that are missing.
        exog
            The regressors at the same times, if the fit has any.
        """
        series = self._series
        new = like(series, _rows(samples, series.n_channels), _rows(exog, series.n_inputs))
        raised = [
            Alarm(self._stamp(time), self._stamp(change), probability)
            for time, change, probability in self._take(new)
        ]
        self.alarms += raised
        return raised

    def _take(self, new: TimeSeries) -> list[tuple[int, int, float]]:
        online, d = self._filter, self._series.n_channels
        table = np.vstack([self._recent, np.hstack([new.values, new.exog])])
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
        index = self._series.index
        later = position + 1 - len(index)
        stamps = continue_index(index, later)[-1:] if later > 0 else index[[position]]
        return stamps.tolist()[0]


def _rows(samples: Any, width: int) -> Any:
    """Samples as (time, column), without stamps. A flat list is one sample of several columns."""
    if isinstance(samples, pd.Series):
        samples = samples.to_frame().T if width > 1 else samples.to_frame()
    if isinstance(samples, pd.DataFrame):
        return samples.reset_index(drop=True)
    if samples is None or np.ndim(samples) > 1:
        return samples
    return np.reshape(samples, (1, -1) if width > 1 else (-1, 1))
