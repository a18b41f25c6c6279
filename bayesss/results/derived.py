"""Quantities that follow from the process alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array
from bayesss.limits import require_count
from bayesss.processes.spectral import Process, frequency_grid
from bayesss.results.stored import Stored

_PAIR, _DIRECTED = ("channel", "other"), ("source", "target")


class Derived(Stored):
    """Spectra, connectivity and responses, as `xarray.DataArray`s.

    For a fit they start with ``(chain, draw)``, and then ``time`` if the process changes.
    ``draws`` thins to that many a chain. ``frequencies`` are in the units of ``fs``, by default a
    grid from 0 to ``fs / 2``. ``times`` are stamps of the data, or a slice of them.
    """

    @cached_property
    def process(self) -> Process:
        """The batched process, on which frequencies are in cycles per sample."""
        values = {str(name): array.values for name, array in self.parameters.items()}
        return self._process(values, self._positions(None))

    def spectrum(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(frequency, channel)``, one-sided: the area up to ``fs / 2`` is the variance."""
        scale = 1 / self.data.fs
        return self._spectral("spectrum", ("channel",), frequencies, times, draws, scale)

    def cross_spectrum(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(frequency, channel, other)``, complex; its diagonal is the spectrum."""
        scale = 1 / self.data.fs
        return self._spectral("cross_spectrum", _PAIR, frequencies, times, draws, scale, complex)

    def coherence(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Squared coherence ``(frequency, channel, other)``."""
        return self._spectral("coherence", _PAIR, frequencies, times, draws)

    def partial_coherence(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Squared coherence ``(frequency, channel, other)`` given all other channels."""
        return self._spectral("partial_coherence", _PAIR, frequencies, times, draws)

    def phase(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(frequency, channel, other)``: the radians by which ``channel`` leads ``other``."""
        return self._spectral("phase", _PAIR, frequencies, times, draws)

    def group_delay(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(frequency, channel, other)``: the time by which ``channel`` follows ``other``."""
        return self._spectral("group_delay", _PAIR, frequencies, times, draws, 1 / self.data.fs)

    def pdc(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Squared generalised partial directed coherence ``(frequency, source, target)``."""
        return self._spectral("pdc", _DIRECTED, frequencies, times, draws)

    def dtf(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Squared directed transfer function ``(frequency, source, target)``, free of units."""
        return self._spectral("dtf", _DIRECTED, frequencies, times, draws)

    def granger(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Geweke's conditional spectral causality ``(frequency, source, target)``, in nats."""
        return self._spectral("granger", _DIRECTED, frequencies, times, draws)

    def power_contribution(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """Akaike's share ``(frequency, source, target)`` of power due to each source's noise."""
        return self._spectral("power_contribution", _DIRECTED, frequencies, times, draws)

    def frequency_response(
        self, *, frequencies: Any = None, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(frequency, channel, input)``, complex: to ``exog``, or if none to the noise."""
        dims = ("channel", "input")
        return self._spectral("frequency_response", dims, frequencies, times, draws, 1, complex)

    def poles(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """The complex poles ``(pole)``, largest first.

        The coordinates ``natural_frequency`` (in the units of ``fs``) and ``damping`` (the ratio
        to critical damping) are those of the continuous-time pole log(z).
        """
        positions = self._positions(times)
        one = {name: values[:1] for name, values in self._values.items()}
        count = self._process(one, None if positions is None else positions[:1]).poles().shape[-1]
        axes = {"pole": np.arange(count)}
        poles = self._derive("poles", lambda p: p.poles(), axes, times, draws, complex, 30)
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

    def autocovariance(
        self, lags: int, *, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(lag, channel, other)``: cov(y[t + lag, channel], y[t, other]); NaN if unstable."""
        require_count("lags", lags, 0)
        axes = {"lag": pd.RangeIndex(lags + 1), **self._channel_axes(_PAIR)}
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
        axes = {"step": pd.RangeIndex(steps + 1), **self._channel_axes(_DIRECTED)}

        def response(process: Process) -> Array:
            return process.impulse_response(steps, orthogonal=orthogonal)

        return self._derive("impulse_response", response, axes, times, draws)

    def fevd(self, steps: int, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(step, source, target)``: each orthogonal shock's share of the forecast variance."""
        require_count("steps", steps)
        axes = {"step": pd.RangeIndex(1, steps + 1), **self._channel_axes(_DIRECTED)}
        return self._derive("fevd", lambda p: p.fevd(steps), axes, times, draws)

    @property
    def _integrated(self) -> bool:
        """Whether the process has unit roots, at which its spectrum is infinite."""
        return False

    def _frequencies(self, frequencies: Any) -> Array:
        nyquist = self.data.fs / 2
        if frequencies is None:
            grid = np.linspace(0, nyquist, 129 if self._varies else 257)
            return (grid[1:] + grid[:-1]) / 2 if self._integrated else grid
        grid = frequency_grid(frequencies)
        if (
            grid.ndim > 1
            or not grid.size
            or not ((grid >= 0) & (grid <= nyquist * (1 + 1e-9))).all()
        ):
            raise ValueError(
                f"frequencies must be a list of numbers from 0 to {nyquist:g} "
                f"({self.data.frequency_unit}). To work in hertz, give fs= when fitting."
            )
        return grid

    def _channel_axes(self, dims: tuple[str, ...]) -> dict[str, Any]:
        inputs = list(self.data.inputs or self.data.channels)
        return {dim: inputs if dim == "input" else self.data.n_channels for dim in dims}

    def _spectral(
        self,
        name: str,
        dims: tuple[str, ...],
        frequencies: Any,
        times: Any,
        draws: int | None,
        scale: float = 1,
        dtype: type = float,
    ) -> xr.DataArray:
        grid = self._frequencies(frequencies)

        def quantity(process: Process) -> Array:
            values = getattr(process, name)(grid / self.data.fs)
            return values if scale == 1 else scale * values

        axes = {"frequency": grid, **self._channel_axes(dims)}
        out = self._derive(name, quantity, axes, times, draws, dtype)
        out["frequency"].attrs["units"] = self.data.frequency_unit
        return out

    def _derive(
        self,
        name: str,
        quantity: Callable[[Process], Array],
        axes: dict[str, Any],
        times: Any,
        draws: int | None,
        dtype: type = float,
        cubes: float = 0,
    ) -> xr.DataArray:
        """``quantity`` of each draw's process; ``cubes`` is its cost in cubes of the state size."""
        positions, (memory, work) = self._positions(times), self._derive_costs(name, axes, cubes)
        if positions is not None:
            axes = {"time": self.data.index[positions], **axes}
            memory, work = memory * len(positions), work * len(positions)
        return self._collect(
            name,
            lambda values, _: quantity(self._process(values, positions)),
            axes,
            draws,
            dtype=dtype,
            memory=memory,
            work=work,
        )

    def _derive_costs(self, name: str, axes: dict[str, Any], cubes: float) -> tuple[float, float]:
        """The bytes and the operations that a quantity takes for one process."""
        d, n = self.data.n_channels, self._n_states
        points = len(axes.get("frequency", axes.get("step", axes.get("lag", ()))))
        memory = 64 * points * d * d + 32 * n * (n if cubes or name == "granger" else d)
        work = cubes * n**3 + points * (20 * d**3 + 100) * (4 * d if name == "granger" else 1)
        return memory, work
