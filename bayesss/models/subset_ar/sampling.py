"""One chain of the spike-and-slab sampler, over every channel's regression."""

from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, dense
from bayesss.classical.regression import Regressions
from bayesss.inference.diagnostics import convergence
from bayesss.inference.gibbs import doubtful, require_precision, supported
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.kernels.student import draw_df, draw_weights
from bayesss.models.subset_ar.kernels.gibbs import sample_subsets

RATES = ("own_rate", "cross_rate", "input_rate")
_MOST_SWEEPS, _MOST_ROUNDS = 16, 6


def rate_names(regressions: Regressions) -> list[str]:
    """The rates that these data need."""
    series = regressions.series
    needed = (True, series.n_channels > 1, series.n_inputs > 0)
    return [name for name, keep in zip(RATES, needed, strict=True) if keep]


def rate_groups(regressions: Regressions, channel: int) -> Array:
    """Which of `rate_names` governs each column of a channel's regression; -1 for the constant."""
    kind = regressions.kind[: len(regressions.kind) - regressions.series.n_channels + channel]
    last = len(rate_names(regressions)) - 1
    return np.select([kind == CONSTANT, kind == INPUT, kind == channel], [-1, last, 0], 1)


def sweeps_needed(coefficients: Array) -> list[int]:
    """For each channel, enough to make a third of its draws effective, judged by a pilot run."""
    chains, draws, d, _ = coefficients.shape
    needed = []
    for channel in range(d):
        present = coefficients[:, :, channel] != 0
        watched = np.dstack([doubtful(present), present.sum(axis=-1)])
        ess = np.nanmin([*convergence(watched)[1], chains * draws])
        needed.append(int(min(np.ceil(chains * draws / (3 * ess)), _MOST_SWEEPS)))
    return needed


def rounds_needed(pilot: Draws) -> int:
    """The same for the weights of Student-t noise, if there are any."""
    if "df" not in pilot:
        return 1
    size = pilot["df"].size
    ess = np.nanmin([*convergence(np.dstack([pilot["df"], pilot["sigma"]]))[1], size])
    return int(min(np.ceil(size / (4 * ess)), _MOST_ROUNDS))


class SubsetChain:
    """Starts from a random thinning of ``subsets``, so that chains that disagree are noticed.

    ``tables`` (channel, hyperparameter, ...) holds the priors of sigma, coef_sd and the rates.
    ``thin`` is how many sweeps each channel makes for a draw.
    """

    def __init__(
        self,
        regressions: Regressions,
        tables: Array,
        subsets: Array,
        sigma: Array,
        rng: np.random.Generator,
    ) -> None:
        self.names = ["sigma", "coef_sd", *rate_names(regressions)]
        self.columns, self.thin, self.rng = len(regressions.gram), [1] * len(tables), rng
        self.gram, self.channels = dense(regressions.gram), []
        for channel, table in enumerate(tables):
            group = dense(rate_groups(regressions, channel), np.int64)
            n = len(group)
            lag, kind = regressions.lag[1:n], regressions.kind[1:n]
            # Neighbours in one source's lags, then, if there are several sources, in one lag.
            ways = [np.lexsort((lag, kind)), np.lexsort((kind, lag))][: min(len(self.names) - 2, 2)]
            subset = subsets[channel, :n] & (rng.random(n) < 0.75)
            subset[0] = True
            guess = np.log([sigma[channel], 0.5, *[0.3] * (len(table) - 2)])
            state = supported(table, guess + 0.3 * rng.standard_normal(len(guess)))
            count, sequences = float(regressions.count), dense(ways, np.int64) + 1
            self.channels.append((count, group, sequences, dense(table), state, subset))

    def __call__(self, draws: int) -> Draws:
        hyper = np.empty((len(self.channels), draws, len(self.names)))
        coefficients = np.zeros((len(self.channels), draws, self.columns))
        for state, *rest in zip(self.channels, self.thin, hyper, coefficients, strict=True):
            require_precision(sample_subsets(self.gram, *state, *rest, self.rng))
        named = dict(zip(self.names, hyper.T, strict=True))
        return named | {"coefficients": coefficients.swapaxes(0, 1)}


class StudentChain(SubsetChain):
    """Alternates the rows' weights with ``thin`` sweeps given them, ``rounds`` times for a draw.

    ``table`` is the prior of ``df``, and the other arguments are those of `SubsetChain`.
    """

    def __init__(self, design: Array, table: Array, df: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.design, self.table, self.df, self.rounds = design, table, df, 1
        # Whatever the noise floor added to the Gram matrix stays in it.
        self.floor = np.diag(np.maximum(np.diag(self.gram) - (design**2).sum(axis=0), 0))

    def __call__(self, draws: int) -> Draws:
        kept = [[self._round() for _ in range(self.rounds)][-1] for _ in range(draws)]
        return {name: np.concatenate([draw[name] for draw in kept]) for name in kept[0]}

    def _round(self) -> Draws:
        draw, design, d = super().__call__(1), self.design, len(self.channels)
        errors = (design[:, -d:] - design @ draw["coefficients"][0].T) / draw["sigma"]
        distances, weights = (errors**2).sum(axis=1), np.empty(len(design))
        self.df = draw_df(self.df, distances, d, self.table, self.rng)
        draw_weights(self.df, distances, d, self.rng, weights)
        weighted = design * np.sqrt(weights)[:, None]
        self.gram = weighted.T @ weighted + self.floor
        return draw | {"df": np.array([self.df])}
