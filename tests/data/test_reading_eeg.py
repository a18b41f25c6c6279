"""Recordings written in each of the EEG formats are read back, with their marks."""

import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesss as bs
from bayesss.cli import main
from bayesss.data.intake import as_series

mne, edfio = pytest.importorskip("mne"), pytest.importorskip("edfio")
pytestmark = pytest.mark.filterwarnings("error::bayesss.errors.DataWarning")

NAMES = ["Fz", "Cz", "Pz"]
VOLTS = 2e-5 * np.random.default_rng(0).normal(size=(3, 1000))


@pytest.fixture
def raw():
    with mne.use_log_level("error"):
        yield mne.io.RawArray(VOLTS.copy(), mne.create_info(NAMES, 250, "eeg"))


def written(data, path):
    data.save(path) if ".fif" in path.name else data.export(path)
    return path


@pytest.mark.parametrize("suffix", ["edf", "bdf", "vhdr", "set", "fif", "fif.gz"])
def test_signals_times_and_bad_spans_return(raw, tmp_path, suffix):
    path = written(raw, tmp_path / f"clean.{suffix}")
    frame = bs.read(path)
    assert list(frame) == NAMES
    np.testing.assert_allclose(frame.to_numpy().T, VOLTS, atol=1e-8)
    np.testing.assert_allclose(frame.index, np.arange(1000) / 250)
    assert (as_series(frame).fs, as_series(frame).frequency_unit) == (250, "Hz")
    pd.testing.assert_frame_equal(bs.read(path, columns=["Pz", "Fz"]), frame[["Pz", "Fz"]])
    raw.set_annotations(mne.Annotations(1, 0.4, "BAD_blink"))
    with pytest.warns(bs.DataWarning, match="BAD_blink"):
        marked = bs.read(written(raw, tmp_path / f"marked.{suffix}"))
    assert list(np.flatnonzero(marked["Cz"].isna())) == list(range(250, 350))


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_epochs_are_trials(raw, tmp_path, name):
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    frame = bs.read(written(epochs, tmp_path / name), columns="Cz")
    assert frame.index.names == ["trial", "time"]
    np.testing.assert_allclose(frame.loc[2, "Cz"], VOLTS[1, 500:750], atol=1e-10)


def test_an_average_is_one_record(raw, tmp_path):
    average = mne.make_fixed_length_epochs(raw, 1.0).average()
    frame = bs.read(written(average, tmp_path / "a-ave.fif"), columns="Cz")
    np.testing.assert_allclose(frame["Cz"], VOLTS[1].reshape(4, -1).mean(axis=0), atol=1e-10)


def test_a_bad_channel_is_left_out_unless_asked_for(raw, tmp_path):
    raw.info["bads"] = ["Cz"]
    path = written(raw.set_montage("standard_1020"), tmp_path / "a.fif")
    with pytest.warns(bs.DataWarning, match="'Cz'.*bad"):
        assert list(bs.read(path)) == ["Fz", "Pz"]
    place = as_series(bs.read(path, columns="Cz")).locations
    np.testing.assert_allclose(place, [raw.info["chs"][1]["loc"][:3]], atol=1e-6)


def test_any_file_of_a_recording_opens_it_and_a_pause_splits_it(raw, tmp_path):
    written(raw, tmp_path / "a.vhdr")
    with (tmp_path / "a.vmrk").open("a") as marks:
        marks.write("Mk8=New Segment,,1,1,0\nMk9=New Segment,,401,1,0\n")
    with pytest.warns(bs.DataWarning, match="2 parts"):
        assert list(bs.read(tmp_path / "a.eeg").groupby("trial").size()) == [400, 600]


def test_a_slow_channel_is_never_interpolated(tmp_path):
    signals = [edfio.EdfSignal(x, 250, label=n) for x, n in zip(VOLTS * 1e6, NAMES, strict=True)]
    slow = edfio.EdfSignal(np.sin(np.arange(40)), 10, label="Breath")
    edfio.Edf([*signals, slow]).write(path := tmp_path / "night.rec")
    with pytest.warns(bs.DataWarning, match="'Breath'.*250 Hz"):
        assert bs.read(path).shape == (1000, 3)
    np.testing.assert_allclose(bs.read(path, columns="Breath")["Breath"], slow.data, atol=1e-4)
    with pytest.raises(bs.DataError, match="different rates"):
        bs.read(path, columns=["Cz", "Breath"])


def test_an_interrupted_edf_is_split(raw, tmp_path):
    path = written(raw, tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14", b"+9\x14"))
    with pytest.warns(bs.DataWarning, match="2 parts"):
        assert list(bs.read(path).groupby("trial").size()) == [750, 250]


def test_faults_are_named(raw, tmp_path, monkeypatch):
    path = written(raw, tmp_path / "a.edf")
    assert "EDF, sampled at 250 Hz" in CliRunner().invoke(main, ["inspect", str(path)]).stdout
    with pytest.raises(bs.DataError, match="no channel 'Oz'; the file has 'Fz'"):
        bs.read(path, columns="Oz")
    with pytest.raises(bs.DataError, match="missing does not apply"):
        bs.read(path, missing=0)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.warns(bs.DataWarning, match="does not match the file size"):
        bs.read(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(bs.DataError, match="cut short"):
        bs.read(path)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(bs.DataError, match=r'pip install "bayesss\[eeg\]"'):
        bs.read(path)
