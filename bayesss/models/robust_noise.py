"""The option ``noise="student"``: what the models that have it share.

Priors and samplers work with the scale matrix of the noise. A fit reports its covariance.
"""

from dataclasses import dataclass

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.inference.tables import SCALE, supported, tabulate
from bayesss.kernels.student import LEAST_DF
from bayesss.processes.student import df_of, inflation

#: One number for all channels. The prior has its mode at 10, and reaches far into normal tails.
DF = Parameter("df", Prior("Gamma", 2.0, 0.1), np.array(8.0), (), 0.3, floor=LEAST_DF)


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
    """The table that `draw_df` takes, and a start that the prior allows."""
    parameter = next(p for p in problem.parameters if p.name == "df")
    tables = tabulate(parameter, SCALE)
    return tables[0], float(np.exp(supported(tables, np.log([parameter.start]))[0]))


def weights_of(z: Array, df: Array) -> Array:
    """The rows' weights from their non-centred form."""
    return np.exp(z * np.sqrt(2 / df))


def weighting_cost(design: Array) -> float:
    """About how many seconds it takes to draw these rows' weights, and form their Gram matrix."""
    return float(len(design) * (2e-7 + 1e-10 * design.shape[1] ** 2))


def with_df(named: Labelled, draws: Draws) -> Labelled:
    """A report with the ``df`` of any Student-t ``draws``, and a ``noise_cov`` that is no scale."""
    if (df := df_of(draws)) is None:
        return named
    dims, scale = named["noise_cov"]
    factor = inflation(df).reshape(-1, *[1] * len(dims))
    return {**named, "noise_cov": (dims, scale * factor), "df": ((), df)}
