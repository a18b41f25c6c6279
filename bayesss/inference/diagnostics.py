"""Rank-normalised R-hat and effective sample size (Vehtari et al. 2021), for many columns at once.

ArviZ has the same, but importing it takes longer than most fits; the tests hold the two equal.
Arrays are (chain, draw, column). A column that never varies gives NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.parallel import thread_map

#: What is ``ok``: stricter figures let fewer bad runs pass, and prolong more good ones.
MAX_RHAT, ESS_EACH_CHAIN, MAX_DIVERGENT = 1.01, 100, 0.01


@dataclass(frozen=True)
class Diagnostics:
    """Whether the draws can be trusted.

    Attributes
    ----------
    max_rhat, min_ess : float
        The worst R-hat and bulk effective sample size.
    divergences : int
    ok : bool
        R-hat is at most 1.01, there are 100 effective draws a chain, and under 1% diverged.
    message : str
        What is wrong and what to try; empty if ``ok``.
    """

    max_rhat: float
    min_ess: float
    divergences: int
    ok: bool
    message: str = ""


def diagnose(monitored: Draws, diverging: Array, advice: Callable[[], str] = str) -> Diagnostics:
    """Judge the ``monitored`` arrays, each (chain, draw, ...)."""
    chains, draws = diverging.shape
    columns = {name: values.reshape(chains, draws, -1) for name, values in monitored.items()}
    names = np.repeat(list(columns), [values.shape[2] for values in columns.values()])
    values = np.concatenate(list(columns.values()), axis=2)
    rhat, ess = convergence(values)
    divergences, faults = int(diverging.sum()), []
    if np.isnan(rhat).all():
        return Diagnostics(np.nan, np.nan, divergences, False, "Too few draws differ to judge.")
    worst, fewest = np.nanargmax(rhat), np.nanargmin(ess)
    if rhat[worst] > MAX_RHAT:
        faults.append(f"R-hat is {rhat[worst]:.3f} for {names[worst]}")
    if ess[fewest] < least_ess(chains):
        faults.append(f"{names[fewest]} has only {ess[fewest]:.0f} effective draws")
    remedy = "more draws= and tune=" if faults else ""
    if divergences >= MAX_DIVERGENT * diverging.size:
        faults.append(f"{divergences} of {diverging.size} draws diverged")
        remedy = " with ".join(filter(None, [remedy, "target_accept=0.99"]))
    message = ""
    if faults:
        message = f"The chains have not converged: {'; '.join(faults)}. Try {remedy}. {advice()}"
    figures = float(rhat[worst]), float(ess[fewest]), divergences
    return Diagnostics(*figures, not faults, message.strip())


def least_ess(chains: int) -> int:
    return ESS_EACH_CHAIN * min(chains, 4)


def too_short_by(found: Diagnostics, chains: int) -> float:
    """How many times as long a run must be to converge. R-hat less 1 falls as 1 / length."""
    return max(least_ess(chains) / found.min_ess, (found.max_rhat - 1) / (MAX_RHAT - 1))


def shortfall(found: Diagnostics, grid: tuple[int, ...]) -> float:
    """The factor by which draws on this (chain, draw) grid miss the worst of their three limits."""
    diverged = found.divergences / (MAX_DIVERGENT * grid[0] * grid[1])
    return float(np.nan_to_num(max(too_short_by(found, grid[0]), diverged), nan=np.inf))


def doubtful(flags: Array) -> Array:
    """Those of the flags (chain, draw, ...) that are neither nearly always set nor nearly never."""
    return flags[:, :, np.abs(flags.mean(axis=(0, 1)) - 0.5) < 0.48]


def convergence(values: Array) -> tuple[Array, Array]:
    """Each column's R-hat and bulk effective sample size."""
    if values.shape[1] < 4:
        return np.full(values.shape[2], np.nan), np.full(values.shape[2], np.nan)

    def block(first: int) -> Array:
        halves = _split(values[:, :, first : first + 16])
        bulk = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        with np.errstate(all="ignore"):
            found = np.array([np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk)])
        return np.where(np.ptp(halves, axis=(1, 2)) > 0, found, np.nan)

    rhat, ess = np.hstack(thread_map(block, range(0, values.shape[2], 16)))
    return rhat, ess


def _split(values: Array) -> Array:
    """Half chains, as (column, chain, draw)."""
    half = values.shape[1] // 2
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    return np.ascontiguousarray(halves.transpose(2, 0, 1), float)


def _normal_scores(values: Array) -> Array:
    flat = values.reshape(len(values), -1)
    table, scores = _quantiles(flat.shape[1]), np.empty(flat.shape)
    for column, order, out in zip(flat, flat.argsort(axis=1), scores, strict=True):
        # Tied draws, as after a rejection, share their mean rank.
        ordered = column[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        out[order] = table[edges[:-1] + edges[1:] - 1].repeat(edges[1:] - edges[:-1])
    return scores.reshape(values.shape)


@lru_cache(4)
def _quantiles(size: int) -> Array:
    """The normal scores of the ranks 1, 1.5, 2, and so on up to ``size``."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _rhat(values: Array) -> Array:
    n, within = values.shape[2], values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((n - 1) / n + values.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(values: Array) -> Array:
    _, chains, n = values.shape
    means = values.mean(axis=2, keepdims=True)
    waves = np.fft.rfft(values - means, 2 * n)
    cov = np.fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), 2 * n)[:, :n] / n
    total = cov[:, :1] + means.var(axis=1, ddof=1)
    rho = 1 - (cov[:, :1] * n / (n - 1) - cov) / total
    rho[:, 0] = 1
    # Geyer's initial monotone sequence: sums of pairs, while they stay positive.
    pairs = rho[:, : n - n % 2].reshape(len(rho), -1, 2).sum(axis=2)
    kept = np.maximum(np.minimum.accumulate(pairs, axis=1), 0)
    after = rho[np.arange(len(rho)), np.minimum(2 * (kept > 0).sum(axis=1), n - 1)]
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(after, 0)
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
