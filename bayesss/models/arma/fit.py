"""Results of `ARMA`."""

from bayesss.models.scalar.fit import ScalarResult, cures
from bayesss.results.checks import Cures
from bayesss.results.fit import Fit
from bayesss.results.result import Estimate


class ARMAEstimate(ScalarResult, Estimate):
    """An ARMA with fixed parameters."""


class ARMAFit(ScalarResult, Fit):
    """The posterior of `ARMA`."""

    @property
    def _cures(self) -> Cures:
        option = "seasonal" if self.model.seasonal is None else None
        season = "seasonal=(0, 1, 1, {})"
        return cures(self.model, trend="diff=1", season=season, season_option=option)

    def _advice(self) -> str:
        return "AR and MA terms that cancel are a common cause: lower ar= and ma=, or set diff=1."
