"""The times at which the change-point recursion is evaluated.

A short record uses every time. A long one starts from an even grid and halves the spacing wherever
a change is probable, so that the recursion's cost hardly depends on the record's length.
"""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.limits import require_memory
from bayesss.models.change_point.kernels.likelihood import (
    fill_table,
    forward,
    segment_probabilities,
)
from bayesss.models.change_point.segments import Segments

#: Up to this many times, every one is a node.
EVERY_TIME = 250

#: The first grid has this many cells, or more in proportion if over 10 changes are allowed.
_GRID = 128

#: A node is refined past this probability, which is raised where there are many changes.
_HEAVY = 0.01


class Nodes(NamedTuple):
    """The recursion on a set of times, each of which stands for those nearer to it than to another.

    Attributes
    ----------
    times, probability : (node,)
        ``probability`` is that of a change in the node's cell.
    edges : (node + 1,)
        Node ``j`` stands for times ``edges[j]:edges[j + 1]``.
    table, sums
        The evidence between each two nodes, and its forward sums.
    """

    times: Array
    probability: Array
    edges: Array
    table: Array
    sums: Array
    log_evidence: float


def place_nodes(
    segments: Segments, penalty: Array, log_prior: Array, shortest: int, likely: Array
) -> Nodes:
    """Refine the grid until no node holds much probability, or its neighbours are adjacent.

    ``log_prior[k]`` is that of any one placing of k changes at least ``shortest`` apart.
    ``likely`` times are nodes from the start.
    """
    end = segments.n_times
    grid = np.linspace(
        0, end, 1 + (end if end <= EVERY_TIME else _GRID * max(len(log_prior), 11) // 11)
    )
    limits = np.clip(
        [1, shortest - 1, shortest, end - shortest, end - shortest + 1, end - 1], 0, end
    )
    new = np.union1d(np.rint(grid), [*limits, *likely]).astype(np.int64)
    times, table = new[:0], np.empty((0, 0))
    while len(new):
        size = len(times) + len(new)
        require_memory(16.0 * size * (len(penalty) ** 2 + size), "Lower order= or max_changes=.")
        order = np.argsort(np.concatenate([times, new]))
        times = np.concatenate([times, new])[order]
        table = dense(np.pad(table, (0, len(new)), constant_values=np.nan)[np.ix_(order, order)])
        nodes = at_times(segments, penalty, log_prior, shortest, times, table)
        probability = nodes.probability
        heavy = probability > _HEAVY * max(probability.sum(), 1) ** 0.5
        # Between coarse nodes, a slight peak may hide a sharp and probable change.
        peak = probability * (
            probability >= np.maximum(*(np.roll(probability, k) for k in (-1, 1)))
        )
        highest = np.argsort(-peak)[: round(4 * probability.sum())]
        heavy[highest[peak[highest] > 0]] = True
        split = (heavy[:-1] | heavy[1:]) & (np.diff(times) > 1)
        new = (times[:-1] + times[1:])[split] // 2
    return nodes


def at_times(
    segments: Segments,
    penalty: Array,
    log_prior: Array,
    shortest: int,
    times: Array,
    table: Array | None = None,
) -> Nodes:
    """The recursion on these ``times``. ``table`` holds what is known, and NaN elsewhere."""
    table = np.full((len(times), len(times)), np.nan) if table is None else table
    fill_table(segments.record, times, shortest, penalty, table)
    edges = np.concatenate([[0], (times[:-1] + times[1:]) // 2 + 1, [segments.n_times + 1]])
    log_width = np.log(np.diff(edges))
    sums, total = forward(table, log_width, log_prior)
    probability = segment_probabilities(table, log_width, log_prior, sums, total).sum(axis=0)
    probability[-1] = 0.0
    return Nodes(times, probability, edges, table, sums, total)
