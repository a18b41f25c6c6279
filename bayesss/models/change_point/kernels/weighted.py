"""The sampler for noise that is Student-t, or that grows along the record.

Either gives each row a weight, and given the weights the model is that of `sample_changes`. The
noise's sd is proportional to growth^(s - 1/2) at a share s of the record.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit
from bayesss.kernels.slice import tabulated
from bayesss.kernels.student import draw_df, draw_weights
from bayesss.models.change_point.kernels.regimes import (
    SLOPE,
    Record,
    draw_regimes,
    localise,
    penalties,
    reweigh,
    segment_evidence,
)
from bayesss.models.change_point.kernels.sampler import sample_changes


@jit
def _weigh(rows: Array, tails: Array, log_growth: float, record: Record) -> float:
    """Give ``record`` its weights; the log Jacobian of the growth's part in them."""
    weights, total = tails.copy(), 0.0
    for t in range(len(rows) if log_growth != 0 else 0):
        log = log_growth * (1 - 2 * rows[t, SLOPE])
        weights[t] *= np.exp(log)
        total += log
    reweigh(rows, weights, record)
    return 0.5 * record.channels * total


@jit
def _evidence(record: Record, penalty: Array, cuts: Array) -> float:
    work, total = np.empty((len(penalty), len(penalty))), 0.0
    for k in range(len(cuts) - 1):
        if cuts[k] < cuts[k + 1]:
            total += segment_evidence(record, cuts[k], cuts[k + 1], penalty, work)
    return total


@jit
def _distances(record: Record, tails: Array, cuts: Array, whiteners: Array, out: Array) -> None:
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


@jit
def sample_weighted(
    rows: Array,
    record: Record,
    shortest: int,
    log_prior: Array,
    plan: tuple[Array, ...],
    loading: Array,
    tables: Array,
    u: Array,
    cuts: Array,
    thin: int,
    growth_table: Array,
    df_table: Array,
    noise: Array,
    tails: Array,
    hyper: Array,
    drawn: Array,
    noises: Array,
    whiteners: Array,
    rng: np.random.Generator,
) -> bool:
    """`sample_changes`, in turn with the weights. False if precision runs out.

    Parameters
    ----------
    rows, record
        The rows without weights, and a record of this chain's own that is given them.
    growth_table, df_table
        The priors of the logs; empty for a part that the model does not have.
    noise, tails : (2,), (row,)
        More of the state: the logs of the growth and of df, and the Student-t weights.
    noises, whiteners : (draw, 2), (draw, regime, channel, column)
        More output. The regimes are drawn here, as the weights are not kept.
    """
    d, distances = record.channels, np.empty(len(rows))
    jacobian = _weigh(rows, tails, noise[0], record)
    for b in range(len(hyper)):
        penalty = penalties(loading, u)
        if len(df_table):
            if not draw_regimes(record, penalty, cuts, whiteners[b], rng):
                return False
            _distances(record, tails, cuts, whiteners[b], distances)
            df = draw_df(np.exp(noise[1]), distances, d, df_table, rng)
            draw_weights(df, distances, d, rng, tails)
            noise[1], jacobian = np.log(df), _weigh(rows, tails, noise[0], record)
        if len(growth_table):
            # Steps range from the sd that one regime leaves to that which many leave.
            level = jacobian + _evidence(record, penalty, cuts) + tabulated(noise[0], growth_table)
            trial = noise[0] + rng.standard_normal() * 4 ** (1 + rng.random()) / np.sqrt(
                d * len(rows)
            )
            jacobian = _weigh(rows, tails, trial, record)
            value = jacobian + _evidence(record, penalty, cuts) + tabulated(trial, growth_table)
            if value > level - rng.standard_exponential():
                noise[0] = trial
            else:
                jacobian = _weigh(rows, tails, noise[0], record)
        own, seen = hyper[b : b + 1], drawn[b : b + 1]
        if not (
            sample_changes(
                record, shortest, log_prior, plan, loading, tables, u, cuts, thin, own, seen, rng
            )
            and draw_regimes(record, penalties(loading, u), cuts, whiteners[b], rng)
        ):
            return False
        noises[b, 0], noises[b, 1] = noise[0], noise[1]
    return True
