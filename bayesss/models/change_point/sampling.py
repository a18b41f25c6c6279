"""The chains that sample a piecewise VAR."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.inference.adapt import windows
from bayesss.inference.samplers.gibbs import Runner, require_precision
from bayesss.inference.settings import Settings
from bayesss.inference.tables import supported
from bayesss.models.change_point import modes
from bayesss.models.change_point.kernels.chain import Target, sweep
from bayesss.models.change_point.nodes import Nodes
from bayesss.models.change_point.posterior import ChangePosterior


class Start(NamedTuple):
    """Where chains start, and their priors' tables. A part that the model lacks has an empty one.

    ``noise`` holds the logs of the noise's growth and of df.
    """

    u: Array
    cuts: Array
    noise: Array
    tables: Array
    growth_table: Array
    df_table: Array

    @property
    def weighted(self) -> bool:
        return bool(self.growth_table.size or self.df_table.size)


class ChangeChain:
    """One chain, from ``start`` with its scales moved a little.

    It draws ``cuts``; ``x``, which is ``u`` then ``noise``; and, given weights, ``whiteners``.
    """

    def __init__(
        self,
        posterior: ChangePosterior,
        start: Start,
        proposals: modes.Proposals,
        rng: np.random.Generator,
    ) -> None:
        self.posterior, self.start, self.proposals, self.rng = posterior, start, proposals, rng
        u = supported(start.tables, start.u + 0.3 * rng.standard_normal(len(start.u)))
        record = posterior.segments.record
        self.cuts, self.x = start.cuts.copy(), np.append(u, start.noise)
        self.tails = np.ones(len(record.rows) if start.df_table.size else 0)
        own = posterior.weighted(1.0, start.noise[0]).segments.record if start.weighted else record
        changes = posterior.shortest, posterior.log_prior, posterior.loading
        self.target = Target(record.rows, own, *changes, *start[-3:])
        # Weights and changes hold each other in place, so a short record gets more sweeps a draw.
        sweeps = int(np.clip(6e5 / posterior.segments.work, 1, 4))
        self.thin = sweeps if start.weighted else 1 + (len(posterior.loading) <= 30)
        weighting = 3e-10 * posterior.segments.work * start.weighted
        self.cost = self.thin * (1e-4 + 2e-7 * len(posterior.loading) ** 2 + weighting)

    def __call__(self, draws: int) -> Draws:
        weighted = self.start.weighted
        out = (
            np.empty((draws, len(self.cuts)), np.int64),
            np.empty((draws, len(self.x))),
            np.empty(self.posterior.regime_shape(draws) if weighted else (draws, 0, 0, 0)),
        )
        state = self.cuts, self.x, self.tails, self.thin
        require_precision(sweep(self.target, *self.proposals, *state, out, self.rng))
        return dict(zip(("cuts", "x", "whiteners")[: 2 + weighted], out, strict=False))


def sample_changes_and_scales(
    posterior: ChangePosterior,
    start: Start,
    nodes: Nodes,
    settings: Settings,
    rng: np.random.Generator,
    run: Runner,
) -> Draws:
    """The chains' draws as (chain, draw, ...). Proposals adapt twice while they are tuned.

    Every other chain starts from evenly spaced changes, a random few, so that a second mode shows.
    """
    end, guess, chains = posterior.segments.n_times, modes.guessed(nodes, start.u), []
    if start.weighted:
        posterior.regime_shape(settings.chains * max(settings.draws, settings.tune))
    for k, stream in enumerate(rng.spawn(settings.chains)):
        spaced = posterior.allowed(np.linspace(0, end, stream.integers(2, 5), dtype=int))
        own = start._replace(cuts=spaced) if k % 2 else start
        chains.append(ChangeChain(posterior, own, guess, stream))
    for length in windows(settings.tune, [1 / 3]):
        warmup = run(chains, length)
        if settings.chains * length > 10 * len(start.u):
            warmup = {name: np.concatenate(part[:, length // 4 :]) for name, part in warmup.items()}
            proposals = modes.found(posterior, warmup, bool(start.df_table.size), rng)
            for chain in chains:
                chain.proposals = proposals
    return run(chains, settings.draws)
