"""What every result with a time axis adds: matrices, band power, the driver, and their figures."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array
from bayesss.models.tvar import plots
from bayesss.processes.driver import drives
from bayesss.processes.spectral import Process
from bayesss.results.result import Result

#: Draws a chain for an image. Few will do, since the eye averages neighbouring points.
_DRAWS = 50


class ChangingResult(Result):
    """A VAR that changes with time. Each quantity is that of the VAR in force at the instant."""

    _varies = True

    @cached_property
    def process(self) -> Process:
        """The process at the default ``times``, its draws thinned if it would be very large."""
        positions = self._positions(None)
        picked = self._thin(None, 8 * 128 * 4 * self._n_states * self.data.n_channels)
        picked = picked if self._grid else picked[0, 0]
        return self._process({name: v[picked] for name, v in self._values.items()}, positions)

    def ar(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(time, lag, channel, other)``: the coefficients, in the data's units."""
        axes = {"lag": np.arange(1, self.order + 1), **self._channel_axes(("channel", "other"))}
        return self._derive("ar", _field("ar"), axes, times, draws)

    def noise_cov(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(time, channel, other)``: the covariance of the one-step prediction errors."""
        axes = self._channel_axes(("channel", "other"))
        return self._derive("noise_cov", _field("noise_cov"), axes, times, draws)

    def band_power(
        self, low: float, high: float, *, times: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(time, channel)``: the variance between two frequencies, in the units of ``fs``."""
        edges = self._frequencies([low, high]) / self.data.fs
        if not low < high:
            raise ValueError(f"A band runs from low to high, but {low} is not below {high}.")
        # A sharp peak must not fall between the points, so there are 2,000 to a cycle a sample.
        nodes, weights = np.polynomial.legendre.leggauss(32 + int(2000 * np.ptp(edges)))
        grid, weights = edges.mean() + np.ptp(edges) / 2 * nodes, np.ptp(edges) / 2 * weights

        def power(process: Process) -> Array:
            parts = np.array_split(np.arange(len(grid)), 1 + len(grid) // 64)
            return np.sum([weights[at] @ process.spectrum(grid[at]) for at in parts], axis=0)

        d = self.data.n_channels
        cubes = len(grid) * (20 * d**3 + 100) / self._n_states**3
        return self._derive("band_power", power, {"channel": d}, times, draws, float, cubes)

    def driver(
        self,
        *,
        channels: Sequence[Any] | None = None,
        threshold: float | None = None,
        frequencies: Any = None,
        times: Any = None,
        draws: int | None = None,
    ) -> xr.DataArray:
        """``(time, frequency, channel)``: the probability that a channel drives the others.

        By Stone's rule, x drives y and w if all three are coherent, x stays coherent with each
        once the other is regressed out, and y and w do not once x is. Among more channels the
        driver must do so for every pair of the others. An estimate gives 0 or 1.

        Parameters
        ----------
        channels : list, optional
            Three or more of the channels; by default all.
        threshold : float, optional
            The squared coherence below which a link counts as absent. For a fit it is 0.1. For an
            estimate it is the 5% point of Stone's F test, kept in ``attrs["threshold"]``.
        draws : int, optional
            Draws a chain; by default 200 in all, which gives a probability to about 0.03.
        """
        names = list(self.data.channels if channels is None else channels)
        if unknown := [name for name in names if name not in self.data.channels]:
            raise ValueError(
                f"There is no channel {unknown}; there are {list(self.data.channels)}."
            )
        if len(set(names)) < max(len(names), 3):
            raise ValueError(
                f"The driver rule needs three or more different channels, not {names}."
            )
        level = self._negligible if threshold is None else threshold
        if not 0 < level < 1:
            raise ValueError(f"threshold is a squared coherence between 0 and 1, not {level!r}.")
        at = [self.data.channels.index(name) for name in names]
        grid = self._frequencies(frequencies)

        def rule(process: Process) -> Array:
            return drives(process.cross_spectrum(grid / self.data.fs)[..., at, :][..., at], level)

        if draws is None and self._grid:
            draws = max(200 // self._grid[0], 1)
        found = self._derive(
            "driver", rule, {"frequency": grid, "channel": names}, times, draws, bool
        )
        found = found.mean(["chain", "draw"]) if self._grid else found.astype(float)
        found["frequency"].attrs["units"] = self.data.frequency_unit
        return found.assign_attrs(threshold=level)

    def plot_spectrum(
        self, *, frequencies: Any = None, times: Any = None, prob: float = 0.9, ax: Any = None
    ) -> Any:
        """Each channel's spectrum over time in decibels; for a fit, beside its band's width."""
        if times is None and self.data.n_channels == 1:
            times = self._spaced(400)
        spectrum = self.spectrum(frequencies=frequencies, times=times, draws=_DRAWS)
        return plots.plot_spectrum(spectrum, self.data, prob, ax)

    def plot_connectivity(
        self,
        kind: str = "coherence",
        *,
        frequencies: Any = None,
        times: Any = None,
        prob: float = 0.9,
        ax: Any = None,
    ) -> Any:
        """A channel-by-channel grid of ``kind`` over time, with the spectra on its diagonal.

        ``kind`` names a quantity on pairs of channels, such as ``"coherence"`` or ``"pdc"``. Colour
        is the median, and it fades to grey where the band of probability ``prob`` is wide.
        """
        found = self._with_spectrum(
            kind,
            frequencies=np.linspace(0, self.data.fs / 2, 65)
            if frequencies is None
            else frequencies,
            times=self._spaced(64) if times is None else times,
            draws=_DRAWS // (1 + self.data.n_channels // 3),
        )
        return plots.plot_connectivity(*found, self.data, prob, ax)

    def plot_poles(self, *, times: Any = None, ax: Any = None) -> Any:
        """Pole tracks: each pole's frequency over time, coloured by its modulus."""
        return plots.plot_poles(self.poles(times=times, draws=5), self.data, ax)

    def plot_band_power(
        self, bands: Any, *, times: Any = None, prob: float = 0.9, ax: Any = None
    ) -> Any:
        """`band_power` over time. ``bands`` is one ``(low, high)``, or a dict of them by name."""
        named = bands if isinstance(bands, Mapping) else {"": bands}
        if not named or any(np.shape(edges) != (2,) for edges in named.values()):
            raise ValueError("bands must be (low, high), or a dict such as {'alpha': (8, 13)}.")
        powers = [self.band_power(*edges, times=times, draws=_DRAWS) for edges in named.values()]
        return plots.plot_band_power(powers, named, self.data, prob, ax)

    def plot_driver(
        self,
        *,
        channels: Sequence[Any] | None = None,
        threshold: float | None = None,
        frequencies: Any = None,
        times: Any = None,
        ax: Any = None,
    ) -> Any:
        """`driver` over time and frequency, with a panel for each channel."""
        where = {"frequencies": frequencies, "times": times}
        found = self.driver(channels=channels, threshold=threshold, **where, draws=_DRAWS)
        return plots.plot_driver(found, self.data, bool(self._grid), ax)

    def _spaced(self, count: int) -> Any:
        """Up to so many evenly spaced times."""
        return self.data.index[np.unique(np.linspace(0, self.data.length - 1, count).astype(int))]

    @property
    @abstractmethod
    def _negligible(self) -> float:
        """The squared coherence below which `driver` takes a link to be absent."""

    @property
    def _n_conditioned(self) -> int:
        return int(self.order)


def _field(name: str) -> Any:
    return lambda process: getattr(process, name)
