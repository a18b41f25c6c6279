"""Credible bands."""

import numpy as np
import xarray as xr

from bayesss.parallel import thread_map

#: The axes along which a quantity is one curve or surface.
_ALONG = ("time", "frequency", "band", "step", "lag")


def band(draws: xr.DataArray, prob: float = 0.9, simultaneous: bool = False) -> xr.Dataset:
    """The posterior median and a central credible band.

    Parameters
    ----------
    draws : xarray.DataArray
        Any real quantity with a ``draw`` axis.
    prob : float
    simultaneous : bool
        Whether the band should hold whole curves with that probability, rather than each point.
        A curve runs along ``time``, ``frequency``, ``band``, ``step`` and ``lag``; each channel or
        pair has its own band.

    Returns
    -------
    xarray.Dataset
        ``lower``, ``median`` and ``upper``. Draws that are NaN are left out.
    """
    require_prob(prob)
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise ValueError("A band needs a DataArray with a 'draw' axis; an estimate has none.")
    if draws.dtype.kind == "c":
        raise ValueError("A complex quantity has no band; take abs() or .real of it first.")
    sample = [dim for dim in ("chain", "draw") if dim in draws.dims]
    along = [dim for dim in draws.dims if dim in _ALONG]
    rest = [dim for dim in draws.dims if dim not in sample + along]
    template = draws.isel(dict.fromkeys(sample, 0), drop=True)
    template = template.drop_vars([c for c in template.coords if "draw" in draws[c].dims])
    values = draws.transpose(*rest, *along, *sample).values
    shape, size = values.shape[: -len(sample)], int(np.prod(values.shape[-len(sample) :]))
    out = np.empty((*shape, 3))
    # Pointwise, a surface can be cut into curves, which stay in the cache and share the cores.
    cut = len(along) > 1 and not simultaneous and shape[-1] * size > 20_000
    apart = len(shape) - 1 if cut else len(rest)

    def fill(at: tuple[int, ...]) -> None:
        curves = np.array(values[at], float, order="C").reshape(-1, size)
        out[at] = _limits(curves, prob, simultaneous).T.reshape(*shape[apart:], 3)

    thread_map(fill, np.ndindex(*shape[:apart]))
    names = "lower", "median", "upper"
    variables = {name: (rest + along, out[..., i].copy()) for i, name in enumerate(names)}
    attrs = {"prob": prob, "simultaneous": int(simultaneous)}
    return xr.Dataset(variables, template.coords, attrs).transpose(*template.dims)


def require_prob(prob: float) -> None:
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.9, not {prob!r}.")


def _limits(curves: np.ndarray, prob: float, simultaneous: bool) -> np.ndarray:
    """Lower limit, median and upper limit of ``curves`` (point, draw)."""
    ordered, tail = np.sort(curves, axis=1), (1 - prob) / 2
    last = np.maximum(np.sum(~np.isnan(curves), axis=1) - 1, 0)
    if simultaneous:
        # A draw's depth is its most extreme rank at any point (Besag et al. 1995).
        depth = np.full(curves.shape[1], tail)
        for curve, sorted_curve, top in zip(curves, ordered, last, strict=True):
            below = np.searchsorted(sorted_curve, curve, "right") - 1
            above = top - np.searchsorted(sorted_curve, curve, "left")
            rank = np.where(np.isnan(curve), top, np.minimum(below, above))
            depth = np.minimum(depth, rank / top if top else tail)
        tail = float(np.quantile(depth, 1 - prob, method="lower"))
    place = np.array([tail, 0.5, 1 - tail])[:, None] * last
    low, points = np.floor(place + 1e-9).astype(int), np.arange(len(curves))
    left, right = ordered[points, low], ordered[points, np.minimum(low + 1, last)]
    with np.errstate(invalid="ignore"):
        between = (left != right) & (place - low > 1e-9)
        return np.where(between, left + (place - low) * (right - left), left)
