"""Bayesian spectra, time-frequency analysis and state-space models.

Names are imported on first use, so that ``import bayesss`` is quick and PyMC loads only if needed.
"""

from bayesss.errors import ConvergenceWarning, DataError, DataWarning
from bayesss.version import __version__

__all__ = ["ConvergenceWarning", "DataError", "DataWarning", "__version__"]
