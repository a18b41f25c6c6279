"""Turning statsmodels' failures and warnings into ours."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayesss.data.series import TimeSeries
from bayesss.errors import ConvergenceWarning, DataError, DataWarning, notify


@contextmanager
def reporting_failure(model: str) -> Iterator[None]:
    """Report a failure as a `DataError`, and of the warnings only those that matter to users."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except DataError:
            raise
        except (ArithmeticError, ValueError, LookupError, RuntimeError) as error:
            raise DataError(
                f"statsmodels could not fit the baseline of {model}: {error}"
            ) from error
    for warning in caught:
        if warning.category in (DataWarning, ConvergenceWarning):
            notify(str(warning.message), warning.category)
    if any(
        w.category.__name__ == "ConvergenceWarning"
        for w in caught
        if w.category is not ConvergenceWarning
    ):
        notify(f"statsmodels' optimiser did not converge for {model}.", ConvergenceWarning)


def longest_stretch(series: TimeSeries) -> slice:
    """The longest run of complete rows, for estimators that take neither gaps nor trials."""
    last = int(np.argmax(series.run))
    rows = slice(last + 1 - series.run[last], last + 1)
    if series.run[last] < series.complete.sum():
        notify(
            f"This statsmodels baseline takes neither gaps nor trials, so it is fitted to the "
            f"longest complete stretch: {series.run[last]} of {len(series.values)} rows."
        )
    return rows
