"""Results of `Structural`."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.models.scalar.fit import ScalarResult
from bayesss.models.scalar.polynomials import monic
from bayesss.models.scalar.process import Layout
from bayesss.models.structural import plots
from bayesss.plots.style import DRAWS
from bayesss.processes.state_space import Innovations, LinearGaussian
from bayesss.results.fit import Fit
from bayesss.results.labels import standard_coords
from bayesss.results.result import Estimate


class StructuralResult(ScalarResult):
    """Holds ``trend_sd``, ``seasonal_sd``, ``noise_sd``, ``damping``, ``ar``, ``ar_sd`` and
    ``input_coef``.
    """

    def components(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, component, channel)``: the parts that sum to the data, given all of it.

        They are ``trend``, ``seasonal`` (with several seasons, ``seasonal_12`` and so on), ``ar``,
        ``regression`` and ``noise``, as far as the model has them. The noise is NaN at gaps.
        With a ``transform`` they sum to the transformed data.
        """
        data, loadings = self._modelled(self.data), self._parts[1]
        names = [*loadings, *["regression"] * bool(data.n_inputs), "noise"]

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            parts = self._state_predictor(values).states(rng) @ np.array(list(loadings.values())).T
            if data.n_inputs:
                parts = np.dstack([parts, values["input_coef"] @ data.exog.T])
            return data.unstack(
                np.dstack([parts, data.values[:, 0] - parts.sum(axis=2)])[..., None]
            )

        axes = {**self._time_axes(data), "component": names, "channel": 1}
        return self._state_paths("components", paths, axes, draws, seed)

    def plot_components(self, *, prob: float = 0.9, seed: int | None = None, ax: Any = None) -> Any:
        """The decomposition, a panel for each component; of the first trial, if several."""
        parts = self.components(seed=seed, draws=DRAWS if self._grid else None)
        return plots.plot_components(parts, self._modelled(self.data), self._transform, prob, ax)

    def plot(self, *, ax: Any = None) -> Any:
        """The decomposition."""
        return self.plot_components(seed=0, ax=ax)

    @cached_property
    def _parts(self) -> tuple[Layout, dict[str, Array]]:
        return self.model._layout(self.order, self.data.length)

    @property
    def _layout(self) -> Layout:
        return self._parts[0]

    @property
    def _is_differenced(self) -> bool:
        return not (self._has_sizes or self.model.ar or self._layout.delta is None)

    def _sds(self, values: Draws) -> Array:
        names, batch = ("trend_sd", "seasonal_sd", "noise_sd"), np.shape(values["trend_sd"])
        return np.concatenate([values[n].reshape(*batch, -1) for n in names if n in values], -1)

    def _differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        sds = self._sds(values)
        sigma = sds.max(axis=1)
        return sds[:, :0], (sds / sigma[:, None]) ** 2 @ self._layout.shapes, sigma

    def _model(self, values: Draws) -> LinearGaussian:
        zero, slopes = self._regression(values)
        return self._layout.linear_gaussian(
            monic(-values.get("ar", slopes[..., :0])),
            monic(slopes[..., :0]),
            values.get("ar_sd", zero),
            self._sds(values),
            zero,
            slopes,
            self._modelled(self.data).scale[0],
            values.get("damping", zero),
        )

    def _process(self, values: Draws, positions: Array | None = None) -> Innovations:
        return self._model(values).innovations()


class StructuralEstimate(StructuralResult, Estimate):
    """A structural model with fixed parameters."""


class StructuralFit(StructuralResult, Fit):
    """The posterior of `Structural`."""

    def jump_probability(self) -> xr.DataArray:
        """``(time)``: the probability that the level jumped on the way to each time."""
        if "jump" not in self.parameters:
            raise ValueError("This fit has no jumps. Fit Structural(jumps=True).")
        axes = self._time_axes(self.data)
        chances = self.data.unstack(self._values["jump"].mean(axis=0)[None])[0]
        return xr.DataArray(
            chances, standard_coords(self.data, axes), tuple(axes), "jump_probability"
        )

    def _advice(self) -> str:
        return (
            "Parts that can stand in for each other, as a trend and an AR part, are a common cause."
        )
