"""``stable=True``: the coefficients' posterior, cut off where a pole reaches the unit circle.

Rejection fails where hardly a draw is stable, as when a pole in a band without power lies just
outside. So each unstable draw is moved instead. Of normal coefficients, the part along the
regression on a linear function is independent of the rest. With a pole's log modulus as that
function, drawing the part anew below zero is exact if the function is linear, and it is repeated
until the draw is stable.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayesss.arrays import Array
from bayesss.classical.regression import Regressions
from bayesss.errors import notify
from bayesss.parallel import thread_map

#: The largest log modulus that counts as stable, so that rounding cannot carry a pole across.
_EDGE = -1e-7
#: The most moves of one draw. Then all its poles are scaled inwards, which always succeeds.
_MOVES = 40
#: The growth of the one-step errors' variance from which the data are said to contradict it.
_CONTRADICTS = 0.1
#: The draws that share one stream of random numbers, and one thread.
_CHUNK = 50


def stabilise(
    coefficients: Array, regressions: Regressions, cov: Array, rng: np.random.Generator | None
) -> None:
    """Move the unstable of ``coefficients`` (draw, channel, column).

    ``cov`` (channel, column, column) is their posterior covariance. With no ``rng``, a pole goes
    to the median of where it would be drawn.
    """
    centre, d = coefficients.mean(axis=0), len(cov)
    # (lag, channel): the columns of the channels, from lag 0.
    columns = np.flatnonzero(regressions.kind >= 0).reshape(-1, d)[::-1]

    def chunk(job: tuple[int, Any]) -> list[float]:
        own = coefficients[job[0] : job[0] + _CHUNK]
        return [_move(draw, columns, centre, cov, job[1]) for draw in own]

    starts = range(0, len(coefficients), _CHUNK)
    streams: Any = rng.spawn(len(starts)) if rng else [None] * len(starts)
    moves = np.concatenate(thread_map(chunk, zip(starts, streams, strict=True)))
    # Under a move of so many sds, the sum of squared errors grows by so many variances.
    if regressions.count and np.median(moves) ** 2 > max(_CONTRADICTS * regressions.count, 16):
        notify(
            "The data contradict stable=True: every stable model predicts them far worse than an "
            "unstable one, so the bands cannot be trusted. If the series grows or drifts, "
            "difference it or take logs; otherwise drop stable=True."
        )


def _move(draw: Array, columns: Array, centre: Array, cov: Array, rng: Any) -> float:
    """Make ``draw`` (channel, column) stable, and say by how many sds that has moved it."""
    start, force = draw.copy(), np.zeros(draw.shape)
    for _ in range(_MOVES):
        if not len(poles := _outside(draw[:, columns])):
            break
        slopes = np.zeros((len(poles), *draw.shape))
        slopes[..., columns] = _slopes(draw[:, columns], poles)
        directions = (cov @ slopes.transpose(1, 2, 0)).transpose(2, 0, 1)
        shared = np.tensordot(slopes, directions, ((1, 2), (1, 2)))
        now, sd = np.log(np.abs(poles)), np.sqrt(np.diag(shared))
        mean = now - np.tensordot(slopes, draw - centre)
        depth = rng.standard_exponential(len(poles)) if rng else np.log(2)
        below = log_ndtr((2 * _EDGE - mean) / sd) - depth
        steps = np.linalg.lstsq(shared, mean + sd * ndtri_exp(below) - now, 1e-8)[0]
        draw += np.tensordot(steps, directions, 1)
        force += np.tensordot(steps, slopes, 1)
    else:
        largest = np.abs(_outside(draw[:, columns])).max(initial=1) * np.exp(-100 * _EDGE)
        draw[:, columns] /= largest ** np.arange(len(columns))[:, None]
    return float(np.sqrt(abs(np.sum(force * (draw - start)))))


def _outside(lags: Array) -> Array:
    """One of each pair of unstable poles of ``lags`` (channel, lag, other), which start at 0."""
    d = len(lags)
    top = np.linalg.solve(np.eye(d) - lags[:, 0], lags[:, 1:].reshape(d, -1))
    companion = np.eye(top.shape[1], k=-d)
    companion[:d] = top
    # A power of small norm proves stability at a fraction of the eigenvalues' cost. One that has
    # grown large is no longer accurate.
    power = companion
    for _ in range(20):
        if not 0.5 < (norm := np.linalg.norm(power := power @ power)) < 1e5:
            break
    if norm <= 0.5:
        return np.empty(0)
    poles = np.linalg.eigvals(companion).astype(complex)
    return np.asarray(poles[(np.abs(poles) > np.exp(_EDGE)) & (poles.imag >= 0)])


def _slopes(lags: Array, poles: Array) -> Array:
    """(pole, channel, lag, other): the derivatives of the poles' log moduli in ``lags``."""
    steps = np.arange(lags.shape[1])
    powers = poles[:, None] ** -steps
    left, _, right = np.linalg.svd(np.eye(len(lags)) - np.einsum("imj,km->kij", lags, powers))
    each = np.einsum("ki,km,kj->kimj", left[..., -1].conj(), powers, right[:, -1].conj())
    turn = np.einsum("kimj,imj,m->k", each, lags, steps)
    return np.asarray((each / turn[:, None, None, None]).real)
