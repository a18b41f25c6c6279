"""A fit in ArviZ's container."""

from typing import Any

from bayesss.inference.compat import inference_data
from bayesss.results.labels import labelled


def to_idata(
    fit: Any,
    prior: bool = False,
    predictive: bool = False,
    draws: int | None = None,
    seed: int | None = None,
) -> Any:
    data = fit.data
    axes = (*fit._time_axes(data), "channel")
    observed = labelled(data, {"y": (axes, data.unstack(data.values[None])[0])})
    groups = {"posterior": fit.posterior, "sample_stats": fit.sample_stats.copy()}
    groups["observed_data"] = observed
    picked = fit._thin(None, 8 * len(data.values), fit._as_drawn_costs()["work"])
    if fit.is_prior:
        groups["prior"] = fit.posterior
    elif picked.shape == fit._grid:
        terms = fit.log_likelihood(draws=fit._grid[1])
        if data.trials is not None:
            terms = terms.stack(observation=("trial", "time")).reset_index("observation")
        terms = terms.dropna(terms.dims[-1], how="all")
        groups["log_likelihood"] = terms.to_dataset(name="y")
    return inference_data(groups)
