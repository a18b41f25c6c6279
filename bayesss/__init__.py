"""Bayesian spectra, time-frequency analysis and state-space models.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``import bayesss`` is quick and PyMC loads only if it is needed.
"""

from typing import Any

import lazy_loader

from bayesss.hooks import HOOKS as _HOOKS

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _report(fit: Any, path: Any) -> None:
    from bayesss.report.page import write_report

    write_report(fit, path)


_HOOKS["report"] = _report
