"""A first estimate of the inputs' effect, for Stone's lattice, which has none of its own."""

from dataclasses import replace

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.models.tvar.blocks import lagged_inputs
from bayesss.models.tvar.estimate import Lattice
from bayesss.models.tvar.process import levinson


def without_inputs(series: TimeSeries, lags: range) -> TimeSeries:
    """The series less its regression on the inputs, over enough lags for their effect to fade."""
    if not series.n_inputs:
        return series
    rows = np.flatnonzero(series.complete)
    longest = max(lags.stop, min(3 * lags.stop + 10, len(rows) // (8 * series.n_inputs)))
    design = lagged_inputs(
        series, series, np.arange(len(series.values)), range(lags.start, longest)
    )
    effect = design @ _slopes(design[rows], series.standard[rows])
    return series.with_values(series.values - series.scale * effect)


def with_inputs(found: Lattice, series: TimeSeries, lags: range) -> Lattice:
    """The lattice, with the constant coefficients that best explain its errors on ``series``."""
    if not series.n_inputs:
        return found
    rows, y = series.windows(found.order), series.standard
    ar = levinson(found.forward, found.backward, found.sigma, found.order)[0]
    at, back = series.position[rows], range(found.order)
    errors = y[rows] - sum(np.einsum("tij,tj->ti", ar[at, k], y[rows - k - 1]) for k in back)
    slopes = _slopes(lagged_inputs(series, series, rows, lags), errors)
    return replace(found, lags=lags, inputs=slopes.ravel())


def _slopes(design: Array, targets: Array) -> Array:
    """By least squares, with a ridge that matters only where an input's lags repeat each other."""
    return np.linalg.solve(design.T @ design + 1e-2 * np.eye(design.shape[1]), design.T @ targets)
