"""Posing a layout on a record, and reporting its parameters."""

from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, DeterministicError
from bayesss.inference.problem import Parameter
from bayesss.limits import require_memory
from bayesss.models.scalar.kernels import likelihood as kernels
from bayesss.models.scalar.noise import scalar_shift
from bayesss.models.scalar.polynomials import from_parcor
from bayesss.models.scalar.process import Layout
from bayesss.models.scalar.regressors import differenced
from bayesss.models.scalar.shocks import ScalarProblem


def scalar_problem(
    series: TimeSeries, layout: Layout, parameters: list[Parameter], inputs: Array, **fields: Any
) -> ScalarProblem:
    """Pose a layout on ``series``, with regressors ``inputs`` (row, regressor)."""
    y, n = series.standard[:, 0], len(layout.variances)
    whole, arma = np.column_stack([y, inputs]), (np.array(layout.orders), layout.size)
    seen = np.add.reduceat(series.complete.astype(int), series.bounds[:-1])
    count = np.maximum(seen - layout.n_diffuse, 0).sum()
    size = sum(np.size(p.start) for p in parameters)
    if count < size + 2:
        raise DataError(
            f"The data's {seen.sum()} observed values are too few: the model needs "
            f"{layout.n_diffuse} of each trial to start, and {size + 2} more for its {size} "
            "parameters. Lower its orders, or give more data."
        )
    if layout.delta is not None and series.complete.all():
        rows, delta = np.flatnonzero(series.position >= layout.n_diffuse), layout.delta
        table = differenced(whole, delta, series)[rows]
        bounds = np.r_[0, np.cumsum(np.maximum(seen - layout.n_diffuse, 0))]
        kernel = kernels.differenced
        given: Any = kernels.Differenced(table.T, bounds, *arma, layout.shapes, layout.taps)
    else:
        require_memory(8.0 * len(y) * n * (2 * n + 8), "Use fewer states, or a shorter record.")
        # Blank rows that open a trial say nothing, and would inflate its diffuse covariance.
        opened = series.earlier + series.complete > 0
        rows, delta = np.flatnonzero(opened), np.ones(1)
        trial, table, kernel = series.trial_of_row[rows], whole[rows], kernels.filtered
        given = layout.filtered(table, np.arange(len(trial)) - np.searchsorted(trial, trial))
    details: Labelled = {"n_observations": ((), np.array(count))}
    for p in (p for p in parameters if p.name == "input_coef" and series.n_inputs):
        details["input_coef_prior_sd"] = ("input",), p.prior.b * series.scale[0] / series.exog_scale
    return ScalarProblem(
        kernel,
        tuple(parameters),
        given,
        lambda draws, _: in_units(series, parameters, draws),
        details=details,
        shift=scalar_shift(series, parameters, kernel, rows, delta),
        cost=3e-6 + len(rows) * n * (4e-9 + 2e-9 * n * (kernel is kernels.filtered)),
        layout=layout,
        whole=whole,
        **fields,
    )


def prewhitened(series: TimeSeries, delta: Array, inputs: Array) -> tuple[Array, Array]:
    """Least-squares coefficients on the differenced data, and the residuals with gaps as NaN."""
    table = np.column_stack([series.standard[:, 0], inputs])
    changes = differenced(table, delta, series)
    if np.isfinite(changes[:, 0]).sum() < 4:
        rows = np.arange(len(table))
        table[:, 0] = np.interp(rows, rows[series.complete], table[series.complete, 0])
        changes = differenced(table, delta, series)
    usable = changes[np.isfinite(changes[:, 0])]
    if len(usable) < 2:
        raise DataError(
            f"The data's {series.length} times are too few for a model that needs "
            f"{len(delta) - 1} to start. Lower its orders or its period, or give more data."
        )
    slopes = np.linalg.lstsq(usable[:, 1:], usable[:, 0], rcond=1e-8)[0]
    errors = changes[:, 0] - changes[:, 1:] @ slopes
    if np.nanmax(np.abs(errors)) < 1e-11:
        raise DeterministicError(
            f"Column {series.channels[0]!r} is deterministic: the model's differences and "
            "regressors leave nothing of it, so there is no noise to fit."
        )
    return slopes, errors


def in_units(series: TimeSeries, parameters: list[Parameter], draws: Draws) -> Labelled:
    """Coefficients in the place of partial autocorrelations, and the rest in the user's units."""
    named: Labelled = {}
    for p in (p for p in parameters if p.name in draws):
        if p.name.endswith("_parcor"):
            sign = -1 if p.name.endswith("ma_parcor") else 1
            named[p.name.removesuffix("_parcor")] = p.dims, sign * from_parcor(draws[p.name])
        elif p.name == "damping":
            named[p.name] = p.dims, draws[p.name]
        else:
            units = series.scale[0] / (series.exog_scale if p.name == "input_coef" else 1)
            named[p.name] = p.dims, draws[p.name] * units
    if "mean" in named:
        shift = named["input_coef"][1] @ series.exog_center if series.n_inputs else 0
        named["mean"] = (), named["mean"][1] + series.center[0] - shift
    return named
