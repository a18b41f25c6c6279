"""MNE's recordings, with their marks: bad channels, bad spans, joins and dropped epochs.

MNE itself is never imported, so anything with the same members serves.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.errors import DataError, notify

#: Kinds of channel that hold triggers or the state of the machine.
_NOT_SIGNALS = ("stim", "syst", "ias", "exci", "chpi")
#: MNE's code for coordinates fixed to the machine, as those of MEG sensors are.
_DEVICE_FRAME = 1


class Recording(NamedTuple):
    """One frame (time in seconds, channel) a trial; ``trials`` is ``None`` for a single record."""

    frames: list[pd.DataFrame]
    trials: tuple[int, ...] | None
    fs: float
    locations: dict[str, Array]


def is_recording(data: Any) -> bool:
    """Whether this is one of MNE's containers of channels."""
    return hasattr(data, "get_data") and hasattr(data, "ch_names")


def from_mne(*recordings: Any) -> Recording:
    """Raw, Epochs or Evoked, without what is marked as bad. Several are trials of one study."""
    for one in recordings:
        if hasattr(one, "freqs") or not hasattr(one, "times"):
            raise DataError(
                f"This {type(one).__name__} holds values by frequency, not a signal in time. Pass "
                "the Raw or Epochs that it was computed from."
            )
    fs = common_rate([float(one.info["sfreq"]) for one in recordings])
    unused = _unused_channels(recordings)
    parts = [_trials(one, [n for n in one.ch_names if n not in unused]) for one in recordings]
    locations = _locations(recordings[0].info)
    if len(parts) == 1:
        return Recording(*parts[0], fs, locations)
    frames = [frame for part, _ in parts for frame in part]
    return Recording(frames, tuple(range(len(frames))), fs, locations)


def common_rate(rates: Sequence[float]) -> float:
    """The one sampling rate of several recordings."""
    for rate in rates:
        if not np.isclose(rate, rates[0], rtol=1e-3):
            raise DataError(
                f"The recordings are sampled at {rates[0]:g} Hz and at {rate:g} Hz. Resample them "
                "to one rate."
            )
    return rates[0]


def _locations(info: Any) -> dict[str, Array]:
    """The head coordinates of the channels that have any."""
    found = {}
    for channel in info.get("chs", ()):
        place = np.array(channel["loc"][:3], float)
        if np.isfinite(place).all() and place.any():
            if channel["coord_frame"] == _DEVICE_FRAME and info.get("dev_head_t"):
                place = info["dev_head_t"]["trans"][:3] @ np.append(place, 1)
            found[channel["ch_name"]] = place
    return found


def _unused_channels(recordings: Sequence[Any]) -> set[str]:
    """Those that any recording marks as bad, and triggers unless there is nothing else."""
    names = dict.fromkeys(name for one in recordings for name in one.ch_names)
    bad = [name for name in names if any(name in one.info.get("bads", ()) for one in recordings)]
    if len(bad) == len(names):
        raise DataError(f'Every channel is marked as bad in info["bads"]: {bad}.')
    if bad:
        notify(f'Channels {bad} are marked as bad in info["bads"], and are left out.')
    kinds = {
        name: kind
        for one in recordings
        if hasattr(one, "get_channel_types")
        for name, kind in zip(one.ch_names, one.get_channel_types(), strict=True)
    }
    triggers = [name for name in names if kinds.get(name) in _NOT_SIGNALS and name not in bad]
    if not triggers or len(triggers) + len(bad) == len(names):
        return set(bad)
    notify(f"Channels {triggers} hold triggers or status, not signals, and are left out.")
    return {*bad, *triggers}


def _trials(data: Any, names: list[str]) -> tuple[list[pd.DataFrame], tuple[int, ...] | None]:
    # Without picks, some of MNE's classes leave out channels of their own accord.
    values = data.get_data(picks="all") if hasattr(data, "pick") else data.get_data()
    values = np.asarray(values)[..., [data.ch_names.index(name) for name in names], :]
    values, times = values.astype(np.result_type(values, float), copy=False), data.times
    if values.ndim == 3:
        _blank_epochs(data, values)
        # Read only now, since loading the data is what drops the rejected epochs.
        numbers = tuple(map(int, getattr(data, "selection", ())))
        trials: tuple[int, ...] | None
        trials = numbers if len(set(numbers)) == len(values) else tuple(range(len(values)))
        pieces = list(values)
    else:
        pieces = _blank_and_split(data, values, names)
        trials = tuple(range(len(pieces))) if len(pieces) > 1 else None
    frames = [pd.DataFrame(p.T, pd.Index(times[: p.shape[1]], name="time"), names) for p in pieces]
    return frames, trials


def _blank_and_split(raw: Any, values: Array, names: list[str]) -> list[Array]:
    """The stretches between joins, with NaN over the bad spans."""
    fs, length = raw.info["sfreq"], values.shape[1]
    bad, joins, labels = np.zeros(values.shape, bool), {0, length}, set()
    for mark in getattr(raw, "annotations", ()):
        label, onset = str(mark["description"]), mark["onset"] - raw.first_time
        start, stop = np.clip(np.rint([onset * fs, (onset + mark["duration"]) * fs]), 0, length)
        # The duration of EEGLAB's "boundary" is that of what was cut out, which is not in the data.
        if label.lower() in ("boundary", "bad boundary") or label.lower().startswith("edge"):
            joins.add(int(start))
        elif _is_bad(label):
            rows = np.isin(names, mark.get("ch_names") or names)
            bad[rows, int(start) : int(max(stop, start + 1))] = True
            labels.add(label)
    values[bad] = np.nan
    _tell_of_spans(labels, np.asarray(bad.any(axis=0)))
    if len(joins) > 2:
        notify(f"The recording is joined from {len(joins) - 1} parts, which are taken as trials.")
    return [values[:, start:stop] for start, stop in pairwise(sorted(joins))]


def _blank_epochs(epochs: Any, values: Array) -> None:
    """NaN over the bad spans of epochs that were kept in spite of them."""
    if getattr(epochs, "annotations", None) is None:
        return
    bad, labels = np.zeros((len(values), values.shape[2]), bool), set()
    times = epochs.times + 0.5 / epochs.info["sfreq"]
    for row, marks in zip(bad, epochs.get_annotations_per_epoch(), strict=True):
        for onset, duration, label, *_ in marks:
            if _is_bad(label):
                row |= (times >= onset) & (times < onset + max(duration, 1 / epochs.info["sfreq"]))
                labels.add(str(label))
    values.swapaxes(1, 2)[bad] = np.nan
    _tell_of_spans(labels, bad)


def _is_bad(label: str) -> bool:
    return label.lower().startswith("bad")


def _tell_of_spans(labels: set[str], bad: Array) -> None:
    if bad.any():
        notify(
            f"{bad.sum()} of {bad.size} samples are annotated as {', '.join(sorted(labels))}, and "
            "are treated as gaps."
        )
