"""What a process with given parameters says about a record."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.kernels import square_root
from bayesss.processes.student import Tails, student_terms


class OneStep(NamedTuple):
    """Predictions from earlier values only, for each draw and requested row.

    ``logp`` (draw, row) is the log density of the channels observed there: 0 if none is.
    ``mean`` and ``variance`` are (draw, row, channel); the variance is infinite while a diffuse
    start leaves the value unconstrained.
    """

    logp: Array
    mean: Array
    variance: Array


class Predictor(Protocol):
    """A batch of processes, bound to a record. ``rows`` are increasing rows of that record."""

    def one_step(self, rows: Array) -> OneStep: ...

    def impute(self, rows: Array, rng: np.random.Generator | None) -> Array:
        """(draw, row, channel), gaps drawn jointly given all the data; their means if no rng.

        A forecast imputes blank rows at the end, and a replicate imputes a blank record.
        """
        ...


class System(NamedTuple):
    """A batch of linear Gaussian models in the joint form that the kernels take."""

    system: Array
    noise: Array
    offset: Array
    mean0: Array
    cov0: Array
    diffuse: Array


class KalmanPredictor(Tails):
    """A `Predictor` by the square-root filter. ``bounds`` marks the trials of ``y``.

    ``slots`` says which time-varying matrices hold at each row; by default, its position.
    With tails, one-step densities are Student-t about the linear filter; paths stay normal.
    """

    def __init__(self, system: System, y: Array, bounds: Array, slots: Array | None = None) -> None:
        self.size, self.n_states = system.mean0.shape
        self.y, self.bounds = dense(y), dense(bounds, np.int64)
        self.trial = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        self.clock = np.arange(len(y)) - self.bounds[self.trial]
        arrays = map(dense, system[:5])
        slots = self.clock if slots is None else dense(slots, np.int64)
        self.model: Any = (*arrays, dense(system.diffuse, bool), self.y, self.bounds, slots)

    @classmethod
    def of(cls, system: System, series: TimeSeries) -> "KalmanPredictor":
        return cls(system, series.values, series.bounds)

    def one_step(self, rows: Array) -> OneStep:
        d = self.y.shape[1]
        terms = np.empty((self.size, len(self.y), 1 + 2 * d))
        square_root.one_step(self.model, terms)
        logp, mean, variance = terms[:, rows, 0], terms[:, rows, 1 : 1 + d], terms[:, rows, 1 + d :]
        if self.df is not None:
            # With no data and no means, every error is zero and each density is at its peak.
            still = [a * 0 if k in (2, 3, 6) else a for k, a in enumerate(self.model)]
            square_root.one_step(tuple(still), terms)
            count = np.sum(~np.isnan(self.y[rows]), axis=1)
            logp = student_terms(logp, terms[:, rows, 0], count, self.df)
        return OneStep(logp, mean, variance)

    def impute(self, rows: Array, rng: np.random.Generator | None) -> Array:
        known = self.y[rows]
        blank = np.isnan(known).any(axis=1)
        out = np.repeat(known[None], self.size, axis=0)
        if blank.any():
            out[:, blank] = self._paths(rows[blank], rng, 0)
        return np.where(np.isnan(known), out, known)

    def states(self, rng: np.random.Generator | None) -> Array:
        """State paths (draw, row, state) given all the data; their means if no rng."""
        return self._paths(np.arange(len(self.y)), rng, self.n_states)[..., self.y.shape[1] :]

    def moments(self, smooth: bool) -> tuple[Array, Array]:
        """The states' smoothed or filtered means and covariances."""
        mean = np.empty((self.size, len(self.y), self.n_states))
        cov = np.empty((*mean.shape, self.n_states))
        square_root.moments(self.model, smooth, mean, cov)
        return mean, cov

    def _paths(self, rows: Array, rng: np.random.Generator | None, n_states: int) -> Array:
        first = np.diff(self.bounds)
        np.minimum.at(first, self.trial[rows], self.clock[rows])
        out = np.empty((self.size, len(self.y), self.y.shape[1] + n_states))
        spread = float(rng is not None)
        square_root.sample(self.model, first, rng or np.random.default_rng(0), spread, out)
        return out[:, rows]
