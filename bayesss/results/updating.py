"""Carrying a posterior on to further data by weighting its draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.inference import weights
from bayesss.results.labels import labelled


def reweighted(fit: Any, series: TimeSeries, rows: Array, rng: np.random.Generator) -> Any:
    """The fit of ``series``, whose ``rows`` are new; ``None`` if its draws cannot stand for that.

    Each chain is resampled by the likelihood of the new rows.
    """
    chains, count = fit._grid

    def log_weights(values: Draws, _: np.random.Generator) -> Array:
        return np.asarray(fit._predictor(values, series).one_step(rows).logp.sum(axis=1))

    logs = np.hstack(fit._map(log_weights, np.arange(chains * count), fit._cost(series).memory))
    if not weights.can_resample(logs):
        return None
    picked = [weights.resampled(own, count, rng) for own in logs.reshape(chains, count)]
    at = np.arange(chains)[:, None], np.array(picked)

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
