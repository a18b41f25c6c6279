"""Priors as tables, so that one compiled Gibbs step serves whichever the user gives."""

import numpy as np

from bayesss.arrays import Array
from bayesss.inference.problem import Parameter

#: Where a prior is tabulated: at logs of a scale or of a probability, or at an exponent.
SCALE, PROBABILITY, EXPONENT = (
    np.linspace(low, high, 2**14) for low, high in ((-21, 9), (-21, -1e-9), (1e-9, 20))
)


def tabulate(parameter: Parameter, grid: Array) -> Array:
    """The table for `slice_update` of each of a parameter's elements, as (element, ...)."""
    logged = grid is not EXPONENT
    points = np.multiply.outer(np.exp(grid) if logged else grid, np.ones(parameter.shape))
    with np.errstate(all="ignore"):
        values = parameter.prior.log_density(points).reshape(len(grid), -1).T + logged * grid
    allowed = parameter.floor <= points.reshape(len(grid), -1).T
    values = np.where(np.isfinite(values) & allowed, values, -np.inf)
    if (values > values.max(axis=1, keepdims=True) - 20).sum(axis=1).min() < 6:
        raise ValueError(
            f"priors[{parameter.name!r}] is too narrow, or lies outside {points.min():.0g} to "
            f"{points.max():.0g}. Give it a spread of at least a part in 500."
        )
    return np.hstack([np.tile(grid[[0, -1]], (len(values), 1)), values])


def supported(tables: Array, values: Array) -> Array:
    """The nearest ``values`` that their tabulated priors do not all but rule out."""
    out = np.empty(len(values))
    for i, (table, value) in enumerate(zip(tables, values, strict=True)):
        cells = np.minimum(table[2:-1], table[3:])
        at = np.flatnonzero(cells > cells.max() - 50) + 0.5
        points = table[0] + at * (table[1] - table[0]) / len(cells)
        out[i] = points[np.argmin(np.abs(points - value))]
    return out
