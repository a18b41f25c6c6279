"""Every difference between the PyMC 5 and PyMC 6 stacks, and our use of nutpie's internals."""

import dataclasses
import importlib
import inspect
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.inference.traces import STATISTICS

_IMPORTING = threading.Lock()


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            return object  # while nutpie is being imported, only its annotations ask
        return getattr(importlib.import_module(self.__name__), name)


def import_nutpie() -> Any:
    """nutpie, with its import of ArviZ put off until used: that takes longer than most fits."""
    with _IMPORTING:
        if "nutpie" not in sys.modules and "arviz" not in sys.modules:
            sys.modules["arviz"] = _Deferred("arviz")
            try:
                importlib.import_module("nutpie")
            finally:
                del sys.modules["arviz"]
    return importlib.import_module("nutpie")


def nutpie_model(
    callbacks: tuple[Any, Any], context: Array, size: int, start: Callable[[int], Array]
) -> Any:
    """What ``nutpie.compile_pymc_model`` returns, around C functions that are compiled already."""
    kind = import_nutpie().compile_pymc.CompiledPyMCModel
    fields: dict[str, Any] = {field.name: {} for field in dataclasses.fields(kind)}
    fields.update(
        compiled_logp_func=callbacks[0],
        compiled_expand_func=callbacks[1],
        initial_point_func=start,
        user_data=context,
        n_expanded=size,
        shape_info=(["theta"], None, [(size,)]),
        _n_dim=size,
        _shapes={"theta": (size,)},
    )
    return kind(**fields)


def nutpie_draws(raw: Any, count: int, shapes: dict[str, tuple[int, ...]]) -> tuple[Draws, Draws]:
    """The last ``count`` draws of each chain in nutpie's raw trace, and their statistics."""
    import pyarrow as pa

    def column(chains: list[Any], name: str, shape: tuple[int, ...] = ()) -> Array:
        parts = [pa.record_batch(chain).column(name)[-count:] for chain in chains]
        parts = [part.flatten() if hasattr(part, "flatten") else part for part in parts]
        values = np.stack([part.to_numpy(zero_copy_only=False) for part in parts])
        return values.reshape(len(chains), count, *shape)

    draws, statistics = raw.get_arrow_trace()
    return (
        {name: column(draws, name, shape) for name, shape in shapes.items()},
        {name: column(statistics, theirs) for name, theirs in STATISTICS.items()},
    )


def low_rank_option() -> dict[str, Any]:
    if "adaptation" in inspect.signature(import_nutpie().sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The installed ArviZ's container."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def differentiable(kind: Any) -> Any:
    """Give an Op class that defines ``pullback`` the name that PyTensor 2 looks for."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        kind.L_op = kind.pullback
    return kind
