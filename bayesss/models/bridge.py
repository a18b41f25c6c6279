"""What every model offers to PyMC, which is imported only when it is asked for."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from bayesss.data.intake import as_fittable
from bayesss.data.series import TimeSeries
from bayesss.inference.problem import Problem
from bayesss.results.fit import Fit
from bayesss.results.labels import standard_coords

F = TypeVar("F", bound=Fit)


class Bridged(ABC, Generic[F]):
    def build(self, y: Any, *, exog: Any = None, fs: float | None = None) -> Any:
        """The ``pm.Model`` whose posterior `fit` draws from, on the standardised scale.

        It works under plain ``pm.sample``, and can be extended.
        """
        series = as_fittable(y, exog, fs)
        return self._build(self._problem(series), series)

    @abstractmethod
    def _problem(self, series: TimeSeries) -> Problem: ...

    def _build(self, problem: Problem, series: TimeSeries) -> Any:
        from bayesss.inference.graph import to_pymc

        sizes = {d: n for p in problem.parameters for d, n in zip(p.dims, p.shape, strict=False)}
        known = standard_coords(series, sizes) | problem.coords
        return to_pymc(problem, {dim: known.get(dim, range(n)) for dim, n in sizes.items()})
