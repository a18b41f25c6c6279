"""Matching columns, trials and times: by label where both sides have labels, else by position."""

from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.clock import usual_step
from bayesss.data.stamps import are_years, is_dated, is_positional, is_unnamed_count
from bayesss.data.tables import Part, Tables
from bayesss.errors import DataError, notify

_DAY = pd.Timedelta(days=1)


def match_columns(have: tuple[Any, ...], want: tuple[Any, ...], what: str) -> list[int]:
    """Where each of ``want`` is in ``have``, which may hold more if both have names."""
    numbered = have == tuple(range(len(have)))
    if set(want) <= set(have) and (len(have) == len(want) or not numbered and len(want)):
        return [have.index(label) for label in want]
    if len(have) == len(want) and (numbered or want == tuple(range(len(want)))):
        return list(range(len(want)))
    raise DataError(f"{what} has columns {list(have)}, but {list(want)} are expected.")


def same_columns(have: tuple[Any, ...], want: tuple[Any, ...], what: str) -> list[int]:
    """The order of columns that must all be there. A lone one may be named after its record."""
    if len(have) != len(want):
        raise DataError(f"{what} has columns {list(have)}, but {list(want)} are expected.")
    return [0] if len(want) == 1 else match_columns(have, want, what)


def match_trials(
    exog: Tables, trials: tuple[Any, ...] | None, labelled: bool, owner: str
) -> list[Part]:
    """The regressors of each trial of ``owner``. Those with no trials of their own are shared."""
    count = len(trials or (0,))
    if exog.trial_keys and trials:
        have = dict(zip(map(str, exog.trials or ()), exog.parts, strict=True))
        absent = [trial for trial in trials if str(trial) not in have]
        if not absent:
            return [have[str(trial)] for trial in trials]
        if labelled:
            raise DataError(f"exog lacks the trials {absent[:8]}; it has {list(have)[:8]}.")
    if len(exog.parts) not in (1, count):
        raise DataError(f"exog has {len(exog.parts)} trials, but {owner} has {count}.")
    return exog.parts * (count // len(exog.parts))


def rows_for_record(y: Part, index: pd.Index, take: Array, exog: Part) -> Array:
    """The row of ``exog`` for each time of ``index``, or -1. Those of ``y`` are ``take``."""
    have, own = exog.frame.index, y.frame.index
    whole = y.source is not None and len(have) == len(y.source) and exog.places is None
    places = np.arange(len(own)) if y.places is None else y.places
    if y.timed and exog.timed and comparable(own, have):
        if have.equals(own):
            return take
        if have.is_unique or not (whole and have[places].equals(own)):
            return locate(index, have, index)
    elif (rows := _by_row_label(y, exog)) is not None:
        return np.where(take < 0, -1, rows[take])
    if not whole and len(have) != len(own):
        raise DataError(f"exog has {len(have)} rows, but y has {len(own)}.")
    return np.where(take < 0, -1, places[take]) if whole else take


def _by_row_label(y: Part, exog: Part) -> Array | None:
    """Where the rows of ``y`` are in ``exog``, if both come from tables whose rows agree."""
    want, have = y.rows, exog.rows
    if want is None or have is None or want.equals(have) or not (have.is_unique and want.is_unique):
        return None
    if y.places is not None and exog.places is None and len(have) == len(want):
        return None
    if want.nlevels != have.nlevels or want.dtype.kind != have.dtype.kind:
        return None
    rows = have.get_indexer(want)
    if (rows >= 0).all():
        if is_positional(have) and not want.is_monotonic_increasing and y.places is None:
            notify(
                "exog is matched to y by row number, though its rows are in another order. To "
                "match by position, pass exog.to_numpy()."
            )
        return rows
    if len(have) == len(want) and exog.places is None and not is_positional(have):
        notify(f"exog has no row labelled {want[rows.argmin()]}; it is matched to y by position.")
    return None


def rows_for_forecast(index: pd.Index, wanted: pd.Index | None, steps: int, exog: Part) -> Array:
    """The row of ``exog`` for each step after ``index``; ``wanted`` has their labels, if any."""
    have, rows = exog.frame.index, exog.rows
    if wanted is not None:
        if exog.timed and not is_positional(have) and comparable(index, have):
            found = locate(wanted, have, index)
            require_rows(wanted, found, have, "the forecast")
            return found
        labels = have if exog.timed else rows
        counted = labels is not None and labels.dtype.kind == wanted.dtype.kind == "i"
        if counted and labels.is_unique and wanted.isin(labels).all():  # type: ignore[union-attr]
            return labels.get_indexer(wanted)  # type: ignore[union-attr]
    order = have.argsort() if exog.timed and not is_unnamed_count(have) else np.arange(len(have))
    if steps < len(have) < len(index) and rows is not None:
        notify(f"exog has {len(have)} rows and no times to match; the first {steps} are used.")
    elif len(have) != steps:
        raise DataError(f"exog has {len(have)} rows, but the forecast has {steps} steps.")
    return order[:steps]


def require_rows(wanted: pd.Index, found: Array, have: pd.Index, owner: str) -> None:
    if len(absent := wanted[found < 0]):
        named = ", ".join(absent[:3].astype(str))
        more = f" and {len(absent) - 3} more" if len(absent) > 3 else ""
        first, last = have[[have.argmin(), have.argmax()]].astype(str)
        raise DataError(
            f"exog has no row for {named}{more}, which {owner} needs; it runs from {first} to "
            f"{last}. To match by position instead, pass exog.to_numpy()."
        )


def comparable(times: pd.Index, other: pd.Index, name: str = "exog") -> bool:
    """Whether two kinds of stamp can be matched. Row numbers need not be; the rest must."""
    kinds = ["M" if is_dated(i) else i.dtype.kind.replace("u", "i") for i in (times, other)]
    if kinds[0] == kinds[1]:
        return True
    if "M" in kinds:
        dates, numbers = (times, other) if kinds[0] == "M" else (other, times)
        if are_years(numbers) and dates.year.nunique() == dates.nunique():
            return True
    if is_unnamed_count(times) or is_unnamed_count(other):
        return False
    if set(kinds) == {"i", "f"}:
        return True
    if is_positional(times) or is_positional(other):
        return False
    raise DataError(
        f"The times of y, such as {times[0]}, cannot be matched with those of {name}, such as "
        f"{other[0]}. Give both one kind of index, or pass {name}.to_numpy() to match by position."
    )


def locate(wanted: pd.Index, have: pd.Index, clock: pd.Index) -> Array:
    """Where each of ``wanted`` is in ``have``, or -1. ``clock`` is the record that they are of."""
    if not have.is_unique:
        raise DataError(
            f"exog has repeated stamps, such as {have[have.duplicated()][0]}; it needs one row for "
            "each time."
        )
    if is_dated(wanted) != is_dated(have):
        return _find(*(i.year if is_dated(i) else i for i in (wanted, have)))
    if is_dated(wanted):
        zone = getattr(wanted, "tz", None)
        if getattr(have, "tz", None) is not None:
            have = have.tz_convert(zone) if zone else have.tz_localize(None)
        elif zone:
            wanted = wanted.tz_localize(None)
        if isinstance(wanted, pd.PeriodIndex) or isinstance(have, pd.PeriodIndex):
            return _by_period(wanted, have)
    found = _find(wanted, have)
    if (found >= 0).all() or len(clock) < 2 or wanted.dtype.kind == have.dtype.kind == "i":
        return found
    step, tries = usual_step(clock), [found]
    if is_dated(wanted) and step > 27 * _DAY:
        tries += _by_month(wanted, have, round(step / (30.44 * _DAY)))
    elif is_dated(wanted) and step > 0.9 * _DAY:
        tries.append(_find(*(i.tz_localize(None).normalize() for i in (wanted, have))))
    # Stamps that are rounded, or that summer time has moved, miss by a little.
    if wanted.dtype.kind in "iuf" or (clock[1:] - clock[:-1]).nunique() > 1 or step >= _DAY / 4:
        slack = 0.2 * step if wanted.dtype.kind in "iuf" else min(0.2 * step, _DAY / 24)
        order = have.argsort() if have.is_unique else np.zeros(0, int)
        near = have[order].get_indexer(wanted, method="nearest", tolerance=slack)
        tries.append(np.append(order, -1)[near])
    return max(tries, key=lambda rows: (rows >= 0).sum())


def _find(wanted: pd.Index, have: pd.Index) -> Array:
    """Matches one to one, or not at all."""
    return have.get_indexer(wanted) if have.is_unique else np.full(len(wanted), -1)


def _by_period(wanted: pd.Index, have: pd.Index) -> Array:
    freq = next(i.freq for i in (wanted, have) if isinstance(i, pd.PeriodIndex))
    want, got = (
        i if isinstance(i, pd.PeriodIndex) else i.tz_localize(None).to_period(freq)
        for i in (wanted, have)
    )
    if want.freq != got.freq or not (want.is_unique and got.is_unique):
        raise DataError(
            f"The times of y, such as {wanted[0]}, and of exog, such as {have[0]}, are not of one "
            "frequency. Resample exog to that of y."
        )
    return got.get_indexer(want)


def _by_month(wanted: pd.Index, have: pd.Index, months: int) -> list[Array]:
    """Matches of months, quarters or years that are stamped at their start, middle or end."""
    want, got = (pd.Index(12 * i.year + i.month) for i in (wanted, have))
    odd_day = have.day.nunique() == 1 and have.day[0] not in (1, 14, 15, 16, *range(26, 32))
    shifted = odd_day and (len(have) > 1 or have.day[0] < 14)
    if shifted or len(got) > 1 and np.diff(got.sort_values()).min() < months:
        return []
    spans = (m - (months - 1) * int(i.day.min() > 24) for m, i in ((want, wanted), (got, have)))
    return [_find(want, got), _find(*spans)]
