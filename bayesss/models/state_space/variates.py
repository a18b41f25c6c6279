"""From windows of past and future to canonical variates, and a model of each order."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.models.state_space.windows import Windows, block_edges, blocks, flat
from bayesss.processes.canonical import (
    NEGLIGIBLE,
    Matrices,
    canonical_variates,
    least_squares,
    regress,
)

FUTURE_INPUTS = ("model", "regress", "ignore")
#: White's (2010, section 2.1) number of values for each parameter, from which a series is long.
LONG = 20


class Method(NamedTuple):
    """The options of `StateSpace`. ``direct`` (input,) says which inputs may act at lag 0."""

    order: int | None
    averaging: bool
    future_inputs: str
    direct: Array


class Analysis(NamedTuple):
    """``variates`` (state, past) act on the past in the blocks ``back``, the latest first."""

    correlations: Array
    variates: Array
    back: Array
    models: list[Matrices]

    def states(self, earlier: Array) -> Array:
        """The states that follow the steps ``earlier`` (row, step, column)."""
        return blocks(earlier[:, ::-1], self.back) @ self.variates.T


def family_size(channels: int, inputs: int, windows: float) -> int:
    """The largest order in a family, unless a larger one is asked for.

    AIC overfits a short record, so only a long one is given the higher limit.
    """
    supported = windows * channels / (LONG * (2 * channels + inputs))
    return max(int(np.clip(supported, 24, 48)), 3 * channels)


def analyse(windows: Windows, m: int, method: Method) -> Analysis:
    """White's sections 1.2, 1.3 and 2.2, for ``m`` channels."""
    p, q = windows.past, len(method.direct)
    back = block_edges(p, method.averaging)
    split, cov = (len(back) - 1) * (m + q), _past_and_future(windows, m, method)
    correlations, variates = canonical_variates(
        cov[:split, :split], cov[:split, split:], cov[split:, split:]
    )
    size = max(method.order or 0, family_size(m, q, windows.count))
    found = Analysis(np.minimum(correlations, 1), variates[:size], back, [])
    moments = windows.moments(
        lambda w: np.hstack(
            [w[:, p, m:], w[:, p, :m], found.states(w[:, :p]), found.states(w[:, : p + 1])]
        )
    )
    orders = range(len(found.variates) + 1)
    return found._replace(models=[least_squares(moments, n, m, q, method.direct) for n in orders])


def _past_and_future(windows: Windows, m: int, method: Method) -> Array:
    """The covariance of the past and the future, once the future inputs have been dealt with."""
    p, way = windows.past, method.future_inputs if len(method.direct) else "ignore"
    back, ahead = (block_edges(horizon, method.averaging) for horizon in (p, windows.future))
    unforced = _unforced_filter(windows, m, method.direct, back, ahead) if way == "model" else None

    def columns(window: Array) -> Array:
        later = window[:, p:]
        future = blocks(later[..., :m], ahead) if unforced is None else flat(later) @ unforced.T
        known = [blocks(later[..., m:], ahead)] if way == "regress" else []
        return np.hstack([blocks(window[:, p - 1 :: -1], back), future, *known])

    cov = windows.moments(columns)
    if way == "ignore":
        return cov
    if way == "regress":
        size = len(cov) - (len(ahead) - 1) * len(method.direct)
        cov = cov[:size, :size] - regress(cov[:size, size:], cov[size:, size:]) @ cov[size:, :size]
    # A column that was predicted exactly is left with rounding error alone.
    live = np.diag(cov) > 1e3 * NEGLIGIBLE
    return np.asarray(cov * np.outer(live, live))


def _unforced_filter(windows: Windows, m: int, direct: Array, back: Array, ahead: Array) -> Array:
    """The map from the future's [y, u] to its outputs, less what its own earlier values explain.

    What they explain comes from the one-step regression on the past. That holds under feedback,
    since an innovation is uncorrelated with all that came before it; a regression on later
    inputs does not. What is left is a function of the state, plus innovations.
    """
    p, f, width = windows.past, windows.future, m + len(direct)
    now = np.r_[np.ones(m), direct]
    cov = windows.moments(lambda w: np.hstack([w[:, p] * now, blocks(w[:, p - 1 :: -1], back)]))
    coefficients = regress(cov[:m, m:], cov[m:, m:])
    whitener = np.hstack([np.eye(m), -coefficients]).reshape(m, len(back), width)
    spans = np.r_[1, np.diff(back)]
    by_lag = np.repeat(whitener / spans[:, None], spans, axis=1)
    by_lag[:, 0] *= now
    out = np.zeros((len(ahead) - 1, m, f, width))
    for step, block in enumerate(np.repeat(np.arange(len(out)), np.diff(ahead))):
        lags = np.arange(min(step, p) + 1)
        out[block][:, step - lags] += by_lag[:, lags] / (ahead[block + 1] - ahead[block])
    return out.reshape(-1, f * width)
