"""Tables of long form, in which keys tell several series apart."""

import re

import pandas as pd

from bayesss.data.reading.options import Advice, Doubt, Options, listed, require_among

#: The one column of a statistical office's long table that is not a label.
VALUE = re.compile(r"(obs(ervation)?[ _]?)?value(:.*)?", re.I)


def telling_apart(labels: pd.DataFrame, *known: pd.Series) -> list[str]:
    """The first column that tells the rows apart with those ``known``, or as many as it takes."""

    def count(names: list[str]) -> int:
        columns = [*known, *(labels[name] for name in names)]
        return len(pd.concat(columns, axis=1).drop_duplicates()) if columns else 1

    names: list[str] = []
    for name in labels:
        if count([name]) == len(labels) and (labels[name] != "").all():
            return [name]
        names += [name] * (count([*names, name]) > count(names))
    return names if count(names) == len(labels) else []


def channel_keys(
    time: pd.Series, keys: list[str], table: pd.DataFrame, options: Options
) -> list[str]:
    """The columns that name the channels of a long table; any other repeated time is refused."""
    known = [time, *(table[key] for key in keys)]
    if not (repeated := pd.concat(known, axis=1).duplicated()).any():
        return []
    line = repeated.idxmax()
    cause = f"The time {time[line]} is repeated on {time.index.name} {line}."
    values = list(filter(VALUE.fullmatch, table))
    labels = [
        n for n, c in table.dropna(axis=1).items() if n not in values and 2 * c.nunique() <= len(c)
    ]
    # Labels in words are likelier to name a series than are numbers.
    labels.sort(key=lambda name: table[name].dtype.kind == "f")
    if repeated.mean() <= 0.25 or not (found := telling_apart(table[labels], *known)):
        remedy = Advice("To take the rows as equally spaced, pass", time=False)
        raise Doubt(f"{cause} Drop or average the repeated rows.", remedy)
    trials = Advice("If they are trials of one process, pass", trial=keys + found)
    measured = [n for n, c in table.items() if c.dtype.kind == "f" and 2 * c.nunique() > len(c)]
    if len(values) == 1 and set(measured) <= set(values) and not keys and options.trial is None:
        options.warn(f"The series that {found} tell apart are read as channels.", trials)
        return found
    channels = Advice("For a channel each, pass", channel=keys + found)
    raise Doubt(f"{cause} The series are told apart by {keys + found}.", channels, trials)


def side_by_side(long: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Series that were read as trials, as channels."""
    labels, chosen = long.index.unique(0), listed(options.columns)
    plain = labels.astype(str).str.normalize("NFKC").str.lower().str.replace("[ .]", "", regex=True)
    if len(alike := labels[plain.duplicated(keep=False)]):
        options.warn(f"The labels {list(alike[:4])} look alike, but are read as separate channels.")
    frame = long.unstack(0).reindex(columns=pd.MultiIndex.from_product([long.columns, labels]))
    frame.columns = [f"{name} {key}" if long.shape[1] > 1 else str(key) for name, key in frame]
    require_among(chosen, frame, "channel")
    return frame[chosen or list(frame)]
