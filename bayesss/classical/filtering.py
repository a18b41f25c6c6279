"""Marks of a recording's electronics and filters that an autoregression copes with badly."""

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries

#: The power ratios across half an octave that mean a filter, and to its surroundings a line.
_CLIFF, _LINE = 1e4, 100
#: A band that is empty only above this share of the frequencies is that of any recording.
_FULL = 0.8


def filter_notices(series: TimeSeries) -> list[str]:
    """What to do about a low-pass filter well below half the sampling rate, and about mains hum."""
    power = _power(series)
    if power is None:
        return []
    step, unit = series.fs / 2 / (len(power) - 1), series.frequency_unit
    notices = []
    if 0 < (edge := _edge(np.median(power, axis=1))) < _FULL * len(power):
        # The new rate keeps whatever any channel has at half the level of the band that passes.
        level = np.quantile(power[edge // 3 : 2 * edge // 3], 0.25, axis=0)
        rate = 2.1 * step * np.flatnonzero((power > level / 2).any(axis=1))[-1]
        lower = rate < _FULL * series.fs
        cure = f"Resample to a rate of about {rate:.3g}, or fit" if lower else "Fit"
        notices.append(
            f"The data have almost no power above {edge * step:.3g} {unit}, as after a low-pass "
            "filter. The lags then go on the empty band, which ripples the spectra and distorts "
            f"directed measures. {cure} the unfiltered data."
        )
    for mains in (50, 60) if unit == "Hz" else ():
        at = round(mains / step)
        if 12 <= at < len(power):
            around = np.median(
                np.vstack([power[at - 10 : at - 4], power[at + 5 : at + 11]]), axis=0
            )
            # A line that a filter has left far below the signal does no harm.
            least = np.maximum(_LINE * around, 10 * np.median(power[:at], axis=0))
            if count := int(np.sum(power[at] > least)):
                notices.append(
                    f"There is mains hum at {mains} Hz in {count} of {series.n_channels} channels. "
                    "It makes them look linked near that frequency, and some draws unstable. If "
                    "that matters, remove it with a narrow notch filter."
                )
    return notices


def _power(series: TimeSeries) -> Array | None:
    """Welch's spectra (frequency, channel), from up to 60 complete segments; None if too few."""
    for length in (1024, 256):
        ends = np.flatnonzero((series.run >= length) & (series.run % (length // 2) == 0))
        if len(ends) >= (16 if length > 256 else 4):
            rows = ends[:: -(-len(ends) // 60), None] + np.arange(1 - length, 1)
            segments = series.standard[rows] - series.standard[rows].mean(axis=1, keepdims=True)
            waves = np.fft.rfft(segments * np.kaiser(length, 12)[:, None], axis=1)
            return np.mean(np.abs(waves) ** 2, axis=0)
    return None


def _edge(power: Array) -> int:
    """The bin from which the power stays far below that of the octave before a cliff, or 0."""
    for last in np.unique(np.geomspace(20, (len(power) - 6) / 1.5, 30).astype(int)):
        level = np.quantile(power[last // 2 : last], 0.25)
        if level > _CLIFF * np.quantile(power[int(1.5 * last) :], 0.97):
            return int(last + np.argmax(power[last:] < level / np.sqrt(_CLIFF)))
    return 0
