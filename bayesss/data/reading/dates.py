"""Dates, quarters and clock times as people write them."""

import re
from datetime import date

import numpy as np
import pandas as pd

from bayesss.data.clock import regular_clock
from bayesss.data.reading.options import Advice, Doubt, Options
from bayesss.errors import DataError

# English, German, French, Spanish, Italian, Portuguese and Dutch, in full or cut short.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
#: Running means as climate indices name them, by month: DJF and DJ stand for January.
SEASONS = {"djfmamjjasondj"[i : i + span]: i + 1 for i in range(12) for span in (2, 3)}
#: The ``date_format`` of the days that spreadsheets count from 1900.
SERIALS = "spreadsheet"
#: A number that may be a year, though nothing says so.
YEAR = r"(?:1[5-9]|2[01])\d\d"
_MONTH = "(?:" + "|".join(sorted(MONTHS, key=len, reverse=True)) + ")"
_GAP = r"(?:[-/.,年月 ]+| de )"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]\.?m\.?)?"
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<{}>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAMED = rf"(?P<month>{_MONTH})"
_TAIL = rf"[.日]?(?:(?:t|_|,? +|,? at )(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?"
# "first" and "second" are a day and a month in an order that the whole column must settle.
_DATES = [
    _WEEKDAY + form + _TAIL
    for form in (
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|{_MONTH}){_GAP}(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY.format('day')}{_GAP}?{_NAMED}{_GAP}?{_YEAR}",
        rf"{_NAMED}{_GAP}{_DAY.format('day')}{_GAP}{_YEAR}",
        rf"{_NAMED}{_GAP}?{_YEAR}",
        r"(?P<year>\d{4})(?:[-/:年]|[- ]?m)(?P<month>\d\d?)月?",
        rf"(?P<year>\d{{4}}){_GAP}?{_NAMED}",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[t _])",
    )
]
_PERIODS = [
    rf"{_YEAR}[-/:._ ]*(?:q|qtr ?|quarter )(?P<quarter>[1-4])",
    rf"(?:q|qtr ?|quarter )(?P<quarter>[1-4])[-/:.,_' ]*{_YEAR}",
    rf"(?P<quarter>[1-4])(?:q|(?:st|nd|rd|th) quarter)[-/' ]*{_YEAR}",
    r"(?P<year>\d{4})-?w(?P<week>\d\d)",
]
_FORMS = [re.compile(form) for form in _DATES + _PERIODS]
_ELAPSED = re.compile(rf"(?:\d+ days?,? )?{_CLOCK}")


def looks_dated(cell: str) -> bool:
    """Whether one cell has the form of a date, a quarter, a week or a clock time."""
    return len(cell) < 60 and bool(_fields(cell) or _ELAPSED.fullmatch(_plain(cell)))


def spacing(cell: str) -> str:
    """The ``frequency`` of a cell that names a year, a quarter or a month; else empty."""
    if re.fullmatch(YEAR, cell):
        return "yearly"
    parts = set(_fields(cell)) - {"year", "clock", "zone"}
    return "quarterly" if parts == {"quarter"} else "monthly" * (parts == {"month"})


def _fields(cell: str) -> dict[str, str]:
    plain = _plain(cell)
    return next((match.groupdict() for form in _FORMS if (match := form.fullmatch(plain))), {})


def _plain(cell: str) -> str:
    plain = " ".join(cell.lower().lstrip("'").split())
    if plain.startswith("[") and ":" in plain:  # PhysioNet's [10:00:00.000 25/03/2011]
        return " ".join(reversed(plain.strip("[]").split()))
    return plain


def parse_times(name: str, text: pd.Series, options: Options) -> pd.Series:
    """A column with no gaps as time stamps, quarters or elapsed times."""
    if options.date_format not in (None, SERIALS):
        zoned = "%z" in options.date_format
        stamps = pd.to_datetime(text, format=options.date_format, errors="coerce", utc=zoned)
        return _checked(name, text, stamps)
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?").all():
        stamps = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if stamps.notna().all():
            return stamps
    head = text.iloc[:25]
    if 2 * sum(not _fields(cell) for cell in head) >= len(head):
        return _checked(name, text, _elapsed(text.astype(object).map(_plain)))
    fields = pd.DataFrame(list(map(_fields, text)), text.index, dtype=object)
    names = ["year", "quarter", "week", "month", "day", "first", "second", "clock", "zone"]
    fields = fields.reindex(columns=names).astype(object)
    _checked(name, text, fields["year"])
    for part in ("quarter", "week"):
        if fields[part].count() > len(fields) / 2:
            year = _full_years(name, fields["year"], options)
            return _checked(name, text, from_parts(year, **{part: fields[part].astype(float)}))
    order = options.date_order or "dmy"
    if fields["first"].notna().any() and not options.date_order:
        order = _find_order(name, text, fields)
        options.note(f"Dates are in the order {order}.")
    return _checked(name, text, _assemble(name, fields, order, options))


def _checked(name: str, text: pd.Series, parsed: pd.Series) -> pd.Series:
    if parsed.isna().any():
        line = parsed.isna().idxmax()
        raise DataError(
            f"Column {name!r} holds {text[line][:40]!r} on {text.index.name} {line}, which is not "
            "a valid date or time. Correct it."
        )
    return parsed


def _full_years(name: str, text: pd.Series, options: Options | None) -> pd.Series:
    """Years of two digits run on across a century, and end no later than five years from now."""
    years = text.astype(int)
    short = text.str.len() <= 2
    if short.any():
        run = np.unwrap(years[short].to_numpy(), period=100)
        years[short] = run + (date.today().year + 5 - run.max()) // 100 * 100
        if options:
            options.warn(
                f"Column {name!r} has years of two digits, taken as {years.min()} to {years.max()}."
            )
    return years


def _elapsed(plain: pd.Series) -> pd.Series:
    """Clock times since midnight; a return to the early hours starts the next day."""
    elapsed = _since_midnight(plain.str.replace(r"^\d+ days?,? ", "", regex=True))
    days = plain.str.extract(r"^(\d+) day")[0].astype(float)
    if days.isna().all():
        days = (elapsed.diff() < pd.Timedelta(hours=-12)).cumsum()
    return elapsed + pd.to_timedelta(days.fillna(0), unit="D")


def _since_midnight(clock: pd.Series) -> pd.Series:
    parts = clock.str.replace(",", ".").str.extract(
        r"^(\d+):([0-5]\d)(?::([0-5]\d))?(\.\d+)? ?(?:([ap])\.?m\.?)?$"
    )
    hours, minutes, seconds, fraction = (parts[i].astype(float) for i in range(4))
    hours = hours.where(parts[4].isna(), hours % 12 + 12 * parts[4].isin(["p"]))
    whole = 3600 * hours + 60 * minutes + seconds.fillna(0)
    # 01:02.5 is minutes and seconds.
    if (seconds.isna() & fraction.notna()).any():
        whole = whole.where(seconds.notna(), whole / 60)
    return pd.to_timedelta(whole, unit="s") + pd.to_timedelta((1e9 * fraction.fillna(0)).round())


def _assemble(name: str, fields: pd.DataFrame, order: str, options: Options | None) -> pd.Series:
    open_order = fields["first"].notna()
    slots = dict(zip(order, (fields["first"], fields["second"], fields["year"]), strict=True))
    month = fields["month"].mask(open_order, slots["m"]).map(lambda m: MONTHS.get(m, m))
    day = fields["day"].mask(open_order, slots["d"]).astype(float).fillna(1)
    year = _full_years(name, fields["year"].mask(open_order, slots["y"]), options)
    stamps = from_parts(year, month=month.astype(float), day=day)
    if fields["clock"].notna().any():
        stamps = stamps + _since_midnight(fields["clock"].where(fields["clock"].notna(), "0:00"))
    if fields["zone"].isna().all():
        return stamps
    zone = fields["zone"].str.extract(r"([-+])(\d\d):?(\d\d)?")
    minutes = 60 * zone[1].astype(float).fillna(0) + zone[2].astype(float).fillna(0)
    minutes = minutes.mask(zone[0].isin(["-"]), -minutes)
    # Local midnights stay a regular series of days when summer time changes the offset.
    if (stamps == stamps.dt.normalize()).all():
        return stamps
    stamps = (stamps - pd.to_timedelta(minutes, unit="min")).dt.tz_localize("UTC")
    return stamps.where(fields["zone"].notna())


def from_parts(year: pd.Series, **parts: pd.Series) -> pd.Series:
    """Dates or quarters from the numbers of their parts; NaT where there is no such date."""
    month = 3 * parts["quarter"] if "quarter" in parts else parts.get("month", 1)
    table = pd.DataFrame({"year": year, "month": month, "day": parts.get("day", 1)})
    valid = table["month"].between(1, 12) & table["day"].between(1, 31)
    time = pd.to_datetime(table.where(valid), errors="coerce")
    if "yearday" in parts:
        time += pd.to_timedelta(parts["yearday"].clip(0, 367) - 1, unit="D")
        time = time.dt.round("s").where(time.dt.year == year)
    if "week" in parts:
        weeks = (100 * year + parts["week"]).map("{:.0f}1".format)
        time = pd.to_datetime(weeks, format="%G%V%u", errors="coerce")
        time = time.where(time.dt.isocalendar()["week"].astype(float) == parts["week"])
    for unit in {"hour", "minute", "second"} & set(parts):
        count = parts[unit]
        if unit == "hour" and count.max() >= 100:  # loggers write half past one as 130
            count, unit = count // 100 * 60 + count % 100, "minute"
        time = time + pd.to_timedelta(count, unit=unit)
    return time.dt.to_period("Q") if "quarter" in parts else time


def _find_order(name: str, text: pd.Series, fields: pd.DataFrame) -> str:
    """The one order of day, month and year that gives real dates, or else evenly spaced ones."""
    short = (fields["year"].str.len() == 2).all()
    orders = ["dmy", "mdy"] + ["ymd"] * bool(short)
    readings = {order: _assemble(name, fields, order, None) for order in orders}
    fewest = min(stamps.isna().sum() for stamps in readings.values())
    valid = [order for order in orders if readings[order].isna().sum() == fewest]
    if len(valid) > 1 and not fewest:
        valid = [order for order in valid if evenly_spaced(readings[order])] or valid
    differs = readings[valid[0]] != readings[valid[-1]]
    if fewest or len(valid) == 1 or not differs.any():
        return valid[0]
    line = differs.idxmax()
    raise Doubt(
        f"{text[line]!r} in column {name!r} on {text.index.name} {line} is ambiguous: the day or "
        "the month may come first.",
        *(Advice(date_order=order) for order in valid),
    )


def evenly_spaced(stamps: pd.Series) -> bool:
    """Whether dates fill most of a regular grid."""
    index = pd.Index(stamps).unique().sort_values()
    clock = regular_clock(index)
    return bool(clock and clock.positions[-1] < 1.5 * len(index))
