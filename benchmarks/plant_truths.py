"""Simulated plants of higher order than their records can show, with dead times of 0 to 60."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

HALVES = "tuning", "held-out"
KINDS = "lags", "diffusion", "modes", "inverse"
INPUTS = "white", "coloured", "binary", "steps"
#: The length of a pulse response, by which all have faded.
MEMORY = 600


class Record(NamedTuple):
    """``pulse`` (lag, output, input) is the truth, and ``delays`` its dead times."""

    y: np.ndarray
    u: np.ndarray
    pulse: np.ndarray
    delays: np.ndarray
    labels: dict


def pulse_response(kind, rng):
    """One of unit gain that first acts at lag 1, of order 6 or more."""
    lag, slowest = np.arange(MEMORY - 1), np.exp(rng.uniform(np.log(2), np.log(15)))
    if kind == "diffusion":
        poles = np.exp(-(np.arange(1, 40, 2) ** 2) / slowest)
        response = ((1 - poles) / np.arange(1, 40, 2) ** 2) @ poles[:, None] ** lag
    else:
        response = 1.0 * (lag == 0)
        for pole in np.exp(-1 / (slowest * rng.uniform(0.25, 0.6) ** np.arange(6))):
            response = lfilter([1 - pole], [1, -pole], response)
    if kind == "inverse":
        response -= rng.uniform(0.3, 1) * slowest * np.diff(response, prepend=0)
    if kind == "modes":
        for k, angle in enumerate(np.sort(rng.uniform(0.2, 2.5, 5))):
            wave = rng.uniform(0.8, 0.95) ** lag * np.sin(angle * (lag + 1))
            response += 0.5**k * rng.choice([-1, 1]) * wave / slowest / 2
    return np.r_[0, response]


def excitation(kind, rows, rng):
    white = rng.standard_normal(rows)
    if kind == "coloured":
        return lfilter([0.3], np.poly([0.9, 0.4]), white)
    if kind == "binary":
        return np.repeat(np.sign(white), rng.integers(1, 6))[:rows]
    return np.repeat(white, rng.integers(15, 60, rows))[:rows] if kind == "steps" else white


def record(half, number, outputs=1, inputs=1, feedback=False):
    """A record of 400 or 1,200 rows, cut from a running plant, with coloured noise of 3% to 30%."""
    rng = np.random.default_rng([HALVES.index(half), number, outputs, inputs])
    kind, shape = KINDS[number % 4], INPUTS[number // 4 % 4]
    rows = int(rng.choice([400, 1200]))
    delays = rng.integers(0, 61, inputs) * (rng.random(inputs) > 0.2)
    pulse = np.zeros((MEMORY, outputs, inputs))
    for i, j in np.ndindex(outputs, inputs):
        late = delays[j] + rng.integers(0, 6) * (i > 0)
        pulse[late:, i, j] = rng.uniform(0.5, 2) * pulse_response(kind, rng)[: MEMORY - late]
    u = np.column_stack([excitation(shape, rows + MEMORY, rng) for _ in delays])
    u[:, 1:] += 0.5 * u[:, :1]

    def response(u):
        return fftconvolve(pulse, u[:, None], axes=0)[: len(u)].sum(axis=2)

    colour = rng.uniform(0.3, 0.9)
    noise = lfilter([1, -0.3], [1, -colour], rng.standard_normal((outputs, len(u)))).T
    noise *= 10 ** rng.uniform(-1.5, -0.5) * response(u).std(axis=0) / noise.std(axis=0)
    if feedback:
        # A proportional controller on the first pair, as strong as is stable at any delay.
        gain = 0.8 / np.abs(np.fft.rfft(pulse[:, 0, 0], 4096)).max()
        loop = np.r_[1, gain * pulse[1:, 0, 0]]
        u[:, 0] -= gain * lfilter([1], loop, (response(u) + noise)[:, 0])
    labels = {"number": number, "kind": kind, "input": shape, "rows": rows}
    return Record((response(u) + noise)[MEMORY:], u[MEMORY:], pulse, delays, labels)
