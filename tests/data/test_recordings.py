import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayesss as bs
from bayesss.data.following import joined
from bayesss.data.intake import as_series
from bayesss.errors import collecting
from tests.support import short_runs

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


def taken(data):
    """The series, and the text of the notices."""
    with collecting() as notices:
        series = as_series(bs.read(data) if hasattr(data, "suffix") else data)
    return series, " ".join(map(str, notices))


def saved(data, folder):
    kind = "ave" if isinstance(data, mne.Evoked) else "epo" if hasattr(data, "events") else "raw"
    double = {} if kind == "ave" else {"fmt": "double"}
    data.copy().save(path := folder / f"a-{kind}.fif", overwrite=True, **double)
    return path


def in_form(record, form):
    """With the same samples in the same order, whatever the form."""
    if form == "raw":
        return record
    if form == "evoked":
        return mne.EvokedArray(record.get_data(), record.info)
    options = {"preload": form == "epochs", "proj": "delayed" if form == "delayed" else False}
    return mne.make_fixed_length_epochs(record, 2.0, reject_by_annotation=False, **options)


FORMS = ["raw", "epochs", "lazy epochs", "evoked"]
KINDS = {"Fz": "eeg", "Cz": "eeg", "Pz": "eeg", "eye": "eog", "M1": "mag", "STI": "stim"}
WIDE = dict(zip(KINDS, np.random.default_rng(1).standard_normal((6, 400)), strict=True))


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    names=st.permutations(list(KINDS)),
    bad=st.sets(st.sampled_from(list(KINDS)), max_size=4),
    form=st.sampled_from(FORMS),
)
def test_each_channel_holds_its_own_data_whichever_are_bad(tmp_path_factory, names, bad, form):
    info = mne.create_info(names, 100.0, [KINDS[name] for name in names])
    data = in_form(mne.io.RawArray([WIDE[name] for name in names], info), form)
    data.info["bads"] = sorted(bad)
    good = tuple(name for name in names if name not in {*bad, "STI"})
    path = saved(data, tmp_path_factory.mktemp("fif"))
    for route in (data, [data], path):
        series, _ = taken(route)
        assert series.channels == good
        assert_allclose(series.values.T, [WIDE[name] for name in good], rtol=1e-6)
    asked = bs.read(path, columns=names[::-1])
    assert_allclose(asked.to_numpy().T, [WIDE[name] for name in names[::-1]], rtol=1e-6)


def test_recordings_are_matched_by_the_names_of_their_channels():
    series = as_series([raw(), raw().reorder_channels(["c", "a", "b"])])
    assert_array_equal(series.values, np.vstack([Y.T, Y.T]))


@pytest.mark.parametrize("bad", [[], ["b"]])
@pytest.mark.parametrize("form", [*FORMS, "delayed"])
def test_pending_projectors_are_applied_on_every_route(tmp_path, form, bad):
    record = raw().set_eeg_reference(projection=True)
    record.info["bads"] = bad
    good = Y[[0, 2]] if bad else Y
    data = in_form(record, form)
    for route in (data, path := saved(data, tmp_path)):
        series, notices = taken(route)
        assert_allclose(series.values.T, good - good.mean(axis=0), atol=1e-6)
        assert "del_proj()" in notices
    with pytest.warns(bs.DataWarning, match="projectors"):
        assert_allclose(bs.read(path, columns="c")["c"], Y[2] - good.mean(axis=0), atol=1e-6)
    assert not data.proj
    assert_allclose(taken(data.del_proj())[0].values.T, good, atol=1e-12)


def test_the_advice_on_projectors_gives_channels_of_full_rank():
    record = raw().set_eeg_reference(projection=True)
    assert "apply_proj() before you drop a channel" in taken(record)[1]
    assert np.linalg.matrix_rank(taken(record.apply_proj().drop_channels("c"))[0].values) == 2


def test_a_spent_projector_is_not_applied_again(tmp_path):
    epochs = in_form(raw().set_eeg_reference(projection=True), "epochs").apply_proj()
    epochs.info["bads"] = ["b"]
    for route in (epochs, saved(epochs, tmp_path)):
        assert_allclose(taken(route)[0].values.T, (Y - Y.mean(axis=0))[[0, 2]], atol=1e-12)


@pytest.mark.filterwarnings("ignore:Projection vector")
def test_a_projector_spreads_no_gap_beyond_its_channels_and_empties_no_channel():
    record = raw(kinds=["eeg", "eeg", "misc"]).set_eeg_reference(projection=True)
    record[0, 5], record[2, 9] = np.nan, np.nan
    series, _ = taken(record)
    assert [blank(series, channel) for channel in range(3)] == [[5], [5], [9]]
    series, notices = taken(raw().set_eeg_reference(projection=True).pick(["b"]))
    assert_array_equal(series.values[:, 0], Y[1])
    assert "not applied" in notices


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("form", FORMS[:3])
def test_bad_spans_are_the_same_gaps_on_every_route(tmp_path, form, dated):
    record = raw(first_samp=321).set_meas_date(1e9 if dated else None)
    labels, channels = ["BAD_pop", "Comment/bad", "BAD_spike"], [["b"], [], ["c"]]
    record.set_annotations(mne.Annotations([3.98, 6, 7], [0.04, 0.02, 0], labels, None, channels))
    data = in_form(record.crop(2.0), form)
    for route in (data, saved(data, tmp_path)):
        series, _ = taken(route)
        assert blank(series, 0) == [400, 401]
        assert blank(series, 1) == [198, 199, 200, 201, 400, 401]
        assert blank(series, 2) == [400, 401, 500]


@pytest.mark.parametrize(
    ("change", "gaps"),
    [
        (lambda epochs: epochs, range(70, 90)),
        (lambda epochs: epochs.crop(0), range(20, 40)),
        (lambda epochs: epochs.decimate(2), range(35, 45)),
        (lambda epochs: epochs.resample(50), range(35, 45)),
        (lambda epochs: epochs.shift_time(0.3), range(70, 90)),
    ],
    ids=["plain", "crop", "decimate", "resample", "shift_time"],
)
def test_a_bad_span_stays_on_its_samples_as_epochs_are_changed(change, gaps):
    record = raw(first_samp=50).set_annotations(mne.Annotations(3.2, 0.2, "BAD"))
    events = np.array([[350, 0, 1], [750, 0, 1]])
    options = {"baseline": None, "preload": True, "reject_by_annotation": False}
    epochs = mne.Epochs(record, events, tmin=-0.5, tmax=0.99, **options)
    assert blank(taken(change(epochs))[0]) == list(gaps)


def test_a_span_whose_channel_was_renamed_in_the_epochs_is_named():
    record = raw().set_annotations(mne.Annotations([1], [0.02], ["BAD"], ch_names=[["b"]]))
    _, notices = taken(in_form(record, "epochs").rename_channels({"b": "z"}))
    assert "['b']" in notices and "rename them before cutting" in notices
    assert blank(taken(in_form(record.rename_channels({"b": "z"}), "epochs"))[0], 1) == [100, 101]


def test_a_span_outside_the_record_or_on_an_unused_channel_blanks_nothing():
    record = raw().crop(2, 8)
    record.annotations.append([0.5, 9, 4], 0.2, "BAD", ch_names=[[], [], ["c"]])
    record.info["bads"] = ["c"]
    series, notices = taken(record)
    assert series.complete.all() and "annotated" not in notices


def test_a_bad_span_blanks_both_parts_of_a_complex_channel():
    series, _ = taken(raw().apply_hilbert().set_annotations(mne.Annotations(1, 0.02, "BAD")))
    assert [blank(series, channel) for channel in range(6)] == [[100, 101]] * 6


JOINS = ["boundary", "-99", "New Segment/", "EDGE boundary", "BAD boundary", "Comment/boundary"]


@pytest.mark.parametrize("label", JOINS)
@pytest.mark.parametrize("onset", [3.01, 3.005])
def test_every_word_for_a_join_splits_a_record_and_cuts_an_epoch(tmp_path, label, onset):
    record = raw(first_samp=7).set_annotations(mne.Annotations(onset, 0.5, label))
    for route in (record, saved(record, tmp_path)):
        series, _ = taken(route)
        assert list(series.bounds) == [0, 301, 1000]
        assert_array_equal(series.values.T, Y)
    epochs = in_form(record, "epochs")
    for route in (epochs, saved(epochs, tmp_path)):
        series, notices = taken(route)
        assert (series.trials, blank(series)) == ((0, 1, 2, 3, 4), list(range(301, 400)))
        assert "Epochs [1] cross a boundary" in notices


def test_an_epoch_keeps_the_side_of_a_join_that_holds_its_event():
    record = raw().set_annotations(mne.Annotations(2.8, 0, "boundary"))
    epochs = mne.Epochs(record, np.array([[300, 0, 1], [700, 0, 1]]), tmin=-0.5, baseline=None)
    assert blank(taken(epochs)[0]) == list(range(30))


def test_the_spans_of_cropped_and_joined_recordings_stay_on_their_samples(tmp_path):
    marked = raw(first_samp=40).set_annotations(mne.Annotations(5, 0.02, "BAD"))
    path = saved(marked, tmp_path)
    parts = [mne.io.read_raw_fif(path).crop(4, 5.99), mne.io.read_raw_fif(path).crop(3)]
    series, _ = taken(mne.concatenate_raws(parts).crop(0.5))
    assert (list(series.bounds), blank(series)) == ([0, 150, 850], [50, 51, 350, 351])


def test_epochs_that_are_all_dropped_are_named():
    events = mne.make_fixed_length_events(raw(), duration=2.0)
    epochs = mne.Epochs(raw(), events, tmin=0, baseline=None, reject={"eeg": 1e-9})
    for _ in ("before they are loaded", "afterwards"):
        with pytest.raises(bs.DataError, match="Every epoch has been dropped"):
            as_series(epochs)


@pytest.mark.parametrize("start", [0, 1, 4, 5, 6])
@pytest.mark.parametrize("date", [None, 1e9])
def test_a_later_crop_goes_on_at_its_place_in_the_recording(start, date):
    record = raw(first_samp=321).set_meas_date(date)
    with collecting():
        series, _ = joined(as_series(record.copy().crop(1, 4.99)), record.copy().crop(start), None)
    expected = Y.T.copy()
    expected[500 : 100 * start] = np.nan
    assert_array_equal(series.values, expected[100:])
    assert_allclose(series.index, np.arange(900) / 100)


@short_runs
def test_a_saved_fit_is_updated_with_one_crop_after_another(tmp_path):
    options = {"seed": 0, "progressbar": False}
    fit = bs.SmoothAR(order=1).fit(raw().crop(1, 7.99), draws=50, tune=50, chains=1, **options)
    fit.update(raw().crop(8, 8.99), **options).save(tmp_path / "fit.nc")
    updated = bs.load(tmp_path / "fit.nc").update(raw().crop(9), **options)
    assert_array_equal(updated.data.values, Y.T[100:])


def test_a_recording_that_was_rebuilt_from_its_values_still_repeats_the_fit():
    first = as_series(raw(first_samp=321).crop(0, 4.99))
    assert_array_equal(joined(first, raw(), None)[0].values, Y.T)
