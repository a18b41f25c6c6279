"""Local moves of the change times and the prior's scales, at the full resolution of the record.

See `regimes` for ``record`` and ``cuts``.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_inline
from bayesss.kernels.slice import slice_update, tabulated
from bayesss.models.change_point.kernels.regimes import (
    SPARE_DOF,
    Record,
    draw_whitener,
    penalties,
    segment_evidence,
)

#: The proposals of each kind in a sweep: more mix the changes better, and make the sweep dearer.
_REPLACEMENTS, _RELOCATIONS = 6, 3
#: Random-walk proposals of the hyperparameters in a sweep; each refactors every segment.
_JUMPS = 2


@jit
def time_at(mass: Array, level: float) -> int:
    low, high = 0, len(mass) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if mass[middle] <= level else (low, middle)
    return low


@jit
def _propose_relocation(
    mass: Array, cuts: Array, changes: int, new: Array, rng: np.random.Generator
) -> float:
    """Move one change to anywhere in the record; the log ratio as in `_propose_replacement`."""
    k, time = 1 + int(changes * rng.random()), time_at(mass, mass[-1] * rng.random())
    ratio = (mass[cuts[k] + 1] - mass[cuts[k]]) / (mass[time + 1] - mass[time])
    while k > 1 and cuts[k - 1] > time:
        new[k], k = cuts[k - 1], k - 1
    while k < changes and cuts[k + 1] < time:
        new[k], k = cuts[k + 1], k + 1
    new[k] = time
    return np.log(ratio)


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
        new[k] = time_at(mass, low + (high - low) * rng.random())
        ratio /= (mass[new[k] + 1] - mass[new[k]]) / (high - low)
    if added == 2 and new[at + 1] > new[at + 2]:
        new[at + 1], new[at + 2] = new[at + 2], new[at + 1]
    return changes - removed + added, np.log(ratio)


@jit
def _slice_given_regimes(
    u: Array,
    loading: Array,
    tables: Array,
    spread: Array,
    regimes: int,
    d: int,
    rng: np.random.Generator,
) -> None:
    """Update each hyperparameter, given half the sum of squares of each column's whiteners."""
    n = len(loading)
    weight, power = np.empty(n), np.empty(n)
    for i in range(len(u)):
        slope, used, penalty = 0.0, 0, penalties(loading, u)
        for j in range(n):
            if loading[j, i] != 0:
                slope += 0.5 * regimes * (d + SPARE_DOF * (j >= n - d)) * loading[j, i]
                if used == 0 or power[used - 1] != loading[j, i]:
                    power[used], weight[used], used = loading[j, i], 0.0, used + 1
                weight[used - 1] += spread[j] * penalty[j] * np.exp(-loading[j, i] * u[i])
        u[i] = slice_update(u[i], tables[i], slope, weight[:used], power[:used], 0.0, rng)


@jit
def _update_hyperparameters(
    record: Record,
    loading: Array,
    tables: Array,
    jump: Array,
    u: Array,
    cuts: Array,
    changes: int,
    terms: Array,
    rng: np.random.Generator,
) -> bool:
    """Update ``u``, and leave each regime's evidence in ``terms``. False if precision runs out.

    Slices given a draw of the regimes are cheap, but crawl where the prior outweighs the data.
    Random jumps, of factor ``jump`` and with the regimes integrated out, move freely there.
    """
    d, n, penalty = record.channels, len(loading), penalties(loading, u)
    work, whitener, spread = np.empty((n, n)), np.empty((d, n)), np.zeros(n)
    for k in range(changes + 1):
        if segment_evidence(record, cuts[k], cuts[k + 1], penalty, work) == -np.inf:
            return False
        draw_whitener(
            work, float(record.offsets[cuts[k + 1]] - record.offsets[cuts[k]]), whitener, rng
        )
        for c in range(d):
            for j in range(n):
                spread[j] += 0.5 * whitener[c, j] ** 2
    _slice_given_regimes(u, loading, tables, spread, changes + 1, d, rng)
    trial, trial_terms, current = np.empty(len(u)), np.empty(len(terms)), -np.inf
    for attempt in range(1 + _JUMPS):
        for i in range(len(u)):
            trial[i] = u[i]
        # The last jump is only in the scales of the levels and inputs, which are least determined.
        first = len(u) if attempt == 0 else d + 2 if attempt == _JUMPS else 0
        for j in range(first, len(u)):
            normal = rng.standard_normal() * np.sqrt(len(u) / (len(u) - first))
            for i in range(len(u)):
                trial[i] += jump[i, j] * normal
        value, penalty = 0.0, penalties(loading, trial)
        for i in range(len(u)):
            value += tabulated(trial[i], tables[i])
        for k in range(changes + 1):
            trial_terms[k] = segment_evidence(record, cuts[k], cuts[k + 1], penalty, work)
            value += trial_terms[k]
        if value > current - rng.standard_exponential():
            current = value
            for i in range(len(u)):
                u[i] = trial[i]
            for k in range(changes + 1):
                terms[k] = trial_terms[k]
    return current > -np.inf


@jit_inline
def move_locally(
    record: Record,
    shortest: int,
    log_prior: Array,
    loading: Array,
    tables: Array,
    mass: Array,
    jump: Array,
    u: Array,
    cuts: Array,
    rng: np.random.Generator,
) -> bool:
    """Update ``u`` and ``cuts`` in place. False if precision runs out.

    New times come from the cumulative ``mass``, and ``jump`` is the factor of the steps in ``u``.
    """
    work, new = np.empty((len(loading), len(loading))), np.empty(len(cuts), np.int64)
    terms, new_terms, changes = np.empty(len(cuts)), np.empty(len(cuts)), 0
    while cuts[changes + 1] < cuts[-1]:
        changes += 1
    if not _update_hyperparameters(record, loading, tables, jump, u, cuts, changes, terms, rng):
        return False
    penalty = penalties(loading, u)
    for move in range(-_REPLACEMENTS - _RELOCATIONS, len(cuts)):
        count, gain = changes, 0.0
        for k in range(len(cuts)):
            new[k] = cuts[k]
        if move < -_RELOCATIONS:
            count, gain = _propose_replacement(mass, cuts, changes, new, rng)
        elif max(move, 0) >= changes:
            break
        elif move < 0:
            gain = _propose_relocation(mass, cuts, changes, new, rng)
        else:
            # Mostly a few samples, and at times up to half the span of its two regimes.
            shift = int((0.5 * (cuts[move + 2] - cuts[move])) ** (rng.random() ** 2))
            new[move + 1] += shift if rng.random() < 0.5 else -shift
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
                new_terms[k] = segment_evidence(record, new[k], new[k + 1], penalty, work)
            gain += new_terms[k]
        if gain > -rng.standard_exponential():
            changes = count
            for k in range(len(cuts)):
                cuts[k], terms[k] = new[min(k, count + 1)], new_terms[k]
    return True
