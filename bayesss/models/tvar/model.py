"""The time-varying autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayesss.arrays import Labelled
from bayesss.classical.regression import longest_order, usable_windows, var_parameters
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.problem import Problem
from bayesss.limits import MAX_ORDER, require_at_most, require_count, require_flag, require_memory
from bayesss.models.base import Model, attempt
from bayesss.models.tvar.baseline import FIELDS, fit_sliding
from bayesss.models.tvar.blocks import NOISE_FLOOR
from bayesss.models.tvar.estimate import Lattice, fit_lattice
from bayesss.models.tvar.fit import SlidingEstimate, TVAREstimate, TVARFit
from bayesss.models.tvar.jumps import find_jumps
from bayesss.models.tvar.pilot import (
    Pilot,
    fit_pilot,
    resolving_pilot,
)
from bayesss.models.tvar.sampling import (
    longer_trajectories,
    pose,
    reshaped,
    sample_collapsed,
    walk_names,
)
from bayesss.parallel import serial_blas
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate

MAX_WALKS, MAX_RESOLUTION = 2000, 2048


@dataclass(frozen=True, kw_only=True, repr=False)
class TVAR(Model[TVARFit, TVAREstimate]):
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
    jumps : bool
        Whether the walks may also jump, at up to 16 times. Their number is chosen by its evidence
        before sampling. `estimate` has none.
    priors : dict, optional
        Replacements for those of ``mean``, ``walk_scale``, ``walk_smoothness``, ``jump_sd``,
        ``level_sd``, ``level_decay`` and ``cross_scale``. A PARCOR's level has the prior sd
        ``level_sd * lag**-level_decay``, times ``cross_scale`` if it joins two channels.
    """

    order: int | None = None
    smoothness: float | None = None
    resolution: int | None = None
    volatility: bool = True
    jumps: bool = False

    _fit_type = TVARFit
    _estimate_type = TVAREstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order, 1, MAX_ORDER)
        require_count("resolution", self.resolution, 1, MAX_RESOLUTION)
        k = self.smoothness
        if k is not None and (isinstance(k, bool) or not (isinstance(k, Real) and 0.5 <= k <= 4)):
            raise ValueError(f"smoothness must be a number from 0.5 to 4, such as 2, not {k!r}.")
        require_flag("volatility", self.volatility)
        require_flag("jumps", self.jumps)

    def _pose(self, series: TimeSeries) -> Problem:
        order = self._longest(series)
        usable_windows(series, order)
        classical = attempt(self._lattice, series, order)
        start = classical or Lattice.stationary(series, order)
        with serial_blas():
            pilot = self._pilot(series, start)
            if self.jumps:
                options = pilot.resolution, self.smoothness, self.volatility
                refit = partial(fit_pilot, series, start, *options)
                if jumps := find_jumps(series, pilot, start.order, refit):
                    pilot = self._pilot(series, start, jumps)
        if pilot.terms[-series.n_channels :, 0].min() < np.log(30 * NOISE_FLOOR):
            notify("The past predicts these data almost exactly. They may be deterministic.")
        initial = classical and self._classical(series, classical)
        return replace(pose(pilot, series, start.order, self.smoothness), initial=initial)

    def _problem(self, series: TimeSeries) -> Problem:
        return self._with_priors(self._pose(series))

    def _with_priors(self, problem: Problem) -> Problem:
        idle = "jump_sd" if self.jumps and "jump_centre" not in problem.details else ""
        return problem.with_priors({n: prior for n, prior in self.priors.items() if n != idle})

    def _sample(
        self, problem: Problem, series: TimeSeries, settings: Settings, rng: np.random.Generator
    ) -> Trace:
        ours = problem.precompiled and settings.nuts_sampler == "nutpie"
        if not ours or problem.parameters[0].prior.family != "Normal":
            return super()._sample(problem, series, settings, rng)
        return sample_collapsed(problem, settings, rng)

    def _retry(self, problem: Any, settings: Settings, fit: Fit) -> tuple[Problem, Settings] | None:
        again = longer_trajectories(problem, settings, fit, self._roomy(problem, settings))
        return (self._with_priors(reshaped(problem, fit)), again) if again else None

    def _estimate(self, series: TimeSeries) -> TVAREstimate:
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

    def _pilot(self, series: TimeSeries, start: Lattice, jumps: Sequence[int] = ()) -> Pilot:
        if self.resolution is None:
            return resolving_pilot(series, start, self.smoothness, self.volatility, jumps)
        if self.resolution >= series.length:
            raise DataError(
                f"resolution={self.resolution} must be less than the {series.length} times of y."
            )
        return fit_pilot(
            series, start, int(self.resolution), self.smoothness, self.volatility, jumps
        )

    def _classical(self, series: TimeSeries, found: Lattice) -> TVAREstimate:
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
        names = walk_names(series, found.order)
        coords = {"walk": names, "parcor": names[: -series.n_channels]}
        details: Labelled = {"stages": (("channel",), found.orders)}
        method = "Smoothness-priors lattice, maximum-likelihood walk variances"
        return self._as_estimate(series, named, found.order, method, details, coords)
