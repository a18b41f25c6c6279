"""The rows of a comparison: each a name and a way to fit it."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from bayesss.data.series import TimeSeries
from bayesss.models.base import Model

#: From training data to a fit, a classical estimate or a baseline.
Fitter = Callable[[TimeSeries], Any]


def keyed_seed(seed: int | None, key: object) -> int | None:
    """A seed for one job that does not depend on the other jobs, or on their order."""
    if seed is None:
        return None
    return int.from_bytes(hashlib.sha256(f"{seed}:{key}".encode()).digest()[:4]) // 2


def as_fitters(
    models: Mapping[Any, Any] | Iterable[Any],
    baselines: bool,
    seed: int | None,
    options: dict[str, Any],
) -> dict[str, Fitter]:
    """One fitter for each entry of ``models``, followed by those of their baselines."""
    if isinstance(models, Mapping):
        entries = list(models.items())
    else:
        entries = [(_name(m), m) for m in (models if isinstance(models, Iterable) else [models])]
    if not entries:
        raise ValueError("There are no models to compare.")
    rows: list[tuple[str, Fitter]] = []
    extra: list[tuple[str, Fitter]] = []
    for name, entry in entries:
        if getattr(entry, "__name__", "") == "fit":
            entry = getattr(entry, "__self__", entry)
        if isinstance(entry, Model):
            own: dict[str, Any] = {"seed": keyed_seed(seed, name), "progressbar": False}
            rows.append((str(name), partial(entry.fit, **own, **options)))
            extra.append((f"{name} (statsmodels)", entry.baseline))
        elif callable(entry) and not isinstance(entry, type):
            rows.append((str(name), entry))
        else:
            raise TypeError(
                f"{name!r} is a {type(entry).__name__}. Pass a model, such as SmoothAR(), or its "
                "estimate or baseline method, uncalled: each is fitted without the held-out data."
            )
    rows += extra if baselines else []
    names = [name for name, _ in rows]
    if len(set(names)) < len(names):
        raise ValueError(f"Two rows are named {max(names, key=names.count)!r}; name them apart.")
    return dict(rows)


def _name(entry: Any) -> str:
    if isinstance(owner := getattr(entry, "__self__", None), Model):
        return f"{owner!r}.{entry.__name__}"
    return str(getattr(entry, "__name__", repr(entry)))
