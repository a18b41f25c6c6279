"""Figures of a stationary process."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.plots import style

#: What can be drawn for each pair of channels: its name, and its range if it has one.
PAIRWISE = {
    "coherence": ("Squared coherence", (0, 1)),
    "partial_coherence": ("Squared partial coherence", (0, 1)),
    "phase": ("Phase (rad)", (-np.pi, np.pi)),
    "group_delay": ("Group delay", None),
    "pdc": ("Squared partial directed coherence", (0, 1)),
    "dtf": ("Squared directed transfer function", (0, 1)),
    "granger": ("Granger causality (nats)", None),
    "power_contribution": ("Power contribution", (0, 1)),
}


def require_pairwise(kind: str, d: int) -> None:
    """Refuse a ``kind`` that cannot be drawn for ``d`` channels."""
    if kind not in PAIRWISE:
        raise ValueError(f"kind must be one of {list(PAIRWISE)}, not {kind!r}.")
    if d == 1:
        raise ValueError("Connectivity needs at least two channels; this fit has one.")


def plot_spectrum(
    spectrum: xr.DataArray, data: TimeSeries, periodogram: bool, prob: float, ax: Any
) -> Any:
    d = data.n_channels
    grid = spectrum["frequency"].values
    axes = style.panels(ax, *style.grid_shape(d), (6, 3.4) if d == 1 else (4.6, 2.3), sharex=True)
    raw_grid, raw = _periodogram(data)
    shown = (raw_grid >= grid.min()) & (raw_grid <= grid.max())
    for i, panel in enumerate(axes.flat):
        panel.set_yscale("log")
        style.ribbon(panel, grid, spectrum.isel(channel=i), prob)
        if periodogram and shown.any():
            low, high = panel.get_ylim()
            dots = {"color": style.MUTED, "ms": 2, "alpha": 0.6, "zorder": 0}
            panel.plot(raw_grid[shown], raw[shown, i], ".", label="Periodogram", **dots)
            panel.set_ylim(low / 8, high * 3)
    style.label_spectra(axes, data)
    axes[0, -1].legend(fontsize="small", frameon=False)
    return style.returned(axes)


def plot_connectivity(
    values: xr.DataArray, spectrum: xr.DataArray, data: TimeSeries, prob: float, ax: Any
) -> Any:
    d, (title, limits) = data.n_channels, PAIRWISE[str(values.name)]
    grid, directed = values["frequency"].values, "source" in values.dims
    axes = style.panels(ax, d, d, (max(7 / d, 2.1), max(5 / d, 1.6)), sharex=True)
    for (i, j), panel in np.ndenumerate(axes):
        if i == j:
            style.ribbon(panel, grid, spectrum.isel(channel=i), prob, style.MUTED)
            panel.set_yscale("log")
            panel.set_title(f"{style.channel_name(data, i)} spectrum", fontsize="medium")
        else:
            pair = values.isel(source=j, target=i) if directed else values.isel(channel=i, other=j)
            style.ribbon(panel, grid, pair, prob)
            panel.set_ylim(limits)
            panel.set_title(style.pair_name(data, i, j, directed), fontsize="medium")
        panel.margins(x=0)
        panel.tick_params(labelsize="small")
    if limits is None:
        pairs = axes[~np.eye(d, dtype=bool)]
        edges = np.array([panel.get_ylim() for panel in pairs])
        for panel in pairs:
            panel.set_ylim(edges.min(), edges.max())
    for panel in axes[-1]:
        panel.set_xlabel(style.frequency_label(data), fontsize="small")
    if ax is None:
        bands = f": median and {100 * prob:g}% band" if "draw" in values.dims else ""
        axes[0, 0].figure.suptitle(title + bands)
    return axes


def unit_circle(ax: Any, width: float, title: str) -> Any:
    """An Axes for poles."""
    panel, z = (
        style.panels(ax, 1, 1, (width, 4.3)).item(),
        np.exp(2j * np.pi * np.arange(361) / 360),
    )
    panel.plot(z.real, z.imag, color=style.MUTED, lw=0.8)
    panel.set(aspect="equal", xlabel="Real part", ylabel="Imaginary part", title=title)
    return panel


def plot_poles(poles: xr.DataArray, ax: Any) -> Any:
    title = "Poles" + " (posterior draws)" * ("draw" in poles.dims)
    panel, flat = unit_circle(ax, 4.4, title), poles.values.ravel()
    if "draw" in poles.dims:
        dots = {"color": style.COLOUR, "s": 4, "alpha": 0.25, "lw": 0, "rasterized": True}
        panel.scatter(flat.real, flat.imag, **dots)
    else:
        panel.plot(flat.real, flat.imag, "x", color=style.COLOUR)
    return panel


def _periodogram(series: TimeSeries) -> tuple[Array, Array]:
    """Tapered, and averaged over trials or, in a long record, over stretches of 2,048."""
    values = series.values - series.center
    size = min(series.length, 2048)
    taper, power, weight = np.hanning(size + 2)[1:-1, None], 0, 0
    for trial in np.split(values, series.bounds[1:-1]):
        for first in range(0, max(len(trial) - size, 0) + 1, size):
            part = trial[first : first + size] * taper[: len(trial) - first]
            power += np.abs(np.fft.rfft(np.nan_to_num(part), size, axis=0)) ** 2
            weight += (taper[: len(part)] ** 2 * np.isfinite(part)).sum(axis=0)
    density = 2 * np.asarray(power) / weight / series.fs
    return np.fft.rfftfreq(size, 1 / series.fs)[1:], density[1:]
