"""Results of `SmoothAR`."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Draws
from bayesss.plots import network
from bayesss.results.autoregression import VARFit


class SmoothARFit(VARFit):
    """The posterior of `SmoothAR`. With ``sparse``, each draw holds a graph, ``linked``."""

    _hidden = ("linked",)

    def link_probability(self) -> xr.DataArray:
        """``(source, target)``: the probability that the source's past helps to predict the target.

        That is given the past of all other channels and the inputs. The diagonal is NaN.
        It needs ``SmoothAR(sparse=True)``.
        """
        if "linked" not in self.parameters:
            raise ValueError(
                "This fit takes every link to be present, so it cannot say which are real. "
                "Fit SmoothAR(sparse=True)."
            )
        share = self.parameters["linked"].mean(["chain", "draw"])
        return share.where(~np.eye(len(share), dtype=bool)).rename("link_probability")

    def links(self, fdr: float = 0.05) -> pd.DataFrame:
        """The declared links, most probable first, as ``source``, ``target`` and ``probability``.

        They are the longest list in which the expected share of false links is at most ``fdr``,
        and each of which is more probable than not.
        """
        if not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
            raise ValueError(f"fdr must be a share between 0 and 1, such as 0.05, not {fdr!r}.")
        share, names = self.link_probability().values, pd.Index(self.data.channels)
        source, target = np.nonzero(share > 0.5)
        table = pd.DataFrame(
            {"source": names[source], "target": names[target], "probability": share[source, target]}
        ).sort_values("probability", ascending=False, kind="stable", ignore_index=True)
        # Equally probable links stand or fall together, whatever the order of the channels.
        false = (1 - table["probability"]).expanding().mean()
        return table[false.groupby(table["probability"]).transform("max") <= fdr]

    def plot_links(self, *, layout: str = "matrix", fdr: float = 0.05, ax: Any = None) -> Any:
        """`link_probability` as a ``"matrix"``, or `links` on a ``"circle"`` or the ``"scalp"``."""
        return network.plot_links(self.link_probability(), self.links(fdr), self.data, layout, ax)

    def _monitored(self) -> Draws:
        monitored = super()._monitored()
        # Local steps on a graph are slowest along what the targets or the sources have in common.
        if self.model.sparse:
            first = self.parameters["ar"].values[:, :, 0]
            monitored["ar"] = np.dstack([first.sum(axis=2), first.sum(axis=3)])
        return monitored
