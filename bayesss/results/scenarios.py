"""What would have happened otherwise: without an intervention, or without a shock."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.data.following import following
from bayesss.errors import together
from bayesss.plots.records import plot_effect
from bayesss.processes.decomposition import by_shock
from bayesss.results.figures import Figures


class Scenarios(Figures):
    """Adds the effect of an intervention, and the split of the record by shock."""

    @together()
    def effect(
        self, later: Any, exog: Any = None, *, seed: int | None = None, draws: int | None = None
    ) -> xr.Dataset:
        """``(time, channel)``: how far ``later`` departs from the forecast made before it.

        Fit the record up to an intervention, and pass what was observed after it. The difference is
        the intervention's effect if nothing else changed, and if it did not move ``exog``.

        Returns
        -------
        xarray.Dataset
            ``pointwise`` is observed less predicted, and ``cumulative`` its running sum, to which a
            gap adds nothing. The coordinate ``observed`` holds ``later``.
        """
        observed = following(self._record, later, "later")
        predicted = self.forecast(observed.shape[1], exog=exog, seed=seed, draws=draws)
        observed = observed[0] if self.data.trials is None else observed
        pointwise = -predicted + observed
        found = xr.Dataset({"pointwise": pointwise, "cumulative": pointwise.cumsum("time")})
        found = found.assign_coords(time=predicted["time"])
        return found.assign_coords(observed=(predicted.dims[-observed.ndim :], observed))

    def plot_effect(
        self,
        later: Any,
        exog: Any = None,
        *,
        channels: Any = None,
        prob: float = 0.9,
        seed: int | None = None,
        ax: Any = None,
    ) -> Any:
        """The data against the forecast, then `effect` pointwise and summed; of the first trial."""
        found = self.effect(later, exog, seed=seed, draws=max(self._few(1000), 50))
        return self._by_channel(
            lambda data: plot_effect(found.sel(channel=list(data.channels)), data, prob, ax),
            channels,
            ax,
        )

    def historical_decomposition(
        self, *, seed: int | None = None, draws: int | None = None
    ) -> xr.DataArray:
        """``(time, channel, shock)``: what each shock has added to each channel, so far.

        Shocks are named after the channels, and are uncorrelated in the channels' order, as in
        `fevd`. The last, ``"baseline"``, is the path with no shock: the mean, the inputs and what
        is left of the first values. Together they sum to the data, with any gap imputed.
        """
        data, blank = self.data, self._opening()
        rows, positions = np.arange(len(data.values)), np.arange(data.length)

        def parts(values: Draws, rng: np.random.Generator) -> Array:
            baseline = self._predictor(values, blank).impute(rows, None)
            whole = self._predictor(values, data).impute(rows, rng if self._grid else None)
            shocks = []
            for trial in np.split(whole - baseline, data.bounds[1:-1], axis=1):
                at = positions[: trial.shape[1]] if self._varies else None
                shocks.append(by_shock(self._process(values, at), trial))
            return data.unstack(np.concatenate([np.hstack(shocks), baseline[..., None]], axis=3))

        d, costs = data.n_channels, self._as_drawn_costs()
        names = np.array([*data.channels, "baseline"], object)
        axes = {**self._time_axes(data), "channel": d, "shock": names}
        memory = costs["memory"] + 24 * len(rows) * d * d
        work = costs["work"] + 2 * len(rows) * d * (self._n_states + 30) ** 2
        name = "historical_decomposition"
        return self._collect(name, parts, axes, draws, seed=seed, memory=memory, work=work)
