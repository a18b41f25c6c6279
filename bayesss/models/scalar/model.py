"""What `ARMA` and `Structural` share: their likelihood, and its maximum."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.kernels.jit import LOG_2PI
from bayesss.limits import require_memory
from bayesss.models.base import E, F, Model, attempt
from bayesss.models.gibbs import sample_gibbs
from bayesss.models.robust_noise import NoiseOption
from bayesss.models.scalar.estimate import maximum_likelihood
from bayesss.models.scalar.kernels import likelihood as kernels
from bayesss.models.scalar.noise import scalar_shift
from bayesss.models.scalar.polynomials import from_parcor
from bayesss.models.scalar.process import Layout
from bayesss.models.scalar.regressors import differenced, review_slopes
from bayesss.models.scalar.shocks import ScalarProblem, draw_shocks, with_shocks
from bayesss.results.result import Estimate

PARCOR = Prior("Uniform", -1.0, 1.0)


class Candidate(NamedTuple):
    """A problem of one order, with further points ``theta`` from which to maximise it."""

    problem: Problem
    starts: list[Array]


@dataclass(frozen=True, kw_only=True, repr=False)
class ScalarModel(NoiseOption, Model[F, E]):
    """A model of one channel that starts from its maximum-likelihood fit."""

    @abstractmethod
    def _candidates(self, series: TimeSeries) -> list[Candidate]:
        """The orders to choose from, simplest first; only those that the data are enough for."""

    @abstractmethod
    def _criterion(self, estimate: Estimate, problem: Problem) -> float:
        """The smaller, the better the order."""

    @property
    def _jumps(self) -> bool:
        return False

    def _pose(self, series: TimeSeries) -> Problem:
        gaussian, sized = self._gaussian(series), self._student or self._jumps
        return with_shocks(gaussian, series, self._student, self._jumps) if sized else gaussian

    def _sample(
        self, problem: Problem, series: TimeSeries, settings: Settings, rng: np.random.Generator
    ) -> Trace:
        if isinstance(problem, ScalarProblem):
            return super()._sample(problem, series, settings, rng)
        return sample_gibbs(repr(self), settings, partial(draw_shocks, problem, settings, rng))

    def _gaussian(self, series: TimeSeries) -> Any:
        found = attempt(self._best, series)
        if found is None:
            return self._candidates(series)[0].problem
        problem, theta, estimate = found
        # A maximum on an edge is infinitely far away on the sampler's scale.
        edge, starts = 1 - 1 / len(series.values), problem.split(theta)
        scales = [starts[p.name] for p in problem.parameters if p.prior.support == (0, np.inf)]
        floor = np.concatenate(scales, axis=None).max() / len(series.values)
        for p in problem.parameters:
            if p.prior is PARCOR:
                starts[p.name] = np.clip(starts[p.name], -edge, edge)
            elif p.prior.support == (0, np.inf):
                starts[p.name] = np.maximum(starts[p.name], floor)
        theta = np.concatenate(list(starts.values()), axis=None)
        return replace(problem.starting_at(theta), initial=estimate)

    def _estimate(self, series: TimeSeries) -> E:
        return self._best(series)[2]

    def _review(self, fit: F) -> None:
        if fit.initial is not None and fit.data.n_inputs and "input_coef" not in self.priors:
            widths = fit.details["input_coef_prior_sd"].values
            review_slopes(fit.data, fit.initial.parameters["input_coef"].values, widths)

    def _best(self, series: TimeSeries) -> tuple[Problem, Array, E]:
        if series.n_channels > 1:
            raise DataError(
                f"{self._name()} models one channel, but y has {list(series.channels)}. Select "
                "one, use fit_many for each, or use StateSpace for all of them together."
            )
        candidates, fitted = self._candidates(series), []
        for problem, starts in candidates:
            runs = [maximum_likelihood(problem, start) for start in (None, *starts)]
            theta, value = max(runs, key=lambda run: run[1])
            if np.isfinite(value):
                fitted.append((problem, theta, self._maximum(problem, series, theta, value)))
        if not fitted:
            raise ArithmeticError("the likelihood is not finite at any starting point")
        if len(fitted) == 1:
            return fitted[0]
        return min(fitted, key=lambda fit: self._criterion(fit[2], fit[0]))

    def _maximum(self, problem: Problem, series: TimeSeries, theta: Array, value: float) -> E:
        named = problem.report(problem.split(theta), np.random.default_rng(0))
        count = int(problem.details["n_observations"][1])
        value -= count * np.log(series.scale[0])
        if problem.kernel is kernels.filtered:
            # The filter's convention counts a constant for each value that the start uses up.
            value += 0.5 * LOG_2PI * (series.complete.sum() - count)
        details = {**problem.details, "loglike": ((), np.array(value))}
        method = f"{self._name()}, exact maximum likelihood"
        return self._as_estimate(series, named, problem.order, method, details, problem.coords)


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
        before = np.cumsum(series.complete) - series.complete
        opened = before + series.complete > before[series.bounds[series.trial_of_row]]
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
        shorten="a shorter record",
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
        raise DataError(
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
        else:
            units = series.scale[0] / (series.exog_scale if p.name == "input_coef" else 1)
            named[p.name] = p.dims, draws[p.name] * units
    if "mean" in named:
        shift = named["input_coef"][1] @ series.exog_center if series.n_inputs else 0
        named["mean"] = (), named["mean"][1] + series.center[0] - shift
    return named
