"""Ordering the poles of many draws so that each keeps its identity."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.processes.spectral import power


class Places(NamedTuple):
    """Each pole's typical place (..., pole), and its typical squared distance from there."""

    centre: Array
    spread: Array


def typical_places(poles: Array) -> Places:
    """From some draws (draw, ..., pole); the largest modulus comes first."""
    # The first guess is a draw with the usual number of real poles.
    usual = np.argsort((poles.imag == 0).sum(axis=-1), axis=0)[len(poles) // 2]
    centre = np.take_along_axis(poles, usual[None, ..., None], axis=0)[0]
    for _ in range(3):
        matched = aligned(poles, _about(centre, poles))
        centre = np.median(matched.real, axis=0) + 1j * np.median(matched.imag, axis=0)
    order = np.lexsort((-centre.imag, -np.abs(centre)), axis=-1)
    return _about(np.take_along_axis(centre, order, axis=-1), poles)


def aligned(poles: Array, places: Places) -> Array:
    """``poles`` (draw, ..., pole) in the order that best fits ``places``.

    Distances count in each place's own spread, so that a vague pole never displaces a sharp one.
    """
    from scipy.optimize import linear_sum_assignment

    out = np.empty_like(poles)
    for draw, ordered in zip(poles, out, strict=True):
        cost = _distances(places.centre, draw) / places.spread[..., None]
        choice = cost.argmin(axis=-1)
        contested = (np.diff(np.sort(choice), axis=-1) == 0).any(axis=-1)
        for at in map(tuple, np.argwhere(contested)):
            choice[at] = linear_sum_assignment(cost[at])[1]
        ordered[...] = np.take_along_axis(draw, choice, axis=-1)
    return out


def _about(centre: Array, poles: Array) -> Places:
    nearest = [_distances(centre, draw).min(axis=-1) for draw in poles]
    return Places(centre, np.median(nearest, axis=0) + 1e-12)


def _distances(centre: Array, poles: Array) -> Array:
    return power(centre[..., :, None] - poles[..., None, :])
