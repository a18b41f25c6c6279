"""Figures over time: forecasts, residuals and components."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesss.bands import band
from bayesss.classical.yule_walker import autocovariance
from bayesss.plots import style
from bayesss.results.result import Result


def plot_forecast(
    result: Result, steps: int, exog: Any, prob: float, seed: int | None, ax: Any
) -> Any:
    data = result.data
    paths = style.first_trial(result.forecast(steps, exog=exog, seed=seed, draws=1000))
    end = data.bounds[1]
    past = slice(max(end - max(4 * steps, 60), 0), end)
    stamps = style.time_values(
        data.extend(np.zeros((len(data.bounds) - 1, steps, data.n_inputs))).index
    )
    axes = style.panels(
        ax, data.n_channels, size=(7, 3.2 if data.n_channels == 1 else 2), sharex=True
    )
    for i, panel in enumerate(axes.flat):
        panel.plot(stamps[past], data.values[past, i], color="0.2", lw=1, label="Data")
        # The fan opens from the last value, so that even a single step shows.
        x, last = stamps[end - 1 : end + steps], data.values[end - 1, i]
        for level, alpha in ((prob, 0.2), (prob * 5 / 9, 0.35)):
            limits = band(paths.isel(channel=i), level)
            lower, upper = (np.r_[last, limits[edge]] for edge in ("lower", "upper"))
            name = f"{100 * level:.3g}% band"
            panel.fill_between(x, lower, upper, color=style.COLOUR, alpha=alpha, lw=0, label=name)
        panel.plot(x, np.r_[last, limits["median"]], color=style.COLOUR, label="Median")
        panel.set_ylabel(style.channel_name(data, i))
    style.label_time(axes[-1, 0], data)
    axes[0, 0].legend(
        fontsize="small", frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1)
    )
    return style.returned(axes)


def plot_residuals(result: Result, ax: Any) -> Any:
    data = result.data
    errors = result.residuals(standardized=True, draws=25)
    errors = errors.mean([dim for dim in ("chain", "draw") if dim in errors.dims], skipna=False)
    rows = errors.values if data.trials is None else errors.values[data.trial_of_row, data.position]
    lags = min(max(data.length // 4, 1), 40)
    covariances = autocovariance(data.with_values(data.center + data.scale * rows), lags)
    axes = style.panels(ax, data.n_channels, 3, (3.3, 2.1), sharex="col", width_ratios=(2, 1.3, 1))
    for i, (over_time, correlation, quantiles) in enumerate(axes):
        curves = errors.isel(channel=i).values.T
        over_time.plot(style.time_values(data.index), curves, color=style.COLOUR, lw=0.6)
        over_time.set_ylabel(style.channel_name(data, i))
        seen = np.sort(rows[np.isfinite(rows[:, i]), i])
        bound = 1.96 / np.sqrt(len(seen))
        correlation.axhspan(-bound, bound, color=style.MUTED, alpha=0.3, lw=0)
        heights = covariances[1:, i, i] / covariances[0, i, i]
        correlation.vlines(np.arange(1, lags + 1), 0, heights, color=style.COLOUR)
        normal = ndtri((np.arange(len(seen)) + 0.5) / len(seen))
        quantiles.axline((0, 0), slope=1, color=style.MUTED, lw=0.8)
        quantiles.plot(normal, seen, ".", color=style.COLOUR, ms=3)
    titles = "Standardised residuals", "Autocorrelation (95% band)", "Normal quantile plot"
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title, fontsize="medium")
    style.label_time(axes[-1, 0], data)
    axes[-1, 1].set_xlabel("Lag")
    axes[-1, 2].set_xlabel("Normal quantile")
    return style.returned(axes)


def plot_components(result: Any, prob: float, seed: int | None, ax: Any) -> Any:
    data = result.data
    draws = {"draws": style.DRAWS} if result._grid else {}
    parts = style.first_trial(result.components(seed=seed, **draws))
    names, x = list(parts["component"].values), style.time_values(data.index)
    axes = style.panels(
        ax, len(names), data.n_channels, (7.4 / data.n_channels**0.5, 1.7), sharex=True
    )
    for (row, i), panel in np.ndenumerate(axes):
        if row == 0:
            observed = data.values[: data.bounds[1], i]
            panel.plot(x[: len(observed)], observed, color=style.MUTED, lw=0.7, label="Data")
            panel.set_title(style.channel_name(data, i))
        style.ribbon(panel, x, parts.isel(component=row, channel=i), prob)
        panel.set_ylabel(names[row])
        panel.margins(x=0.01)
    for panel in axes[-1]:
        style.label_time(panel, data)
    axes[0, 0].legend(fontsize="small", frameon=False, ncols=3)
    return style.returned(axes)
