"""What a subset leaves out: small coefficients on all of a channel's own lags and the inputs'.

They are added to the subset's, and have the prior of `bayesss.kernels.smoothness`. ``scales`` holds
one channel's hyperparameters: sigma, coef_sd, the rates, and then an sd and a tilt for each group.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step
from bayesss.kernels.layout import Indices, Vector
from bayesss.kernels.smoothness import Lags


class Remainder(NamedTuple):
    """Its terms, of which there may be none.

    Attributes
    ----------
    columns : (term,)
        Those of the first channel's terms in the Gram matrix.
    group : (term,)
        0 for the channel's own lags, and 1 for the inputs'.
    neighbour, decay : (term,)
        The later term one lag away, or 0; and the prior sd over that of the group.
    first : int
        Where the first group's sd is among the hyperparameters.
    """

    columns: Indices
    group: Indices
    neighbour: Indices
    decay: Vector
    first: int


@jit
def joined(
    gram: Array, subset: Array, remainder: Remainder, channel: int, scales: Array
) -> tuple[Array, Array, Lags]:
    """The columns, Gram matrix and prior of the remainder's terms, then the subset's, then y."""
    size, sigma = len(remainder.group), scales[0]
    columns, most = np.empty(size + len(subset) + 1, np.int64), size + len(subset)
    penalty, neighbour, tilt = np.empty(most), np.zeros(most, np.int64), np.ones(most)
    for j in range(size):
        at = remainder.first + 2 * remainder.group[j]
        columns[j] = remainder.columns[j] + channel * (remainder.group[j] == 0)
        penalty[j] = (sigma / scales[at] / remainder.decay[j]) ** 2
        neighbour[j], tilt[j] = remainder.neighbour[j], scales[at + 1]
    for j in range(len(subset)):
        if subset[j]:
            columns[size], penalty[size] = j, (sigma / scales[1] if j else sigma) ** 2
            size += 1
    columns[size], small = len(subset), np.empty((size + 1, size + 1))
    for i in range(size + 1):
        for j in range(size + 1):
            small[i, j] = gram[columns[i], columns[j]]
    return columns[: size + 1], small, Lags(penalty[:size], neighbour, tilt)


@jit
def coloured(z: Array, remainder: Remainder, scales: Array) -> Array:
    """The remainder's coefficients, from standard normal ``z``."""
    out = z.copy()
    for j in range(len(z)):
        at, k = remainder.first + 2 * remainder.group[j], remainder.neighbour[j]
        if k:
            tilt = scales[at + 1]
            out[k] = ((tilt - 1) * out[j] + 2 * np.sqrt(tilt) * z[k]) / (tilt + 1)
        out[j] *= scales[at] * remainder.decay[j]
    return out


@jit_step
def coloured_reverse(
    z: Array, remainder: Remainder, scales: Array, slope: Array, by_scale: Array
) -> None:
    """Turn ``slope`` in `coloured`'s result into that in ``z``, and add to ``by_scale``."""
    values, carried = coloured(z, remainder, scales), np.empty(len(z))
    for j in range(len(z) - 1, -1, -1):
        at, k = remainder.first + 2 * remainder.group[j], remainder.neighbour[j]
        sd, tilt = scales[at] * remainder.decay[j], scales[at + 1]
        by_scale[at] += slope[j] * values[j] / scales[at]
        carried[j] = slope[j] * sd
        if k:
            turn = 2 * values[j] / sd + (1 - tilt) / np.sqrt(tilt) * z[k]
            by_scale[at + 1] += carried[k] * turn / (tilt + 1) ** 2
            carried[j] += carried[k] * (tilt - 1) / (tilt + 1)
            slope[k] = carried[k] * 2 * np.sqrt(tilt) / (tilt + 1)
        slope[j] = carried[j]
