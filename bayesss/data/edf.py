"""What an EDF or BDF file says and MNE passes over: each signal's rate and unit, and the pauses."""

import re
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9, "p": 1e-12}
_PREFIXES |= dict.fromkeys(["u", "μ", "micro"], 1e-6)
#: A time-stamped annotation list: its onset, its duration and its texts.
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


class Signal(NamedTuple):
    """``name`` is the one that MNE gives it, and ``size`` is its samples in one data record."""

    name: str
    unit: str
    size: int

    @property
    def holds_annotations(self) -> bool:
        return self.name[3:] == " Annotations"


class Header(NamedTuple):
    """``seconds`` is the length of a data record, and ``width`` is the bytes of a sample."""

    signals: list[Signal]
    seconds: float
    width: int
    interrupted: bool

    @property
    def rates(self) -> dict[str, float]:
        return {s.name: s.size / self.seconds for s in self.signals if not s.holds_annotations}


def read_header(path: Path) -> Header:
    with path.open("rb") as stream:
        head = stream.read(256)
        count = int(_number(head[252:]))
        fields = stream.read(256 * count)

    def column(start: int, width: int) -> list[bytes]:
        return [fields[start * count + width * i :][:width].strip() for i in range(count)]

    names = _unique([label.decode("latin-1") for label in column(0, 16)])
    units, sizes = map(as_text, column(96, 8)), (int(_number(size)) for size in column(216, 8))
    signals = list(map(Signal, names, units, sizes))
    width = 3 if head.startswith(b"\xff") else 2
    return Header(signals, _number(head[244:252]) or 1, width, head[195:197] == b"+D")


def in_volts(unit: str) -> float | None:
    """The volts in one ``unit``, however it is spelt; ``None`` if it is no voltage."""
    found = re.fullmatch(r"(\w*?) ?v(olts?)?", unit.casefold())
    return _PREFIXES.get(found[1]) if found else None


def read_timeline(path: Path, header: Header) -> tuple[Array, list[tuple[str, float, float]]]:
    """When each data record starts, and each annotation's text, onset and duration.

    The times are seconds by the clock, which runs on through a pause, since the first record.
    Both are empty unless every record gives its start.
    """
    holds_notes = np.repeat(
        [signal.holds_annotations for signal in header.signals],
        [signal.size * header.width for signal in header.signals],
    )
    stored, size = np.memmap(path, np.uint8, "r", 256 * (len(header.signals) + 1)), len(holds_notes)
    records = stored[: len(stored) // size * size].reshape(-1, size)[:, holds_notes]
    lists = [_LIST.findall(record.tobytes()) for record in records]
    if not lists or not all(lists):
        return np.zeros(0), []
    starts = np.array([float(found[0][0]) for found in lists])
    notes = [
        (as_text(text), float(onset) - starts[0], float(duration or 0))
        for found in lists
        for onset, duration, texts in found
        for text in texts.split(b"\x14")
        if text
    ]
    return starts - starts[0], notes


def _unique(labels: list[str]) -> list[str]:
    """Signals that share a label are numbered, as MNE numbers them."""
    names = list(labels)
    for i, label in enumerate(labels):
        if labels.count(label) > 1 and label[3:] != " Annotations":
            tried = (f"{label}-{end}" for end in (labels[:i].count(label), *ascii_lowercase))
            names[i] = next(name for name in tried if name not in names)
    return names


def _number(field: bytes) -> float:
    return float(field.partition(b"\0")[0])


def as_text(field: bytes) -> str:
    """The standard asks for ASCII, but µ is met in UTF-8, Shift JIS and Latin-1."""
    field = field.replace(b"\x83\xca", "µ".encode()).strip(b"\0 ")
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")
