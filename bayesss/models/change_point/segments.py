"""A record's regressions in time order, so that any interval's Gram matrix is cheap."""

from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, Labelled, dense
from bayesss.classical.regression import (
    Regressions,
    design_matrix,
    interlace,
    lagged_design,
    usable_windows,
)
from bayesss.data.series import TimeSeries
from bayesss.limits import require_memory
from bayesss.models.change_point.kernels.regimes import Record

# Up to this many strides, rows are summed afresh: the rounding of two long totals would swamp them.
_SHORT = 8


@dataclass(frozen=True, eq=False)
class Segments:
    """Time 0 is position ``order`` of the record. Trials share their times, and so their changes.

    Attributes
    ----------
    whole : Regressions
        Those of the whole record, which name the columns.
    record : tuple
        The design's rows, the first row of each time, running totals of the Gram matrix at every
        so many rows, and that stride.
    """

    whole: Regressions
    record: Record

    @classmethod
    def of(cls, series: TimeSeries, order: int) -> "Segments":
        rows = in_time_order(series, usable_windows(series, order))
        whole = interlace(series, order, rows)
        n = len(whole.gram)
        require_memory(40.0 * len(rows) * n, "Lower order=, or select channels or times.")
        design = dense(design_matrix(series, order, rows))
        # Close totals save adding rows one by one, as long as they take little memory.
        stride = int(np.clip(8 * design.size * n / 24e6, 4, max(4, n // 2)))
        blocks = design[: len(rows) - len(rows) % stride].reshape(-1, stride, n)
        totals = np.zeros((len(blocks) + 1, n, n))
        np.cumsum(blocks.mT @ blocks, axis=0, out=totals[1:])
        offsets = np.searchsorted(series.position[rows], np.arange(order, series.length + 1))
        return cls(whole, (design, dense(offsets, np.int64), totals, stride))

    @property
    def series(self) -> TimeSeries:
        return self.whole.series

    @property
    def order(self) -> int:
        return self.whole.order

    @property
    def lag(self) -> Array:
        return self.whole.lag

    @property
    def n_times(self) -> int:
        return self.series.length - self.order

    def gram(self, first: int, stop: int) -> Array:
        """The Gram matrix of times ``first:stop``, whose corner counts the rows."""
        design, offsets, totals, stride = self.record
        low, high = offsets[first], offsets[stop]
        if high - low <= _SHORT * stride:
            return design[low:high].T @ design[low:high]
        head, tail = design[low - low % stride : low], design[high - high % stride : high]
        return totals[high // stride] - totals[low // stride] + tail.T @ tail - head.T @ head

    def grams(self, first: int, stops: Array) -> Array:
        """`gram` for many ``stops`` at once."""
        design, offsets, totals, stride = self.record
        ends = offsets[np.append(first, stops), None]
        rows = ends - ends % stride + np.arange(stride)
        tails = design.take(rows, axis=0, mode="clip") * (rows < ends)[..., None]
        running = totals[ends[:, 0] // stride] + tails.mT @ tails
        out = running[1:] - running[0]
        for i in np.flatnonzero(ends[1:] - ends[0] <= _SHORT * stride):
            out[i] = self.gram(first, stops[i])
        return out


def design_like(training: TimeSeries, values: Array, exog: Array, order: int, rows: Array) -> Array:
    """The design at ``rows`` of other data, standardised as ``training`` is."""
    values = (values - training.center) / training.scale
    return lagged_design(values, (exog - training.exog_center) / training.exog_scale, order, rows)


def in_time_order(series: TimeSeries, rows: Array) -> Array:
    return rows[np.argsort(series.position[rows], kind="stable")]


def whitened_var(regressions: Regressions, whiteners: Array) -> Labelled:
    """The VARs whose ``whiteners`` (..., channel, column) turn a row into unit noise.

    Each channel's filter must end at that channel's own column.
    """
    d, n = whiteners.shape[-2:]
    sigma = 1 / np.diagonal(whiteners[..., -d:], axis1=-2, axis2=-1)
    return regressions.parameters(np.eye(d, n, n - d) - whiteners * sigma[..., None], sigma)
