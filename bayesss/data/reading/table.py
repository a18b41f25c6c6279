"""From a file of any format to a table of typed columns."""

import gzip
import re
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from bayesss.data.reading import binary, eeg
from bayesss.data.reading.across import lengthened, one_frequency
from bayesss.data.reading.binary import SMALLER
from bayesss.data.reading.dates import SERIALS, looks_dated, parse_times
from bayesss.data.reading.layout import find_table
from bayesss.data.reading.numbers import blank_missing, blank_sentinels, parse_numbers
from bayesss.data.reading.options import Advice, Doubt, Options, advised, listed, require_among
from bayesss.data.reading.roles import arrange, may_index
from bayesss.data.reading.settings import as_stated, without_settings
from bayesss.data.reading.text import read_text
from bayesss.errors import DataError
from bayesss.limits import MAX_FILE_BYTES, require_at_most, require_memory

_SIGNATURES = {
    "Parquet": rb"PAR1",
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB [57]",
    "netCDF": rb"CDF[\x01\x02]|\x89HDF",
    "Excel": rb"\xd0\xcf\x11\xe0|PK\x03\x04",
    "WAV": rb"(?s)(RIF[FX]|RF64)....WAVE",
}
_ARRAY_READERS = {
    "Parquet": binary.read_parquet,
    "NumPy": binary.read_numpy,
    "MATLAB": binary.read_matlab,
    "netCDF": binary.read_netcdf,
}
_COUNTRY = re.compile("country|location|area|geo|iso", re.I)
_TABLES = ("text", "Excel", *_ARRAY_READERS)
_APPLIES_TO = {
    **dict.fromkeys(["time", "trial", "channel", "decimal", "date_order", "date_format"], _TABLES),
    **dict.fromkeys(["delimiter", "encoding"], ("text",)),
    **dict.fromkeys(["header_line", "empty_rows", "frequency"], ("text", "Excel")),
    "missing": _TABLES,
    "sheet": ("Excel",),
    "variable": ("NumPy", "MATLAB", "netCDF"),
    "axes": ("NumPy", "MATLAB"),
}


def read_table(path: Path, options: Options) -> pd.DataFrame:
    """The frame that `bayesss.read` returns; ``options.notes`` says how it was read."""
    path = eeg.main_file(path)
    require_at_most(path.stat().st_size, MAX_FILE_BYTES, "bytes in a file", SMALLER)
    kind = _format(path)
    for name, kinds in _APPLIES_TO.items():
        value = getattr(options, name)
        if kind not in kinds and value is not None and (name != "missing" or listed(value)):
            raise DataError(f"The option {name} does not apply to {kind} files.")
    return advised(partial(_read, path, kind), options)


def _read(path: Path, kind: str, options: Options) -> pd.DataFrame:
    try:
        if kind in eeg.FORMATS:
            return eeg.read_recording(path, kind, options)
        if kind == "WAV":
            return binary.read_wave(path, options)
        if kind in _ARRAY_READERS:
            table = _ARRAY_READERS[kind](path, options).iloc[: options.rows]
        elif kind == "Excel":
            grid, comments = binary.read_workbook(path, options), ""
        else:
            content = _unpacked(path)
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"The file cannot be read as {kind}; it may be damaged or cut short ({error})."
        ) from error
    if kind in _ARRAY_READERS:
        options.note(f"A {kind} file.")
        rows = pd.RangeIndex(1, len(table) + 1, name="row")
        return _frame(table.rename(columns=str).set_axis(rows), options)
    if kind == "text":
        grid, delimiter, comments = read_text(content, options)
        options = replace(options, delimiter=delimiter)
    grid, stated = without_settings(grid, comments, options)
    options = replace(options, stated=stated)
    table = find_table(grid, options)
    empty = (table == "").all(axis=1).astype(bool)
    table = table[~empty]
    long = lengthened(table, options)
    frame = _frame(one_frequency(long, options), options)
    if long is not table and frame.index.nlevels == 1:
        # The cells that fill out a table's first and last rows or columns are not gaps.
        first, last = frame.first_valid_index(), frame.last_valid_index()
        if first not in (None, frame.index[0]):
            tell = options.warn if listed(options.missing) or stated.gap else options.note
            tell(f"The gaps from {frame.index[0]} to the first value, at {first}, are left out.")
        frame = frame.loc[first:last]
    return as_stated(_with_empty_rows(frame, empty, options) if empty.any() else frame, options)


def _frame(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    if table.empty:
        raise DataError("The file has no rows of data.")
    require_among(listed(options.time) + listed(options.channel or options.trial), table, "column")
    frame = arrange(_typed(table, options), options)
    if all(name.isdecimal() for name in table) and not options.channel:
        frame = frame.rename(columns=int).rename_axis([None] * frame.index.nlevels)
    return frame


def _format(path: Path) -> str:
    """By content, since a name such as .xls or .dat often misleads."""
    with path.open("rb") as stream:
        head = stream.read(256)
    if kind := eeg.recording_format(path, head):
        return kind
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, head)), "text")
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            return "NumPy"
        if not any(name.startswith("xl/") for name in names):
            raise DataError(
                "The file is an archive, but no Excel workbook. Unpack it, or save as CSV."
            )
    return "MATLAB" if kind == "text" and path.suffix == ".mat" and b"\0" in head[:8] else kind


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as stream:
        if stream.read(2) != b"\x1f\x8b":
            require_memory(8 * path.stat().st_size, SMALLER)
            return path.read_bytes()
    content = bytearray()
    with gzip.open(path) as stream:
        while block := stream.read(2**24):
            content += block
            require_at_most(len(content), MAX_FILE_BYTES, "bytes in a file", SMALLER)
            require_memory(8 * len(content), SMALLER)
    return bytes(content)


def _typed(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Each column as floats, times or labels."""
    columns, texts = {}, {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            column = column.astype(float)
        elif column.dtype.kind not in "cMm" and not isinstance(column.dtype, pd.PeriodDtype):
            column = column.astype("string[pyarrow]")
            # Among the codes of countries, NA is Namibia.
            if not (_COUNTRY.search(name) and column.str.fullmatch("[A-Z]{2}").all()):
                column = blank_missing(column, options)
            if _holds_times(name, column.dropna(), options):
                column = parse_times(name, column.dropna(), options).reindex(column.index)
            elif name not in listed(options.channel or options.trial):
                texts[name] = column
        columns[name] = column
    chosen = listed(options.columns)
    wanted = chosen + listed(options.time) if chosen and set(chosen) <= set(table) else list(table)
    for name in [name for name in texts if name not in wanted and not may_index(name)]:
        try:
            parse_numbers({name: texts[name]}, replace(options, notes=[], notices=[]))
        except DataError:  # a fault in a column that was not asked for is no obstacle
            del texts[name]
    columns |= parse_numbers(texts, options)
    for name in wanted:
        if columns[name].dtype.kind == "f":
            columns[name] = blank_sentinels(name, columns[name], options)
    return pd.DataFrame(columns)


def _holds_times(name: str, text: pd.Series, options: Options) -> bool:
    head = text.iloc[:25]
    if options.date_format not in (None, SERIALS):
        if name in listed(options.time):
            return True
        stamps = pd.to_datetime(head, format=options.date_format, errors="coerce", utc=True)
        return not options.time and bool(stamps.notna().mean() > 0.5) and not head.empty
    if options.time is not None and name not in listed(options.time):
        return False
    if len(text) > 1 and re.search("update|revis|release", name, re.I) and text.nunique() == 1:
        return False
    return 2 * sum(map(looks_dated, head)) > len(head)


def _with_empty_rows(frame: pd.DataFrame, empty: pd.Series, options: Options) -> pd.DataFrame:
    """Without times, an empty row may be a gap, and closing it up would shift all that follows."""
    if not isinstance(frame.index, pd.RangeIndex) or options.empty_rows == "skip":
        options.note(f"Empty rows are skipped, the first on line {empty.idxmax()}.")
        return frame
    if options.empty_rows is None:
        raise Doubt(
            f"Line {empty.idxmax()} is empty, and no time column shows whether a sample is "
            "missing there.",
            *(Advice(empty_rows=choice) for choice in ("gap", "skip")),
        )
    return frame.set_axis((~empty).to_numpy().nonzero()[0]).reindex(pd.RangeIndex(len(empty)))
