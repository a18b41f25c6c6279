"""Draws of change times and hyperparameters, at the full resolution of the record.

The recursion, run once on a set of nodes at reference hyperparameters, proposes whole
segmentations. A Metropolis step corrects them for the nodes' spacing and for the current
hyperparameters, and local moves do the rest, so that neither the nodes nor the reference affect the
distribution sampled.

``record`` is (design rows in time order, the first row of each time, running totals of the Gram
matrix at every ``stride`` rows, stride). A segmentation with k changes is ``cuts[: k + 2]``, from 0
to the number of times.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.change_segments import SPARE_DOF, difference, factor_evidence, penalties
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.linalg import back_substitute
from bayesss.kernels.slice import choose, slice_update

Record = tuple[Array, Array, Array, int]

_REPLACEMENTS = 6


@jit
def gram_between(record: Record, first: int, stop: int, out: Array) -> None:
    """The upper triangle of the Gram matrix of times ``first:stop``."""
    rows, offsets, totals, stride = record
    low, high = offsets[first], offsets[stop]
    difference(totals, low // stride, high // stride, out)
    for end, sign in ((low, -1.0), (high, 1.0)):
        for t in range(end - end % stride, end):
            for i in range(len(out)):
                weight = sign * rows[t, i]
                for j in range(uint(i), uint(len(out))):
                    out[i, j] += weight * rows[t, j]


@jit
def segment_evidence(
    record: Record, first: int, stop: int, penalty: Array, d: int, work: Array
) -> float:
    """The evidence of times ``first:stop``, leaving their factor in ``work``."""
    gram_between(record, first, stop, work)
    return factor_evidence(work, work[0, 0], penalty, d)


@jit
def draw_whitener(r: Array, count: float, out: Array, rng: np.random.Generator) -> None:
    """A posterior draw of the filters (channel, column) that turn a row into unit noise.

    By Bartlett's decomposition they are R^-1 times a triangle of normal and chi variates.
    """
    d, n = out.shape
    for c in range(d):
        last = n - d + c
        for j in range(n):
            out[c, j] = rng.standard_normal() if j < last else 0.0
        out[c, last] = np.sqrt(2 * rng.standard_gamma(0.5 * (count + SPARE_DOF + 1 + c)))
        back_substitute(r, out[c, : last + 1])


@jit
def _propose_whole(
    plan: tuple[Array, ...], log_prior: Array, new: Array, rng: np.random.Generator
) -> int:
    """Sample backwards through the recursion, then uniformly within each node's cell."""
    table, sums, edges = plan[0], plan[1], plan[2]
    j, weights = len(table) - 1, np.empty(max(len(table), len(log_prior)))
    for k in range(len(log_prior)):
        weights[k] = sums[k + 1, j] + log_prior[k]
    changes = choose(weights, len(log_prior), rng)
    new[0], new[changes + 1] = 0, edges[j]
    for k in range(changes, 0, -1):
        for i in range(j):
            weights[i] = sums[k, i] + table[j, i]
        j = choose(weights, j, rng)
        new[k] = edges[j] + int((edges[j + 1] - edges[j]) * rng.random())
    return changes


@jit
def _whole_density(plan: tuple[Array, ...], log_prior: Array, cuts: Array, changes: int) -> float:
    """The log density of `_propose_whole`, up to a constant."""
    table, cell, total = plan[0], plan[3], log_prior[changes]
    for k in range(changes + 1):
        total += table[cell[cuts[k]], cell[cuts[k + 1]]]
    return total


@jit
def _propose_replacement(
    mass: Array, cuts: Array, changes: int, new: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Replace up to two neighbouring changes by up to two; -1 if that cannot be done.

    New times come from the cumulative ``mass``, between the changes that stay. Also returns the log
    ratio of the reverse proposal's density to this one's.
    """
    kind = 1 + int(8 * rng.random())
    removed, added = kind // 3, kind % 3
    if removed > changes or changes - removed + added + 2 > len(new):
        return -1, 0.0
    at = int((changes - removed + 1) * rng.random())
    low, high = mass[cuts[at] + 1], mass[cuts[at + removed + 1]]
    for k in range(at + 1):
        new[k] = cuts[k]
    for k in range(at + removed + 1, changes + 2):
        new[k - removed + added] = cuts[k]
    ratio = max(removed, 1) / max(added, 1)
    for k in range(at + 1, at + removed + 1):
        ratio *= (mass[cuts[k] + 1] - mass[cuts[k]]) / (high - low)
    for k in range(at + 1, at + added + 1):
        new[k] = np.searchsorted(mass, low + (high - low) * rng.random()) - 1
        ratio /= (mass[new[k] + 1] - mass[new[k]]) / (high - low)
    if added == 2 and new[at + 1] > new[at + 2]:
        new[at + 1], new[at + 2] = new[at + 2], new[at + 1]
    return changes - removed + added, np.log(ratio)


@jit
def sample_changes(
    record: Record,
    d: int,
    shortest: int,
    log_prior: Array,
    plan: tuple[Array, ...],
    loading: Array,
    tables: Array,
    u: Array,
    cuts: Array,
    thin: int,
    hyper: Array,
    drawn: Array,
    rng: np.random.Generator,
) -> bool:
    """Advance one chain, recording every ``thin``-th step. False if precision runs out.

    Parameters
    ----------
    plan
        The table of evidence between nodes, its forward sums, the edges of the nodes' cells, the
        cell of each time, and the cumulative mass from which local moves draw times.
    u, cuts : (hyperparameter,), (most changes + 2,)
        The state, which is updated. ``cuts`` is padded with its last value.
    hyper, drawn : (draw, hyperparameter), (draw, most changes + 2)
        The output.
    """
    n, end = len(loading), cuts[-1]
    work, whitener, spread = np.empty((n, n)), np.empty((d, n)), np.empty(n)
    new, terms, new_terms = cuts.copy(), np.empty(len(cuts)), np.empty(len(cuts))
    weight, power = np.empty(n), np.empty(n)
    changes = 0
    while cuts[changes + 1] < end:
        changes += 1
    for step in range(len(hyper) * thin):
        # The hyperparameters move given a draw of the regimes, which makes each trial value cheap.
        penalty = penalties(loading, u)
        spread.fill(0.0)
        for k in range(changes + 1):
            if segment_evidence(record, cuts[k], cuts[k + 1], penalty, d, work) == -np.inf:
                return False
            draw_whitener(work, float(record[1][cuts[k + 1]] - record[1][cuts[k]]), whitener, rng)
            for c in range(d):
                for j in range(n):
                    spread[j] += 0.5 * whitener[c, j] ** 2
        for i in range(len(u)):
            slope, used = 0.0, 0
            for j in range(n):
                if loading[j, i] != 0:
                    slope += 0.5 * (changes + 1) * (d + SPARE_DOF * (j >= n - d)) * loading[j, i]
                    if used == 0 or power[used - 1] != loading[j, i]:
                        power[used], weight[used], used = loading[j, i], 0.0, used + 1
                    weight[used - 1] += spread[j] * penalty[j] * np.exp(-loading[j, i] * u[i])
            u[i] = slice_update(u[i], tables[i], slope, weight[:used], power[:used], 0.0, rng)
            penalty = penalties(loading, u)

        for k in range(changes + 1):
            terms[k] = segment_evidence(record, cuts[k], cuts[k + 1], penalty, d, work)
        for move in range(1 + _REPLACEMENTS + len(cuts)):
            if move == 0:
                count = _propose_whole(plan, log_prior, new, rng)
                gain = _whole_density(plan, log_prior, cuts, changes)
                gain -= _whole_density(plan, log_prior, new, count)
            elif move <= _REPLACEMENTS:
                count, gain = _propose_replacement(plan[4], cuts, changes, new, rng)
            elif move - _REPLACEMENTS <= changes:
                count, gain = changes, 0.0
                for k in range(changes + 2):
                    new[k] = cuts[k]
                k = move - _REPLACEMENTS
                jump = int((0.5 * (cuts[k + 1] - cuts[k - 1])) ** rng.random())
                new[k] += jump if rng.random() < 0.5 else -jump
            else:
                break
            for k in range(count + 1):
                if new[k + 1] - new[k] < shortest:
                    count = -1
            if count < 0:
                continue
            gain += log_prior[count] - log_prior[changes]
            for k in range(changes + 1):
                gain -= terms[k]
            old = 0
            for k in range(count + 1):
                while old < changes and cuts[old] < new[k]:
                    old += 1
                if cuts[old] == new[k] and cuts[old + 1] == new[k + 1]:
                    new_terms[k] = terms[old]
                else:
                    new_terms[k] = segment_evidence(record, new[k], new[k + 1], penalty, d, work)
                gain += new_terms[k]
            if gain > -rng.standard_exponential():
                changes = count
                for k in range(len(cuts)):
                    cuts[k], terms[k] = new[min(k, count + 1)], new_terms[k]
        for i in range(len(u)):
            hyper[step // thin, i] = u[i]
        for k in range(len(cuts)):
            drawn[step // thin, k] = cuts[k]
    return True


@jit
def draw_regimes(
    record: Record, penalty: Array, cuts: Array, out: Array, rng: np.random.Generator
) -> None:
    """Fill ``out`` (draw, regime, channel, column) with whiteners; spares repeat the last."""
    d, n = out.shape[2], out.shape[3]
    work = np.empty((n, n))
    for b in range(len(out)):
        for k in range(out.shape[1]):
            first, stop = cuts[b, k], cuts[b, k + 1]
            if first < stop:
                segment_evidence(record, first, stop, penalty[b], d, work)
                draw_whitener(work, float(record[1][stop] - record[1][first]), out[b, k], rng)
            else:
                for c in range(d):
                    for j in range(n):
                        out[b, k, c, j] = out[b, k - 1, c, j]
