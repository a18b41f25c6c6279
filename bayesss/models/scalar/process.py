"""The state-space layout that `ARMA` and `Structural` share."""

from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, outer
from bayesss.models.scalar.kernels.likelihood import Filtered
from bayesss.models.scalar.polynomials import padded
from bayesss.processes.riccati import stationary_cov
from bayesss.processes.state_space import LinearGaussian


@dataclass(frozen=True, eq=False)
class Layout:
    """One channel: an ARMA in Akaike's form in the first states, and fixed blocks after it.

    Attributes
    ----------
    orders : (p, q, P, Q, period)
    size : int
        The number of the ARMA's states; 0 if there is none.
    system : (1 + state, state)
        The design over the transition, without the AR coefficients.
    noises : (1 + state,)
        Which independent noise, or -1, drives the observation and each state.
    variances : (state,)
        The initial variance of the states after the ARMA's, on the standardised scale; infinite
        for a diffuse start.
    delta
        The polynomial that differences the series to a stationary one, if that is accurate.
    shapes : (noise, lag)
        The autocovariances that each noise then contributes.
    taps : (lag,)
        The autocovariances of the filter that is then left on the ARMA.
    slope
        The state that is a damped slope; 0 if there is none.
    """

    orders: tuple[int, int, int, int, int]
    size: int
    system: Array
    noises: Array
    variances: Array
    delta: Array | None
    shapes: Array
    taps: Array
    slope: int = 0

    @property
    def n_diffuse(self) -> int:
        return int(np.isinf(self.variances).sum())

    @property
    def sources(self) -> Array:
        """As ``noises``, the noises that may have heavy tails: all but those of the seasons."""
        last = self.noises.max()
        out = np.select([self.noises < 0, self.noises == 0, self.noises == last], [-1, 0, 1], -1)
        out[1 : 1 + self.size] = out.max() + 1
        return out

    def filtered(self, table: Array, clock: Array) -> Filtered:
        """The filter's inputs for the series and its regressors, ``table`` (row, 1 + regressor)."""
        count = int(self.noises.max()) + 1 + bool(self.slope)
        own = self.system, self.noises, count, self.variances, self.slope
        return Filtered._make([table.T, clock, np.array(self.orders), self.size, *own])

    def linear_gaussian(
        self,
        ar: Array,
        ma: Array,
        sigma: Array,
        sds: Array,
        level: Array,
        slopes: Array,
        scale: float,
        damping: Array | float = 0.0,
    ) -> LinearGaussian:
        """The model, from the ARMA's whole polynomials and the regression, in the user's units."""
        batch, size, n = np.shape(level), self.size, len(self.variances)
        system = np.tile(self.system, (*batch, 1, 1))
        ar, impulse = padded(ar, size + 1), padded(ma, size + 1)
        for k in range(1, size):
            impulse[..., k] -= (ar[..., 1 : k + 1] * impulse[..., k - 1 :: -1]).sum(axis=-1)
        system[..., size, :size] = -ar[..., :0:-1]
        shock = padded(impulse[..., :size] * np.asarray(sigma)[..., None], n)
        own = padded(sds**2, sds.shape[-1] + 1)[..., self.noises]
        state_cov = outer(shock, shock) + own[..., 1:, None] * np.eye(n)
        initial = (
            np.zeros(state_cov.shape) + np.diag(np.nan_to_num(self.variances, posinf=0)) * scale**2
        )
        if k := self.slope:
            system[..., 1 + k, k] = damping
            initial[..., k, k] = state_cov[..., k, k] / (1 - np.square(damping))
        if size:
            block = (..., slice(size), slice(size))
            initial[block] = stationary_cov(system[..., 1:, :][block], state_cov[block])
        return LinearGaussian(
            design=system[..., :1, :],
            transition=system[..., 1:, :],
            state_cov=state_cov,
            obs_cov=own[..., :1, None],
            initial_cov=initial,
            diffuse=np.isinf(self.variances),
            obs_intercept=np.asarray(level)[..., None],
            obs_input=slopes[..., None, :],
            batch_ndim=len(batch),
        )
