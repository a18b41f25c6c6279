"""State-space models in continuous time, and the way there and back."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesss.arrays import Array
from bayesss.errors import notify
from bayesss.processes.riccati import steady_filter
from bayesss.processes.state_space import Innovations, batched
from bayesss.processes.toolbox import innovations


class Continuous:
    """A process in continuous time, driven by white noises e and w and by inputs u.

    ::

        dx/dt = drift x + state_input u + gain e + w
        y = intercept + design x + obs_input u + e

    Parameters
    ----------
    drift : (..., state, state)
    design : (..., channel, state)
    noise_density : (..., channel, channel), optional
        The two-sided spectral density of e. Its mean over a step has ``fs`` times this covariance.
    gain : (..., state, channel), optional
    diffusion : (..., state, state), optional
        The two-sided spectral density of w.
    intercept, state_input, obs_input : optional
        As for `Innovations`.
    """

    def __init__(
        self,
        *,
        drift: ArrayLike,
        design: ArrayLike,
        noise_density: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        diffusion: ArrayLike | None = None,
        intercept: ArrayLike | None = None,
        state_input: ArrayLike | None = None,
        obs_input: ArrayLike | None = None,
    ) -> None:
        inputs = [np.atleast_2d(a) for a in (state_input, obs_input) if a is not None]
        given = [drift, design, noise_density, gain, diffusion, *inputs]
        batch = np.broadcast_shapes(*(np.shape(a)[:-2] for a in given if a is not None))
        n, m = np.atleast_2d(drift).shape[-1], np.atleast_2d(design).shape[-2]
        q = inputs[0].shape[-1] if inputs else 0
        self.drift = batched("drift", drift, batch, (n, n))
        self.design = batched("design", design, batch, (m, n))
        self.noise_density = batched("noise_density", noise_density, batch, (m, m))
        self.gain = batched("gain", gain, batch, (n, m))
        self.diffusion = batched("diffusion", diffusion, batch, (n, n))
        self.intercept = batched("intercept", intercept, batch, (m,))
        self.state_input = batched("state_input", state_input, batch, (n, q))
        self.obs_input = batched("obs_input", obs_input, batch, (m, q))

    def __repr__(self) -> str:
        *batch, m, n = self.design.shape
        return f"<Continuous: {n} states, {m} channels, batch shape {tuple(batch)}>"

    def discrete(self, fs: float) -> Innovations:
        """The process sampled ``fs`` times in a unit of time, with u and e held over each step."""
        _require_rate(fs)
        if not (self.noise_density.any() or self.diffusion.any()):
            raise ValueError("The process has no noise: give noise_density or diffusion.")
        transition, held = _hold(self.drift, fs)
        gain, noise_cov = held @ self.gain, self.noise_density * fs
        if self.diffusion.any():
            state_cov = gain @ noise_cov @ gain.mT + _gathered(self.drift, self.diffusion, fs)
            gain, noise_cov = steady_filter(
                transition, self.design, state_cov, noise_cov, gain @ noise_cov
            )
        return Innovations(
            transition=transition,
            gain=gain,
            design=self.design,
            noise_cov=noise_cov,
            intercept=self.intercept,
            state_input=held @ self.state_input,
            obs_input=self.obs_input,
        )


def to_continuous(process: Any, *, fs: float | None = None) -> Continuous:
    """The continuous process whose `Continuous.discrete` at ``fs`` is this one.

    ``fs`` is by default that of a fit or an estimate, and otherwise 1. A pole at zero or on the
    negative real axis has no continuous counterpart: such draws are NaN, with a notice.
    """
    from scipy.linalg import logm

    model = innovations(process)
    if fs is None:
        fs = process.data.fs if hasattr(process, "data") else 1.0
    _require_rate(fs)
    poles = model.poles()
    lacking = ((poles.imag == 0) & (poles.real < 0) | (np.abs(poles) < 1e-12)).any(axis=-1)
    cause = "a pole at zero or on the negative real axis, which no continuous model gives"
    if lacking.all():
        raise ValueError(f"The process has {cause}. Reduce its order, or sample faster.")
    if lacking.any():
        notify(f"{lacking.sum()} of {lacking.size} draws are NaN: they have {cause}.")
    drift = np.zeros(model.transition.shape)
    for at in np.ndindex(model.batch_shape):
        if not lacking[at] and drift.size:
            drift[at] = logm(model.transition[at]).real * fs
    blank = np.where(lacking, np.nan, 1)[..., None, None]
    undo = np.linalg.inv(_hold(drift, fs)[1]) * blank
    return Continuous(
        drift=drift * blank,
        gain=undo @ model.gain,
        design=model.design,
        noise_density=model.noise_cov / fs,
        intercept=model.intercept,
        state_input=undo @ model.state_input,
        obs_input=model.obs_input,
    )


def _require_rate(fs: float) -> None:
    if not (isinstance(fs, Real) and 0 < fs < np.inf):
        raise ValueError(f"fs must be a positive number of samples per unit of time, not {fs!r}.")


def _exponential(left: Array, right: Array, corner: Array) -> tuple[Array, Array]:
    """The top blocks of exp [[left, right], [0, corner]]."""
    from scipy.linalg import expm

    n = left.shape[-1]
    block = expm(np.block([[left, right], [np.zeros_like(left), corner]]))
    return block[..., :n, :n], block[..., :n, n:]


def _hold(drift: Array, fs: float) -> tuple[Array, Array]:
    """exp(drift t) after one step, and its integral over the step."""
    zero = np.zeros_like(drift)
    return _exponential(drift / fs, zero + np.eye(drift.shape[-1]) / fs, zero)


def _gathered(drift: Array, diffusion: Array, fs: float) -> Array:
    """The covariance that ``diffusion`` adds in a step, by Van Loan's exponential.

    That holds exp(-drift t), which overflows for fast modes, so a short step is doubled.
    """
    doublings = int(np.log2(1 + np.nanmax(np.abs(drift).sum(axis=-1)) / fs)) + 1
    step = 1 / fs / 2**doublings
    power, cov = _exponential(drift * step, diffusion * step, -drift.mT * step)
    cov = cov @ power.mT
    for _ in range(doublings):
        cov, power = cov + power @ cov @ power.mT, power @ power
    return cov
