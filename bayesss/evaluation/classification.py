"""Which of several known processes a new record came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from bayesss.arrays import Array, Draws
from bayesss.data.intake import like
from bayesss.data.series import TimeSeries
from bayesss.errors import ConvergenceWarning, DataError, collecting, notify
from bayesss.plots.comparison import plot_history
from bayesss.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_DRAWS, _CLEAR_MARGIN = 5, 10


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """What `bayesss.classify` returns.

    Attributes
    ----------
    probabilities : pandas.Series
        The posterior probability of each hypothesis.
    decision
        The decision of greatest expected utility; by default, the most probable hypothesis.
    expected_utility : pandas.Series
        Of each decision.
    log_evidence : pandas.Series
        The log density of the record under each hypothesis, averaged over its posterior.
    history : pandas.DataFrame
        The probabilities after each time of the record.
    effective_draws : pandas.Series
        How many draws carry each evidence; NaN for a point estimate.
    """

    probabilities: pd.Series
    decision: Any
    expected_utility: pd.Series
    log_evidence: pd.Series
    history: pd.DataFrame
    effective_draws: pd.Series
    _record: TimeSeries

    def __repr__(self) -> str:
        table = pd.concat([self.probabilities, self.log_evidence], axis=1)
        return f"Decision: {self.decision}\n{table.to_string(float_format='{:.6g}'.format)}"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """How the probabilities evolve over the record."""
        return plot_history(self.history, self._record, ax)


def classify(
    y: Any,
    fits: Mapping[Any, Result],
    *,
    exog: Any = None,
    prior: Any = None,
    utility: Any = None,
    draws: int | None = None,
) -> Classification:
    """The posterior probability that a record came from each of some fitted processes.

    Parameters
    ----------
    y, exog
        The new record. Several trials are taken to come from one process.
    fits
        Fits or estimates by name, each of the same channels.
    prior
        Prior probabilities or odds, by name or in the order of ``fits``; equal by default.
    utility
        The worth of each decision (rows) when each hypothesis is true (columns): a DataFrame, or
        an array in the order of ``fits``. By default, 1 for naming the true one and 0 otherwise.
    draws
        Thin each fit to this many draws a chain.
    """
    if not isinstance(fits, Mapping) or not all(isinstance(f, Result) for f in fits.values()):
        raise TypeError("fits must map names to fits or estimates, such as SmoothAR().fit(y).")
    if len(fits) < 2:
        raise ValueError("Classification needs at least two hypotheses.")
    names = pd.Index(list(fits), name="hypothesis", tupleize_cols=False)
    log_prior, payoff = _log_prior(prior, names), _payoff(utility, names)
    records = _records(fits, y, exog)
    rows = _common_rows(fits, records)
    found = [_evidence(fit, records[name], rows, draws) for name, fit in fits.items()]
    evidence = np.stack([path for path, _ in found], axis=1)
    if not np.isfinite(logsumexp(evidence[-1] + log_prior)):
        raise DataError("The record is impossible under every hypothesis.")
    record = next(iter(records.values()))
    history = pd.DataFrame(softmax(evidence + log_prior, axis=1), record.index, names)
    probabilities = history.iloc[-1].rename("probability")
    expected = (payoff @ probabilities).rename("expected_utility")
    effective = pd.Series([count for _, count in found], names, name="effective_draws")
    _check_draws(evidence[-1] + log_prior, effective)
    log_evidence = pd.Series(evidence[-1], names, name="log_evidence")
    return Classification(
        probabilities, expected.idxmax(), expected, log_evidence, history, effective, record
    )


def _log_prior(prior: Any, names: pd.Index) -> Array:
    if isinstance(prior, Mapping | pd.Series):
        if set(prior.keys()) != set(names):
            raise ValueError(f"prior names {list(prior.keys())}, but the fits are {list(names)}.")
        prior = [prior[name] for name in names]
    odds = np.ones(len(names)) if prior is None else np.asarray(prior, float)
    if odds.shape != names.shape or not (odds.min() >= 0 and 0 < odds.sum() < np.inf):
        raise ValueError(f"prior must be {len(names)} numbers, none negative and not all zero.")
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(odds / odds.sum()))


def _payoff(utility: Any, names: pd.Index) -> pd.DataFrame:
    if not isinstance(utility, pd.DataFrame):
        matrix = np.eye(len(names)) if utility is None else np.asarray(utility, float)
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise ValueError(
                f"utility must be (decision, hypothesis={len(names)}), not {matrix.shape}."
            )
        utility = pd.DataFrame(matrix, names if len(matrix) == len(names) else None, names)
    if set(utility.columns) != set(names):
        raise ValueError(f"utility has columns {list(utility)}, but the fits are {list(names)}.")
    if utility.empty or not np.isfinite(utility.to_numpy(float)).all():
        raise ValueError("utility must hold a finite number for each decision and hypothesis.")
    return utility.loc[:, names].astype(float).rename_axis(index="decision")


def _records(fits: Mapping[Any, Result], y: Any, exog: Any) -> dict[Any, TimeSeries]:
    """The record with its channels in the order of each fit."""
    records = {}
    with collecting() as notices:
        for name, fit in fits.items():
            try:
                records[name] = like(fit.data, y, exog if fit.data.n_inputs else None)
            except DataError as error:
                raise DataError(f"For {name!r}: {error}") from None
    for message in dict.fromkeys(map(str, notices)):
        notify(message)
    if exog is not None and not any(fit.data.n_inputs for fit in fits.values()):
        raise DataError("exog was given, but none of the fits has regressors.")
    return records


def _common_rows(fits: Mapping[Any, Result], records: dict[Any, TimeSeries]) -> Array:
    """The rows that every hypothesis predicts; all condition on those of a diffuse start."""
    rows = np.arange(len(next(iter(records.values())).values))
    for name, fit in fits.items():
        first = {key: values[:1] for key, values in fit._values.items()}
        rows = rows[~np.isnan(fit._log_terms(first, records[name], rows)[0])]
        if not len(rows):
            raise DataError(f"The record has too few observed values for {name!r} to predict any.")
    return rows


def _evidence(
    fit: Result, series: TimeSeries, rows: Array, draws: int | None
) -> tuple[Array, float]:
    """The log evidence after each time, and the effective number of draws at the end.

    The likelihood of the whole record is averaged, not each term: one draw made all of it.
    """
    costs = fit._costs(series)
    picked = fit._thin(draws, 0, costs["work"]).ravel()

    def chunk(values: Draws, _: np.random.Generator) -> tuple[Array, Array]:
        terms = np.nan_to_num(fit._log_terms(values, series, rows), nan=-np.inf, neginf=-np.inf)
        by_time = [np.bincount(series.position[rows], draw, series.length) for draw in terms]
        paths = np.cumsum(by_time, axis=1)
        return np.logaddexp.reduce(paths), paths[:, -1].copy()

    total, ends = np.full(series.length, -np.inf), []
    batches = min(int(np.ceil(len(picked) * series.length / 2e7)), len(picked))
    for batch in np.array_split(picked, batches):
        for path, end in fit._map(chunk, batch, costs["memory"]):
            total = np.logaddexp(total, path)
            ends.append(end)
    with np.errstate(invalid="ignore"):
        weights = np.exp(np.concatenate(ends) - total[-1])
    return total - np.log(len(picked)), 1 / (weights**2).sum() if fit._grid else np.nan


def _check_draws(log_posterior: Array, effective: pd.Series) -> None:
    contenders = effective[log_posterior > log_posterior.max() - _CLEAR_MARGIN]
    if len(contenders) > 1 and contenders.min() < _FEW_DRAWS:
        notify(
            f"The evidence for {contenders.idxmin()!r} rests on {contenders.min():.1f} effective "
            "draws, so the probabilities are rough. The record is long beside that fit's data, or "
            "unlike them; fit with more draws= or more data.",
            ConvergenceWarning,
        )
