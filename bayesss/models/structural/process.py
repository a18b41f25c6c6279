"""A trend with seasons and an AR part, in state-space form."""

from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.limits import MAX_STATES, require_at_most
from bayesss.models.scalar.form import Form
from bayesss.models.scalar.polynomials import differences, monic, multiply, padded
from bayesss.models.scalar.process import Layout
from bayesss.processes.state_space import LinearGaussian


class Season(NamedTuple):
    """A period, with its number of harmonics; ``None`` for the dummy form."""

    period: float
    harmonics: int | None


class _Block(NamedTuple):
    name: str
    design: Array
    transition: Array
    driven: Array
    variance: float = np.inf


def structural_layout(
    trend: int, seasons: list[Season], ar: int, length: int, damped: bool
) -> tuple[Layout, dict[str, Array]]:
    """The layout, and each component's loading on the states.

    The noises are the trend's, each season's, then the observation's.
    """
    from scipy.linalg import block_diag

    blocks = [
        _Block("trend", np.eye(trend)[0], np.eye(trend) + np.eye(trend, k=1), np.eye(trend)[-1])
    ]
    taken: list[float] = []
    for season in seasons:
        name = "seasonal" if len(seasons) == 1 else f"seasonal_{season.period:g}"
        blocks.append(_season(name, season, taken))
    noises = [np.array([len(blocks)]), np.full(ar, -1)] + [
        np.where(b.driven, g, -1) for g, b in enumerate(blocks)
    ]
    design = np.concatenate([b.design for b in blocks])
    transition = block_diag(*(b.transition for b in blocks))
    require_at_most(ar + len(design), MAX_STATES, "states", "Ask for fewer harmonics=.")
    # Over its first few steps a slow harmonic looks like the trend, so that a diffuse start could
    # not be resolved in floating point. Such harmonics start from a wide normal instead.
    seen = [design @ np.linalg.matrix_power(transition, k) for k in range(len(design))]
    wide = any(s.harmonics for s in seasons) and np.linalg.cond(np.array(seen)) > 1e4
    variances = [np.zeros(ar)] + [
        np.full(len(b.design), b.variance if wide else np.inf) for b in blocks
    ]
    if damped:
        variances[1][1] = 0
    blocks = [_Block("ar", np.eye(1, ar)[0], np.eye(ar, k=1), np.zeros(ar))] * bool(ar) + blocks
    loadings = block_diag(*(b.design for b in blocks))
    system = np.vstack([loadings.sum(axis=0), block_diag(*(b.transition for b in blocks))])
    delta, shapes, taps = None, np.zeros((0, 0)), np.ones(1)
    # Differencing squares the problem's condition number, which grows like this with the length.
    plain = not damped and all(s.harmonics is None for s in seasons)
    if plain and (length / np.pi) ** (2 * trend) < 1e11:
        smooth, total = differences(trend), np.ones(int(seasons[0].period) if seasons else 1)
        delta = multiply(smooth, total)
        filters = [padded(f, len(delta) + ar + 1) for f in [total, *[smooth] * len(seasons), delta]]
        shapes = np.array([np.correlate(f, f, "full")[len(f) - 1 :] for f in filters])
        taps = shapes[-1, : len(delta)]
    by_state = np.concatenate(noises), np.concatenate(variances)
    layout = Layout((ar, 0, 0, 0, 1), ar, system, *by_state, delta, shapes, taps, (ar + 1) * damped)
    named = {block.name: loading for block, loading in zip(blocks, loadings, strict=True)}
    return layout, dict(sorted(named.items(), key=lambda item: item[0] == "ar"))


def _season(name: str, season: Season, taken: list[float]) -> _Block:
    """A season's states, without the frequencies that are ``taken``; its own are added to those."""
    from scipy.linalg import block_diag

    every = np.arange(1, (season.harmonics or int(season.period // 2)) + 1) / season.period
    cycles = [f for f in every if not np.isclose(f, taken, rtol=1e-9, atol=0).any()]
    taken.extend(cycles)
    if not cycles:
        raise ValueError(
            f"period={season.period:g} only repeats the frequencies of another season."
        )
    if season.harmonics is None:
        n = int(season.period) - 1
        return _Block(name, np.eye(n)[0], np.vstack([-np.ones(n), np.eye(n - 1, n)]), np.eye(n)[0])
    turns = [
        -np.eye(1) if f == 0.5 else np.array([[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]])
        for f, w in zip(cycles, 2 * np.pi * np.array(cycles), strict=True)
    ]
    design = np.concatenate([np.eye(len(turn))[0] for turn in turns])
    return _Block(name, design, block_diag(*turns), np.ones(len(design)), 9.0)


class StructuralForm(Form):
    """``loadings`` say what each component takes from the state."""

    def __init__(self, model: Any, order: Any, data: TimeSeries) -> None:
        super().__init__(model, order, data)
        self.layout, self.loadings = model._layout(order, data.length)
        self.differences = not model.ar and self.layout.delta is not None

    def whole(self, values: Draws) -> Draws:
        batch = np.shape(values["trend_sd"])
        empty = dict.fromkeys(("ar", "seasonal_sd", "input_coef"), np.zeros((*batch, 0)))
        return empty | dict.fromkeys(("mean", "ar_sd", "damping"), np.zeros(batch)) | values

    def linear_gaussian(self, values: Draws) -> LinearGaussian:
        values, scale = self.whole(values), self.modelled(self.data).scale[0]
        ar, ma = monic(-values["ar"]), monic(values["ar"][..., :0])
        sds, regression = self._sds(values), self.regression(values)
        return self.layout.linear_gaussian(
            ar, ma, values["ar_sd"], sds, *regression, scale, values["damping"]
        )

    def differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        sds = self._sds(self.whole(values))
        sigma = sds.max(axis=1)
        return sds[:, :0], (sds / sigma[:, None]) ** 2 @ self.layout.shapes, sigma

    def _sds(self, values: Draws) -> Array:
        names, batch = ("trend_sd", "seasonal_sd", "noise_sd"), np.shape(values["trend_sd"])
        return np.concatenate([values[name].reshape(*batch, -1) for name in names], -1)
