"""White's (2010) canonical-variate algorithm: a family of state-space models, one of each order."""

from dataclasses import dataclass
from math import lgamma

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.limits import MAX_REGRESSORS, require_at_most
from bayesss.models.state_space.kernels.errors import prediction_errors
from bayesss.models.state_space.windows import (
    automatic_reach,
    block_edges,
    blocks,
    chunks,
    floored_logdet,
    fragments,
)
from bayesss.processes.canonical import (
    NEGLIGIBLE,
    Matrices,
    canonical_variates,
    inverse_root,
    least_squares,
    regress,
)


@dataclass(frozen=True, eq=False)
class Family:
    """The models of orders 0, 1, ..., with what is needed to choose among them.

    Attributes
    ----------
    correlations : (variate,)
        Canonical correlations between past and future, given the future inputs.
    criteria : dict of (order,)
        ``aic``, ``bic`` and, if asked for, ``cauchy_aic``; for the data in the user's units.
    windows : int
        How many windows of past and future were pooled.
    """

    models: tuple[Matrices, ...]
    correlations: Array
    criteria: dict[str, Array]
    past: int
    future: int
    windows: int

    @property
    def mutual_information(self) -> Array:
        """Nats that the states of each order, from 0, hold about the future."""
        lost = np.maximum(1 - self.correlations[: len(self.models) - 1] ** 2, NEGLIGIBLE)
        return np.append(0, np.cumsum(-0.5 * np.log(lost)))

    def values_per_parameter(self, order: int) -> float:
        """White's d (2.1), counting the inputs' parameters too. From 20, a series is long."""
        m, q = self.models[0].feedthrough.shape
        return m * self.windows / parameter_count(order, m, q)


def family_size(channels: int) -> int:
    """The largest order in a family, unless a larger one is asked for."""
    return max(24, 3 * channels)


def parameter_count(states: int, channels: int, inputs: int) -> int:
    return 2 * channels * states + (states + channels) * inputs + channels * (channels + 1) // 2


def identify(
    series: TimeSeries,
    *,
    order: int | None = None,
    past: int | None = None,
    future: int | None = None,
    averaging: bool = False,
    cauchy: bool = False,
) -> Family:
    """The family of models, which reaches ``order`` if the data have that rank.

    Future inputs are regressed out of past and future first. White leaves them in, which is the
    same for white inputs and biased for others.
    """
    m, q = series.n_channels, series.n_inputs
    if past is None or future is None:
        needed = -(-(order or 0) // m)
        reach = past or future or automatic_reach(series)
        past, future = past or max(reach, needed), future or max(reach, needed)
    back, ahead = block_edges(past, averaging), block_edges(future, averaging)
    n_past, n_future = (len(back) - 1) * (m + q), (len(ahead) - 1) * m
    require_at_most(
        max(n_past, n_future),
        MAX_REGRESSORS,
        "values in the past or future",
        "Lower past and future, or set averaging=True.",
    )
    if (order or 0) > min(n_past, n_future):
        raise ValueError(
            f"order={order} needs a longer past and future: past={past} and future={future} "
            f"allow at most {min(n_past, n_future)} states."
        )
    rows = series.windows(past + future - 1) - future + 1
    if len(rows) <= (least := n_past + n_future + (len(ahead) - 1) * q):
        raise DataError(
            f"The series is too short: it has {len(rows)} unbroken windows of past={past} and "
            f"future={future}, and more than {least} are needed. Lower order, past or future."
            + " fit() does not need unbroken windows."
            * (not series.complete.all())
        )
    y, u = dense(series.standard), dense(series.standard_exog)
    both, width = np.hstack([y, u]), (past + future) * (m + q)

    cov = np.zeros((least, least))
    for part in chunks(rows, width):
        window = np.hstack(
            [blocks(both, part - 1, back, -1), blocks(y, part, ahead, 1), blocks(u, part, ahead, 1)]
        )
        cov += window.T @ window / len(rows)
    p, f, known = slice(n_past), slice(n_past, n_past + n_future), slice(n_past + n_future, None)
    given = cov - regress(cov[:, known], cov[known, known]) @ cov[known]
    # A column that the future inputs predict exactly is left with rounding error alone.
    live = np.diag(given) > 1e3 * NEGLIGIBLE * np.diag(cov)
    given *= np.outer(live, live)
    correlations, variates = canonical_variates(given[p, p], given[p, f], given[f, f])
    variates = variates[: max(order or 0, family_size(m))]

    def states(at: Array) -> Array:
        return blocks(both, at - 1, back, -1) @ variates.T

    moments = np.zeros((2 * len(variates) + m + q,) * 2)
    for part in chunks(rows, width):
        window = np.hstack([u[part], y[part], states(part), states(part + 1)])
        moments += window.T @ window / len(rows)
    spans = fragments(series, past)
    starts = np.vstack([states(part) for part in chunks(spans[:, 0], width)])

    models, misfit, heavy = [], [], []
    for n in range(len(variates) + 1):
        model = least_squares(moments, n, m, q)
        errors = prediction_errors(
            model.system, dense(model.gain), y, u, spans, dense(starts[:, :n])
        )
        # The errors of a model whose predictor is unstable overflow; its criteria are infinite.
        with np.errstate(over="ignore", invalid="ignore"):
            noise_cov = errors.T @ errors / len(errors)
        usable = np.abs(noise_cov).max() < 1e6
        models.append(model._replace(noise_cov=noise_cov) if usable else model)
        misfit.append(len(errors) * floored_logdet(noise_cov) if usable else np.inf)
        if cauchy:
            heavy.append(_cauchy_deviance(errors) if usable else np.inf)
    count = len(errors)
    size = np.array([parameter_count(n, m, q) for n in range(len(models))])
    units = 2 * count * np.log(series.scale).sum()
    criteria = {
        "aic": np.array(misfit) + units + 2 * size,
        "bic": np.array(misfit) + units + np.log(count) * size,
    }
    if cauchy:
        # Less the constant that the Gaussian AIC leaves out, so that the two can be compared.
        omitted = count * m * (1 + np.log(2 * np.pi))
        criteria["cauchy_aic"] = np.array(heavy) - omitted + units + 2 * size
    floored = tuple(model._replace(noise_cov=_floored(model.noise_cov)) for model in models)
    return Family(floored, np.minimum(correlations, 1), criteria, past, future, len(rows))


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
