"""Quantities that follow from the process alone, other than those over frequency."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.limits import require_count
from bayesss.processes.poles import aligned, typical_places
from bayesss.processes.spectral import Process
from bayesss.results.stored import MAX_WORK, Stored

PAIR, DIRECTED = ("channel", "other"), ("source", "target")

Quantity = Callable[[Process], Array]


class Derived(Stored):
    """Poles and responses, as `xarray.DataArray`s.

    For a fit they start with ``(chain, draw)``, and then ``time`` if the process changes.
    ``draws`` thins to that many a chain. ``times`` are stamps of the data, or a slice of them.
    """

    @cached_property
    def process(self) -> Process:
        """The batched process, on which frequencies are in cycles per sample.

        One that changes is at the default ``times``. Draws are thinned if it would be very large.
        """
        positions = self._positions(None)
        count = 1 if positions is None else 4 * len(positions)
        picked = self._thin(None, 8 * count * self._n_states * self.data.n_channels)
        picked = picked if self._grid else picked[0, 0]
        return self._process({name: v[picked] for name, v in self._values.items()}, positions)

    def poles(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """The complex poles ``(pole)``, largest first.

        In a fit each pole keeps its identity over the draws, and the order is that of their
        typical moduli. The coordinates ``natural_frequency`` (in the units of ``fs``) and
        ``damping`` (the ratio to critical damping) are those of the continuous-time pole log(z).
        """
        positions = self._positions(times)
        cost = 30 * self._n_states**3
        some = int(np.clip(MAX_WORK / 10 / cost, 5, 40))
        found = self._pilot(lambda p: p.poles(), positions, some)
        places = typical_places(found) if self._grid and found.size else None

        def chunk(values: Draws, _: np.random.Generator) -> Array:
            poles = self._apply(lambda p: p.poles(), values, positions) if self._grid else found
            return poles if places is None else aligned(poles, places)

        axes = {**self._time_axis(positions), "pole": np.arange(found.shape[-1])}
        memory, work = self._n_processes(positions) * np.array([32 * self._n_states**2, cost])
        poles = self._collect("poles", chunk, axes, draws, dtype=complex, memory=memory, work=work)
        with np.errstate(all="ignore"):
            logs = np.log(poles.values)
            damping = np.where(poles.values == 0, 1.0, -logs.real / np.abs(logs))
        natural = np.abs(logs) * self.data.fs / (2 * np.pi)
        return poles.assign_coords(
            natural_frequency=(poles.dims, natural), damping=(poles.dims, damping)
        )

    def stability(self, *, times: Any = None, draws: int | None = None) -> Any:
        """The probability that all poles are inside the unit circle; over time if they move."""
        stable = self._derive("stability", lambda p: p.is_stable(), {}, times, draws, float, 30)
        stable = stable.mean(["chain", "draw"] if self._grid else [])
        return stable if self._varies else float(stable)

    def instantaneous(
        self, *, channels: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Geweke's instantaneous feedback ``(channel, other)``, in nats.

        It is what two channels share at the same time, given the past of all: -log(1 - r^2) for
        the correlation r of their prediction errors. The diagonal is zero, as in `granger`.
        """
        at = self._pick("channels", channels)

        def feedback(process: Process) -> Array:
            return process.instantaneous_feedback()[..., at[:, None], at]

        axes = dict.fromkeys(PAIR, self._names(at))
        return self._derive("instantaneous", feedback, axes, times, draws)

    def autocovariance(
        self, lags: int, *, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(lag, channel, other)``: cov(y[t + lag, channel], y[t, other]); NaN if unstable."""
        require_count("lags", lags, 0)
        axes = {"lag": pd.RangeIndex(lags + 1), **self._channel_axes(PAIR)}
        return self._derive(
            "autocovariance", lambda p: p.autocovariance(lags), axes, times, draws, float, 60
        )

    def impulse_response(
        self, steps: int, *, orthogonal: bool = False, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(step, source, target)`` at steps 0 to ``steps``, after a unit shock to the source.

        With ``orthogonal`` the shocks are of one sd and uncorrelated, in the channels' order.
        """
        require_count("steps", steps, 0)
        axes = {"step": pd.RangeIndex(steps + 1), **self._channel_axes(DIRECTED)}

        def response(process: Process) -> Array:
            return process.impulse_response(steps, orthogonal=orthogonal)

        return self._derive("impulse_response", response, axes, times, draws)

    def fevd(self, steps: int, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(step, source, target)``: each orthogonal shock's share of the forecast variance."""
        require_count("steps", steps)
        axes = {"step": pd.RangeIndex(1, steps + 1), **self._channel_axes(DIRECTED)}
        return self._derive("fevd", lambda p: p.fevd(steps), axes, times, draws)

    def _require_inputs(self) -> None:
        if not self.data.n_inputs:
            raise ValueError("This model has no inputs: it was fitted without exog=.")

    def _channel_axes(self, dims: tuple[str, ...]) -> dict[str, Any]:
        inputs = list(self.data.inputs or self.data.channels)
        return {dim: inputs if dim == "input" else self.data.n_channels for dim in dims}

    def _time_axis(self, positions: Array | None) -> dict[str, Any]:
        return {} if positions is None else {"time": self.data.index[positions]}

    def _pick(self, argument: str, names: Any) -> Array:
        """The positions of the channels that a user names: one, several, or all for ``None``."""
        channels = list(self.data.channels)
        if names is None:
            return np.arange(len(channels))
        names = names.values if isinstance(names, xr.DataArray) else names
        names = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
        if unknown := [name for name in names if name not in channels]:
            raise ValueError(f"There is no channel {unknown}; there are {channels}.")
        if not names or len(set(names)) < len(names):
            raise ValueError(f"{argument} must name different channels, not {names}.")
        return np.array([channels.index(name) for name in names])

    def _names(self, at: Array) -> list[Any]:
        return [self.data.channels[i] for i in at]

    def _apply(self, quantity: Quantity, values: Draws, positions: Array | None) -> Array:
        """``quantity`` of these draws' processes. A model whose times share some may save work."""
        return quantity(self._process(values, positions))

    def _n_processes(self, positions: Array | None) -> int:
        """How many processes `_apply` forms for one draw."""
        return 1 if positions is None else len(positions)

    def _pilot(self, quantity: Quantity, positions: Array | None, count: int) -> Array:
        """``quantity`` of a few draws, which are the same whatever a user's ``draws``."""
        total = int(np.prod(self._grid))
        picked = np.unique((2 * np.arange(count) + 1) * total // (2 * count))
        memory = 32 * self._n_states**2 * self._n_processes(positions)
        parts = self._map(
            lambda values, _: self._apply(quantity, values, positions), picked, memory
        )
        return np.concatenate(parts)

    def _derive(
        self,
        name: str,
        quantity: Quantity,
        axes: dict[str, Any],
        times: Any,
        draws: int | None,
        dtype: type = float,
        cubes: float = 0,
    ) -> xr.DataArray:
        """``quantity`` of each draw's process; ``cubes`` is its cost in cubes of the state size."""
        d, n = self.data.n_channels, self._n_states
        points = len(axes.get("step", axes.get("lag", ())))
        memory = 64 * points * d * d + 32 * n * (n if cubes else d)
        work = cubes * n**3 + points * (20 * d**3 + 100)
        return self._evaluate(name, quantity, axes, times, draws, dtype, memory, work)

    def _evaluate(
        self,
        name: str,
        quantity: Quantity,
        axes: dict[str, Any],
        times: Any,
        draws: int | None,
        dtype: type,
        memory: float,
        work: float,
    ) -> xr.DataArray:
        """As `_derive`, given the bytes and the operations that one process takes."""
        positions = self._positions(times)
        count = self._n_processes(positions)
        return self._collect(
            name,
            lambda values, _: self._apply(quantity, values, positions),
            {**self._time_axis(positions), **axes},
            draws,
            dtype=dtype,
            memory=memory * count,
            work=work * count,
        )
