"""Setting specifications of one channel side by side."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError, collecting

M = TypeVar("M")


def common_scores(estimates: Sequence[Any]) -> Array:
    """(estimate, time): the one-step log densities of the times that every estimate predicts.

    Likelihoods with different diffuse starts do not compare; predictions of the same times do.
    """
    terms = np.array([estimate.score().values.ravel() for estimate in estimates])
    return terms[:, ~np.isnan(terms).any(axis=0)]


def least_bic(models: Sequence[M], series: TimeSeries) -> M:
    """The best of those that the data are enough for; the first, if there is none."""
    fitted: list[tuple[M, int, Any]] = []
    for model in models if len(models) > 1 else ():
        try:
            with collecting():
                _, theta, estimate = model._best(series)  # type: ignore[attr-defined]
        except (DataError, ArithmeticError):
            continue
        fitted.append((model, len(theta), estimate))
    if not fitted:
        return models[0]
    kept, sizes, estimates = zip(*fitted, strict=True)
    terms = common_scores(estimates)
    criteria = np.log(max(terms.shape[1], 8)) * np.array(sizes) - 2 * terms.sum(axis=1)
    best: M = kept[int(np.argmin(criteria))]
    return best
