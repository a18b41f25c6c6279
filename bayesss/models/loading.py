"""Opening a saved fit."""

import importlib
import os
import re
from pathlib import Path
from typing import Any

from bayesss.results.fit import Fit
from bayesss.results.storage import read

_EXPORTS = Path(__file__).parents[1].joinpath("__init__.pyi").read_text("utf-8")

#: The folder of each model that the package exports, by the name that saved files use.
MODELS = {name: at for at, name in re.findall(r"\.models\.(\w+)\.model import (\w+)", _EXPORTS)}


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
