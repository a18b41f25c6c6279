"""Which kernel gives the likelihood of a record, what it reads, and what it costs."""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.models.state_space.information import (
    Linearised,
    lagged_products,
    padded_trials,
    spectral_radius,
)
from bayesss.models.state_space.kernels import autocovariance, gaps, likelihood, student
from bayesss.models.state_space.kernels.autocovariance import LAGS
from bayesss.models.state_space.kernels.blocks import Blocks
from bayesss.models.state_space.kernels.matrices import AffineMap

#: The seconds along the record from which the autocovariances repay their kernel's compilation.
_DEAR = 2e-4
#: Their sums cancel, and past this size the rounding would show in the log-likelihood.
_LARGEST_SUM = 1e10


class Kernel(NamedTuple):
    """``cost`` is about how many seconds a gradient takes."""

    function: Any
    inputs: Any
    cost: float


def kernel_for(linear: Linearised, at: AffineMap, first_states: tuple[Array, ...] | None) -> Kernel:
    """With Student-t noise, ``first_states`` has the last fields of `student.Inputs`."""
    series, whitener, (m, n) = linear.series, linear.whitener, at.seen.shape
    y, u = series.standard, np.pad(series.standard_exog, [(0, 0), (0, 1)], constant_values=1)
    fixed, lengths = 1e-9 * (3e4 + 300 * n**2 + 10 * n**3), np.diff(series.bounds)
    if not series.complete.all():
        bounds = np.array([0, len(y)]) if first_states is None else series.bounds
        inputs: Any = gaps.Inputs(at, np.linalg.inv(whitener), y, u, series.position, bounds)
        return Kernel(gaps.log_likelihood, inputs, fixed + 1e-9 * len(y) * (10 + 8 * (n + m) ** 2))

    z, each = np.hstack([y @ whitener.T, u]), 1e-9 * (10 + 0.8 * (n + m) * (m + 1))
    ranked = np.argsort(lengths, kind="stable")
    record = _blocks(series, z, ranked, len(y) * np.log(np.diag(whitener)).sum())
    if first_states is not None:
        starts, follows, roots = (a[ranked] for a in first_states)
        inputs = student.Inputs(at, record, starts, follows.reshape(starts.size, -1).T, roots)
        return Kernel(student.log_likelihood, inputs, fixed + len(y) * (each + 2e-8))

    # A lag of the autocovariances costs about as much as so many rows.
    rows = (z.shape[1] + 2 * len(lengths)) / 2
    most = int(min(lengths.min(), len(y) / rows)) // LAGS * LAGS
    memory = 2 * LAGS - 28 / np.log(np.clip(spectral_radius(at.closed), 0.1, 1 - 1e-9))
    if each * len(y) < _DEAR or memory > most or np.sum(z**2) > _LARGEST_SUM:
        return Kernel(
            likelihood.log_likelihood, likelihood.Inputs(at, record), fixed + each * len(y)
        )
    most = min(most, int(4 * memory) // LAGS * LAGS)
    forwards, backwards = (padded_trials(series, z, back) for back in (False, True))
    products = lagged_products(forwards, most + 1)
    earlier = np.vstack([products[1:].swapaxes(0, 1), backwards[:, :most]])
    inputs = at, record, products[0], _by_block(earlier), _by_block(forwards[:, :most])
    cost = fixed + each * rows * memory
    return Kernel(autocovariance.log_likelihood, autocovariance.Inputs(*inputs), cost)


def _blocks(series: TimeSeries, z: Array, ranked: Array, jacobian: float) -> Blocks:
    lengths = np.diff(series.bounds)[ranked]
    steps = int(np.clip(min(32 // z.shape[1], np.sqrt(len(z) / 12)), 2, 12))
    sizes = -(-lengths // steps) * steps
    firsts = (np.cumsum(sizes) - sizes)[np.argsort(ranked)]
    spaced = np.zeros((sizes.sum(), z.shape[1]))
    spaced[firsts[series.trial_of_row] + series.position] = z
    return Blocks(spaced.reshape(len(spaced) // steps, -1), steps, lengths, jacobian)


def _by_block(sequences: Array) -> Array:
    """From (sequence, lag, column) to (block x sequence, lag x column)."""
    width = LAGS * sequences.shape[2]
    return sequences.reshape(len(sequences), -1, width).swapaxes(0, 1).reshape(-1, width)
