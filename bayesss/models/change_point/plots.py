"""The figures of `ChangePoint`, in which each regime keeps one colour."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.data.series import TimeSeries
from bayesss.plots import spectra, style
from bayesss.results import display


def plot_changes(
    regimes: pd.DataFrame, by_time: xr.DataArray, by_count: Any, data: TimeSeries, ax: Any
) -> Any:
    """The probabilities are those of a change and of each count; an estimate has no counts."""
    d, sampled = data.n_channels, by_count is not None
    axes = style.panels(ax, d + 1, size=(8, 1.9 if d < 3 else 1.2), sharex=True)
    stamps = style.time_values(data.index)
    firsts, lasts = (data.index.get_indexer(regimes[name]) for name in ("first", "last"))
    trials = data.unstack(data.values[None])[0].reshape(-1, data.length, d)[:20]
    for i, panel in enumerate(axes[:d, 0]):
        for k, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            span = slice(max(first - 1, 0), last + 1)
            look = {"lw": 0.7, "alpha": len(trials) ** -0.3}
            panel.plot(stamps[span], trials[:, span, i].T, color=_colour(k), **look)
        panel.set_ylabel(style.channel_name(data, i))
    panel, probability = axes[-1, 0], by_time.values
    panel.vlines(stamps[probability > 0], 0, probability[probability > 0], color="0.15", lw=1.2)
    top = max(probability.max(), 0.05) * 1.08
    panel.set(ylim=(0, top), xlim=stamps[[0, -1]])
    panel.set_ylabel("Probability\nof a change" if sampled else "Declared\nchange")
    style.label_time(panel, data)
    shares = by_count.values if sampled else np.zeros(0)
    likely = [f"{k} ({shares[k]:.0%})" for k in np.argsort(-shares)[:3] if shares[k] > 0.005]
    count = ", ".join(likely) if sampled else len(regimes) - 1
    axes[0, 0].set_title(f"Number of changes: {count}")
    return style.returned(axes)


def plot_regime_spectra(
    spectrum: xr.DataArray, regimes: pd.DataFrame, data: TimeSeries, prob: float, ax: Any
) -> Any:
    d, labels = data.n_channels, _labels(regimes)
    axes = style.panels(ax, *style.grid_shape(d), (7.5, 3.4) if d == 1 else (5.6, 2.3), sharex=True)
    for i, panel in enumerate(axes.flat):
        for k, label in enumerate(labels):
            curves = spectrum.isel(channel=i, regime=k)
            style.ribbon(panel, spectrum["frequency"].values, curves, prob, _colour(k), label)
        panel.set_yscale("log")
    style.label_spectra(axes, data)
    _legend(axes, labels, ax is None)
    return style.returned(axes)


def plot_regime_connectivity(
    found: Iterable[Any], regimes: pd.DataFrame, data: TimeSeries, prob: float, ax: Any
) -> Any:
    """``found`` has the quantity and the spectrum of each regime."""
    axes, labels = ax, _labels(regimes)
    coloured = {
        id(artist) for panel in np.ravel([] if ax is None else ax) for artist in _drawn(panel)
    }
    for k, (values, spectrum) in enumerate(found):
        for panel in () if k == 0 else axes.flat:
            panel.set_autoscaley_on(True)
        axes = spectra.plot_connectivity(values, spectrum, data, prob, axes)
        for artist in (a for panel in axes.flat for a in _drawn(panel) if id(a) not in coloured):
            artist.set_color(_colour(k))
            coloured.add(id(artist))
    _legend(axes, labels, ax is None)
    return axes


def plot_regime_poles(found: list[xr.DataArray], regimes: pd.DataFrame, ax: Any) -> Any:
    panel, dots = spectra.unit_circle(ax, 6, "Poles by regime"), {"s": 4, "alpha": 0.3, "lw": 0}
    for k, poles in enumerate(found):
        look = {**dots, "rasterized": True} if "draw" in poles.dims else {"marker": "x"}
        panel.scatter(poles.real, poles.imag, color=_colour(k), **look)
    _legend(np.array([[panel]]), _labels(regimes), ax is None)
    return panel


def _colour(regime: int) -> str:
    return f"C{regime % 10}"


def _drawn(panel: Any) -> list[Any]:
    return [*panel.lines, *panel.collections]


def _labels(regimes: pd.DataFrame) -> list[str]:
    firsts, lasts = (display.stamps(regimes[name]) for name in ("first", "last"))
    return [f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True)]


def _legend(axes: Any, labels: list[str], own_figure: bool) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], color=_colour(k), label=label) for k, label in enumerate(labels)]
    look = {"handles": handles, "title": "Regime", "fontsize": "small", "frameon": False}
    if own_figure:
        axes[0, 0].figure.legend(loc="outside right center", **look)
    else:
        axes[0, -1].legend(**look)
