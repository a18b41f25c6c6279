"""What follows from a process's transfer function and noise covariance."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesss.arrays import Array, dense, diagonal, outer
from bayesss.kernels.frequency import invert


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def inverse(stack: Array) -> Array:
    """The inverses of complex matrices, in the place of ``stack``; NaN where singular."""
    stack = dense(stack, np.complex128)
    invert(stack.reshape(-1, *stack.shape[-2:]))
    return stack


class Process(ABC):
    """A linear process y = H e, with any leading batch axes, shown as ``...`` below.

    Frequencies are in cycles per sample. Sums are taken with each channel's noise scaled to unit
    variance, so that no result depends on the channels' units.

    Attributes
    ----------
    noise_cov : (..., channel, other)
        The covariance of the one-step prediction errors e.
    """

    noise_cov: Array

    @abstractmethod
    def _transfer(self, frequencies: Array) -> Array:
        """H (..., frequency, channel, other), for unit noise variances."""

    @abstractmethod
    def _moving_average(self, steps: int) -> Array:
        """The first terms (..., step, channel, other) of H, for unit noise variances."""

    @abstractmethod
    def _input_transfer(self, frequencies: Array) -> Array | None:
        """The response to the inputs, if there are any."""

    @abstractmethod
    def _reduced(self, source: int, frequencies: Array) -> tuple[Array, Array]:
        """The whitening filter and error variances of the scaled channels other than ``source``."""

    @abstractmethod
    def poles(self) -> Array:
        """The complex poles (..., pole), largest modulus first."""

    @abstractmethod
    def autocovariance(self, lags: int) -> Array:
        """E y[t + k, channel] y[t, other] for k = 0 to ``lags``; NaN if not stable."""

    def _whitener(self, frequencies: Array) -> Array:
        return inverse(self._transfer(frequencies))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.noise_cov.shape[:-2]

    @property
    def n_channels(self) -> int:
        return self.noise_cov.shape[-1]

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(diagonal(self.noise_cov))

    @cached_property
    def _correlation(self) -> Array:
        return self.noise_cov / outer(self._sd, self._sd)

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self._correlation)

    def _factor(self, frequencies: ArrayLike) -> Array:
        """The response to orthonormal shocks."""
        return _times(self._transfer(frequency_grid(frequencies)), self._root)

    def _density(self, frequencies: ArrayLike) -> Array:
        factor = self._factor(frequencies)
        return factor @ factor.conj().mT

    def is_stable(self) -> Array:
        """Whether every pole is inside the unit circle."""
        return np.asarray((np.abs(self.poles()) < 1 - 1e-12).all(axis=-1))

    def spectrum(self, frequencies: ArrayLike) -> Array:
        """(..., frequency, channel), one-sided: the area from 0 to 1/2 is the variance."""
        parts = dense(self._factor(frequencies), np.complex128).view(np.float64)
        return 2 * np.einsum("...j,...j", parts, parts) * self._sd[..., None, :] ** 2

    def cross_spectrum(self, frequencies: ArrayLike) -> Array:
        """(..., frequency, channel, other), one-sided and complex."""
        return 2 * self._density(frequencies) * outer(self._sd, self._sd)[..., None, :, :]

    def coherence(self, frequencies: ArrayLike) -> Array:
        """Squared coherence (..., frequency, channel, other)."""
        return _normalised(self._density(frequencies))

    def partial_coherence(self, frequencies: ArrayLike) -> Array:
        """Squared coherence of each pair, given all other channels."""
        white = np.linalg.inv(self._root)[..., None, :, :] @ self._whitener(
            frequency_grid(frequencies)
        )
        return _normalised(white.conj().mT @ white)

    def phase(self, frequencies: ArrayLike) -> Array:
        """Radians in (-pi, pi] by which ``channel`` leads ``other``."""
        return np.angle(self._density(frequencies))

    def group_delay(self, frequencies: ArrayLike) -> Array:
        """Samples by which ``channel`` follows ``other``: minus the slope of the phase."""
        grid, step = frequency_grid(frequencies), 1e-6
        turn = self._density(grid + step) * self._density(grid - step).conj()
        return -np.angle(turn) / (4 * np.pi * step)

    def pdc(self, frequencies: ArrayLike) -> Array:
        """Squared generalised partial directed coherence (..., frequency, source, target)."""
        return _shares(power(self._whitener(frequency_grid(frequencies))).mT)

    def dtf(self, frequencies: ArrayLike) -> Array:
        """Squared directed transfer function, weighted by the noise variances."""
        return _shares(power(self._transfer(frequency_grid(frequencies)))).mT

    def power_contribution(self, frequencies: ArrayLike) -> Array:
        """Akaike's share of the target's power that comes from each source's noise.

        Akaike assumes uncorrelated noise. Correlated noise is made so by the symmetric square
        root, so that the shares are of the true spectrum and ignore the order of the channels.
        """
        values, vectors = np.linalg.eigh(self._correlation)
        root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT
        return _shares(power(_times(self._transfer(frequency_grid(frequencies)), root))).mT

    def granger(self, frequencies: ArrayLike) -> Array:
        """Geweke's spectral causality (..., frequency, source, target), given the other channels.

        In nats; its mean over frequency is the log ratio of the target's prediction error
        variances without and with the source. The diagonal is zero.
        """
        grid, d = frequency_grid(frequencies), self.n_channels
        out = np.zeros((*self.batch_shape, len(grid), d, d))
        own = _times(self._transfer(grid), self._correlation)
        for source in range(d if d > 1 else 0):
            rest = np.delete(np.arange(d), source)
            whitener, variance = self._reduced(source, grid)
            intrinsic = np.einsum("...ij,...ji->...i", whitener, own[..., rest[:, None], rest])
            out[..., source, rest] = np.log(variance[..., None, :] / power(intrinsic))
        return np.maximum(out, 0)

    def frequency_response(self, frequencies: ArrayLike) -> Array:
        """The complex response (..., frequency, channel, input); to the noise if no inputs."""
        grid = frequency_grid(frequencies)
        response = self._input_transfer(grid)
        if response is None:
            return self._transfer(grid) * outer(self._sd, 1 / self._sd)[..., None, :, :]
        return response

    def impulse_response(self, steps: int, *, orthogonal: bool = False) -> Array:
        """(..., step, source, target) at steps 0 to ``steps``, after a unit shock to the source.

        With ``orthogonal`` the shocks are of one sd and uncorrelated, in the channels' order.
        """
        terms = self._moving_average(steps + 1)
        terms = _times(terms, self._root) if orthogonal else terms / self._sd[..., None, None, :]
        return (terms * self._sd[..., None, :, None]).mT

    def fevd(self, steps: int) -> Array:
        """Each orthogonal shock's share (..., step, source, target) of the forecast variance."""
        return _shares(np.cumsum(_times(self._moving_average(steps), self._root) ** 2, axis=-3)).mT


def sorted_poles(transition: Array) -> Array:
    poles = np.linalg.eigvals(transition).astype(complex)
    order = np.lexsort((-poles.imag, -np.abs(poles)), axis=-1)
    return np.take_along_axis(poles, order, axis=-1)


def frequency_grid(frequencies: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(frequencies, float))


def _times(stack: Array, matrix: Array) -> Array:
    """Each of ``stack`` (..., k, d, d) times ``matrix`` (..., d, d), as one product."""
    return (stack.reshape(*stack.shape[:-3], -1, stack.shape[-1]) @ matrix).reshape(stack.shape)


def _shares(parts: Array) -> Array:
    return parts / parts.sum(axis=-1, keepdims=True)


def _normalised(density: Array) -> Array:
    own = diagonal(density).real
    return np.minimum(power(density) / outer(own, own), 1)
