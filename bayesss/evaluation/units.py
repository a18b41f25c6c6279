"""Whether the same quantity of several fits is of one kind, so that they can be set together."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayesss.errors import DataError
from bayesss.results.predictive import Predictive

#: The quantities that a transform gives back in the data's own units.
_IN_DATA_UNITS = {
    *("forecast", "imputed", "replicate", "residuals", "pointwise", "cumulative"),
    "log_likelihood",
}


class Units(NamedTuple):
    """The transform that a quantity is of, and the unit of frequency; ``None`` if of no account."""

    transform: str | None = None
    frequency: str | None = None

    @classmethod
    def of(cls, fit: Any, name: Any) -> "Units":
        """Those of the quantity of ``fit`` whose draws have this ``name``."""
        if not isinstance(fit, Predictive):
            return cls()
        option = None if fit._transform is None else fit._transform.power or "log"
        transform = None if name in _IN_DATA_UNITS else f"transform={option!r}"
        return cls(transform, fit.data.frequency_unit)


def require_same_units(units: Mapping[Any, Units]) -> None:
    """Refuse quantities, by the key of their fit, that are unlike."""
    transforms = {one.transform: key for key, one in units.items() if one.transform}
    if len(transforms) > 1:
        raise DataError(
            f"The fits describe different transforms of their data: {transforms}. Refit them all "
            "with one transform=, or use a quantity in the data's units, such as a forecast."
        )
    frequencies = {one.frequency: key for key, one in units.items() if one.frequency}
    if len(frequencies) > 1:
        raise DataError(
            f"The fits have different units of frequency: {frequencies}. Refit with fs=."
        )
