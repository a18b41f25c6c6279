"""The smoothness-priors long autoregression."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesss.arrays import Draws, Labelled
from bayesss.classical.baseline import autoregression_baseline
from bayesss.classical.regression import (
    Regressions,
    default_order,
    interlace,
    require_flag,
    with_noise_floor,
)
from bayesss.data.series import TimeSeries
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, join
from bayesss.kernels.layout import conform
from bayesss.limits import MAX_ORDER, require_count
from bayesss.models.base import Model, attempt
from bayesss.models.smooth_ar import kernels
from bayesss.models.smooth_ar.estimate import LongAR, fit_long_ar
from bayesss.models.smooth_ar.fit import SmoothARFit
from bayesss.models.smooth_ar.sampling import sample_apart
from bayesss.parallel import thread_map
from bayesss.processes.var import VAR
from bayesss.results.autoregression import VAREstimate
from bayesss.results.result import Estimate

#: The median and the sd of the logarithm of each hyperparameter's prior.
_PRIORS = {
    "sigma": (0.3, 2.5),
    "coef_sd": (0.5, 1.0),
    "onset": (2.0, 1.0),
    "smoothness": (1.5, 0.5),
    "cross_scale": (0.3, 1.0),
    "input_sd": (0.2, 1.5),
    "input_onset": (3.0, 1.0),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class SmoothAR(Model[SmoothARFit, VAREstimate]):
    """A long vector autoregression whose coefficients shrink with their lag.

    A coefficient at lag m has prior variance ``coef_sd**2 / (1 + (m / onset)**(2 * smoothness))``,
    times ``cross_scale**2`` for the lags of other channels. That is Stone's precision
    ``nu**2 + lam**2 * m**(2k)``, in terms that sample well. `estimate` is his maximum-likelihood
    fit, and `baseline` is statsmodels' VAR with the order, up to ``order``, that AIC chooses.

    Parameters
    ----------
    order : int, optional
        The longest lag. By default a generous one, since the prior discards what is not needed.
    smoothness : float, optional
        The derivative k whose roughness is penalised; sampled unless given.
    feedthrough : bool
        Whether ``exog`` acts at lag 0. Set it to ``False`` where the inputs respond to the outputs
        within a sample, as under a controller.
    priors : dict, optional
        Replacements for those of ``sigma``, ``coef_sd``, ``onset``, ``smoothness``,
        ``cross_scale``, ``input_sd`` and ``input_onset``, each with one value a channel.
    """

    order: int | None = None
    smoothness: float | None = None
    feedthrough: bool = True

    _fit_type = SmoothARFit
    _estimate_type = VAREstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order, 1, MAX_ORDER)
        require_flag("feedthrough", self.feedthrough)
        k = self.smoothness
        if k is not None and not (isinstance(k, Real) and 0 <= k <= 20):
            raise ValueError(f"smoothness must be a number from 0 to 20, such as 2, not {k!r}.")

    def _pose(self, series: TimeSeries) -> Problem:
        regressions = self._regressions(series)
        classical = attempt(fit_long_ar, regressions, self.smoothness)
        unused = ["smoothness"] * (self.smoothness is not None)
        unused += ["cross_scale"] * (series.n_channels == 1)
        unused += ["input_sd", "input_onset"] * (series.n_inputs == 0)
        names = [name for name in kernels.HYPERPARAMETERS if name not in unused]
        starts = _starts(classical, series.n_channels)
        parameters = [
            Parameter(
                name,
                Prior("LogNormal", np.log(_PRIORS[name][0]), _PRIORS[name][1]),
                starts[name],
                ("channel",),
                1 / np.sqrt(regressions.count) if name == "sigma" else 0.3,
            )
            for name in names
        ]
        rows = [names.index(name) if name in names else -1 for name in kernels.HYPERPARAMETERS]
        d, k = series.n_channels, self.smoothness or 0

        def inputs(r: Regressions) -> kernels.Inputs:
            own = np.arange(d), np.array(rows), k
            return conform(kernels.Inputs(r.gram, r.count, r.lag, r.kind, d, r.order, *own))

        def reporter(given: Regressions) -> Any:
            return lambda draws, rng: self._report(given, inputs(given), draws, rng)

        no_data = replace(regressions, gram=1e-30 * np.eye(len(regressions.gram)), count=0)
        return Problem(
            kernels.log_likelihood,
            tuple(parameters),
            inputs(regressions),
            reporter(regressions),
            reporter(no_data),
            order=regressions.order,
            initial=classical and self._classical(regressions, classical),
            target_accept=0.95,
            low_rank=True,
        )

    def _sample(
        self, problem: Problem, series: TimeSeries, settings: Settings, rng: np.random.Generator
    ) -> Trace:
        if settings.nuts_sampler == "pymc" or not problem.precompiled:
            return super()._sample(problem, series, settings, rng)
        return sample_apart(problem, settings, rng)

    def _estimate(self, series: TimeSeries) -> VAREstimate:
        regressions = self._regressions(series)
        return self._classical(regressions, fit_long_ar(regressions, self.smoothness))

    def _baseline(self, series: TimeSeries) -> Estimate:
        most = self.order or default_order(series)
        named, order, method, native = autoregression_baseline(series, most, self.feedthrough)
        return self._as_estimate(series, named, order, method, native=native)

    def _regressions(self, series: TimeSeries) -> Regressions:
        order = int(self.order or default_order(series))
        return with_noise_floor(interlace(series, order, feedthrough=self.feedthrough))

    def _classical(self, regressions: Regressions, found: LongAR) -> VAREstimate:
        series = regressions.series
        named = regressions.parameters(found.coefficients, found.sigma)
        own = {"nu": found.nu, "lam": found.lam, "smoothness": found.smoothness}
        hyper = _by_channel({"sigma": found.sigma * series.scale, **own})
        evidence = found.log_evidence - regressions.count * np.log(series.scale)
        method = "Smoothness-priors AR, maximum-likelihood hyperparameters"
        details = _by_channel({"log_evidence": evidence})
        return self._as_estimate(
            series, hyper | _with_mean(named), regressions.order, method, details
        )

    def _report(
        self,
        regressions: Regressions,
        inputs: kernels.Inputs,
        draws: Draws,
        rng: np.random.Generator,
    ) -> Labelled:
        theta, sigma, series = join(draws), draws["sigma"], regressions.series
        d, columns = series.n_channels, len(regressions.gram)
        live = np.arange(columns) < columns - d + np.arange(d)[:, None]
        step = int(np.clip(2**20 // live.size, 1, 500))
        starts = range(0, len(theta), step)
        named: Labelled = {}

        def chunk(job: tuple[int, np.random.Generator]) -> None:
            at = slice(job[0], job[0] + step)
            coefficients = job[1].standard_normal((len(theta[at]), d, columns)) * live
            kernels.draw(theta[at], inputs, coefficients)
            for name, (dims, part) in _with_mean(
                regressions.parameters(coefficients, sigma[at])
            ).items():
                whole = named.setdefault(name, (dims, np.empty((len(theta), *part.shape[1:]))))
                whole[1][at] = part

        thread_map(chunk, zip(starts, rng.spawn(len(starts)), strict=True))
        nu = sigma / draws["coef_sd"]
        lam = nu / draws["onset"] ** draws.get("smoothness", self.smoothness)
        return _by_channel({**draws, "sigma": sigma * series.scale, "nu": nu, "lam": lam}) | named


def _by_channel(values: Draws) -> Labelled:
    return {name: (("channel",), array) for name, array in values.items()}


def _with_mean(named: Labelled) -> Labelled:
    process = VAR(**{name: named[name][1] for name in ("ar", "noise_cov", "intercept")})
    return named | _by_channel({"mean": process.mean()})


def _starts(classical: LongAR | None, d: int) -> Draws:
    """Stone's hyperparameters in our terms, pulled in from the edges where his often lie."""
    starts = {name: np.full(d, median) for name, (median, _) in _PRIORS.items()}
    if classical is not None:
        onset = (classical.nu / classical.lam) ** (1 / np.maximum(classical.smoothness, 0.1)) / d
        starts.update(
            sigma=classical.sigma,
            coef_sd=np.clip(classical.sigma / classical.nu, 0.05, 3),
            onset=np.clip(onset, 1, 20),
            smoothness=np.clip(classical.smoothness, 1, 3),
        )
    return starts
