"""Spectra and connectivity."""

from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from bayesss.arrays import Array
from bayesss.processes.driver import coherence_threshold, drives
from bayesss.processes.spectral import Pick, Process
from bayesss.results.derived import DIRECTED, PAIR
from bayesss.results.frequencies import Measure, Options, OverFrequency, PairOptions, spelt_out


class Spectral(OverFrequency):
    """Quantities over frequency, as `xarray.DataArray`s.

    Each takes ``frequencies`` in the units of ``fs``, or ``bands`` for every draw's means over
    them. ``channels`` picks what is computed, as do ``sources`` and ``targets`` for a pair.
    """

    @spelt_out
    def spectrum(self, **options: Unpack[Options]) -> xr.DataArray:
        """``(frequency, channel)``, one-sided: the area up to ``fs / 2`` is the variance."""
        return self._spectral(_measure("spectrum", ("channel",), self.data.fs), options)

    @spelt_out
    def cross_spectrum(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """``(frequency, channel, other)``, complex; its diagonal is the spectrum."""
        return self._spectral(_measure("cross_spectrum", PAIR, self.data.fs, complex), options)

    @spelt_out
    def coherence(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Squared coherence ``(frequency, channel, other)``."""
        return self._spectral(_measure("coherence", PAIR), options)

    @spelt_out
    def partial_coherence(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Squared coherence ``(frequency, channel, other)`` given all other channels."""
        return self._spectral(_measure("partial_coherence", PAIR), options)

    @spelt_out
    def phase(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """``(frequency, channel, other)``: the radians by which ``channel`` leads ``other``."""
        return self._spectral(_measure("phase", PAIR)._replace(circular=True), options)

    @spelt_out
    def group_delay(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """``(frequency, channel, other)``: the time by which ``channel`` follows ``other``."""
        return self._spectral(_measure("group_delay", PAIR, self.data.fs), options)

    @spelt_out
    def transfer(
        self, part: Literal["gain", "phase"] | None = None, **options: Unpack[PairOptions]
    ) -> xr.DataArray:
        """``(frequency, source, target)``, complex: the cross spectrum over the source's spectrum.

        It is the response of the filter that best turns the source into the target, whichever
        causes which. ``part="gain"`` gives its modulus, in the target's units for one of the
        source's, and ``part="phase"`` its angle, which is negative where the target lags.
        """
        if part is None:
            return self._spectral(_measure("transfer", DIRECTED, dtype=complex), options)
        if part not in ("gain", "phase"):
            raise ValueError(f'part must be "gain", "phase" or None, not {part!r}.')
        take: Any = np.abs if part == "gain" else np.angle

        def function(process: Process, *where: Any) -> Array:
            return take(process.transfer(*where))

        measure = Measure(f"transfer_{part}", function, DIRECTED, circular=part == "phase")
        return self._spectral(measure, options)

    @spelt_out
    def pdc(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Squared generalised partial directed coherence ``(frequency, source, target)``."""
        return self._spectral(_measure("pdc", DIRECTED), options)

    @spelt_out
    def dtf(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Squared directed transfer function ``(frequency, source, target)``, free of units."""
        return self._spectral(_measure("dtf", DIRECTED), options)

    @spelt_out
    def granger(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Geweke's conditional spectral causality ``(frequency, source, target)``, in nats.

        It is never negative, so a credible band above zero is no evidence of a link.
        """
        return self._spectral(_measure("granger", DIRECTED), options)

    @spelt_out
    def power_contribution(self, **options: Unpack[PairOptions]) -> xr.DataArray:
        """Akaike's share ``(frequency, source, target)`` of power due to each source's noise."""
        return self._spectral(_measure("power_contribution", DIRECTED), options)

    @spelt_out
    def frequency_response(self, **options: Unpack[Options]) -> xr.DataArray:
        """``(frequency, channel, input)``, complex: to ``exog``, or if none to the noise."""
        measure = _measure("frequency_response", ("channel", "input"), dtype=complex)
        return self._spectral(measure, options)

    def band_power(
        self,
        low: float,
        high: float,
        *,
        channels: Any = None,
        times: Any = None,
        draws: int | None = None,
    ) -> xr.DataArray:
        """``(channel)``: the variance between two frequencies, in the units of ``fs``."""
        mean = self.spectrum(bands=(low, high), channels=channels, times=times, draws=draws)
        return (mean.isel(band=0, drop=True) * (high - low)).rename("band_power")

    @spelt_out
    def driver(self, *, threshold: float | None = None, **options: Unpack[Options]) -> xr.DataArray:
        """``(frequency, channel)``: the probability that a channel drives the others.

        By Stone's rule, x drives y and w if all three are coherent, x stays coherent with each
        once the other is regressed out, and y and w do not once x is. Among more ``channels`` the
        driver must do so for every pair of the others. An estimate gives 0 or 1. By default 200
        draws are used in all, which gives a probability to about 0.03.

        Parameters
        ----------
        threshold : float, optional
            The squared coherence below which a link counts as absent. For a fit it is 0.1. For an
            estimate it is the 5% point of Stone's F test, kept in ``attrs["threshold"]``.
        """
        names = self._names(self._pick("channels", options.get("channels")))
        if len(names) < 3:
            raise ValueError(
                f"The driver rule needs three or more different channels, not {names}."
            )
        level = self._negligible if threshold is None else threshold
        if not 0 < level < 1:
            raise ValueError(f"threshold is a squared coherence between 0 and 1, not {level!r}.")

        def rule(process: Process, frequencies: Array, channels: Pick) -> Array:
            process._require_rank("The driver rule", 3)
            return drives(process.cross_spectrum(frequencies, channels, channels), level)

        if options.get("draws") is None and self._grid:
            options["draws"] = max(200 // self._grid[0], 1)
        dtype = bool if options.get("bands") is None else float
        found = self._spectral(Measure("driver", rule, ("channel",), dtype), options)
        found = found.mean(["chain", "draw"]) if self._grid else found.astype(float)
        return found.assign_attrs(threshold=level)

    @property
    def _negligible(self) -> float:
        """The squared coherence below which `driver` takes a link to be absent."""
        if self._grid:
            return 0.1
        return coherence_threshold(int(self.data.complete.sum()), self._n_states)


def _measure(name: str, dims: tuple[str, ...], fs: float = 1, dtype: type = float) -> Measure:
    """The process's method of this name, divided by ``fs``."""

    def function(process: Process, *where: Any) -> Array:
        values = getattr(process, name)(*where)
        return values if fs == 1 else values / fs

    return Measure(name, function, dims, dtype)
