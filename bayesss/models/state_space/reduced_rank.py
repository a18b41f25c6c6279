"""Gustafson's (1987, sections 3 to 5) weighted predictor of reduced rank."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesss.arrays import Array
from bayesss.limits import require_count
from bayesss.models.state_space.windows import Windows, flat, floored_logdet
from bayesss.processes.canonical import canonical_variates


@dataclass(frozen=True, eq=False)
class ReducedRankPredictor:
    """The best linear map of a given rank from the past to the future.

    Attributes
    ----------
    coefficients : (future, past)
    singular_values : (variate,)
        All of them, whatever the rank. Each variate lowers the loss by the square of its own.
    error_cov : (future, future)
    past_cov, cross_cov : (past, past), (past, future)
    channels, inputs : int
        What one step of the past holds.
    rank : int
    aic : (variate + 1,) or None
        Gustafson's (5.8) for each rank from 0, if the number of samples is known.
    """

    coefficients: Array
    singular_values: Array
    error_cov: Array
    past_cov: Array
    cross_cov: Array
    channels: int
    inputs: int
    rank: int
    aic: Array | None

    def state_space(self, *, lags: int | None = None) -> dict[str, Array]:
        """The one-step predictor as a steady-state Kalman filter whose state is the past.

        With the past x(t) = [y(t), u(t), y(t-1), u(t-1), ...] and e the prediction error,

            x(t) = transition x(t-1) + gain e(t) + input_gain u(t),    y(t) = design x(t).

        Returns those four matrices, and the covariance of e as ``noise_cov``. With ``lags``,
        the filter is truncated to that many of the latest steps.
        """
        m, width = self.channels, self.channels + self.inputs
        require_count("lags", lags)
        if (size := width * lags if lags else len(self.past_cov)) > len(self.past_cov):
            raise ValueError(f"lags={lags}, but the past has {len(self.past_cov) // width} steps.")
        gain, dropped = np.eye(size, m), self.coefficients[:m, size:]
        # The errors are uncorrelated with the variates, but not with each part of the past.
        lost = dropped @ self.past_cov[size:, size:] @ dropped.T
        shared = dropped @ (self.cross_cov - self.past_cov @ self.coefficients.T)[size:, :m]
        return {
            "transition": np.eye(size, k=-width) + gain @ self.coefficients[:m, :size],
            "gain": gain,
            "design": gain.T,
            "input_gain": np.eye(size, self.inputs, k=-m),
            "noise_cov": self.error_cov[:m, :m] + lost + shared + shared.T,
        }


def reduced_rank_predictor(
    past_cov: ArrayLike,
    cross_cov: ArrayLike,
    future_cov: ArrayLike,
    *,
    rank: int | Literal["aic"] | None = None,
    count: int | None = None,
    weight: ArrayLike | None = None,
    channels: int = 1,
    inputs: int = 0,
) -> ReducedRankPredictor:
    """The predictor of the future that minimises E[error' weight^-1 error] at a given rank.

    Parameters
    ----------
    past_cov : (past, past)
    cross_cov : (past, future)
        E[past future'].
    future_cov : (future, future)
    rank : int or "aic", optional
        Full by default, which is ordinary least squares. "aic" takes the rank k with the least
        log det(one-step error covariance) + 2 ``channels`` k / ``count``.
    count : int, optional
        The number of samples behind the covariances.
    weight : (future, future), optional
        By default ``future_cov``, which makes the singular values canonical correlations.
    channels, inputs : int
        The past is [y(t), u(t), y(t-1), ...] and the future [y(t+1), y(t+2), ...].
    """
    require_count("channels", channels)
    require_count("inputs", inputs, least=0)
    require_count("count", count)
    if not isinstance(rank, str):
        require_count("rank", rank, least=0)
    elif rank != "aic":
        raise ValueError(f"rank must be a whole number or 'aic', not {rank!r}.")
    elif count is None:
        raise ValueError("rank='aic' needs count=, the number of samples behind the covariances.")
    past, cross, future = (np.array(a, float, ndmin=2) for a in (past_cov, cross_cov, future_cov))
    metric = future if weight is None else np.array(weight, float, ndmin=2)
    for name, cov, size in (
        ("past_cov", past, len(cross)),
        ("future_cov", future, cross.shape[1]),
        ("weight", metric, cross.shape[1]),
    ):
        if cov.shape != (size, size):
            raise ValueError(f"{name} has shape {cov.shape}, but cross_cov has {cross.shape}.")
        if not (np.isfinite(cov).all() and np.isfinite(cross).all()):
            raise ValueError(f"{name} and cross_cov must be finite.")
    if len(past) % (channels + inputs) or len(future) % channels:
        raise ValueError(
            f"A past of {len(past)} and a future of {len(future)} values do not divide into steps "
            f"of {channels} channels and {inputs} inputs."
        )
    values, variates = canonical_variates(past, cross, metric)
    aic = None if count is None else _aic(cross.T @ variates.T, future, channels, count)
    if isinstance(rank, str):
        rank = int(np.argmin(np.asarray(aic)))
    if (rank := len(values) if rank is None else rank) > len(values):
        raise ValueError(f"rank={rank} is more than the {len(values)} variates that there are.")
    loadings = cross.T @ variates[:rank].T
    coefficients, error_cov = loadings @ variates[:rank], future - loadings @ loadings.T
    return ReducedRankPredictor(
        coefficients, values, error_cov, past, cross, channels, inputs, rank, aic
    )


def _aic(loadings: Array, future: Array, m: int, count: int) -> Array:
    sd = np.sqrt(np.diag(future)[:m])
    cov, first = future[:m, :m] / np.outer(sd, sd), loadings[:m] / sd[:, None]
    ranks = np.arange(first.shape[1] + 1)
    logdets = np.array([floored_logdet(cov - first[:, :k] @ first[:, :k].T) for k in ranks])
    return logdets + 2 * np.log(sd).sum() + 2 * m * ranks / count


def sample_covariances(windows: Windows, scale: Array, m: int) -> tuple[Array, Array, Array]:
    """Those of the past, of past with future, and of the future, for columns of this ``scale``."""
    p, split = windows.past, windows.past * len(scale)
    cov = windows.moments(
        lambda w: np.hstack([flat(w[:, p - 1 :: -1] * scale), flat(w[:, p:, :m] * scale[:m])])
    )
    return cov[:split, :split], cov[:split, split:], cov[split:, split:]
