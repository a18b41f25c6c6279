"""What the data cannot tell apart from the free start of a trend or a season."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import is_dated
from bayesss.errors import DataError, notify


class Pattern(NamedTuple):
    """Paths that a part of the model can follow at no cost.

    They repeat after ``period``, times a polynomial of ``terms`` terms. With ``harmonics`` they
    are that many sinusoids, whose start has a ``proper`` prior or a diffuse one.
    """

    name: str
    period: float
    terms: int
    harmonics: int | None = None
    proper: bool = False

    def paths(self, length: int) -> Array:
        """(time, path)."""
        time = np.arange(length)
        if self.harmonics:
            angles = 2 * np.pi * np.outer(time, np.arange(1, self.harmonics + 1)) / self.period
            return np.hstack([np.cos(angles), np.sin(angles)])
        cycle = time[:, None] % self.period == np.arange(self.period)
        powers = np.vander(np.linspace(-1, 1, length), self.terms)
        return (cycle[:, :, None] * powers[:, None]).reshape(length, -1)


def require_period(series: TimeSeries, period: float) -> None:
    """Refuse a season of which the record shows too little to tell it from a trend."""
    if period > 4 * series.length:
        raise DataError(
            f"A period of {period:g} samples is over four times as long as the {series.length} "
            "times of y, which cannot tell it from a trend. Leave that season out. A period counts "
            "samples, whatever fs is."
        )


def require_identified(series: TimeSeries, patterns: list[Pattern]) -> None:
    """Refuse a season with a time that is never observed, and regressors that a part absorbs."""
    patterns = [pattern for pattern in patterns if pattern.terms]
    diffuse = [p for p in patterns if not (p.harmonics and p.proper)]
    if any(p.period > 1 for p in diffuse):
        _require_every_phase(series, diffuse)
    if not (patterns and series.n_inputs):
        return
    absorbed = _absorbed(series, patterns)
    if absorbed.any():
        alone = [p for p in patterns if (_absorbed(series, [p]) == absorbed).all()]
        parts = " and ".join(p.name for p in alone[:1] or patterns)
        names = [name for name, lost in zip(series.inputs, absorbed, strict=True) if lost]
        raise DataError(
            f"The effects of columns {names} of exog cannot be estimated: they, or a sum of them, "
            f"are absorbed by {parts}. Drop these regressors, or that part of the model."
        )


def _basis(paths: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(paths, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes.max(initial=0)]


def _absorbed(series: TimeSeries, patterns: list[Pattern]) -> Array:
    """Which regressors enter a combination that follows the patterns in every trial."""
    left, free = [], 0
    for start, stop in zip(series.bounds[:-1], series.bounds[1:], strict=True):
        seen = series.complete[start:stop]
        basis = _basis(np.hstack([p.paths(stop - start) for p in patterns])[seen])
        inputs = series.standard_exog[start:stop][seen]
        left.append(inputs - basis @ (basis.T @ inputs))
        free += len(basis) - basis.shape[1]
    if free < series.n_inputs:
        return np.zeros(series.n_inputs, bool)  # too few rows, which is an error of its own
    _, sizes, directions = np.linalg.svd(np.vstack(left), full_matrices=False)
    lost = directions[sizes < 1e-5 * np.sqrt(series.complete.sum())]
    return np.linalg.norm(lost, axis=0) > 1e-3


def _require_every_phase(series: TimeSeries, patterns: list[Pattern]) -> None:
    needed = max(p.period * p.terms for p in patterns) + 1
    short = []
    for k, trial in enumerate(series.trials or (None,)):
        seen = series.complete[series.bounds[k] : series.bounds[k + 1]]
        first = int(seen.argmax())
        if seen[first:].sum() < needed and trial is not None:
            short.append(trial)
            continue
        if seen[first:].all() or seen.sum() < needed:
            continue
        basis = _basis(np.hstack([p.paths(len(seen) - first) for p in patterns]))
        _, sizes, directions = np.linalg.svd(basis[seen[first:]], full_matrices=False)
        unknown = np.linalg.norm(basis @ directions[sizes < 1e-9].T, axis=1) > 1e-6
        if unknown.any():
            where = "" if trial is None else f" of trial {trial!r}"
            index = series.index[first : len(seen)]
            period = max(p.period for p in patterns)
            raise DataError(
                f"y{where} is never observed, or too seldom, {_when(index, unknown, period)}, so "
                "the season has no level there. Drop those rows and shorten the period, or use "
                "Structural with a few harmonics=, which bridges them."
            )
    if short and len(short) < len(series.bounds) - 1:
        notify(
            f"Trials {short[:8]} are too short to start the season: they do not inform the fit, "
            "and their forecasts cannot be trusted."
        )


def _when(index: pd.Index, unknown: Array, period: float) -> str:
    """These times in words: by month, weekday or hour if that tells them from the others."""
    for word, form in (("in", "%B"), ("on", "%A"), ("at", "%H:%M")) if is_dated(index) else ():
        names = index.strftime(form)
        if not names[~unknown].isin(names[unknown]).any():
            return f"{word} {', '.join(names[unknown].unique())}"
    firsts = index[unknown & (np.arange(len(index)) < period)][:4].astype(str)
    return f"at {', '.join(firsts)} and every {period:g} steps after"
