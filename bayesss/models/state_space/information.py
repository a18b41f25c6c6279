"""The directions in which an innovations model can change, and how much the data say about each.

With F = Phi - G H and the outputs whitened, the states are scaled so that F'F + H'H = I. A step
feeds the signals s = [prediction, error, input] into the next state and into the prediction:

    x(t+1) = F x(t) + ... + step[:n] s(t),    prediction(t) = H x(t) + ... + step[n:] s(t).

That is linear in the coefficients of a VARMA model, so the ridges that cancelling poles and zeros
leave in the likelihood are straight. Steps that are linear in the matrices would bend them, by far
more than their width wherever a strong resonance or a trend stands beside a weak state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.models.state_space.kernels.errors import predictions
from bayesss.processes.canonical import Matrices
from bayesss.processes.riccati import stationary_cov

#: The prior sd of a relative change in the moving average: a wider one shrinks weak states less.
_WIDTH = 0.3


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def state_cov(model: Matrices, margin: float = 1e-3) -> Array:
    """The stationary covariance, once every pole is drawn in to ``margin`` from the circle."""
    phi, g, _, b, _, c = model
    radius = max(spectral_radius(phi), 1e-9)
    return stationary_cov(phi * min(1, (1 - margin) / radius), g @ c @ g.T + b @ b.T)


def split(rows: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Each row as matrices of these shapes."""
    parts = np.split(rows, np.cumsum([a * b for a, b in shapes])[:-1], axis=1)
    return [part.reshape(len(rows), *shape) for part, shape in zip(parts, shapes, strict=True)]


def padded_trials(series: TimeSeries, rows: Array, backwards: bool = False) -> Array:
    """From (row, column) to (trial, time, column), with zeros after each trial."""
    trial, time = series.trial_of_row, series.position
    out = np.zeros((len(series.bounds) - 1, series.length, rows.shape[1]))
    out[trial, np.diff(series.bounds)[trial] - 1 - time if backwards else time] = rows
    return out


def lagged_products(trials: Array, count: int) -> Array:
    """(lag, a, b): the sums of s[t + lag, a] s[t, b] within ``trials`` (trial, time, column)."""
    size = fft.next_fast_len(trials.shape[1] + count, real=True)
    spectra = fft.rfft(trials, size, axis=1).transpose(1, 2, 0)
    return np.asarray(fft.irfft(spectra @ spectra.conj().mT, size, axis=0)[:count])


@dataclass(frozen=True, eq=False)
class Linearised:
    """How a step moves the predictions of ``model``, whose states are scaled as above."""

    series: TimeSeries
    model: Matrices
    mean: Array

    @cached_property
    def whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.model.noise_cov))

    @cached_property
    def stacked(self) -> Array:
        """[F; H]."""
        phi, g, h = self.model[:3]
        return np.vstack([phi - g @ h, self.whitener @ h])

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """F^lag as the sum over i of waves[i, lag] parts[i], until it fades or the trials end.

        The waves are the orthonormal functions of Takenaka and Malmquist for F's eigenvalues.
        Unlike eigenvectors, they stay well conditioned where those repeat.
        """
        from scipy.signal import lfilter

        closed, unit = self.stacked[: len(self.model.gain)], np.eye(len(self.model.gain))
        roots = np.linalg.eigvals(closed).astype(complex)
        memory = 2 * len(roots) - 20 / np.log(np.clip(np.abs(roots).max(), 0.1, 1 - 1e-12))
        pulse = np.eye(1, int(min(memory, self.series.length)))[0]
        passed, waves, parts = unit, [], []
        for root in roots:
            size, inverse = np.sqrt(1 - abs(root) ** 2), np.linalg.inv(unit - root.conj() * closed)
            waves.append(lfilter([size], [1, -root], pulse))
            parts.append(size * inverse @ passed)
            pulse = lfilter([-root.conj(), 1], [1, -root], pulse)
            passed = (closed - root * unit) @ inverse @ passed
        return np.array(waves), np.array(parts)

    def _summed(self, sequences: Array) -> Array:
        """(state, state, ...): the sum of F^lag times ``sequences`` (lag, ...)."""
        waves, parts = self._powers
        flat = sequences[: waves.shape[1]].reshape(-1, np.prod(sequences.shape[1:]))
        waves, parts = waves[:, : len(flat)], parts.reshape(len(parts), -1).T
        sums = np.hstack([parts.real, -parts.imag]) @ (np.vstack([waves.real, waves.imag]) @ flat)
        return sums.reshape(len(waves), len(waves), *sequences.shape[1:])

    def directions(self, feedthrough: bool) -> Array:
        """Independent prior steps, as (direction, state + channel, signal)."""
        (n, m), q = self.model.gain.shape, self.series.n_inputs
        unit = np.eye(n * m + (n + m * feedthrough) * q, n * m + (n + m) * q)
        gain, inputs = split(unit, [(n, m), (n + m, q)])
        # The data fix these well once F is given, so their priors only need to be out of the way.
        gain = gain * (1 + np.linalg.norm(self.model.gain @ np.linalg.inv(self.whitener), 2))
        inputs = 2 * inputs * np.linalg.norm(self.whitener, 2)
        inputs[:, n:] = self.whitener @ inputs[:, n:] / np.linalg.norm(self.whitener, 2)
        out = np.zeros((n * m + len(unit), n + m, 2 * m + q))
        out[: n * m, :, :m] = _WIDTH * self._feedbacks()
        out[n * m :, :n, : 2 * m], out[n * m :, :, 2 * m :] = np.tile(gain, 2), inputs
        return out

    def _feedbacks(self) -> Array:
        """Orthonormal steps that feed the prediction back, less those that only change the basis.

        What is left of a step, once the states are scaled anew, lies outside the span of [F; H].
        """
        (n, m), parts = self.model.gain.shape, self._powers[1]
        outside = np.linalg.svd(self.stacked)[0][:, n:]
        left, right = parts.conj() @ outside[:n], self.stacked[n:] @ self.stacked[:n] @ parts
        moved = np.einsum("kia,kbj->ajib", left, right, optimize=True).real
        moved = np.einsum("ajib,ri->ajrb", moved, self.stacked, optimize=True)
        moved += np.einsum("ra,bj->ajrb", outside, self.stacked[n:])
        moved = moved.reshape(m * n, -1)
        return np.linalg.eigh(moved.T @ moved)[1].T[m * m :].reshape(-1, n + m, m)

    def _signals(self, starts: Array) -> Array:
        """(row, signal), from these first states. An error is zero at a gap."""
        series, bounds = self.series, self.series.bounds
        y, u = dense(series.standard - self.mean), dense(series.standard_exog)
        spans = np.column_stack([bounds[:-1], bounds[1:]])
        found = predictions(self.model.system, dense(self.model.gain), y, u, spans, dense(starts))
        # An unstable model runs away within a long gap.
        found = np.clip(np.nan_to_num(found), -1e3, 1e3)
        return np.hstack([found @ self.whitener.T, np.nan_to_num(y - found) @ self.whitener.T, u])

    @cached_property
    def _faded(self) -> Array:
        """(trial, state, state): F to the power of each trial's length."""
        lengths, which = np.unique(np.diff(self.series.bounds), return_inverse=True)
        closed = self.stacked[: len(self.model.gain)]
        return np.array([np.linalg.matrix_power(closed, length) for length in lengths])[which]

    @cached_property
    def _scores(self) -> Array:
        """(trial, state): what each first state could explain of the errors from rest."""
        (n, m), trials = self.model.gain.shape, len(self.series.bounds) - 1
        errors = self._signals(np.zeros((trials, n)))[:, m : 2 * m]
        sums = self._summed(padded_trials(self.series, errors).swapaxes(0, 1))
        return np.asarray(np.einsum("ai,ijra->rj", self.stacked[n:], sums))

    @property
    def bunching(self) -> float:
        """The correlation of successive errors' log sizes, which is high if they come in bursts."""
        n, m = self.model.gain.shape
        errors = self._signals(np.zeros((len(self.series.bounds) - 1, n)))[:, m : 2 * m]
        sizes = np.log((errors**2).sum(axis=1) + 1e-30)
        return float(np.corrcoef(sizes[1:], sizes[:-1])[0, 1])

    def first_states(self, start_cov: Array) -> tuple[Array, Array]:
        """Each trial's likeliest first state and its covariance, under the prior ``start_cov``."""
        unit = np.eye(len(start_cov))
        gram = unit - self._faded.mT @ self._faded
        spread = np.linalg.solve(unit + start_cov @ gram, start_cov)
        return np.einsum("rij,rj->ri", spread, self._scores), spread

    def curvature(self, start_cov: Array) -> tuple[Array, Array]:
        """The Gauss-Newton curvature in a step's entries, with the first states integrated out.

        Also how the likeliest first states follow those entries, as (trial, state, entry). The sum
        over all rows needs only the signals' autocovariances, less what lies past each trial's end.
        """
        series, stacked, (n, m) = self.series, self.stacked, self.model.gain.shape
        starts, spread = self.first_states(start_cov)
        signals, count = self._signals(starts), self._powers[0].shape[1]
        forwards, backwards = (padded_trials(series, signals, back) for back in (False, True))
        products, width = lagged_products(forwards, count + 1), signals.shape[1]

        half = np.zeros((n + m, width, n + m, width))
        half[:, :, :n] = np.tensordot(stacked, self._summed(products[1:]), 1).swapaxes(1, 2)
        half = half.reshape((n + m) * width, -1)
        gram = half + half.T + block_diag(*[products[0]] * (n + m))

        last = np.zeros((len(starts), n, n + m, width))
        last[:, :, :n] = self._summed(backwards.swapaxes(0, 1)).transpose(2, 0, 1, 3)
        last = last.reshape(len(starts), n, -1)
        first = np.tensordot(stacked, self._summed(forwards.swapaxes(0, 1)), 1)
        first = first.transpose(2, 1, 0, 3).reshape(last.shape) - self._faded.mT @ last
        follows = -spread @ first
        first, last, moved = (a.reshape(-1, len(gram)) for a in (first, last, follows))
        return (gram - last.T @ last + first.T @ moved) * np.isfinite(series.values).mean(), follows
