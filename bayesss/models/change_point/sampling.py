"""The posterior of a piecewise VAR, and one chain of its sampler."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayesss.arrays import Array, Draws, dense
from bayesss.inference.gibbs import Runner, require_precision, supported
from bayesss.inference.nuts import Settings
from bayesss.limits import require_memory
from bayesss.models.change_point.design import coordinates
from bayesss.models.change_point.kernels.likelihood import Inputs
from bayesss.models.change_point.kernels.regimes import SLOPE, draw_all_regimes
from bayesss.models.change_point.kernels.sampler import propose_whole, sample_changes
from bayesss.models.change_point.kernels.weighted import sample_weighted
from bayesss.models.change_point.nodes import Nodes, place_nodes, proposal_plan
from bayesss.models.change_point.segments import Segments


@dataclass(frozen=True, eq=False)
class ChangePosterior:
    """The data and the prior on change times.

    ``u`` holds the `coordinates` of the prior's scales. A segmentation is
    ``cuts``: 0, the changes, then the number of times, repeated to a fixed length.

    Attributes
    ----------
    log_count_prior : (most changes + 1,)
        The log prior of each number of changes, up to a constant.
    """

    segments: Segments
    shortest: int
    log_count_prior: Array

    @property
    def loading(self) -> Array:
        return self.segments.design.loading

    @property
    def log_prior(self) -> Array:
        """That of any one placing of k changes: all with long enough regimes are equally likely."""
        k = np.arange(len(self.log_count_prior))
        slack = self.segments.n_times - (k + 1) * self.shortest
        placings = gammaln(slack + k + 1) - gammaln(slack + 1) - gammaln(k + 1)
        return self.log_count_prior - logsumexp(self.log_count_prior) - placings

    def nodes(self, u: Array, seen: Array | None = None) -> Nodes:
        """The recursion at ``u``, with nodes at the commonest times of the cuts ``seen``."""
        times, counts = np.unique([] if seen is None else seen, return_counts=True)
        likely, penalty = times[np.argsort(-counts)[:60]], np.exp(self.loading @ u)
        nodes = place_nodes(self.segments, penalty, self.log_prior, self.shortest, likely)
        require_precision(bool(np.isfinite(nodes.log_evidence)))
        return nodes

    def inputs(self, nodes: Nodes, grows: bool = False, student: bool = False) -> Inputs:
        """Those of the likelihood that sums over changes at these ``nodes``."""
        weights = self.loading, np.log(np.diff(nodes.edges)), self.log_prior
        return Inputs(self.segments.record, self.shortest, nodes.times, *weights, grows, student)

    def weighted(self, tails: Array | float, log_growth: float) -> "ChangePosterior":
        """Given the rows' Student-t weights, and the growth of the noise."""
        share = self.segments.record.rows[:, SLOPE]
        weights = tails * np.exp(log_growth * (1 - 2 * share))
        return replace(self, segments=self.segments.weighted(weights))

    def completed(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Draws of the summed likelihood's parameters, with ``cuts`` and ``whiteners`` for each."""
        u, cuts, whiteners = coordinates(draws), [], []
        for b in range(len(u)):
            tails = (
                np.exp(draws["weight_z"][b] * np.sqrt(2 / draws["df"][b])) if "df" in draws else 1.0
            )
            growth = np.log(draws["noise_growth"][b]) if "noise_growth" in draws else 0.0
            given = self.weighted(tails, growth) if "df" in draws or growth else self
            cuts.append(given._cuts(u[b], rng))
            whiteners.append(given.whiteners(u[b, None], cuts[-1][None], rng)[0])
        return draws | {"cuts": np.array(cuts), "whiteners": np.array(whiteners)}

    def _cuts(self, u: Array, rng: np.random.Generator) -> Array:
        """A draw by the recursion, which is exact where every time is a node."""
        plan, log_prior = (*proposal_plan(self.nodes(u)), np.empty((0, 0))), self.log_prior
        while True:
            cuts = np.full(len(log_prior) + 1, self.segments.n_times)
            changes = propose_whole(plan, log_prior, cuts, rng)
            if np.diff(cuts[: changes + 2]).min() >= self.shortest:
                return cuts

    def allowed(self, changes: Array) -> Array:
        """The ``cuts`` of those ``changes``, in turn, that the prior has room for."""
        end, most, kept = self.segments.n_times, len(self.log_count_prior) - 1, [0]
        for time in changes:
            if kept[-1] + self.shortest <= time <= end - self.shortest and len(kept) <= most:
                kept.append(time)
        return dense(kept + [end] * (most + 2 - len(kept)), np.int64)

    def prior_cuts(self, size: int, rng: np.random.Generator) -> Array:
        """Segmentations drawn from their prior."""
        end, prior = self.segments.n_times, self.log_count_prior
        cuts = np.full((size, len(prior) + 1), end)
        cuts[:, 0] = 0
        for row, k in zip(cuts, rng.choice(len(prior), size, p=softmax(prior)), strict=True):
            # Stars and bars: the k changes divide the times that the regimes do not need.
            bars = np.sort(rng.choice(end - (k + 1) * self.shortest + k, k, replace=False))
            row[1 : k + 1] = bars + np.arange(1, k + 1) * (self.shortest - 1) + 1
        return cuts

    def without_data(self) -> "ChangePosterior":
        record = self.segments.record._replace(offsets=0 * self.segments.record.offsets)
        return replace(self, segments=replace(self.segments, record=record))

    def regime_shape(self, draws: int, regimes: int | None = None) -> tuple[int, ...]:
        """(draw, regime, channel, column), if there is memory for so many draws of the regimes."""
        regimes = regimes or len(self.log_count_prior)
        shape = draws, regimes, self.segments.series.n_channels, len(self.loading)
        require_memory(40.0 * np.prod(shape), "Lower draws=, order= or max_changes=.")
        return shape

    def whiteners(self, u: Array, cuts: Array, rng: np.random.Generator) -> Array:
        """Draws (draw, regime, channel, column) of the regimes; spare ones repeat the last."""
        out, record = np.empty(self.regime_shape(len(u), cuts.shape[1] - 1)), self.segments.record
        penalty = dense(np.exp(u @ self.loading.T))
        require_precision(draw_all_regimes(record, penalty, dense(cuts, np.int64), out, rng))
        return out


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


class ChangeChain:
    """One chain, from ``start`` with its scales moved a little."""

    def __init__(
        self, posterior: ChangePosterior, start: Start, nodes: Nodes, rng: np.random.Generator
    ) -> None:
        self.posterior, self.start, self.rng = posterior, start, rng
        self.thin = 2 if len(posterior.loading) <= 30 else 1
        self.u = supported(start.tables, start.u + 0.3 * rng.standard_normal(len(start.u)))
        self.cuts = start.cuts.copy()
        self.adapt(nodes, 0.1 * np.eye(len(self.u)))

    def adapt(self, nodes: Nodes, cov: Array) -> None:
        """Propose changes from ``nodes``, and jumps that suit a posterior covariance ``cov``."""
        jump = np.linalg.cholesky(cov + 1e-8 * np.eye(len(cov))) * 2.2 / np.sqrt(len(cov))
        self.plan = *proposal_plan(nodes), dense(jump)

    def __call__(self, draws: int) -> Draws:
        u, cuts = np.empty((draws, len(self.u))), np.empty((draws, len(self.cuts)), np.int64)
        record = self.posterior.segments.record
        require_precision(sample_changes(record, *self._state(), u, cuts, self.rng))
        return {"u": u, "cuts": cuts}

    def _state(self) -> tuple[object, ...]:
        posterior = self.posterior
        model = posterior.shortest, posterior.log_prior, self.plan, posterior.loading
        return *model, self.start.tables, self.u, self.cuts, self.thin


class WeightedChain(ChangeChain):
    """A chain whose rows have weights. It also draws `Start`'s ``noise``, and ``whiteners``."""

    def __init__(
        self, posterior: ChangePosterior, start: Start, nodes: Nodes, rng: np.random.Generator
    ) -> None:
        super().__init__(posterior, start, nodes, rng)
        self.noise, self.tails = start.noise.copy(), np.ones(len(posterior.segments.record.rows))
        self.record = posterior.segments.weighted(self.tails).record
        # Weights and changes hold each other in place, so a short record gets more sweeps a draw.
        self.thin, self.sweeps = 1, int(np.clip(6e5 / posterior.segments.work, 1, 4))

    def __call__(self, draws: int) -> Draws:
        draws *= self.sweeps
        out: Draws = {
            "u": np.empty((draws, len(self.u))),
            "cuts": np.empty((draws, len(self.cuts)), np.int64),
            "noise": np.empty((draws, 2)),
            "whiteners": np.empty(self.posterior.regime_shape(draws)),
        }
        records = self.posterior.segments.record.rows, self.record
        weights = self.start.growth_table, self.start.df_table, self.noise, self.tails
        require_precision(
            sample_weighted(*records, *self._state(), *weights, *out.values(), self.rng)
        )
        return {name: part[self.sweeps - 1 :: self.sweeps] for name, part in out.items()}


def sample_changes_and_scales(
    posterior: ChangePosterior,
    start: Start,
    nodes: Nodes,
    settings: Settings,
    rng: np.random.Generator,
    run: Runner,
) -> Draws:
    """The chains' draws as (chain, draw, ...). Proposals adapt once, halfway through tuning.

    Every other chain starts from evenly spaced changes, a random few, so that a second mode shows.
    """
    weighted, end = start.growth_table.size or start.df_table.size, posterior.segments.n_times
    if weighted:
        posterior.regime_shape(settings.chains * settings.draws)
    chains: list[Any] = []
    for k, stream in enumerate(rng.spawn(settings.chains)):
        spaced = posterior.allowed(np.linspace(0, end, stream.integers(2, 5), dtype=int))
        own = start._replace(cuts=spaced) if k % 2 else start
        chains.append((WeightedChain if weighted else ChangeChain)(posterior, own, nodes, stream))
    pilot = run(chains, (settings.tune + 1) // 2)
    early = pilot["u"][:, settings.tune // 8 :].reshape(-1, len(start.u))
    if len(early) > 5 * len(start.u):
        if weighted:
            tails = np.mean([chain.tails for chain in chains], axis=0)
            posterior = posterior.weighted(tails, np.median(pilot["noise"][..., 0]))
        nodes = posterior.nodes(np.median(early, axis=0), pilot["cuts"])
        for chain in chains:
            chain.adapt(nodes, np.cov(early.T))
    run(chains, settings.tune // 2)
    return run(chains, settings.draws)
