"""What every figure shares."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.bands import band
from bayesss.data.series import TimeSeries

COLOUR, ACCENT, MUTED = "C0", "C1", "0.55"
#: Draws a chain that a figure needs for steady bands.
DRAWS = 250


def panels(
    ax: Any, rows: int, columns: int = 1, size: tuple[float, float] = (7, 2.6), **shared: Any
) -> Any:
    """The user's axes or new ones, as an array (rows, columns); ``size`` is one panel's."""
    if ax is None:
        import matplotlib.pyplot as plt

        figsize = size[0] * columns + 0.6, size[1] * rows + 0.7
        options: Any = {"figsize": figsize, "layout": "constrained", "squeeze": False}
        return plt.subplots(rows, columns, **options, **shared)[1]
    axes = np.asarray(ax, object)
    if axes.size != rows * columns:
        raise ValueError(f"This figure needs {rows} by {columns} axes, but ax has {axes.size}.")
    return axes.reshape(rows, columns)


def grid_shape(count: int) -> tuple[int, int]:
    """Rows and columns that hold so many panels with none spare."""
    columns = next(c for c in (4, 3, 2, 1) if count % c == 0 and c * c <= count)
    return count // columns, columns


def returned(axes: Any) -> Any:
    """One Axes, or an array of them, as ``plt.subplots`` gives."""
    return axes.item() if axes.size == 1 else axes.squeeze()


def text(label: Any) -> str:
    """A user's label, which Matplotlib must not read as mathematics."""
    return str(label).replace("$", r"\$")


def channel_name(series: TimeSeries, i: int) -> str:
    label = series.channels[i]
    if isinstance(label, str):
        return text(label)
    return "y" if series.n_channels == 1 else f"channel {label}"


def pair_name(series: TimeSeries, i: int, j: int, directed: bool) -> str:
    row, column = channel_name(series, i), channel_name(series, j)
    return f"{column} → {row}" if directed else f"{row} and {column}"


def power_unit(series: TimeSeries) -> str:
    return f"units² / {'Hz' if series.frequency_unit == 'Hz' else 'frequency'}"


def label_spectra(axes: Any, series: TimeSeries) -> None:
    """Finish a grid that has one channel's spectrum in each panel."""
    for i, panel in enumerate(axes.flat):
        panel.set(title=channel_name(series, i), xmargin=0)
    for panel in axes[-1]:
        panel.set_xlabel(frequency_label(series))
    for panel in axes[:, 0]:
        panel.set_ylabel(f"Power ({power_unit(series)})")


def frequency_label(series: TimeSeries) -> str:
    return f"Frequency ({text(series.frequency_unit)})"


def time_label(series: TimeSeries) -> str:
    if series.index.dtype.kind == "m" or (
        series.frequency_unit == "Hz" and series.index.dtype.kind == "f"
    ):
        return "Time (s)"
    name = text(series.index.name or "time")
    return name[0].upper() + name[1:]


def time_values(index: pd.Index) -> Any:
    """Stamps that Matplotlib can place."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    return (index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index).to_numpy()


def label_time(ax: Any, series: TimeSeries) -> None:
    """Name the time axis, and keep dates short."""
    ax.set_xlabel(time_label(series))
    if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def ribbon(
    ax: Any, x: Any, curves: xr.DataArray, prob: float, colour: str = COLOUR, label: str = ""
) -> None:
    """The median of ``curves`` and its band; for an estimate, the one curve."""
    if "draw" not in curves.dims:
        ax.plot(x, curves, color=colour, label=label or "Estimate")
        return
    limits = band(curves, prob)
    ax.plot(x, limits["median"], color=colour, label=label or "Median")
    name = None if label else f"{100 * prob:g}% band"
    ax.fill_between(x, limits["lower"], limits["upper"], color=colour, alpha=0.3, lw=0, label=name)


def first_trial(values: xr.DataArray) -> xr.DataArray:
    return values.isel(trial=0, missing_dims="ignore")
