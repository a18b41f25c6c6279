"""Results of the one-channel Kalman models."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from bayesss.arrays import Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.predictor import ShockPredictor
from bayesss.models.scalar.process import Layout
from bayesss.models.scalar.shocks import HEAVY
from bayesss.processes.prediction import System
from bayesss.processes.state_space import LinearGaussian
from bayesss.processes.student import inflation
from bayesss.results.states import StateResult


class ScalarResult(StateResult):
    """A `Layout`, with the parameters that fill it."""

    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @abstractmethod
    def _model(self, values: Draws) -> LinearGaussian: ...

    _hidden = ("stretch", "jump")

    def _predictor(self, values: Draws, series: TimeSeries) -> Any:
        return self._state_predictor(values, series)

    def _as_drawn(self, values: Draws) -> Any:
        predictor = self._predictor(values, self.data)
        return replace(predictor, known_jumps=True) if "jump" in values else predictor

    def _state_predictor(self, values: Draws, series: TimeSeries | None = None) -> Any:
        series, data = series or self.data, self.data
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
        """Whether each row's shocks have sizes of their own."""
        return "df" in self.parameters or "jump" in self.parameters

    @property
    def _n_states(self) -> int:
        return len(self._layout.variances)

    @property
    def _n_conditioned(self) -> int:
        return int(np.count_nonzero(self._layout.variances))

    @property
    def _integrated(self) -> bool:
        return self._n_conditioned > 0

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
