"""Each subject's posterior of a quantity, as a mean and a variance on a scale that suits it."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesss.arrays import Array
from bayesss.errors import DataError
from bayesss.evaluation.units import Units, require_same_units
from bayesss.results.stored import Stored

Quantity = str | Callable[..., xr.DataArray] | None
#: Axes whose labels may differ between subjects, as when each has its own bad channels.
_CHANNELS = ("channel", "other", "source", "target", "input")
#: Draws a chain. The error that they add to a subject's mean is then a small part of its sd.
_DRAWS = 100


class Scale(NamedTuple):
    """A scale on which subjects vary about normally, for values from ``low`` to ``high``."""

    name: str
    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]
    low: float = -np.inf
    high: float = np.inf


def _fisher(share: Array) -> Array:
    return np.arctanh(np.sqrt(share.clip(0, 1 - 1e-12)))


LINEAR = Scale("linear", np.asarray, np.asarray)
ANGLE = Scale("angle", np.asarray, np.asarray, -np.pi, np.pi)
LOG = Scale("log", np.log, np.exp, 0)
FISHER = Scale("Fisher's z", _fisher, lambda z: np.tanh(z.clip(0)) ** 2, 0, 1)
# A measure in nats is -log(1 - share).
NATS = Scale(
    FISHER.name,
    lambda x: np.arccosh(np.exp(x.clip(0) / 2)),
    lambda z: 2 * np.log(np.cosh(z.clip(0))),
    0,
)
_SHARES = ("coherence", "partial_coherence", "pdc", "dtf", "power_contribution", "fevd")
_SCALES = {
    **dict.fromkeys(["spectrum", "band_power", "transfer_gain"], LOG),
    **dict.fromkeys(_SHARES, FISHER),
    **dict.fromkeys(["granger", "instantaneous"], NATS),
    **dict.fromkeys(["phase", "transfer_phase"], ANGLE),
}


class Subjects(NamedTuple):
    """``values`` and ``variances`` are (fit, cell); ``template`` labels the cells."""

    values: Array
    variances: Array
    template: xr.DataArray
    scale: Scale
    #: How many rows of data each fit had; NaN if only its draws were given.
    lengths: Array


def gather(fits: Mapping[Any, Any], quantity: Quantity, arguments: dict[str, Any]) -> Subjects:
    """Fits are visited once and let go, so that a folder of them need not fit in memory."""
    found: dict[Any, xr.DataArray] = {}
    lengths, units, name, scale, suits = [], dict[Any, Units](), None, LINEAR, True
    for key, fit in fits.items():
        # Before the quantity, which may fail at the first fit's frequencies.
        require_same_units(units | {key: Units.of(fit, name)})
        lengths.append(len(fit.data.values) if isinstance(fit, Stored) else np.nan)
        draws = _draws(key, fit, quantity, arguments)
        if not found:
            name, units[key] = draws.name, Units.of(fit, draws.name)
            scale = _SCALES.get(str(draws.name), LINEAR)
            if isinstance(quantity, str) and "frequency" in draws.dims:
                arguments = arguments | {"frequencies": draws["frequency"].to_numpy()}
        # A user's function keeps the name "spectrum" even if it takes logarithms.
        suits &= not ((draws < scale.low - 1e-6) | (draws > scale.high + 1e-6)).any()
        suits &= scale is not LOG or not (draws < 0).any()
        found[key] = _moments(draws, scale)
    moments = _stacked(found).isel(linear=int(not suits))
    values, variances = moments.to_numpy().reshape(len(found), 2, -1).swapaxes(0, 1)
    template = moments.isel(fit=0, moment=0).rename(draws.name or "value")
    return Subjects(values, variances, template, scale if suits else LINEAR, np.array(lengths))


def _draws(key: Any, fit: Any, quantity: Quantity, arguments: dict[str, Any]) -> xr.DataArray:
    if isinstance(quantity, str):
        method: Any = getattr(fit, quantity, None)
        if not callable(method):
            raise TypeError(f"The {type(fit).__name__} under {key!r} has no method {quantity!r}.")
        thin = {"draws": _DRAWS} if "draws" in inspect.signature(method).parameters else {}
    elif quantity is None and arguments:
        raise TypeError(f"The options {list(arguments)} need a quantity to apply to.")
    try:
        if isinstance(quantity, str):
            draws = method(**thin | arguments)
        else:
            draws = fit if quantity is None else quantity(fit, **arguments)
    except ValueError as error:
        error.add_note(f"This arose in the fit under {key!r}.")
        raise
    if not (isinstance(draws, xr.DataArray) and "draw" in draws.dims):
        raise TypeError(
            f'pool needs draws, but {key!r} gives none. Pass fits and a quantity, as "spectrum".'
        )
    if draws.dtype.kind == "c":
        raise TypeError(
            "A complex quantity cannot be pooled; pass a function that takes its abs()."
        )
    return draws


def _moments(draws: xr.DataArray, scale: Scale) -> xr.DataArray:
    """(linear, moment, ...): the mean and variance on ``scale``, and then as they stand."""
    sample = [dim for dim in ("chain", "draw") if dim in draws.dims]
    template = draws.drop_vars([c for c in draws.coords if "draw" in draws[c].dims])
    template = template.isel(dict.fromkeys(sample, 0), drop=True)
    values = draws.transpose(*sample, ...).to_numpy().astype(float).reshape(-1, *template.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # cells that are undefined in every draw
        scaled = unwrapped(values) if scale is ANGLE else scale.forward(values)
        finite = (np.where(np.isfinite(x), x, np.nan) for x in (scaled, values))
        moments = [[np.nanmean(x, axis=0), np.nanvar(x, axis=0)] for x in finite]
    return xr.DataArray(moments, template.coords, ("linear", "moment", *template.dims))


def unwrapped(angles: Array) -> Array:
    """Angles moved by whole turns to within half a turn of their mean along the first axis."""
    middle = np.angle(np.nansum(np.exp(1j * angles), axis=0))
    return middle + (angles - middle + np.pi) % (2 * np.pi) - np.pi


def _stacked(found: dict[Any, xr.DataArray]) -> xr.DataArray:
    """The fits' moments along a new axis, matched by label."""
    (name, first), axes = next(iter(found.items())), {}
    for key, one in found.items():
        if set(one.dims) != set(first.dims):
            raise DataError(
                f"{name!r} and {key!r} have different axes: {first.dims[2:]} and {one.dims[2:]}."
            )
    for dim in first.dims[2:]:
        axes[dim] = labels = first.get_index(dim)
        for key, one in found.items():
            own = one.get_index(dim)
            if set(own) != set(labels) and not (dim in _CHANNELS and own.isin(labels).any()):
                raise DataError(
                    f"{name!r} and {key!r} differ in {dim}: {len(labels)} values from "
                    f"{labels[0]} to {labels[-1]}, and {len(own)} from {own[0]} to {own[-1]}."
                )
            axes[dim] = axes[dim].append(own[~own.isin(axes[dim])])
    axes = {dim: labels for dim, labels in axes.items() if dim in first.indexes}
    parts = [one.reindex(axes).transpose(*first.dims) for one in found.values()]
    coords = {n: c.assign_attrs(first[n].attrs) for n, c in parts[0].coords.items()}
    return xr.DataArray(np.stack(parts), coords, ("fit", *first.dims))
