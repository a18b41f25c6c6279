"""What the user may say about a file, what was found in it, and advice that has been tried."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from bayesss.errors import DataError, collecting, notify, together

Names = str | Sequence[str]

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "empty_rows": ("gap", "skip"),
    "frequency": ("yearly", "quarterly", "monthly"),
}
#: The most readings that are spent on advice, and the most doubts that one piece of it settles.
_READINGS, _DEPTH = 24, 3
#: The advice of a notice is tried on this many rows, so that a large file is read whole only once.
_ROWS = 5000
#: Advice of more characters is too long to type.
_LONGEST = 200


class Advice:
    """Options that may settle a doubt, and the words that lead up to them."""

    def __init__(self, lead: str = "Pass", **options: Any) -> None:
        self.lead, self.options = lead, options


class Doubt(DataError):
    """A refusal, with advice that has yet to be tried."""

    def __init__(self, cause: str, *advice: Advice) -> None:
        super().__init__(cause)
        self.advice = advice


class Stated(NamedTuple):
    """The values that a file gives each setting, in seconds and hertz; NaN is an unclear one."""

    rate: tuple[float, ...] = ()
    interval: tuple[float, ...] = ()
    start: tuple[float, ...] = ()
    npts: tuple[float, ...] = ()
    samples: tuple[float, ...] = ()
    duration: tuple[float, ...] = ()
    gap: tuple[float, ...] = ()
    names: tuple[str, ...] = ()

    @property
    def intervals(self) -> list[float]:
        return [1 / rate for rate in self.rate if rate] + [step for step in self.interval if step]

    @property
    def spacing(self) -> bool:
        """Whether it has a setting that only a record of samples would have."""
        return bool(self.rate or self.interval or self.npts)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `bayesss.read`, and the notes that reading adds to."""

    columns: Names | None = None
    time: Names | bool | None = None
    trial: Names | bool | None = None
    channel: Names | None = None
    frequency: str | None = None
    missing: Any = ()
    decimal: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    empty_rows: str | None = None
    sheet: str | None = None
    variable: Names | None = None
    axes: Names | None = None
    #: The command's regressors, which are kept even if they hold text or count the rows.
    regressors: Sequence[str] = ()
    #: How many rows are enough, when advice is tried.
    rows: int | None = None
    stated: Stated = Stated()
    notes: list[str] = field(default_factory=list)
    notices: list[tuple[str, Sequence[Advice]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} must be one of {choices}, not {value!r}.")

    def note(self, message: str) -> None:
        """Record a finding that is beyond doubt."""
        self.notes.append(message)

    def warn(self, message: str, *advice: Advice) -> None:
        """Tell the user of a guess, or of something left out."""
        self.notices.append((message, advice))


def listed(names: Any) -> list[str]:
    """One name or several as a list of text; ``None`` and ``False`` name nothing."""
    if names is None or isinstance(names, bool):
        return []
    return [str(names)] if isinstance(names, str | int | float) else [str(n) for n in names]


def require_among(names: Sequence[str], present: Any, what: str) -> None:
    """Refuse a name that the file lacks, and list those that it has."""
    present = list(present)
    for name in names:
        if name not in present:
            raise DataError(f"There is no {what} {name!r}; the file has {shown(present, 20)}.")


def shown(names: list[Any], most: int) -> str:
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(map(repr, names[:most])) + more


@together()
def advised(read: Callable[[Options], pd.DataFrame], options: Options) -> pd.DataFrame:
    """The result of ``read``, whose error and notices end with such advice as works."""
    outcomes: dict[str, Exception | None] = {}

    def working(change: dict[str, Any], rows: int | None, depth: int) -> Iterator[dict[str, Any]]:
        """The change if it suffices, or else with what settles the doubts that it leads to."""
        if (key := repr((change, rows))) not in outcomes and len(outcomes) < _READINGS:
            outcomes[key] = None
            try:
                with collecting():
                    read(replace(options, **change, rows=rows, notes=[], notices=[]))
            except ValueError as error:
                outcomes[key] = error.with_traceback(None)
        if (outcome := outcomes.get(key, False)) is None:
            yield change
        elif isinstance(outcome, Doubt) and depth > 1:
            for more in outcome.advice:
                # A choice that must be made may follow, but no way round a second fault.
                names = set(more.options)
                if names <= {*_CHOICES, "channel", "axes"} or names == set(change) == {"missing"}:
                    yield from working(change | more.options, rows, depth - 1)

    def message(cause: object, advice: Sequence[Advice], rows: int | None) -> str:
        ways: dict[str, list[str]] = {}
        for one in (one for one in advice if len(str(one.options)) < _LONGEST):
            for change in working(one.options, rows, _DEPTH):
                ways.setdefault(one.lead, []).append(" and ".join(map(_spelt, change.items())))
        return " ".join([str(cause), *(f"{lead} {' or '.join(ways[lead])}." for lead in ways)])

    try:
        return read(options)
    except Doubt as doubt:
        raise DataError(message(doubt, doubt.advice, None)) from None
    finally:
        for cause, advice in options.notices:
            notify(message(cause, advice, _ROWS))


def _spelt(option: tuple[str, Any]) -> str:
    name, value = option
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return f"{name}={value if isinstance(value, int) else json.dumps(value, ensure_ascii=False)}"
