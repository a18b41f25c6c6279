"""Results of the one-channel Kalman models."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.polynomials import monic, multiply, padded, to_parcor
from bayesss.models.scalar.process import ARMAPredictor, Layout
from bayesss.models.structural.process import arma_layout, structural_layout
from bayesss.processes.prediction import KalmanPredictor, Predictor
from bayesss.processes.state_space import Innovations
from bayesss.processes.system import LinearGaussian
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate, Result


class ScalarResult(Result):
    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @abstractmethod
    def _model(self, values: Draws) -> LinearGaussian: ...

    def states(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, state)``: the path of the state given all the data."""
        data = self.data

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            return data.unstack(self._model(values).predictor(data).states(rng))

        axes = {**self._time_axes(data), "state": self._n_states}
        return self._paths("states", paths, axes, draws, seed, data)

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


class ARMAResult(ScalarResult):
    """Holds ``ar``, ``ma``, ``seasonal_ar``, ``seasonal_ma``, ``mean``, ``sigma`` and
    ``input_coef``.
    """

    @cached_property
    def _layout(self) -> Layout:
        return arma_layout(self.order, self.model.seasonal)

    def _terms(self, values: Draws) -> tuple[Array, Array, Array, Array]:
        """The AR and MA polynomials, the mean and the regression's slopes."""
        zero, period = np.zeros(np.shape(values["sigma"])), self._layout.orders[4]
        none = zero[..., None][..., :0]
        ar = multiply(
            monic(-values.get("ar", none)), monic(-values.get("seasonal_ar", none), period)
        )
        ma = multiply(monic(values.get("ma", none)), monic(values.get("seasonal_ma", none), period))
        return ar, ma, values.get("mean", zero), values.get("input_coef", none)

    def _model(self, values: Draws) -> LinearGaussian:
        ar, ma, mean, slopes = self._terms(values)
        return self._layout.linear_gaussian(ar, ma, values["sigma"], ar[..., :0], mean, slopes, 0)

    def _process(self, values: Draws, positions: Array | None = None) -> Innovations:
        ar, ma, mean, slopes = self._terms(values)
        ar = multiply(ar, np.asarray(self._layout.delta))
        n = max(ar.shape[-1], ma.shape[-1], 2) - 1
        ar, ma = padded(ar, n + 1)[..., 1:, None], padded(ma, n + 1)[..., 1:, None]
        return Innovations(
            transition=np.eye(n, k=1) - ar * np.eye(1, n),
            gain=ma - ar,
            design=np.eye(1, n),
            noise_cov=np.asarray(values["sigma"])[..., None, None] ** 2,
            intercept=mean[..., None],
            obs_input=slopes[..., None, :],
        )

    def _predictor(self, values: Draws, series: TimeSeries) -> Predictor:
        *_, mean, slopes = self._terms(values)
        signs = {"ar": 1, "ma": -1, "seasonal_ar": 1, "seasonal_ma": -1}
        parcor = [to_parcor(sign * values.get(name, slopes[:, :0])) for name, sign in signs.items()]
        return ARMAPredictor(
            self._layout,
            np.hstack(parcor),
            values["sigma"],
            mean[:, None] + slopes @ series.exog.T,
            series,
            lambda: self._model(values).predictor(series),
        )

    def _step_work(self, series: TimeSeries) -> float:
        gaps = not self.data.complete.all()
        return super()._step_work(series) if gaps else 20 * self._n_states + 100


class StructuralResult(ScalarResult):
    """Holds ``trend_sd``, ``seasonal_sd``, ``noise_sd``, ``ar``, ``ar_sd`` and ``input_coef``."""

    def components(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """``(time, component, channel)``: the parts that sum to the data, given all of it.

        They are ``trend``, ``seasonal`` (with several seasons, ``seasonal_12`` and so on), ``ar``,
        ``regression`` and ``noise``, as far as the model has them. The noise is NaN at gaps.
        """
        data, loadings = self.data, self._parts[1]
        names = [*loadings, *["regression"] * bool(data.n_inputs), "noise"]

        def paths(values: Draws, rng: np.random.Generator | None) -> Array:
            parts = self._predictor(values, data).states(rng) @ np.array(list(loadings.values())).T
            if data.n_inputs:
                parts = np.dstack([parts, values["input_coef"] @ data.exog.T])
            return data.unstack(
                np.dstack([parts, data.values[:, 0] - parts.sum(axis=2)])[..., None]
            )

        axes = {**self._time_axes(data), "component": names, "channel": 1}
        return self._paths("components", paths, axes, draws, seed, data)

    def plot_components(self, *, prob: float = 0.9, seed: int | None = None, ax: Any = None) -> Any:
        """The decomposition, a panel for each component; of the first trial, if several."""
        from bayesss.plots.records import plot_components

        return plot_components(self, prob, seed, ax)

    def plot(self, *, ax: Any = None) -> Any:
        """The decomposition."""
        return self.plot_components(seed=0, ax=ax)

    @cached_property
    def _parts(self) -> tuple[Layout, dict[str, Array]]:
        return structural_layout(self.order, self.model._seasons(), self.model.ar, self.data.length)

    @property
    def _layout(self) -> Layout:
        return self._parts[0]

    def _model(self, values: Draws) -> LinearGaussian:
        zero = np.zeros(np.shape(values["trend_sd"]))
        none, names = zero[..., None][..., :0], ("trend_sd", "seasonal_sd", "noise_sd")
        sds = np.concatenate([values[n].reshape(*zero.shape, -1) for n in names if n in values], -1)
        return self._layout.linear_gaussian(
            monic(-values.get("ar", none)),
            monic(none),
            values.get("ar_sd", zero),
            sds,
            zero,
            values.get("input_coef", none),
            self.data.scale[0],
        )

    def _process(self, values: Draws, positions: Array | None = None) -> Innovations:
        return self._model(values).innovations()

    def _predictor(self, values: Draws, series: TimeSeries) -> KalmanPredictor:
        return self._model(values).predictor(series)


class ARMAEstimate(ARMAResult, Estimate):
    """An ARMA with fixed parameters."""


class ARMAFit(ARMAResult, Fit):
    """The posterior of `ARMA`."""

    def _advice(self) -> str:
        return "AR and MA terms that cancel are a common cause: lower ar= and ma=, or set diff=1."


class StructuralEstimate(StructuralResult, Estimate):
    """A structural model with fixed parameters."""


class StructuralFit(StructuralResult, Fit):
    """The posterior of `Structural`."""

    def _advice(self) -> str:
        return (
            "Parts that can stand in for each other, as a trend and an AR part, are a common cause."
        )
