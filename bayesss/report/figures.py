"""The figures of a report, as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesss.plots import style
from bayesss.results.fit import Fit
from bayesss.results.result import Result, row_labels

_MAX_PANELS, _MAX_TRACES, _MAX_GRID = 12, 6, 8
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayesss"}


class Picture(NamedTuple):
    """``source`` is a data URL, or empty if the figure failed, as ``caption`` then says."""

    caption: str
    source: str = ""


def picture(caption: str, draw: Callable[[], Any]) -> Picture:
    """The figure whose axes ``draw`` returns. It is SVG, so that names in any script stay text."""
    import matplotlib.pyplot as plt

    before, image = set(plt.get_fignums()), io.BytesIO()
    try:
        with plt.ioff(), plt.rc_context(_SVG), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the font
            figure = np.ravel(draw())[0].figure
            for panel in figure.axes:
                if sum(len(line.get_xydata()) for line in panel.lines) > 3000:
                    plt.setp(panel.lines, rasterized=True)
            figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    except (ValueError, ArithmeticError, MemoryError) as error:
        return Picture(f"{caption} This figure could not be drawn: {error}")
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    )


def result_pictures(fit: Fit) -> list[Picture]:
    """The model's figures, each once: its main figure may be one of the others."""
    pictures = [picture(caption, draw) for caption, draw in _result_figures(fit)]
    return list({one.source or one.caption: one for one in pictures}.values())


def _result_figures(fit: Fit) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A caption and a way to draw it, for each figure that suits this fit."""
    data = fit.data
    if type(fit).plot is not Result.plot:
        yield "The model's main result.", fit.plot
    shown = "as it changes with time" if fit._varies else "as posterior median and 90% band"
    yield f"The spectrum, {shown}.", fit.plot_spectrum
    if 1 < data.n_channels <= _MAX_GRID:
        yield f"Coherence between each pair of channels, {shown}.", fit.plot_coherence
    # A forecast would need the regressors' future values.
    if not data.n_inputs:
        steps = int(np.clip(data.length // 10, 1, 48))
        yield f"A forecast of {steps} steps.", lambda: fit.plot_forecast(steps, seed=0)
    yield (
        "One-step errors. If the model fits, they look like normal white noise.",
        fit.plot_residuals,
    )


def plot_data(fit: Fit) -> Any:
    data = fit.data
    names = [style.channel_name(data, i) for i in range(data.n_channels)]
    names += [f"{style.text(name)} (input)" for name in data.inputs]
    values = data.unstack(np.hstack([data.values, data.exog])[None])[0]
    axes = style.panels(None, min(len(names), _MAX_PANELS), 1, (9, 1.3), sharex=True)
    for i, panel in enumerate(axes.flat):
        colour = style.COLOUR if data.trials is None else None
        panel.plot(style.time_values(data.index), values[..., i].T, color=colour, lw=0.7)
        panel.set_title(names[i], loc="left", fontsize="medium")
        panel.margins(x=0)
    style.label_time(axes[-1, 0], data)
    return axes


def plot_traces(fit: Fit) -> Any:
    """The chains of the first elements of the smallest parameters that vary."""
    arrays = sorted(fit._summarised(None), key=lambda array: array.size)
    traces = [
        (row_labels([a])[0], a.values.reshape(*fit._grid, -1)[..., 0]) for a in arrays if a.size
    ]
    traces = [(name, t) for name, t in traces if t.min() != t.max()][:_MAX_TRACES]
    axes = style.panels(None, len(traces), 1, (9, 1.0), sharex=True)
    for panel, (name, trace) in zip(axes.flat, traces, strict=True):
        panel.plot(trace.T, lw=0.4, alpha=0.7)
        panel.set_title(style.text(name), loc="left", fontsize="medium")
        panel.margins(x=0)
    axes[-1, 0].set_xlabel("Draw")
    return axes
