"""The steady filter, which takes lasting poles out of the data before they meet the lattice.

    s[t, k] = D_k(B) y[t, k] - growth[k] - sum over j of follow[k, j] y[t - 1, j].

D_k has a factor 1 - r B or 1 + r B for each real pole of channel k, and 1 - 2 r cos(2 pi f) B +
r^2 B^2 for each pair, with r = exp(-fade). The filter is a list of taps, each of which adds its
value times one column of the window to a channel's s.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step, uint
from bayesss.kernels.lanes import across, same
from bayesss.kernels.layout import Indices

#: The kinds of pole. A real one's kind is its sign.
TREND, PAIR, ALTERNATING = 1, 0, -1


class Steady(NamedTuple):
    """Its parameters are each pole's fade, each pair's frequency, the growths and the follows.

    Attributes
    ----------
    degree
        The longest lag.
    kind, owner : (pole,)
    target, source, lag : (tap,)
        First come each channel's own lags from 0 to ``degree``, then a tap for each growth, whose
        source is -1, and one for each follow.
    """

    degree: int
    kind: Indices
    owner: Indices
    target: Indices
    source: Indices
    lag: Indices


@jit
def taps(theta: Array, given: Steady, d: int) -> tuple[Array, Array]:
    """The taps' values, and their derivatives (parameter, tap)."""
    poles, width = len(given.kind), given.degree + 1
    # Row 0 is the values, and the rest follow them through each multiplication.
    table, frequency = np.zeros((1 + len(theta), len(given.lag))), poles
    for k in range(d):
        table[0, k * width] = 1
    for i in range(poles):
        r, own = np.exp(-theta[i]), given.owner[i] * width
        first, second, turn = -given.kind[i] * r, 0.0, 0.0
        if given.kind[i] == PAIR:
            angle = 2 * np.pi * theta[frequency]
            first, second, turn = -2 * r * np.cos(angle), r * r, 4 * np.pi * r * np.sin(angle)
        for j in range(own + width - 1, own, -1):
            for row in range(len(table)):
                table[row, j] += first * table[row, j - 1]
                table[row, j] += second * table[row, j - 2] if j > own + 1 else 0.0
            older = table[0, j - 2] if j > own + 1 else 0.0
            table[1 + i, j] -= first * table[0, j - 1] + 2 * second * older
            if given.kind[i] == PAIR:
                table[1 + frequency, j] += turn * table[0, j - 1]
        frequency += given.kind[i] == PAIR
    for i in range(frequency, len(theta)):
        at = d * width + i - frequency
        table[0, at], table[1 + i, at] = -theta[i], -1
    return table[0], table[1:]


@jit_step
def tap_columns(given: Steady, d: int, places: int) -> Array:
    """(tap, place, 2): the column of the data that a tap reads, and that of s which it adds to."""
    out = np.empty((len(given.lag), places, 2), np.uint64)
    for tap in range(len(out)):
        for place in range(places):
            read = (place + given.degree - given.lag[tap]) * d + given.source[tap]
            out[tap, place, 0] = (places + given.degree) * d if given.source[tap] < 0 else read
            out[tap, place, 1] = place * d + given.target[tap]
    return out


@jit_step
def widen(weights: Array, columns: Array, values: Array, wide: Array) -> None:
    """Turn lanes of weights on a window of s (channel, window) into those on the data."""
    for k in range(uint(len(weights))):
        for i in range(uint(wide.shape[1])):
            wide[k, i] = same(0)
        for tap in range(uint(len(values))):
            for place in range(uint(columns.shape[1])):
                wide[k, columns[tap, place, 0]] += values[tap] * weights[k, columns[tap, place, 1]]


@jit_step
def widen_reverse(
    weights: Array, columns: Array, values: Array, by_wide: Array, by: Array, by_tap: Array
) -> None:
    """Write the gradient for the weights to ``by``, and add that for the values to ``by_tap``."""
    for k in range(uint(len(weights))):
        for i in range(uint(by.shape[1])):
            by[k, i] = same(0)
    for tap in range(uint(len(values))):
        total = same(0)
        for place in range(uint(columns.shape[1])):
            at, own = columns[tap, place, 0], columns[tap, place, 1]
            for k in range(uint(len(weights))):
                by[k, own] += values[tap] * by_wide[k, at]
                total += weights[k, own] * by_wide[k, at]
        by_tap[tap] += across(total)
