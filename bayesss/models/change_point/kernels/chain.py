"""One chain's sweeps: the weights of the rows, then a mode jump, then local moves.

Student-t noise gives each row a weight, and so does noise that grows along the record: its sd is
proportional to growth^(s - 1/2) at a share s of it. Given the weights, the noise is normal.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_inline
from bayesss.kernels.slice import tabulated
from bayesss.kernels.student import draw_df, draw_weights, weights_prior
from bayesss.models.change_point.kernels.mode_jump import Modes, propose_mode_jump
from bayesss.models.change_point.kernels.regimes import (
    SLOPE,
    Record,
    draw_regimes,
    localise,
    penalties,
    reweigh,
    segment_evidence,
)
from bayesss.models.change_point.kernels.sampler import move_locally, time_at


class Target(NamedTuple):
    """The posterior that is sampled.

    Attributes
    ----------
    rows, record
        The rows without weights, and the record that is given them: the chain's own, if it has any.
    tables, growth_table, df_table
        The priors of the parts of ``x``; empty for a part that the model does not have.
    """

    rows: Array
    record: Record
    shortest: int
    log_prior: Array
    loading: Array
    tables: Array
    growth_table: Array
    df_table: Array


@jit
def _weigh(rows: Array, tails: Array, log_growth: float, record: Record) -> None:
    weights = np.empty(len(rows))
    for t in range(len(rows)):
        weights[t] = np.exp(log_growth * (1 - 2 * rows[t, SLOPE])) if log_growth else 1.0
        if len(tails):
            weights[t] *= tails[t]
    reweigh(rows, weights, record)


@jit
def _log_density(target: Target, cuts: Array, x: Array) -> float:
    """That of the state, but for `_log_tails`. The record must have the state's weights."""
    penalty, changes = penalties(target.loading, x), -1
    work, total = np.empty((len(penalty), len(penalty))), 0.0
    for i in range(len(target.tables)):
        total += tabulated(x[i], target.tables[i])
    for k in range(len(cuts) - 1):
        if cuts[k] < cuts[-1]:
            if cuts[k + 1] - cuts[k] < target.shortest:
                return -np.inf
            total += segment_evidence(target.record, cuts[k], cuts[k + 1], penalty, work)
            changes += 1
    if len(target.growth_table):
        total += tabulated(x[-2], target.growth_table)
        for t in range(len(target.rows)):
            total += target.record.channels * x[-2] * (0.5 - target.rows[t, SLOPE])
    return total + target.log_prior[changes]


@jit
def _log_tails(table: Array, d: int, log_df: float, tails: Array) -> float:
    """The priors of df and of the Student-t weights, and the weights' part in the likelihood."""
    if not len(table):
        return 0.0
    logs, excess = 0.0, 0.0
    for weight in tails:
        logs, excess = logs + np.log(weight), excess + np.log(weight) - weight
    prior = tabulated(log_df, table) + weights_prior(np.exp(log_df), len(tails), excess)
    return prior + (0.5 * d - 1) * logs


@jit
def fill_distances(record: Record, tails: Array, cuts: Array, whiteners: Array, out: Array) -> None:
    """Each row's squared whitened residual, without its Student-t weight."""
    row = np.empty(whiteners.shape[2])
    for k in range(len(cuts) - 1):
        floor = 0.0
        for c in range(record.channels):
            for j in range(len(row)):
                floor += record.rounding[j] * whiteners[k, c, j] ** 2
        for t in range(record.offsets[cuts[k]], record.offsets[cuts[k + 1]]):
            localise(record, t, cuts[k], row)
            out[t] = floor * row[0] ** 2 / tails[t]
            for c in range(record.channels):
                error = 0.0
                for j in range(len(row)):
                    error += whiteners[k, c, j] * row[j]
                out[t] += error**2 / tails[t]


@jit_inline
def _propose_hop(
    offsets: Array, mass: Array, cuts: Array, tails: Array, rng: np.random.Generator
) -> float:
    """Move a change between its neighbours, and swap the weights at its old and new times.

    A regime's opening jump takes up one shock, which anywhere else needs a small weight.
    """
    changes = 0
    while cuts[changes + 1] < cuts[-1]:
        changes += 1
    if changes == 0:
        return -np.inf
    k = 1 + int(changes * rng.random())
    low, high, old = mass[cuts[k - 1] + 1], mass[cuts[k + 1]], cuts[k]
    new = cuts[k] = time_at(mass, low + (high - low) * rng.random())
    if new == old or not cuts[k - 1] < new < cuts[k + 1]:
        return -np.inf
    for i in range(min(offsets[old + 1] - offsets[old], offsets[new + 1] - offsets[new])):
        a, b = offsets[old] + i, offsets[new] + i
        tails[a], tails[b] = tails[b], tails[a]
    return np.log((mass[old + 1] - mass[old]) / (mass[new + 1] - mass[new]))


@jit_inline
def _move_with_weights(
    target: Target,
    modes: Modes,
    mass: Array,
    cuts: Array,
    x: Array,
    tails: Array,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps that may alter the weights. The record has the state's, before and after."""
    rows, record, d = target.rows, target.record, target.record.channels
    level, stale = _log_density(target, cuts, x), False
    for move in range(3):
        new_cuts, new_x, new_tails = cuts.copy(), x.copy(), tails.copy()
        gain, altered = -np.inf, True
        if move == 0 and len(target.growth_table):
            # Steps range from the sd that one regime leaves to that which many leave.
            new_x[-2] += rng.standard_normal() * 4 ** (1 + rng.random()) / np.sqrt(d * len(rows))
            gain = 0.0
        elif move == 1 and len(tails) and record.trend:
            gain = _propose_hop(record.offsets, mass, new_cuts, new_tails, rng)
        elif move == 2:
            gain, far = propose_mode_jump(
                modes, target.log_prior, d, new_cuts, new_x, new_tails, rng
            )
            altered = far and len(target.growth_table) + len(tails) > 0
            if altered and np.isfinite(gain):
                gain += _log_tails(target.df_table, d, new_x[-1], new_tails)
                gain -= _log_tails(target.df_table, d, x[-1], tails)
        if not np.isfinite(gain):
            continue
        if altered or stale:
            _weigh(rows, new_tails, new_x[-2], record)
        value, stale = _log_density(target, new_cuts, new_x), altered
        if gain + value > level - rng.standard_exponential():
            level, stale = value, False
            for k in range(len(cuts)):
                cuts[k] = new_cuts[k]
            for i in range(len(x)):
                x[i] = new_x[i]
            for t in range(len(tails)):
                tails[t] = new_tails[t]
    if stale:
        _weigh(rows, tails, x[-2], record)


@jit
def sweep(
    target: Target,
    modes: Modes,
    mass: Array,
    jump: Array,
    cuts: Array,
    x: Array,
    tails: Array,
    thin: int,
    out: tuple[Array, Array, Array],
    rng: np.random.Generator,
) -> bool:
    """Advance one chain, recording every ``thin``-th sweep. False if precision runs out.

    Parameters
    ----------
    modes, mass, jump
        What mode jumps and local moves are proposed from.
    cuts, x, tails : (most changes + 2,), (hyperparameter + 2,), (row,)
        The state, which is updated. With normal noise ``tails`` is empty.
    out
        The draws of ``cuts``, of ``x`` and of the whiteners (draw, regime, channel, column). These
        are drawn here, as the weights are not kept; without weights they have no regimes.
    """
    rows, record, shortest, log_prior, loading, tables, _, df_table = target
    (drawn, hyper, whiteners), d, distances = out, record.channels, np.empty(len(tails))
    u = x[: len(tables)]
    for b in range(len(drawn)):
        for _ in range(thin):
            if len(tails):
                if not draw_regimes(record, penalties(loading, x), cuts, whiteners[b], rng):
                    return False
                fill_distances(record, tails, cuts, whiteners[b], distances)
                df = draw_df(np.exp(x[-1]), distances, d, df_table, rng)
                draw_weights(df, distances, d, rng, tails)
                x[-1] = np.log(df)
                _weigh(rows, tails, x[-2], record)
            _move_with_weights(target, modes, mass, cuts, x, tails, rng)
            if not move_locally(
                record, shortest, log_prior, loading, tables, mass, jump, u, cuts, rng
            ):
                return False
        if not draw_regimes(record, penalties(loading, x), cuts, whiteners[b], rng):
            return False
        for k in range(len(cuts)):
            drawn[b, k] = cuts[k]
        for i in range(len(x)):
            hyper[b, i] = x[i]
    return True
