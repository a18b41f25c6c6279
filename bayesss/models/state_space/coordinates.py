"""Data-driven local coordinates: an identified form of an innovations model, along `directions`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.kernels.layout import conform, pack
from bayesss.models.state_space.directions import (
    curvature,
    prior_directions,
    spectral_radius,
    split,
    state_cov,
)
from bayesss.models.state_space.kernels import gaps, likelihood
from bayesss.models.state_space.kernels.matrices import AffineMap
from bayesss.processes.canonical import Matrices
from bayesss.processes.riccati import stationary_cov

#: A pole lasts if it fades by fewer factors of e over the record: more would fix more first states.
LASTING = 10.0
#: The rows that give the information on the way to a mode, and at it: more are exact, and slow.
ROUGH, FINE = 250, 1500
#: Those suffice for a predictor that remembers so many steps. One that remembers longer needs more
#: in proportion, as long as the slopes of its predictions are no more numbers than the second.
_MEMORY, _MOST_SLOPES = 150, 2e7


@dataclass(frozen=True, eq=False)
class LocalCoordinates:
    """Coordinates about ``centre``, in which the prior and the information are both diagonal.

    Attributes
    ----------
    basis : (direction, entry)
        The step of (Phi, G, H, B, D) for one prior standard deviation of each of ``dynamics``.
    information : (direction,)
        The data's precision for each, beside the prior's 1.
    axes, level_information : (channel, channel), (channel,)
        The same for the mean.
    feedthrough : bool
        Whether D is free. If not, it is zero at the centre and no step changes it.
    stationary : bool
        Whether a trial starts from the stationary distribution, and not from `fixed_start`.
    """

    series: TimeSeries
    centre: Matrices
    mean: Array
    basis: Array
    information: Array
    axes: Array
    level_information: Array
    feedthrough: bool
    stationary: bool = False

    @property
    def order(self) -> int:
        return len(self.centre.gain)

    @property
    def _lasting_radius(self) -> float:
        return max(1 - LASTING / len(self.series.values), 0.9)

    @property
    def lasts(self) -> bool:
        """Whether the centre has a trend or a cycle that hardly fades within the record."""
        return spectral_radius(self.centre.transition) > self._lasting_radius

    @cached_property
    def fixed_start(self) -> Array:
        """The centre's stationary covariance, widened so that a lasting pole can carry the data.

        A stationary start makes a pole's damping and gain explain the size of its cycle, which
        squeezes them into a funnel. White (2010, section 2.6.5) leaves that to the first state.
        """
        poles, modes = np.linalg.eig(self.centre.transition)
        modes = modes[:, np.abs(poles) > self._lasting_radius]
        modes = modes / np.maximum(np.linalg.norm(self.centre.design @ modes, axis=0), 1e-8)
        cov = state_cov(self.centre, 1 / len(self.series.values))
        return cov + (modes @ modes.conj().T).real

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.centre.noise_cov)

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(self._root)

    @cached_property
    def affine_map(self) -> AffineMap:
        m, q, count = len(self.mean), self.series.n_inputs, len(self.series.values)
        # The centre, then one row for each parameter: dynamics, level, sigma and mixing.
        plain = np.vstack([np.concatenate([a.ravel() for a in self.centre[:5]]), self.basis])
        first, lower = len(plain), np.tril_indices(m, -1)
        size = first + 2 * m + len(lower[0])
        plain = np.pad(plain, [(0, size - first), (0, 0)])
        phi, g, h, b, d = split(plain, [a.shape for a in self.centre[:5]])
        b, d = (np.pad(a, [(0, 0), (0, 0), (0, 1)]) for a in (b, d))
        root = np.zeros((size, m, m))
        d[first : first + m, :, q] = self.axes
        root[first + m + np.arange(m), range(m), range(m)] = 1 / np.diag(self._root)
        root[(np.arange(first + 2 * m, size), *lower)] = 1
        parts = [phi, g @ self._root, self._whitener @ h, b, self._whitener @ d, root]
        memory, input_noise = _input_memory(self.series)
        entries = np.hstack([a.reshape(size, -1) for a in parts])
        found = AffineMap(
            centre=entries[:1],
            basis=entries[1:],
            memory=np.pad(np.diag(memory), (0, 1)),
            input_noise=np.pad(input_noise, (0, 1)),
            fixed_start=self.fixed_start,
            stationary=self.stationary,
            squarings=round(np.log2(count)),
        )
        return conform(found)

    @cached_property
    def kernel(self) -> tuple[Any, Any]:
        """The log-likelihood and its inputs."""
        series, m, at = self.series, len(self.mean), self.affine_map
        y, u = series.standard, np.pad(series.standard_exog, [(0, 0), (0, 1)], constant_values=1)
        if not series.complete.all():
            return gaps.log_likelihood, gaps.Inputs(at, self._root, y, u, series.position)
        lengths = np.diff(series.bounds)
        steps = int(np.clip(min(32 // (m + u.shape[1]), np.sqrt(len(y) / 12)), 2, 12))
        ranked = np.argsort(lengths, kind="stable")
        sizes = -(-lengths[ranked] // steps) * steps
        firsts = (np.cumsum(sizes) - sizes)[np.argsort(ranked)]
        z = np.zeros((sizes.sum(), m + u.shape[1]))
        z[firsts[series.trial_of_row] + series.position] = np.hstack([y @ self._whitener.T, u])
        z, jacobian = z.reshape(len(z) // steps, -1), -len(y) * np.log(np.diag(self._root)).sum()
        return likelihood.log_likelihood, likelihood.Inputs(at, z, steps, lengths[ranked], jacobian)

    @property
    def cost(self) -> float:
        """About how many seconds a gradient takes."""
        (n, m), rows = self.centre.gain.shape, len(self.series.values)
        each = 1.5 * (n + m) * (m + 1) if self.series.complete.all() else 8 * (n + m) ** 2
        return 1e-9 * (3e4 + 300 * n**2 + 15 * n**3 + rows * (10 + each))

    @cached_property
    def _packed(self) -> tuple[Array, Array]:
        return pack(self.kernel[1])

    @cached_property
    def start(self) -> Draws:
        """The parameters at the centre."""
        m = len(self.mean)
        return {
            "dynamics": np.zeros(len(self.basis)),
            "level": self.axes @ self.mean,
            "sigma": np.diag(self._root).copy(),
            "mixing": np.zeros(m * (m - 1) // 2),
        }

    @cached_property
    def spread(self) -> Draws:
        """Approximate posterior standard deviations; that of ``sigma`` is of its logarithm."""
        count = np.isfinite(self.series.values).sum(axis=0)
        return {
            "dynamics": 1 / np.sqrt(1 + self.information),
            "level": 1 / np.sqrt(1 + self.level_information),
            "sigma": 1 / np.sqrt(2 * count),
            "mixing": 1 / np.sqrt(count[np.tril_indices(len(count), -1)[0]]),
        }

    @property
    def flat(self) -> tuple[Array, Array]:
        """`start` and `spread`, each laid out as ``theta``."""
        start, spread = (np.concatenate(list(a.values())) for a in (self.start, self.spread))
        return start, spread

    def log_likelihood(self, theta: Array) -> tuple[float, Array]:
        grad = np.zeros(len(theta))
        return self.kernel[0](theta, *self._packed, grad), grad

    def matrices(self, theta: Array) -> tuple[Matrices, Array, Array]:
        """The models, their means and their first states' covariances at ``theta`` (..., entry)."""
        (n, m), q, at = self.centre.gain.shape, self.series.n_inputs + 1, self.affine_map
        shapes = [(n, n), (n, m), (m, n), (n, q), (m, q), (m, m)]
        entries = split(at.centre + theta.reshape(-1, theta.shape[-1]) @ at.basis, shapes)
        phi, g, h, b, d, root = (a.reshape(theta.shape[:-1] + a.shape[1:]) for a in entries)
        start = np.broadcast_to(self.fixed_start, phi.shape)
        if self.stationary:
            joint, noise = np.zeros((2, *theta.shape[:-1], n + q, n + q))
            joint[..., :n, :], joint[..., n:, n:] = np.concatenate([phi, b], -1), at.memory
            noise[..., :n, :n], noise[..., n:, n:] = g @ root @ (g @ root).mT, at.input_noise
            start = stationary_cov(joint, noise)[..., :n, :n]
            # A draw from the prior need not be stable.
            start = np.where(np.isnan(start), self.fixed_start, start)
        h, d, root = self._root @ h, self._root @ d, self._root @ root
        model = Matrices(phi, g @ self._whitener, h, b[..., :-1], d[..., :-1], root @ root.mT)
        return model, d[..., -1], start


def _input_memory(series: TimeSeries) -> tuple[Array, Array]:
    """Coefficients and noise covariance of the AR(1) that stands for inputs before the record."""
    u, later = series.standard_exog, np.flatnonzero(series.position)
    memory = np.clip((u[later] * u[later - 1]).sum(axis=0) / len(u), -0.999, 0.999)
    fresh = np.sqrt(1 - memory**2)
    return memory, u.T @ u / len(u) * np.outer(fresh, fresh)


def normal_basis(model: Matrices) -> Matrices:
    """The same model with A'A + H'C^-1 H = I, its states uncorrelated and the strongest first."""
    phi, g, h, b, d, c = model
    sizes, axes = np.linalg.eigh(stationary_cov((phi - g @ h).T, h.T @ np.linalg.solve(c, h)))
    forward = (axes * np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))).T
    forward = np.linalg.eigh(forward @ state_cov(model) @ forward.T)[1][:, ::-1].T @ forward
    seen = h @ np.linalg.inv(forward)
    forward *= np.where(seen[np.abs(seen).argmax(axis=0), range(len(phi))] < 0, -1, 1)[:, None]
    back = np.linalg.inv(forward)
    return Matrices(forward @ phi @ back, forward @ g, h @ back, forward @ b, d, c)


def coordinates_at(
    series: TimeSeries, model: Matrices, mean: Array, feedthrough: bool = True, rows: int = FINE
) -> LocalCoordinates:
    """Those about an invertible model."""
    model = normal_basis(model)
    directions = prior_directions(model, feedthrough)
    phi, g, h, _, _, c = model
    needed = max(rows, rows / (_MEMORY * max(1 - spectral_radius(phi - g @ h), 1e-9)))
    rows = int(min(needed, max(min(rows, FINE), _MOST_SLOPES / (len(h) * len(directions)))))
    information, turn = _axes(curvature(series, model, mean, directions, rows))
    whitener = np.eye(len(h)) - h @ np.linalg.solve(np.eye(len(phi)) - phi + g @ h, g)
    level, axes = _axes(len(series.values) * whitener.T @ np.linalg.solve(c, whitener))
    return LocalCoordinates(
        series, model, mean, turn @ directions, information, axes, level, feedthrough
    )


def _axes(information: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as rows whose signs do not hang on rounding error."""
    values, vectors = np.linalg.eigh(information)
    return np.maximum(values, 0), vectors.T * np.where(vectors.sum(axis=0) < 0, -1, 1)[:, None]
