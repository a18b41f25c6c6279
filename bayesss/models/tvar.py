"""The time-varying autoregression."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.baselines.sliding import FIELDS, fit_sliding
from bayesss.classical.lattice import Lattice, fit_lattice
from bayesss.classical.lattice_pilot import (
    NOISE_FLOOR,
    Pilot,
    average_quadratic,
    fit_pilot,
    pack,
    resolving_pilot,
)
from bayesss.classical.lattice_priors import LOGNORMAL
from bayesss.classical.regression import longest_order, usable_windows, var_parameters
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify
from bayesss.inference.nuts import Settings, Trace, sample_precompiled
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Report
from bayesss.kernels import lattice_walks as kernels
from bayesss.limits import MAX_ORDER, require_at_most, require_count, require_memory
from bayesss.models.base import LARGEST_RETRY, Model, attempt
from bayesss.parallel import serial_blas, thread_map
from bayesss.processes.lattice import stages
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate
from bayesss.results.tvar import SlidingEstimate, TVAREstimate, TVARFit

MAX_WALKS, MAX_RESOLUTION = 2000, 2048
#: The most gradients, times their length, in a second attempt: a few minutes.
_MOST_WORK = 4e9


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeProblem(Problem):
    """The sampler's coordinates are shaped by ``pilot``."""

    pilot: Pilot


@dataclass(frozen=True, kw_only=True, repr=False)
class TVAR(Model):
    """A vector autoregression that changes with time, and is stable at every instant.

    Each partial correlation (PARCOR) is the tanh of a random walk, and each channel's log noise
    sd is another. A walk is a level plus cosines, of which the j-th makes j half-cycles over the
    record and has the prior sd ``walk_scale * (j / 4)**-walk_smoothness``. Trials share the walks.
    `estimate` is Stone's stage-by-stage lattice, and `baseline` statsmodels' VAR on a sliding
    window. Regressors are not supported.

    Parameters
    ----------
    order : int, optional
        The longest lag; by default the longest that AICc keeps in Stone's lattice.
    smoothness : float, optional
        The order of the random walks: 1 follows jumps and 2 smooth drift. Unless given, it is
        sampled for each walk, and `estimate` takes 1.
    resolution : int, optional
        The number of cosines. The shortest change that shows lasts about ``length / resolution``
        samples. By default it is doubled from 32 until finer detail is lost in the noise.
    volatility : bool
        Whether the noise level changes too.
    priors : dict, optional
        Replacements for those of ``mean``, ``walk_scale`` and ``walk_smoothness``, and of
        ``level_sd``, ``level_decay`` and ``cross_scale``. A PARCOR's level has the prior sd
        ``level_sd * lag**-level_decay``, times ``cross_scale`` if it joins two channels.
    """

    order: int | None = None
    smoothness: float | None = None
    resolution: int | None = None
    volatility: bool = True

    _fit_type = TVARFit
    _estimate_type = TVAREstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order, 1, MAX_ORDER)
        require_count("resolution", self.resolution, 1, MAX_RESOLUTION)
        k = self.smoothness
        if k is not None and (isinstance(k, bool) or not (isinstance(k, Real) and 0.5 <= k <= 4)):
            raise ValueError(f"smoothness must be a number from 0.5 to 4, such as 2, not {k!r}.")
        if not isinstance(self.volatility, bool | np.bool_):
            raise ValueError(f"volatility must be True or False, not {self.volatility!r}.")

    def _pose(self, series: TimeSeries) -> Problem:
        order = self._longest(series)
        usable_windows(series, order)
        classical = attempt(self._lattice, series, order)
        start = classical or Lattice.white(series, order)
        with serial_blas():
            pilot = self._pilot(series, start)
        if pilot.terms[-series.n_channels :, 0].min() < np.log(30 * NOISE_FLOOR):
            notify("The past predicts these data almost exactly. They may be deterministic.")
        initial = classical and self._classical(series, classical)
        return replace(self._shaped_by(pilot, series, start.order), initial=initial)

    def _retry(
        self, problem: LatticeProblem, settings: Settings, fit: Fit
    ) -> tuple[Problem, Settings] | None:
        """In coordinates that suit the first draws, and with trajectories that ignore U-turns.

        The many fine terms turn back at once, long before the levels have moved along their ridge.
        """
        statistics, ess = fit.sample_stats, fit.diagnostics().min_ess / settings.chains
        if not ess > 0:
            return None
        longer = 1 + (self._bytes(problem, settings) < LARGEST_RETRY)
        accept = 0.97 if statistics["diverging"].mean() > 0.1 else 0.93
        again = replace(settings, draws=longer * settings.draws, target_accept=accept)
        work = settings.chains * (again.draws + again.tune) * len(problem.start)
        before = int(np.ceil(np.log2(statistics["n_steps"].values.mean())))
        wanted = before + 1 + int(np.sum(ess < np.array([20, 5, 2])))
        depth = min(wanted, int(np.log2(_MOST_WORK / work)), 9)
        if depth < before + (2 if ess < 5 else 1):
            return None
        second = self._shaped_by(_learned(problem.pilot, fit), fit.data, problem.order)
        kept = {"initial": problem.initial, "details": problem.details}
        second = replace(second, max_treedepth=depth, full_trees=True, **kept)
        return second.with_priors(self.priors), again

    def _shaped_by(self, pilot: Pilot, series: TimeSeries, order: int) -> LatticeProblem:
        walks, moving = len(pilot.terms), len(pilot.hyperparameters["walk_scale"])
        parameters = [Parameter("mean", Prior("Normal"), pilot.mean, ("channel",), 0.01)]
        for name, value in pilot.hyperparameters.items():
            prior, dims = Prior("LogNormal", *pilot.priors[name]), ("moving_walk",) * value.ndim
            if name != "walk_smoothness" or self.smoothness is None:
                parameters.append(Parameter(name, prior, value, dims, 0.1 * prior.b))
        terms = np.zeros((moving, pilot.resolution))
        parameters.append(Parameter("level_z", Prior("Normal"), np.zeros(walks), ("walk",), 0.5))
        parameters.append(
            Parameter("cosine_z", Prior("Normal"), terms, ("moving_walk", "cosine"), 0.5)
        )
        no_data = replace(pilot, curvature=0 * pilot.curvature, pull=0 * pilot.pull)
        names, untied = _walk_names(series, order), self._reporter(series, no_data, order)

        def report_prior(draws: Draws, rng: np.random.Generator) -> Labelled:
            named, d = untied(draws, rng), series.n_channels
            levels, own = named["walk_terms"][1][..., 0], np.eye(d)[stages(d, order)[1]]
            log_cosh = np.logaddexp(levels[:, :-d], -levels[:, :-d]) - np.log(2)
            levels[:, -d:] = np.log(np.abs(rng.standard_normal((len(levels), d)))) - log_cosh @ own
            return named

        return LatticeProblem(
            kernels.log_likelihood,
            tuple(parameters),
            *pack(pilot, order, self.smoothness),
            self._reporter(series, pilot, order),
            report_prior,
            order=order,
            details={"unresolved": (("walk",), pilot.unresolved)},
            coords={"walk": names, "moving_walk": names[:moving], "term": range(len(terms.T) + 1)},
            target_accept=0.8,
            max_treedepth=7,
            pilot=pilot,
        )

    def _sample(
        self, problem: Problem, series: TimeSeries, settings: Settings, rng: np.random.Generator
    ) -> Trace:
        mean, *others = problem.parameters
        ours = problem.precompiled and settings.nuts_sampler == "nutpie"
        if not ours or mean.prior.family != "Normal":
            return super()._sample(problem, series, settings, rng)
        prior = np.concatenate([mean.flat(mean.prior.a), mean.flat(mean.prior.b)])
        noise = replace(mean, prior=Prior("Normal"), start=0 * mean.start)
        reals = np.concatenate([problem.reals[: -len(prior)], prior])
        collapsed = replace(problem, parameters=(noise, *others), reals=reals)
        trace = sample_precompiled(collapsed, settings, rng)
        flat = {name: a.reshape(-1, *a.shape[2:]) for name, a in trace.draws.items()}
        means = _each_draw(kernels.to_mean, flat, reals, problem.ints, mean.shape)
        return trace._replace(
            draws=trace.draws | {"mean": means.reshape(trace.draws["mean"].shape)}
        )

    def _estimate(self, series: TimeSeries) -> Estimate:
        order = self._longest(series)
        usable_windows(series, order)
        return self._classical(series, self._lattice(series, order))

    def _baseline(self, series: TimeSeries) -> Estimate:
        found = fit_sliding(series, range(self.order or 1, self._longest(series) + 1))
        named = var_parameters(*(getattr(found.process, name) for name in FIELDS))
        named = {name: (("window", *dims), values) for name, (dims, values) in named.items()}
        method, order = f"statsmodels VAR on a sliding window of {found.width}", found.process.order
        details: Labelled = {"width": ((), np.array(found.width))}
        return self._as_estimate(
            series, named, order, method, details, {"window": found.ends}, kind=SlidingEstimate
        )

    def _review(self, fit: Fit) -> None:
        unresolved, resolution = fit.details["unresolved"], fit.parameters.sizes["term"] - 1
        if unresolved.max() > 1 and 2 * resolution + 1 < fit.data.length:
            notify(
                f"resolution={resolution} smooths over changes shorter than about "
                f"{fit.data.length / resolution:.0f} samples, and the data show some, most of all "
                f"in {unresolved.idxmax().item()!r}. Raise resolution=, or fit a shorter stretch."
            )

    def _draw_size(self, problem: Problem) -> int:
        return 2 * len(problem.spread)

    def _longest(self, series: TimeSeries) -> int:
        """The given order, or the longest to consider. Refuses what the lattice cannot hold."""
        if series.n_inputs:
            raise DataError("TVAR takes no exog. Make the regressors channels, or use SmoothAR.")
        d = series.n_channels
        order = int(self.order or longest_order(series, int(np.clip(24 // d, 2, 16)), 5.0))
        walks, remedy = order * d * d + d * (d + 1) // 2, "Lower order=, or select channels."
        require_at_most(walks, MAX_WALKS, "walks", remedy)
        require_memory(64 * series.length * walks, remedy)
        return order

    def _lattice(self, series: TimeSeries, order: int) -> Lattice:
        smoothness, resolution = self._whole_smoothness, self.resolution
        found = fit_lattice(
            series, order, smoothness=smoothness, volatility=self.volatility, resolution=resolution
        )
        return found if self.order else found.truncated()

    @property
    def _whole_smoothness(self) -> int:
        return 2 if (self.smoothness or 1) > 1.5 else 1

    def _pilot(self, series: TimeSeries, start: Lattice) -> Pilot:
        if self.resolution is None:
            return resolving_pilot(series, start, self.smoothness, self.volatility)
        if self.resolution >= series.length:
            raise DataError(
                f"resolution={self.resolution} must be less than the {series.length} times of y."
            )
        return fit_pilot(series, start, int(self.resolution), self.smoothness, self.volatility)

    def _classical(self, series: TimeSeries, found: Lattice) -> Estimate:
        trials = series.complete.sum() / series.length
        level, variances = found.trends(self._whole_smoothness, trials)
        named: Labelled = {
            "mean": (("channel",), series.center),
            "tau2_forward": (("parcor",), found.tau2[0]),
            "tau2_backward": (("parcor",), found.tau2[1]),
            "forward": (("time", "parcor"), found.forward),
            "backward": (("time", "parcor"), found.backward),
            "sigma": (("time", "channel"), found.sigma * series.scale),
            "walk_level": (("walk",), level),
            "walk_variances": (("part", "walk"), variances),
        }
        names = _walk_names(series, found.order)
        coords = {"walk": names, "parcor": names[: -series.n_channels]}
        details: Labelled = {"stages": (("channel",), found.orders)}
        method = "Smoothness-priors lattice, maximum-likelihood walk variances"
        return self._as_estimate(series, named, found.order, method, details, coords)

    def _reporter(self, series: TimeSeries, pilot: Pilot, order: int) -> Report:
        def report(draws: Draws, _: np.random.Generator) -> Labelled:
            reals, ints = pack(pilot, order, self.smoothness)
            terms = _each_draw(kernels.to_terms, draws, reals, ints, pilot.terms.shape)
            named: Labelled = {"mean": (("channel",), series.center + series.scale * draws["mean"])}
            for name in (name for name in LOGNORMAL if name in draws):
                named[name] = ((), draws[name].copy())
                if name.startswith("walk"):
                    # A noise level that is held has the scale 0; its smoothness means nothing.
                    held = ((0, 0), (0, terms.shape[1] - draws[name].shape[1]))
                    fixed = float(name == "walk_smoothness")
                    named[name] = (("walk",), np.pad(draws[name], held, constant_values=fixed))
            return named | {"walk_terms": (("walk", "term"), terms)}

        return report


def _learned(pilot: Pilot, fit: Fit) -> Pilot:
    """The pilot about a fit's draws: on a curved ridge, the mode's curvature is not typical."""
    draws = {n: a.values.reshape(-1, *a.shape[2:]) for n, a in fit.parameters.items()}
    moving, typical = len(pilot.hyperparameters["walk_scale"]), dict(pilot.hyperparameters)
    for name in typical.keys() & draws.keys():
        values = draws[name][:, :moving] if name.startswith("walk") else draws[name]
        typical[name] = np.exp(np.log(values).mean(axis=0))
    points = draws["walk_terms"][:: max(len(draws["mean"]) // 64, 1)]
    with serial_blas():
        return average_quadratic(replace(pilot, hyperparameters=typical), points)


def _each_draw(
    kernel: Any, draws: Draws, reals: Array, ints: Array, shape: tuple[int, ...]
) -> Array:
    out = np.empty((len(draws["mean"]), *shape))

    def fill(part: Array) -> None:
        for b in part:
            out[b] = kernel(np.concatenate([a[b] for a in draws.values()], axis=None), reals, ints)

    # On small draws the threads would only wait for each other's GIL.
    thread_map(fill, np.array_split(np.arange(len(out)), 1 + draws["cosine_z"].size // 10**6))
    return out


def _walk_names(series: TimeSeries, order: int) -> list[str]:
    names = series.channels
    if len(names) == 1:
        return [*(f"lag {lag}" for lag in range(1, order + 1)), "noise"]
    parcors = zip(*stages(len(names), order), strict=True)
    labels = [f"{names[k]} on {names[j]} lag {lag}" for lag, k, j in parcors]
    return labels + [f"{name} noise" for name in names]
