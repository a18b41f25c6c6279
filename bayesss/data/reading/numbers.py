"""Numbers and gaps as people write them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesss.data.keys import TIME_NAME
from bayesss.data.reading.options import Advice, Doubt, Options, listed

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "null", "(null)", "none", "nil"}
    | {"missing", "n.d.", "k.a.", "#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!"}
    | {"-", "--", "---", "–", "—", ".", "..", "...", "…", "?", ":", "\\n", "[x]", "[c]", "[z]"}
    | {"*" * length for length in range(1, 10)}
)
_SENTINEL = re.compile(r"-?(99+(\.9+)?|9\.99+|999\.25|3276[78]|1e\+[23]\d)")
# A footnote's mark, or a letter for provisional, estimated or revised.
_FLAG = r"^([-+]?[\d.,]*\d)(?: ?[*#†]+| [per]| ?[(\[][a-zA-Z][)\]])$"
_SPACES = "[ '’_\xa0\u2009\u202f]"
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_REWRITES = (
    (_FLAG, r"\1"),
    (r'^="(.*)"$|^\'', r"\1"),  # how spreadsheets mark a number as text
    ("[−–]", "-"),
    ("\\s*[$€£¥%]\\s*|^[\xa0\u202f]", ""),
    ("[\xa0\u202f]$", ""),
    (r"^\((.*\d.*)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"(\d)[dD]([-+]\d+)$", r"\1e\2"),
)


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    thousands = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"\d+|{thousands}|{lakhs}"
    return rf"[-+]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[iI]nf(?:inity)?)"


_NUMBER = {decimal: _pattern(decimal).replace(r"\d", "[0-9]") for decimal in ".,"}
_EITHER = re.compile("|".join(_NUMBER.values()))


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number with either decimal mark."""
    if _EITHER.fullmatch(cell):
        return True
    for old, new in _REWRITES:
        cell = re.sub(old, new, cell)
    return bool(_EITHER.fullmatch(cell))


def blank_missing(column: pd.Series, options: Options) -> pd.Series:
    """Text with every spelling of a gap made NA."""
    words = MISSING | {word.lower() for word in listed(options.missing)}
    return column.mask(column.str.lower().isin(words))


def parse_numbers(columns: Mapping[str, pd.Series], options: Options) -> dict[str, pd.Series]:
    """Columns of text as floats, leaving out those that hold only labels.

    One decimal mark holds for the whole file, so that any column can settle it for the others.
    """
    tidy = {name: _tidy(column.dropna()) for name, column in columns.items()}
    fits = {
        name: {mark: text.str.fullmatch(_NUMBER[mark]).astype(bool) for mark in ".,"}
        for name, text in tidy.items()
    }
    decimal = options.decimal or _find_decimal(tidy, fits, options)
    if decimal == ",":
        options.note("The decimal mark is a comma.")
    parsed = {}
    for name, text in tidy.items():
        good = fits[name][decimal]
        if not good.all():
            constant = len(text) > 1 and text.nunique() == 1 and not looks_numeric(text.iloc[0])
            if constant or not (good.any() or text.str.match(r"[-+]?[.,]?\d").all()):
                continue
            line = good.idxmin()
            cause = f" with the decimal mark {decimal!r}" * looks_numeric(text[line])
            bad = list(columns[name][good.index[~good]].unique()[:6])
            good_ones = [n for n in tidy if fits[n][decimal].all() and len(tidy[n])]
            others = [n for n in listed(options.columns) or good_ones if n != name]
            others = [n for n in others if not TIME_NAME.fullmatch(n)]
            raise Doubt(
                f"Column {name!r} holds {bad[0][:40]!r} on {text.index.name} {line}, which is not "
                f"a number{cause}. Correct it.",
                *[_as_gap(bad, options)] * (len(bad) < 6),
                *[Advice("To leave the column out, pass", columns=others)] * bool(others),
            )
        changed = (cells := columns[name].dropna())[cells != text]
        if len(flagged := changed[changed.str.fullmatch(_FLAG).astype(bool)]):
            options.warn(f"In column {name!r}, flags such as in {flagged.iloc[0]!r} are dropped.")
        groups = f"{_SPACES}|[{',.'[decimal == ',']}]"
        if text.str.contains(groups).any():
            text = text.str.replace(groups, "", regex=True)
        digits = text.str.replace(",", ".", regex=False).str.lstrip("+")
        numbers = digits.astype("float64[pyarrow]").to_numpy(float)
        parsed[name] = pd.Series(numbers, text.index).reindex(columns[name].index)
    return parsed


def _as_gap(marks: list[str], options: Options) -> Advice:
    return Advice("If it marks a gap, pass", missing=[*listed(options.missing), *marks])


def _tidy(text: pd.Series) -> pd.Series:
    if text.str.fullmatch(_PLAIN).all():
        return text
    for old, new in _REWRITES:
        if text.str.contains(re.sub(r"(?<![\\[])\((?!\?)", "(?:", old)).any():
            text = text.str.replace(old, new, regex=True)
    return text


def _find_decimal(
    tidy: Mapping[str, pd.Series], fits: Mapping[str, Mapping[str, pd.Series]], options: Options
) -> str:
    points = sum(int((fit["."] & ~fit[","]).sum()) for fit in fits.values())
    commas = sum(int((fit[","] & ~fit["."]).sum()) for fit in fits.values())
    if points or commas:
        return "." if points >= commas else ","
    # Semicolons separate cells where the comma is taken, so there 1.234 may well be thousands.
    doubtful = "[.,]" if options.delimiter == ";" else ","
    for name, text in tidy.items():
        if (marked := text.str.contains(doubtful).astype(bool) & fits[name]["."]).any():
            line = marked.idxmax()
            raise Doubt(
                f"{text[line]!r} in column {name!r} on {text.index.name} {line} is ambiguous: the "
                "mark may be a decimal mark or separate thousands.",
                *(Advice(decimal=mark) for mark in ".,"),
            )
    return "."


def blank_sentinels(name: str, column: pd.Series, options: Options) -> pd.Series:
    """Blank the numbers that the user says mark gaps, and point out others that seem to."""
    marks = pd.to_numeric([*listed(options.missing), *options.stated.gap], errors="coerce")
    column = column.mask(column.isin(marks))
    for extreme in {column.min(), column.max()}:
        code = f"{extreme:.10g}"
        if not ((usual := _SENTINEL.fullmatch(code)) or extreme < 0):
            continue
        rest = column[column != extreme].dropna()
        suspect = extreme < 0 and (usual or (column == extreme).sum() > 1)
        if usual and len(rest) > 3 and np.abs(rest - extreme).min() > rest.max() - rest.min():
            cause = "far from its other values"
        elif suspect and (rest.empty or (rest.min() >= 0 and rest.nunique() > 1)):
            cause = "but no other negative value"
        else:
            continue
        options.warn(
            f"Column {name!r} holds {code}, {cause}. It is read as a number.",
            _as_gap([code], options),
        )
    return column
