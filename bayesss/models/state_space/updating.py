"""White's (2010, section 2.6.4) incremental update: running sums of products of the windows."""

from dataclasses import dataclass, replace

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.limits import MAX_REGRESSORS, require_at_most
from bayesss.models.state_space.estimate import Family, require_enough, scored
from bayesss.models.state_space.variates import Method, analyse
from bayesss.models.state_space.windows import Windows, chunks, flat
from bayesss.processes.canonical import Matrices


@dataclass(frozen=True, eq=False)
class Sums:
    """All that the estimate needs of the first ``rows`` rows of a series.

    Attributes
    ----------
    gram : (1 + step x column, 1 + step x column)
        The products of [1, window], each weighted by ``forgetting`` to the power of its age.
    squares : float
        The sum of the squared weights.
    center, scale : (column,)
        The standardisation of ``gram``, which stays as it was at first.
    """

    past: int
    future: int
    forgetting: float
    center: Array
    scale: Array
    gram: Array
    squares: float = 0.0
    rows: int = 0

    @classmethod
    def empty(cls, series: TimeSeries, past: int, future: int, forgetting: float) -> "Sums":
        size = (past + future) * (series.n_channels + series.n_inputs)
        require_at_most(size, 2 * MAX_REGRESSORS, "values in a window", "Lower past and future.")
        return cls(past, future, forgetting, *_levels(series), np.zeros((size + 1, size + 1)))

    def caught_up(self, series: TimeSeries) -> "Sums":
        """With the windows that end in the rows not yet seen."""
        steps, total, (center, scale) = self.past + self.future, len(series.values), _levels(series)
        ends = series.windows(steps - 1)
        ends = ends[ends >= self.rows]
        decay = self.forgetting ** (total - self.rows)
        weights = self.forgetting ** (total - 1 - ends)
        gram, done = decay * self.gram, 0
        for piece in chunks(series, ends, steps):
            piece = (piece * scale + (center - self.center)) / self.scale
            piece = np.column_stack([np.ones(len(piece)), flat(piece)])
            piece *= np.sqrt(weights[done : done + len(piece), None])
            gram, done = gram + piece.T @ piece, done + len(piece)
        squares = decay**2 * self.squares + float(weights @ weights)
        return replace(self, gram=gram, squares=squares, rows=total)

    def windows(self, series: TimeSeries) -> tuple[Windows, Array]:
        """A square root of ``gram`` that stands for the windows, and the level they are about.

        Both are on the series' standardised scale. With forgetting, the level is the recent one.
        """
        (center, scale), steps, weight = _levels(series), self.past + self.future, self.gram[0, 0]
        count = weight**2 / self.squares if self.squares else 0
        if self.forgetting < 1 and count < len(self.gram):
            raise DataError(
                f"forgetting={self.forgetting} leaves the worth of {count:.0f} windows, and "
                f"{len(self.gram)} are needed. Raise forgetting, or lower past and future."
            )
        variances, axes = np.linalg.eigh(self.gram)
        root = (axes * np.sqrt(np.maximum(variances, 0))).T
        one, rest = root[:, 0, None, None], root[:, 1:].reshape(len(root), steps, -1)
        piece = (rest * self.scale + one * (self.center - center)) / scale
        level = (one * piece).sum(axis=(0, 1)) / (steps * weight) * (self.forgetting < 1)
        piece -= one * level
        return Windows(lambda: iter([piece]), self.past, self.future, weight, count), level

    def family(self, series: TimeSeries, method: Method) -> Family:
        """The models that `identify` gives, but scored within the windows, not along the record."""
        windows, level = self.windows(series)
        require_enough(windows, series, method)
        found, (piece,) = analyse(windows, series.n_channels, method), windows.pieces()
        piece = piece / np.sqrt(windows.weight)
        states = found.states(piece[:, : self.past])
        covs = [
            _last_error_cov(model, states[:, :n], piece[:, self.past :])
            for n, model in enumerate(found.models)
        ]
        return replace(scored(series, method, windows, found, covs, windows.count), center=level)


def _levels(series: TimeSeries) -> tuple[Array, Array]:
    return np.r_[series.center, series.exog_center], np.r_[series.scale, series.exog_scale]


def _last_error_cov(model: Matrices, state: Array, future: Array) -> Array | None:
    """That of the predictor's error at the end of the future, run from the state at its start."""
    (phi, g, h, b, d, _), m = model, len(model.noise_cov)
    if np.abs(np.linalg.eigvals(phi - g @ h)).max(initial=0) > 1 + 1e-6:
        return None
    for step in future.swapaxes(0, 1):
        error = step[:, :m] - state @ h.T - step[:, m:] @ d.T
        state = state @ phi.T + step[:, m:] @ b.T + error @ g.T
    return np.asarray(error.T @ error)
