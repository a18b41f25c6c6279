"""Results whose parameters are a stationary VAR."""

from functools import cached_property

import numpy as np

from bayesss.arrays import Array, Draws, diagonal
from bayesss.classical.subspace import LiftedPredictor, Subspace
from bayesss.data.series import TimeSeries
from bayesss.processes.prediction import Predictor
from bayesss.processes.var import VAR, SingularVAR
from bayesss.processes.var_predictor import VARPredictor
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate, Result

_NAMES = ("ar", "noise_cov", "intercept", "input_coef")


class VARResult(Result):
    """Holds ``ar``, ``noise_cov``, ``intercept`` and, with regressors, ``input_coef``."""

    def _process(self, values: Draws, positions: Array | None = None) -> VAR:
        named = {name: values[name] for name in _NAMES if name in values}
        if self._subspace is None:
            return VAR(**named)
        return SingularVAR(rank=len(self._subspace.kept), **named)

    def _predictor(self, values: Draws, series: TimeSeries) -> Predictor:
        process, subspace = self._process(values), self._subspace
        if subspace is None:
            return VARPredictor(process, series).with_tails(values.get("df"))
        reduced = subspace.reduce(series)
        inner = VARPredictor(subspace.restrict(process), reduced).with_tails(values.get("df"))
        return LiftedPredictor(inner, subspace, series, reduced, diagonal(process.noise_cov))

    @cached_property
    def _subspace(self) -> Subspace | None:
        """That of the channels, if they are of lower rank."""
        return Subspace.stored(self.details)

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
