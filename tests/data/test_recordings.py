import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesss as bs
from bayesss.data.intake import as_series

mne.set_log_level("error")
Y = np.random.default_rng(0).standard_normal((3, 1000))


def raw(fs=100.0, kinds="eeg", **options):
    return mne.io.RawArray(Y.copy(), mne.create_info(["a", "b", "c"], fs, kinds), **options)


def blank(series, channel=0):
    return list(np.flatnonzero(np.isnan(series.values[:, channel])))


def test_bad_channels_and_triggers_are_left_out():
    record = raw(kinds=["eeg", "eeg", "stim"])
    record.info["bads"] = ["a"]
    with pytest.warns(bs.DataWarning) as caught:
        series = as_series(record)
    assert series.channels == ("b",)
    assert_array_equal(series.values[:, 0], Y[1])
    assert all(name in " ".join(str(w.message) for w in caught) for name in ("['a']", "['c']"))


def test_a_channel_that_is_bad_in_one_recording_is_left_out_of_all():
    first, second = raw(), raw()
    second.info["bads"] = ["b"]
    with pytest.warns(bs.DataWarning, match="bad"):
        assert as_series([first, second]).channels == ("a", "c")


@pytest.mark.parametrize("dated", [False, True])
def test_bad_spans_are_the_gaps_that_mne_makes(dated):
    record = raw(first_samp=321).set_meas_date(1e9 if dated else None)
    record.set_annotations(mne.Annotations([2, 5, 7], [0.5, 1, 1], ["BAD_a", "bad b", "task"]))
    record.crop(1.0)
    with pytest.warns(bs.DataWarning, match="150 of 900 samples .* BAD_a, bad b"):
        series = as_series(record)
    assert_array_equal(series.values.T, record.get_data(reject_by_annotation="NaN"))
    assert np.isfinite(record.get_data()).all()


def test_a_span_of_one_channel_spares_the_others():
    record = raw().set_annotations(mne.Annotations([1], [0.03], ["BAD_pop"], ch_names=[["b"]]))
    with pytest.warns(bs.DataWarning, match="BAD_pop"):
        series = as_series(record)
    assert blank(series, 0) == [] and blank(series, 1) == [100, 101, 102]


def test_joined_recordings_are_trials():
    with pytest.warns(bs.DataWarning, match="2 parts"):
        series = as_series(mne.concatenate_raws([raw().crop(0, 2.99), raw()]))
    assert list(series.bounds) == [0, 300, 1300] and series.complete.all()


def test_epochs_keep_their_numbers_and_their_bad_spans():
    record = raw().set_annotations(mne.Annotations([0.5], [0.02], ["BAD_blink"]))
    epochs = mne.make_fixed_length_epochs(record, 2.0, reject_by_annotation=False).drop([2])
    epochs.info["bads"] = ["c"]
    with pytest.warns(bs.DataWarning):
        series = as_series(epochs)
    assert (series.trials, series.channels, blank(series)) == ((0, 1, 3, 4), ("a", "b"), [50, 51])
    assert as_series(mne.make_fixed_length_epochs(record, 2.0)).trials == (1, 2, 3, 4)
    assert as_series(mne.make_fixed_length_epochs(raw(), 2.0).average()).length == 200


def test_two_rates_are_named():
    with pytest.raises(bs.DataError, match="100 Hz.*250 Hz"):
        as_series([raw(100), raw(250)])


def test_values_by_frequency_are_refused():
    for data in (raw().compute_psd(), raw().compute_tfr("morlet", [10.0, 20.0])):
        with pytest.raises(bs.DataError, match="by frequency"):
            as_series(data)


def test_the_places_of_the_sensors_are_kept():
    record = mne.io.RawArray(Y.copy(), mne.create_info(["Cz", "Oz", "eye"], 100.0, "eeg"))
    assert as_series(record).locations is None
    record.set_montage("easycap-M1", on_missing="ignore")
    places = as_series(record).locations
    assert_array_equal(places[:2], [channel["loc"][:3] for channel in record.info["chs"][:2]])
    assert np.isnan(places[2]).all()
