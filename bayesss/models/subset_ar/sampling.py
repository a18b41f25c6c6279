"""One chain of the spike-and-slab sampler, over every channel's regression."""

import numpy as np

from bayesss.arrays import Array, Draws, dense
from bayesss.classical.regression import Regressions
from bayesss.inference.diagnostics import convergence
from bayesss.inference.gibbs import doubtful, require_precision, supported
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.models.subset_ar.kernels.gibbs import sample_subsets

RATES = ("own_rate", "cross_rate", "input_rate")
_MOST_SWEEPS = 16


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
        self.channels = []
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
            gram, sequences = dense(regressions.gram), dense(ways, np.int64) + 1
            count = float(regressions.count)
            self.channels.append((gram, count, group, sequences, dense(table), state, subset))

    def __call__(self, draws: int) -> Draws:
        hyper = np.empty((len(self.channels), draws, len(self.names)))
        coefficients = np.zeros((len(self.channels), draws, self.columns))
        for state, *rest in zip(self.channels, self.thin, hyper, coefficients, strict=True):
            require_precision(sample_subsets(*state, *rest, self.rng))
        named = dict(zip(self.names, hyper.T, strict=True))
        return named | {"coefficients": coefficients.swapaxes(0, 1)}
