"""Quantities that need the data as well as the process."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.data.checks import review_forecast
from bayesss.data.following import continued, following, split_inputs
from bayesss.data.intake import like
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify, together
from bayesss.limits import require_count, require_memory
from bayesss.processes.prediction import OneStep, Predictor
from bayesss.processes.transform import BoxCox
from bayesss.results.labels import standard_coords
from bayesss.results.stored import Stored


class Predictive(Stored):
    """Forecasts, scores and residuals, in the data's units. Trials add an axis before ``time``.

    A fit gives a path for each draw. An estimate gives the mean path, or with ``draws`` that many
    simulated paths.
    """

    @together()
    def forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        history: Any = None,
        given: Any = None,
        seed: int | None = None,
        draws: int | None = None,
    ) -> xr.DataArray:
        """``(time, channel)``: the next ``steps`` values, with their noise.

        Parameters
        ----------
        exog
            The regressors' future values, and with ``history`` those of its times too. They are
            matched by their times, trials and names where they have those, and else row by row.
        history
            A record to go on from, in place of the fitted one. The parameters stay as they are.
        given
            A table of future values that are held fixed, with NaN where a value is free. It may
            lack channels and steps. Each path is drawn conditionally on all of them.
        """
        require_count("steps", steps)
        data = self.data
        if history is not None:
            data, exog = self._history(history, exog, steps)
        trials = len(data.bounds) - 1
        require_memory(200.0 * steps * trials * data.n_channels, "Ask for fewer steps.")
        series, rows = continued(data, self._held(data, given, steps), exog)
        time: Any = series.index[-steps:]
        if len(set(np.diff(data.bounds))) > 1:
            time = np.arange(1, steps + 1)  # trials end at different times, so count the steps
        axes = {**self._time_axes(data), "time": time, "channel": data.n_channels}
        if data.trials is not None:
            axes["trial"] = list(data.trials)
        shape = (trials, steps)[data.trials is None :]
        bind = self._bound if history is None else self._afresh

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            out = bind(values, series).impute(rows, rng)
            return out.reshape(len(out), *shape, data.n_channels)

        out = self._paths("forecast", paths, axes, draws, seed, series)
        review_forecast(data, out.values, out.sizes.get("chain", 1) * out.sizes.get("draw", 1))
        return out

    def impute(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, channel)``: the data, with each gap drawn given all that was observed."""
        return self._filled("imputed", self.data, draws, seed, True)

    def replicate(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, channel)``: new records like the data, simulated from the model.

        Each keeps the few first values on which the likelihood is conditional.
        """
        return self._filled("replicate", self._opening(), draws, seed, False)

    def residuals(self, *, standardized: bool = False, draws: int | None = None) -> xr.DataArray:
        """``(time, channel)``: one-step prediction errors, over their sds if ``standardized``."""
        data, rows = self.data, np.arange(len(self.data.values))

        def errors(values: Draws, _: np.random.Generator) -> Array:
            terms = self._predictor(values, data).one_step(rows)
            error = np.where(np.isfinite(terms.variance), data.values - terms.mean, np.nan)
            return data.unstack(error / np.sqrt(terms.variance) if standardized else error)

        axes = {**self._time_axes(data), "channel": data.n_channels}
        return self._collect("residuals", errors, axes, draws, **self._costs(data))

    def score(
        self, y: Any = None, *, start: int = 0, exog: Any = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(time)``: log p(y[t] given y before t), averaged over the posterior.

        Parameters
        ----------
        y, exog
            Any record that has these channels; by default the fitted one. To score held-out
            values, pass the whole record, and the length of the fitted part as ``start``.
        start : int
            The first position to score. Earlier values still inform the predictions.

        Returns
        -------
        xarray.DataArray
            NaN where nothing is observed, and where a diffuse start leaves no prediction.
        """
        if y is None and exog is not None:
            raise TypeError("exog= goes with y; the fitted record has its own.")
        series = self._record if y is None else like(self.data, y, exog, wider=True)
        require_count("start", start, 0)
        if start >= series.length:
            raise DataError(f"start={start} is past the end of y, which has {series.length} times.")
        rows = np.flatnonzero(series.position >= start)
        picked = self._thin(draws, 0, self._costs(self.data)["work"])

        def total(values: Draws, _: np.random.Generator) -> Array:
            logp = self._log_terms(values, series, rows)
            top = np.maximum(logp.max(axis=0), -1e300)
            return top + np.log(np.exp(logp - top).sum(axis=0))

        # Summed a batch at a time, so that memory does not grow with the number of chunks.
        score, flat = np.full((1, len(series.values)), np.nan), picked.ravel()
        memory, sums = self._costs(series)["memory"], np.full(len(rows), -np.inf)
        for batch in np.array_split(flat, 1 + len(flat) * len(rows) // 10**8):
            with np.errstate(invalid="ignore"):
                sums = np.logaddexp.reduce([sums, *self._map(total, batch, memory)])
        score[0, rows] = sums - np.log(len(flat))
        values = series.unstack(score)[0]
        dims = tuple(self._time_axes(series))
        coords = standard_coords(series, self._time_axes(series))
        return xr.DataArray(values, coords, dims, "score").isel(time=slice(start, None))

    def log_likelihood(self, *, draws: int | None = None) -> xr.DataArray:
        """``(time)``: each draw's one-step log densities of the fitted record."""
        data, rows = self.data, np.arange(len(self.data.values))

        def terms(values: Draws, _: np.random.Generator) -> Array:
            return data.unstack(scored(self._as_drawn(values).one_step(rows), data.values))

        axes = self._time_axes(data)
        return self._collect("log_likelihood", terms, axes, draws, **self._as_drawn_costs())

    def _opening(self) -> TimeSeries:
        """The fitted record, blank but for the values on which the likelihood is conditional."""
        data = self.data
        opening = data.earlier < self._n_conditioned
        return data.with_values(np.where(opening[:, None], data.values, np.nan))

    def _history(self, history: Any, exog: Any, steps: int) -> tuple[TimeSeries, Any]:
        """The record to go on from, and the regressors of the steps after it."""
        past, future = split_inputs(self.data, exog, steps)
        data, own = like(self.data, history, past, wider=True), self.data
        stamped = data.schema.stamped and own.schema.stamped
        if self._varies and (data.length < own.length or stamped and data.index[0] != own.index[0]):
            raise DataError(
                "This model changes with time, so history must cover the fitted times, from "
                f"{own.index[0]} to {own.index[-1]}, and may go on past them."
            )
        seen = np.add.reduceat(~np.isnan(data.values).all(axis=1), data.bounds[:-1], dtype=int)
        if seen.min() < (least := max(self._n_conditioned, 1)):
            raise DataError(f"history has {seen.min()} observed times; the model needs {least}.")
        data = replace(data, schema=own.schema._replace(stamped=data.schema.stamped))
        return self._trusted(data), future

    def _held(self, data: TimeSeries, given: Any, steps: int) -> Array:
        """(trial, step, channel): the future values that are fixed, and NaN for the rest."""
        out = np.full((len(data.bounds) - 1, steps, data.n_channels), np.nan)
        if given is None:
            return out
        held = following(data, given, "given", partial=True)
        if not np.isnan(held[:, steps:]).all():
            raise DataError(f"given has values up to step {held.shape[1]}, but steps is {steps}.")
        if self._has_sizes:
            raise ValueError("given= needs a model without noise='student' or jumps=True.")
        if "df" in self._values:
            notify("Up to the last given value, the shocks are drawn as normal and not Student-t.")
        out[:, : held.shape[1]] = held[:, :steps]
        return out

    def _trusted(self, series: TimeSeries) -> TimeSeries:
        """Another record, without any wrong measurements."""
        return series

    def _afresh(self, values: Draws, series: TimeSeries) -> Predictor:
        """`_predictor` for the blank end of a record that shares no row with the fitted one."""
        return self._predictor(values, series)

    @property
    def _has_sizes(self) -> bool:
        """Whether each row's shocks have sizes of their own."""
        return False

    @property
    def _transform(self) -> BoxCox | None:
        """That of the data which the model describes."""
        return None

    def _bound(self, values: Draws, series: TimeSeries) -> Predictor:
        """`_predictor` for a record that may hold wrong measurements."""
        return self._predictor(values, series)

    @property
    def _record(self) -> TimeSeries:
        """The fitted record as it was given."""
        return self.data

    def _as_drawn(self, values: Draws) -> Predictor:
        """The fitted record under each draw as it stands, even where `_predictor` adapts it."""
        return self._predictor(values, self.data)

    def _as_drawn_costs(self) -> dict[str, Any]:
        return self._costs(self.data)

    @property
    def _n_conditioned(self) -> int:
        """How many values at the start of a trial the likelihood takes as given."""
        return 0

    def _step_work(self, series: TimeSeries) -> float:
        """About how many operations it takes to predict one row for one draw."""
        return 2 * (self._n_states + series.n_channels) ** 3 + 300

    def _costs(self, series: TimeSeries) -> dict[str, Any]:
        rows = len(series.values)
        return {"memory": 80 * rows * series.n_channels, "work": rows * self._step_work(series)}

    def _path_costs(self, series: TimeSeries) -> dict[str, Any]:
        """The costs of a path, where they differ from those of one-step predictions."""
        return self._costs(series)

    def _log_terms(self, values: Draws, series: TimeSeries, rows: Array) -> Array:
        return scored(self._bound(values, series).one_step(rows), series.values[rows])

    def _time_axes(self, series: TimeSeries) -> dict[str, Any]:
        trial = {} if series.trials is None else {"trial": len(series.trials)}
        return {**trial, "time": series.length}

    def _filled(
        self, name: str, series: TimeSeries, draws: int | None, seed: int | None, mean: bool
    ) -> xr.DataArray:
        rows = np.arange(len(series.values))

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            return series.unstack(self._bound(values, series).impute(rows, rng))

        axes = {**self._time_axes(series), "channel": series.n_channels}
        return self._paths(name, paths, axes, draws, seed, series, mean)

    def _paths(
        self,
        name: str,
        paths: Callable[[Draws, np.random.Generator | None], Array],
        axes: dict[str, Any],
        draws: int | None,
        seed: int | None,
        series: TimeSeries,
        mean: bool = True,
        **costs: Any,
    ) -> xr.DataArray:
        """Random ``paths``; with ``mean``, an estimate gives their mean unless asked for draws."""
        noisy = bool(self._grid) or draws is not None or not mean
        return self._collect(
            name,
            lambda values, rng: paths(values, rng if noisy else None),
            axes,
            draws,
            seed=seed,
            paths=True,
            **self._path_costs(series) | costs,
        )


def scored(terms: OneStep, observed: Array) -> Array:
    """The log densities (draw, row), NaN where there is no value or no prediction to score."""
    seen = ~np.isnan(observed)
    usable = seen.any(axis=1) & ~(np.isinf(terms.variance) & seen).any(axis=2)
    return np.where(usable, terms.logp, np.nan)
