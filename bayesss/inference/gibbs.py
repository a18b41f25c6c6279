"""What the compiled Gibbs samplers share: tabulated priors, and chains run in threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.errors import DataError
from bayesss.inference.problem import Parameter
from bayesss.parallel import n_cores, threads

#: Advances one chain by so many draws, and returns them.
Chain = Callable[[int], Draws]

#: Advances all chains, and returns their draws as (chain, draw, ...).
Runner = Callable[[Sequence[Chain], int], Draws]

#: Where a prior is tabulated: at logs of a scale or of a probability, or at an exponent.
SCALE, PROBABILITY, EXPONENT = (
    np.linspace(low, high, 2**14) for low, high in ((-21, 9), (-21, -1e-9), (1e-9, 20))
)

_FIRST, _CHUNK = 10, 100


def tabulate(parameter: Parameter, grid: Array) -> Array:
    """The table for `slice_update` of each of a parameter's elements, as (element, ...)."""
    logged = grid is not EXPONENT
    points = np.multiply.outer(np.exp(grid) if logged else grid, np.ones(parameter.shape))
    with np.errstate(all="ignore"):
        values = parameter.prior.log_density(points).reshape(len(grid), -1).T + logged * grid
    values = np.where(np.isfinite(values), values, -np.inf)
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


def doubtful(flags: Array) -> Array:
    """Those of the flags (chain, draw, ...) that are neither nearly always set nor nearly never."""
    return flags[:, :, np.abs(flags.mean(axis=(0, 1)) - 0.5) < 0.48]


def require_precision(ok: bool) -> None:
    if not ok:
        raise DataError(
            "The data are predicted to within rounding error, so there is no noise to model. "
            "Remove their deterministic part, difference them, or lower order=."
        )


def run_chains(
    chains: Sequence[Chain],
    draws: int,
    cores: int | None,
    advance: Callable[[int], object],
    sweeps: int = 1,
) -> Draws:
    """(chain, draw, ...) arrays, ``sweeps`` apart. Short runs let the user see progress."""
    out: Draws = {}
    edges = np.unique([0, *range(min(_FIRST, draws), draws, _CHUNK // sweeps), draws]).tolist()
    with threads(min(len(chains), cores or n_cores())) as pool:
        for done, stop in pairwise(edges):
            for k, job in enumerate([pool.submit(c, (stop - done) * sweeps) for c in chains]):
                for name, part in job.result().items():
                    if name not in out:
                        out[name] = np.empty((len(chains), draws, *part.shape[1:]), part.dtype)
                    out[name][k, done:stop] = part[sweeps - 1 :: sweeps]
            advance((stop - done) * len(chains))
    return out
