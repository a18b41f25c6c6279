"""How the user's tables were read, so that later ones are read in the same way."""

from typing import Any, NamedTuple


class Implied(NamedTuple):
    """A regressor left out because it always equalled ``total`` less the sum of ``others``."""

    name: Any
    total: float
    others: tuple[Any, ...]


class Schema(NamedTuple):
    """It holds only tuples, text and numbers, and is saved with a fit.

    Attributes
    ----------
    stamped
        Whether the series' index holds the user's own labels, which later rows must match.
    time_keys, trial_keys
        The columns or index levels that gave the times and the trials.
    columns
        The regressors as they were given.
    levels
        For each of those, its levels with the reference first; none if it is numeric.
    implied
        The regressors that were left out.
    """

    stamped: bool = False
    time_keys: tuple[str, ...] = ()
    trial_keys: tuple[str, ...] = ()
    columns: tuple[Any, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    implied: tuple[Implied, ...] = ()
