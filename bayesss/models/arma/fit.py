"""Results of `ARMA`."""

from functools import cached_property

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.models.arma.process import arma_layout
from bayesss.models.scalar.fit import ScalarResult
from bayesss.models.scalar.polynomials import monic, multiply, padded, to_parcor
from bayesss.models.scalar.process import Layout
from bayesss.processes.state_space import Innovations, LinearGaussian
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate


class ARMAResult(ScalarResult):
    """Holds ``ar``, ``ma``, ``seasonal_ar``, ``seasonal_ma``, ``mean``, ``drift``, ``sigma``
    and ``input_coef``.
    """

    @cached_property
    def _layout(self) -> Layout:
        return arma_layout(self.order, self.model.seasonal)

    def _polynomials(self, values: Draws) -> tuple[Array, Array]:
        """Those of the AR and of the MA part."""
        none, period = np.zeros((*np.shape(values["sigma"]), 0)), self._layout.orders[4]
        ar = multiply(
            monic(-values.get("ar", none)), monic(-values.get("seasonal_ar", none), period)
        )
        ma = multiply(monic(values.get("ma", none)), monic(values.get("seasonal_ma", none), period))
        return ar, ma

    def _model(self, values: Draws) -> LinearGaussian:
        (ar, ma), (mean, slopes) = self._polynomials(values), self._regression(values)
        return self._layout.linear_gaussian(ar, ma, values["sigma"], ar[..., :0], mean, slopes, 0)

    def _process(self, values: Draws, positions: Array | None = None) -> Innovations:
        (ar, ma), (mean, slopes) = self._polynomials(values), self._regression(values)
        ar = multiply(ar, np.asarray(self._layout.delta))
        n = max(ar.shape[-1], ma.shape[-1], 2) - 1
        ar, ma = padded(ar, n + 1)[..., 1:, None], padded(ma, n + 1)[..., 1:, None]
        return Innovations(
            transition=np.eye(n, k=1) - ar * np.eye(1, n),
            gain=ma - ar,
            design=np.eye(1, n),
            noise_cov=np.asarray(values["sigma"])[..., None, None] ** 2,
            intercept=mean[..., None],
            obs_input=slopes[..., None, : self.data.n_inputs],
        )

    def _differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        signs, sigma = {"ar": 1, "ma": -1, "seasonal_ar": 1, "seasonal_ma": -1}, values["sigma"]
        none = np.zeros((len(sigma), 0))
        parcor = [to_parcor(sign * values.get(name, none)) for name, sign in signs.items()]
        return np.hstack(parcor), np.zeros((len(sigma), self._layout.size + 1)), sigma


class ARMAEstimate(ARMAResult, Estimate):
    """An ARMA with fixed parameters."""


class ARMAFit(ARMAResult, Fit):
    """The posterior of `ARMA`."""

    def _advice(self) -> str:
        return "AR and MA terms that cancel are a common cause: lower ar= and ma=, or set diff=1."
