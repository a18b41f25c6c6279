"""The arrays of a linear Gaussian state-space model, and filtering with them."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesss.arrays import Array, diagonal, outer
from bayesss.data.intake import as_series, blank_series
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.limits import MAX_STATES, require_at_most, require_draws, require_memory
from bayesss.processes.prediction import KalmanPredictor, System
from bayesss.processes.riccati import stationary_cov
from bayesss.processes.spectral import Process

#: Each array's axes: n counts states, p channels and q inputs.
AXES = {
    "transition": "nn",
    "design": "pn",
    "state_cov": "nn",
    "obs_cov": "pp",
    "cross_cov": "np",
    "state_intercept": "n",
    "obs_intercept": "p",
    "state_input": "nq",
    "obs_input": "pq",
    "initial_mean": "n",
    "initial_cov": "nn",
}


class Moments(NamedTuple):
    """The states' ``mean`` (..., time, state) and ``cov`` (..., time, state, state)."""

    mean: Array
    cov: Array


class GaussianSystem:
    """The base of `LinearGaussian`, which describes the arguments."""

    def __init__(
        self,
        *,
        transition: ArrayLike,
        design: ArrayLike,
        state_cov: ArrayLike,
        obs_cov: ArrayLike | None = None,
        cross_cov: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | str = "stationary",
        diffuse: ArrayLike | None = None,
        state_intercept: ArrayLike | None = None,
        obs_intercept: ArrayLike | None = None,
        state_input: ArrayLike | None = None,
        obs_input: ArrayLike | None = None,
        batch_ndim: int = 0,
    ) -> None:
        arguments = locals()
        given = {
            name: np.array(arguments[name], float, ndmin=len(axes))
            for name, axes in AXES.items()
            if not isinstance(arguments[name], str | None)
        }
        for name, array in given.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name} holds NaN or infinity.")
        self.n_channels, self.n_states = given["design"].shape[-2], given["transition"].shape[-1]
        self.n_inputs = max([a.shape[-1] for k, a in given.items() if "q" in AXES[k]], default=0)
        require_at_most(self.n_states, MAX_STATES, "states", "Use a smaller model.")
        self.batch_shape: tuple[int, ...] = np.broadcast_shapes(
            (1,) * batch_ndim,
            *(a.shape[:batch_ndim] for name, a in given.items() if a.ndim > len(AXES[name])),
        )
        self.diffuse = diffuse_states(initial_cov, diffuse, self.n_states)
        self._arrays = {name: self._spread(name, given.get(name)) for name in AXES}
        if len({a.shape[1] for a in self._arrays.values()} - {1}) > 1:
            raise ValueError("The time-varying arrays have different lengths.")
        _require_covariance(self._noise(), "state_cov, obs_cov and cross_cov together")
        _require_covariance(self._arrays["initial_cov"], "initial_cov")
        if isinstance(initial_cov, str) and not self.diffuse.all():
            self._start_stationary(initial_mean is None)
        # A stationary start takes the inputs to have been zero before the record.
        driven = self._arrays["state_input"].any() and initial_mean is None
        self._at_rest = np.full(self.n_states, isinstance(initial_cov, str) and driven)

    def __repr__(self) -> str:
        return (
            f"<LinearGaussian: {self.n_states} states, {self.n_channels} channels, "
            f"batch shape {self.batch_shape}>"
        )

    def __getattr__(self, name: str) -> Array:
        if name not in AXES:
            raise AttributeError(f"'LinearGaussian' object has no attribute {name!r}")
        array = self._arrays[name]
        return self._unflatten(array if array.shape[1] > 1 else array[:, 0])

    def __add__(self, other: Any) -> Self:
        """The sum with an independent `VAR`, `Innovations` or `LinearGaussian`.

        The two share their channels and inputs. The states are this one's, then the other's.
        """
        if (other := as_system(other)) is None:
            return NotImplemented
        if self.n_channels != other.n_channels:
            raise ValueError("Only processes with the same channels can be added.")
        if self.n_inputs and other.n_inputs and self.n_inputs != other.n_inputs:
            raise ValueError("Only processes with the same inputs, or none, can be added.")
        n, q = self.n_states + other.n_states, max(self.n_inputs, other.n_inputs)
        batch, total = np.broadcast_shapes(self.batch_shape, other.batch_shape), {}
        for name, axes in AXES.items():
            parts = []
            for part, states in ((self, (0, other.n_states)), (other, (self.n_states, 0))):
                padding = {"n": states, "p": (0, 0), "q": (0, q - part.n_inputs)}
                padded = np.pad(part._arrays[name], [(0, 0)] * 2 + [padding[a] for a in axes])
                parts.append(part._unflatten(padded))
            total[name] = parts[0] + parts[1]
        diffuse = np.concatenate([self.diffuse, other.diffuse]).reshape(n)
        both = type(self)(**total, diffuse=diffuse, batch_ndim=len(batch))
        both._at_rest = np.concatenate([self._at_rest, other._at_rest])
        return both

    def loglike(self, y: Any, *, exog: Any = None) -> Any:
        """The log-likelihood, by Durbin and Koopman's convention for diffuse states."""
        series = as_series(y, exog)
        terms = self.predictor(series).one_step(np.arange(len(series.values)))
        return self._unflatten(terms.logp.sum(axis=1))[()]

    def filter(self, y: Any, *, exog: Any = None) -> Moments:
        """The moments of x[t] given y up to and including t."""
        return self._moments(as_series(y, exog), smooth=False)

    def smooth(self, y: Any, *, exog: Any = None) -> Moments:
        """The moments of x[t] given all of y."""
        return self._moments(as_series(y, exog), smooth=True)

    def sample_states(
        self, y: Any, *, exog: Any = None, draws: int | None = None, seed: int | None = None
    ) -> Array:
        """An exact draw (..., time, state) of the state path; ``draws`` adds a leading axis."""
        require_draws(draws)
        series, rng = as_series(y, exog), np.random.default_rng(seed)
        predictor = self.predictor(series)
        size = 8 * predictor.size * len(series.values) * self.n_states
        require_memory(size * (draws or 1), "Ask for fewer draws=.")
        paths = [self._unflatten(series.unstack(predictor.states(rng))) for _ in range(draws or 1)]
        return paths[0] if draws is None else np.stack(paths)

    def simulate(self, length: int, *, exog: Any = None, seed: int | None = None) -> Array:
        """A record (..., time, channel). Diffuse states start at their ``initial_mean``."""
        series = blank_series(length, self.n_channels, exog, self.n_inputs)
        rng = np.random.default_rng(seed)
        return self._unflatten(self.predictor(series).impute(np.arange(length), rng))

    def predictor(self, series: TimeSeries) -> KalmanPredictor:
        """This model bound to a record."""
        a, span = self._arrays, max(array.shape[1] for array in self._arrays.values())
        if series.n_channels != self.n_channels:
            raise DataError(f"y has {series.n_channels} channels; design has {self.n_channels}.")
        if series.n_inputs != self.n_inputs:
            raise DataError(f"exog has {series.n_inputs} columns; the model has {self.n_inputs}.")
        if 1 < span < series.length:
            raise DataError(f"y has {series.length} times; the time-varying arrays have {span}.")
        offset = _join([a["obs_intercept"], a["state_intercept"]], 2)
        if offset.shape[1] > 1:
            offset = offset[:, series.position]
        if self.n_inputs:
            inputs = _join([a["obs_input"], a["state_input"]], 2)
            inputs = inputs[:, series.position] if inputs.shape[1] > 1 else inputs
            offset = offset + np.einsum("btmq,tq->btm", inputs, series.exog)
        start = a["initial_mean"][:, 0], a["initial_cov"][:, 0], self.diffuse
        system = _join([a["design"], a["transition"]], 2)
        return KalmanPredictor.of(System(system, self._noise(), offset, *start), series)

    def _midstream(self, picked: Array) -> Self:
        """Some of the flattened batch, for a record before which the inputs are unknown."""
        part = copy(self)
        part.batch_shape, part.diffuse = (len(picked),), self.diffuse | self._at_rest
        part._arrays = {name: array[picked] for name, array in self._arrays.items()}
        return part

    def _moments(self, series: TimeSeries, smooth: bool) -> Moments:
        predictor = self.predictor(series)
        size = 8 * (predictor.size + 4) * len(series.values) * self.n_states**2
        require_memory(size, "Use sample_states, or a shorter record.")
        return Moments(*(self._unflatten(series.unstack(m)) for m in predictor.moments(smooth)))

    def _noise(self) -> Array:
        a = self._arrays
        top = _join([a["obs_cov"], a["cross_cov"].mT], 3)
        return _join([top, _join([a["cross_cov"], a["state_cov"]], 3)], 2)

    def _unflatten(self, array: Array) -> Array:
        return array.reshape(self.batch_shape + array.shape[1:])

    def _spread(self, name: str, array: Array | None) -> Array:
        """An argument as (draw, 1 or time, ...)."""
        sizes = {"n": self.n_states, "p": self.n_channels, "q": self.n_inputs}
        core, k = tuple(sizes[axis] for axis in AXES[name]), len(self.batch_shape)
        array = np.zeros(core) if array is None else array
        extra = array.shape[: array.ndim - len(core)]
        span = extra[-1] if len(extra) == k + 1 else 1
        if array.shape[len(extra) :] != core or len(extra) not in (0, k, k + 1):
            raise ValueError(f"{name} has shape {array.shape}, but {core} is expected.")
        if span > 1 and name.startswith("initial"):
            raise ValueError(f"{name} has shape {array.shape}, but {core} is expected.")
        array = array.reshape(*extra[:k], span, *core)
        array = np.broadcast_to(array, (*self.batch_shape, span, *core))
        return array.reshape(int(np.prod(self.batch_shape)), span, *core)

    def _start_stationary(self, with_mean: bool) -> None:
        a, proper = self._arrays, ~self.diffuse
        mask = outer(proper, proper)
        transition = a["transition"][:, :1] * mask
        a["initial_cov"] = stationary_cov(transition, a["state_cov"][:, :1] * mask)
        if np.isnan(a["initial_cov"]).any():
            raise ValueError(
                "transition has an eigenvalue on or outside the unit circle, so there is no "
                "stationary start. Give initial_cov as a matrix or as 'diffuse'."
            )
        if with_mean:
            drift = (a["state_intercept"][:, :1] * proper)[..., None]
            a["initial_mean"] = np.linalg.solve(np.eye(self.n_states) - transition, drift)[..., 0]


def as_system(process: Any) -> GaussianSystem | None:
    """A process with known parameters in this form; ``None`` for anything else."""
    if isinstance(process, Process) and hasattr(process, "linear_gaussian"):
        return process.linear_gaussian()
    return process if isinstance(process, GaussianSystem) else None


def diffuse_states(initial_cov: Any, diffuse: ArrayLike | None, n_states: int) -> Array:
    """Which states start with a flat prior."""
    if isinstance(initial_cov, str) and initial_cov not in ("stationary", "diffuse"):
        raise ValueError(
            f"initial_cov must be a matrix, 'stationary' or 'diffuse', not {initial_cov!r}."
        )
    if diffuse is None:
        return np.full(n_states, isinstance(initial_cov, str) and initial_cov == "diffuse")
    if np.shape(diffuse) != (n_states,):
        raise ValueError(f"diffuse needs one True or False for each of the {n_states} states.")
    return np.array(diffuse, bool)


def _join(parts: list[Array], axis: int) -> Array:
    """Concatenate arrays of which only some vary with time."""
    span = max(part.shape[1] for part in parts)
    return np.concatenate([np.repeat(a, span // a.shape[1], axis=1) for a in parts], axis=axis)


def _require_covariance(cov: Array, name: str) -> None:
    sd = np.sqrt(np.abs(diagonal(cov)))
    sd = np.where(sd > 0, sd, 1)
    scaled = cov / outer(sd, sd)
    valid = (diagonal(cov) >= 0).all() and np.abs(scaled - scaled.mT).max() < 1e-6
    if not (valid and np.linalg.eigvalsh(scaled).min() > -1e-6):
        raise ValueError(f"{name} must be symmetric and positive semi-definite.")
