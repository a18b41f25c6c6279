"""The classical scan for abrupt changes, and Gustafson's (section 7) window for slow change.

Each interval gets the least-squares VAR of least AIC. Its first rows take their lags from before
it, so that all orders and all ways to split a record explain the same values.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, digamma

from bayesss.arrays import Array, diagonal
from bayesss.classical.regression import Regressions
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.models.change_point.gustafson import decision_parameter
from bayesss.models.change_point.segments import Segments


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
    p_value: float
    history_order: int
    test_order: int


class Rule(NamedTuple):
    """A change must gain ``threshold`` in AIC or, without one, have a small enough p-value."""

    false_alarm: float = 0.05
    threshold: float | None = None

    def declares(self, test: ChangeTest, among: int = 1) -> bool:
        """With no change, the tests of a scan are nearly independent, and share the rate."""
        if self.threshold is not None:
            return bool(test.delta_aic > self.threshold)
        return bool(test.p_value < -np.expm1(np.log1p(-self.false_alarm) / among))


@dataclass(frozen=True, eq=False)
class Intervals:
    """Least-squares fits of every order to intervals of one record."""

    segments: Segments

    @cached_property
    def sizes(self) -> Array:
        """The number of regressors at each order."""
        return _sizes(self.segments.design.plain)

    @property
    def least_times(self) -> int:
        """The fewest times that, on average, have enough rows for order 1."""
        rows = 2 * self.sizes[1] + self.segments.series.n_channels
        return max(int(np.ceil(rows * self.segments.n_times / len(self.segments.record.rows))), 2)

    def fit(self, first: int, stop: int) -> IntervalFit | None:
        """The model of least AIC; None if the interval has too few rows for any."""
        d, gram = self.segments.series.n_channels, self.segments.gram(first, stop)
        aic = self.aic(gram[None])[0]
        if not np.isfinite(aic.min()):
            return None
        order = int(aic.argmin())
        kept = _by_lag(self.segments.design.plain)[: self.sizes[order]]
        errors = np.eye(d, len(gram), len(gram) - d)
        errors[:, kept] = -np.linalg.solve(_ridged(gram)[np.ix_(kept, kept)], gram[kept, -d:]).T
        noise_cov = errors @ _ridged(gram) @ errors.T / gram[0, 0]
        return IntervalFit(order, len(kept), errors, noise_cov)

    def aic(self, grams: Array, penalty: float = 2.0) -> Array:
        return order_criteria(self.segments.design.plain, grams, penalty)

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
        grams = np.stack([self.segments.gram(*span) for span in spans])
        aic = self.aic(grams)
        gain, p_value = float(aic.min(axis=1) @ [1, -1, -1]), self._p_value(aic, grams[:, 0, 0])
        return ChangeTest(time, gamma, gain, p_value, history.order, own.order)

    def _p_value(self, aic: Array, counts: Array) -> float:
        """That of the likelihood ratio, from the ``aic`` of the two intervals together and apart.

        All three take the order that AIC chooses for the two together, since a choice for each
        would favour the split. Bartlett's factor gives the ratio the mean of its chi-square.
        """
        d = self.segments.series.n_channels
        order = min(max(aic[0].argmin(), 1), np.isfinite(aic).all(axis=0).sum() - 1)
        size, counts = self.sizes[order], counts[:, None]
        ratio, free = aic[:, order] @ [1, -1, -1] + 2 * d * size, d * size + d * (d + 1) / 2
        means = counts * (digamma((counts - size - np.arange(d)) / 2) + np.log(2 / counts))
        return float(chdtrc(free, max(ratio, 0) * free / (means.sum(axis=1) @ [1, -1, -1])))

    def test_at(self, stamp: Any, window: int | None) -> ChangeTest:
        """Test the ``window`` from a time of the data on, or all the rest, against all before."""
        end = self.segments.n_times
        time = position_of(self.segments.series, stamp) - self.segments.order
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
        self, window: int, rule: Rule, most: int | None
    ) -> tuple[list[int], dict[ChangeTest, bool]]:
        """Test each ``window`` against all the data since the last change; changes and verdicts.

        A change that is declared is placed at the best split near its test interval, and the
        history starts again there. The scan stops at ``most`` changes.
        """
        end, first, time = self.segments.n_times, 0, window
        changes: list[int] = []
        tests, planned = {}, max(round(end / window) - 1, 1)
        while end - time >= window // 2 and len(changes) != most:
            stop = end if end - time < 1.5 * window else time + window
            if (test := self.test(first, time, stop)) is not None:
                tests[test] = rule.declares(test, planned)
                if tests[test]:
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


def order_criteria(columns: Regressions, grams: Array, penalty: float) -> Array:
    """(interval, order) rows * log|S| + penalty * coefficients; infinite if rows are few."""
    d, count = columns.series.n_channels, grams[:, :1, 0]
    by_lag, sizes = _by_lag(columns), _sizes(columns)
    root = np.linalg.cholesky(_ridged(grams)[:, by_lag][:, :, by_lag])[:, -d:]
    # The residual sum of squares is what the regressors after the first k would have explained.
    squares = np.stack([root[..., k:] @ root[..., k:].mT for k in sizes], axis=1)
    log_det = np.linalg.slogdet(squares)[1] - d * np.log(np.maximum(count, 1))
    return np.where(count >= 2 * sizes + d, count * log_det + penalty * d * sizes, np.inf)


def position_of(series: TimeSeries, stamp: Any) -> int:
    """The position of the sample nearest to the time that was given as ``at``."""
    index = series.index
    try:
        stamp = pd.Index([stamp]).astype(index.dtype)[0]
        inside = index[0] <= stamp <= index[-1]
    except (TypeError, ValueError):
        inside = False
    if not inside:
        raise DataError(f"at must be a time from {index[0]} to {index[-1]}, not {stamp}.")
    return int(index.get_indexer([stamp], method="nearest")[0])


def _sizes(columns: Regressions) -> Array:
    return np.cumsum(np.bincount(columns.lag[: -columns.series.n_channels]))


def _by_lag(columns: Regressions) -> Array:
    """The columns, so ordered that each order's regressors come first and the channels last."""
    d, lag = columns.series.n_channels, columns.lag
    return np.concatenate([np.argsort(lag[:-d], kind="stable"), len(lag) + np.arange(-d, 0)])


def _ridged(grams: Array) -> Array:
    """Definite in spite of rounding, even where the record is flat."""
    return grams + (1e-12 * diagonal(grams) + 1e-11)[..., None] * np.eye(grams.shape[-1])
