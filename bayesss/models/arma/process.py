"""An integrated seasonal ARMA in state-space form."""

from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.limits import MAX_STATES, require_at_most
from bayesss.models.scalar.form import Form
from bayesss.models.scalar.polynomials import differences, monic, multiply, padded, to_parcor
from bayesss.models.scalar.process import Layout
from bayesss.processes.state_space import Innovations, LinearGaussian

#: Each polynomial's name, and the sign that makes its coefficients an autoregression's.
_SIGNS = {"ar": 1, "ma": -1, "seasonal_ar": 1, "seasonal_ma": -1}


def arma_layout(order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None) -> Layout:
    """The ARMA's states, then the past values that differencing needs."""
    (p, d, q), (sp, sd, sq, period) = order, seasonal or (0, 0, 0, 1)
    size = max(p + sp * period, q + sq * period + 1)
    n = size + d + sd * period
    require_at_most(n, MAX_STATES, "states", "For a long season, use Structural with harmonics=.")
    delta, system = multiply(differences(d), differences(sd, period)), np.eye(n + 1, n, k=-2)
    system[: size + 2] = 0
    system[:size, :size] = np.eye(size)
    system[0, size:] = -delta[1:]
    system[size + 1 : size + 2] = system[0]
    variances = np.where(np.arange(n) < size, 0, np.inf)
    noises, shapes = np.full(n + 1, -1), np.zeros((0, size + 1))
    return Layout(
        (p, q, sp, sq, period), size, system, noises, variances, delta, shapes, np.ones(1)
    )


class ARMAForm(Form):
    """Of the four polynomials, ``mean`` or ``drift``, ``sigma`` and ``input_coef``."""

    def __init__(self, model: Any, order: Any, data: TimeSeries) -> None:
        super().__init__(model, order, data)
        self.layout, self.drift = arma_layout(order, model.seasonal), model.drift

    def whole(self, values: Draws) -> Draws:
        batch = np.shape(values["sigma"])
        empty = dict.fromkeys((*_SIGNS, "input_coef"), np.zeros((*batch, 0)))
        return empty | {"mean": np.zeros(batch)} | values

    def linear_gaussian(self, values: Draws) -> LinearGaussian:
        (ar, ma), (mean, slopes) = self._polynomials(values), self.regression(values)
        return self.layout.linear_gaussian(ar, ma, values["sigma"], ar[..., :0], mean, slopes, 0)

    def process(self, values: Draws) -> Innovations:
        (ar, ma), (mean, slopes) = self._polynomials(values), self.regression(values)
        ar = multiply(ar, np.asarray(self.layout.delta))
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

    def differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        values, sigma = self.whole(values), values["sigma"]
        parcor = [to_parcor(sign * values[name]) for name, sign in _SIGNS.items()]
        return np.hstack(parcor), np.zeros((len(sigma), self.layout.size + 1)), sigma

    def _polynomials(self, values: Draws) -> tuple[Array, Array]:
        """Those of the AR and of the MA part."""
        values, period = self.whole(values), self.layout.orders[4]
        ar = multiply(monic(-values["ar"]), monic(-values["seasonal_ar"], period))
        return ar, multiply(monic(values["ma"]), monic(values["seasonal_ma"], period))
