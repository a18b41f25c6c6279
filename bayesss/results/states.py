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
        return self._paths("states", paths, axes, draws, seed, data)

    def _state_predictor(self, values: Draws) -> Any:
        """A `KalmanPredictor` of the fitted record."""
        return self._predictor(values, self.data)
