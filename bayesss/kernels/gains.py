"""The squared gains of many short filters."""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint


@jit
def squared_gains(taps: Array, cosines: Array, sines: Array, out: Array) -> None:
    """Fill ``out`` (batch, filter, frequency) from ``taps`` (batch, lag, filter).

    ``cosines`` and ``sines`` are (lag, frequency). No complex array is ever held.
    """
    count = uint(out.shape[2])
    real, imaginary = np.empty(count), np.empty(count)
    for b in range(len(taps)):
        for i in range(taps.shape[2]):
            for f in range(count):
                real[f], imaginary[f] = 0.0, 0.0
            for lag in range(taps.shape[1]):
                tap = taps[b, lag, i]
                for f in range(count):
                    real[f] += tap * cosines[lag, f]
                    imaginary[f] += tap * sines[lag, f]
            for f in range(count):
                out[b, i, f] = real[f] ** 2 + imaginary[f] ** 2
