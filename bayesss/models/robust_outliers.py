"""The option ``outliers=True``: cleaning a record before any model is fitted to it.

A long autoregression finds the suspects. Where the model can know better, its own classical
estimate then judges them again and draws their true values.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayesss.arrays import Array, Labelled
from bayesss.classical.outliers import (
    ABSURD,
    DOUBTFUL,
    Screen,
    Suspects,
    blocks,
    log_wrong,
    rates,
)
from bayesss.data.series import TimeSeries, restandardised
from bayesss.errors import DataError, collecting, notify
from bayesss.kernels.outliers import DRAW, PRUNE, Sites, step
from bayesss.parallel import serial_blas
from bayesss.processes.transform import BoxCox
from bayesss.results.autoregression import VARResult
from bayesss.results.result import Result

#: A share of wrong values past which they are more likely a part of the process.
_TOO_MANY = 0.1
#: The most and the fewest imputations from which a model judges, and the work that they may take.
_PATHS, _FEWEST_PATHS, _WORK = 400, 80, 2e10


@dataclass(frozen=True, eq=False)
class CleanedSeries(TimeSeries):
    """A series without its wrong values, and the ``details`` in which a result keeps them."""

    details: Labelled = field(default_factory=dict)
    #: The values that the details describe, which a series made from this one no longer has.
    described: Array | None = None


def findings(series: TimeSeries) -> Labelled:
    """The details of a record that `clean` gave, and none for any other."""
    if isinstance(series, CleanedSeries) and series.values is series.described:
        return series.details
    return {}


def clean(series: TimeSeries, model: Any) -> CleanedSeries:
    """The record with one draw of the truth in place of each value that is probably wrong.

    The random numbers are always the same, so that every method of a model sees one record.
    """
    kind, order = model._estimate_type, getattr(model, "order", None)
    screen = Screen(
        series,
        np.random.default_rng(0),
        reach=order if isinstance(order, int) else 0,
        abrupt=kind._varies or model._jumps,
        shocks=model._student,
    )
    try:
        with serial_blas():
            found = screen.run()
    except ArithmeticError:
        raise DataError(
            "But for a few values a channel is constant, so outliers=True would leave nothing to "
            "fit. Drop that option, or the channel."
        ) from None
    if not (issubclass(kind, VARResult) or screen.shocks):
        found = _second_opinion(screen, found, model._estimate)
    _review(series, found.probability)
    details: Labelled = {
        "outlier_probability": (("row", "channel"), found.probability.astype(np.float32)),
        "outlier_site": (("suspect",), found.sites),
        "outlier_observed": (("suspect",), series.values.ravel()[found.sites]),
        "outlier_draws": (("completion", "suspect"), found.draws),
    }
    cleaned = restandardised(series, found.values) if (found.probability > 0.5).any() else series
    own = {f.name: getattr(cleaned, f.name) for f in fields(TimeSeries)}
    return CleanedSeries(**own, details=details, described=cleaned.values)


def in_units(cleaned: CleanedSeries, raw: TimeSeries, transform: BoxCox) -> CleanedSeries:
    """The cleaning of ``raw``, from that of its ``transform``."""
    kept = cleaned.values == transform.forward(raw.values)
    series = restandardised(raw, np.where(kept, raw.values, transform.inverse(cleaned.values)))
    (_, sites), (dims, draws) = (cleaned.details[f"outlier_{name}"] for name in ("site", "draws"))
    details = cleaned.details | {
        "outlier_observed": (("suspect",), raw.values.ravel()[sites]),
        "outlier_draws": (dims, transform.inverse(draws)),
    }
    own: Any = {"values": series.values, "center": series.center, "scale": series.scale}
    return replace(cleaned, **own, details=details, described=series.values)


def _second_opinion(
    screen: Screen, found: Suspects, estimator: Callable[[TimeSeries], Result]
) -> Suspects:
    """Two rounds of the model's estimate and its judgement; one, if nothing is wrong."""
    for _ in range(2):
        if screen.abrupt and not len(found.sites):
            break
        try:
            with collecting():
                estimate = estimator(restandardised(screen.series, found.values))
                before, found = found, _judge(screen, found, estimate)
        except (ArithmeticError, ValueError, RuntimeError):
            # The fit itself will meet the same failure, and say so.
            break
        if np.array_equal(before.values, found.values, equal_nan=True):
            break
    return found


def _judge(screen: Screen, found: Suspects, estimate: Result) -> Suspects:
    """Set the suspects against what ``estimate`` imputes for them from all the other values."""
    raw, cleaned, rng = screen.series.values, estimate.data, screen.rng
    doubted = found.probability > DOUBTFUL
    if not screen.abrupt:
        terms = estimate._as_drawn(estimate._values).one_step(np.arange(len(raw)))
        doubted |= np.abs(raw - terms.mean[0]) > 3.5 * np.sqrt(terms.variance[0])
    rows, channels = at = np.nonzero(doubted)
    work = estimate._path_cost(cleaned.with_values(np.where(doubted, np.nan, raw))).work
    count = int(min(_WORK / work, _PATHS))
    if count < _FEWEST_PATHS or not len(rows):
        return found
    paths, observed = _imputed(estimate, raw, doubted, count, rng), raw[at]
    middle, sd = paths.mean(axis=0), paths.std(axis=0)
    base = (logit(rates(found.probability)) + log_wrong(raw, cleaned))[at] + np.log(sd)
    certain = np.abs(observed - middle) > ABSURD * sd
    base = np.where(certain, np.inf, np.where(screen.at_steps(*at), -np.inf, base))
    origin = np.where(certain, middle, observed)
    cuts = blocks(rows, max(estimate._n_conditioned, 3), count // 10, count // 10)
    chances, corrections = _sample(
        (paths - middle) / sd, (middle - origin) / sd, base, cuts, len(found.draws), rng
    )
    probability, values = found.probability.copy(), raw.copy()
    probability[at], kept = chances, chances > DOUBTFUL
    if (wrong := probability > 0.5).any():
        values[wrong] = _imputed(estimate, raw, wrong, 1, rng)[0]
    draws = (origin + sd * corrections)[:, kept]
    return Suspects(values, probability, np.flatnonzero(doubted)[kept], draws)


def _imputed(
    estimate: Result, raw: Array, hidden: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draws (count, site) of the ``hidden`` values."""
    series = replace(estimate.data, values=np.where(hidden, np.nan, raw))
    rows = np.flatnonzero(hidden.any(axis=1))
    parts = estimate._map(
        lambda values, own: estimate._predictor(values, series).impute(rows, own)[:, hidden[rows]],
        np.zeros(count, int),
        estimate._path_cost(series).memory,
        int(rng.integers(2**32)),
    )
    if not np.isfinite(paths := np.concatenate(parts)).all():
        raise ArithmeticError("the estimate cannot impute")
    return paths


def _sample(
    paths: Array, mean: Array, base: Array, cuts: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Probabilities and draws of corrections that have this ``mean``, and vary as ``paths`` do."""
    sites = Sites(base, base > -np.inf, np.zeros(len(base)), np.zeros(len(base)))
    odds, corrections = np.empty((2, count, len(base)))
    for first, stop in zip(cuts[:-1], cuts[1:], strict=True):
        block = slice(first, stop)
        squares = paths[:, block].T @ paths[:, block] + 1e-9 * np.eye(stop - first)
        precision = np.linalg.inv(squares) * (len(paths) - (stop - first) - 2)
        table = np.column_stack([precision, precision @ mean[block]])
        step(table.copy(), sites, int(first), PRUNE, rng)
        for k in range(count):
            step(table.copy(), sites, int(first), DRAW, rng)
            odds[k, block], corrections[k, block] = sites.odds[block], sites.correction[block]
    return expit(odds).mean(axis=0), corrections


def _review(series: TimeSeries, probability: Array) -> None:
    shares = np.sum(probability > 0.5, axis=0) / np.sum(~np.isnan(probability), axis=0)
    if shares.max() > _TOO_MANY:
        where = f" of channel {series.channels[shares.argmax()]!r}" * (series.n_channels > 1)
        notify(
            f"outliers=True replaced {shares.max():.0%} of the values{where}. So many are more "
            "likely a part of the process that the model lacks, such as bursts or a season. See "
            "fit.outlier_probability()."
        )
