"""The autoregression that keeps only some of its lags."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.classical.baseline import autoregression_baseline
from bayesss.classical.regression import (
    Regressions,
    default_order,
    interlace,
    require_flag,
    with_noise_floor,
)
from bayesss.data.series import TimeSeries
from bayesss.errors import notify
from bayesss.inference.gibbs import PROBABILITY, SCALE, Runner, tabulate
from bayesss.inference.nuts import Settings
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.limits import MAX_ORDER, require_count
from bayesss.models.base import attempt
from bayesss.models.gibbs import GibbsModel
from bayesss.models.subset_ar.estimate import EXACT_LIMIT, Subsets, best_subsets, full_subsets
from bayesss.models.subset_ar.fit import SubsetAREstimate, SubsetARFit
from bayesss.models.subset_ar.kernels.likelihood import Inputs, log_likelihood
from bayesss.models.subset_ar.sampling import (
    RATES,
    SubsetChain,
    rate_groups,
    rate_names,
    sweeps_needed,
)
from bayesss.results.result import Estimate

_PRIORS = {
    "sigma": Prior("LogNormal", np.log(0.3), 2.5),
    "coef_sd": Prior("LogNormal", np.log(0.4), 0.7),
    "own_rate": Prior("Beta", 1.0, 2.0),
    "cross_rate": Prior("Beta", 1.0, 3.0),
    "input_rate": Prior("Beta", 1.0, 3.0),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SubsetProblem(Problem):
    """The likelihood is that of ``subsets`` (channel, column).

    The chains start from each of ``starts`` in turn, which are pairs of subsets and sigma.
    """

    regressions: Regressions
    subsets: Array
    starts: list[tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True, repr=False)
class SubsetAR(GibbsModel[SubsetARFit, SubsetAREstimate]):
    """A vector autoregression in which each coefficient may be exactly zero.

    Each channel is regressed on all channels' lags, and on the channels before it at the same
    time. A term is present with probability ``own_rate``, ``cross_rate`` or ``input_rate``, by its
    source, and is then normal with sd ``coef_sd``. `fit` averages over subsets, `estimate` is
    Stone's best subset, and `baseline` is statsmodels' VAR with the order that AIC chooses.

    Parameters
    ----------
    order : int, optional
        The longest lag that may be kept. By default up to 32 lags, shared among the channels.
    criterion : {"aicc", "aic", "press"}
        What `estimate` minimises. The search is exact for up to 40 candidate terms a channel, or 20
        under PRESS; past that it is stepwise, and says so.
    feedthrough : bool
        Whether ``exog`` may act at lag 0. Set it to ``False`` where the inputs respond to the
        outputs within a sample, as under a controller.
    priors : dict, optional
        Replacements for those of ``sigma``, ``coef_sd``, ``own_rate``, ``cross_rate`` and
        ``input_rate``, each with one value a channel.
    """

    order: int | None = None
    criterion: str = "aicc"
    feedthrough: bool = True

    _fit_type = SubsetARFit
    _estimate_type = SubsetAREstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order, 1, MAX_ORDER)
        require_flag("feedthrough", self.feedthrough)
        if self.criterion not in tuple(EXACT_LIMIT):
            raise ValueError(f"criterion must be one of {[*EXACT_LIMIT]}, not {self.criterion!r}.")

    def _pose(self, series: TimeSeries) -> Problem:
        regressions, d = self._regressions(series), series.n_channels
        found = attempt(best_subsets, regressions, self.criterion)
        starts = [(found.included, found.sigma)] if found else []
        starts.append(full_subsets(regressions))
        subsets, sigma = starts[0]
        parameters = [
            Parameter(
                name, _PRIORS[name], sigma if name == "sigma" else np.full(d, 0.4), ("channel",)
            )
            for name in ("sigma", "coef_sd", *rate_names(regressions))
        ]
        return SubsetProblem(
            log_likelihood,
            tuple(parameters),
            Inputs(regressions.gram, regressions.count, d, subsets[_candidates(regressions)]),
            lambda draws, _: _report(regressions, draws),
            lambda draws, rng: _report(regressions, _with_coefficients(regressions, draws, rng)),
            order=regressions.order,
            initial=found and self._classical(regressions, found),
            regressions=regressions,
            subsets=subsets,
            starts=starts,
        )

    def _draw(
        self, problem: SubsetProblem, settings: Settings, rng: np.random.Generator, run: Runner
    ) -> Draws:
        tables = [
            tabulate(p, PROBABILITY if p.name in RATES else SCALE) for p in problem.parameters
        ]
        chains = [
            SubsetChain(problem.regressions, np.stack(tables, 1), *start, stream)
            for start, stream in zip(cycle(problem.starts), rng.spawn(settings.chains))
        ]
        thin = sweeps_needed(run(chains, settings.tune)["coefficients"][:, settings.tune // 8 :])
        for chain in chains:
            chain.thin = thin
        return run(chains, settings.draws)

    def _build(self, problem: Any, series: TimeSeries) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesss.inference.graph import Likelihood

        regressions = problem.regressions
        channel, column = np.nonzero(_candidates(regressions))
        coords = {"channel": series.channels, "term": _term_labels(regressions, channel, column)}
        with pm.Model(coords=coords) as model:
            sigma, coef_sd, *rates = (
                p.prior.register(p.name, p.shape, dims=p.dims, initval=p.prior.inside(p.start))
                for p in problem.parameters
            )
            rate = pt.stack(rates)[_groups(regressions)[channel, column], channel]
            included = pm.Bernoulli("included", rate, dims="term", initval=problem.inputs.included)
            theta = pt.concatenate([sigma, coef_sd])
            data = (
                pm.Data("data_values", problem.packed[0]),
                pt.concatenate([problem.packed[1][: -len(column)], included]),
            )
            pm.Potential("likelihood", Likelihood(problem.kernel)(theta, *data)[0])
        return model

    def _estimate(self, series: TimeSeries) -> SubsetAREstimate:
        regressions = self._regressions(series)
        found, limit = best_subsets(regressions, self.criterion), EXACT_LIMIT[self.criterion]
        if not found.exact.all():
            most = len(regressions.gram) - 2
            cause = f"{most} candidate terms are past the limit of {limit} for exact search"
            cause = cause if most > limit else "Some candidate terms are linearly dependent"
            notify(f"{cause}, so the search was stepwise and may have missed the best subset.")
        return self._classical(regressions, found)

    def _baseline(self, series: TimeSeries) -> Estimate:
        named, order, method, native = autoregression_baseline(
            series, self._order(series), self.feedthrough
        )
        d = series.n_channels
        named["included"] = (("lag", "source", "target"), np.ones(named["ar"][1].shape, bool))
        named["instant_included"] = (("source", "target"), np.triu(np.ones((d, d), bool), 1))
        if series.n_inputs:
            present = named["input_coef"][1].swapaxes(1, 2) != 0
            named["input_included"] = (("input_lag", "input", "target"), present)
        return self._as_estimate(series, named, order, method, native=native)

    def _draw_size(self, problem: Any) -> int:
        return super()._draw_size(problem) + problem.subsets.size

    def _order(self, series: TimeSeries) -> int:
        most = max(32 // (series.n_channels + series.n_inputs), 8)
        return int(self.order or min(default_order(series), most))

    def _regressions(self, series: TimeSeries) -> Regressions:
        return with_noise_floor(
            interlace(series, self._order(series), feedthrough=self.feedthrough)
        )

    def _classical(self, regressions: Regressions, found: Subsets) -> SubsetAREstimate:
        series = regressions.series
        value = found.value + regressions.count * np.log(series.scale**2)
        details: Labelled = {
            self.criterion: (("channel",), value),
            "exact": (("channel",), found.exact),
        }
        named = _report(regressions, {"sigma": found.sigma, "coefficients": found.coefficients})
        name = {"aicc": "AICc"}.get(self.criterion, self.criterion.upper())
        method = f"Subset AR by {name}, {'exact' if found.exact.all() else 'stepwise'} search"
        return self._as_estimate(series, named, regressions.order, method, details)


def _groups(regressions: Regressions) -> Array:
    """`rate_groups` as (channel, column), with -1 for whatever is no candidate."""
    out = np.full((regressions.series.n_channels, len(regressions.gram)), -1)
    for channel, row in enumerate(out):
        group = rate_groups(regressions, channel)
        row[: len(group)] = group
    return out


def _candidates(regressions: Regressions) -> Array:
    return _groups(regressions) >= 0


def _term_labels(regressions: Regressions, channel: Array, column: Array) -> list[str]:
    series, lag, kind = regressions.series, regressions.lag, regressions.kind
    sources = [
        f"exog {series.inputs[(j - 1) % series.n_inputs]}"
        if kind[j] < 0
        else series.channels[kind[j]]
        for j in column
    ]
    return [
        f"{source} -> {series.channels[target]}, lag {m}"
        for source, target, m in zip(sources, channel, lag[column], strict=True)
    ]


def _with_coefficients(regressions: Regressions, draws: Draws, rng: np.random.Generator) -> Draws:
    """Draws of the hyperparameters, with subsets and coefficients from their prior."""
    groups = _groups(regressions)
    rates = np.stack([draws[name] for name in rate_names(regressions)], axis=-1)
    chance = np.where(groups < 0, 0, np.take_along_axis(rates, groups[None], axis=-1))
    sd = (rng.random(chance.shape) < chance) * draws["coef_sd"][..., None]
    sd[..., 0] = 1
    return draws | {"coefficients": sd * rng.standard_normal(sd.shape)}


def _report(regressions: Regressions, draws: Draws) -> Labelled:
    series, p, coefficients = regressions.series, regressions.order, draws["coefficients"]
    d, q, batch = series.n_channels, series.n_inputs, coefficients.shape[:-2]
    hyper = {name: values for name, values in draws.items() if name != "coefficients"}
    named: Labelled = {name: (("channel",), values) for name, values in hyper.items()}
    named["sigma"] = (("channel",), draws["sigma"] * series.scale)
    present, split = (coefficients != 0).mT, 1 + q * (p + regressions.feedthrough)
    named["n_terms"] = (("channel",), present[..., 1:, :].sum(axis=-2))
    named |= regressions.parameters(coefficients, draws["sigma"])
    by_lag = present[..., split:, :].reshape(*batch, p + 1, d, d)[..., ::-1, :, :]
    named["included"] = (("lag", "source", "target"), by_lag[..., 1:, :, :])
    named["instant_included"] = (("source", "target"), by_lag[..., 0, :, :])
    if q:
        inputs = np.zeros((*batch, p + 1, q, d), bool)
        acting = present[..., 1:split, :].reshape(*batch, -1, q, d)
        inputs[..., int(not regressions.feedthrough) :, :, :] = acting
        named["input_included"] = (("input_lag", "input", "target"), inputs)
    return named
