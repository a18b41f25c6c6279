"""The figures that every result has."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array
from bayesss.auto import chooses
from bayesss.data.series import TimeSeries
from bayesss.plots import network, records, scalp, spectra, style
from bayesss.plots.style import DRAWS
from bayesss.results.derived import Derived
from bayesss.results.frequencies import frequencies_of
from bayesss.results.labels import pick_channels
from bayesss.results.predictive import Predictive

#: The most channels that get a panel each by default, and the most whose pairs do.
MAX_PANELS, MAX_GRID = 16, 8

_RHYTHMS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}


class Figures(Derived, Predictive):
    """Figures of a result.

    Each draws on ``ax`` (one Axes, or as many as it has panels) or on a new figure, and returns
    the axes. ``prob`` is the probability of its bands, and ``channels`` picks what it shows.
    """

    def plot(self, *, ax: Any = None) -> Any:
        """The model's main figure."""
        return self.plot_spectrum(ax=ax)

    def plot_spectrum(
        self, *, frequencies: Any = None, channels: Any = None, prob: float = 0.9, ax: Any = None
    ) -> Any:
        """Each channel's spectrum over its periodogram; past 16 channels, an overview of all."""
        data = self.data.only(pick_channels(self.data, channels))
        options = {"frequencies": frequencies, "channels": channels}
        if data.n_channels > MAX_PANELS and (ax is None or np.size(ax) != data.n_channels):
            return spectra.plot_overview(self.spectrum(**options, draws=self._few(50)), data, ax)
        spectrum = self.spectrum(**options, draws=self._few(DRAWS))
        # With regressors the spectrum is that of the noise alone; with a trend, leakage hides it.
        periodogram = not (data.n_inputs or self._integrated or self._transform)
        return spectra.plot_spectrum(spectrum, data, periodogram, prob, ax)

    @chooses("layout", "frequencies")
    def plot_connectivity(
        self,
        kind: str = "coherence",
        *,
        layout: str | None = None,
        bands: Any = None,
        frequencies: Any = None,
        channels: Any = None,
        times: Any = None,
        prob: float = 0.9,
        ax: Any = None,
    ) -> Any:
        """A quantity on pairs of channels, such as ``"coherence"`` or ``"pdc"``.

        Coherence, Granger causality and their like are never negative, so a credible band above
        zero is no evidence of a link. ``SmoothAR(sparse=True)`` gives each link's probability.

        Parameters
        ----------
        layout : {"grid", "matrix", "circle", "scalp"}, optional
            The grid has a panel over frequency for each pair, and the spectra on its diagonal. It
            is the default for up to 8 channels and no ``bands``, and the matrix otherwise. The
            circle and the scalp draw the largest values as links.
        bands : dict, optional
            Each gets a panel, except in the grid. The default is delta to beta for channels on
            the scalp, and otherwise four bands that cover all frequencies.
        times : optional
            For a process that changes. Each gets a row of panels, except in the grid.
        """
        data = self.data.only(pick_channels(self.data, channels))
        spectra.require_pairwise(kind, data.n_channels)
        if layout is None:
            few = data.n_channels <= MAX_GRID or np.size(ax) == data.n_channels**2
            layout = "grid" if few and bands is None else "matrix"
        network.require_layout(layout, ("grid", *network.LAYOUTS))
        options = {"frequencies": frequencies, "channels": channels, "times": times}
        if layout == "grid":
            if bands is not None:
                raise ValueError("The grid is drawn over frequency; bands need another layout.")
            return self._plot_grid(kind, data, options, prob, ax)
        if layout != "matrix" and kind in spectra.SIGNED:
            raise ValueError(f'{kind} is not the strength of a link; use layout="matrix".')
        if layout == "scalp":
            scalp.require_places(data)
        if bands is None and (frequencies is None or np.size(frequencies) > MAX_GRID):
            bands = self._default_bands(options.pop("frequencies"))
        options.update(bands=bands, times=self._moments() if times is None else times)
        found = self._pairwise(kind, **options, draws=self._few(50))
        return network.plot_network(found, data, layout, ax)

    def plot_coherence(
        self, *, frequencies: Any = None, prob: float = 0.9, ax: Any = None, **options: Any
    ) -> Any:
        """`plot_connectivity` of the squared coherence, with the same options."""
        return self.plot_connectivity(
            "coherence", frequencies=frequencies, prob=prob, ax=ax, **options
        )

    def plot_scalp(
        self, bands: Any = None, *, channels: Any = None, times: Any = None, ax: Any = None
    ) -> Any:
        """Maps of the power in each of the ``bands``, for channels whose positions are known.

        Positions come from an MNE object's montage, or with MNE from the names of electrodes.
        """
        data = self.data.only(pick_channels(self.data, channels))
        scalp.require_places(data)
        mean = self.spectrum(
            bands=self._default_bands(None) if bands is None else bands,
            channels=channels,
            times=self._moments() if times is None else times,
            draws=self._few(50),
        )
        power = style.typical(mean) * (mean["band_end"] - mean["band_start"])
        return scalp.plot_maps(power.copy(data=10 * np.log10(power.values)), data, "Power (dB)", ax)

    def plot_forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        given: Any = None,
        channels: Any = None,
        prob: float = 0.9,
        seed: int | None = None,
        ax: Any = None,
    ) -> Any:
        """The end of the record and a fan of forecasts; of the first trial, if several."""

        def draw(data: TimeSeries) -> Any:
            draws = max(self._few(1000), 50)
            paths = self.forecast(steps, exog=exog, given=given, seed=seed, draws=draws)
            paths = paths.sel(channel=list(data.channels))
            return records.plot_forecast(paths, data, prob, ax, self._observed(data))

        return self._by_channel(draw, channels, ax)

    def plot_effect(
        self,
        later: Any,
        exog: Any = None,
        *,
        channels: Any = None,
        prob: float = 0.9,
        seed: int | None = None,
        ax: Any = None,
    ) -> Any:
        """The data against the forecast, then `effect` pointwise and summed; of the first trial."""
        found = self.effect(later, exog, seed=seed, draws=max(self._few(1000), 50))

        def draw(data: TimeSeries) -> Any:
            effect = found.sel(channel=list(data.channels))
            return records.plot_effect(effect, data, prob, ax, self._observed(data))

        return self._by_channel(draw, channels, ax)

    def plot_residuals(self, *, channels: Any = None, ax: Any = None) -> Any:
        """Standardised residuals over time, their autocorrelation and a normal quantile plot."""

        def draw(data: TimeSeries) -> Any:
            errors = self.residuals(standardized=True, draws=self._few(25))
            return records.plot_residuals(errors.sel(channel=list(data.channels)), data, ax)

        return self._by_channel(draw, channels, ax)

    def plot_poles(self, *, ax: Any = None) -> Any:
        """The poles in the unit circle; a cloud of draws for a fit."""
        return spectra.plot_poles(
            self.poles(draws=int(np.clip(1500 // self._n_states, 1, 100))), ax
        )

    @chooses("threshold")
    def plot_driver(
        self,
        *,
        channels: Any = None,
        threshold: float | None = None,
        frequencies: Any = None,
        times: Any = None,
        ax: Any = None,
    ) -> Any:
        """`driver` over frequency; if it changes with time, a panel for each channel."""
        data = self.data.only(pick_channels(self.data, channels))
        where = {"frequencies": frequencies, "times": times, "channels": channels}
        found = self.driver(threshold=threshold, **where, draws=self._few(50))
        return spectra.plot_driver(found, data, bool(self._grid), ax)

    def _plot_grid(
        self, kind: str, data: TimeSeries, options: dict[str, Any], prob: float, ax: Any
    ) -> Any:
        """The grid of pairs among ``data``'s channels; ``options`` are those of the quantity."""
        draws = min(DRAWS // (1 + data.n_channels // 4), self._few(DRAWS))
        found = self._with_spectrum(kind, **options, draws=draws)
        return spectra.plot_connectivity(*found, data, prob, ax)

    def _moments(self) -> Any:
        """The few times that stand for a process that changes: the middle of each third."""
        return (
            self.data.index[np.array([1, 3, 5]) * self.data.length // 6] if self._varies else None
        )

    def _by_channel(self, draw: Callable[[TimeSeries], Any], channels: Any, ax: Any) -> Any:
        """A figure with panels for each channel. Of very many it shows the first, and says so."""
        at, d = pick_channels(self.data, channels), self.data.n_channels
        cut = channels is None and ax is None and d > MAX_PANELS
        axes = draw(self.data.only(at[:MAX_GRID] if cut else at))
        if cut:
            style.headline(axes, f"The first {MAX_GRID} of {d} channels; channels= picks others")
        return axes

    def _observed(self, data: TimeSeries) -> Array:
        """The values of these channels as they were given, with any that were taken for wrong."""
        return self._record.values[:, [self.data.channels.index(name) for name in data.channels]]

    def _few(self, draws: int) -> int:
        """So many draws a chain for a figure, or fewer where many channels make each one dear."""
        return max(int(draws * min(1, (12 / self.data.n_channels) ** 1.5)), 2)

    def _default_bands(self, frequencies: Any) -> dict[str, tuple[float, float]]:
        """Four equal parts of the span of ``frequencies``; if none, rhythms or a rising scale."""
        if frequencies is not None:
            grid = frequencies_of(self, frequencies)
            edges = np.linspace(grid.min(), grid.max(), 5)
        elif self.data.fs >= 60 and scalp.places(self.data) is not None:
            return dict(_RHYTHMS)
        else:
            edges = self.data.fs * np.array([0, 1, 2, 4, 16]) / 32
        return {f"{low:g} to {high:g}": (low, high) for low, high in pairwise(edges)}

    def _pairwise(self, kind: str, **options: Any) -> xr.DataArray:
        if kind.startswith("transfer_"):
            return self.transfer("gain" if kind.endswith("gain") else "phase", **options)
        found: xr.DataArray = getattr(self, kind)(**options)
        return found

    def _with_spectrum(self, kind: str, **options: Any) -> tuple[xr.DataArray, xr.DataArray]:
        """A quantity on pairs of channels, and the spectrum to draw beside it."""
        spectra.require_pairwise(kind, self.data.n_channels)
        return self._pairwise(kind, **options), self.spectrum(**options)
