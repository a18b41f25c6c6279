"""The figure of `Structural`."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.data.series import TimeSeries
from bayesss.plots import style
from bayesss.processes.transform import BoxCox


def plot_components(
    parts: xr.DataArray, data: TimeSeries, transform: BoxCox | None, prob: float, ax: Any
) -> Any:
    scale = ""
    if transform:
        scale = f" (Box-Cox power {transform.power:g})" if transform.power else " (log)"
    parts = style.first_trial(parts)
    names, x = list(parts["component"].values), style.time_values(data.index)
    axes = style.panels(
        ax, len(names), data.n_channels, (7.4 / data.n_channels**0.5, 1.7), sharex=True
    )
    for (row, i), panel in np.ndenumerate(axes):
        if row == 0:
            observed = data.values[: data.bounds[1], i]
            panel.plot(x[: len(observed)], observed, color=style.MUTED, lw=0.7, label="Data")
            panel.set_title(style.channel_name(data, i) + scale)
        style.ribbon(panel, x, parts.isel(component=row, channel=i), prob)
        panel.set_ylabel(names[row])
        panel.margins(x=0.01)
    for panel in axes[-1]:
        style.label_time(panel, data)
    axes[0, 0].legend(fontsize="small", frameon=False, ncols=3)
    return style.returned(axes)
