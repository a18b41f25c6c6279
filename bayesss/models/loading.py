"""Opening a saved fit."""

import importlib
import os
from pathlib import Path
from typing import Any

from bayesss.results.fit import Fit
from bayesss.results.storage import read

#: Each model's module, by the name that saved files use.
MODELS = {
    "SmoothAR": "smooth_ar",
    "SubsetAR": "subset_ar",
    "TVAR": "tvar",
    "StateSpace": "state_space",
    "ARMA": "arma",
    "Structural": "structural",
    "ChangePoint": "change_point",
}


def model_type(name: str) -> Any:
    return getattr(importlib.import_module(f"bayesss.models.{MODELS[name]}.model"), name)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this or any earlier release. No code in it is run.

    Raises
    ------
    DataError
        If the file is truncated, is not a fit, or comes from a newer release.
    """
    return read(Path(path), model_type)
