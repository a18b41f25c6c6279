"""Names and labels of axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Labelled
from bayesss.data.series import TimeSeries


def standard_coords(series: TimeSeries, sizes: Mapping[Any, int]) -> dict[str, Any]:
    """The labels of those axes in ``sizes`` that the data or their names settle."""
    known: dict[str, Any] = dict.fromkeys(("channel", "other", "source", "target"), series.channels)
    known.update(input=series.inputs, trial=series.trials or (), time=series.index.rename("time"))
    coords = {}
    for dim, size in sizes.items():
        if dim in known and len(known[dim]) == size:
            coords[dim] = known[dim] if isinstance(known[dim], pd.Index) else list(known[dim])
        elif dim in ("chain", "draw", "input_lag", "state"):
            coords[dim] = np.arange(size)
        elif dim.endswith("lag"):
            coords[dim] = np.arange(1, size + 1)
    return coords


def labelled(
    series: TimeSeries,
    named: Labelled,
    coords: Mapping[str, Any] | None = None,
    chains: int | None = None,
) -> xr.Dataset:
    """A read-only Dataset. With ``chains``, each array's first axis becomes chain and draw."""
    variables = {}
    sizes: dict[str, int] = {}
    for name, (dims, values) in named.items():
        values = np.asarray(values).view()
        if chains is not None:
            dims = ("chain", "draw", *dims)
            values = values.reshape(chains, len(values) // chains, *values.shape[1:])
        values.flags.writeable = False
        variables[name] = (dims, values)
        sizes.update(zip(dims, values.shape, strict=True))
    own = {dim: labels for dim, labels in (coords or {}).items() if dim in sizes}
    return xr.Dataset(variables, standard_coords(series, sizes) | own)
