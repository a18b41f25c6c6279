"""The posterior of a piecewise VAR, and one chain of its sampler."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayesss.arrays import Array, Draws, dense
from bayesss.inference.gibbs import Runner, require_precision, supported
from bayesss.inference.nuts import Settings
from bayesss.limits import require_memory
from bayesss.models.change_point.kernels.likelihood import Inputs
from bayesss.models.change_point.kernels.regimes import draw_regimes
from bayesss.models.change_point.kernels.sampler import sample_changes
from bayesss.models.change_point.nodes import Nodes, place_nodes, proposal_plan
from bayesss.models.change_point.segments import Segments


@dataclass(frozen=True, eq=False)
class ChangePosterior:
    """The data and the prior on change times.

    The hyperparameters' coordinates ``u`` are in the order of `penalty_loading`. A segmentation is
    ``cuts``: 0, the changes, then the number of times, repeated to a fixed length.

    Attributes
    ----------
    log_count_prior : (most changes + 1,)
        The log prior of each number of changes, up to a constant.
    """

    segments: Segments
    loading: Array
    shortest: int
    log_count_prior: Array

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

    def inputs(self, nodes: Nodes) -> Inputs:
        """Those of the likelihood that sums over changes at these ``nodes``."""
        weights = self.loading, np.log(np.diff(nodes.edges)), self.log_prior, nodes.totals
        return Inputs(self.segments.series.n_channels, self.shortest, nodes.times, *weights)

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
        design, offsets, totals, stride = self.segments.record
        empty = replace(self.segments, record=(design, np.zeros_like(offsets), totals, stride))
        return replace(self, segments=empty)

    def whiteners(self, u: Array, cuts: Array, rng: np.random.Generator) -> Array:
        """Draws (draw, regime, channel, column) of the regimes; spare ones repeat the last."""
        shape = (len(u), cuts.shape[1] - 1, self.segments.series.n_channels, len(self.loading))
        require_memory(40.0 * np.prod(shape), "Lower draws=, order= or max_changes=.")
        out, penalty = np.empty(shape), dense(np.exp(u @ self.loading.T))
        draw_regimes(self.segments.record, penalty, dense(cuts, np.int64), out, rng)
        return out


class ChangeChain:
    """Starts from a segmentation that is evenly spaced, with a random number of changes."""

    def __init__(
        self,
        posterior: ChangePosterior,
        tables: Array,
        u: Array,
        nodes: Nodes,
        thin: int,
        rng: np.random.Generator,
    ) -> None:
        self.posterior, self.tables, self.thin, self.rng = posterior, dense(tables), thin, rng
        self.u = supported(tables, u + 0.3 * rng.standard_normal(len(u)))
        allowed, end = np.isfinite(posterior.log_prior), posterior.segments.n_times
        regimes = 1 + rng.choice(np.flatnonzero(allowed)[:3])
        self.cuts = dense(np.minimum(np.arange(len(allowed) + 1) * end // regimes, end), np.int64)
        self.adapt(nodes, 0.1 * np.eye(len(u)))

    def adapt(self, nodes: Nodes, cov: Array) -> None:
        """Propose changes from ``nodes``, and jumps that suit a posterior covariance ``cov``."""
        jump = np.linalg.cholesky(cov + 1e-8 * np.eye(len(cov))) * 2.2 / np.sqrt(len(cov))
        self.plan = *proposal_plan(nodes), dense(jump)

    def __call__(self, draws: int) -> Draws:
        posterior, segments = self.posterior, self.posterior.segments
        u, cuts = np.empty((draws, len(self.u))), np.empty((draws, len(self.cuts)), np.int64)
        model = segments.record, segments.series.n_channels, posterior.shortest, posterior.log_prior
        state = posterior.loading, self.tables, self.u, self.cuts
        require_precision(sample_changes(*model, self.plan, *state, self.thin, u, cuts, self.rng))
        return {"u": u, "cuts": cuts}


def sample_changes_and_scales(
    posterior: ChangePosterior,
    tables: Array,
    start: Array,
    nodes: Nodes,
    settings: Settings,
    rng: np.random.Generator,
    run: Runner,
) -> Draws:
    """``u`` and ``cuts`` as (chain, draw, ...). Proposals adapt once, halfway through tuning."""
    thin = 2 if len(posterior.loading) <= 30 else 1
    chains = [
        ChangeChain(posterior, tables, start, nodes, thin, r) for r in rng.spawn(settings.chains)
    ]
    pilot = run(chains, (settings.tune + 1) // 2)
    early = pilot["u"][:, settings.tune // 8 :].reshape(-1, len(start))
    if len(early) > 5 * len(start):
        nodes = posterior.nodes(np.median(early, axis=0), pilot["cuts"])
        for chain in chains:
            chain.adapt(nodes, np.cov(early.T))
    run(chains, settings.tune // 2)
    return run(chains, settings.draws)
