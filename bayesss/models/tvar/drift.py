"""A drifting mean: its basis, and a first fit by empirical Bayes, one channel at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from bayesss.arrays import Array, Draws, Labelled, dense
from bayesss.data.series import TimeSeries
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter
from bayesss.kernels.lanes import grouped
from bayesss.kernels.layout import conform
from bayesss.models.tvar.blocks import by_time
from bayesss.models.tvar.kernels.drift import Drift, drift_terms
from bayesss.models.tvar.kernels.likelihood import PIVOT
from bayesss.models.tvar.process import cosines
from bayesss.models.tvar.scalar_fits import ScalarFit, scalar_fit

#: The median and log sd of the priors of the scale and the smoothness.
DRIFT_PRIORS = {"drift_scale": (0.03, 2.0), "drift_smoothness": (1.4, 0.4)}
NO_DRIFT = conform(Drift._make(np.zeros((0,) * axes) for axes in (1, 2, 2, 1, 2, 2, 3)))


def drift_basis(positions: Array, length: int, terms: int) -> Array:
    """(term, position): a line, then cosines from the second, less their share of the line.

    Past the record's end the cosines stay where they were, and the line goes on.
    """
    ramp = np.sqrt(12) * ((positions + 0.5) / length - 0.5)
    inside, j = positions.clip(None, length - 1), np.arange(1, terms + 1)[:, None]
    shares = -np.sqrt(96) / (np.pi * j) ** 2 * (j % 2)
    basis = cosines(inside, length, terms)[1:] - shares * np.minimum(
        ramp, np.sqrt(3) * (1 - 1 / length)
    )
    basis[0] = ramp
    return basis


class DriftEstimate(NamedTuple):
    """Of one channel, or by channel; ``terms`` start with the constant, and are standardised."""

    log_evidence: Any
    terms: Array
    hyperparameters: Array
    information: Array
    score: Array
    first_mean: Array

    def removed(self, series: TimeSeries) -> TimeSeries:
        """The series less all of its mean but the constant."""
        basis = drift_basis(np.arange(series.length), series.length, self.score.shape[1])
        path = (self.terms[:, 1:] @ basis).T[series.position]
        return series.with_values(series.values - series.scale * path)

    def parameters(self) -> list[Parameter]:
        priors = [Prior("LogNormal", np.log(median), sd) for median, sd in DRIFT_PRIORS.values()]
        declared = zip(DRIFT_PRIORS, priors, self.hyperparameters.T, strict=True)
        scales = [Parameter(n, p, start, ("channel",), 0.1 * p.b) for n, p, start in declared]
        z = Parameter.non_centred("drift_z", 0 * self.score, ("channel", "drift_term"), 0.5)
        return [*scales, z]

    def inputs(self, series: TimeSeries, order: int, lags: range, edges: Array) -> Drift:
        """For windows of ``order`` lags, in the blocks between ``edges``."""
        count, slots = self.score.shape[1], np.diff(edges).max()
        sums = by_time(series, order, lags, edges, 0 * series.position)
        times = grouped(np.arange(-order, slots)[:, None] + edges[:-1]).ravel()
        basis = np.vstack([np.ones(len(times)), drift_basis(times, series.length, count)])
        first_basis = np.r_[1, drift_basis(np.zeros(1), series.length, count)[:, 0]]
        quadratics = self.information, self.score, first_basis, self.first_mean
        return conform(
            Drift(_log_j(count), *quadratics, basis, sums.reshape(-1, slots, sums.shape[2]))
        )


def report_drift(series: TimeSeries, given: Drift, draws: Draws) -> Labelled:
    theta = np.hstack(
        [*(draws[n] for n in DRIFT_PRIORS), draws["drift_z"].reshape(len(draws["mean"]), -1)]
    )
    pairs = zip(dense(theta), dense(draws["mean"]), strict=True)
    terms = np.array([drift_terms(row, mean, given)[0][:, 1:] for row, mean in pairs])
    named: Labelled = {name: (("channel",), draws[name].copy()) for name in DRIFT_PRIORS}
    return named | {"drift_terms": (("channel", "drift_term"), terms * series.scale[:, None])}


def fit_drift(series: TimeSeries, resolution: int | None, order: int) -> DriftEstimate:
    """With ``resolution`` terms; by default as many as the record bears at a modest cost."""
    n = series.length
    affordable = np.clip(4e5 // n, 32, 64)
    count = resolution or int(min(affordable, max(len(series.values) // 6, 2), n // 2))
    basis = np.vstack([np.ones(n), drift_basis(np.arange(n), n, max(count, 2))]).T
    found = []
    for values in series.standard.T:
        # A slow swing can be the mean's or the autoregression's, so each is given it first.
        seen = np.isfinite(values)
        design = basis[series.position[seen]]
        sizes = 2, len(basis.T) // 2 + 1
        starts = [np.linalg.lstsq(design[:, :k], values[seen])[0] for k in sizes]
        fits = [_alternate(values, series, basis, start, order) for start in starts]
        found.append(max(fits, key=lambda fit: fit.log_evidence))
    return DriftEstimate._make(map(np.array, zip(*found, strict=True)))


def constant_evidence(series: TimeSeries, order: int) -> float:
    """The channels' total `DriftEstimate.log_evidence`, were their means constant."""
    ones = np.ones((series.length, 1))
    fits = [_alternate(values, series, ones, np.zeros(1), order) for values in series.standard.T]
    return float(sum(fit.log_evidence for fit in fits))


def _alternate(
    values: Array, series: TimeSeries, basis: Array, terms: Array, order: int
) -> DriftEstimate:
    """Between the noise's autoregression and a draw of the mean, whose mode overfits."""
    rng, first = np.random.default_rng(0), values[(series.position == 0) & np.isfinite(values)]
    for _ in range(4):
        path = basis[:, : len(terms)] @ terms
        rest = values - path[series.position]
        first_mean = np.array([first.sum() / max(len(first), 1), len(first) / np.nanmean(rest**2)])
        found, terms = _given(
            scalar_fit(rest, series, order), first_mean, series, basis, terms, rng
        )
    return found


def _given(
    noise: ScalarFit,
    first_mean: Array,
    series: TimeSeries,
    basis: Array,
    terms: Array,
    rng: np.random.Generator,
) -> tuple[DriftEstimate, Array]:
    """The mean's posterior, and a draw, given the ``noise`` that ``terms`` left."""
    from scipy.signal import lfilter

    white, at = lfilter(np.r_[1, -noise.ar], 1, basis, axis=0), series.position[noise.rows]
    target, weight = noise.errors + (white[:, : len(terms)] @ terms)[at], noise.sd**-2
    gram = white.T * np.bincount(at, weight, len(white)) @ white
    gram += first_mean[1] * np.outer(basis[0], basis[0])
    score = np.bincount(at, weight * target, len(white)) @ white + first_mean.prod() * basis[0]
    z = np.stack(np.meshgrid(np.linspace(-3, 2, 16), np.linspace(-2, 2, 5)), -1).reshape(-1, 2)
    medians, sds = np.transpose(list(DRIFT_PRIORS.values()))
    nodes = medians * np.exp(sds * z)
    precision = np.ones((len(z), len(gram)))
    precision[:, 2:] = np.exp(2 * nodes[:, 1:] * _log_j(len(gram) - 1)[1:]) / nodes[:, :1] ** 2
    roots = np.linalg.cholesky(gram + precision[..., None] * np.eye(len(gram)))
    whitened = np.array([solve_triangular(root, score, lower=True) for root in roots])
    volume = np.log(precision / np.diagonal(roots, axis1=1, axis2=2) ** 2).sum(axis=1)
    log_posterior = 0.5 * ((whitened**2).sum(axis=1) + volume - (z**2).sum(axis=1))
    best = log_posterior.argmax()
    evidence = logsumexp(log_posterior) - logsumexp(-0.5 * (z**2).sum(axis=1))
    evidence -= 0.5 * weight @ target**2 + np.log(noise.sd).sum() + len(noise.ar)
    evidence -= 0.5 * first_mean[1] * first_mean[0] ** 2
    mean, step = np.linalg.solve(roots[best].T, np.c_[whitened[best], rng.normal(size=len(gram))]).T
    information = np.diag(gram)[1:]
    centre = (information + precision[best, 1:]) * mean[1:]
    return DriftEstimate(evidence, mean, nodes[best], information, centre, first_mean), mean + step


def _log_j(count: int) -> Array:
    return np.log(np.arange(1, count + 1) / PIVOT)
