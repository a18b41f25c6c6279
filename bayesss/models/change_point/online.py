"""Following a record's changes as its samples come, without seeing later ones."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.models.change_point.kernels.filter import advance
from bayesss.models.change_point.kernels.regimes import draw_whitener
from bayesss.processes.prediction import OneStep

#: How many starting times for the current regime the filter keeps.
POOL = 64


def penalty_loading(lag: Array, kind: Array) -> Array:
    """L (column, hyperparameter), where L u is the log of each design column's prior penalty.

    u is log noise_sd for each channel, log coef_sd, decay, log intercept_sd and, if there are
    inputs, log input_sd. With noise of sd noise_sd, a channel's coefficient on its own lag m then
    has prior sd coef_sd / m^decay.
    """
    d, inputs = kind.max() + 1, kind == INPUT
    lagged, loading = (kind >= 0) & (lag > 0), np.zeros((len(lag), d + 3 + inputs.any()))
    loading[:, :d] = np.where(kind[:, None] < 0, 2 / d, 2 * (kind[:, None] == np.arange(d)))
    loading[lagged, d] = -2
    loading[:, d + 1] = 2 * np.log(np.maximum(lag + inputs, 1))
    loading[kind == CONSTANT, d + 2] = -2
    loading[inputs, -1] = -2
    return loading


class ChangeFilter:
    """The distribution of when the current regime began, and of its parameters.

    Attributes
    ----------
    origins, weights : (hypothesis,)
        The times at which it may have begun, and their probabilities.
    """

    def __init__(self, penalty: Array, hazard: float, n_channels: int, pool: int = POOL) -> None:
        self.penalty, self.hazard, self.n_channels = dense(penalty), hazard, n_channels
        self.factors = np.zeros((pool, len(penalty), len(penalty)))
        self.counts, self.weights = np.zeros((2, pool))
        self.origins, self.time = np.zeros(pool, np.int64), -1

    def update(self, design: Array, times: Array) -> OneStep:
        """Predict each row of the standardised ``design`` from those before it, and take it in."""
        # A change may fall at any of the times that have passed since the last row.
        hazards = -np.expm1(np.diff(times, prepend=self.time) * np.log1p(-self.hazard))
        if len(times):
            hazards[0], self.time = 1.0 if self.time < 0 else hazards[0], times[-1]
        out = OneStep(np.empty(len(times)), *np.empty((2, len(times), self.n_channels)))
        pool = self.factors, self.counts, self.origins, self.weights
        advance(*pool, self.penalty, dense(design), dense(times, np.int64), hazards, *out)
        return out

    def whiteners(self, size: int, shortest: int, rng: np.random.Generator) -> Array:
        """Draws (draw, channel, column) of the filters that whiten the current regime.

        Regimes of fewer than ``shortest`` rows are little more than their prior, which is often
        explosive, so they count only if they are the most probable.
        """
        weights = self.weights * ((self.counts >= shortest) | (self.weights == self.weights.max()))
        out = np.empty((size, self.n_channels, len(self.penalty)))
        for draw, p in zip(
            out, rng.choice(len(weights), size, p=weights / weights.sum()), strict=True
        ):
            draw_whitener(self.factors[p], self.counts[p], draw, rng)
        return out
