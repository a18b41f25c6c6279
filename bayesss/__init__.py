"""Bayesian spectra, time-frequency analysis and state-space models.

Names are imported on first use, so that ``import bayesss`` is quick and PyMC loads only if needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bayesss.errors import ConvergenceWarning, DataError, DataWarning
from bayesss.version import __version__

if TYPE_CHECKING:
    pass

_HOMES = {
    "ARMA": "models.arma",
    "ChangePoint": "models.change_point",
    "SmoothAR": "models.smooth_ar",
    "StateSpace": "models.state_space",
    "Structural": "models.structural",
    "SubsetAR": "models.subset_ar",
    "TVAR": "models.tvar",
    "Kalman": "inference.kalman",
    "Fit": "results.fit",
    "Estimate": "results.result",
    "LinearGaussian": "processes.linear_gaussian",
    "Innovations": "processes.innovations",
    "VAR": "processes.var",
    "band": "results.bands",
    "load": "models.loading",
    "read": "data.reading",
    "yule_walker": "models.yule_walker",
    "compare": "evaluation.comparison",
    "classify": "evaluation.classification",
    "contrast": "evaluation.contrast",
    "fit_many": "evaluation.many",
}

__all__ = ["ConvergenceWarning", "DataError", "DataWarning", "__version__", "datasets", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("bayesss.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesss' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"bayesss.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
