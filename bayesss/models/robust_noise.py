"""The option ``noise="student"``: what the models that have it share.

Priors and samplers work with the scale matrix of the noise. A fit reports its covariance.
"""

from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, Labelled
from bayesss.inference.gibbs import SCALE, supported, tabulate
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.processes.student import inflation

#: One number for all channels. The prior has its mode at 10, and reaches far into normal tails.
DF = Parameter("df", Prior("Gamma", 2.0, 0.1), 8.0, (), 0.3)


@dataclass(frozen=True, kw_only=True, repr=False)
class NoiseOption:
    """Gives a model the field ``noise``. It goes before `Model` among the bases."""

    noise: str = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        if not isinstance(self.noise, str) or self.noise not in ("normal", "student"):
            raise ValueError(
                f"noise must be 'normal' or 'student', not {self.noise!r}. Only ChangePoint takes "
                "'auto' as well."
            )

    @property
    def _student(self) -> bool:
        return self.noise == "student"


def df_prior(problem: Problem) -> tuple[Array, float]:
    """The table that `draw_df` takes, and a start that the prior allows.

    The prior is cut off below 1. Values that repeat would otherwise drive df and the scale to 0.
    """
    parameter = next(p for p in problem.parameters if p.name == "df")
    tables = tabulate(parameter, SCALE)
    tables[0, 2:][SCALE < 0] = -np.inf
    return tables[0], float(np.exp(supported(tables, np.log([parameter.start]))[0]))


def with_df(named: Labelled, df: Array) -> Labelled:
    """A report with ``df`` (draw,), whose ``noise_cov`` is no longer the scale matrix."""
    dims, scale = named["noise_cov"]
    factor = inflation(df).reshape(-1, *[1] * len(dims))
    return {**named, "noise_cov": (dims, scale * factor), "df": ((), df)}
