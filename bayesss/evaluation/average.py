"""The forecast of one series by an average over a few structures of `ARMA` and `Structural`.

The structures, their prior weights and the constants were chosen on the development half of
``benchmarks/forecasts.py``.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesss.arrays import Array
from bayesss.classical.seasons import Found, find_seasons, sinusoids
from bayesss.data.checks import review_forecast
from bayesss.data.intake import as_fittable
from bayesss.data.series import TimeSeries, moments
from bayesss.errors import ConvergenceWarning, DataError, DeterministicError, collecting, notify
from bayesss.inference.problem import Problem
from bayesss.inference.samplers.hamiltonian import Hamiltonian
from bayesss.inference.samplers.importance import Importance
from bayesss.inference.settings import Settings
from bayesss.models.arma.model import ARMA
from bayesss.models.scalar.choice import common_scores
from bayesss.models.structural.model import Structural
from bayesss.parallel import on_cores
from bayesss.processes.transform import BoxCox

CHAINS, DRAWS = 4, 500
#: A whole season up to this length may change with time. Any other is a fixed sum of sinusoids.
_LONGEST = 24
#: Seasonal structures are tried below the first chance of no season, and plain ones above the last.
_POSSIBLE, _CERTAIN = 0.4, 1e-4
#: How many of the latest rows are searched for seasons, and the fewest of them that are fitted.
_SEARCHED, _FITTED = 6000, 1000
#: The share of recent evidence that counts, and the time in which it fades, without a season.
_TEMPER, _MEMORY = 0.3, 8.0
#: The log-likelihood by which a structure may trail over the whole record at no cost.
_GRACE, _LEAST_WEIGHT = 4.0, 0.04


class _Member(NamedTuple):
    model: Any
    prior: float
    problem: Problem


def _plain() -> dict[Any, float]:
    """The structures with no season, and their prior weights."""
    return {
        ARMA(ma=1, diff=1, drift=True): 2.0,
        ARMA(ar=0, diff=1, drift=True, transform=0.5): 3.0,
        ARMA(ma=1, diff=1, transform="log"): 1.5,
        ARMA(ar=0, diff=1, transform="log"): 1.0,
        Structural(damped=True): 0.5,
        Structural(damped=True, transform="log"): 0.5,
        ARMA(ar=2, ma=1): 0.4,
        ARMA(ar=2, ma=1, transform="log"): 0.25,
    }


def _seasonal(period: int) -> dict[Any, float]:
    return {
        ARMA(ma=1, diff=1, seasonal=(0, 1, 1, period)): 1.0,
        ARMA(ar=1, ma=1, seasonal=(0, 1, 1, period), drift=True): 1.0,
        ARMA(ma=1, diff=1, seasonal=(1, 0, 1, period), transform="log"): 0.5,
        Structural(trend=1, period=period): 0.5,
        Structural(trend=1, period=period, transform="log"): 0.5,
    }


def average(
    series: TimeSeries, future: Array, periods: list[float] | None, seed: int | None, **options: Any
) -> xr.DataArray:
    """Draws of the steps that ``future`` (1, step, input) has the regressors of."""
    whole, rng = as_fittable(series, None, None, transformed=True), np.random.default_rng(seed)
    future = future[..., [series.inputs.index(name) for name in whole.inputs]]
    short, long = _seasons(_latest(whole, _SEARCHED), periods)
    series = _latest(whole, max([_FITTED, *(int(4 * season.period) for season in long)]))
    waves = sinusoids(np.arange(series.length + future.shape[1]), long, short)
    names = (f"wave {k}" for k in range(waves.shape[1]))
    exog = np.hstack([np.vstack([series.exog, future[0]]), waves])
    series = replace(series, exog=exog[: series.length], inputs=(*series.inputs, *names))
    ahead = series.extend(exog[None, series.length :])

    period = int(short[0].period) if short else 1
    members = _posed(_seasonal(period), series) if short else []
    if not members or short[0].chance > _CERTAIN:
        members += _posed(_plain(), series, required=not members)
    weights = _weights(members, period)
    kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
    settings = Settings(chains=CHAINS, draws=DRAWS, progressbar=False, cores=options.get("cores"))
    with on_cores(settings.cores):
        fits = [_fitted(members[k], series, settings, rng) for k in kept]
    rows = np.arange(series.length, ahead.length)
    paths = np.array([_paths(fit, ahead, rows, rng) for fit in fits])
    values = _widened(_blend(paths, weights[kept], rng), int(series.complete.sum()))
    values = values.reshape(CHAINS, DRAWS, -1, 1)
    _review(fits, weights[kept])
    review_forecast(whole, values, CHAINS * DRAWS)
    coords: dict[str, Any] = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS)}
    coords |= {"time": ahead.index[rows].rename("time"), "channel": list(series.channels)}
    attrs = {
        "weights": {repr(members[k].model): float(weights[k]) for k in kept},
        "periods": [season.period for season in short + long],
    }
    return xr.DataArray(values, coords, tuple(coords), "forecast", attrs)


def _latest(series: TimeSeries, count: int) -> TimeSeries:
    """The last ``count`` observed values, unless a regressor would then be constant."""
    first = np.flatnonzero(series.complete)[-count:][0]
    values, exog = series.values[first:], series.exog[first:]
    if not first or not (np.ptp(exog, axis=0).all() and np.nanstd(values)):
        return series
    center, scale = moments(values)
    own = {"bounds": np.array([0, len(values)]), "index": series.index[first:]}
    return replace(series, values=values, exog=exog, center=center, scale=scale, **own)


def _seasons(series: TimeSeries, periods: list[float] | None) -> tuple[list[Found], list[Found]]:
    """The one season that may change, if there is one, and the fixed ones."""
    if np.nanmin(series.values) > 0:
        series = BoxCox(0.0).series(series)
    found = find_seasons(series, _POSSIBLE, periods)
    for period in periods or ():
        if series.length < 1.75 * period:
            notify(f"y is too short to show a season of {period:g} steps, so that is left out.")
    short = [s for s in found if s.period == int(s.period) <= _LONGEST][:1]
    return short, [s for s in found if s not in short and (periods or s.chance < 0.01)]


def _posed(priors: dict[Any, float], series: TimeSeries, required: bool = False) -> list[_Member]:
    """Those that suit the data. If none does, and one is ``required``, the first one's error."""
    members, errors = [], []
    for model, prior in priors.items():
        try:
            with collecting():
                problem = model._problem(series)
        except DeterministicError:
            raise
        except DataError as error:
            errors.append(error)
            continue
        if problem.initial is not None:
            members.append(_Member(model, prior, problem))
    if required and not members:
        raise DataError(f"No structure can forecast these data. {' '.join(map(str, errors[:1]))}")
    return members


def _weights(members: list[_Member], period: int) -> Array:
    """From each structure's one-step predictions, with Akaike's allowance for its parameters.

    Recent times count most, because early and small values would settle the choice of the log for
    a series that has since outgrown it. Within a scale, the whole record can rule one out.
    """
    terms = common_scores([member.problem.initial for member in members])
    sizes = np.array([len(member.problem.start) for member in members])
    fading = np.exp(-np.arange(terms.shape[1])[::-1] / (_MEMORY * np.sqrt(period)))
    logs = _TEMPER * (terms @ fading - sizes * fading.mean())
    whole = terms.sum(axis=1) - sizes
    logged = np.array([member.model.transform is not None for member in members])
    best = np.array([whole[logged == own].max() for own in logged])
    logs += np.minimum(whole - best + _GRACE, 0) + np.log([member.prior for member in members])
    weights = softmax(logs)
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray(weights / weights.sum())


def _fitted(
    member: _Member, series: TimeSeries, settings: Settings, rng: np.random.Generator
) -> Any:
    """The posterior: by weighting proposals where it is small, which is several times quicker."""
    plan = [*[Importance(repeats=4)] * (len(member.problem.start) <= 8), Hamiltonian()]
    return member.model._sampled(plan, member.problem, series, settings, rng)


def _paths(fit: Any, ahead: TimeSeries, rows: Array, rng: np.random.Generator) -> Array:
    """(draw, step)."""
    parts = fit._map(
        lambda values, own: fit._predictor(values, ahead).impute(rows, own)[..., 0],
        np.arange(CHAINS * DRAWS),
        fit._path_cost(ahead).memory,
        int(rng.integers(2**32)),
    )
    return np.concatenate(parts)


def _blend(paths: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Paths whose quantiles at each step average those of ``paths`` (structure, draw, step).

    A mixture would add the structures' disagreement to spreads that already allow for it, and its
    bands are too wide. The ranks of each path are those of a path of one structure, so that
    neighbouring steps move together (ensemble copula coupling, Schefzik et al. 2013).
    """
    quantiles = np.tensordot(weights, np.sort(paths, axis=1), 1)
    ranks, draws = paths.argsort(axis=1).argsort(axis=1), np.arange(paths.shape[1])
    template = ranks[rng.choice(len(weights), len(draws), p=weights), draws]
    places = (template + rng.random(template.shape)).argsort(axis=0).argsort(axis=0)
    return np.take_along_axis(quantiles, places, axis=0)


def _widened(paths: Array, count: int) -> Array:
    """A short record hides changes that no structure allows for, so its bands need widening."""
    middle = np.median(paths, axis=0)
    return np.asarray(middle + (paths - middle) * (1 + (6 / max(count, 12)) ** 2))


def _review(fits: list[Any], weights: Array) -> None:
    unsettled = [not fit.diagnostics().ok for fit in fits]
    if weights @ unsettled > 0.25:
        notify(
            f"Structures with {weights @ unsettled:.0%} of the weight did not converge, such as "
            f"{fits[unsettled.index(True)].model!r}. Treat the bands as rough.",
            ConvergenceWarning,
        )
    check = fits[0].check().droplevel("channel").loc[["outliers", "cycle"]]
    for finding in check["finding"][~check["ok"]]:
        notify(
            f"The residuals of the leading structure {finding}, which no structure allows for. Fit "
            f"{fits[0].model!r} by itself, and see its check()."
        )
