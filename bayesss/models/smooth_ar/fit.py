"""Results of `SmoothAR`."""

from bayesss.arrays import Draws
from bayesss.models.smooth_ar.links.fit import LinkFit


class SmoothARFit(LinkFit):
    """The posterior of `SmoothAR`."""

    def _monitored(self) -> Draws:
        if self.model.sparse:
            return self._monitored_graph()
        # The coefficients are drawn exactly given these, so they mix at least as well.
        return {name: self.parameters[name].values for name in self.priors if name != "row_z"}
