"""Bayesian spectra, time-frequency analysis and state-space models.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``import bayesss`` is quick and PyMC loads only if it is needed.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
