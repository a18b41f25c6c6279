"""The posterior of `ChangePoint`."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.models.change_point.design import Design, coordinates
from bayesss.models.change_point.monitor import Monitor
from bayesss.models.change_point.online import Belief
from bayesss.models.change_point.piecewise import REGIME
from bayesss.models.change_point.plots import spelt
from bayesss.models.change_point.predictor import VARIANTS, ChangePredictor, Filters
from bayesss.models.change_point.regimes import ChangeResult
from bayesss.results.fit import Fit


class ChangePointFit(ChangeResult, Fit):
    """The posterior of `ChangePoint`."""

    _hidden = ("change_position", *REGIME, "slope", "jump")

    def monitor(self, *, threshold: float = 0.99, hazard: float | None = None) -> Monitor:
        """A `Monitor` for the samples that follow the fitted record.

        Parameters
        ----------
        threshold : float
            The probability of a change at which an alarm is raised.
        hazard : float, optional
            The prior probability of a change at any one sample; by default the fitted rate.
        """
        values = self._values
        typical = {n: np.median(values[n], axis=0, keepdims=True) for n in self._sampled}
        hazard = float(self._hazards.mean()) if hazard is None else hazard
        return Monitor(self._design, self._beliefs(typical, [hazard])[0], threshold)

    @cached_property
    def _design(self) -> Design:
        return Design(self.data, self.order, self.model.feedthrough, "slope" in self.parameters)

    @property
    def _sampled(self) -> list[str]:
        """The hyperparameters."""
        return [name for name in self.priors if name in self.parameters]

    def _beliefs(self, values: Draws, hazards: Any) -> list[Belief]:
        penalty = np.exp(self._coordinates(values) @ self._design.loading.T)
        df = values.get("df", np.full(len(penalty), np.inf))
        growth = np.log(values.get("noise_growth", np.ones(len(penalty))))
        return list(map(Belief, penalty, hazards, df, growth))

    @cached_property
    def _hazards(self) -> Array:
        """The rate of changes given each draw's count, under the geometric prior's Poisson form."""
        exposure = (self.data.length - self.order) * (1 + 1 / self.model.expected_changes)
        return np.minimum((self._values["n_changes"] + 1) / exposure, 0.5)

    @cached_property
    def _leaders(self) -> Array:
        """The draws for which the online filter is run; fewer where it is dear."""
        size = len(self._hazards)
        count = min(size, 8 if len(self._design.loading) <= 20 else 4)
        return (2 * np.arange(count) + 1) * size // (2 * count)

    def _coordinates(self, values: Draws) -> Array:
        return coordinates({**values, "noise_sd": values["noise_sd"] / self.data.scale})

    def _predictor(self, values: Draws, series: TimeSeries) -> Any:
        everyone, own = self._coordinates(self._values), self._coordinates(values)
        leaders, shortest = everyone[self._leaders], int(self.details["min_length"])
        led = {name: self._values[name][self._leaders] for name in self._sampled}
        distance = (((own[:, None] - leaders) / (everyone.std(axis=0) + 1e-9)) ** 2).sum(axis=-1)
        # A draw's low digits pick its variant, so that the choice does not depend on its chunk.
        variants = VARIANTS * distance.argmin(axis=1) + (1e6 * own[:, -1]).astype(int) % VARIANTS
        filters = Filters(self._design, shortest, self._beliefs(led, self._hazards[self._leaders]))
        return ChangePredictor(super()._predictor(values, series), filters, variants)

    def _as_drawn(self, values: Draws) -> Any:
        return super()._predictor(values, self.data)

    def _monitored(self) -> Draws:
        monitored = {name: self.parameters[name].values for name in (*self._sampled, "n_changes")}
        positions = self.parameters["change_position"].fillna(self.data.length)
        return monitored | {"change_position": positions.values}

    def _advice(self) -> str:
        return (
            "The record may have several segmentations, between which the chains seldom move; "
            "change_probability() shows all that they found. A lower order or max_changes, or a "
            "greater min_length, may also help."
        )

    def _findings(self) -> list[str]:
        share = self.count_probability().values
        count, times = share.argmax(), ", ".join(spelt(self.changes()["time"]))
        found = f"{count} change{'s' * int(count > 1)}, at {times}" if count else "No change"
        return [f"{found} (probability {share[count]:.2f} of that number)"]
