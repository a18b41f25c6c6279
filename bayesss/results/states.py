"""Results whose model has a hidden state."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.results.result import Result


class StateResult(Result):
    """Adds the path of the state."""

    def states(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, state)``: the path of the state given all the data."""
        data = self.data

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            return data.unstack(self._state_predictor(values).states(rng))

        axes = {**self._time_axes(data), "state": self._n_states}
        return self._state_paths("states", paths, axes, draws, seed)

    def _state_paths(
        self, name: str, paths: Any, axes: dict[str, Any], draws: int | None, seed: int | None
    ) -> xr.DataArray:
        """`_paths` at the cost of a whole filter, which a model's forecasts may do without."""
        work = len(self.data.values) * Result._step_work(self, self.data)
        return self._paths(name, paths, axes, draws, seed, self.data, work=work)

    def _state_predictor(self, values: Draws) -> Any:
        """A `KalmanPredictor` of the fitted record."""
        return self._predictor(values, self.data)
