"""From a file of any format to a table of typed columns."""

import gzip
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesss.data.reading import binary, eeg
from bayesss.data.reading.across import lengthened, one_frequency
from bayesss.data.reading.cells import first_line
from bayesss.data.reading.dates import looks_dated, parse_times
from bayesss.data.reading.layout import find_table
from bayesss.data.reading.numbers import blank_missing, blank_sentinels, parse_numbers
from bayesss.data.reading.options import Options, listed, require_among
from bayesss.data.reading.roles import arrange, may_index
from bayesss.data.reading.text import read_text
from bayesss.errors import DataError, together
from bayesss.limits import MAX_FILE_BYTES, require_at_most, require_memory

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"\x93NUMPY": "NumPy",
    b"MATLAB 5": "MATLAB",
    b"MATLAB 7": "MATLAB",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\x89HDF": "netCDF",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PK\x03\x04": "Excel",
    b"\x1f\x8b": "compressed text",
}
_ARRAY_READERS = {
    "Parquet": binary.read_parquet,
    "NumPy": binary.read_numpy,
    "MATLAB": binary.read_matlab,
    "netCDF": binary.read_netcdf,
}
_TABLES = ("text", "compressed text", "Excel", *_ARRAY_READERS)
_APPLIES_TO = {
    **dict.fromkeys(["time", "trial", "channel", "missing", "decimal"], _TABLES),
    **dict.fromkeys(["date_order", "date_format"], _TABLES),
    "delimiter": ("text", "compressed text"),
    "encoding": ("text", "compressed text"),
    "header_line": ("text", "compressed text", "Excel"),
    "empty_rows": ("text", "compressed text", "Excel"),
    "frequency": ("text", "compressed text", "Excel"),
    "sheet": ("Excel",),
    "variable": ("NumPy", "MATLAB", "netCDF"),
    "axes": ("NumPy", "MATLAB"),
}
_SMALLER = "Save a shorter stretch, or fewer channels."


@together()
def read_table(path: Path, options: Options) -> pd.DataFrame:
    """The frame that `bayesss.read` returns; ``options.notes`` says how it was read."""
    path = eeg.main_file(path)
    require_at_most(path.stat().st_size, MAX_FILE_BYTES, "bytes in a file", _SMALLER)
    kind = _format(path)
    options.refuse(
        [name for name, kinds in _APPLIES_TO.items() if kind not in kinds], f"{kind} files"
    )
    if kind == "text":
        require_memory(8 * path.stat().st_size, _SMALLER)
    try:
        if kind in eeg.FORMATS:
            return eeg.read_recording(path, kind, options)
        if kind in _ARRAY_READERS:
            table = _ARRAY_READERS[kind](path, options)
            table = table.rename(columns=str).set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
        elif kind == "Excel":
            grid = binary.read_workbook(path, options)
        else:
            content = path.read_bytes() if kind == "text" else _unpacked(path)
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"The file cannot be read as {kind}; it may be damaged or cut short ({error})."
        ) from error
    if kind.endswith("text"):
        grid, delimiter = read_text(content, options)
        options = replace(options, delimiter=delimiter)
    if kind not in _ARRAY_READERS:
        table = find_table(grid, options)
    if table.empty:
        raise DataError("The file has no rows of data.")
    if kind in _ARRAY_READERS:
        return _frame(table, options)
    empty = (table == "").all(axis=1).astype(bool)
    table = table[~empty]
    long = lengthened(table, options)
    frame = _frame(one_frequency(long, options), options)
    if long is not table and frame.index.nlevels == 1:
        # The cells that fill out a table's first and last rows or columns are not gaps.
        frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    return _with_empty_rows(frame, empty, options) if empty.any() else frame


def _frame(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    require_among(listed(options.time) + listed(options.trial), table, "column")
    if options.channel:
        return _by_channel(table, options)
    require_among(listed(options.columns), table, "column")
    frame = arrange(_typed(table, options), options)
    if all(name.isdecimal() for name in table):
        frame = frame.rename(columns=int).rename_axis([None] * frame.index.nlevels)
    return frame


def _by_channel(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A file of long form, read as if its channels were trials and then set side by side."""
    if options.trial:
        raise DataError("Pass channel= or trial=, but not both.")
    long = _frame(table, replace(options, trial=options.channel, channel=None, columns=None))
    labels = long.index.unique(0)
    frame = long.unstack(0).reindex(columns=pd.MultiIndex.from_product([long.columns, labels]))
    frame.columns = [f"{name} {key}" if long.shape[1] > 1 else str(key) for name, key in frame]
    require_among(listed(options.columns), frame, "channel")
    return frame[listed(options.columns) or list(frame)]


def _format(path: Path) -> str:
    """By content, since a name such as .xls or .dat often misleads."""
    with path.open("rb") as stream:
        head = stream.read(256)
    if kind := eeg.recording_format(path, head):
        return kind
    kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), "text")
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
    content = bytearray()
    with gzip.open(path) as stream:
        while block := stream.read(2**24):
            content += block
            require_at_most(len(content), MAX_FILE_BYTES, "bytes in a file", _SMALLER)
            require_memory(8 * len(content), _SMALLER)
    return bytes(content)


def _typed(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Each column as floats, times or labels."""
    columns, texts = {}, {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            column = column.astype(float)
        elif column.dtype.kind not in "cMm" and not isinstance(column.dtype, pd.PeriodDtype):
            column = blank_missing(column.astype("string[pyarrow]"), options)
            if _holds_times(name, column.dropna(), options):
                column = parse_times(name, column.dropna(), options).reindex(column.index)
            elif name not in listed(options.trial):
                texts[name] = column
        columns[name] = column
    wanted = listed(options.columns) + listed(options.time)
    if options.columns:
        # A fault in a column that was not asked for is no obstacle, unless it may be the time.
        texts = {
            n: c for n, c in texts.items() if n in wanted or may_index(n) or _clean(n, c, options)
        }
    columns |= parse_numbers(texts, options)
    for name, column in columns.items():
        if column.dtype.kind == "f" and (not options.columns or name in wanted):
            columns[name] = blank_sentinels(name, column, options)
    return pd.DataFrame(columns)


def _clean(name: str, column: pd.Series, options: Options) -> bool:
    try:
        parse_numbers({name: column}, replace(options, notes=[]))
    except DataError:
        return False
    return True


def _holds_times(name: str, text: pd.Series, options: Options) -> bool:
    head = text.iloc[:25]
    if options.date_format:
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
        options.note(f"Empty rows are skipped, the first on line {first_line(empty)}.")
        return frame
    if options.empty_rows is None:
        raise DataError(
            f"Line {first_line(empty)} is empty, and no time column shows whether a sample is "
            'missing there. Pass empty_rows="gap" or empty_rows="skip".'
        )
    return frame.set_axis((~empty).to_numpy().nonzero()[0]).reindex(pd.RangeIndex(len(empty)))
