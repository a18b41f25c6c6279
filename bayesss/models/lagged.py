"""What `SmoothAR` and `SubsetAR` share: the options that settle their regressors."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesss.arrays import Labelled
from bayesss.classical.baseline import autoregression_baseline
from bayesss.classical.delay import Delay, aligned, as_delay, resolve_delays
from bayesss.classical.regression import (
    Regressions,
    after_delays,
    default_order,
    interlace,
    lengthened,
    usable_windows,
    with_noise_floor,
)
from bayesss.data.series import TimeSeries
from bayesss.limits import MAX_ORDER, require_count, require_flag


@dataclass(frozen=True, kw_only=True, repr=False)
class LagOptions:
    """Gives a model ``order``, ``feedthrough`` and ``delay``. It goes before `Model`."""

    order: int | None = None
    feedthrough: bool = True
    delay: Delay = field(default=None, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        require_count("order", self.order, 1, MAX_ORDER)
        require_flag("feedthrough", self.feedthrough)
        object.__setattr__(self, "delay", as_delay(self.delay))

    def _default_order(self, series: TimeSeries, generous: bool) -> int:
        return default_order(series)

    def _longest_order(self, series: TimeSeries) -> int:
        """How far the default may be lengthened: further suits sharp spectra, at a cubic cost."""
        return 128 // series.n_channels - 1

    def _require_size(self, series: TimeSeries) -> None:
        usable_windows(series, self.order or 1)

    def _regressions(self, series: TimeSeries, generous: bool = True) -> Regressions:
        delays = resolve_delays(self.delay, series)
        series = aligned(series, delays)
        order = int(self.order or self._default_order(series, generous))
        if generous and not self.order:
            order = lengthened(series, order, self._longest_order(series), self.feedthrough)
        regressions = interlace(series, order, feedthrough=self.feedthrough)
        return with_noise_floor(replace(regressions, delays=delays))

    def _least_squares(self, series: TimeSeries) -> tuple[Labelled, int, str, Labelled, Any]:
        """The baseline's parameters, order, method, details and statsmodels' own result.

        statsmodels finds no delays, so it has them only if the option is given.
        """
        delays = resolve_delays(self.delay or 0, series)
        series = aligned(series, delays)
        most = self.order or self._default_order(series, False)
        named, order, method, native = autoregression_baseline(series, most, self.feedthrough)
        if series.n_inputs:
            dims, inputs = named["input_coef"]
            named["input_coef"] = dims, after_delays(inputs, delays)
        return named, order, method, delay_details(delays), native


def delay_details(delays: Any) -> Labelled:
    return {"delay": (("input",), delays)} if np.size(delays) else {}
