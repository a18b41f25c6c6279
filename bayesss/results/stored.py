"""What every result holds, and the one loop that maps a function over its draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.limits import require_count, require_memory
from bayesss.parallel import thread_map
from bayesss.processes.prediction import Predictor
from bayesss.processes.spectral import Process
from bayesss.results.labels import standard_coords

T = TypeVar("T")

#: By default, draws are thinned to keep a result under this size, and its work under this many
#: floating-point operations.
MAX_BYTES, MAX_WORK = 4e8, 3e10
_CHUNK_BYTES = 2**24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stored(ABC):
    """Parameters, with the model and data that gave them.

    Attributes
    ----------
    model
        The specification.
    data : TimeSeries
        A copy of the data.
    parameters : xarray.Dataset
        In the user's units.
    order
        The order used, whether given or chosen.
    details : xarray.Dataset
        Whatever else the method found, such as the criterion of each order.
    """

    model: Any
    data: TimeSeries
    parameters: xr.Dataset
    order: Any
    details: xr.Dataset = field(default_factory=xr.Dataset)

    #: Whether the process changes with time.
    _varies: ClassVar[bool] = False

    @abstractmethod
    def _process(self, values: Draws, positions: Array | None) -> Process:
        """The process of each draw; if it varies, at each of these positions in time too."""

    @abstractmethod
    def _predictor(self, values: Draws, series: TimeSeries) -> Predictor:
        """These draws, bound to the fitted record or to another."""

    @property
    def _n_states(self) -> int:
        """The size of the process's state, which sets the memory that a draw needs."""
        return max(int(np.max(self.order)), 1) * self.data.n_channels

    @cached_property
    def _grid(self) -> tuple[int, ...]:
        """(chains, draws), or () for an estimate."""
        sizes = self.parameters.sizes
        return (sizes["chain"], sizes["draw"]) if "draw" in sizes else ()

    @cached_property
    def _values(self) -> Draws:
        """The parameters with one leading axis; an estimate is a single draw."""
        lead = len(self._grid)
        return {
            str(name): array.values.reshape(int(np.prod(self._grid)), *array.shape[lead:])
            for name, array in self.parameters.items()
        }

    def _positions(self, times: Any) -> Array | None:
        """The samples nearest to ``times``; by default up to 128, evenly spaced."""
        index = self.data.index
        if not self._varies:
            if times is not None:
                raise TypeError("times= is for fits that change with time; this one does not.")
            return None
        if times is None:
            return np.unique(np.linspace(0, len(index) - 1, 128).round().astype(int))
        if isinstance(times, slice):
            return np.arange(len(index))[index.slice_indexer(times.start, times.stop, times.step)]
        wanted = pd.Index([times] if np.ndim(times) == 0 else np.asarray(times))
        if index.dtype.kind not in "iuf":
            wanted = wanted.astype(index.dtype)
        found = index.get_indexer(wanted, method="nearest")
        slack = (index[1] - index[0]) / 2 if index.dtype.kind in "iuf" else None
        first, last = (index[0] - slack, index[-1] + slack) if slack else index[[0, -1]]
        if not len(wanted) or wanted.hasnans or wanted.min() < first or wanted.max() > last:
            raise ValueError(f"times must lie within the data, from {index[0]} to {index[-1]}.")
        return found

    def _thin(self, draws: int | None, size: float = 0, work: float = 0) -> Array:
        """Which draws to use, as (chain, draw) of positions along the one leading axis.

        ``size`` and ``work`` are the bytes and the operations that one draw costs.
        """
        require_count("draws", draws)
        chains, available = self._grid or (1, 1)
        if draws is None:
            affordable = max(MAX_WORK / max(work, 1), 200)
            draws = max(int(min(MAX_BYTES / max(size, 1), affordable) / chains), 1)
        kept = np.arange(min(draws, available)) * available // min(draws, available)
        return available * np.arange(chains)[:, None] + kept

    def _map(
        self,
        function: Callable[[Draws, np.random.Generator], T],
        picked: Array,
        memory: float,
        seed: int | None = None,
        store: Callable[[slice, T], Any] | None = None,
    ) -> list[Any]:
        """``function`` of the ``picked`` draws, a chunk at a time on all cores.

        ``memory`` is the bytes that one draw needs meanwhile. Chunks, and so the random numbers,
        do not depend on the machine. ``store`` takes each chunk's place and result instead.
        """
        picked = picked.ravel()
        step = int(np.clip(_CHUNK_BYTES // max(memory, 1), 1, 250))
        starts = range(0, len(picked), step)
        streams = np.random.default_rng(seed).spawn(len(starts))

        def run(k: int) -> Any:
            place = slice(starts[k], starts[k] + step)
            with np.errstate(all="ignore"):
                out = function({n: v[picked[place]] for n, v in self._values.items()}, streams[k])
            return out if store is None else store(place, out)

        return thread_map(run, range(len(starts)))

    def _collect(
        self,
        name: str,
        function: Callable[[Draws, np.random.Generator], Array],
        axes: dict[str, Any],
        draws: int | None,
        *,
        dtype: type = float,
        memory: float = 0,
        work: float = 0,
        seed: int | None = None,
        paths: bool = False,
    ) -> xr.DataArray:
        """``function`` of each draw, labelled.

        ``axes`` gives each axis after the draws its labels, or its size if the labels are the
        standard ones. With ``paths``, an estimate that is asked for ``draws`` is repeated.
        """
        sizes = {dim: a if isinstance(a, int) else len(a) for dim, a in axes.items()}
        size = np.dtype(dtype).itemsize * np.prod(list(sizes.values()), dtype=float)
        picked = self._thin(draws, size, work)
        lead = {"chain": np.arange(len(picked)), "draw": picked[0]} if self._grid else {}
        if paths and draws is not None and not self._grid:
            picked, lead = np.zeros(draws, int), {"draw": np.arange(draws)}
        arguments = {"frequency": "frequencies=", "step": "steps", "lag": "lags"}
        shrink = ["draws=", *(arguments[dim] for dim in axes if dim in arguments)]
        shrink += ["times="] * self._varies
        require_memory(size * picked.size + 2 * memory, f"Ask for fewer {' or '.join(shrink)}.")
        coords = standard_coords(self.data, sizes)
        coords.update({dim: (dim, a) for dim, a in axes.items() if not isinstance(a, int)})
        out: Array = np.empty((picked.size, *sizes.values()), dtype)
        self._map(function, picked, max(memory, size), seed, out.__setitem__)
        out = out.reshape((*map(len, lead.values()), *sizes.values()))
        return xr.DataArray(out, lead | coords, (*lead, *axes), name)
