"""Prediction by VARs that take turns at known times."""

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.processes.prediction import KalmanPredictor, System
from bayesss.processes.var import VAR
from bayesss.processes.var_predictor import VARPredictor


def regime_at(starts: Array, positions: Array) -> Array:
    """Which regime holds (..., position), given where (..., change) all but the first start."""
    out = np.zeros((*starts.shape[:-1], len(positions)), np.int64)
    for change in range(starts.shape[-1]):
        out += positions >= starts[..., change, None]
    return out


class PiecewisePredictor(VARPredictor):
    """A `Predictor` for ``regimes`` of batch shape (draw, regime), the last of which goes on.

    ``starts`` (draw, change) holds positions within a trial.
    """

    def __init__(self, regimes: VAR, starts: Array, series: TimeSeries) -> None:
        fields = ("ar", "noise_cov", "intercept", "input_coef")
        self.parts = [
            VARPredictor(VAR(**{name: getattr(regimes, name)[:, r] for name in fields}), series)
            for r in range(regimes.batch_shape[1])
        ]
        super().__init__(self.parts[0].process, series)
        self.starts = starts
        self.ar = np.concatenate([part.ar for part in self.parts], axis=1)
        self.root = np.concatenate([part.root for part in self.parts], axis=1)

    def _slots(self, rows: Array) -> Array:
        return regime_at(self.starts, self.series.position[rows])

    def _offset(self, rows: Array) -> Array:
        slots, out = self._slots(rows)[..., None], self.parts[0]._offset(rows)
        for r in range(1, slots.max(initial=0) + 1):
            np.copyto(out, self.parts[r]._offset(rows), where=slots == r)
        return out

    def _filter(self, rows: Array, bounds: Array) -> KalmanPredictor:
        slots, draw = self._slots(rows), np.arange(self.size)[:, None]
        systems = [part._system(rows) for part in self.parts[: slots.max() + 1]]
        # Regimes only advance, so rows with equal sums are in the same regime in every draw.
        _, first, which = np.unique(slots.sum(axis=0), return_index=True, return_inverse=True)
        system, noise = (
            np.concatenate([one[i] for one in systems], axis=1)[draw, slots[:, first]]
            for i in range(2)
        )
        offset = np.empty((*slots.shape, systems[0].offset.shape[-1]))
        for r, one in enumerate(systems):
            np.copyto(offset, one.offset, where=slots[..., None] == r)
        whole = System(system, noise, offset, *systems[0][3:])
        return KalmanPredictor(whole, self.series.values[rows], bounds, which)
