"""Reading the draws that PyMC's samplers return."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.errors import DataError

#: The statistics that are kept, by ArviZ's name, with nutpie's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
}


#: The draws of ``observe``'s mean, and the constant that says that it had one.
MEAN_PATH, HAS_MEAN = "mean_path", "has_mean"


def group(trace: Any, name: str) -> xr.Dataset:
    """A group of either ArviZ's container; empty if there is none. A lone group is a posterior."""
    if isinstance(trace, xr.DataTree) and trace.is_leaf:
        trace = trace.to_dataset()
    if isinstance(trace, xr.Dataset):
        return trace if name == "posterior" else xr.Dataset()
    found = getattr(trace, name, None)
    return xr.Dataset() if found is None else getattr(found, "dataset", found)


def variable(draws: xr.Dataset, name: str, shape: tuple[int, ...]) -> Array:
    """(chain, draw, ...), or an error that says why the trace does not belong to the model."""
    if name not in draws:
        ending = "::" + name.rpartition("::")[2]
        names = [str(n).removesuffix(ending) for n in draws if str(n).endswith(ending)]
        advice = "Pass the model and data that were sampled, and keep all their variables."
        advice = f"Pass name= as one of {names}." if names else advice
        raise ValueError(f"The trace has no variable {name!r}. {advice}")
    if not {"chain", "draw"} <= set(draws[name].dims):
        raise ValueError(f"{name!r} needs the axes chain and draw, but has {draws[name].dims}.")
    values = np.array(draws[name].transpose("chain", "draw", ...))
    if values.shape[2:] != shape:
        raise ValueError(
            f"{name!r} has shape {values.shape[2:]} in the trace, but {shape} in this model on "
            "these data. Pass the model and data that were sampled."
        )
    return values


def mean_paths(trace: Any, draws: xr.Dataset, prefix: str) -> Array | None:
    """(chain and draw, value): the draws of ``observe``'s mean, if it was given one."""
    if (paths := draws.get(prefix + MEAN_PATH)) is not None:
        values = paths.transpose("chain", "draw", ...).values
        return np.reshape(values, (np.prod(values.shape[:2]), -1))
    # A variable that is dropped from a group leaves the labels of its axes behind.
    times = prefix + "time"
    dropped = times in draws.coords and not any(times in v.dims for v in draws.values())
    if prefix and (dropped or prefix + HAS_MEAN in group(trace, "constant_data")):
        raise ValueError(
            f"The model was observed with mean=, but the trace has no {prefix + MEAN_PATH!r}, "
            "without which the curve would be taken for noise. Keep that variable, or put it back "
            "in the posterior from pm.compute_deterministics."
        )
    return None


def statistics(trace: Any, grid: tuple[int, ...]) -> Draws:
    """Those of `STATISTICS` that the sampler gave, whatever it calls them."""
    found, kept = group(trace, "sample_stats"), {"diverging": np.zeros(grid, bool)}
    for ours, theirs in STATISTICS.items():
        values = np.asarray(found.get(ours, found.get(theirs)))
        if values.shape[:2] == grid and values.dtype.kind in "biuf":
            # Each step of a compound sampler has its own column.
            kept[ours] = values.reshape(*grid, -1).max(axis=2)
    return kept


def require_observed(trace: Any, name: str, *forms: Array) -> None:
    """Refuse data of which none of the ``forms`` is what the trace says was sampled."""
    stored = group(trace, "observed_data").get(name)
    if stored is None:
        return
    if not any(
        stored.size == y.size and np.allclose(stored.values.ravel(), y.ravel(), 1e-9, 0, True)
        for y in forms
    ):
        raise DataError(
            f"y is not the data that the trace holds for {name!r}. The draws are on the scale of "
            "the data that were sampled, so pass those."
        )
