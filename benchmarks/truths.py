"""Seeded processes that no model here contains, and short ones that they do, to judge bands by.

Defaults are tuned on the half named "tuning" and reported on "held-out". The halves have different
seeds and different source records. Nothing here uses the package.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from benchmarks.common import SHARED

OUTSIDE = ("random ARMA", "long memory", "like EEG")
KINDS = (*OUTSIDE, "real", "exact")
HALVES = ("tuning", "held-out")
LENGTHS = (300, 2000, 600, 1200, 1500)
#: Cycles a sample. The ends are left out, since long memory has no finite spectrum at zero.
FREQUENCIES = (np.arange(64) + 0.5) / 128
_LAGS = 2**14
_IMPULSE = np.eye(1, _LAGS)[0]


@dataclass(frozen=True, eq=False)
class Truth:
    """Unit white noise through the filter ``pulse`` (lag, channel, source), and one record."""

    kind: str
    name: str
    pulse: np.ndarray
    length: int
    seed: int

    def simulate(self):
        """(row, channel), in the steady state from the first row."""
        shape = self.length + _LAGS - 1, 1, self.pulse.shape[2]
        noise = np.random.default_rng(self.seed).standard_normal(shape)
        return fftconvolve(noise, self.pulse, "valid", axes=0).sum(axis=2)

    def spectrum(self, frequencies=FREQUENCIES):
        """(frequency, channel), one-sided."""
        waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(_LAGS)))
        return 2 * (np.abs(np.tensordot(waves, self.pulse, 1)) ** 2).sum(axis=2)


def truths(half="held-out", channels=1, count=20, kinds=KINDS):
    """``count`` of each kind, to which a larger count only adds. Absent records are skipped."""
    for kind in kinds:
        if kind != "real" or SHARED.exists():
            yield from (truth(kind, i, half, channels) for i in range(count))


def truth(kind, index, half="held-out", channels=1):
    rng = np.random.default_rng([KINDS.index(kind), index, HALVES.index(half), channels])
    if kind == "real":
        name, pulse = _from_record(half, index, channels, rng)
    else:
        if kind == "exact":
            name = ("AR(2)", "ARMA(2,1)")[index % 2]
            sources = [_short(rng, index % 2) for _ in range(channels)]
        else:
            make = dict(zip(OUTSIDE, (_random_arma, _long_memory, _like_eeg), strict=True))[kind]
            name, sources = kind, [make(rng) for _ in range(channels)]
        pulse = _mixed(np.array(sources).T, rng, lagged=kind != "exact")
    return Truth(kind, name, pulse, LENGTHS[index % len(LENGTHS)], int(rng.integers(2**31)))


def _pair(modulus, angle):
    return [1, -2 * modulus * np.cos(angle), modulus**2]


def _short(rng, moving_average):
    ma = [1, moving_average * rng.choice([-1, 1]) * rng.uniform(0.3, 0.7)]
    return lfilter(ma, _pair(rng.uniform(0.7, 0.95), rng.uniform(0.3, 2.5)), _IMPULSE)


def _random_arma(rng):
    """One to three pairs of poles, most with a pair of zeros close by."""
    pulse = _IMPULSE
    for _ in range(rng.integers(1, 4)):
        modulus, angle = rng.uniform(0.6, 0.95), rng.uniform(0.1, 3.0)
        zeros = _pair(modulus * rng.uniform(0.75, 1), angle + rng.normal(0, 0.15))
        pulse = lfilter(zeros if rng.random() < 0.75 else [1], _pair(modulus, angle), pulse)
    return pulse


def _long_memory(_):
    """Fractional noise with d = 0.3."""
    lags = np.arange(1, _LAGS)
    return np.cumprod(np.r_[1, (lags - 0.7) / lags])


def _like_eeg(rng):
    """A power law with a peak of 5 dB, as the minimum-phase filter that its cepstrum gives."""
    f = np.fft.rfftfreq(_LAGS)
    power_law = -rng.uniform(1, 2) * np.log(np.hypot(f, rng.uniform(0.004, 0.012)))
    peak = np.exp(-0.5 * ((f - rng.uniform(0.04, 0.12)) / rng.uniform(0.006, 0.016)) ** 2)
    cepstrum = np.fft.irfft(power_law + 0.5 * np.log(10) * peak)
    cepstrum[0], cepstrum[_LAGS // 2 :] = 0, 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


def _mixed(sources, rng, lagged):
    """Sources (lag, source) with correlated noise, mixed at once and a step later, and scaled."""
    d = sources.shape[1]
    loading = rng.uniform(-0.8, 0.8, d)
    root = np.linalg.cholesky(np.outer(loading, loading) + np.diag(1 - loading**2))
    pulse = (np.eye(d) + rng.uniform(-0.4, 0.4, (d, d)) * (1 - np.eye(d))) @ (
        sources[:, :, None] * root
    )
    if lagged:
        pulse[1:] += np.tril(rng.uniform(-0.5, 0.5, (d, d)), -1) @ pulse[:-1]
    return pulse * 10 ** rng.uniform(-2, 2, (d, 1))


@cache
def _records(half):
    """Each source record as (trial, row, channel), of 6,000 rows or more in all."""
    eeg, frame, mirror = (
        np.load(SHARED / name) for name in ("eeg_32.npz", "frame.npz", "plants/mirror.npz")
    )
    if half == "tuning":
        return {
            "seizure EEG": pd.read_csv(SHARED / "eeg_seizure.csv").values[None],
            "frame, setup 1": frame["setup1"][None],
            "EEG, front": eeg["values"][None, :15000, 2:16],
            "mirror, training": mirror["y_train"][:1],
        }
    groups = np.load(SHARED / "eeg_groups.npz")["values"]
    return {
        "EEG, pooled trials": groups[10:, :, :, 3:30].reshape(50, 256, -1),
        "frame, setup 15": frame["setup15"][None],
        "EEG, back": eeg["values"][None, 15000:, 16:],
        "mirror, test": mirror["y_test"][:1],
    }


def _from_record(half, index, d, rng, order=30):
    """The least-squares autoregression of some channels of a record."""
    name, record = list(_records(half).items())[index % 4]
    y = record[..., rng.choice(record.shape[2], d, replace=False)].astype(float)
    # The trials' own offsets would pool into a unit root.
    y -= y.mean(axis=1, keepdims=True)
    windows = np.lib.stride_tricks.sliding_window_view(y, order + 1, axis=1)
    design = windows[..., ::-1].swapaxes(2, 3).reshape(-1, (order + 1) * d)
    coefficients = np.linalg.lstsq(design[:, d:], design[:, :d])[0]
    noise_cov = np.atleast_2d(np.cov((design[:, :d] - design[:, d:] @ coefficients).T))
    polynomial = np.concatenate([np.eye(d)[None], -coefficients.reshape(order, d, d).mT])
    response = np.linalg.inv(np.fft.rfft(polynomial, _LAGS, axis=0))
    pulse = np.fft.irfft(response, axis=0) @ np.linalg.cholesky(noise_cov)
    if np.sum(pulse[-_LAGS // 4 :] ** 2) > 0.01 * np.sum(pulse**2):
        raise ValueError(f"The autoregression of {name} is not stable, so it has no spectrum.")
    return name, pulse
