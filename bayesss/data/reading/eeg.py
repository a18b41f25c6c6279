"""EDF, BDF, BrainVision, EEGLAB and FIF files, opened by MNE."""

import re
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesss.data.reading.options import Options, listed, require_among
from bayesss.data.recordings import from_mne
from bayesss.errors import DataError
from bayesss.limits import require_memory

FORMATS = ("EDF", "BDF", "BrainVision", "EEGLAB", "FIF")
#: The files that a recording keeps beside the one that describes it.
_DESCRIBED_BY = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def main_file(path: Path) -> Path:
    """The header of a recording that is kept in several files; for any other file, itself."""
    header = path.with_suffix(_DESCRIBED_BY.get(path.suffix.lower(), path.suffix))
    return header if path.exists() and header.exists() else path


def recording_format(path: Path, head: bytes) -> str | None:
    """One of `FORMATS`, if the file's first 256 bytes, ``head``, or its name show it."""
    if head.startswith(b"\xffBIOSEMI"):
        return "BDF"
    if re.match(rb"0 {7}.{160}(\d\d\D\d\d\D\d\d){2}\d", head, re.S):
        return "EDF"
    if re.match(rb"\W*Brain ?Vision .*Header File", head):
        return "BrainVision"
    if head.startswith(b"\0\0\0d\0\0\0\x1f") or path.name.endswith(".fif.gz"):
        return "FIF"
    return "EEGLAB" if path.suffix.lower() == ".set" and head.startswith(b"MATLAB") else None


def read_recording(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """The signals over time in seconds, with the sensors' places among the frame's ``attrs``."""
    try:
        import mne
    except ImportError:
        raise DataError(
            f'{kind} files are opened by MNE. Install it with: pip install "bayesss[eeg]"'
        ) from None
    with warnings.catch_warnings(record=True) as remarks, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        recording = _opened(mne, path, kind, options)
        if chosen := listed(options.columns):
            require_among(chosen, recording.ch_names, "channel")
            # A channel that is asked for by name is wanted, whatever its mark.
            recording.info["bads"] = []
            (recording.load_data() if hasattr(recording, "events") else recording).pick(chosen)
        epochs = len(getattr(recording, "events", [0]))
        size = 24 * epochs * len(recording.times) * len(recording.ch_names)
        require_memory(size, "Choose channels with columns=, or crop the recording in MNE.")
        found = from_mne(recording)
    for remark in remarks:
        if remark.category is RuntimeWarning and "naming conv" not in str(remark.message):
            options.warn(f"MNE says: {' '.join(str(remark.message).split())}")
    options.note(f"{kind}, sampled at {found.fs:g} Hz; values are in SI units, such as volts.")
    frame = found.frames[0]
    if found.trials is not None:
        frame = pd.concat(found.frames, keys=found.trials, names=["trial", "time"])
    places = {name: tuple(map(float, place)) for name, place in found.locations.items()}
    frame.attrs = {"time_unit": "s", "locations": places}
    return frame


def _opened(mne: Any, path: Path, kind: str, options: Options) -> Any:
    if kind in ("EDF", "BDF"):
        return _european(mne, path, kind, options)
    if kind == "BrainVision":
        raw = mne.io.read_raw_brainvision(path)
        marks = {str(text): text.removeprefix("Comment/") for text in raw.annotations.description}
        marks |= {text: "boundary" for text in marks if text.startswith("New Segment")}
        raw.annotations.rename(marks)
        return raw
    if kind == "EEGLAB":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # how MNE says that the file holds epochs
            return mne.read_epochs_eeglab(path)
    content = mne.what(path)
    if content == "epochs":
        return mne.read_epochs(path, preload=False)
    if content != "evoked":
        return mne.io.read_raw_fif(path)
    averages = mne.read_evokeds(path)
    if len(averages) > 1:
        raise DataError(
            f"The file holds the averages {[one.comment for one in averages]}. Choose one with "
            "mne.read_evokeds, and pass it to the model."
        )
    return averages[0]


def _european(mne: Any, path: Path, kind: str, options: Options) -> Any:
    """EDF or BDF, with only the channels of one rate: MNE would interpolate the slower ones."""
    with path.open("rb") as stream:
        head = stream.read(256)
        count = int(head[252:])
        fields = stream.read(256 * count)
    names = [fields[16 * i :][:16].strip().decode("latin-1") for i in range(count)]
    sizes = [int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
    seconds = float(head[244:252]) or 1
    rates = {n: s / seconds for n, s in zip(names, sizes, strict=True) if n[3:] != " Annotations"}
    if not rates:
        raise DataError("The file holds annotations, but no signals.")
    wanted = {name: rates[name] for name in listed(options.columns) if name in rates}
    if len(set(wanted.values())) > 1:
        raise DataError(f"The channels have different rates in Hz: {wanted}. Choose one rate's.")
    counts = Counter((wanted or rates).values())
    rate = max(counts, key=lambda one: (counts[one], one))
    others = [name for name in rates if rates[name] != rate]
    if others and not wanted:
        options.warn(
            f"Channels {others} are not sampled at {rate:g} Hz, and are left out. Choose channels "
            "with columns=."
        )
    with ExitStack() as stack:
        # MNE insists on the usual suffix unless it is handed an open file.
        usual = path.suffix.lower() == f".{kind.lower()}"
        source = path if usual else stack.enter_context(path.open("rb"))
        reader = getattr(mne.io, f"read_raw_{kind.lower()}")
        raw = reader(source, exclude=others, preload=not usual, encoding="latin1")
    if head[195:197] == b"+D":
        notes = next(i for i, name in enumerate(names) if name not in rates)
        pauses = _pauses(path, np.array(sizes) * (2 if kind == "EDF" else 3), notes, seconds)
        raw.annotations.append(pauses, 0, "boundary")
    return raw


def _pauses(path: Path, widths: Any, notes: int, seconds: float) -> Any:
    """Where an interrupted recording resumes. Each record's notes begin with its own start."""
    stored = np.memmap(path, np.uint8, "r", 256 * (len(widths) + 1))
    records = stored[: len(stored) // widths.sum() * widths.sum()].reshape(-1, widths.sum())
    stamps = records[:, widths[:notes].sum() :][:, : widths[notes]]
    starts = [float(stamp.tobytes().split(b"\x14")[0]) for stamp in stamps]
    return seconds * (1 + np.flatnonzero(~np.isclose(np.diff(starts), seconds, rtol=1e-3)))
