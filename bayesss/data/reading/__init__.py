"""Users' files, as they are really saved, read into a DataFrame that any model takes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from bayesss.auto import chooses
from bayesss.data.reading.options import Options
from bayesss.data.reading.table import read_table

__all__ = ["read"]


@chooses("delimiter", "encoding", "header_line", "empty_rows")
@chooses("frequency", "decimal", "date_order", "date_format")
def read(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    time: str | Sequence[str] | Literal[False] | None = None,
    trial: str | Sequence[str] | Literal[False] | None = None,
    channel: str | Sequence[str] | None = None,
    frequency: Literal["yearly", "quarterly", "monthly"] | None = None,
    missing: str | float | Sequence[str | float] = (),
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    date_format: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    empty_rows: Literal["gap", "skip"] | None = None,
    sheet: str | None = None,
    variable: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a series from delimited text, Excel, Parquet, NumPy, MATLAB, netCDF, WAV or EEG files.

    EDF, BDF, BrainVision, EEGLAB and FIF need MNE (``pip install "bayesss[eeg]"``). They and WAV
    take only the option ``columns``.

    What an option leaves unsaid is found from the file. Where the file is ambiguous, a
    `DataError` names the option that settles it; a `DataWarning` tells of anything left out.

    Parameters
    ----------
    path
        The file. Its format is found from its content.
    columns
        The channels, in the order wanted. By default, every column of measurements.
    time
        The time column, or several (date and time of day; year, month, day); ``False`` for none.
        If it is given, a table with times across its columns is kept wide.
    trial
        The column or columns that name the trial in a file of long form; ``False`` for none.
    channel
        The column or columns that name the channel in a file of long form.
    frequency
        The rows to keep, where years, quarters and months stand in one column.
    missing
        Further words or numbers that mark a gap, such as -999.
    decimal
        The decimal mark. The other mark then separates thousands.
    date_order
        The order of day, month and year in dates such as 01/02/2024.
    date_format
        A ``strptime`` format for dates of any other form, or ``"spreadsheet"`` for date serials.
    delimiter
        The character between cells; ``" "`` stands for any run of white space.
    encoding
        The encoding of a text file.
    header_line
        The line that holds the names, counted from 1; 0 if none does.
    empty_rows
        Whether an empty row in a file with no time column is a gap or is skipped.
    sheet
        The sheet of a workbook.
    variable
        The variable or variables of a MATLAB, netCDF or ``.npz`` file.
    axes
        The axes of a stored array, such as ``"channel,time,trial"``.

    Returns
    -------
    pandas.DataFrame
        One column of floats a channel, with NaN for a gap. The index is time, or
        (trial, time), or counts rows if the file has no times.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    return read_table(Path(path).expanduser(), options)
