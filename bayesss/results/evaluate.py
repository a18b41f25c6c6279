"""A function of the process, over a result's draws and times."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.results.stored import Cost, Quantity, Stored, spaced_draws


def evaluate(
    result: Stored,
    name: str,
    quantity: Quantity,
    axes: dict[str, Any],
    times: Any,
    draws: int | None,
    cost: Cost,
    dtype: type,
) -> xr.DataArray:
    """``quantity`` of each draw's process, labelled. ``cost`` is that of one process."""
    positions = result._positions(times)
    time = {} if positions is None else {"time": result.data.index[positions]}

    def chunk(values: Draws, _: np.random.Generator) -> Array:
        return result._apply(quantity, values, positions)

    count = result._n_processes(positions)
    cost = Cost(count * cost.memory, count * cost.work)
    return result._collect(name, chunk, time | axes, draws, cost, dtype=dtype)


def at_few_draws(result: Stored, quantity: Quantity, positions: Array | None, count: int) -> Array:
    """``quantity`` of a few draws, which are the same whatever a user's ``draws``."""
    picked = spaced_draws(int(np.prod(result._grid)), count)
    memory = 32 * result._n_states**2 * result._n_processes(positions)
    parts = result._map(
        lambda values, _: result._apply(quantity, values, positions), picked, memory
    )
    return np.concatenate(parts)
