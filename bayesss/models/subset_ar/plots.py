"""The figure of `SubsetAR`."""

from typing import Any

import numpy as np
import xarray as xr

from bayesss.data.series import TimeSeries
from bayesss.plots import style

#: Past this many rows, only the targets are named.
_NAMED_ROWS = 40


def plot_inclusion(
    terms: xr.DataArray, inputs: xr.DataArray | None, data: TimeSeries, sampled: bool, ax: Any
) -> Any:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    d, shares = data.n_channels, terms.values
    sources = [style.channel_name(data, i) for i in range(d)]
    if inputs is not None:
        unused = ((0, len(shares) - len(inputs)), (0, 0), (0, 0))
        shares = np.concatenate([shares, np.pad(inputs, unused, constant_values=np.nan)], axis=1)
        sources += [style.text(n) if isinstance(n, str) else f"input {n}" for n in data.inputs]
    first = int(len(sources) == 1 and len(shares) > 1)
    table = shares[first:].transpose(2, 1, 0).reshape(d * len(sources), -1)
    panel = style.panels(ax, 1, 1, (7.4, float(np.clip(0.3 * len(table) + 0.5, 1.3, 9)))).item()
    lags, rows = np.arange(first, len(shares) + 1) - 0.5, np.arange(len(table) + 1) - 0.5
    colours = colormaps["Blues"].with_extremes(bad="0.82")
    edges = {"edgecolors": "white", "linewidth": 0.5} if len(table) <= _NAMED_ROWS else {}
    mesh = panel.pcolormesh(lags, rows, table, cmap=colours, vmin=0, vmax=1, **edges)
    panel.hlines(rows[:: len(sources)][1:-1], *lags[[0, -1]], color="0.2", lw=0.8)
    if len(table) <= _NAMED_ROWS:
        names = [f"{source} → {target}" for target in sources[:d] for source in sources]
        panel.set_yticks(range(len(table)), names, fontsize="small")
    else:
        middles = (np.arange(d) + 0.5) * len(sources) - 0.5
        panel.set_yticks(middles, [f"→ {target}" for target in sources[:d]], fontsize="small")
        panel.set_ylabel("Target, with its sources in the same order")
    panel.xaxis.set_major_locator(MaxNLocator(20, integer=True, steps=[1, 2, 5]))
    title = "Probability that each term is present" if sampled else "Terms that are kept"
    panel.set(xlabel="Lag", ylim=rows[[-1, 0]], title=title)
    if sampled:
        panel.figure.colorbar(mesh, ax=panel, aspect=min(6 + len(table), 30), pad=0.02)
    return panel
