"""The prior of each trial's first state, and whether a model is taken to be stable."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.models.state_space.information import Linearised, spectral_radius
from bayesss.processes.canonical import Matrices, inverse_root
from bayesss.processes.riccati import stationary_cov

#: A pole lasts if it fades by fewer factors of e over the record: more would widen more starts.
_LASTING = 10.0
#: The sds beyond their expected size from which first states are far from rest.
_FAR = 2.5


class Start(NamedTuple):
    """Parts of the first state's covariance, all at the centre of the coordinates.

    Attributes
    ----------
    steady, forced
        What the noise would have left in the states, and what unseen earlier inputs would have.
    lasting
        Lets each pole that hardly fades carry the data. Without it, a pole's damping and gain must
        explain the size of its cycle, which squeezes them into a funnel (White 2010, 2.6.5).
    far
        Lets a record begin far from its steady state.
    """

    steady: Array
    forced: Array
    lasting: Array
    far: Array

    @property
    def whole(self) -> Array:
        return self.steady + self.forced + self.lasting + self.far


def start_of(linear: Linearised) -> Start:
    series, (phi, g, h, b, _, c), n = linear.series, linear.model, len(linear.model.gain)
    poles, modes = np.linalg.eig(phi)
    modes = modes[:, np.abs(poles) > _lasting_radius(series)]
    modes = modes / np.maximum(np.linalg.norm(h @ modes, axis=0), 1e-8)
    phi = phi * min(1, (1 - 1 / len(series.values)) / max(spectral_radius(phi), 1e-9))
    memory, input_noise = _input_memory(series)
    joint = np.block([[phi, b], [0 * b.T, memory]])
    forced = stationary_cov(joint, block_diag(np.zeros((n, n)), input_noise))[:n, :n]
    parts = stationary_cov(phi, g @ c @ g.T), forced, (modes @ modes.conj().T).real

    states, spread = linear.first_states(1e4 * (sum(parts) + np.eye(n)))
    expected, trials = sum(parts) + spread.mean(axis=0), len(states)
    whitener = inverse_root(expected)
    sizes, axes = np.linalg.eigh(whitener @ states.T @ states @ whitener.T / trials)
    axes = whitener.T @ axes
    far = (expected @ axes)[:, kept := sizes > (1 + (np.sqrt(n) + _FAR) / np.sqrt(trials)) ** 2]
    return Start(*parts, far * sizes[kept] @ far.T)


def lasts(series: TimeSeries, model: Matrices) -> bool:
    """Whether a pole hardly fades within the record."""
    return spectral_radius(model.transition) > _lasting_radius(series)


def trends(series: TimeSeries, model: Matrices) -> bool:
    """Whether a pole lasts, and turns too slowly to be a resonance."""
    poles = np.linalg.eigvals(model.transition)
    slow = np.abs(np.angle(poles)) < 4 * np.pi / series.length
    return bool(np.any(np.abs(poles[slow]) > _lasting_radius(series)))


def _lasting_radius(series: TimeSeries) -> float:
    return max(1 - _LASTING / len(series.values), 0.9)


def _input_memory(series: TimeSeries) -> tuple[Array, Array]:
    """Coefficients and noise covariance of the AR(1) that stands for inputs before the record."""
    u, later = series.standard_exog, np.flatnonzero(series.position)
    memory = np.clip((u[later] * u[later - 1]).sum(axis=0) / len(u), -0.999, 0.999)
    fresh = np.sqrt(1 - memory**2)
    return np.diag(memory), u.T @ u / len(u) * np.outer(fresh, fresh)
