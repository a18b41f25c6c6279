"""Figures of a process that changes with time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.bands import band, require_prob
from bayesss.data.series import TimeSeries
from bayesss.plots import style
from bayesss.plots.spectra import PAIRWISE, caution


def plot_spectrum(spectrum: xr.DataArray, data: TimeSeries, prob: float, ax: Any) -> Any:
    d = data.n_channels
    median, width = _summarise(_decibels(spectrum), prob)
    columns = 1 if width is None or (ax is not None and np.size(ax) == d) else 2
    size = (5.6, 3.4 if d == 1 else 1.8)
    axes = style.panels(ax, d, columns, size, sharex=True, sharey=True)
    for i, row in enumerate(axes):
        name = style.channel_name(data, i, 60)
        style.colourbar(style.image(row[0], median.isel(channel=i)), row[0], "dB")
        title = "median power" if width is not None else "power"
        row[0].set_title(f"{name}: {title} ({style.power_unit(data)})", fontsize="medium")
        if width is not None and columns == 2:
            colours = {"cmap": "Greys", "vmin": 0, "vmax": float(width.quantile(0.995))}
            style.colourbar(style.image(row[1], width.isel(channel=i), **colours), row[1], "dB")
            row[1].set_title(f"{name}: width of the {100 * prob:g}% band", fontsize="medium")
    style.label_images(axes, data)
    return style.returned(axes)


def plot_connectivity(
    values: xr.DataArray, spectrum: xr.DataArray, data: TimeSeries, prob: float, ax: Any
) -> Any:
    d, kind = data.n_channels, str(values.name)
    title, limits = PAIRWISE[kind]
    (median, width), spectrum = _summarise(values, prob), _summarise(_decibels(spectrum), prob)[0]
    directed = "source" in median.dims
    low, high = limits or np.nanquantile(median.values[..., ~np.eye(d, dtype=bool)], [0.01, 0.99])
    colours = {
        "cmap": "twilight" if kind.endswith("phase") else "viridis",
        "vmin": low,
        "vmax": high,
    }
    axes = style.panels(ax, d, d, (max(7 / d, 2.1), max(5.4 / d, 1.6)), sharex=True, sharey=True)
    for (i, j), panel in np.ndenumerate(axes):
        panel.set_title(style.pair_name(data, i, j, directed), fontsize="medium")
        if i == j:
            style.image(panel, spectrum.isel(channel=i), cmap="magma")
            continue
        pair = {"source": j, "target": i} if directed else {"channel": i, "other": j}
        mesh = style.image(panel, median.isel(pair), **colours)
        if width is not None:
            doubt = (width.isel(pair) / max(high - low, 1e-300)).fillna(1).clip(0, 1)
            style.image(panel, doubt, cmap=_veil(), vmin=0, vmax=1)
    style.colourbar(mesh, axes, title)
    style.label_images(axes, data, "small")
    if ax is None:
        words = f"Median; greyer where the {100 * prob:g}% band is wider"
        style.headline(axes, title if width is None else words, caution(kind, False))
    return axes


def plot_poles(poles: xr.DataArray, data: TimeSeries, ax: Any) -> Any:
    panel = style.panels(ax, 1, size=(7, 3.4))
    stamps = xr.DataArray(style.time_values(poles.indexes["time"]), dims="time")
    x, z = stamps.broadcast_like(poles).transpose(*poles.dims).values.ravel(), poles.values.ravel()
    shown = np.flatnonzero(z.imag >= 0)
    shown = shown[np.argsort(np.abs(z[shown]))]
    frequency = np.abs(np.angle(z[shown])) * data.fs / (2 * np.pi)
    look = {"s": 5, "lw": 0, "cmap": "magma_r", "vmin": 0.5, "vmax": 1, "rasterized": True}
    dots = panel.item().scatter(x[shown], frequency, c=np.abs(z[shown]), **look)
    panel.item().set_title("Pole tracks" + " (posterior draws)" * ("draw" in poles.dims))
    style.colourbar(dots, panel, "Modulus", extend="min")
    style.label_images(panel, data)
    return panel.item()


def plot_parcor(parcor: xr.DataArray, data: TimeSeries, prob: float, ax: Any) -> Any:
    from matplotlib import colormaps

    d = data.n_channels
    x, lags = style.time_values(parcor.indexes["time"]), parcor["lag"].values
    if d == 1:
        shape = style.grid_shape(len(lags))
        size = (7 / shape[1] ** 0.7, 1.5)
    else:
        shape, size = (d, d), (max(7 / d, 2.1), max(5.4 / d, 1.6))
    axes = style.panels(ax, *shape, size, sharex=True, sharey=True)
    for (i, j), panel in np.ndenumerate(axes):
        panel.axhline(0, color=style.MUTED, lw=0.6)
        if d == 1:
            lag = lags[i * shape[1] + j]
            style.ribbon(panel, x, parcor.sel(lag=lag).isel(channel=0, other=0), prob)
            title = f"Lag {lag}"
        else:
            for lag in lags[int(j >= i) :]:
                colour = f"C{lag}" if len(lags) <= 10 else colormaps["turbo"](lag / lags[-1])
                curves = parcor.isel(lag=lag, channel=i, other=j)
                style.ribbon(panel, x, curves, prob, colour, f"Lag {lag}")
            title = f"{style.channel_name(data, i)} on {style.channel_name(data, j)}"
        panel.set_title(title, fontsize="medium")
        panel.set(ylim=(-1.05, 1.05), xmargin=0)
    for panel in axes[:, 0]:
        panel.set_ylabel("PARCOR")
    for panel in axes[-1]:
        style.label_time(panel, data)
    if ax is None and (d > 1 or "draw" in parcor.dims):
        entries = axes[-1, 0].get_legend_handles_labels()
        axes[0, 0].figure.legend(*entries, loc="outside upper center", ncols=8, frameon=False)
    return style.returned(axes)


def plot_band_power(
    powers: list[xr.DataArray], named: Mapping[Any, Any], data: TimeSeries, prob: float, ax: Any
) -> Any:
    """``named`` holds the edges of each of the ``powers``."""
    d = data.n_channels
    x = style.time_values(powers[0].indexes["time"])
    axes = style.panels(ax, d, size=(7, 3.2 if d == 1 else 1.7), sharex=True)
    for i, panel in enumerate(axes.flat):
        for k, (name, (low, high)) in enumerate(named.items()):
            label = style.text(f"{name} {low:g} to {high:g} {data.frequency_unit}".strip())
            style.ribbon(panel, x, powers[k].isel(channel=i), prob, f"C{k}", label)
        panel.set(yscale="log", ylabel="Power (units²)", xmargin=0)
        panel.set_title(style.channel_name(data, i, 70), fontsize="medium")
    axes[0, 0].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    style.label_time(axes[-1, 0], data)
    return style.returned(axes)


def plot_mean(mean: xr.DataArray, data: TimeSeries, prob: float, ax: Any) -> Any:
    d, label = data.n_channels, "Data" if data.trials is None else "Average of the trials"
    axes = style.panels(ax, d, size=(7, 3.2 if d == 1 else 1.7), sharex=True)
    average = pd.DataFrame(data.values).groupby(data.position).mean()
    for i, panel in enumerate(axes.flat):
        panel.plot(style.time_values(data.index), average[i], c=style.MUTED, lw=0.7, label=label)
        x = style.time_values(mean.indexes["time"])
        style.ribbon(panel, x, mean.isel(channel=i), prob, style.COLOUR, "Mean")
        panel.set(xmargin=0)
        panel.set_title(style.channel_name(data, i, 70), fontsize="medium")
    axes[0, 0].legend(fontsize="small", frameon=False)
    style.label_time(axes[-1, 0], data)
    return style.returned(axes)


def _decibels(spectrum: xr.DataArray) -> xr.DataArray:
    return spectrum.copy(data=10 * np.log10(spectrum.values))


def _summarise(values: xr.DataArray, prob: float) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The median and the band's width; an estimate has no width."""
    require_prob(prob)
    if "draw" not in values.dims:
        return values, None
    limits = band(values, prob)
    return limits["median"], limits["upper"] - limits["lower"]


def _veil() -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("veil", [(0.8, 0.8, 0.8, 0), (0.8, 0.8, 0.8, 1)])
