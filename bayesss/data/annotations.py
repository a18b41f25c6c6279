"""Where a recording is bad and where it is joined, whichever format's words say so.

MNE keeps a few of the facts that this takes only in private members. The tests hold each of them.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesss.arrays import Array
from bayesss.data import edf
from bayesss.errors import notify

#: EEGLAB's two words for a join, and MNE's and BrainVision's.
_JOINS, _JOIN_PREFIXES = ("boundary", "-99", "bad boundary"), ("edge", "new segment")


class Mark(NamedTuple):
    """An annotation, in seconds. One that names no ``channels`` holds for all."""

    label: str
    onset: float
    duration: float = 0
    channels: tuple[str, ...] = ()

    @property
    def is_join(self) -> bool:
        return self.label.lower() in _JOINS or self.label.lower().startswith(_JOIN_PREFIXES)


class Marked(NamedTuple):
    """What is ``bad``, as (channel, time), under which ``labels``; the samples after ``joins``."""

    bad: Array
    labels: set[str]
    joins: list[int]


def on_samples(marks: Iterable[Mark], origin: float, fs: float, names: Any, length: int) -> Marked:
    """The marks that touch ``length`` samples of these channels, the first being at ``origin``."""
    bad, labels, joins = np.zeros((len(names), length), bool), set(), set()
    for mark in marks:
        position = (mark.onset - origin) * fs
        if mark.is_join:
            # MNE puts a join on a sample, and EEGLAB halfway from the one before. Its duration is
            # that of what was cut out, which is not in the data.
            joins.add(int(np.floor(position + 0.75)))
            continue
        start = round(position)
        stop = max(round(position + mark.duration * fs), start + 1)
        if stop > 0 and start < length and (rows := np.isin(names, mark.channels or names)).any():
            bad[rows, max(start, 0) : stop] = True
            labels.add(mark.label)
    return Marked(bad, labels, sorted(join for join in joins if 0 < join < length))


def of_record(raw: Any) -> list[Mark]:
    """The marks of a Raw, timed from its first sample."""
    marks = [m._replace(onset=m.onset - raw.first_time) for m in _annotated(raw)]
    fs = raw.info["sfreq"]
    for k, path, header in edf_sources(raw):
        if header.interrupted:
            sizes = raw._last_samps - raw._first_samps + 1
            begin, skipped = sizes[:k].sum() / fs, raw._first_samps[k] / fs
            marks = _around_pauses(marks, path, header, begin, begin + sizes[k] / fs, skipped)
    return marks


def of_epochs(epochs: Any) -> Iterator[tuple[list[Mark], float]]:
    """If there are marks: those near each epoch, and its first sample's time on their clock."""
    marks, origins = _annotated(epochs), np.zeros(0)
    # shift_time moves the times, but neither the events nor the annotations.
    start = epochs._raw_times[epochs._decim_slice][0] if hasattr(epochs, "_raw_times") else 0
    if marks:
        origins = epochs.events[:, 0] / epochs._raw_sfreq + start
    elif type(epochs).__name__ == "EpochsEEGLAB" and Path(epochs.filename).is_file():
        marks, origins = _of_eeglab_epochs(epochs, start)
    margin, span = 1 / epochs.info["sfreq"], epochs.times[-1] - epochs.times[0]
    onsets, durations = np.array([m.onset for m in marks]), np.array([m.duration for m in marks])
    for origin in origins:
        near = (onsets < origin + span + margin) & (onsets + durations > origin - margin)
        yield [marks[i] for i in np.flatnonzero(near)], origin


def edf_sources(raw: Any) -> Iterator[tuple[int, Path, edf.Header]]:
    """The EDF and BDF files that a Raw was read from and that are still there, by their place."""
    if type(raw).__name__ in ("RawEDF", "RawBDF"):
        for k, name in enumerate(raw.filenames):
            if name and "max_samp" in raw._raw_extras[k]:
                with suppress(OSError, ValueError):  # it was moved or replaced after it was loaded
                    yield k, Path(name), edf.read_header(Path(name))


def _annotated(data: Any) -> list[Mark]:
    return _marks(
        (one["description"], one["onset"], one["duration"], *(one.get("ch_names") or ()))
        for one in getattr(data, "annotations", None) or ()
    )


def _marks(annotations: Iterable[Sequence[Any]]) -> list[Mark]:
    """The bad spans and joins among rows of a text, an onset, a duration and any channels."""
    marks = []
    for text, onset, duration, *channels in annotations:
        # BrainVision files an annotation as a comment, and EDF puts its channel after "@@".
        label, *named = str(text).removeprefix("Comment/").split("@@")
        mark = Mark(label, float(onset), float(np.nan_to_num(duration)), (*channels, *named))
        if mark.is_join or label.lower().startswith("bad"):
            marks.append(mark)
    return marks


def _of_eeglab_epochs(epochs: Any, start: float) -> tuple[list[Mark], Array]:
    """MNE drops the events within EEGLAB's epochs. The file times them with epochs end to end."""
    import mne

    # The public read_annotations goes by the suffix, and refuses one in capitals.
    found = mne.io.eeglab.eeglab._read_annotations_eeglab(epochs.filename)
    marks = _marks(zip(found.description, found.onset, found.duration, strict=True))
    if not marks:
        return [], np.zeros(0)
    saved = mne.read_epochs_eeglab(epochs.filename, verbose="error")
    return marks, epochs.selection * len(saved.times) / saved.info["sfreq"] + start - saved.tmin


def _around_pauses(
    marks: list[Mark], path: Path, header: edf.Header, begin: float, end: float, skipped: float
) -> list[Mark]:
    """``marks`` with an interrupted file's pauses as joins, and its own marks on their samples.

    The file fills the Raw from ``begin`` to ``end``, less its first ``skipped`` seconds. MNE closes
    up its records but leaves its annotations on the clock, and drops those that then lie outside.
    """
    starts, notes = edf.read_timeline(path, header)
    if not len(starts):
        notify(
            f"{path.name} is marked as interrupted but does not say where, and is read as whole."
        )
        return marks
    seconds, shift = header.seconds, begin - skipped
    slack = max(0.5 / max(header.rates.values()), 1e-3)
    resumed = 1 + np.flatnonzero(np.abs(np.diff(starts) - seconds) > slack)
    found = [Mark("boundary", t) for t in resumed * seconds + shift if begin < t < end]

    def closed_up(time: float) -> float:
        record = max(int(np.searchsorted(starts, time, "right")) - 1, 0)
        return np.clip(record * seconds + min(time - starts[record], seconds) + shift, begin, end)

    misplaced: list[Mark] = []
    for note in _marks(notes):
        times = np.array([note.onset, note.onset + note.duration])
        first, last = np.clip(times + shift, begin, end)
        kept = [
            mark
            for mark in marks
            if mark.is_join == note.is_join
            and abs(mark.onset - first) + abs(mark.onset + mark.duration - last) < slack
        ]
        misplaced += kept
        was_outside = times[0] + shift >= end or times[1] + shift <= begin
        onset = closed_up(times[0])
        was_recorded = closed_up(times[0] + (note.duration or slack)) > onset
        # A mark that MNE had room for, and that is gone, was deleted by the user.
        if was_recorded and (kept or was_outside):
            found.append(note._replace(onset=onset, duration=closed_up(times[1]) - onset))
    return [mark for mark in marks if mark not in misplaced] + found
