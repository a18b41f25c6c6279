"""Groups of subjects: their means, their spread, and how they differ."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array
from bayesss.bands import require_prob
from bayesss.errors import DataError, notify, together
from bayesss.evaluation.random_effects import RandomEffects
from bayesss.evaluation.study import Study, check_groups, study_of
from bayesss.evaluation.subjects import ANGLE, LOG, Quantity, Subjects, gather, unwrapped
from bayesss.limits import require_memory

if TYPE_CHECKING:
    import pymc as pm

_CHAINS = 4
_FEWER = "Pool fewer cells, with bands=, frequencies= or channels=."


@together()
def pool(
    fits: Mapping[Any, Any],
    quantity: Quantity = None,
    *,
    groups: Mapping[Any, Any] | None = None,
    paired: Mapping[Any, Any] | None = None,
    seed: int | None = None,
    **arguments: Any,
) -> "Pooled":
    """Pool a quantity over subjects by a random-effects model.

    Each subject's posterior counts by its own precision. Spectra are pooled as logarithms,
    coherences and directed measures as Fisher's z, and phases round the circle.

    Parameters
    ----------
    fits
        Fits by key, such as `bayesss.fit_many` returns; or arrays of draws, with no ``quantity``.
    quantity
        The name of a method, such as ``"coherence"``, or a function of a fit.
    groups
        The group or condition of each key. By default there is one group, ``"all"``.
    paired
        The subject of each key, where subjects were recorded in several conditions.
    seed
        Makes the draws repeatable.
    **arguments
        Passed to the method or function, as ``bands={"alpha": (8, 12)}``.

    Returns
    -------
    Pooled
    """
    study = study_of(fits, groups, paired)
    subjects = gather(fits, quantity, arguments)
    if subjects.scale is ANGLE:
        subjects = subjects._replace(values=_on_one_turn(subjects.values, study.group))
    pooled = Pooled(study, subjects, seed)
    check_groups(study, subjects)
    return pooled


def _on_one_turn(angles: Array, group: Array) -> Array:
    """Each group's angles round its own mean, and those means near one another."""
    parts = [unwrapped(angles[group == g]) for g in range(group.max() + 1)]
    middles = np.array([np.angle(np.nansum(np.exp(1j * part), axis=0)) for part in parts])
    out = np.empty_like(angles)
    for g, shift in enumerate(unwrapped(middles) - middles):
        out[group == g] = parts[g] + shift
    return out


class Pooled:
    """The result of `bayesss.pool`. A cell is one frequency, channel or pair of the quantity."""

    def __init__(self, study: Study, subjects: Subjects, seed: int | None) -> None:
        self._study, self._subjects = study, subjects
        self._seed = np.random.SeedSequence(seed)
        values, variances = subjects.values, subjects.variances
        seen = np.isfinite(values)
        counts = np.eye(len(study.labels))[study.group].T @ seen
        enough = (counts >= 2).all(axis=0)
        highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
        varies = highest - lowest + np.sqrt(np.fmax.reduce(variances)) > 1e-10 * np.abs(highest)
        live = np.flatnonzero(enough & varies)
        if not live.size:
            raise DataError(
                f"There is nothing to pool: the {self._name} is constant, or undefined in all but "
                "one fit of a group."
            )
        if (partial := seen.any(axis=0) & ~seen.all(axis=0)).any():
            lacking = [k for k, row in zip(study.keys, seen, strict=True) if not row[partial].all()]
            notify(
                f"{len(lacking)} fits, the first {lacking[0]!r}, lack some channels or values. The "
                "cells concerned are pooled over the others, or NaN where a group has fewer than "
                "two. A measure that allows for all other channels depends on which those are."
            )
        # The two halves of a symmetric matrix are one cell, and get the same draws.
        marks = np.nan_to_num(np.r_[values - lowest, variances][:, live])
        keys = np.r_[marks / np.abs(marks).max(axis=0).clip(1e-300), [lowest[live]]].astype("f4")
        _, first, twin = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        distinct = live[np.sort(first)]
        self._count = _CHAINS * int(np.clip(5e6 / values.shape[1], 500, 2000))
        require_memory(8 * self._count * values.shape[1] * (len(study.labels) + 1), _FEWER)
        self._model = RandomEffects(
            values[:, distinct], variances[:, distinct], study.group, study.subject
        )
        self._live, self._source = live, np.searchsorted(distinct, live[first[twin.ravel()]])
        #: The value of each cell that is the same in every fit, as a coherence's diagonal is.
        self._fixed = np.where(enough, highest, np.nan)

    @property
    def groups(self) -> list[Any]:
        """The groups' labels."""
        return list(self._study.labels)

    @property
    def scale(self) -> str:
        """The scale of the model: "log", "Fisher's z", "angle" or "linear"."""
        return self._subjects.scale.name

    @cached_property
    def mean(self) -> xr.DataArray:
        """Draws ``(chain, draw, group, ...)`` of each group's mean, in the quantity's own units.

        The mean is taken on `scale`, so that of a spectrum is geometric.
        """
        back = self._subjects.scale.back
        return self._labelled(self._name, back(self._draws[0]), back(self._fixed))

    @cached_property
    def spread(self) -> xr.DataArray:
        """Draws ``(chain, draw, ...)`` of the sd between a group's subjects, on `scale`."""
        return self._labelled("spread", reduce(np.hypot, self._draws[1]), 0 * self._fixed)

    def difference(self, a: Any, b: Any, *, ratio: bool = False) -> xr.DataArray:
        """Draws ``(chain, draw, ...)`` of group ``a``'s `mean` less ``b``'s, or over it."""
        first, second = (self._subjects.scale.back(self._draws[0][i]) for i in self._pair(a, b))
        if ratio:
            return self._labelled(f"{self._name}_ratio", first / second, 0 * self._fixed + 1)
        return self._labelled(f"{self._name}_difference", first - second, 0 * self._fixed)

    def effect(self, a: Any, b: Any, prob: float = 0.9) -> xr.Dataset:
        """Group ``a`` less ``b`` on `scale`, with a band that holds for all cells at once.

        Returns
        -------
        xarray.Dataset
            ``lower``, ``median`` and ``upper``, and ``differs`` where the band excludes zero.
        """
        require_prob(prob)
        first, second = np.eye(len(self.groups))[list(self._pair(a, b))]
        template = self._subjects.template
        limits = np.tile(0 * self._fixed, (3, 1))
        limits[:, self._live] = self._model.limits(first - second, prob)[:, self._source]
        lower, median, upper = (template.copy(data=x.reshape(template.shape)) for x in limits)
        variables = {"lower": lower, "median": median, "upper": upper}
        variables["differs"] = (lower > 0) | (upper < 0)
        return xr.Dataset(variables, attrs={"prob": prob, "scale": self.scale})

    def plot(self, a: Any = None, b: Any = None, *, prob: float = 0.9, **cells: Any) -> Any:
        """Draw the groups' means, and the `effect` of ``a`` less ``b``; returns the axes.

        With two groups, ``a`` and ``b`` may be left out. ``cells`` selects what is drawn, as in
        ``channel=["O1", "O2"]``; the band still holds for all that was pooled.
        """
        from bayesss.plots.groups import plot_groups

        if a is None and b is None and len(self.groups) == 2:
            a, b = self.groups
        effect = None if a is None and b is None else self.effect(a, b, prob).sel(cells)
        return plot_groups(self.mean.sel(cells), effect, (a, b), prob, self.scale == LOG.name)

    def build(self) -> "pm.Model":
        """The PyMC model whose posterior this is, on `scale`, with the distinct cells in a row."""
        return self._model.build()

    def __repr__(self) -> str:
        sizes = Counter(self._study.labels[g] for g in self._study.group)
        paired = f" from {self._study.subject.max() + 1} subjects" * self._model.paired
        axes = dict(self._subjects.template.sizes)
        return f"<Pooled {self._name} {axes}, scale {self.scale}; fits {dict(sizes)}{paired}>"

    @property
    def _name(self) -> str:
        return str(self._subjects.template.name)

    @cached_property
    def _draws(self) -> tuple[Array, Array]:
        return self._model.draw(self._count, np.random.default_rng(self._seed))

    def _pair(self, a: Any, b: Any) -> tuple[int, int]:
        if a not in self.groups or b not in self.groups or a == b:
            raise ValueError(f"Name two of the groups {self.groups}, not {a!r} and {b!r}.")
        return self.groups.index(a), self.groups.index(b)

    def _labelled(self, name: str, draws: Array, fixed: Array) -> xr.DataArray:
        """``draws`` (any group, distinct cell, draw) for every cell."""
        template, lead = self._subjects.template, draws.shape[:-2]
        source = np.zeros(template.size, int)
        source[self._live] = self._source
        values, still = draws[..., source, :], np.ones(template.size, bool)
        still[self._live] = False
        values[..., still, :] = fixed[still, None]
        values = values.reshape(*lead, *template.shape, _CHAINS, -1)
        axes = {"group": pd.Index(self.groups, tupleize_cols=False)} if lead else {}
        sample = {"chain": np.arange(_CHAINS), "draw": np.arange(values.shape[-1])}
        dims = (*axes, *template.dims, *sample)
        labelled = xr.DataArray(values, {**axes, **template.coords, **sample}, dims, name)
        return labelled.transpose(*sample, ...)
