"""Text files as people save them give the same frame as the clean file, or a clear error."""

import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesss.data.intake import as_series
from bayesss.data.reading import read
from bayesss.errors import DataError, DataWarning
from tests.support import SHARED, shared

pytestmark = pytest.mark.filterwarnings("error::bayesss.errors.DataWarning")

_rng = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {"flow": _rng.normal(2500, 900, 30).round(2), "Höhe": _rng.normal(0, 3, 30).round(1)},
    index=pd.date_range("2024-01-01", periods=30, name="date", unit="us"),
)
CLEAN.iloc[4, 1] = np.nan
TEXT = CLEAN.to_csv(lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        content = content if isinstance(content, str | bytes) else "\n".join(content)
        path = tmp_path / "series.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


def assert_same(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_freq=False, check_column_type=False)


def grouped(decimal, group):
    marks = str.maketrans({".": decimal, ",": group})
    return CLEAN.map(lambda x: f"{x:,.2f}".translate(marks), na_action="ignore")


SAME = {
    "clean": TEXT,
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "gzip": gzip.compress(TEXT.encode()),
    "tabs": CLEAN.to_csv(sep="\t"),
    "pipes": CLEAN.to_csv(sep="|"),
    "aligned": CLEAN.reset_index().to_string(index=False),
    "padded": TEXT.replace(",", " , "),
    "quoted": CLEAN.to_csv(quoting=1),
    "decimal comma": CLEAN.to_csv(sep=";", decimal=","),
    "quoted decimal comma": CLEAN.to_csv(decimal=","),
    "declared separator": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "thousands": grouped(".", ",").to_csv(),
    "german thousands": grouped(",", ".").to_csv(sep=";"),
    "french thousands": grouped(",", "\u202f").to_csv(sep=";"),
    "swiss thousands": grouped(".", "'").to_csv(sep=";"),
    "full width": TEXT.translate(str.maketrans("0123456789.", "０１２３４５６７８９．")),
    "true minus": TEXT.replace(",-", ",−"),
    "exponents": CLEAN.to_csv(float_format="%.6E"),
    "title": "River gauge 12, January 2024\n\n" + TEXT,
    "padded title": "River gauge,,\n,,\n" + TEXT,
    "comments": "# gauge 12\n# rate: 1, daily\n" + TEXT,
    "commented names": "# " + TEXT,
    "units": [HEADER, ",m3/s,m", *LINES],
    "empty rows": ["", HEADER, *LINES[:9], "", ",,", *LINES[9:], "", ",,"],
    "repeated names": [HEADER, *LINES[:9], HEADER, *LINES[9:]],
    "trailing commas": TEXT.replace("\n", ",\n"),
    "time last": CLEAN.reset_index()[["flow", "Höhe", "date"]].to_csv(index=False),
    "time between": CLEAN.reset_index()[["flow", "date", "Höhe"]].to_csv(index=False),
    **{
        f"gap as {mark}": CLEAN.to_csv(na_rep=mark)
        for mark in ("NA", "n/a", "NaN", "NULL", "#N/A", "-", ".", "?", "None", " ")
    },
    **{
        f"dates as {form}": CLEAN.to_csv(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y")
        + ("%B %d, %Y", "%a, %d %b %Y", "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p")
    },
}


@pytest.mark.parametrize("name", SAME)
def test_variant_reads_as_the_clean_file(load, name):
    assert_same(load(SAME[name]))


NOTICED = {
    "not UTF-8": TEXT.encode("cp1252"),
    "sorted": [HEADER, *LINES[::-1]],
    "footnote": TEXT + "\nSource: the river authority\n",
    "total": TEXT + "Total,75000.5,3.2\n",
    "two digits": CLEAN.to_csv(date_format="%d-%b-%y"),
    "'site' holds text": CLEAN.assign(site="north").to_csv(),
    "counts rows": CLEAN.reset_index().to_csv(),
}


@pytest.mark.parametrize("notice", NOTICED)
def test_repair_or_omission_is_announced(load, notice):
    with pytest.warns(DataWarning, match=notice):
        assert_same(load(NOTICED[notice]))


def test_cyrillic_code_page(load):
    frame = CLEAN.set_axis(["температура воздуха", "давление"], axis=1)
    assert_same(load(frame.to_csv().encode("cp1251"), encoding="cp1251"), frame)


def with_times(times, name="when"):
    return [f"{name},y", *(f"{time},{np.sin(i):.4f}" for i, time in enumerate(times))]


QUARTERS = pd.period_range("1999Q3", periods=8, freq="Q")
MONTHS = pd.date_range("1999-07-01", periods=14, freq="MS")
MINUTES = pd.date_range("2024-03-01 23:57", periods=8, freq="min")


@pytest.mark.parametrize(
    ("times", "name", "expected"),
    [
        *[(QUARTERS.strftime(f), "when", QUARTERS) for f in ("%YQ%q", "%Y-Q%q", "Q%q %Y")],
        *[(MONTHS.strftime(f), "when", MONTHS) for f in ("%Y-%m", "%b %Y", "%YM%m", "%m/%Y")],
        (MONTHS.strftime("%Y%m"), "month", MONTHS),
        (MONTHS.strftime("%Y,%m"), "year,month", MONTHS),
        (MINUTES.strftime("%Y-%m-%d,%H:%M"), "date,time", MINUTES),
        (MINUTES.strftime("%Y-%m-%dT%H:%M+01:00"), "when", MINUTES.tz_localize("Etc/GMT-1")),
        (MINUTES.strftime("%H:%M:%S"), "when", MINUTES - MINUTES[0].normalize()),
        (MINUTES.as_unit("s").asi8, "timestamp", MINUTES),
        (range(45292, 45300), "date", CLEAN.index[:8]),
        (range(1871, 1880), "Year", range(1871, 1880)),
        (np.arange(8) / 250, "Time (s)", np.arange(8) / 250),
    ],
)
def test_forms_of_time(load, times, name, expected):
    frame = load(with_times(times, name))
    assert list(frame) == ["y"]
    assert list(frame.index) == list(expected)


def test_dates_that_may_be_day_or_month_first_are_refused(load):
    lines = with_times(MONTHS[6:].strftime("%d/%m/%Y"))
    with pytest.raises(DataError, match=r"'01/02/2000'.*line 3.*ambiguous.*date_order=\"dmy\""):
        load(lines)
    assert list(load(lines, date_order="dmy").index) == list(MONTHS[6:])
    assert list(load(lines, date_order="mdy").index.day) == list(range(1, 9))


def test_a_mark_that_may_be_decimal_or_thousands_is_refused(load):
    lines = ["a;b", "1,234;7", "5,678;2", "2,500;9", "3,125;4"]
    with pytest.raises(DataError, match="'1,234'.*line 2.*decimal="):
        load(lines)
    assert load(lines, decimal=",")["a"][0] == 1.234
    assert load(lines, decimal=".")["a"][0] == 1234


def test_an_empty_row_with_no_times_is_not_closed_up_unasked(load):
    lines = ["y", "1.5", "0.2", "", "3.1", "0.7", "2.2"]
    with pytest.raises(DataError, match="Line 4.*empty_rows="):
        load(lines)
    np.testing.assert_equal(load(lines, empty_rows="gap")["y"].to_numpy()[1:4], [0.2, np.nan, 3.1])
    assert len(load(lines, empty_rows="skip")) == 5


@pytest.mark.parametrize("typo", ["2O.5", "1.2.3", "oops", "12 kg"])
@pytest.mark.parametrize("row", [0, 7, 29])
def test_a_typo_is_named_and_never_drops_its_column(load, typo, row):
    frame = CLEAN.astype(object)
    frame.iloc[row, 0] = typo
    with pytest.raises(DataError, match=f"'flow' holds '{typo}' on line {row + 2}"):
        load(frame.to_csv())
    assert load(frame.to_csv(), missing=typo)["flow"].isna().sum() == 1
    assert_same(load(frame.to_csv(), columns="Höhe"), CLEAN[["Höhe"]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "No rows"),
        ('{"a": [1, 2]}', "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(TEXT.encode())[:-30], "cut short"),
        (TEXT.replace("2024-01-09", "2024-01-39"), "'2024-01-39' on line 10"),
        (TEXT.replace("2024-01-09", ""), "no time on line 10"),
        (TEXT.replace("2024-01-09", "2024-01-08"), "repeated on line 10"),
        (TEXT.replace("2024-01-09,", "2024-01-09,1,"), "Line 10 has 4 cells"),
        (TEXT.replace("2024-01-09,", '2024-01-09,"'), "Line 10 has a quotation mark"),
        (TEXT.replace("Höhe", "flow"), "named 'flow'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_names_its_fault(load, content, cause):
    with pytest.raises(DataError, match=cause):
        load(content)


def test_a_mistyped_first_row_is_not_taken_for_units(load):
    with pytest.raises(DataError, match="'a' holds 'about 1.5' on line 2"):
        load(["a,b", "about 1.5,3.2", "0.1,0.7", "2.2,0.4", "0.9,1.1"])


@pytest.mark.parametrize("late", [None, "", "# a note", "450, NA", "450,oops", "450,1,2"])
def test_a_long_file_reads_as_a_short_one(load, late):
    """Plain lines far down a file take a quicker path."""
    lines = ["Gauge 12", "", "t,y", *(f"{t}, {np.sin(t)}" for t in range(500))]
    lines[453] = lines[453] if late is None else late
    if late in ("450,oops", "450,1,2"):
        with pytest.raises(DataError, match="ine 454"):
            load("\r\n".join(lines))
        return
    expected = pd.Series(np.sin(np.arange(500))).drop([] if late is None else [450])
    assert load("\r\n".join(lines))["y"].dropna().to_dict() == expected.to_dict()


def test_options_that_do_not_fit_the_file_are_refused(load):
    with pytest.raises(DataError, match="no column 'flux'; the file has 'date', 'flow'"):
        load(TEXT, columns="flux")
    with pytest.raises(DataError, match="sheet does not apply"):
        load(TEXT, sheet="a")


def test_a_file_with_no_names_loses_no_row(load):
    frame = load(LINES)
    np.testing.assert_equal(frame.to_numpy(), CLEAN.to_numpy())
    assert list(frame.index) == list(CLEAN.index)
    values, text = CLEAN.to_numpy(), io.StringIO()
    np.savetxt(text, values)
    np.testing.assert_equal(load(text.getvalue()).to_numpy(), values)


@pytest.mark.parametrize("name", ["", "index", "t", "sample", "k", "Zeit"])
def test_a_counter_is_never_a_channel(load, name, recwarn):
    frame = load(CLEAN.set_axis(pd.RangeIndex(1, 31, name=name)).to_csv())
    assert list(frame) == list(CLEAN)
    assert bool(recwarn) == (name == "k")


def test_a_trending_measurement_stays_a_channel(load):
    frame = pd.DataFrame({"gdp": np.cumsum(_rng.uniform(1, 3, 40)), "rate": _rng.normal(size=40)})
    assert_same(load(frame.to_csv(index=False)), frame)


def test_a_sentinel_is_pointed_out(load):
    text = CLEAN.to_csv(na_rep="-999")
    with pytest.warns(DataWarning, match='missing="-999"'):
        load(text)
    assert_same(load(text, missing=-999))


@pytest.mark.parametrize("order", [["trial", "time"], ["time", "trial"]])
def test_trials_in_long_form(load, order):
    values = _rng.normal(size=(3, 10, 2))
    index = pd.MultiIndex.from_product([range(3), range(10)], names=["trial", "time"])
    frame = pd.DataFrame(values.reshape(30, 2), index, ["a", "b"])
    series = as_series(load(frame.sort_values(order).to_csv()))
    assert series.trials == (0, 1, 2)
    np.testing.assert_equal(series.values, values.reshape(30, 2))


@pytest.mark.parametrize(
    "name", ["eeg_trials", "eeg_seizure", "gas_furnace", "powerplant", "mye1f"]
)
def test_real_files_agree_with_pandas(name):
    expected = shared(f"{name}.csv").drop(columns=["trial", "time"], errors="ignore")
    frame = read(SHARED / f"{name}.csv")
    assert list(frame) == list(expected)
    np.testing.assert_allclose(frame, expected, rtol=1e-14)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    width=st.integers(1, 4),
    scale=st.sampled_from([1e-13, 1, 1e9]),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
    header=st.booleans(),
)
def test_any_numbers_return_exactly(tmp_path_factory, seed, width, scale, style, header):
    rng = np.random.default_rng(seed)
    values = scale * rng.standard_t(3, (25, width))
    values[rng.random(values.shape) < 0.1] = np.nan
    path = tmp_path_factory.mktemp("numbers") / "y.txt"
    pd.DataFrame(values).add_prefix("c").to_csv(
        path, sep=style[0], decimal=style[1], header=header, index=False, na_rep="NA"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        np.testing.assert_equal(read(path).to_numpy(), values)
