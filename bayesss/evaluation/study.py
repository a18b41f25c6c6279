"""Who is in which group, and what in a study would make its groups differ falsely."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.errors import DataError, notify
from bayesss.evaluation.subjects import FISHER, LOG, Subjects


class Study(NamedTuple):
    """For each key, the numbers of its group and its subject; ``labels`` names the groups."""

    keys: list[Any]
    group: Array
    subject: Array
    labels: list[Any]


def study_of(fits: Any, groups: Any, paired: Any) -> Study:
    """The design that the arguments of `bayesss.pool` describe."""
    if not isinstance(fits, Mapping):
        raise TypeError("fits must map keys to fits; for a list, pass dict(enumerate(fits)).")
    keys, failed = list(fits), list(getattr(fits, "errors", ()))
    if failed:
        notify(f"The series {failed} have no fit, and are left out.")
    named = ["all"] * len(keys) if groups is None else _looked_up(groups, keys, failed, "groups")
    people = keys if paired is None else _looked_up(paired, keys, failed, "paired")
    sizes = Counter(named)
    for label, size in (sizes or {"all": 0}).items():
        if size < 2:
            raise DataError(f"Group {label!r} needs at least two fits, but has {size}.")
    if paired is not None and not 1 < len(set(people)) < len(keys):
        raise DataError(
            "paired must give the subject of each key, so that there are several subjects and "
            f"some have several fits; it names {len(set(people))} for {len(keys)} fits."
        )
    return Study(keys, _numbered(named), _numbered(people), list(sizes))


def _looked_up(given: Any, keys: list[Any], failed: list[Any], name: str) -> list[Any]:
    if not isinstance(given, Mapping | pd.Series):
        what = "group" if name == "groups" else "subject"
        raise TypeError(f"{name} must map each key of fits to its {what}, not be {given!r}.")
    labels = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    if absent := [key for key in keys if pd.isna(labels.get(key)) is True]:
        raise DataError(f"{name} has no entry for {absent}.")
    if extra := [key for key in labels if key not in keys and key not in failed]:
        raise DataError(f"{name} has entries for {extra}, but there are no such fits.")
    return [labels[key] for key in keys]


def _numbered(labels: list[Any]) -> Array:
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels])


def check_groups(study: Study, subjects: Subjects) -> None:
    """Tell of differences in units, length or spread that the model would mistake."""
    values = subjects.values[:, np.isfinite(subjects.values).all(axis=0)]
    values = values[:, np.ptp(values, axis=0) > 0]
    members = [study.group == g for g in range(len(study.labels))]
    if subjects.scale is LOG and values.size:
        levels = np.median(values, axis=1)
        if np.ptp(levels) > np.log(1e5):
            notify(
                f"{study.keys[levels.argmax()]!r} is {np.exp(np.ptp(levels)):.0e} times as large "
                f"as {study.keys[levels.argmin()]!r}. Check that all data are in the same units."
            )
    lengths = np.array([np.median(subjects.lengths[rows]) for rows in members])
    if subjects.scale.name == FISHER.name and lengths.max() > 1.5 * lengths.min():
        notify(
            f"Records in group {study.labels[lengths.argmax()]!r} are "
            f"{lengths.max() / lengths.min():.1f} times as long as in "
            f"{study.labels[lengths.argmin()]!r}. A weak link looks stronger in a short record, so "
            "the groups may differ for that reason alone. Cut the records to one length."
        )
    sizes = np.sum(members, axis=1)
    if values.size and sizes.max() >= 1.5 * sizes.min():
        small, large = (values[members[g]] for g in (sizes.argmin(), sizes.argmax()))
        wider = small.var(axis=0, ddof=1) > 2.5 * large.var(axis=0, ddof=1)
        if wider.mean() > 0.5:
            notify(
                f"The subjects of the smallest group, {study.labels[sizes.argmin()]!r}, vary more "
                "than those of the largest. The groups share one spread, so the bands are too "
                "narrow. Pool each group alone, and pass their means to bayesss.contrast."
            )
