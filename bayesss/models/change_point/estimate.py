"""Gustafson's tests for abrupt change (section 6) and his window for slow change (section 7).

Each interval gets the least-squares VAR of least AIC. Its first rows take their lags from before
it, so that all orders and all ways to split a record explain the same values.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesss.arrays import Array, diagonal
from bayesss.errors import DataError
from bayesss.models.change_point.segments import Segments


def decision_parameter(
    history_cov: ArrayLike, test_cov: ArrayLike, error_cov: ArrayLike, regressors: int, length: int
) -> float:
    """Gustafson's gamma: about the AIC gained a sample if the test interval has its own model.

        gamma = log |S| / |S1| + tr (E - S) S^-1 - 2 m k / length

    S and S1 are the residual covariances of the m channels in the historical and test intervals,
    E is that of the historical model's errors in the test interval, and k counts the regressors of
    the test interval's model.
    """
    s, s1, e = map(np.atleast_2d, (history_cov, test_cov, error_cov))
    gain = np.linalg.slogdet(s)[1] - np.linalg.slogdet(s1)[1] + np.trace(np.linalg.solve(s, e - s))
    return float(gain - 2 * len(s) * regressors / length)


class IntervalFit(NamedTuple):
    """``errors`` (channel, column) turns a row of the design into its residuals."""

    order: int
    regressors: int
    errors: Array
    noise_cov: Array


class ChangeTest(NamedTuple):
    """The test of a change at ``time``, which counts from the first time that has all its lags."""

    time: int
    gamma: float
    delta_aic: float
    history_order: int
    test_order: int


@dataclass(frozen=True, eq=False)
class Intervals:
    """Least-squares fits of every order to intervals of one record."""

    segments: Segments

    @cached_property
    def sizes(self) -> Array:
        """The number of regressors at each order."""
        series = self.segments.series
        lags = np.arange(self.segments.order + 1)
        return 1 + series.n_inputs * (lags + 1) + series.n_channels * lags

    @property
    def least_times(self) -> int:
        """The fewest times that, on average, have enough rows for order 1."""
        rows = 2 * self.sizes[1] + self.segments.series.n_channels
        return max(int(np.ceil(rows * self.segments.n_times / self.segments.whole.count)), 2)

    def fit(self, first: int, stop: int) -> IntervalFit | None:
        """The model of least AIC; None if the interval has too few rows for any."""
        d, gram = self.segments.series.n_channels, self.segments.gram(first, stop)
        aic = self.aic(gram[None])[0]
        if not np.isfinite(aic.min()):
            return None
        order = int(aic.argmin())
        kept, errors = self._by_lag[: self.sizes[order]], np.eye(d, len(gram), len(gram) - d)
        errors[:, kept] = -np.linalg.solve(_ridged(gram)[np.ix_(kept, kept)], gram[kept, -d:]).T
        noise_cov = errors @ _ridged(gram) @ errors.T / gram[0, 0]
        return IntervalFit(order, len(kept), errors, noise_cov)

    def aic(self, grams: Array, penalty: float = 2.0) -> Array:
        """(interval, order) rows * log|S| + penalty * coefficients; infinite if rows are few."""
        d, count = self.segments.series.n_channels, grams[:, :1, 0]
        root = np.linalg.cholesky(_ridged(grams)[:, self._by_lag][:, :, self._by_lag])[:, -d:]
        # The residual sum of squares is what the regressors after the first k would have explained.
        squares = np.stack([root[..., k:] @ root[..., k:].mT for k in self.sizes], axis=1)
        log_det = np.linalg.slogdet(squares)[1] - d * np.log(np.maximum(count, 1))
        aic = count * log_det + penalty * d * self.sizes
        return np.where(count >= 2 * self.sizes + d, aic, np.inf)

    def test(self, first: int, time: int, stop: int) -> ChangeTest | None:
        """Test ``time:stop`` against the history ``first:time``, if both can be fitted."""
        history, own = self.fit(first, time), self.fit(time, stop)
        if history is None or own is None:
            return None
        gram = _ridged(self.segments.gram(time, stop))
        count = round(gram[0, 0])
        error_cov = history.errors @ gram @ history.errors.T / count
        gamma = decision_parameter(
            history.noise_cov, own.noise_cov, error_cov, own.regressors, count
        )
        spans = (first, stop), (first, time), (time, stop)
        whole, *parts = self.aic(np.stack([self.segments.gram(*span) for span in spans])).min(
            axis=1
        )
        return ChangeTest(time, gamma, float(whole - sum(parts)), history.order, own.order)

    def test_at(self, stamp: Any, window: int | None) -> ChangeTest:
        """Test the ``window`` from a time of the data on, or all the rest, against all before."""
        index, end = self.segments.series.index, self.segments.n_times
        try:
            stamp = pd.Index([stamp]).astype(index.dtype)[0]
            inside = index[0] <= stamp <= index[-1]
        except (TypeError, ValueError):
            inside = False
        if not inside:
            raise DataError(f"at must be a time from {index[0]} to {index[-1]}, not {stamp}.")
        time = int(index.get_indexer([stamp], method="nearest")[0]) - self.segments.order
        if time < 0 or (test := self.test(0, time, min(time + (window or end), end))) is None:
            raise DataError(f"There are too few complete rows on one side of {stamp} to fit.")
        return test

    def regimes(self, changes: list[int]) -> tuple[Array, Array]:
        """The whiteners (regime, channel, column) and orders of the fits between ``changes``."""
        fits = [self.fit(*span) for span in pairwise([0, *changes, self.segments.n_times])]
        whiteners = [np.linalg.solve(np.linalg.cholesky(f.noise_cov), f.errors) for f in fits if f]
        return np.array(whiteners), np.array([fit.order for fit in fits if fit])

    def best_split(self, first: int, stop: int, low: int, high: int) -> int:
        """The time from ``low`` to ``high`` where the two sides' AICs have the least sum."""
        while True:
            step = max(1, (high - low) // 200)
            times = np.arange(low, high + 1, step)
            before = self.segments.grams(first, times)
            after = self.segments.gram(first, stop) - before
            best = int(times[np.argmin(self.aic(before).min(1) + self.aic(after).min(1))])
            if step == 1:
                return best
            low, high = max(low, best - 10 * step), min(high, best + 10 * step)

    def scan(
        self, window: int, threshold: float, most: int | None
    ) -> tuple[list[int], list[ChangeTest]]:
        """Test each ``window`` against all the data since the last change; the changes and tests.

        A change that is declared is placed at the best split near its test interval, and the
        history starts again there. The scan stops at ``most`` changes.
        """
        end, first, time = self.segments.n_times, 0, window
        changes: list[int] = []
        tests = []
        while end - time >= window // 2 and len(changes) != most:
            stop = end if end - time < 1.5 * window else time + window
            if (test := self.test(first, time, stop)) is not None:
                tests.append(test)
                if test.delta_aic > threshold:
                    margin = window // 4
                    low = max(first + margin, time - window)
                    split = self.best_split(first, stop, low, max(stop - margin, time))
                    first = split if self.fit(first, split) and self.fit(split, stop) else time
                    changes.append(first)
                    stop = max(stop, first + window)
            time = stop
        return changes, tests

    def window_aic(self, window: int) -> float:
        """The mean prediction AIC a sample, when each ``window`` gets a model of its own.

        It charges 3 for each coefficient, not 2, as it is the next interval that is predicted.
        """
        end = self.segments.n_times
        # Windows share out the remainder, so that every length is judged on the same samples.
        edges = np.linspace(0, end, round(end / window) + 1).round().astype(int)
        total = rows = 0.0
        for at in range(0, len(edges) - 1, 256):
            grams = np.stack([self.segments.gram(*span) for span in pairwise(edges[at : at + 257])])
            aic = self.aic(grams, 3.0).min(axis=1)
            total += aic[np.isfinite(aic)].sum()
            rows += grams[np.isfinite(aic), 0, 0].sum()
        if not rows:
            raise DataError(f"No window of {window} samples has enough complete rows to fit.")
        return float(total / rows + 2 * np.log(self.segments.series.scale).sum())

    @cached_property
    def _by_lag(self) -> Array:
        """The columns, so ordered that each order's regressors come first and the channels last."""
        d, lag = self.segments.series.n_channels, self.segments.lag
        return np.concatenate([np.argsort(lag[:-d], kind="stable"), len(lag) + np.arange(-d, 0)])


def _ridged(grams: Array) -> Array:
    """Definite in spite of rounding, even where the record is flat."""
    return grams + (1e-12 * diagonal(grams) + 1e-11)[..., None] * np.eye(grams.shape[-1])
