"""Results of `Structural`."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.models.scalar.fit import ScalarResult, cures
from bayesss.models.structural import plots
from bayesss.models.structural.process import StructuralForm
from bayesss.plots.style import DRAWS
from bayesss.results.checks import Cures
from bayesss.results.fit import Fit
from bayesss.results.labels import standard_coords
from bayesss.results.result import Estimate
from bayesss.results.states import state_paths


class StructuralResult(ScalarResult):
    """Holds ``trend_sd``, ``seasonal_sd``, ``noise_sd``, ``damping``, ``ar``, ``ar_sd`` and
    ``input_coef``.
    """

    _form: StructuralForm

    def components(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, component, channel)``: the parts that sum to the data, given all of it.

        They are ``trend``, ``seasonal`` (with several seasons, ``seasonal_12`` and so on), ``ar``,
        ``regression`` and ``noise``, as far as the model has them. The noise is NaN at gaps.
        With a ``transform`` they sum to the transformed data.
        """
        data, loadings = self._form.modelled(self.data), self._form.loadings
        names = [*loadings, *["regression"] * bool(data.n_inputs), "noise"]

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            states = self._state_predictor(values, self._form.modelled(self.data)).states(rng)
            parts = states @ np.array(list(loadings.values())).T
            if data.n_inputs:
                parts = np.dstack([parts, values["input_coef"] @ data.exog.T])
            return np.dstack([parts, data.values[:, 0] - parts.sum(axis=2)])[..., None]

        axes = {"component": names, "channel": 1}
        return state_paths(self, "components", paths, axes, draws, seed)

    def plot_components(self, *, prob: float = 0.9, seed: int | None = None, ax: Any = None) -> Any:
        """The decomposition, a panel for each component; of the first trial, if several."""
        parts = self.components(seed=seed, draws=DRAWS if self._grid else None)
        return plots.plot_components(
            parts, self._form.modelled(self._record), self._transform, prob, ax
        )

    def plot(self, *, ax: Any = None) -> Any:
        """The decomposition."""
        return self.plot_components(seed=0, ax=ax)


class StructuralEstimate(StructuralResult, Estimate):
    """A structural model with fixed parameters."""


class StructuralFit(StructuralResult, Fit):
    """The posterior of `Structural`."""

    def jump_probability(self) -> xr.DataArray:
        """``(time)``: the probability that the level jumped on the way to each time."""
        if not self._has_jumps:
            raise ValueError("This fit has no jumps. Fit Structural(jumps=True).")
        axes = self._time_axes(self.data)
        chances = self.data.unstack(self._values["jump"].mean(axis=0)[None])[0]
        return xr.DataArray(
            chances, standard_coords(self.data, axes), tuple(axes), "jump_probability"
        )

    @property
    def _cures(self) -> Cures:
        return cures(
            self.model,
            shocks=() if self.model.jumps else ("jumps=True",),
            trend="a higher trend=",
            season="period={}",
            season_option="period" if self.model.period is None else None,
        )

    def _advice(self) -> str:
        return (
            "Parts that can stand in for each other, as a trend and an AR part, are a common cause."
        )
