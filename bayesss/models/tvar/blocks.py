"""The record gathered into blocks, over which the likelihood holds the walks constant."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.kernels.lanes import grouped, pad
from bayesss.kernels.layout import conform
from bayesss.limits import require_memory
from bayesss.models.tvar.kernels.blocks import Windows
from bayesss.models.tvar.kernels.steady import Steady
from bayesss.models.tvar.process import cosines

#: The sd of a trace of white noise: it bounds an exact fit's likelihood, and hides weaker noise.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True)
class Blocks:
    """The data as the likelihood needs them: its cost depends on these shapes, not on length.

    Attributes
    ----------
    gram : (column, column, block)
        The sums of the outer products of `columns`, for ``order`` and the inputs' ``lags``.
    rows
        Empty for normal noise. For Student-t noise, the windows that ``gram`` then leaves out.
    basis : (1 + term, block)
        The constant, a contrast for each jump, and the cosines, at the middle of each block.
    counts : (block,)
        The number of windows.
    jumps : (jump,)
        The first position after each jump, in order. Each is one of the ``edges``.
    mixing : (jump, jump)
        Centred unit steps at the jumps are ``mixing @ contrasts``. The contrasts are orthonormal,
        as the sampler needs: each sets one stretch against all the later ones.
    """

    gram: Array
    rows: Array
    basis: Array
    edges: Array
    jumps: Array
    mixing: Array
    order: int
    lags: range
    counts: Array

    @property
    def contrasts(self) -> slice:
        """Where the jumps' terms lie among a walk's."""
        return slice(1, 1 + len(self.jumps))

    @cached_property
    def padded_basis(self) -> Array:
        return pad(pad(self.basis.T).T)

    def windows(self, channels: int, steady: Steady) -> Windows:
        order, counts = self.order - steady.degree, pad(self.counts)
        return conform(Windows(channels, order, grouped(self.gram), self.rows, counts, steady))


def repeat_noise(series: TimeSeries) -> Array:
    """(row, channel): the variance of rounding where a value repeats the one before, or else 0.

    A run of equal values shows only that the noise is too small to be recorded. Taken at its word,
    it draws the noise level down without end, and the other walks into a narrow corner.
    """
    return series.rounding * (np.diff(series.values, axis=0, prepend=np.nan) == 0)


def make_blocks(
    series: TimeSeries,
    order: int,
    lags: range,
    resolution: int,
    jumps: Sequence[int] = (),
    noise: Array | None = None,
    student: bool = False,
) -> Blocks:
    """Gather the complete windows of every trial into two blocks for each term.

    ``noise`` (row, channel) is a variance that is added to each window's last value.
    """
    count, n = min(2 * resolution, series.length), (order + 1) * series.n_channels
    require_memory(24 * count * (n * n + resolution), "Lower order or resolution.")
    at = np.array(jumps, int)
    edges = np.union1d(np.round(np.linspace(0, series.length, count + 1)).astype(int), at)
    count = len(edges) - 1
    rows = series.windows(order)
    rows = rows[np.argsort(series.position[rows], kind="stable")]
    cuts = np.searchsorted(series.position[rows], edges)
    width = n + 1 + len(lags) * series.n_inputs
    gram = np.zeros((width, width, count))
    kept = np.zeros((0, 0, 0))
    if student:
        kept = by_time(series, order, lags, edges, series.trial_of_row)
    for b in range(0 if student else count):
        for first in range(cuts[b], cuts[b + 1], 4096):
            x = columns(series, order, rows[first : min(first + 4096, cuts[b + 1])], lags)
            gram[:, :, b] += x.T @ x
    if noise is not None:
        last = range(n - series.n_channels, n)
        totals = np.cumsum(np.pad(noise[rows], [(1, 0), (0, 0)]), axis=0)
        gram[last, last] += np.diff(totals[cuts], axis=0).T
    gram[range(n), range(n)] += NOISE_FLOOR**2 * np.diff(cuts)
    steps = (edges[:-1] >= at[:, None]) - (1 - at[:, None] / series.length)
    mixing = np.linalg.cholesky(steps * np.diff(edges) @ steps.T / series.length)
    waves = cosines((edges[:-1] + edges[1:] - 1) / 2, series.length, resolution)
    basis = np.vstack([waves[:1], np.linalg.solve(mixing, steps), waves[1:]])
    return Blocks(gram, kept, basis, edges, at, mixing, order, lags, np.diff(cuts))


def by_time(series: TimeSeries, order: int, lags: range, edges: Array, slots: Array) -> Array:
    """(group and time, slot, lanes of column): at each time of each block, the sum of `columns`.

    ``slots`` (row,) says to which sum each row adds.
    """
    rows, times, count = series.windows(order), np.diff(edges).max(), len(edges) - 1
    shape = times, slots.max() + 1, columns(series, order, rows[:0], lags).shape[1], count
    require_memory(32 * np.prod(shape), "Lower order=, or fit a shorter stretch.")
    block, sums = np.searchsorted(edges, series.position[rows], "right") - 1, np.zeros(shape)
    at = series.position[rows] - edges[block], slots[rows], block
    np.add.at(sums.mT, at, columns(series, order, rows, lags))
    return np.concatenate(grouped(sums))


def columns(series: TimeSeries, order: int, rows: Array, lags: range) -> Array:
    """(row, column), standardised: the window, oldest value first; a one; and the inputs."""
    windows = series.standard[rows[:, None] + np.arange(-order, 1)]
    flat = windows.reshape(len(rows), (order + 1) * series.n_channels)
    return np.hstack([flat, np.ones((len(rows), 1)), lagged_inputs(series, series, rows, lags)])


def lagged_inputs(series: TimeSeries, fitted: TimeSeries, rows: Array, lags: range) -> Array:
    """(row, lag and input), standardised as ``fitted``. Before a trial they are its first."""
    back = np.minimum(np.array(lags, int), series.position[rows, None])
    inputs = (series.exog[rows[:, None] - back] - fitted.exog_center) / fitted.exog_scale
    return inputs.reshape(len(rows), len(lags) * series.n_inputs)
