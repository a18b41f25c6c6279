"""The autoregression whose dynamics change at unknown times."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array, Draws, Labelled
from bayesss.classical.baseline import autoregression_baseline
from bayesss.classical.regression import longest_order
from bayesss.classical.yule_walker import yule_walker_family
from bayesss.data.intake import as_fittable
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, notify
from bayesss.inference.gibbs import EXPONENT, SCALE, Runner, tabulate
from bayesss.inference.nuts import Settings
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.limits import MAX_ORDER, require_at_most, require_count
from bayesss.models.base import attempt
from bayesss.models.change_point.estimate import ChangeTest, Intervals
from bayesss.models.change_point.fit import ChangePointFit, coordinates
from bayesss.models.change_point.kernels.likelihood import SPARE_DOF, log_likelihood
from bayesss.models.change_point.nodes import Nodes
from bayesss.models.change_point.online import penalty_loading
from bayesss.models.change_point.regimes import ChangePointEstimate, WindowChoice
from bayesss.models.change_point.sampling import ChangePosterior, sample_changes_and_scales
from bayesss.models.change_point.segments import Segments, whitened_var
from bayesss.models.gibbs import GibbsModel
from bayesss.results.result import Estimate

MAX_CHANGES, MAX_COLUMNS = 100, 300
_DEFAULT_CHANGES = 10

#: Each hyperparameter's prior and starting value.
_PRIORS = {
    "noise_sd": (Prior("LogNormal", np.log(0.3), 2.5), 1.0),
    "coef_sd": (Prior("LogNormal", np.log(0.7), 1.0), 1.0),
    "decay": (Prior("HalfNormal", 1.0), 1.0),
    "intercept_sd": (Prior("LogNormal", np.log(0.3), 1.5), 0.1),
    "input_sd": (Prior("LogNormal", np.log(0.2), 1.5), 0.2),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeProblem(Problem):
    """The likelihood sums over changes at ``nodes``, which also guide the chains."""

    posterior: ChangePosterior
    nodes: Nodes


@dataclass(frozen=True, kw_only=True, repr=False)
class ChangePoint(GibbsModel[ChangePointFit, ChangePointEstimate]):
    """A vector autoregression whose coefficients, level and noise all change at some times.

    Regimes are independent draws from one conjugate prior, whose scales are sampled. Their noise
    covariance has mean ``noise_sd**2``, and with such noise a coefficient at lag m has sd
    ``coef_sd / m**decay``. Trials share their changes. `estimate` is Gustafson's test, and
    `baseline` is statsmodels' VAR, which has no change.

    Parameters
    ----------
    order : int, optional
        The longest lag in every regime. By default AIC's for the whole record, from 4 to 16.
    max_changes : int, optional
        By default 10, with a notice if the data ask for more; at most 100.
    expected_changes : float
        The mean of the geometric prior on the number of changes. The default of 1 gives even odds
        on none.
    min_length : int, optional
        The fewest samples in a regime; by default 10, or a quarter of a very short record.
    priors : dict, optional
        Replacements for those of ``noise_sd`` (one value a channel), ``coef_sd``, ``decay``,
        ``intercept_sd`` and ``input_sd``.
    """

    order: int | None = None
    max_changes: int | None = None
    expected_changes: float = 1.0
    min_length: int | None = None

    _fit_type = ChangePointFit
    _estimate_type = ChangePointEstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order, 1, MAX_ORDER)
        require_count("max_changes", self.max_changes, 0, MAX_CHANGES)
        require_count("min_length", self.min_length)
        mean = self.expected_changes
        if not (isinstance(mean, Real) and 0 < mean < np.inf):
            raise ValueError(f"expected_changes must be a positive number, not {mean!r}.")

    def estimate(
        self,
        y: Any,
        *,
        exog: Any = None,
        fs: float | None = None,
        window: int | None = None,
        at: Any = None,
        threshold: float = 0.0,
    ) -> ChangePointEstimate:
        """Gustafson's test: is AIC lower if a test interval has a model of its own?

        Each ``window`` in turn is tested against all the data since the last change. A change that
        is declared is placed where the two sides' AICs have the least sum. The result's ``tests()``
        lists the tests.

        Parameters
        ----------
        window : int, optional
            The samples in a test interval; by default a fifth of the record.
        at : optional
            A time of the data. Only a change there is tested, with all later samples as the test
            interval, or ``window`` of them.
        threshold : float
            The AIC that a change must gain. Gustafson's 0 declares many that are not there.
        """
        require_count("window", window, 2)
        if not (isinstance(threshold, Real) and np.isfinite(threshold)):
            raise ValueError(f"threshold must be a number, not {threshold!r}.")
        intervals = Intervals(self._segments(as_fittable(y, exog, fs)))
        if at is None:
            return self._scanned(intervals, window, threshold)
        test = intervals.test_at(at, window)
        declared = bool(test.delta_aic > threshold)
        return self._classical(intervals, [test.time] * declared, [test], threshold)

    def window_length(
        self, y: Any, *, exog: Any = None, candidates: Iterable[int] | None = None
    ) -> WindowChoice:
        """Gustafson's choice of how many samples to fit at once, where change is gradual.

        The record is cut into windows of about each length in ``candidates``, and each window gets
        the least-squares model, up to ``order``, of least prediction AIC.

        Returns
        -------
        best : int
        aic : pandas.Series
            The mean prediction AIC a sample, by length.
        """
        intervals = Intervals(self._segments(as_fittable(y, exog, None)))
        end, least = intervals.segments.n_times, intervals.least_times
        if candidates is None:
            candidates = end // np.geomspace(1, max(end // least, 1), 30).round().astype(int)
        lengths = sorted(set(candidates))
        for length in lengths or [0]:
            require_count("Each of candidates", length, min(least, end))
            if length > end:
                raise DataError(f"A window of {length} is longer than the {end} usable times.")
        aic = pd.Series(map(intervals.window_aic, lengths), pd.Index(lengths, name="window"))
        return WindowChoice(int(aic.idxmin()), aic.rename("aic"))

    def _pose(self, series: TimeSeries) -> Problem:
        segments = self._segments(series)
        end = segments.n_times
        shortest = int(self.min_length or np.clip(end // 4, 1, 10))
        if end < shortest * min(self._most + 1, 2):
            raise DataError(f"min_length={shortest} leaves no room for a change in {end} times.")
        counts = np.arange(min(self._most + 1, end // shortest))
        loading = penalty_loading(segments.lag, segments.whole.kind)
        count_prior = -np.log1p(1 / self.expected_changes) * counts
        posterior = ChangePosterior(segments, loading, shortest, count_prior)
        initial = attempt(self._scanned, Intervals(segments), None, 0.0)
        starts = {name: np.array(start) for name, (_, start) in _PRIORS.items()}
        starts["noise_sd"] = _typical_noise(series, initial)
        parameters = [
            Parameter(name, prior, starts[name], ("channel",) * starts[name].ndim)
            for name, (prior, _) in _PRIORS.items()
            if name != "input_sd" or series.n_inputs
        ]
        nodes = posterior.nodes(_start(parameters))

        def prior_report(draws: Draws, rng: np.random.Generator) -> Labelled:
            cuts = posterior.prior_cuts(len(draws["decay"]), rng)
            return _report(posterior.without_data(), draws | {"cuts": cuts}, rng)

        return ChangeProblem(
            log_likelihood,
            tuple(parameters),
            posterior.inputs(nodes),
            lambda draws, rng: _report(posterior, draws, rng),
            prior_report,
            order=segments.order,
            details={"max_changes": ((), counts[-1]), "min_length": ((), np.array(shortest))},
            initial=initial,
            posterior=posterior,
            nodes=nodes,
        )

    def _draw(
        self, problem: ChangeProblem, settings: Settings, rng: np.random.Generator, run: Runner
    ) -> Draws:
        parameters = problem.parameters
        tables = np.vstack(
            [tabulate(p, EXPONENT if p.name == "decay" else SCALE) for p in parameters]
        )
        start = problem.posterior, tables, _start(parameters), problem.nodes
        drawn = sample_changes_and_scales(*start, settings, rng, run)
        logs = problem.split(drawn["u"])
        values = {name: part if name == "decay" else np.exp(part) for name, part in logs.items()}
        return values | {"cuts": drawn["cuts"]}

    def _estimate(self, series: TimeSeries) -> ChangePointEstimate:
        return self.estimate(series)

    def _baseline(self, series: TimeSeries) -> Estimate:
        named, order, method, native = autoregression_baseline(series, self._order(series))
        regime = {name: (dims, part[None]) for name, (dims, part) in named.items()}
        details: Labelled = {"max_changes": ((), np.array(0))}
        return self._as_estimate(
            series, _piecewise(regime, np.empty(0)), order, method, details, native=native
        )

    def _review(self, fit: Any) -> None:
        share = fit.count_probability().values
        if self.max_changes is None and share[_DEFAULT_CHANGES:].sum() > 0.1:
            notify(
                f"The data ask for more than {_DEFAULT_CHANGES} changes. Raise max_changes=, or "
                "use TVAR if the change is gradual. Outliers also pass for changes."
            )
        if (np.median(fit._values["noise_sd"], axis=0) < 1e-5 * fit.data.scale).any():
            notify(
                "Part of the record is flat or deterministic, which drags down every regime's "
                "prior. If it is padding or a dropout, set it to NaN."
            )

    @property
    def _most(self) -> int:
        return _DEFAULT_CHANGES if self.max_changes is None else int(self.max_changes)

    def _order(self, series: TimeSeries) -> int:
        if self.order:
            return int(self.order)
        most = longest_order(series, min(48 // (series.n_channels + series.n_inputs) - 1, 16), 6.0)
        return int(np.clip(np.argmin(yule_walker_family(series, most).aic), min(4, most), most))

    def _segments(self, series: TimeSeries) -> Segments:
        order = self._order(series)
        size = (series.n_channels + series.n_inputs) * (order + 1)
        require_at_most(size, MAX_COLUMNS, "regressors", "Lower order=, or select channels.")
        return Segments.of(series, order)

    def _scanned(
        self, intervals: Intervals, window: int | None, threshold: float
    ) -> ChangePointEstimate:
        end, least = intervals.segments.n_times, intervals.least_times
        if window is not None and not least <= window <= end // 2:
            raise DataError(f"window must be from {least} to {end // 2} for these data and order.")
        found = intervals.scan(window or max(end // 5, 2 * least), threshold, self.max_changes)
        return self._classical(intervals, *found, threshold)

    def _classical(
        self, intervals: Intervals, changes: list[int], tests: list[ChangeTest], threshold: float
    ) -> ChangePointEstimate:
        segments, (whiteners, orders) = intervals.segments, intervals.regimes(changes)
        named = _piecewise(whitened_var(segments.whole, whiteners), np.add(changes, segments.order))
        named["regime_order"] = (("regime",), orders)
        details: Labelled = {"max_changes": ((), np.array(len(changes)))}
        if tests:
            columns = dict(zip(ChangeTest._fields, np.array(tests, object).T, strict=True))
            columns["position"] = columns.pop("time") + segments.order
            columns["declared"] = columns["delta_aic"] > threshold
            details |= {name: (("test",), np.array(list(part))) for name, part in columns.items()}
        method = "Piecewise AR, changes by Gustafson's AIC test"
        return self._as_estimate(segments.series, named, segments.order, method, details)


def _start(parameters: Iterable[Parameter]) -> Array:
    return coordinates({p.name: p.start[None] for p in parameters})[0]


def _typical_noise(series: TimeSeries, initial: Estimate | None) -> Array:
    """The noise_sd that is likeliest given the estimated regimes' variances."""
    if initial is None:
        return np.ones(series.n_channels)
    variance = np.diagonal(initial.parameters["noise_cov"].values, axis1=1, axis2=2)
    found = np.sqrt((series.n_channels + SPARE_DOF) / np.mean(series.scale**2 / variance, axis=0))
    return np.maximum(found, 1e-4)


def _piecewise(regimes: Labelled, positions: Array) -> Labelled:
    """Name the axis of regimes, and add the changes (..., change), which are NaN past the last."""
    named: Labelled = {"n_changes": ((), np.sum(~np.isnan(positions), axis=-1))}
    named["change_position"] = (("change",), positions.astype(float))
    return named | {name: (("regime", *dims), part) for name, (dims, part) in regimes.items()}


def _report(posterior: ChangePosterior, draws: Draws, rng: np.random.Generator) -> Labelled:
    segments, cuts = posterior.segments, draws["cuts"]
    cuts = cuts[:, : np.sum(cuts < segments.n_times, axis=1).max() + 1]
    regimes = whitened_var(segments.whole, posterior.whiteners(coordinates(draws), cuts, rng))
    positions = np.where(cuts < segments.n_times, cuts + segments.order, np.nan)[:, 1:-1]
    named: Labelled = {name: ((), part) for name, part in draws.items() if name != "cuts"}
    named["noise_sd"] = (("channel",), draws["noise_sd"] * segments.series.scale)
    return named | _piecewise(regimes, positions)
