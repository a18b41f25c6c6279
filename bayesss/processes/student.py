"""Student-t noise in predictions.

A process always holds the covariance of its noise, so that its spectrum means the same whatever the
tails. That is `inflation` times the scale matrix of the t distribution.
"""

from typing import Self

import numpy as np
from scipy.special import gammaln

from bayesss.arrays import Array, Draws

#: The variance is infinite at 2 degrees of freedom. With fewer than these, it is taken as at these.
FEWEST_DF = 2.2


def inflation(df: Array) -> Array:
    """The covariance of Student-t noise over its scale matrix."""
    df = np.maximum(df, FEWEST_DF)
    return np.asarray(df / (df - 2))


def df_of(values: Draws) -> Array | None:
    """The degrees of freedom (draw,) among these parameters; ``None`` if the noise is normal."""
    return values.get("df")


class Tails:
    """A predictor whose noise may be Student-t, with ``df`` (draw,) degrees of freedom."""

    df: Array | None = None

    def with_tails(self, df: Array | None) -> Self:
        """This predictor, now with these tails; ``None`` leaves them normal."""
        self.df = df
        return self


def student_terms(logp: Array, peak: Array, count: Array | int, df: Array) -> Array:
    """Normal log densities (draw, row) as those of the t with the same mean and covariance.

    ``peak`` is the normal log density at its mean, and ``count`` the number of channels observed.
    """
    df, ratio = df[:, None], (inflation(df) / df)[:, None]
    power, distance = (df + count) / 2, 2 * np.maximum(peak - logp, 0)
    constant = gammaln(power) - gammaln(df / 2) + count / 2 * np.log(2 * ratio)
    return np.asarray(peak + constant - power * np.log1p(ratio * distance))


def shock_sizes(df: Array, steps: int, rng: np.random.Generator) -> Array:
    """Factors (draw, step) that turn normal noise into Student-t noise of the same covariance."""
    df = df[:, None]
    return np.asarray(np.sqrt(df / inflation(df) / rng.chisquare(df, (len(df), steps))))
