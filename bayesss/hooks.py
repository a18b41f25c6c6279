"""Services of the upper layers that results offer as methods.

The report refits and compares models, so it sits above them all. `Fit.report` reaches it through
this table, which the package's ``__init__`` fills.
"""

from collections.abc import Callable

HOOKS: dict[str, Callable[..., None]] = {}
