"""Figures of groups' means and of their difference."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.bands import band
from bayesss.plots import style

_ALONG = ("frequency", "time", "step", "lag", "band")
#: More curves than this are drawn as images.
_MOST_CURVES = 6


def plot_groups(
    mean: xr.DataArray, effect: xr.Dataset | None, pair: tuple[Any, Any], prob: float, log: bool
) -> Any:
    """Curves where they are few; otherwise images of the effect, or else of the means."""
    if mean.ndim == 3:
        mean = mean.expand_dims(cell=[""], axis=3)
        effect = None if effect is None else effect.expand_dims(cell=[""])
    dims = list(map(str, mean.dims[3:]))
    along = next((dim for dim in _ALONG if dim in dims), dims[-1])
    rest = [dim for dim in dims if dim != along]
    places = [dict(zip(rest, at, strict=True)) for at in np.ndindex(*(mean.sizes[d] for d in rest))]
    one = mean.isel(chain=0, draw=[0, 1], group=0)
    places = [at for at in places if (np.abs(one.isel(at).diff("draw")) > 0).any()] or places
    places = [at for at in places if at.get("channel", 0) <= at.get("other", np.inf)] or places
    quantity = str(mean.name).replace("_", " ").capitalize()
    title = f"{style.text(pair[0])} − {style.text(pair[1])}"
    title += "" if effect is None else f" ({effect.attrs['scale']})"
    if len(places) <= _MOST_CURVES and (rest or along in _ALONG or mean.sizes[along] <= 64):
        return _curves(mean, effect, along, places, (quantity, title), prob, log)
    if effect is None:
        return _images(mean.median(["chain", "draw"]), None, quantity, log)
    note = f"{quantity}: {title}. Dots: the simultaneous {100 * prob:g}% band excludes zero"
    return _images(effect["median"], effect["differs"], note, False)


def _curves(
    mean: xr.DataArray,
    effect: xr.Dataset | None,
    along: str,
    places: list[dict[str, int]],
    names: tuple[str, str],
    prob: float,
    log: bool,
) -> Any:
    size = (6, 2.6) if len(places) == 1 else (3.2, 2.4)
    axes = style.panels(
        None, 1 + (effect is not None), len(places), size, sharex=True, sharey="row"
    )
    index, count = mean.get_index(along), mean.sizes["group"]
    continuous = along in _ALONG[:-1] and len(index) > 1
    x = style.time_values(index) if continuous else np.arange(len(index))

    def draw(ax: Any, limits: xr.Dataset, colour: str, label: str, shift: float = 0) -> None:
        low, middle, high = (limits[name].to_numpy() for name in ("lower", "median", "upper"))
        if continuous:
            ax.plot(x, middle, color=colour, label=label)
            ax.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
            ax.margins(x=0)
        else:
            errors = [middle - low, high - middle]
            ax.errorbar(x + shift, middle, errors, fmt="o", ms=4, color=colour, label=label)

    for column, at in zip(axes.T, places, strict=True):
        part = mean.isel(at)
        for g, label in enumerate(mean["group"].to_numpy()):
            limits, shift = band(part.isel(group=g), prob), (g - (count - 1) / 2) * 0.4 / count
            draw(column[0], limits, f"C{g}", style.text(label), shift)
        column[0].set(title=_title(part, list(at)), yscale="log" if log else "linear")
        if effect is not None:
            limits = effect.isel(at)
            draw(column[1], limits, "0.2", "")
            column[1].set_title(f"Simultaneous {100 * prob:g}% band", fontsize="small")
            marked = limits["differs"].to_numpy()
            column[1].plot(x[marked], limits["median"][marked], "o", ms=4, color="C3", zorder=3)
            column[1].axhline(0, color=style.MUTED, lw=0.8)
        column[-1].set_xlabel(_label(mean, along))
        if not continuous:
            column[-1].set_xlim(-0.5, len(x) - 0.5)
            column[-1].set_xticks(x, map(style.text, index), rotation=90 * (len(x) > 6))
    for row, name in zip(axes, names, strict=False):
        row[0].set_ylabel(name)
    if count > 1:
        axes[0, -1].legend(fontsize="small", frameon=False)
    return style.returned(axes)


def _images(values: xr.DataArray, marked: xr.DataArray | None, title: str, log: bool) -> Any:
    from matplotlib.colors import CenteredNorm, LogNorm, Normalize

    shown = sorted(map(str, values.dims), key=lambda dim: (dim != "group", dim not in _ALONG))
    # With two axes, the one that a curve would run along lies across.
    *apart, down, across = shown if len(shown) > 2 else [*shown[::-1], "cell"][:2]
    if down in _ALONG:
        down, across = across, down
    sizes = [values.sizes[dim] for dim in apart]
    if np.prod(sizes) > 16:
        raise ValueError(
            f"The figure would need {np.prod(sizes)} panels. Pool with bands=, or select, as in "
            f"plot({across}={values.get_index(across).tolist()[0]!r})."
        )
    values = values if across in values.dims else values.expand_dims(across)
    count = int(np.prod(sizes))
    columns = count if count < 4 else (count + 1) // 2 if count < 9 else 4
    side = float(np.clip(0.13 * values.sizes[down], 3.2, 8.5))
    axes = style.panels(None, -(-count // columns), columns, (side if apart else 7, side))
    norm = (LogNorm if log else Normalize if marked is None else CenteredNorm)()
    norm.autoscale(np.ma.masked_invalid(values.to_numpy()))
    colours = "viridis" if marked is None else "RdBu_r"
    for ax, place in zip(axes.flat, np.ndindex(*sizes), strict=False):
        at = dict(zip(apart, place, strict=True))
        part = values.isel(at).transpose(down, across)
        image = ax.imshow(part, colours, norm, aspect="auto", interpolation="nearest")
        if marked is not None:
            dots = marked.broadcast_like(values).isel(at).transpose(down, across).to_numpy()
            ax.plot(*np.nonzero(dots)[::-1], "k.", ms=3)
        for axis, dim in ((ax.yaxis, down), (ax.xaxis, across)):
            index = part.get_index(dim)
            ticks = np.arange(len(index))[
                :: -(-len(index) // (64 if index.dtype.kind == "O" else 9))
            ]
            labels = [f"{x:.3g}" if isinstance(x, float) else style.text(x) for x in index[ticks]]
            turn = 90 * (axis is ax.xaxis and len(ticks) > 9)
            axis.set_ticks(ticks, labels, fontsize=7 if len(ticks) > 16 else None, rotation=turn)
            axis.set_label_text(_label(part, dim))
        ax.set_title(_title(part, apart))
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    ax.figure.colorbar(image, ax=axes, shrink=0.7)
    ax.figure.suptitle(title, fontsize="medium")
    return style.returned(axes)


def _title(part: xr.DataArray, dims: list[str]) -> str:
    joint = " → " if "source" in dims else ", "
    return joint.join(style.text(part[dim].item()) for dim in dims if dim in part.coords)


def _label(values: xr.DataArray, dim: str) -> str:
    unit = values[dim].attrs.get("units")
    return "" if dim == "cell" else style.text(dim.capitalize() + f" ({unit})" * bool(unit))
