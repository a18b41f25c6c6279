"""Instruments' files, with a block of settings. The layouts are theirs; the numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesss as bs
from bayesss.data.intake import as_series
from tests.data.files import follow, load

Y = np.random.default_rng(0).normal(size=(23, 2)).round(3)
T = -0.004 + 0.002 * np.arange(len(Y))


def rows(form, times=T):
    return [
        form.format(t=t, a=a, b=b, i=i) for i, (t, (a, b)) in enumerate(zip(times, Y, strict=True))
    ]


def segment(names, interval="0.002000"):
    def each(key, value):
        return "\t".join([key, *[value] * len(names), ""])

    return [
        "\t",
        f"Channels\t{len(names)}\t",
        each("Samples", "23"),
        each("Date", "2021/07/08"),
        each("Time", "11:59:39.8490078999995408735"),
        each("Y_Unit_Label", "Volts"),
        each("X_Dimension", "Time"),
        each("X0", "-4.0000000000000000E-3"),
        each("Delta_X", interval),
        "***End_of_Header***\t\t",
        "\t".join(["X_Value", *names, "Comment"]),
    ]


LABVIEW = ["LabVIEW Measurement\t", "Writer_Version\t2", "Reader_Version\t2", "Separator\tTab"]
LABVIEW += ["Multi_Headings\tNo", "Operator\tlab", "Date\t2021/07/08", "***End_of_Header***\t"]
TWO = LABVIEW + segment("ab") + rows("\t{a}\t{b}")
SCOPE = ["Model,MSO54", "Firmware Version,1.30", "", "Waveform Type,ANALOG", "Horizontal Units,s"]
SCOPE += ["Sample Interval,2e-03", "Record Length,23", "Gating,0.0% to 100.0%", "Vertical Units,V"]
SCOPE += ["Vertical Scale,0.5", "Label,"]
QUAKE = ["STRONG MOTION RECORD", "Valley-02, 5/19/1940, Array #9, 180", "IN UNITS OF G"]


def beside(source, column):
    keys = ["Record Length,2.3e+01,Points", "Sample Interval,2.0e-03,s", "Trigger Point,2,", ",,"]
    keys += [f"Source,{source},", "Vertical Units,V,", "Firmware Version,FV:v22.01,"]
    keys += [",,"] * (len(Y) - len(keys))
    return [f"{key},{t:.6f},  {y}," for key, t, y in zip(keys, T, Y[:, column], strict=True)]


def wrapped(form="{:15.7E}", width=5):
    cells = [form.format(y) for y in Y[:, 0]]
    return ["".join(cells[i : i + width]) for i in range(0, len(cells), width)]


#: Lines at 500 Hz, their channels, and their first time.
LAYOUTS = {
    "LabVIEW": (TWO, ["a", "b"], T[0]),
    "LabVIEW, one channel": (LABVIEW + segment("a") + rows("\t{a}"), ["a"], T[0]),
    "LabVIEW, with times": (LABVIEW + segment("a") + rows("{t:.6f}\t{a}"), ["a"], T[0]),
    "LabVIEW, decimal commas": ([line.replace(".", ",") for line in TWO], ["a", "b"], T[0]),
    "LabVIEW, commas": ([line.replace("\t", ",") for line in TWO], ["a", "b"], T[0]),
    "LabVIEW, a comment": ([*TWO[:21], TWO[21] + "\tvalve open", *TWO[22:]], ["a", "b"], T[0]),
    "LabVIEW, segments": (TWO[:30] + segment("ab") + TWO[30:], ["a", "b"], T[0]),
    "LabVIEW, times for each": (
        [*TWO[:18], "X_Value\ta\tX_Value\tb\tComment", *rows("{t:.6f}\t{a}\t{t:.6f}\t{b}")],
        ["a", "b"],
        T[0],
    ),
    "Tektronix, above": ([*SCOPE, "TIME,CH1", *rows("{t:.4e},{a}")], ["CH1"], T[0]),
    "Tektronix, two": ([*SCOPE, "TIME,CH1,CH2", *rows("{t:.4e},{a},{b}")], ["CH1", "CH2"], T[0]),
    "Tektronix, few digits": ([*SCOPE, "TIME,CH1", *rows("{t:.2f},{a}", T - T[0])], ["CH1"], 0),
    "Tektronix, beside": (beside("CH1", 0), ["CH1"], T[0]),
    "Tektronix, two beside": (
        [one + two for one, two in zip(beside("CH1", 0), beside("CH2", 1), strict=True)],
        ["CH1", "CH2"],
        T[0],
    ),
    "Rigol": (
        ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-4e-03,2e-03", *rows("{i},{a},{b},")],
        ["CH1", "CH2"],
        T[0],
    ),
    "Rigol, one": (
        ["X,CH1,Start,Increment,", "Sequence,Volt,-4e-03,2e-03,", *rows("{i},{a},")],
        ["CH1"],
        T[0],
    ),
    "Rigol, among the names": (["CH1V,t0 =-4e-03s, tInc = 2e-03,", *rows("{a},,")], ["CH1V"], T[0]),
    "Keysight": (
        ["Revision:,0", "Type:,interpolation", "Points:,23", "XInc:,2E-03", "XOrg:,-4E-03"]
        + ["YUnits:,Volt", "Data:", *rows("{a}")],
        [0],
        T[0],
    ),
    "Rigol, from a later sample": (
        ["X,CH1,Start,Increment", "Sequence,Volt,-0.044,2e-03", *rows("{t},{a}", range(22, 45))],
        ["CH1"],
        0,
    ),
    "Siglent": (
        [
            "Sample Interval,CH1:0.002 CH2:0.002",
            "Vertical Units,CH1:V CH2:V,,",
            "Version,3.1.1R16,,",
        ]
        + ["", "Source,CH1,CH2", "Second,Volt,Volt", *rows("{t:.5f},{a},{b}")],
        ["CH1", "CH2"],
        T[0],
    ),
    "LabChart": (
        ["Interval=\t0.002 s", "ChannelTitle=\tECG\tBP", "Range=\t10.000 V\t2.000 V"]
        + rows("{t:.3f}\t{a}\t{b}"),
        ["ECG", "BP"],
        T[0],
    ),
    "sections": (["[Header]", "SampleRate=500", "Gain=2", "[Data]", *rows("{a},{b}")], [0, 1], 0),
    "a hard space": (["Sample\xa0rate,500", "a,b", *rows("{a},{b}")], ["a", "b"], 0),
    "wrapped at tabs": (["TIMESERIES Z, 23 samples, 500 sps, SLIST", *wrapped("{}\t", 6)], [0], 0),
    "wrapped, in prose": (
        ["23 POINTS OF ACCEL DATA EQUALLY SPACED AT .002 SEC.", *wrapped()],
        [0],
        0,
    ),
    "no names": (["Model,X1", "Sample Interval,2,ms", "Gain,10", *rows("{a}")], [0], 0),
    "a unit in the key": (["Sample rate (kHz);0,5", "a;b", *rows("{a};{b}")], ["a", "b"], 0),
    "a comment": (["# Sampling rate: 500 Hz", "a,b", *rows("{a},{b}")], ["a", "b"], 0),
    "under the names": (["a,b", "dt = 2 ms", *rows("{a},{b}")], ["a", "b"], 0),
    "numbers as names": (["Sample rate,500", "t,1,2", *rows("{t:.3f},{a},{b}")], ["1", "2"], T[0]),
    "PEER": ([*QUAKE, "NPTS=   23, DT=   .0020 SEC,", *wrapped()], [0], 0),
    "PEER, older": ([*QUAKE, "  23    0.00200    NPTS, DT", *wrapped()], [0], 0),
    "PEER, touching": ([*QUAKE, "NPTS= 23, DT= .002 SEC", *wrapped("{: .3E}", 8)], [0], 0),
    "PEER, padded": (["NPTS= 23, DT= .002", *wrapped()[:-1], wrapped()[-1] + " 0.0 0.0"], [0], 0),
    "a duration": (
        ["Sampling Freq(Hz) 500Hz", "Duration Time(s) 0.046", "Memo.", *wrapped()],
        [0],
        0,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_values_and_its_rate(tmp_path, name):
    lines, channels, start = LAYOUTS[name]
    frame, _ = load(tmp_path, lines)
    assert list(frame) == channels
    np.testing.assert_array_equal(frame, Y[:, : len(channels)])
    np.testing.assert_allclose(frame.index, start + T - T[0], atol=1e-12)
    series = as_series(frame)
    assert (series.fs, series.frequency_unit) == (500, "Hz")


@pytest.mark.parametrize(
    ("text", "values", "fs"),
    [
        ("Delta_X\t0.01 / X_Value\ta\tComment / \t0.1 / \t0.3", [0.1, 0.3], 100),
        (
            "Sample Interval,2e-03,,0.002,1.5 / Source,CH1,,0.004,1.9 / ,,,0.006,1.2",
            [1.5, 1.9, 1.2],
            500,
        ),
        ("Sample Interval,2e-03,,0.002,1.5 / Source,CH1,,0.004,1.9", [1.5, 1.9], 500),
        ("NPTS= 4, DT= .0200 SEC, / .1E-03 .4E-03 / -.2E-03 .7E-03", [1e-4, 4e-4, -2e-4, 7e-4], 50),
        ("NPTS= 3, DT= .0200 SEC, / .1E-03 .4E-03 -.2E-03", [1e-4, 4e-4, -2e-4], 50),
    ],
)
def test_the_shortest_records(tmp_path, text, values, fs):
    series = as_series(load(tmp_path, text)[0])
    assert series.values.tolist() == [[value] for value in values]
    assert series.fs == fs


def test_a_workbook_may_hold_settings(tmp_path):
    cells = [["Gain", 10], ["Sample rate", 500], ["a", "b"], *Y]
    pd.DataFrame(cells).to_excel(tmp_path / "y.xlsx", header=False, index=False)
    frame = bs.read(tmp_path / "y.xlsx")
    np.testing.assert_array_equal(frame[["a", "b"]], Y)
    assert as_series(frame).fs == 500


def test_settings_with_no_rate_are_passed_over(tmp_path):
    frame, _ = load(tmp_path, ["Model,X1", "Gain,10", "Unit,V", "time,a", *rows("{t:.3f},{a}")])
    np.testing.assert_array_equal(frame["a"], Y[:, 0])


def test_a_record_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(bs.DataError, match="state 23 samples, but 20 values"):
        load(tmp_path, ["NPTS= 23, DT= .002 SEC", *wrapped()[:-1]])


def test_a_gap_keeps_its_place_in_time(tmp_path):
    frame, _ = load(tmp_path, "# fs = 10 / y / 1.5 /  / 0.2 / 0.9 / 0.4", empty_rows="gap")
    assert frame["y"].dropna().to_dict() == {0: 1.5, 0.2: 0.2, 0.3: 0.9, 0.4: 0.4}


def test_channels_of_two_rates_are_refused(tmp_path):
    lines = ["Delta_X\t0.002\t0.004", "a\tb", *rows("{a}\t{b}")]
    [(options, frame)] = follow(tmp_path, lines, r"no single sample interval \(0.002 s, 0.004 s\)")
    assert options == {"time": False} and list(frame.index) == list(range(len(Y)))


@pytest.mark.parametrize("setting", ["Sampling interval: 2 m", "Sample rate: 1,000 Hz"])
def test_an_unclear_rate_is_not_guessed(tmp_path, setting):
    frame, notices = load(tmp_path, [f"# {setting}", "a,b", *rows("{a},{b}")])
    assert as_series(frame).fs == 1 and "unclear" in notices


@pytest.mark.parametrize(
    "remark", ["Original sampling rate: 1000", "Down from fs=1000", "Missing: 0", "Samples: 4"]
)
def test_a_remark_is_no_setting(tmp_path, remark):
    frame, _ = load(tmp_path, [f"# {remark}", "a b", "0 1.5", "2.5 0.5"])
    assert frame.to_dict() == {"a": {0: 0, 1: 2.5}, "b": {0: 1.5, 1: 0.5}}


def test_a_stated_mark_of_a_gap_is_used(tmp_path):
    frame, _ = load(tmp_path, "# missing_value = -999 / a / 1.5 / -999.0 / 0.5")
    np.testing.assert_equal(frame["a"].to_numpy(), [1.5, np.nan, 0.5])


def test_the_times_of_a_file_outrank_its_settings(tmp_path):
    frame, _ = load(tmp_path, ["Delta_X\t1.0", "X_Value\ta", *rows("{t:.3f}\t{a}")])
    assert as_series(frame).fs == 500


def test_labels_that_look_like_keys_stay_data(tmp_path):
    frame, _ = load(tmp_path, "Firm,2001,2002,2003 / FS,5,7,6 / DT,2,4,3")
    assert frame.to_dict("list") == {"FS": [5, 7, 6], "DT": [2, 4, 3]}
    assert list(load(tmp_path, ["dt,1,2", *rows("{i},{a},{b}")])[0]) == ["1", "2"]


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    block=st.permutations(["Model,X1", "Gain,10", "Sample Interval,0.002", "Date,2020-01-31", ""]),
    separator=st.sampled_from(",;\t"),
    length=st.sampled_from([3, 23, 450]),
    above=st.booleans(),
)
def test_settings_in_any_order_and_place(tmp_path_factory, block, separator, length, above):
    values = np.resize(Y, (length + 5 * (not above), 2))
    lines = [f"{a},{b}" for a, b in values]
    if above:
        lines = [*block, "a,b", *lines]
    else:
        keys = block + [""] * length
        lines = [f"{key or ','},,{line}" for key, line in zip(keys, lines, strict=True)]
    frame, _ = load(tmp_path_factory.mktemp("y"), [line.replace(",", separator) for line in lines])
    np.testing.assert_array_equal(frame, values)
    assert as_series(frame).fs == 500


@pytest.mark.parametrize("form", ["{key},,{t:.3f},{a}", "{key},,{a}"])
def test_a_total_under_settings_beside_the_data_is_no_sample(tmp_path, form):
    keys = ["Sample Interval,2e-03", "Source,CH1", ",", "Average,16", "Total,", "Mean,"]
    lines = [form.format(key=key, t=t, a=a) for key, t, a in zip(keys, T, Y[:, 0], strict=False)]
    frame, notices = load(tmp_path, lines)
    np.testing.assert_array_equal(frame["CH1"], Y[:4, 0])
    assert "Lines 5 to 6 are skipped as a footnote or total" in notices
