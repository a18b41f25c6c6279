"""The seasonal, integrated ARMA with regressors."""

import itertools
from dataclasses import dataclass

import numpy as np

from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.limits import MAX_STATES, require_count
from bayesss.models.arma.baseline import sarimax_baseline
from bayesss.models.arma.estimate import arma_starts
from bayesss.models.arma.fit import ARMAEstimate, ARMAFit
from bayesss.models.arma.process import arma_layout
from bayesss.models.scalar.identification import Pattern, require_identified
from bayesss.models.scalar.model import (
    PARCOR,
    Candidate,
    ScalarModel,
    prewhitened,
    scalar_problem,
)
from bayesss.models.scalar.regressors import MEAN, slopes_of_changes, slopes_prior
from bayesss.results.result import Estimate

_PARTS = {
    "ar": "lag",
    "ma": "ma_lag",
    "seasonal_ar": "seasonal_lag",
    "seasonal_ma": "seasonal_ma_lag",
}
_SEARCHED = sorted(itertools.product(range(4), range(3)), key=sum)


@dataclass(frozen=True, kw_only=True, repr=False)
class ARMA(ScalarModel[ARMAFit, ARMAEstimate]):
    """A regression with seasonal ARIMA errors, on the exact likelihood, for one channel.

    Every draw is stationary and invertible, because each polynomial is sampled through its partial
    autocorrelations. MA terms have a plus sign. A differenced model has no mean; for a drift, give
    time as a regressor. `estimate` is the maximum-likelihood fit, and `baseline` is SARIMAX.

    Parameters
    ----------
    ar, ma : int, optional
        The orders. If neither is given, BIC chooses up to 3 and 2; if one is, the other is 0.
    diff : int
        How many times to difference.
    seasonal : (P, D, Q, period), optional
    noise : {"normal", "student"}
        With ``"student"`` the shocks have heavy tails, with ``df`` degrees of freedom.
    priors : dict, optional
        Replacements for those of ``ar_parcor``, ``ma_parcor``, ``seasonal_ar_parcor``,
        ``seasonal_ma_parcor``, ``sigma``, ``mean``, ``input_coef`` and ``df``.
    """

    ar: int | None = None
    ma: int | None = None
    diff: int = 0
    seasonal: tuple[int, int, int, int] | None = None

    _fit_type = ARMAFit
    _estimate_type = ARMAEstimate

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("ar", self.ar, 0, MAX_STATES)
        require_count("ma", self.ma, 0, MAX_STATES)
        require_count("diff", -1 if self.diff is None else self.diff, 0, 4)
        if self.seasonal is not None:
            if np.shape(self.seasonal) != (4,) or None in self.seasonal:
                raise ValueError(f"seasonal must be (P, D, Q, period), not {self.seasonal!r}.")
            for name, value, least in zip(
                ("P", "D", "Q", "period"), self.seasonal, (0, 0, 0, 2), strict=True
            ):
                require_count(f"seasonal's {name}", value, least)
            object.__setattr__(self, "seasonal", tuple(map(int, self.seasonal)))

    def _candidates(self, series: TimeSeries) -> list[Candidate]:
        orders = _SEARCHED if self.ar is self.ma is None else [(self.ar or 0, self.ma or 0)]
        _, yearly, _, period = self.seasonal or (0, 0, 0, 1)
        arma_layout((0, self.diff, 0), self.seasonal)  # refuses too long a season
        patterns = [Pattern("the differences", 1, self.diff + yearly)]
        patterns += [Pattern("the seasonal difference", period, yearly)] * bool(yearly)
        require_identified(series, patterns)
        found: list[Candidate] = []
        for p, q in orders:
            try:
                found.append(self._candidate(series, (int(p), int(self.diff), int(q))))
            except DataError:
                if not found:
                    raise
        return found

    def _candidate(self, series: TimeSeries, order: tuple[int, int, int]) -> Candidate:
        layout = arma_layout(order, self.seasonal)
        means = int(layout.n_diffuse == 0)
        inputs = np.hstack([np.ones((len(series.values), means)), series.standard_exog])
        slopes, errors = prewhitened(series, np.asarray(layout.delta), inputs)
        (parcor, sigma), *others = arma_starts(errors, layout.orders)
        parts = np.split(parcor, np.cumsum(layout.orders[:3]))
        error = 1 / np.sqrt(len(errors))
        parameters = [
            Parameter(f"{name}_parcor", PARCOR, part, (dim,), 2 * error)
            for (name, dim), part in zip(_PARTS.items(), parts, strict=True)
        ]
        parameters.append(
            Parameter("sigma", Prior("LogNormal", np.log(0.3), 2.5), sigma, (), error)
        )
        parameters += [Parameter("mean", MEAN, s, (), sigma * error) for s in slopes[:means]]
        prior, collinear = slopes_prior(series, np.asarray(layout.delta))
        parameters.append(Parameter("input_coef", prior, slopes[means:], ("input",), sigma * error))
        # AR and MA terms together leave curved ridges, which need smaller steps.
        mixed = any(layout.orders[0:4:2]) and any(layout.orders[1:4:2])
        accept = 0.93 if mixed else 0.8
        problem = scalar_problem(
            series,
            layout,
            parameters,
            inputs,
            order=order,
            target_accept=accept,
            low_rank=collinear,
        )
        starts = [np.r_[parcor, sigma, slopes] for parcor, sigma in others]
        if series.n_inputs and order[0]:
            # Slow errors can hide a slope from least squares that one more difference shows.
            slopes, errors = slopes_of_changes(series, np.asarray(layout.delta), inputs)
            if np.nansum(errors**2) > 0:
                starts.append(np.r_[*arma_starts(errors, layout.orders)[0], slopes])
        return Candidate(problem, starts)

    def _criterion(self, estimate: Estimate, problem: Problem) -> float:
        details = estimate.details
        return float(
            len(problem.start) * np.log(details["n_observations"]) - 2 * details["loglike"]
        )

    def _baseline(self, series: TimeSeries) -> Estimate:
        problem = self._best(series)[0]
        draws, native = sarimax_baseline(series, problem.order, self.seasonal)
        named = problem.report(draws, np.random.default_rng(0))
        return self._as_estimate(series, named, problem.order, "statsmodels SARIMAX", native=native)
