"""The chains of the spike-and-slab sampler, over every channel's regression."""

from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, dense
from bayesss.classical.regression import Regressions
from bayesss.inference.adapt import MOST_SWEEPS, sweeps_needed
from bayesss.inference.diagnostics import doubtful
from bayesss.inference.problem import Problem
from bayesss.inference.samplers.gibbs import Runner, require_precision
from bayesss.inference.settings import Settings
from bayesss.inference.tables import PROBABILITY, SCALE, supported, tabulate
from bayesss.kernels.layout import conform
from bayesss.kernels.regression import CONSTANT, INPUT
from bayesss.kernels.student import draw_df, draw_weights
from bayesss.models.robust_noise import df_prior, weighting_cost
from bayesss.models.subset_ar.kernels.gibbs import sample_subsets
from bayesss.models.subset_ar.kernels.remainder import Remainder
from bayesss.models.subset_ar.kernels.remainder_gibbs import sample_with_remainder
from bayesss.models.subset_ar.kernels.student import StudentInputs

RATES = ("own_rate", "cross_rate", "input_rate")
REMAINDER = ("remainder_sd", "remainder_tilt", "input_remainder_sd", "input_remainder_tilt")
#: The lag from which the remainder fades: later suits real spectra, and sooner short processes.
_REACH = 4
#: The most times that Student-t weights are drawn for one draw: each costs a new Gram matrix.
_MOST_ROUNDS = 6


def rate_names(regressions: Regressions) -> list[str]:
    """The rates that these data need."""
    series = regressions.series
    needed = (True, series.n_channels > 1, series.n_inputs > 0)
    return [name for name, keep in zip(RATES, needed, strict=True) if keep]


def hyperparameters(regressions: Regressions, remainder: Remainder) -> list[str]:
    """In the kernels' order."""
    groups = len(set(remainder.group))
    return ["sigma", "coef_sd", *rate_names(regressions), *REMAINDER[: 2 * groups]]


def remainder_terms(regressions: Regressions, wanted: bool) -> Remainder:
    """A channel's own lags and all the inputs', if a remainder is ``wanted``."""
    kind, lag = regressions.kind, regressions.lag
    columns = np.flatnonzero(wanted & ((kind == INPUT) | (kind == 0) & (lag > 0)))
    neighbour = np.searchsorted(columns, regressions.neighbour[columns])
    decay, first = 1 / np.hypot(1, lag[columns] / _REACH), 2 + len(rate_names(regressions))
    # Were it free to take the first lags, it and the subset could swap roles: a second mode.
    decay *= np.where(kind[columns] == INPUT, 1, np.minimum(lag[columns] / _REACH, 1) ** 2)
    return conform(Remainder(columns, kind[columns] == INPUT, neighbour, decay, first))


def rate_groups(regressions: Regressions, channel: int) -> Array:
    """Which of `rate_names` governs each column of a channel's regression; -1 for the constant."""
    kind = regressions.kind[: len(regressions.kind) - regressions.series.n_channels + channel]
    last = len(rate_names(regressions)) - 1
    return np.select([kind == CONSTANT, kind == INPUT, kind == channel], [-1, last, 0], 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class SubsetProblem(Problem):
    """The likelihood is that of ``subsets`` (channel, column).

    The chains start from each of ``starts`` in turn, which are pairs of subsets and sigma.
    """

    regressions: Regressions
    subsets: Array
    starts: list[tuple[Array, Array]]

    def draw(self, settings: Settings, rng: np.random.Generator, run: Runner) -> Draws:
        """Tuning settles how many sweeps each channel makes for a draw."""
        student = isinstance(self.inputs, StudentInputs)
        remainder = self.inputs.remainder
        own = self.parameters[: len(hyperparameters(self.regressions, remainder))]
        tables = np.stack([tabulate(p, PROBABILITY if p.name in RATES else SCALE) for p in own], 1)
        kind: Any = SubsetChain
        if student:
            kind = partial(StudentChain, self.inputs.design, *df_prior(self))
        chains = [
            kind(self.regressions, tables, *start, stream, remainder)
            for start, stream in zip(cycle(self.starts), rng.spawn(settings.chains))
        ]
        warmup = {
            name: a[:, settings.tune // 8 :] for name, a in run(chains, settings.tune).items()
        }
        present = np.moveaxis(warmup["present"], 2, 0)
        slow = [warmup[name] for name in REMAINDER if name in warmup]
        # Each sweep of a remainder is dear, so it aims at fewer effective draws.
        share = 1 / 4 if slow else 1 / 3
        sweeps = [
            sweeps_needed([doubtful(one), one.sum(axis=-1), *(a[..., c] for a in slow)], share)
            for c, one in enumerate(present)
        ]
        rounds = min(sweeps_needed([warmup["df"], warmup["sigma"]]), _MOST_ROUNDS) if student else 1
        most = run.affordable(MOST_SWEEPS, chains[0].cost)
        rounds = min(rounds, most)
        for chain in chains:
            chain.thin, chain.rounds = [-(-min(n, most) // rounds) for n in sweeps], rounds
        return run(chains, settings.draws)


class SubsetChain:
    """Starts from a random thinning of ``subsets``, so that chains that disagree are noticed.

    ``tables`` (channel, hyperparameter, ...) holds the priors of the `hyperparameters`.
    ``thin`` is how many sweeps each channel makes for a draw.
    """

    def __init__(
        self,
        regressions: Regressions,
        tables: Array,
        subsets: Array,
        sigma: Array,
        rng: np.random.Generator,
        remainder: Remainder | None = None,
    ) -> None:
        self.remainder = remainder or remainder_terms(regressions, False)
        self.names, first = hyperparameters(regressions, self.remainder), self.remainder.first
        self.columns, self.thin, self.rng = len(regressions.gram), [1] * len(tables), rng
        self.gram, self.channels = dense(regressions.gram), []
        for channel, table in enumerate(tables):
            group = dense(rate_groups(regressions, channel), np.int64)
            n = len(group)
            lag, kind = regressions.lag[1:n], regressions.kind[1:n]
            # Neighbours in one source's lags, then, if there are several sources, in one lag.
            ways = [np.lexsort((lag, kind)), np.lexsort((kind, lag))][: min(first - 2, 2)]
            subset = subsets[channel, :n] & (rng.random(n) < 0.75)
            subset[0] = True
            guess = np.log(
                [sigma[channel], 0.5, *[0.3] * (first - 2), 0.05, 1, 0.02, 1][: len(table)]
            )
            state = supported(table, guess + 0.3 * rng.standard_normal(len(guess)))
            count, sequences = float(regressions.count), dense(ways, np.int64) + 1
            self.channels.append((count, group, sequences, dense(table), state, subset))

    @property
    def cost(self) -> float:
        return sum(self.thin) * (1e-5 + 1e-8 * self.columns**2 + 2e-6 * len(self.remainder.group))

    def __call__(self, draws: int) -> Draws:
        """``coefficients`` include the remainder, and ``present`` marks the subset."""
        hyper = np.empty((len(self.channels), draws, len(self.names)))
        coefficients, left_out = np.zeros((2, len(self.channels), draws, self.columns))
        for c, state in enumerate(self.channels):
            given = self.gram, *state, self.thin[c], hyper[c], coefficients[c], self.rng
            if len(self.remainder.group):
                require_precision(sample_with_remainder(*given, self.remainder, c, left_out[c]))
            else:
                require_precision(sample_subsets(*given))
        named = dict(zip(self.names, hyper.T, strict=True))
        total, present = (coefficients + left_out).swapaxes(0, 1), coefficients.swapaxes(0, 1) != 0
        return named | {"coefficients": total, "present": present}


class StudentChain(SubsetChain):
    """Alternates the rows' weights with ``thin`` sweeps given them, ``rounds`` times for a draw.

    ``table`` is the prior of ``df``, and the other arguments are those of `SubsetChain`.
    """

    def __init__(self, design: Array, table: Array, df: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.design, self.table, self.df, self.rounds = design, table, df, 1
        # Whatever the noise floor added to the Gram matrix stays in it.
        self.floor = np.diag(np.maximum(np.diag(self.gram) - (design**2).sum(axis=0), 0))

    @property
    def cost(self) -> float:
        return self.rounds * (super().cost + weighting_cost(self.design))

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
