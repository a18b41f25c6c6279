"""White's (2010) canonical-variate algorithm: a family of state-space models, one of each order."""

from dataclasses import dataclass, replace
from math import lgamma

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.limits import MAX_REGRESSORS, require_at_most
from bayesss.models.state_space.kernels.errors import prediction_errors
from bayesss.models.state_space.variates import Analysis, Method, analyse
from bayesss.models.state_space.windows import (
    Windows,
    automatic_horizon,
    block_edges,
    chunks,
    floored_logdet,
    fragments,
    steady_level,
)
from bayesss.processes.canonical import NEGLIGIBLE, Matrices, inverse_root


@dataclass(frozen=True, eq=False)
class Family:
    """The models of orders 0, 1, ..., with what is needed to choose among them.

    Attributes
    ----------
    correlations : (variate,)
        Canonical correlations between past and future, once the future inputs are dealt with.
    criteria : dict of (order,)
        ``aic``, ``bic`` and, if asked for, ``cauchy_aic``; for the data in the user's units.
    sizes : (order,)
        The number of parameters.
    windows, count : float
        How many windows of past and future were pooled, and how many errors were scored.
    center : (channel + input,)
        The standardised levels about which the models hold.
    """

    models: tuple[Matrices, ...]
    correlations: Array
    criteria: dict[str, Array]
    sizes: Array
    past: int
    future: int
    windows: float
    count: float
    center: Array

    @property
    def mutual_information(self) -> Array:
        """Nats that the states of each order, from 0, hold about the future."""
        lost = np.maximum(1 - self.correlations[: len(self.models) - 1] ** 2, NEGLIGIBLE)
        return np.append(0, np.cumsum(-0.5 * np.log(lost)))

    @property
    def values_per_parameter(self) -> Array:
        """White's d (2.1) for each order, counting the inputs' parameters too."""
        return len(self.models[0].noise_cov) * self.windows / self.sizes


def identify(
    series: TimeSeries, method: Method, past: int | None, future: int | None, cauchy: bool = False
) -> Family:
    """The family of models, which reaches the method's order if the data have that rank."""
    m = series.n_channels
    past, future = horizons(series, method, past, future)
    level = steady_level(series, past)
    windows = Windows.of(series, past, future, level)
    require_enough(windows, series, method)
    found = analyse(windows, m, method)
    y, u = dense(series.standard - level[:m]), dense(series.standard_exog)
    spans = fragments(series, windows.past)
    starts = np.vstack([found.states(w - level) for w in chunks(series, spans[:, 0] - 1, past)])

    noise_covs, heavy = [], []
    for n, model in enumerate(found.models):
        errors = prediction_errors(
            model.system, dense(model.gain), y, u, spans, dense(starts[:, :n])
        )
        # The errors of a model whose predictor is unstable overflow; its criteria are infinite.
        with np.errstate(over="ignore", invalid="ignore"):
            noise_cov = errors.T @ errors / len(errors)
        usable = np.abs(noise_cov).max() < 1e6
        noise_covs.append(noise_cov if usable else None)
        if cauchy:
            heavy.append(_cauchy_deviance(errors) if usable else np.inf)
    family = scored(series, method, windows, found, noise_covs, len(errors))
    if cauchy:
        # Less the constant that the Gaussian AIC leaves out, so that the two can be compared.
        shift = family.count * (2 * np.log(series.scale).sum() - m * (1 + np.log(2 * np.pi)))
        family.criteria["cauchy_aic"] = np.array(heavy) + shift + 2 * family.sizes
    return replace(family, center=level)


def horizons(
    series: TimeSeries, method: Method, past: int | None, future: int | None
) -> tuple[int, int]:
    """The past and the future, where they were not both given."""
    needed = -(-(method.order or 0) // series.n_channels)
    horizon = max(past or future or automatic_horizon(series, method.direct), needed)
    return past or horizon, future or horizon


def require_enough(windows: Windows, series: TimeSeries, method: Method) -> None:
    """Refuse a past and a future that are too long for the data, or too short for the order."""
    m, q, past, future = series.n_channels, series.n_inputs, windows.past, windows.future
    back, ahead = (len(block_edges(horizon, method.averaging)) - 1 for horizon in (past, future))
    n_past, n_future = back * (m + q), ahead * m
    require_at_most(
        max(n_past, n_future),
        MAX_REGRESSORS,
        "values in the past or future",
        "Lower past and future, or set averaging=True.",
    )
    if (method.order or 0) > min(n_past, n_future):
        raise ValueError(
            f"order={method.order} needs a longer past and future: past={past} and "
            f"future={future} allow at most {min(n_past, n_future)} states."
        )
    if windows.count <= (least := n_past + n_future + ahead * q):
        raise DataError(
            f"The series is too short: it has {windows.count:.0f} unbroken windows of past={past} "
            f"and future={future}, and more than {least} are needed. Lower order, past or future."
            + " fit() does not need unbroken windows."
            * (not series.complete.all())
        )


def scored(
    series: TimeSeries,
    method: Method,
    windows: Windows,
    found: Analysis,
    noise_covs: list[Array | None],
    count: float,
) -> Family:
    """The family, given each model's covariance of ``count`` errors; ``None`` if they diverge."""
    m, q = series.n_channels, series.n_inputs
    sizes = (2 * m + q) * np.arange(len(noise_covs)) + m * method.direct.sum() + m * (m + 1) // 2
    logdets = np.array([np.inf if cov is None else floored_logdet(cov) for cov in noise_covs])
    misfit = count * (logdets + 2 * np.log(series.scale).sum())
    criteria = {"aic": misfit + 2 * sizes, "bic": misfit + np.log(count) * sizes}
    models = tuple(
        model._replace(noise_cov=_floored(model.noise_cov if cov is None else cov))
        for model, cov in zip(found.models, noise_covs, strict=True)
    )
    horizon = windows.past, windows.future
    return Family(
        models, found.correlations, criteria, sizes, *horizon, windows.count, count, np.zeros(m + q)
    )


def _floored(cov: Array) -> Array:
    """A definite covariance, even for channels that are predicted exactly."""
    return 0.5 * (cov + cov.T) + max(NEGLIGIBLE - np.linalg.eigvalsh(cov)[0], 0) * np.eye(len(cov))


def _cauchy_deviance(errors: Array) -> float:
    """-2 log-likelihood of a multivariate Cauchy, at the scatter matrix that maximises it."""
    count, m = errors.shape
    scatter, previous = errors.T @ errors / count, np.inf
    constant = 2 * lgamma((m + 1) / 2) - (m + 1) * np.log(np.pi)
    for _ in range(200):
        spread = 1 + ((errors @ inverse_root(scatter).T) ** 2).sum(axis=1)
        deviance = count * (floored_logdet(scatter) - constant) + (m + 1) * np.log(spread).sum()
        if previous - deviance < 1e-3:
            break
        # Dividing by the weights' sum, not the count, has the same fixed point and is quicker.
        scatter, previous = (errors.T / spread) @ errors / (1 / spread).sum(), deviance
    return float(deviance)
