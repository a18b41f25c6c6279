"""A fit in ArviZ's container."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.inference.compat import inference_data
from bayesss.inference.problem import LOG_PRIOR
from bayesss.results.labels import labelled


def to_idata(
    fit: Any,
    prior: bool = False,
    predictive: bool = False,
    draws: int | None = None,
    seed: int | None = None,
) -> Any:
    data, (chains, available) = fit.data, fit._grid
    kept = fit._thin(draws or available)[0]
    statistics, posterior = (part.isel(draw=kept) for part in (fit.sample_stats, fit.posterior))
    priors = {n: str(n).removeprefix(LOG_PRIOR) for n in statistics if str(n).startswith(LOG_PRIOR)}
    axes = (*fit._time_axes(data), "channel")
    groups = {
        "posterior": posterior,
        "sample_stats": statistics.drop_vars(priors),
        "observed_data": labelled(data, {"y": (axes, data.unstack(data.values[None])[0])}),
    }
    if priors:
        groups["log_prior"] = xr.Dataset({new: statistics[old] for old, new in priors.items()})
    affordable = fit._thin(None, 8 * len(data.values), fit._as_drawn_costs()["work"]).shape[1]
    if fit.is_prior:
        groups["prior"] = posterior
    elif draws or affordable == available:
        terms = fit.log_likelihood(draws=len(kept))
        if data.trials is not None:
            terms = terms.stack(observation=("trial", "time")).reset_index("observation")
        groups["log_likelihood"] = terms.dropna(terms.dims[-1], how="all").to_dataset(name="y")
    seeds = np.random.default_rng(seed).integers(2**63, size=3).tolist()
    if predictive:
        if fit.is_prior:
            raise ValueError("These draws are from the prior; ask for prior=True instead.")
        records = fit.replicate(draws=len(kept), seed=seeds[0])
        groups["posterior_predictive"] = records.to_dataset(name="y")
    if prior:
        if not fit.is_prior:
            fit = fit.model.sample_prior(data, draws=len(kept), chains=chains, seed=seeds[1])
            groups["prior"] = fit.posterior
        records = fit.replicate(draws=len(kept), seed=seeds[2])
        groups["prior_predictive"] = records.to_dataset(name="y")
    return inference_data({name: _plain(part, name) for name, part in groups.items()})


def portable(labels: Any) -> pd.Index:
    """Labels that netCDF and the samplers can hold: a period is its start, and a zone is UTC."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index if index.tz is None else index.tz_convert(None)
    return index if index.dtype.kind in "iufm" else pd.Index(list(map(str, index)), object)


def _plain(part: xr.Dataset, group: str) -> xr.Dataset:
    """With `portable` labels, and indicators as integers, on which ArviZ can do arithmetic."""
    labels = {
        n: (c.dims, portable(c.variable.data if c.dtype.kind in "iuf" else c.to_index()).values)
        for n, c in part.coords.items()
    }
    flags = {n: a.astype(np.int8) for n, a in part.items() if a.dtype == bool}
    return part.assign({} if group == "sample_stats" else flags).assign_coords(labels)
