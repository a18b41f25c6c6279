"""What every result with a time axis adds: matrices, band power, the driver, and their figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesss.models.tvar import plots
from bayesss.results.result import Result

#: Draws a chain for an image. Few will do, since the eye averages neighbouring points.
_DRAWS = 50


class ChangingResult(Result):
    """A VAR that changes with time. Each quantity is that of the VAR in force at the instant."""

    _varies = True

    def ar(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(time, lag, channel, other)``: the coefficients, in the data's units."""
        axes = {"lag": np.arange(1, self.order + 1), **self._channel_axes(("channel", "other"))}
        return self._derive("ar", _field("ar"), axes, times, draws)

    def noise_cov(self, *, times: Any = None, draws: int | None = None) -> xr.DataArray:
        """``(time, channel, other)``: the covariance of the one-step prediction errors."""
        axes = self._channel_axes(("channel", "other"))
        return self._derive("noise_cov", _field("noise_cov"), axes, times, draws)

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
    def _n_conditioned(self) -> int:
        return int(self.order)


def _field(name: str) -> Any:
    return lambda process: getattr(process, name)
