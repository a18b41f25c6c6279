"""Paths that follow from a model's hidden state."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.results.predictive import Paths, Predictive


def state_paths(
    result: Predictive,
    name: str,
    paths: Paths,
    axes: dict[str, Any],
    draws: int | None,
    seed: int | None,
) -> xr.DataArray:
    """``paths`` (draw, row, ...) over time and ``axes``."""
    data = result.data

    def over_time(values: Draws, rng: np.random.Generator | None) -> Array:
        return data.unstack(paths(values, rng))

    # They take a whole filter, which a model's forecasts may do without.
    work = len(data.values) * Predictive._step_work(result, data)
    cost = result._path_cost(data)._replace(work=work)
    return result._paths(name, over_time, result._time_axes(data) | axes, draws, seed, cost)
