"""Figures of an identified system: its order, its responses and its short-term spectra."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.data.series import TimeSeries
from bayesss.plots import style

_CRITERIA = {"aic": "AIC", "bic": "BIC", "cauchy_aic": "Cauchy AIC"}


def plot_order(order: int, found: xr.Dataset | None, details: xr.Dataset, ax: Any) -> Any:
    """``found`` is the details of the classical estimate, if there is one."""
    from matplotlib.ticker import MaxNLocator

    axes = style.panels(ax, 1, 2, (4.4, 3.2))
    left, right = axes[0]
    most, curves = max(2 * order + 2, 10), {}
    if found is not None:
        shown = found["canonical_correlation"][:most]
        colours = np.where(shown["variate"] <= order, style.COLOUR, style.MUTED)
        left.bar(shown["variate"], shown, color=colours)
        curves = {
            label: found[name][: most + 1] for name, label in _CRITERIA.items() if name in found
        }
    if "log_evidence" in details:
        curves["−2 log evidence"] = -2 * details["log_evidence"]
    for label, curve in curves.items():
        right.plot(curve["order"], curve - curve.min(), "o-", ms=4, label=label)
    right.axvline(order, color=style.MUTED, ls=":", label=f"Order used: {order}")
    right.set_yscale("symlog", linthresh=10)
    right.set(xlabel="Order", ylabel="Excess over the best", ylim=(-0.8, None))
    right.legend(fontsize="small", frameon=False)
    left.set(xlabel="Variate", ylabel="Canonical correlation", ylim=(0, 1))
    for panel in axes.flat:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    return style.returned(axes)


def plot_bode(response: xr.DataArray, data: TimeSeries, prob: float, ax: Any) -> Any:
    response = response.sortby("frequency").where(lambda r: r["frequency"] > 0, drop=True)
    grid, (m, q) = response["frequency"].values, response.shape[-2:]
    axes = style.panels(ax, 2 * m, q, (max(6.4 / q, 3.2), max(2.3 / m, 1.5)), sharex=True)
    for i, j in np.ndindex(m, q):
        path, (gain, phase) = response.isel(channel=i, input=j), axes[2 * i : 2 * i + 2, j]
        # Each draw's phase is taken on the branch nearest to that of the mean response.
        centre = path.values.reshape(-1, len(grid)).mean(axis=0)
        angle = np.unwrap(np.angle(centre)) + np.angle(path.values * centre.conj())
        style.ribbon(gain, grid, abs(path), prob)
        style.ribbon(phase, grid, path.copy(data=np.degrees(angle)), prob)
        gain.set(xscale="log", yscale="log")
        gain.set_title(_path_name(data, i, j), fontsize="medium")
        phase.set(xscale="log", xlim=(grid[0], grid[-1]))
        if j == 0:
            gain.set_ylabel("Gain")
            phase.set_ylabel("Phase (°)")
    for panel in axes[-1]:
        panel.set_xlabel(style.frequency_label(data))
    axes[0, 0].legend(fontsize="small", frameon=False)
    return style.returned(axes)


def plot_step_response(response: xr.DataArray, data: TimeSeries, prob: float, ax: Any) -> Any:
    (m, q), seconds = response.shape[-2:], data.frequency_unit == "Hz"
    lags = response["step"].values / (data.fs if seconds else 1)
    axes = style.panels(ax, m, q, (max(6.4 / q, 3.2), max(3.2 / m, 1.9)), sharex=True)
    for (i, j), panel in np.ndenumerate(axes):
        panel.axhline(0, color=style.MUTED, lw=0.6)
        style.ribbon(panel, lags, response.isel(channel=i, input=j), prob)
        panel.set_title(_path_name(data, i, j), fontsize="medium")
        panel.margins(x=0)
    for panel in axes[-1]:
        panel.set_xlabel("Time after the step (s)" if seconds else "Samples after the step")
    for panel in axes[:, 0]:
        panel.set_ylabel("Step response")
    axes[0, 0].legend(fontsize="small", frameon=False)
    return style.returned(axes)


def plot_short_term(spectrum: xr.DataArray, data: TimeSeries, ax: Any) -> Any:
    d = data.n_channels
    axes = style.panels(ax, d, 1, (6.4, 3.2 if d == 1 else 1.8), sharex=True)
    times, grid = style.time_values(spectrum.indexes["time"]), spectrum["frequency"].values
    ranked = np.argsort(grid)
    for i, panel in enumerate(axes.flat):
        decibels = 10 * np.log10(spectrum.values[:, ranked, i].T)
        mesh = panel.pcolormesh(times, grid[ranked], decibels, shading="nearest", rasterized=True)
        panel.figure.colorbar(mesh, ax=panel, label="dB", pad=0.02)
        title = f"{style.channel_name(data, i)}: power ({style.power_unit(data)})"
        panel.set_title(title, fontsize="medium")
    axes[d // 2, 0].set_ylabel(style.frequency_label(data))
    style.label_time(axes[-1, 0], data)
    return style.returned(axes)


def _path_name(series: TimeSeries, channel: int, source: int) -> str:
    if not series.n_inputs:
        name = f"noise of {style.channel_name(series, source)}"
    elif isinstance(series.inputs[source], str):
        name = style.text(series.inputs[source])
    else:
        name = f"input {series.inputs[source]}"
    return f"{name} → {style.channel_name(series, channel)}"
