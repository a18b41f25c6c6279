"""`ARMA` and `Structural` as the noise about a mean of the user's own."""

from typing import Any

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.inference.problem import Parameter, Shift


def scalar_shift(
    series: TimeSeries, parameters: list[Parameter], kernel: Any, rows: Array, delta: Any
) -> Shift:
    """For a kernel whose data are the series through the polynomial ``delta``, at ``rows``."""
    center, scale = series.center[0], series.scale[0]

    def head(noise: Any) -> Any:
        standard = (noise[:, 0] - center) / scale
        return sum(weight * standard[rows - lag] for lag, weight in enumerate(delta) if weight)

    competes = not series.n_inputs and any(p.name == "mean" for p in parameters)
    return Shift(head, kernel, {"mean": -center / scale} if competes else {})
