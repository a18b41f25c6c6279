"""Results whose parameters are a stationary VAR."""

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.processes.var import VAR
from bayesss.processes.var_predictor import VARPredictor
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate, Result


class VARResult(Result):
    """Holds ``ar``, ``noise_cov``, ``intercept`` and, with regressors, ``input_coef``."""

    def _process(self, values: Draws, positions: Array | None = None) -> VAR:
        return VAR(
            ar=values["ar"],
            noise_cov=values["noise_cov"],
            intercept=values["intercept"],
            input_coef=values.get("input_coef"),
        )

    def _predictor(self, values: Draws, series: TimeSeries) -> VARPredictor:
        return VARPredictor(self._process(values), series).with_tails(values.get("df"))

    @property
    def _n_conditioned(self) -> int:
        return self.parameters.sizes["lag"]

    def _step_work(self, series: TimeSeries) -> float:
        filtered = np.mean(series.run <= self._n_conditioned) * super()._step_work(series)
        return float(filtered + 2 * (self._n_states + 30) * series.n_channels)

    def _costs(self, series: TimeSeries) -> dict[str, float]:
        costs = super()._costs(series)
        return {**costs, "memory": costs["memory"] + 64 * self._n_states**2}


class VAREstimate(VARResult, Estimate):
    """A VAR with fixed parameters."""


class VARFit(VARResult, Fit):
    """The posterior of a VAR. Unstable draws are kept; `stability` gives the share that are not."""
