"""Results of the one-channel Kalman models."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.differenced import DifferencedPredictor
from bayesss.models.scalar.predictor import ShockPredictor
from bayesss.models.scalar.process import Layout
from bayesss.models.scalar.shocks import HEAVY
from bayesss.processes.prediction import System
from bayesss.processes.state_space import LinearGaussian
from bayesss.processes.student import inflation
from bayesss.processes.transform import BoxCox, TransformedPredictor
from bayesss.results.states import StateResult


class ScalarResult(StateResult):
    """A `Layout`, with the parameters that fill it."""

    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @abstractmethod
    def _model(self, values: Draws) -> LinearGaussian: ...

    @abstractmethod
    def _differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        """The ``parcor``, ``covs`` and ``sigma`` of a `DifferencedPredictor`."""

    _hidden = ("stretch", "jump")

    @cached_property
    def _transform(self) -> BoxCox | None:
        return BoxCox.of(self.model.transform)

    def _modelled(self, series: TimeSeries) -> TimeSeries:
        """A record as the model sees it: transformed, and with any drift as a last regressor."""
        series = self._transform.series(series) if self._transform else series
        if "drift" not in self.parameters:
            return series
        return replace(series, exog=np.column_stack([series.exog, series.position]))

    def _regression(self, values: Draws) -> tuple[Array, Array]:
        """The mean, and the slopes on the regressors of a `_modelled` record."""
        zero = np.zeros(np.shape(values["sigma" if "sigma" in values else "trend_sd"]))
        slopes = values.get("input_coef", zero[..., None][..., :0])
        if "drift" in values:
            slopes = np.concatenate([slopes, values["drift"][..., None]], axis=-1)
        return values.get("mean", zero), slopes

    def _predictor(self, values: Draws, series: TimeSeries, **options: bool) -> Any:
        if self._is_differenced:
            modelled, (mean, slopes) = self._modelled(series), self._regression(values)
            inner = DifferencedPredictor(
                self._layout,
                *self._differenced(values),
                mean[:, None] + slopes @ modelled.exog.T,
                modelled,
                lambda: self._state_predictor(values, series),
            )
        else:
            inner = self._state_predictor(values, series)
            inner = replace(inner, **options) if self._has_sizes else inner
        return TransformedPredictor(inner, self._transform, series) if self._transform else inner

    def _as_drawn(self, values: Draws) -> Any:
        return self._predictor(values, self.data, known_jumps="jump" in values)

    def _afresh(self, values: Draws, series: TimeSeries) -> Any:
        return self._predictor(values, series, afresh=True)

    def _state_predictor(self, values: Draws, series: TimeSeries | None = None) -> Any:
        series, data = self._modelled(series or self.data), self.data
        if not self._has_sizes:
            return self._model(values).predictor(series)
        zero = np.zeros(len(next(iter(values.values()))))
        df, stretch = values.get("df", zero + 100), values.get("stretch")
        heavy = set(HEAVY) & set(values) if "df" in values else ()
        scales = values | {name: values[name] / np.sqrt(inflation(df)) for name in heavy}
        # Rows that the fitted record lacks borrow any row's sizes, and then draw their own.
        trial = np.minimum(series.trial_of_row, len(data.bounds) - 2)
        rows = np.minimum(data.bounds[trial] + series.position, len(data.values) - 1)
        return ShockPredictor(
            System(*self._model(scales).predictor(series).model[:6]),
            series,
            self._layout.sources if "df" in values else np.full(1 + self._n_states, -1),
            (1 + self._layout.size) * ("jump" in values),
            df,
            values.get("jump_sd", zero),
            values.get("jump_rate", zero),
            np.empty((len(df), len(rows), 0)) if stretch is None else stretch[:, rows],
            values["jump"][:, rows] if "jump" in values else np.zeros((len(df), len(rows)), bool),
        )

    @property
    def _has_sizes(self) -> bool:
        return "df" in self.parameters or "jump" in self.parameters

    @property
    def _is_differenced(self) -> bool:
        """Whether a `DifferencedPredictor` serves."""
        return not self._has_sizes

    @property
    def _n_states(self) -> int:
        return len(self._layout.variances)

    @property
    def _n_conditioned(self) -> int:
        return int(np.count_nonzero(self._layout.variances))

    @property
    def _integrated(self) -> bool:
        return self._n_conditioned > 0

    def _step_work(self, series: TimeSeries) -> float:
        fast = self._is_differenced and self.data.complete.all()
        return 20 * self._n_states + 100 if fast else super()._step_work(series)

    def _costs(self, series: TimeSeries) -> dict[str, Any]:
        costs, n = super()._costs(series), self._n_states
        memory = costs["memory"] + 16 * n * len(series.values) + 160 * n * n
        if not self._has_sizes:
            return {**costs, "memory": memory}
        components = min(20 ** self.parameters.sizes.get("shock", 0), 1000) * 2
        rows, filtered = len(series.values), 2 * (n + 1) ** 3
        return {
            "memory": memory + 8 * rows * (n + 1) ** 2 + 200 * components,
            "work": rows * (filtered + 200 * components),
        }

    def _path_costs(self, series: TimeSeries) -> dict[str, Any]:
        return self._costs(series) | {"work": len(series.values) * self._step_work(series)}
