"""Following a record's changes as its samples come, without seeing later ones."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.models.change_point.design import Design
from bayesss.models.change_point.kernels.filter import advance
from bayesss.models.change_point.kernels.regimes import draw_whitener
from bayesss.processes.prediction import OneStep
from bayesss.processes.student import inflation

#: How many starting times for the current regime the filter keeps.
POOL = 64


class Belief(NamedTuple):
    """What a filter takes as known. ``df`` is infinite for normal noise."""

    penalty: Array
    hazard: float
    df: float = np.inf
    log_growth: float = 0.0


class ChangeFilter:
    """The distribution of when the current regime began, and of its parameters.

    Attributes
    ----------
    origins, weights : (hypothesis,)
        The positions at which it may have begun, and their probabilities.
    """

    def __init__(self, design: Design, belief: Belief, pool: int = POOL) -> None:
        self.design, self.belief, n = design, belief, len(belief.penalty)
        self.factors = np.zeros((pool, n, n))
        self.counts, self.weights = np.zeros((2, pool))
        self.origins, self.time, self.opening = np.zeros(pool, np.int64), -1, -1

    def update(self, rows: Array, times: Array) -> OneStep:
        """Predict each of the design's ``rows``, from those of earlier ``times``; take it in."""
        design, belief, d = self.design, self.belief, self.design.series.n_channels
        # A change may fall at any of the times that have passed since the last row.
        hazards = -np.expm1(np.diff(times, prepend=self.time) * np.log1p(-belief.hazard))
        if len(times):
            if self.time < 0:
                hazards[0], self.opening = 1.0, int(times[0])
            self.time = times[-1]
        logp, (mean, variance) = np.empty(len(times)), np.empty((2, len(times), d))
        pool, gain = (self.factors, self.counts, self.origins, self.weights), self._gain(times)
        model = dense(belief.penalty), float(belief.df), design.trend / design.n_times, self.opening
        data = dense(rows / gain[:, None]), dense(times, np.int64), hazards
        advance(*pool, *model, *data, logp, mean, variance)
        variance *= gain[:, None] ** 2 * (
            inflation(np.array(belief.df)) if belief.df < np.inf else 1
        )
        return OneStep(logp - d * np.log(gain), mean * gain[:, None], variance)

    def whiteners(self, size: int, shortest: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of the current regime's whiteners (draw, channel, column), and of its origin.

        Regimes of fewer than ``shortest`` rows are little more than their prior, which is often
        explosive, so they count only if they are the most probable.
        """
        weights = self.weights * ((self.counts >= shortest) | (self.weights == self.weights.max()))
        out = np.empty((size, self.design.series.n_channels, len(self.belief.penalty)))
        picked = rng.choice(len(weights), size, p=weights / weights.sum())
        for draw, p in zip(out, picked, strict=True):
            draw_whitener(self.factors[p], self.counts[p], draw, rng)
        return out / self._gain(np.array(self.time)), self.origins[picked]

    def _gain(self, positions: Array) -> Array:
        """The factor on the noise's sd, which stops growing where the fitted record ends."""
        design = self.design
        share = (np.minimum(positions, design.series.length - 1) - design.order) / design.n_times
        return np.exp(self.belief.log_growth * (share - 0.5))
