"""Walking one model through the held-out data, refitting on the way."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.columns import with_inputs
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.evaluation.candidates import Fitter
from bayesss.evaluation.scores import Scores, in_units, score_mixture
from bayesss.inference.weights import can_average, pareto_smooth
from bayesss.processes.prediction import OneStep
from bayesss.results.fit import Fit
from bayesss.results.result import Result

#: More draws, and more predicted values at once, steady the scores and cost time and memory.
_MAX_DRAWS, _MAX_CELLS = 1000, 10**7
#: A point estimate has no draws to reweight, so it is refitted once the data have grown this much.
_GROWTH = 0.05


@dataclass(frozen=True)
class Plan:
    """What every model is asked. An origin is the number of times known to a forecast."""

    series: TimeSeries
    origins: Array
    horizons: tuple[int, ...]
    refit: int | Literal["auto"] | None

    def rows(self, origins: Array, horizon: int) -> Array:
        """The rows with something observed that lie ``horizon`` steps after any of ``origins``."""
        series = self.series
        wanted = np.isin(series.position, origins + horizon - 1)
        return np.flatnonzero(wanted & ~np.isnan(series.values).all(axis=1))


class Walk(NamedTuple):
    """One model's scores as (horizon, trial, origin, ...), with NaN where nothing is observed."""

    scores: Scores
    converged: bool
    fits: int
    pareto_k: float


def walk(fitter: Fitter, plan: Plan) -> Walk:
    """Score a model from every origin of the plan, never using a value at or after the origin."""
    series, pending = plan.series, plan.origins
    shape = (len(plan.horizons), len(series.bounds) - 1, len(pending))
    scores = Scores(np.full(shape, np.nan), *np.full((3, *shape, series.n_channels), np.nan))
    converged, fits, worst = True, 0, np.nan
    while len(pending):
        training = series.head(pending[0])
        result = fitter(training)
        if not isinstance(result, Result):
            raise TypeError(f"It returned a {type(result).__name__}, not a fit or an estimate.")
        if not np.array_equal(result._record.values, training.values, equal_nan=True):
            raise DataError("It returned a fit of other data than the training data it was given.")
        converged &= not isinstance(result, Fit) or result.diagnostics().ok
        served, pareto_k = _serve(result, plan, pending, scores)
        pending, fits, worst = pending[served:], fits + 1, np.fmax(worst, pareto_k)
    return Walk(scores, converged, fits, worst)


def _serve(result: Result, plan: Plan, pending: Array, out: Scores) -> tuple[int, float]:
    """Score from as many origins as one fit can serve; return how many, and the largest k."""
    series, known = plan.series, pending[0]
    reweigh = plan.refit == "auto" and isinstance(result, Fit)
    if plan.refit is not None and not reweigh:
        span = max(_GROWTH * known, 1) if plan.refit == "auto" else plan.refit
        pending = pending[pending < known + span]
    since = plan.rows(np.arange(known, pending[-1] + 1), 1)
    predict, df = _predictions(result, series, len(since))
    terms = predict(series, since)
    log_weights = np.full((len(terms.logp), len(pending)), -np.log(len(terms.logp)))
    pareto_k = np.nan
    if reweigh:
        log_weights, pareto_k = _reweigh(terms.logp, series.position[since], pending)
        pending = pending[: log_weights.shape[1]]

    def record(step: int, rows: Array, terms: OneStep) -> None:
        origins = series.position[rows] - plan.horizons[step] + 1
        weights = log_weights[:, np.searchsorted(pending, origins)]
        scores = score_mixture(terms, series.values[rows], weights, df)
        if transform := result._transform:
            scores = in_units(scores, terms, series.values[rows], weights, df, transform)
        if not (finite := np.isfinite(scores.elpd) & np.isfinite(terms.variance).all((0, 2))).all():
            time = series.index[series.position[rows[np.argmin(finite)]]]
            raise DataError(f"It has no proper prediction for the time {time}.")
        for whole, part in zip(out, scores, strict=True):
            whole[step, series.trial_of_row[rows], np.searchsorted(plan.origins, origins)] = part

    for step, horizon in enumerate(plan.horizons):
        if horizon == 1:
            at = np.isin(series.position[since], pending)
            record(step, since[at], OneStep(*(part[:, at] for part in terms)))
            continue
        for origin in pending:
            if len(rows := plan.rows(origin, horizon)):
                record(step, rows, predict(_blanked(series, origin, rows), rows))
    return len(pending), pareto_k


def _blanked(series: TimeSeries, origin: int, rows: Array) -> TimeSeries:
    """A forecast of ``rows`` from several steps back is a one-step prediction across a gap."""
    hidden = series.position >= origin
    hidden[rows] = False
    return series.with_values(np.where(hidden[:, None], np.nan, series.values))


def _predictions(
    result: Result, series: TimeSeries, size: int
) -> tuple[Callable[[TimeSeries, Array], OneStep], Array | None]:
    """Predictions of up to ``size`` rows, by one fixed choice of draws, and those draws' ``df``."""
    draws = np.clip(_MAX_CELLS // max(size * series.n_channels, 1), 40, _MAX_DRAWS)
    picked = result._thin(max(int(draws) // (result._grid or (1,))[0], 1))

    def predict(record: TimeSeries, rows: Array) -> OneStep:
        # The held-out values must not reach a model even through the standardisation.
        record = replace(record, center=result.data.center, scale=result.data.scale)
        record = with_inputs(record, result.data.inputs)

        def chunk(values: Draws, _: np.random.Generator) -> OneStep:
            return result._screening(values, record).one_step(rows)

        parts = result._map(chunk, picked, result._cost(series).memory)
        return OneStep(*map(np.concatenate, zip(*parts, strict=True)))

    return predict, None if result._df is None else result._df[picked.ravel()]


def _reweigh(logp: Array, positions: Array, origins: Array) -> tuple[Array, float]:
    """Log weights (draw, origin) that update a posterior to each origin, while they are reliable.

    This is the leave-future-out scheme of Bürkner, Gabry and Vehtari (2020).
    """
    order = np.argsort(positions, kind="stable")
    ratios = np.pad(np.cumsum(logp[:, order], axis=1), ((0, 0), (1, 0)))
    columns, worst = [], -np.inf
    for count in np.searchsorted(positions[order], origins):
        log_weights, shape = pareto_smooth(ratios[:, count])
        if not can_average(shape, len(logp)):
            break
        columns.append(log_weights)
        worst = max(worst, shape)
    return np.stack(columns, axis=1), worst
