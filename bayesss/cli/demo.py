"""A whole analysis of real data: the yearly sunspot numbers that statsmodels ships."""

import itertools
import sys
from pathlib import Path

import click
import numpy as np

from bayesss.datasets import sunspots
from bayesss.files import atomic
from bayesss.models.smooth_ar import SmoothAR
from bayesss.results.bands import band

FILES = ("spectrum.png", "forecast.png", "sunspots.fit.nc", "sunspots.fit.html")


def new_folder(name: str) -> Path:
    """``name``, or else the first of ``name-2``, ``name-3`` and so on that is free."""
    paths = (Path(name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(path for path in paths if not path.exists())


def run(folder: Path) -> None:
    import matplotlib.pyplot as plt

    # The square root evens out the noise between quiet and active years.
    y = (sunspots() ** 0.5).rename("√sunspots")
    click.echo(
        "Fitting SmoothAR to yearly sunspot numbers. The first run also compiles …", err=True
    )
    fit = SmoothAR().fit(y, seed=1, progressbar=sys.stderr.isatty())
    click.echo(f"{fit}\n")
    spectrum = fit.spectrum(frequencies=np.linspace(1 / 30, 1 / 4, 800)).isel(channel=0)
    period = band(1 / spectrum.idxmax("frequency"))
    click.echo(
        f"The solar cycle lasts {period['median']:.1f} years "
        f"(90% interval {period['lower']:.1f} to {period['upper']:.1f})."
    )
    spectrum_file, forecast_file, fit_file, report_file = (folder / name for name in FILES)
    for path, ax in (
        (spectrum_file, fit.plot_spectrum()),
        (forecast_file, fit.plot_forecast(22, seed=1)),
    ):
        with atomic(path) as scratch:
            ax.figure.savefig(scratch, format="png", dpi=150)
        plt.close(ax.figure)
    fit.save(fit_file)
    fit.report(report_file)
    click.echo(f"Wrote {', '.join(FILES)} in {folder}.")
