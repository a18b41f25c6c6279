"""Results of the one-channel Kalman models."""

from abc import abstractmethod
from typing import Any

import numpy as np

from bayesss.arrays import Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.process import Layout
from bayesss.processes.prediction import KalmanPredictor
from bayesss.processes.state_space import LinearGaussian
from bayesss.results.states import StateResult


class ScalarResult(StateResult):
    """A `Layout`, with the parameters that fill it."""

    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @abstractmethod
    def _model(self, values: Draws) -> LinearGaussian: ...

    def _state_predictor(self, values: Draws) -> KalmanPredictor:
        return self._model(values).predictor(self.data)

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
        return {**costs, "memory": costs["memory"] + 16 * n * len(series.values) + 160 * n * n}
