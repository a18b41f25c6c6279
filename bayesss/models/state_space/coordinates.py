"""Data-driven local coordinates: an identified form of an innovations model; see `information`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.kernels.layout import conform, pack
from bayesss.models.state_space.first_state import Start, start_of
from bayesss.models.state_space.information import Linearised, split, state_cov
from bayesss.models.state_space.kernels.matrices import AffineMap
from bayesss.models.state_space.record import Kernel, kernel_for
from bayesss.processes.canonical import Matrices
from bayesss.processes.riccati import stationary_cov

#: The prior's weight for each span: less lets the zeros through, and more moves those further in.
_WEIGHT = 40
#: The information under which a level is not sheared: less is straighter, but pinches a unit root.
_LOOSE = 1000


class Form(NamedTuple):
    """What the models of all orders share.

    Attributes
    ----------
    feedthrough
        Whether D is free. If not, it is zero at the centre and no step changes it.
    span
        The prior fades out a predictor that remembers about so many steps; at most the record's.
    stable
        Whether the prior keeps every pole inside the unit circle.
    df
        With Student-t noise, its degrees of freedom at the centre.
    """

    feedthrough: bool = True
    span: float = np.inf
    stable: bool = False
    df: float | None = None


@dataclass(frozen=True, eq=False)
class LocalCoordinates:
    """Coordinates about a model, in which the prior and the information are both diagonal.

    Attributes
    ----------
    basis : (direction, state + channel, signal)
        The step for one prior standard deviation of each of ``dynamics``.
    information : (direction,)
        The data's precision for each, beside the prior's 1.
    axes, level_information : (channel, channel), (channel,)
        The same for the mean.
    follows : (trial, state, entry)
        How the likeliest first states move with the entries of a step.
    """

    linear: Linearised
    first_state: Start
    basis: Array
    information: Array
    axes: Array
    level_information: Array
    follows: Array
    form: Form

    @property
    def series(self) -> TimeSeries:
        return self.linear.series

    @property
    def centre(self) -> Matrices:
        return self.linear.model

    @property
    def mean(self) -> Array:
        return self.linear.mean

    @property
    def order(self) -> int:
        return len(self.centre.gain)

    @property
    def stationary(self) -> bool:
        """Whether a trial starts from the stationary distribution, which moves with the model."""
        return self.form.stable and not np.any(self.first_state[1:])

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.centre.noise_cov)

    @cached_property
    def _shear(self) -> Array:
        """From a step's feedback to its relative change in the autoregression at frequency zero.

        The errors are linear in the intercept, which is that autoregression times the mean. So
        ``level`` moves the intercept, except where the data leave the mean loose.
        """
        stacked, n, m = self.linear.stacked, self.order, len(self.mean)
        lasting = np.hstack([stacked[n:] @ np.linalg.inv(np.eye(n) - stacked[:n]), np.eye(m)])
        level = np.eye(m) - lasting[:, :n] @ self.centre.gain @ self._root
        damping = _LOOSE * self._root.T @ self._root / len(self.series.values)
        return np.linalg.solve(level.T @ level + damping, level.T @ lasting)

    @cached_property
    def affine_map(self) -> AffineMap:
        (n, m), whitener, count = self.centre.gain.shape, self.linear.whitener, len(self.basis)
        (_, g, _, b, d, _), lower = self.centre, np.tril_indices(m, -1)
        # The centre, then one row for each parameter: dynamics, level, sigma and mixing.
        size, first = 1 + count + 2 * m + len(lower[0]), 1 + count
        steps = np.pad(self.basis, [(1, size - first), (0, 0), (0, 1)])
        steps[0, :n, :-1] = np.hstack([g @ self._root, g @ self._root, b - g @ d])
        steps[0, n:, :-1] = np.hstack([-np.eye(m), np.zeros((m, m)), whitener @ d])
        fed_back, gain, inputs = np.split(steps, [m, 2 * m], axis=2)
        shift, root = np.zeros((size, m)), np.zeros((size, m, m))
        shift[0], shift[first : first + m] = -whitener @ self.mean, self.axes @ whitener.T
        shear = -self._shear @ fed_back
        shear[0] = np.eye(m)
        root[first + m + np.arange(m), range(m), range(m)] = 1 / np.diag(self._root)
        root[(np.arange(first + 2 * m, size), *lower)] = 1
        parts = [-fed_back[:, n:], fed_back[:, :n], gain[:, :n], inputs, shift, shear, root]
        entries, start = np.hstack([a.reshape(size, -1) for a in parts]), self.first_state
        # First states that are sampled need a prior of full rank: a third of the noise will do.
        cov = start.whole * (not self.stationary) + 0.1 * bool(self.form.df) * np.eye(n)
        rows = len(self.series.values)
        span = min(self.form.span, rows)
        found = AffineMap(
            centre=entries[:1],
            basis=entries[1:],
            closed=self.linear.stacked[:n],
            seen=self.linear.stacked[n:],
            mean=(whitener @ self.mean)[:, None],
            start_cov=cov,
            stationary=self.stationary,
            margin=self.form.stable / rows,
            squarings=round(np.log2(span)),
            weight=1 + _WEIGHT * (rows / span - 1),
        )
        return conform(found)

    @cached_property
    def kernel(self) -> Kernel:
        if not self.form.df:
            return kernel_for(self.linear, self.affine_map, None)
        starts, spread = self.linear.first_states(self.first_state.whole + 0.1 * np.eye(self.order))
        follows = self.follows @ self.basis.reshape(len(self.basis), -1).T
        roots = np.linalg.cholesky(0.5 * (spread + spread.mT))
        return kernel_for(self.linear, self.affine_map, (starts, follows, roots))

    @cached_property
    def _packed(self) -> tuple[Array, Array]:
        return pack(self.kernel.inputs)

    @cached_property
    def start(self) -> Draws:
        """The parameters at the centre."""
        m, df = len(self.mean), self.form.df
        tails = {"df": np.array(df)} | {name: np.zeros(size) for name, size in self._latents}
        return {
            "dynamics": np.zeros(len(self.basis)),
            "level": self.axes @ self.mean,
            "sigma": np.diag(self._root).copy(),
            "mixing": np.zeros(m * (m - 1) // 2),
        } | (tails if df else {})

    @property
    def _latents(self) -> list[tuple[str, int]]:
        """What Student-t noise samples besides: the first states or, with gaps, the weights."""
        if self.series.complete.all():
            return [("first_state_z", len(self.follows) * self.order)]
        return [("weight_z", len(self.series.values))]

    @cached_property
    def spread(self) -> Draws:
        """Approximate posterior standard deviations; for ``sigma`` and ``df``, of the logarithm."""
        count, df = np.isfinite(self.series.values).sum(axis=0), self.form.df
        tails = {"df": np.minimum((df or 0) / np.sqrt(count.max()), 0.6)}
        tails |= {name: np.ones(size) for name, size in self._latents}
        return {
            "dynamics": 1 / np.sqrt(1 + self.information),
            "level": 1 / np.sqrt(1 + self.level_information),
            "sigma": 1 / np.sqrt(2 * count),
            "mixing": 1 / np.sqrt(count[np.tril_indices(len(count), -1)[0]]),
        } | (tails if df else {})

    @property
    def flat(self) -> tuple[Array, Array]:
        """`start` and `spread`, each laid out as ``theta``."""
        start, spread = (np.hstack(list(a.values())) for a in (self.start, self.spread))
        return start, spread

    def narrowed(self, width: float) -> "LocalCoordinates":
        """With the prior sd of each of ``dynamics`` times ``width``."""
        return replace(self, basis=self.basis * width, information=self.information * width**2)

    def log_likelihood(self, theta: Array) -> tuple[float, Array]:
        grad = np.zeros(len(theta))
        return self.kernel.function(theta, *self._packed, grad), grad

    def matrices(self, theta: Array) -> tuple[Matrices, Array, Array]:
        """The models, their means and their first states' covariances at ``theta`` (..., entry)."""
        (n, m), q, at = self.centre.gain.shape, self.series.n_inputs + 1, self.affine_map
        shapes = [(m, m), (n, m), (n, m), (n, q), (m, q), (m, 1), (m, m), (m, m)]
        leading = theta.reshape(-1, theta.shape[-1])[:, : len(at.basis)]
        entries = split(at.centre + leading @ at.basis, shapes)
        entries = [x.reshape(theta.shape[:-1] + x.shape[1:]) for x in entries]
        a, k, g, b, d, shift, shear, root = entries
        mean = at.mean + np.linalg.solve(shear, shift)
        h, d = np.linalg.inv(a) @ at.seen, np.linalg.solve(a, d[..., :-1])
        phi, b = at.closed + k @ h, b[..., :-1] + k @ d
        start = np.broadcast_to(at.start_cov, phi.shape)
        if self.stationary:
            steady = stationary_cov(phi, g @ root @ (g @ root).mT)
            # A draw from the prior need not be stable.
            start = start + np.where(np.isnan(steady), self.first_state.steady, steady)
        h, d, mean, root = (self._root @ x for x in (h, d, mean, root))
        return Matrices(phi, g @ self.linear.whitener, h, b, d, root @ root.mT), mean[..., 0], start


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
    series: TimeSeries, model: Matrices, mean: Array, form: Form
) -> LocalCoordinates:
    """Those about an invertible model."""
    linear = Linearised(series, normal_basis(model), mean)
    (phi, g, h, _, _, c), start = linear.model, start_of(linear)
    directions, (gram, follows) = linear.directions(form.feedthrough), linear.curvature(start.whole)
    flat = directions.reshape(len(directions), -1)
    information, turn = _axes(flat @ gram @ flat.T)
    whitener = np.eye(len(h)) - h @ np.linalg.solve(np.eye(len(phi)) - phi + g @ h, g)
    level, axes = _axes(len(series.values) * whitener.T @ np.linalg.solve(c, whitener))
    basis = (turn @ flat).reshape(directions.shape)
    return LocalCoordinates(linear, start, basis, information, axes, level, follows, form)


def _axes(information: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as rows whose signs do not hang on rounding error."""
    values, vectors = np.linalg.eigh(information)
    return np.maximum(values, 0), vectors.T * np.where(vectors.sum(axis=0) < 0, -1, 1)[:, None]
