"""The chains of the sparse model, and how they are tuned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws, dense
from bayesss.inference.adapt import sweeps_needed, windows
from bayesss.inference.diagnostics import doubtful
from bayesss.inference.samplers.gibbs import Runner, require_precision
from bayesss.inference.settings import Settings
from bayesss.inference.tables import supported
from bayesss.kernels.slice import slice_update
from bayesss.models.smooth_ar.links.kernels.joint import redraw_graph
from bayesss.models.smooth_ar.links.kernels.local import redraw_sources, redraw_targets
from bayesss.models.smooth_ar.links.kernels.noise import redraw_noise
from bayesss.models.smooth_ar.links.kernels.prior import Moments, State
from bayesss.models.smooth_ar.links.kernels.scales import redraw_own_scales, redraw_shared_scales

#: The most coefficients of absent links that the joint step takes on.
_MOST_ZEROS = 800

#: For so many first sweeps the noise follows the coefficients without a test.
_SETTLING = 10


class Start(NamedTuple):
    """Where the chains begin, and the tabulated priors of ``scales`` and of the density."""

    coef: Array
    omega: Array
    scales: Array
    tables: Array
    density_table: Array


class LinkChain:
    """Starts from ``start`` with a share of its links, chosen at random, cut.

    Attributes
    ----------
    jointly : bool or None
        Whether a sweep redraws the whole graph at once, or each target and source in turn. While
        it is ``None``, each sweep takes the way that suits its graph, which only tuning may do.
    thin : int
        The sweeps for a draw.
    kind : type
        That of the coefficients' draws.
    """

    def __init__(self, given: Moments, start: Start, cut: float, rng: np.random.Generator) -> None:
        d, p, parts = len(start.omega), given.order, start.tables.shape[1]
        self.given, self.start, self.rng = given, start, rng
        self.jointly: bool | None = None
        self.kind: Any = np.float32
        self.thin, self.sweeps = 1, 0
        own = np.eye(d, dtype=bool)
        self.linked = (rng.random((d, d)) >= cut) & ~own
        self.coef, self.omega = dense(start.coef).copy(), dense(start.omega).copy()
        self.coef[:, given.common :] *= np.repeat((self.linked | own).T, p, axis=1)
        self.scales = start.scales.copy()
        for row, tables in zip(self.scales, start.tables, strict=False):
            row[:parts] = supported(tables, row[:parts] + 0.2 * rng.standard_normal(parts))
        share = np.log([np.clip(1 - cut, 0.1, 0.9)])
        self.log_density = supported(start.density_table[None], share)[0]
        self.room = 2 * d * p + min(d * (d - 1) * p, _MOST_ZEROS)

    def __call__(self, draws: int) -> Draws:
        kept = []
        for _ in range(draws):
            for _ in range(self.thin):
                self.sweep()
            coef, density = self.coef.astype(self.kind), np.exp(self.log_density)
            state = coef, self.omega, self.scales, self.linked, density
            kept.append([np.array(part) for part in state])
        names = "coefficients", "omega", "scales", "linked", "density"
        return dict(zip(names, map(np.array, zip(*kept, strict=True)), strict=True))

    @property
    def cost(self) -> float:
        jointly = self.prefers_joint() if self.jointly is None else self.jointly
        return self.thin * 1.5e-10 * self.work(jointly)

    def sweep(self) -> None:
        given, rng, d = self.given, self.rng, len(self.omega)
        logit = self.log_density - np.log1p(-np.exp(self.log_density))
        state = State(given, self.scales, self.omega, self.linked, self.coef)
        jointly = self.prefers_joint() if self.jointly is None else self.jointly
        fits = self._rows() <= self.room
        if jointly and fits:
            redraw_graph(state, logit, np.empty((self.room, self.room)), rng)
        # Formed anew, so that rounding does not build up.
        residual = given.yx - self.coef @ given.xx
        # The joint step keeps to the graphs that fit; one target a sweep reaches all the others.
        targets = rng.integers(d, size=1) if jointly else np.arange(d)
        redraw_targets(state, logit, residual, targets, rng)
        if not jointly:
            redraw_sources(state, logit, residual, rng)
        self.sweeps += 1
        require_precision(redraw_noise(state, residual, self.sweeps <= _SETTLING, rng))
        redraw_own_scales(state, self.start.tables, residual, rng)
        redraw_shared_scales(state, self.start.tables, residual, rng)
        present, none = float(self.linked.sum()), np.empty(0)
        self.log_density = slice_update(
            self.log_density,
            self.start.density_table,
            present,
            none,
            none,
            d * (d - 1) - present,
            rng,
        )

    def prefers_joint(self) -> bool:
        """Whether the joint step is the cheaper way to an independent draw from here.

        Local steps need about as many sweeps as the factor by which the noise of a source's other
        targets cuts the variance of one's own.
        """
        if self._rows() > self.room:
            return False
        blocks = [self.omega[np.ix_(row, row)] for row in self.linked if row.any()]
        cuts = [np.diag(block) * np.diag(np.linalg.inv(block)) for block in blocks]
        slowness = np.concatenate(cuts).mean() if cuts else 1
        return bool(self.work(True) < slowness * self.work(False))

    def work(self, jointly: bool) -> float:
        """About how many operations a sweep takes, with a toll for each call of BLAS."""
        size, p, d = len(self.given.xx), self.given.order, len(self.omega)
        if jointly:
            absent = d * (d - 1) - self.linked.sum()
            tested = 1 + 2 * absent + d * d / 50
            return float(
                2 * size**3 + self._rows() ** 3 / 3 + tested * (self._rows() ** 2 * p + 1e5)
            )
        columns = self.given.common + p * (1 + self.linked.sum(axis=0))
        return float(np.sum(2 * d * (columns**2 * p + 5e4)))

    def _rows(self) -> int:
        d = len(self.omega)
        return int(self.given.order * (d * (d + 1) - self.linked.sum()))


def run_links(chains: Sequence[LinkChain], settings: Settings, run: Runner, kind: type) -> Draws:
    """Tuning's first half settles the kind of sweep, and its second how many make a draw.

    ``kind`` is the type in which the coefficients are kept.
    """
    first, second = windows(settings.tune, [0.5])
    run(chains, first)
    for chain in chains:
        chain.jointly = chain.prefers_joint()
    warmup = run(chains, second)
    needed = sweeps_needed([warmup["scales"], warmup["density"], doubtful(warmup["linked"])])
    for chain in chains:
        chain.thin, chain.kind = run.affordable(needed, chain.cost), kind
    return run(chains, settings.draws)
