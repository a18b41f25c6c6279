"""The canonical analysis of a past and a future, given their covariances."""

from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, dense

#: A variance this small, beside the largest, is rounding error (White 2010, section 2.3).
NEGLIGIBLE = 1e-12


class Matrices(NamedTuple):
    """One innovations model of the standardised series, in the order (Phi, G, H, B, D, C)."""

    transition: Array
    gain: Array
    design: Array
    input_gain: Array
    feedthrough: Array
    noise_cov: Array

    @property
    def system(self) -> Array:
        """[[H, D], [Phi, B]]."""
        rows = [[self.design, self.feedthrough], [self.transition, self.input_gain]]
        return dense(np.block(rows))


def inverse_root(cov: Array) -> Array:
    """J of shape (rank, n) with J cov J' = I. Rank is judged on correlations, free of units."""
    sd = np.sqrt(np.maximum(np.diag(cov), 0))
    sd = np.where(sd > 0, sd, 1)
    variances, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    keep = variances > NEGLIGIBLE * variances.max(initial=0)
    return (axes[:, keep] / np.sqrt(variances[keep])).T / sd


def regress(cross: Array, cov: Array) -> Array:
    """Least-squares coefficients ``cross`` cov^-1, by a generalised inverse."""
    root = inverse_root(cov)
    return cross @ root.T @ root


def canonical_variates(past: Array, cross: Array, weight: Array) -> tuple[Array, Array]:
    """Singular values, largest first, and the map (variate, past) to variates of unit variance.

    ``past`` is the past's covariance, ``cross`` is E[past future'], and errors in the future are
    weighed by the inverse of ``weight``. With the future's covariance as the weight, the singular
    values are the canonical correlations.
    """
    root = inverse_root(past)
    left, values, _ = np.linalg.svd(root @ cross @ inverse_root(weight).T, full_matrices=False)
    variates = left.T @ root
    # The sign of a singular vector is arbitrary; fix it so that states can be reproduced.
    loadings = variates @ past
    for variate, loading in zip(variates, loadings, strict=True):
        variate *= np.sign(loading[np.abs(loading).argmax()])
    return values, variates


def least_squares(moments: Array, n: int, m: int, q: int, direct: Array | None = None) -> Matrices:
    """White's (2.27) to (2.31), from the second moments of [u(t), y(t), x(t), x(t+1)].

    ``direct`` (input,) says which inputs may act on y(t) at once; by default all.
    """
    most = (len(moments) - m - q) // 2
    now = np.r_[q + m : q + m + n, :q]
    then = np.r_[q : q + m, q + m + most : q + m + most + n]
    cross, cov = moments[np.ix_(then, now)], moments[np.ix_(now, now)]
    system = regress(cross, cov)
    rest = moments[np.ix_(then, then)] - system @ cross.T
    live = np.diag(rest)[:m] > NEGLIGIBLE
    gain = regress(rest[m:, :m], rest[:m, :m] * np.outer(live, live)) * live
    noise_cov = rest[:m, :m]
    if direct is not None and not direct.all():
        # The regression of x(t+1) on x(t), u(t) and y(t) stands; only the innovation is new.
        kept = np.r_[np.ones(n, bool), direct]
        output = regress(cross[:m] * kept, cov * np.outer(kept, kept)) * kept
        system = np.vstack([output, system[m:] + gain @ (output - system[:m])])
        noise_cov = moments[q : q + m, q : q + m] - output @ cross[:m].T
    return Matrices(system[m:, :n], gain, system[:m, :n], system[m:, n:], system[:m, n:], noise_cov)
