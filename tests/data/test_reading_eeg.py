"""Recordings written in each of the EEG formats are read back, with their marks."""

import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesss as bs
from bayesss.cli import main
from bayesss.cli.options import read_series
from bayesss.data.intake import as_series
from bayesss.errors import collecting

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


def taken(data):
    """The series, and the text of the notices."""
    with collecting() as notices:
        series = as_series(bs.read(data) if hasattr(data, "suffix") else data)
    return series, " ".join(map(str, notices))


def gaps(series, channel=0):
    return list(np.flatnonzero(np.isnan(series.values[:, channel])))


def interrupted(path, *notes):
    """Twenty one-second records at 100 Hz, which start at 0 to 9 s and at 15 to 24 s."""
    bdf = path.suffix == ".bdf"
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    values = np.random.default_rng(0).normal(size=(2, 2000))
    signals = [signal(x, 100, label=name) for x, name in zip(values, "ab", strict=True)]
    file(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)
    content = path.read_bytes().replace(b"DF+C", b"DF+D")
    for second in range(19, 9, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 5))
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
@pytest.mark.parametrize(
    ("onset", "duration", "rows"),
    [
        (17, 1, range(1200, 1300)),
        (2, 1, range(200, 300)),
        (23, 1, range(1800, 1900)),
        (19, 3, range(1400, 1700)),
        (9.5, 6, range(950, 1050)),
        (15, None, [1000]),
        (11, 2, []),
        (12, None, []),
    ],
)
def test_onsets_go_through_the_starts_of_the_records(tmp_path, suffix, onset, duration, rows):
    path = interrupted(tmp_path / f"a.{suffix}", (onset, duration, "BAD_move"))
    for route in (path, mne.io.read_raw(path, verbose="error")):
        series, notices = taken(route)
        assert (list(series.bounds), gaps(series)) == ([0, 1000, 2000], list(rows))
        assert "MNE says" not in notices


def test_an_interrupted_file_is_followed_through_the_users_own_changes(tmp_path):
    path = interrupted(tmp_path / "a.edf", (17, 0.02, "BAD_move@@b"), (3, 1, "BAD_undone"))
    record = mne.io.read_raw_edf(path, verbose="error")
    record.annotations.delete(0)
    record.annotations.append(14, 0.01, "BAD_own")
    series, _ = taken(record.copy().crop(2, 14.99))
    assert list(series.bounds) == [0, 800, 1300]
    assert (gaps(series, 0), gaps(series, 1)) == ([1200], [1000, 1001, 1200])
    series, _ = taken(mne.concatenate_raws([record.copy().crop(0, 0.99), record], verbose="error"))
    assert (list(series.bounds), gaps(series, 1)) == ([0, 100, 1100, 2100], [1300, 1301, 1500])


WAVE = np.sin(np.arange(400) / 7)


def with_units(path, units):
    signals = [edfio.EdfSignal(WAVE, 100, label=n, physical_dimension=u) for n, u in units.items()]
    edfio.Edf(signals).write(path)
    return path


def test_voltages_are_converted_however_they_are_spelt(tmp_path):
    volts = {"uv": 1e-6, "uV": 1e-6, "UV": 1e-6, "nV": 1e-9, "mv": 1e-3, "mV": 1e-3, "V": 1}
    volts |= {"microV": 1e-6, "xxV": 1e-6}
    path = with_units(tmp_path / "a.edf", {f"in {i}": unit for i, unit in enumerate(volts)})
    path.write_bytes(path.read_bytes().replace(b"xxV", "µV".encode()))
    np.testing.assert_allclose(bs.read(path) / list(volts.values()), np.c_[(WAVE,) * 9], atol=1e-4)
    _, notices = taken(mne.io.read_raw_edf(path, verbose="error"))
    assert "'in 3': 'nV'" in notices and "'in 1'" not in notices


def test_other_units_are_named_and_not_called_si(tmp_path):
    path = with_units(tmp_path / "a.edf", {"BP": "mmHg", "Belt": ""})
    with pytest.warns(bs.DataWarning, match=r"'BP' \(mmHg\)"):
        np.testing.assert_allclose(bs.read(path)["BP"], WAVE, atol=1e-4)
    shown = CliRunner().invoke(main, ["inspect", str(path)]).stdout
    assert "'BP' (mmHg), 'Belt' (not stated)" in shown and "SI units" not in shown


def test_brainvision_units_are_converted_or_named(raw, tmp_path):
    path = written(raw, tmp_path / "a.vhdr")
    header = path.read_text("utf-8").replace("Fz,,0.1,µV", "Fz,,0.1,uv")
    path.write_text(header.replace("Cz,,0.1,µV", "Cz,,0.1,mmHg"), "utf-8")
    with pytest.warns(bs.DataWarning, match=r"units: 'Cz' \(mmHg\)\."):
        np.testing.assert_allclose(bs.read(path) / [1, 1e6, 1], VOLTS.T, atol=1e-10)


def test_channels_of_one_label_keep_their_own_rates(tmp_path):
    fast, slow = edfio.EdfSignal(WAVE, 100, label="X"), edfio.EdfSignal(-WAVE[:40], 10, label="X")
    note = edfio.EdfAnnotation(1, 0.2, "BAD@@X-0")
    edfio.Edf([slow, fast], annotations=[note]).write(path := tmp_path / "a.edf")
    series, notices = taken(path)
    assert (series.channels, series.fs) == (("X-1",), 100) and "['X-0'] are not" in notices
    np.testing.assert_allclose(series.values[:, 0], WAVE, atol=1e-4)
    with pytest.warns(bs.DataWarning):
        values = bs.read(path, columns="X-0")["X-0"].to_numpy()
    expected = np.where(np.isin(np.arange(40), [10, 11]), np.nan, slow.data)
    np.testing.assert_allclose(values, expected, atol=1e-4)
    with pytest.raises(bs.DataError, match="no channel 'X'; the file has 'X-0', 'X-1'"):
        bs.read(path, columns="X")
    assert "['X-0'] were recorded at a lower" in taken(mne.io.read_raw(path, verbose="error"))[1]


def test_a_new_segment_splits_the_users_raw_too(raw, tmp_path):
    path = written(raw, tmp_path / "a.vhdr")
    with path.with_suffix(".vmrk").open("a") as marks:
        marks.write("Mk8=New Segment,,1,1,0\nMk9=New Segment,,401,1,0\n")
    assert list(taken(mne.io.read_raw(path))[0].bounds) == [0, 400, 1000]


def test_the_events_within_eeglabs_epochs_are_honoured(raw, tmp_path):
    raw.set_annotations(mne.Annotations([1.798, 3.2], [0, 0.008], ["boundary", "BAD_blink"]))
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True, reject_by_annotation=False)
    path = written(epochs, tmp_path / "a.set")
    opened = mne.read_epochs_eeglab(path, verbose="error")
    for route in (epochs, path, opened):
        assert gaps(taken(route)[0]) == [*range(450, 500), 800, 801]
    assert gaps(taken(opened.drop([0]).crop(0.4))[0]) == list(range(100, 150))


def test_the_command_takes_a_trigger_as_a_regressor(raw, tmp_path):
    path = written(
        raw.set_channel_types({"Pz": "stim"}, on_unit_change="ignore"), tmp_path / "a.fif"
    )
    series, _ = read_series(path, {"fs": None, "exog": ("Pz",), "columns": ()})
    assert (series.channels, series.inputs) == (("Fz", "Cz"), ("Pz",))
    np.testing.assert_allclose(series.exog[:, 0], VOLTS[2], rtol=1e-6)
