"""Carrying a posterior on to further data by weighting its draws."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.results.labels import labelled

#: Weights are trusted if their effective share of the draws is at least this.
_LEAST_SHARE = 0.4


def reweighted(fit: Any, series: TimeSeries, rows: Array, rng: np.random.Generator) -> Any:
    """The fit of ``series``, whose ``rows`` are new; ``None`` if its draws cannot stand for that.

    Each chain is resampled by the likelihood of the new rows. A draw's repeats stay side by side,
    so that the effective sample size counts it once, however many updates came before.
    """
    chains, count = fit._grid

    def log_weights(values: Draws, _: np.random.Generator) -> Array:
        return np.asarray(fit._predictor(values, series).one_step(rows).logp.sum(axis=1))

    logs = np.hstack(fit._map(log_weights, np.arange(chains * count), fit._costs(series)["memory"]))
    if np.isnan(logs).any() or not np.isfinite(logs.max()):
        return None
    if 1 / np.sum(softmax(logs) ** 2) < _LEAST_SHARE * len(logs):
        return None
    edges = softmax(logs.reshape(chains, count), axis=1).cumsum(axis=1)
    picked = np.array(
        [np.searchsorted(e, (np.arange(count) + rng.random()) / count) for e in edges]
    )
    at = np.arange(chains)[:, None], np.minimum(picked, count - 1)

    def resampled(group: Any) -> Any:
        named = {name: (array.dims, array.values[at]) for name, array in group.items()}
        own = {dim: group.coords[dim].values for dim in group.indexes if dim != "trial"}
        return labelled(series, named, own).assign_attrs(group.attrs)

    new = replace(
        fit,
        data=series,
        parameters=resampled(fit.parameters),
        sample_stats=resampled(fit.sample_stats),
        details=fit.details.drop_vars("n_observations", errors="ignore"),
    )
    return new if new.diagnostics().ok else None
