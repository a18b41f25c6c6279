"""The posterior of the difference between two fits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesss.errors import DataError
from bayesss.evaluation.units import Units, require_same_units


def contrast(
    first: Any,
    second: Any,
    quantity: str | Callable[..., xr.DataArray] | None = None,
    *,
    ratio: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Draws of a derived quantity in one condition, less the same quantity in another.

    The two posteriors are taken as independent, as they are for fits to separate data.

    Parameters
    ----------
    first, second
        Two fits, or two arrays of draws that start with ``(chain, draw)``.
    quantity
        For fits, the name of a method, such as ``"coherence"``, or a function of a fit.
    ratio
        Divide instead of subtracting, as suits spectra.
    **options
        Passed to the method or function.

    Returns
    -------
    xarray.DataArray
        ``(chain, draw, ...)``, ready for `bayesss.band`.
    """
    if quantity is not None:
        fits, first = (first, second), _derive(first, quantity, options)
        _require_alike(fits, first)
        if isinstance(quantity, str) and "frequency" in first.dims:
            options = options | {"frequencies": first["frequency"].to_numpy()}
        second = _derive(second, quantity, options)
    elif options:
        raise TypeError(f"The options {list(options)} need a quantity to apply to.")
    if not all(isinstance(x, xr.DataArray) and "draw" in x.dims for x in (first, second)):
        raise TypeError(
            'contrast needs two fits and a quantity, such as "spectrum", or two arrays of draws.'
        )
    second = _aligned(second, first)
    chains = min(first.sizes["chain"], second.sizes["chain"])
    size = min(x.sizes["chain"] * x.sizes["draw"] for x in (first, second))
    draws = size // chains
    left, right = (_pooled(x, chains * draws) for x in (first, second))
    # Fits with one seed share their random numbers, so draws in step would cancel their errors.
    right = np.roll(right, len(right) // 2 + 1, axis=0)
    values = left / right if ratio else left - right
    template = first.isel(chain=0, draw=0, drop=True)
    return xr.DataArray(
        values.reshape(chains, draws, *template.shape),
        {"chain": np.arange(chains), "draw": np.arange(draws), **template.coords},
        ("chain", "draw", *template.dims),
        f"{first.name or 'value'}_{'ratio' if ratio else 'difference'}",
    )


def _require_alike(fits: tuple[Any, Any], draws: Any) -> None:
    """That both fits give what the first gave as ``draws`` in the same units."""
    units = [Units.of(fit, getattr(draws, "name", None)) for fit in fits]
    if not {"frequency", "band"} & set(getattr(draws, "dims", ())):
        units = [one._replace(frequency=None) for one in units]
    require_same_units({"first": units[0], "second": units[1]})


def _derive(fit: Any, quantity: str | Callable[..., Any], options: dict[str, Any]) -> Any:
    return quantity(fit, **options) if callable(quantity) else getattr(fit, quantity)(**options)


def _aligned(second: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    """``second`` in the order of ``first``. xarray itself would drop what does not match."""
    if set(first.dims) != set(second.dims):
        raise DataError(f"The two sides have different axes: {first.dims} and {second.dims}.")
    for dim in set(first.dims) - {"chain", "draw"}:
        left, right = first.get_index(dim), second.get_index(dim)
        if set(left) != set(right):
            raise DataError(
                f"The two sides differ in {dim}: {len(left)} values from {left[0]!r} to "
                f"{left[-1]!r}, and {len(right)} from {right[0]!r} to {right[-1]!r}."
            )
        if not left.equals(right):
            second = second.sel({dim: left})
    return second.transpose(*first.dims)


def _pooled(draws: xr.DataArray, size: int) -> np.ndarray:
    values = draws.transpose("chain", "draw", ...).to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    return values[np.arange(size) * len(values) // size]
