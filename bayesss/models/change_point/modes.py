"""What the chains propose from: the modes that the warm-up has found, or a single guess."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from bayesss.arrays import Array, Draws, dense
from bayesss.inference.adapt import covariance
from bayesss.models.change_point.kernels.chain import fill_distances
from bayesss.models.change_point.kernels.mode_jump import Modes
from bayesss.models.change_point.kernels.regimes import SLOPE
from bayesss.models.change_point.nodes import Nodes, at_times
from bayesss.models.change_point.posterior import ChangePosterior
from bayesss.parallel import thread_map

#: The most modes, the fewest draws that make one, and how many of them stand for it.
_MOST, _FEWEST, _SAMPLE = 6, 15, 40


class Proposals(NamedTuple):
    """The arguments of `sweep` of these names."""

    modes: Modes
    mass: Array
    jump: Array


def guessed(nodes: Nodes, u: Array) -> Proposals:
    """One mode, whose changes come from ``nodes``."""
    centres, cov = np.append(u, [0.0, 0.0])[None], 0.1 * np.eye(len(u) + 2)
    return _proposals([nodes], centres, cov[None], cov, np.empty((1, 0)), np.empty(0))


def found(
    posterior: ChangePosterior, warmup: Draws, student: bool, rng: np.random.Generator
) -> Proposals:
    """A mode for each cluster of the segmentations in ``warmup``, whose arrays are (draw, ...)."""
    groups, x = _clusters(posterior, warmup["cuts"], rng), warmup["x"]
    centres = np.array([x[group].mean(axis=0) for group in groups])
    offsets = np.vstack([x[group] - centre for group, centre in zip(groups, centres, strict=True)])
    pooled = np.cov(offsets.T, bias=True) + 1e-8 * np.eye(x.shape[1])
    covs = np.array([covariance(x[group], pooled, 5 * x.shape[1]) for group in groups])
    samples = [rng.choice(group, _SAMPLE) for group in groups]
    distances = np.array([_distances(posterior, warmup, s) if student else [] for s in samples])

    def given(m: int) -> ChangePosterior:
        growth, df, d = centres[m, -2], np.exp(centres[m, -1]), posterior.segments.record.channels
        tails = (df + d) / (df + distances[m]) if student else 1.0
        return posterior.weighted(tails, growth) if student or growth else posterior

    def at_first(m: int) -> Nodes:
        penalty, rest = np.exp(posterior.loading @ centres[m, :-2]), posterior.log_prior
        return at_times(given(m).segments, penalty, rest, posterior.shortest, first.times)

    first = given(0).nodes(centres[0, :-2], warmup["cuts"][np.concatenate(samples)])
    nodes = [first, *thread_map(at_first, range(1, len(groups)))]
    return _proposals(nodes, centres, covs, pooled, distances, warmup["cuts"])


def _clusters(posterior: ChangePosterior, cuts: Array, rng: np.random.Generator) -> list[Array]:
    """The draws in each cluster, the largest first. A wide model has few, as each costs a table."""
    end, most = posterior.segments.n_times, np.clip(2e6 / len(posterior.loading) ** 3, 2, _MOST)
    features = np.column_stack([cuts / end, 0.5 * np.sum(cuts < end, axis=1)])
    count = min(int(most), len(np.unique(cuts, axis=0)))
    with warnings.catch_warnings(action="ignore"):
        labels = kmeans2(features, count, minit="++", seed=rng)[1]
    groups = sorted((np.flatnonzero(labels == m) for m in range(count)), key=len, reverse=True)
    return groups[:1] + [group for group in groups[1:] if len(group) >= _FEWEST]


def _distances(posterior: ChangePosterior, warmup: Draws, sample: Array) -> Array:
    """The rows' distances that give each its mean log weight over these draws."""
    record, (growth, log_df) = posterior.segments.record, warmup["x"][sample, -2:].T
    ones, own, total = np.ones(len(record.rows)), np.empty(len(record.rows)), 0.0
    df = np.exp(log_df.mean())
    for b, log_growth in zip(sample, growth, strict=True):
        fill_distances(record, ones, warmup["cuts"][b], warmup["whiteners"][b], own)
        total += np.log1p(own * np.exp(log_growth * (1 - 2 * record.rows[:, SLOPE])) / df)
    return df * np.expm1(total / len(sample))


def _proposals(
    nodes: list[Nodes], centres: Array, covs: Array, pooled: Array, distances: Array, seen: Array
) -> Proposals:
    """Local moves favour, but do not need, the times that are likely in some mode."""
    edges, roots = dense(nodes[0].edges, np.int64), dense(np.linalg.cholesky(covs))
    width = np.diff(edges)
    cell = dense(np.repeat(np.arange(len(width)), width), np.int64)
    favoured = np.mean([n.probability for n in nodes], axis=0)
    favoured[1:-1] += np.histogram(seen, edges)[0][1:-1] / max(len(seen), 1)
    favoured = np.sqrt(favoured)
    favoured /= max(favoured.sum(), 1e-300)
    mass = np.concatenate([[0], np.cumsum(2 * (favoured / width)[cell] + 1 / len(cell))])
    log_norms = np.linalg.slogdet(roots)[1] + [n.log_evidence for n in nodes]
    tables, sums = np.array([n.table for n in nodes]), np.array([n.sums for n in nodes])
    modes = Modes(tables, sums, edges, cell, dense(centres), roots, log_norms, dense(distances))
    jump = np.linalg.cholesky(pooled[:-2, :-2]) * 2.2 / np.sqrt(len(pooled) - 2)
    return Proposals(modes, mass, dense(jump))
