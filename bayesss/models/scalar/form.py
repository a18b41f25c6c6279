"""From the parameters of a one-channel result to its model in state-space form."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.models.scalar.process import Layout
from bayesss.processes.state_space import Innovations, LinearGaussian
from bayesss.processes.transform import BoxCox


class Form(ABC):
    """A model's ``layout``, and how parameters with any leading axes fill it."""

    layout: Layout
    drift = False
    #: Whether differences leave a stationary process, which a `DifferencedPredictor` needs.
    differences = True

    def __init__(self, model: Any, order: Any, data: TimeSeries) -> None:
        self.data, self.transform = data, BoxCox.of(model.transform)

    @abstractmethod
    def whole(self, values: Draws) -> Draws:
        """The parameters, with one of no effect for each that this model lacks."""

    @abstractmethod
    def linear_gaussian(self, values: Draws) -> LinearGaussian: ...

    @abstractmethod
    def differenced(self, values: Draws) -> tuple[Array, Array, Array]:
        """The ``parcor``, ``covs`` and ``sigma`` of a `DifferencedPredictor`."""

    def process(self, values: Draws) -> Innovations:
        return self.linear_gaussian(values).innovations()

    def modelled(self, series: TimeSeries) -> TimeSeries:
        """A record as the model sees it: transformed, and with any drift as a last regressor."""
        series = self.transform.series(series) if self.transform else series
        if not self.drift:
            return series
        return replace(series, exog=np.column_stack([series.exog, series.position]))

    def regression(self, values: Draws) -> tuple[Array, Array]:
        """The mean, and the slopes on the regressors of a `modelled` record."""
        values = self.whole(values)
        slopes = values["input_coef"]
        if self.drift:
            slopes = np.concatenate([slopes, values["drift"][..., None]], axis=-1)
        return values["mean"], slopes
