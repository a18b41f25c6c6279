"""Tables laid out as publishers lay them out. The layouts are theirs; the numbers are made up."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesss as bs
from bayesss.data.intake import as_series
from tests.data import files

Y = np.random.default_rng(0).uniform(1, 9, 24).round(2)
MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")
DAYS = pd.date_range("2019-12-20", periods=24)
HOURS = pd.date_range("2020-10-31 20:00", periods=24, freq="h", tz="America/New_York")
UTC = HOURS.tz_convert(None)
QUARTERS = pd.period_range("1990Q3", periods=24, freq="Q")
YEARS = range(1990, 2014)
NAMES = list(MONTHS[:12].strftime("%b"))
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]


def rows(form, times):
    return [form.format(t=t, y=y, i=i) for i, (t, y) in enumerate(zip(times, Y, strict=True))]


def joined(cells, separator=","):
    return separator.join(map(str, cells))


def serials(dates):
    return (dates - pd.Timestamp("1899-12-30")).days


def by_year(separator, tail=""):
    return [joined([2001 + i, *row], separator) + tail for i, row in enumerate(Y.reshape(2, 12))]


@pytest.fixture
def load(tmp_path):
    return partial(files.load, tmp_path)


ONS = ['"Title","Rate: %"', '"CDID","ABCD"', '"Release date","18-07-2024"', '"Important notes",']
ONS += ['"2001","4.1"', '"2002","4.4"', '"2001 Q1","3.9"', '"2001 Q2","4.2"']
ONS += [row.upper() for row in rows('"{t:%Y %b}","{y}"', MONTHS)]
TWO_TABLES = [",gain", *rows("{t:%Y%m},{y}", MONTHS), "", "By year", ",gain"]
TWO_TABLES += rows("{t},1{y}", YEARS)

#: Lines, the times that they hold, and part of the notice; "" for none at all.
LAYOUTS = {
    "unnamed parts": (rows("{t:%Y;%m;%d};{y}", DAYS), DAYS, ""),
    "decimal year": (rows("{t:%Y %m} {t:%Y}.{t:%j} {y}", MONTHS), MONTHS, "counts rows or time"),
    "commented parts": (
        ["#YY MM DD hh mm wind", "#yr mo dy hr mn m/s", *rows("{t:%Y %m %d %H %M} {y}", UTC)],
        UTC,
        "",
    ),
    "day of year": (["YEAR,DOY,T", *rows("{t:%Y,%j},{y}", DAYS)], DAYS, ""),
    "months across": (
        ["Global means", joined(["Year", *NAMES, "J-D"]), *by_year(",", ",***")],
        MONTHS,
        'pass time="Year"',
    ),
    "bare months across": (by_year(" "), MONTHS, "one series"),
    "months down": (
        ["Month,2001,2002", *(joined([m, Y[i], Y[i + 12]]) for i, m in enumerate(NAMES))],
        MONTHS,
        "pass time=False",
    ),
    "seasons across": ([joined(["YEAR", *SEASONS], " "), *by_year(" ")], MONTHS, "one series"),
    "seasons down": (
        ["SEAS YR ANOM", *(f"{SEASONS[i % 12]} {2001 + i // 12} {y}" for i, y in enumerate(Y))],
        MONTHS,
        "",
    ),
    "periods with means": (
        ["year\tperiod\tvalue", *rows("{t:%Y\tM%m}\t{y}", MONTHS), "2002\tM13\t5.5"],
        MONTHS,
        "yearly means",
    ),
    "years across": (
        ['"Source","Bank",', "", '"Updated","2024-06-28",', "", f"Name,Code,1989,{joined(YEARS)},"]
        + [f'"Korea, Rep.",KOR,,{joined(Y)},'],
        YEARS,
        "",
    ),
    "label last": ([f"{joined(YEARS)},Farm", f"{joined(Y)},North"], YEARS, ""),
    "no label": ([joined(YEARS), joined(Y)], YEARS, "Time runs across"),
    "year last": (
        [joined([*NAMES, "Year"]), f"{joined(Y[:12])},2001.0", f"{joined(Y[12:])},2002.0"],
        MONTHS,
        "one series",
    ),
    "flagged years across": (
        [joined(["unit,geo\\TIME_PERIOD", *YEARS], " \t"), joined(["PC,AT", *Y], " \t") + " p"],
        YEARS,
        "flags",
    ),
    "codes and zones": (
        ["# provisional", "site_no\tdatetime\ttz_cd\tflow", "15s\t20d\t6s\t14n"]
        + rows("0164\t{t:%Y-%m-%d %H:%M\t%Z}\t{y}", HOURS),
        HOURS,
        "given in UTC",
    ),
    "facts above": (
        ["Title:  Rate of 16 towns", "Last Updated:  2020-02-07", "", "DATE   VALUE"]
        + rows("{t:%Y-%m-%d}   {y}", MONTHS),
        MONTHS,
        "",
    ),
    "remarks": (
        ["yyyy mm rain", *rows("{t:%Y %m} {y}", MONTHS)[:-1], f"2002 12 {Y[-1]}* Provisional"],
        MONTHS,
        "flags",
    ),
    "two tables": (TWO_TABLES, MONTHS, "header_line=28"),
    "year.month": (["Date,P", *rows("{t:%Y.%m},{y}", MONTHS)], MONTHS, ""),
    "year.month, no names": (rows("{t:%Y.%m} {y}", MONTHS), MONTHS, "taken as time"),
    "year.month, no zeros": (["time,P", *rows("{t.year}.{t.month},{y}", MONTHS)], MONTHS, ""),
    "year.month, as floats": (
        ["Month,P", *rows("{t},{y}", MONTHS.strftime("%Y.%m").astype(float))],
        MONTHS,
        "",
    ),
    "year.quarter": (["obs,P", *rows("{t.year}.{t.quarter},{y}", QUARTERS)], QUARTERS, ""),
    "serials of months": ([",P", *rows("{t},{y}", serials(MONTHS))], MONTHS, ""),
    "span and trailer": (
        [
            " 2001 2002",
            *by_year("  "),
            "  -99.99",
            " Index, from a centre",
            "1981-2010 base",
            "5 5",
        ],
        MONTHS,
        "one series",
    ),
    "record number": (["date,RECORD,T", *rows("{t},5{i:02},{y}", DAYS)], DAYS, "'RECORD' counts"),
    "wrapping counter": (["Sample Index,T", *rows("{t},{y}", [*range(8)] * 3)], range(24), "count"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_one_series(load, name):
    lines, times, notice = LAYOUTS[name]
    frame, notices = load(lines)
    np.testing.assert_array_equal(frame, Y[:, None])
    assert list(frame.index) == list(times)
    assert notice in notices and bool(notice) == bool(notices)


def test_the_advice_of_a_notice_works(load):
    assert list(load(LAYOUTS["months across"][0], time="Year")[0]) == NAMES
    assert list(load(LAYOUTS["months down"][0], time=False)[0]) == ["2001", "2002"]
    assert load(TWO_TABLES, header_line=28)[0]["gain"][1990] == pytest.approx(10 + Y[0])


def test_one_repeated_negative_value_is_pointed_out(load):
    text = "2001;01;30;41 / 2001;01;31;-1 / 2001;02;01;-1 / 2001;02;02;57 / 2001;02;03;12"
    frame, notices = load(text)
    assert list(frame.index) == list(pd.date_range("2001-01-30", periods=5))
    assert 'missing="-1"' in notices
    np.testing.assert_equal(load(text, missing=-1)[0][3].to_numpy(), [41, np.nan, np.nan, 57, 12])


@pytest.mark.parametrize("top", ["", '"Origin","Farm survey", / "Revised","2020-03-01", / '])
def test_time_may_run_across(load, top):
    frame, _ = load(top + "Farm,2001,2002,2003,2004 / North,5,7,6,9 / South,2,4,3,1")
    assert frame.to_dict("list") == {"North": [5, 7, 6, 9], "South": [2, 4, 3, 1]}
    assert list(frame.index) == [2001, 2002, 2003, 2004]


def test_a_few_months_across_stay_channels(load):
    frame, notices = load(["Year,Jun,Jul,Aug", *rows("{t},{y},1{y},2{y}", YEARS)])
    assert list(frame) == NAMES[5:8] and "Only 3 months" in notices


def test_wavelengths_across_are_not_years(load):
    frame, _ = load(["time,1500,1510,1520", *rows("{i},{y},1{y},2{y}", Y)])
    assert list(frame) == ["1500", "1510", "1520"]


def test_short_tables(load):
    assert load("# read by hand each week / 1.5 3.2 7 / 1.1 3.5 2")[0][0].tolist() == [1.5, 1.1]
    frame, _ = load("site\tdate\tflow / 5s\t20d\t14n / 77\t2020-01-01\t3.2")
    assert frame.to_dict() == {"flow": {pd.Timestamp("2020-01-01"): 3.2}}
    frame, _ = load("Year day depth / 2001 1 3.2 / 2001 2 3.5 / 2002 1 3.1")
    assert list(frame.index.strftime("%F")) == ["2001-01-01", "2001-01-02", "2002-01-01"]


def test_mixed_frequencies_are_named_and_can_be_picked(load):
    with pytest.raises(bs.DataError, match='years.*quarters.*mixed.*frequency="quarterly"'):
        load("2001,4.1 / 2002,4.5 / 2001 Q1,3.9 / 2001 Q2,4.2")
    for frequency, values in {"yearly": [4.1, 4.4], "quarterly": [3.9, 4.2], "monthly": Y}.items():
        np.testing.assert_array_equal(load(ONS, frequency=frequency)[0]["Rate: %"], values)


def test_long_form_becomes_channels(load):
    lines = ["Entity,Year,age", *rows("Chad,{t},{y}", YEARS), *rows("Peru,{t},1{y}", YEARS)]
    with pytest.raises(bs.DataError, match='channel="Entity"'):
        load(lines)
    frame, _ = load(lines, channel="Entity")
    np.testing.assert_allclose(frame[["Chad", "Peru"]], np.c_[Y, 10 + Y])


@pytest.mark.parametrize("trailer", [[], ["-99.99", "An index, in degrees"]])
def test_a_year_of_gaps_is_not_the_names(tmp_path, load, trailer):
    values = np.r_[[-99.99] * 12, Y[:5], -99.99, Y[6:]].reshape(3, 12)
    lines = ["2000 2002", *(joined([2000 + i, *row], " ") for i, row in enumerate(values))]
    frame, notices = load(lines + trailer, missing=() if trailer else "-99.99")
    assert "The gaps from 2000-01-01" in str(notices)
    assert list(frame.index) == list(MONTHS)
    np.testing.assert_equal(frame["value"].to_numpy(), np.r_[Y[:5], np.nan, Y[6:]])
    [(_, followed)] = files.follow(tmp_path, lines[1:], "holds -99.99")
    pd.testing.assert_frame_equal(followed, frame)


PAIRS = {"AUS/MEN": 0, "AUS/WOMEN": 10, "FRA/MEN": 20, "FRA/WOMEN": 30}


def long_rows(form, times):
    return [
        form.format(*pair.split("/"), t=t, y=y + level)
        for pair, level in PAIRS.items()
        for t, y in zip(times, Y, strict=False)
    ]


@pytest.mark.parametrize(
    ("names", "form", "times"),
    [
        ("LOCATION,SUBJECT,TIME,Value", "{},{},{t},{y}", YEARS[:2]),
        ("LOCATION,INDICATOR,SUBJECT,TIME,Value,Flag Codes", "{},UR,{},{t:%Y-%m},{y},", MONTHS),
        ("AREA,Area,SEX,TIME,Time,Power,OBS_VALUE", "{0},In {0},{1},{t},{t},0,{y}", YEARS),
        ("Country,Series,Time,Time Code,Value", "{},{},{t},YR{t},{y}", YEARS),
        ("Area Code,Area,Item,Year Code,Year,Value", "7,{},{},{t},{t},{y}", YEARS),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_two_keys_give_a_channel_for_each_pair(load, names, form, times, shuffled):
    lines = long_rows(form, times)
    frame, notices = load(
        [names, *(np.random.default_rng(0).permutation(lines) if shuffled else lines)]
    )
    assert sorted(frame) == list(PAIRS) and list(frame.index) == list(times)
    np.testing.assert_allclose(frame[list(PAIRS)], Y[: len(times), None] + list(PAIRS.values()))
    assert "read as channels" in notices


def test_two_keys_may_name_channels_or_trials(tmp_path, load):
    lines = ["land,sex,year,rate", *long_rows("{},{},{t},{y}", YEARS)]
    (_, channels), (_, trials) = files.follow(tmp_path, lines, "repeated")
    np.testing.assert_allclose(channels["FRA/MEN"], 20 + Y)
    np.testing.assert_allclose(trials.loc["FRA/MEN", "rate"], 20 + Y)
    frame, _ = load(["land,sex,year,value", *lines[1:]], columns="FRA/MEN")
    pd.testing.assert_frame_equal(frame, channels[["FRA/MEN"]])


def test_a_value_among_other_measurements_settles_nothing(tmp_path):
    lines = ["land,sex,year,value,stock", *long_rows("{},{},{t},{y},1{y}", YEARS)]
    found = files.follow(tmp_path, lines, "repeated")
    assert [frame.shape for _, frame in found] == [(24, 8), (96, 2)]


def test_a_long_table_of_mixed_frequencies(tmp_path):
    lines = long_rows("{0},{1},A,{t},{y}", YEARS[:3]) + long_rows("{0},{1},Q,{t},{y}", QUARTERS)
    found = files.follow(tmp_path, ["LOCATION,SUBJECT,FREQUENCY,TIME,Value", *lines], "mixed")
    for (_, frame), times in zip(found, (YEARS[:3], QUARTERS), strict=True):
        assert frame["AUS/MEN"].to_dict() == dict(zip(times, Y, strict=False))


def test_labels_that_differ_only_in_spelling_are_pointed_out(load):
    lines = ["land,year,value", *rows("AUS,{t},{y}", YEARS), *rows("aus.,{t},{y}", YEARS)]
    assert "['AUS', 'aus.'] look alike" in load(lines)[1]


def test_two_years_as_names_are_no_span(load):
    frame, _ = load([",2001,2002", *rows("{t},{y},1{y}", YEARS)], header_line=1, time="Unnamed: 0")
    np.testing.assert_allclose(frame["2002"], 10 + Y)


def test_a_country_may_be_coded_na(load):
    frame, _ = load(["geo,year,value", *rows("NA,{t},{y}", YEARS), *rows("ZA,{t},1{y}", YEARS)])
    np.testing.assert_allclose(frame[["NA", "ZA"]], np.c_[Y, 10 + Y])


def test_three_months_show_their_form(load):
    frame, _ = load("1990.11,1.5 / 1990.12,2.5 / 1991.01,0.5")
    assert list(frame.index.strftime("%Y-%m")) == ["1990-11", "1990-12", "1991-01"]


def test_numbers_that_may_be_serials_are_pointed_out(tmp_path, load):
    lines = [",P", *rows("{t},{y}", serials(DAYS))]
    assert list(load(lines)[0].index) == list(serials(DAYS))
    assert "spreadsheet dates" in load(lines[:3])[1]
    [(_, frame)] = files.follow(tmp_path, lines, "may hold spreadsheet dates, from 2019-12-20")
    assert frame["P"].to_dict() == dict(zip(DAYS, Y, strict=True))


@pytest.mark.parametrize("step", [0.01, 0.1, 0.25, 1])
def test_decimal_years_are_not_months(load, step):
    times = (1990.5 + step * np.arange(24)).round(2)
    assert list(load(["date,P", *rows("{t},{y}", times)])[0].index) == list(times)


def test_a_name_under_each_of_several_headings_is_numbered(load):
    frame, notices = load(["Year A ANOM B ANOM", *rows("{t} {y} 1{y} 2{y} 3{y}", YEARS)])
    np.testing.assert_allclose(frame["ANOM.1"], 30 + Y)
    assert "ANOM.1" in notices


@pytest.mark.parametrize("form", ["{t:.3f},{y}", "'0:{t:06.3f}',{y}"])
def test_rounded_times_keep_their_rate(load, form):
    frame, _ = load(["'Elapsed time','V5'", "'seconds','mV'", *rows(form, np.arange(24) / 360)])
    assert as_series(frame).fs == pytest.approx(360, rel=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 999), width=st.integers(1, 4), separator=st.sampled_from(",;\t"))
def test_a_table_and_its_transpose_read_alike(tmp_path_factory, seed, width, separator):
    values = np.random.default_rng(seed).normal(size=(24, width))
    frame = pd.DataFrame(values, pd.Index(YEARS, name="Year")).add_prefix("farm ")
    path = tmp_path_factory.mktemp("across") / "table.csv"
    frame.T.to_csv(path, sep=separator)
    pd.testing.assert_frame_equal(bs.read(path), frame, check_names=False, check_column_type=False)
