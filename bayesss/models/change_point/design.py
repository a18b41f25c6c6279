"""The columns of a regime's regression: their values, their prior and what they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.classical.regression import Regressions, interlace, lagged_design
from bayesss.data.series import TimeSeries
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.models.change_point.kernels.regimes import JUMP, SLOPE

#: The prior's scales, in the order of their coordinates.
SCALES = ("noise_sd", "coef_sd", "decay", "intercept_sd", "slope_sd", "jump_sd", "input_sd")


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of `Regressions`; with ``trend``, `SLOPE` and `JUMP` follow the constant.

    Time 0 is position ``order`` of the record.
    """

    series: TimeSeries
    order: int
    feedthrough: bool = True
    trend: bool = False

    @cached_property
    def plain(self) -> Regressions:
        """Names the columns other than the trend's."""
        return interlace(self.series, self.order, np.empty(0, int), self.feedthrough)

    @property
    def n_times(self) -> int:
        return self.series.length - self.order

    @property
    def scales(self) -> tuple[str, ...]:
        """Those of `SCALES` that bear on these columns."""
        absent = ("slope_sd", "jump_sd") * (not self.trend)
        absent += ("input_sd",) * (not self.series.n_inputs)
        return tuple(name for name in SCALES if name not in absent)

    @cached_property
    def loading(self) -> Array:
        """L (column, coordinate), where L u is the log of each column's prior penalty.

        u comes from `coordinates`. With noise of sd noise_sd, a channel's coefficient on its own
        lag m then has prior sd coef_sd / m^decay.
        """
        d, levels = self.series.n_channels, 1 + 2 * self.trend
        lag = np.insert(self.plain.lag, 1, [0] * (levels - 1))
        kind = np.insert(self.plain.kind, 1, [CONSTANT] * (levels - 1))
        inputs, loading = kind == INPUT, np.zeros((len(lag), d + len(self.scales) - 1))
        loading[:, :d] = np.where(kind[:, None] < 0, 2 / d, 2 * (kind[:, None] == np.arange(d)))
        loading[(kind >= 0) & (lag > 0), d] = -2
        loading[:, d + 1] = 2 * np.log(np.maximum(lag + inputs, 1))
        loading[np.arange(levels), d + 2 + np.arange(levels)] = -2
        loading[inputs, -1] = -2
        return loading

    def rows(self, values: Array, exog: Array, rows: Array, positions: Array) -> Array:
        """The design at ``rows`` of any data, standardised as the fitted ones are."""
        series = self.series
        values = (values - series.center) / series.scale
        exog = (exog - series.exog_center) / series.exog_scale
        plain = lagged_design(values, exog, self.order, rows, self.feedthrough)
        if not self.trend:
            return plain
        share = (positions - self.order) / self.n_times
        return np.column_stack([plain[:, 0], share, np.zeros(len(rows)), plain[:, 1:]])

    def parameters(self, whiteners: Array) -> Labelled:
        """The regimes whose ``whiteners`` (..., channel, column) turn a row into unit noise.

        Each channel's filter must end at that channel's own column.
        """
        plain = np.delete(whiteners, [SLOPE, JUMP] if self.trend else [], axis=-1)
        d, n = plain.shape[-2:]
        sigma = 1 / np.diagonal(plain[..., -d:], axis1=-2, axis2=-1)
        named = self.plain.parameters(np.eye(d, n, n - d) - plain * sigma[..., None], sigma)
        if self.trend:
            found = -np.linalg.solve(whiteners[..., -d:], whiteners[..., [SLOPE, JUMP]])
            named["slope"] = (("channel",), found[..., 0] * self.series.scale / self.n_times)
            named["jump"] = (("channel",), found[..., 1] * self.series.scale)
        return named


def coordinates(values: Draws) -> Array:
    """``u`` (draw, coordinate): the logs of the standardised `SCALES`, and decay as it is."""
    names = [name for name in SCALES if name in values]
    return np.column_stack([values[n] if n == "decay" else np.log(values[n]) for n in names])


def in_time_order(series: TimeSeries, rows: Array) -> Array:
    return rows[np.argsort(series.position[rows], kind="stable")]
