"""What the user may say about a file, and the record of what was found in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesss.errors import DataError, notify

Names = str | Sequence[str]

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "empty_rows": ("gap", "skip"),
    "frequency": ("yearly", "quarterly", "monthly"),
}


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
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} must be one of {choices}, not {value!r}.")

    def note(self, message: str) -> None:
        """Record a finding that is beyond doubt."""
        self.notes.append(message)

    def warn(self, message: str) -> None:
        """Tell the user of a guess, or of something left out."""
        notify(message)

    def refuse(self, names: Sequence[str], kind: str) -> None:
        """Refuse options that mean nothing for this kind of file."""
        for name in names:
            if (value := getattr(self, name)) is not None and (name != "missing" or listed(value)):
                raise DataError(f"The option {name} does not apply to {kind}.")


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
            shown = ", ".join(map(repr, present[:20])) + ", …" * (len(present) > 20)
            raise DataError(f"There is no {what} {name!r}; the file has {shown}.")
