"""Results of `SmoothAR`."""

from bayesss.arrays import Draws
from bayesss.results.autoregression import VARFit


class SmoothARFit(VARFit):
    """The posterior of `SmoothAR`."""

    def _monitored(self) -> Draws:
        # The coefficients are drawn exactly given these, so they mix at least as well.
        return {name: self.parameters[name].values for name in self.priors}
