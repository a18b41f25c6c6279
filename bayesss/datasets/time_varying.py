"""Simulated autoregressions whose coefficients change with time. All have unit noise."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.limits import require_count

_BURN_IN = 200


def _tvar2() -> Array:
    first = 0.8 * (1 - 0.5 * np.cos(np.pi * np.arange(1, 1025) / 1024))
    return np.column_stack([first, np.full(1024, -0.81)])[..., None, None]


def _tvar6() -> Array:
    cycles = [0.05, 0.25, 0.45] + np.outer(np.arange(1, 1025) / 1023, [0.1, 0, -0.1])
    poles = np.exp(2j * np.pi * cycles) / [1.1, 1.12, 1.1]
    return np.array([-np.poly([*row, *row.conj()])[1:].real for row in poles])[..., None, None]


def _piecewise() -> Array:
    pieces = [[0.9, 0], [1.69, -0.81], [1.32, -0.81]]
    return np.repeat(pieces, [512, 256, 256], axis=0)[..., None, None]


def _trivariate() -> Array:
    swing = np.sin(np.pi * np.arange(1, 201) / 200)
    ar = np.zeros((200, 2, 3, 3))
    ar[:, :, 0, 1] = ar[:, :, 1, 0] = -0.2
    ar[:, 0, 0, 0], ar[:, 0, 1, 1], ar[:, 0, 2, 2] = 1.05 * swing - 1.73, 1.55 - 1.25 * swing, -0.89
    # Stone prints the third of these with the other sign, which is explosive.
    ar[:, 1, [0, 1, 2], [0, 1, 2]] = -0.85
    return ar


_PROCESSES: dict[str, Callable[[], Array]] = {
    "tvar2": _tvar2,
    "tvar6": _tvar6,
    "piecewise": _piecewise,
    "bivariate": lambda: _trivariate()[..., :2, :2],
    "trivariate": _trivariate,
}


def changing_ar(name: str) -> Array:
    """The true coefficients (time, lag, channel, other) of a process of `changing`."""
    if name not in _PROCESSES:
        raise ValueError(f"name must be one of {', '.join(_PROCESSES)}, not {name!r}.")
    return _PROCESSES[name]()


def changing(name: str, *, seed: int | None = None) -> pd.DataFrame:
    """Simulate an autoregression whose coefficients change with time.

    Parameters
    ----------
    name : str
        ``"tvar2"``
            1,024 values with one peak that glides down in frequency.
        ``"tvar6"``
            1,024 values with three peaks, of which the outer two approach the middle one.
        ``"piecewise"``
            1,024 values whose coefficients jump after the 512th and the 768th.
        ``"bivariate"``
            200 values of two coupled oscillators that sweep and return (Stone 1993, 5.4.1).
        ``"trivariate"``
            The same with a third, stationary and independent channel (Stone 1993, 5.4.2).
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        Columns ``x1``, ``x2``, and so on, from the steady state of the first coefficients.
    """
    require_count("seed", seed, 0)
    ar = changing_ar(name)
    length, order, d, _ = ar.shape
    values = np.random.default_rng(seed).standard_normal((_BURN_IN + length, d))
    for t in range(order, len(values)):
        values[t] += np.einsum("kij,kj->i", ar[max(t - _BURN_IN, 0)], values[t - order : t][::-1])
    return pd.DataFrame(values[_BURN_IN:], columns=[f"x{k + 1}" for k in range(d)])
