"""Real series that our dependencies ship, and the papers' simulated processes."""

import importlib

import numpy as np
import pandas as pd

from bayesss.datasets.time_varying import changing, changing_ar
from bayesss.processes.state_space import Innovations
from bayesss.processes.var import VAR

__all__ = [
    "changing",
    "changing_ar",
    "co2",
    "eeg",
    "electrical_equipment",
    "macro_growth",
    "nile",
    "process",
    "simulated",
    "sunspots",
]


def eeg() -> pd.DataFrame:
    """Ten seconds of four-channel EEG at 80 Hz, from Matplotlib's sample data."""
    from matplotlib.cbook import get_sample_data

    values = np.fromfile(str(get_sample_data("eeg.dat", asfileobj=False)), "<f8").reshape(-1, 4)
    index = pd.Index(np.arange(len(values)) / 80, name="time")
    return pd.DataFrame(values, index, ["PG3", "PG5", "PG7", "PG9"])


def macro_growth() -> pd.DataFrame:
    """Quarterly growth in percent of US real GDP, consumption and investment, 1959 to 2009.

    From the Federal Reserve Bank of St. Louis, through statsmodels.
    """
    levels = _statsmodels("macrodata")[["realgdp", "realcons", "realinv"]]
    levels = levels.set_axis(["gdp", "consumption", "investment"], axis=1)
    levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q", name="time")
    return 100 * levels.apply(np.log).diff().iloc[1:]


def sunspots() -> pd.Series:
    """Yearly sunspot numbers, 1700 to 2008 (National Geophysical Data Center; statsmodels)."""
    return _yearly("sunspots", "YEAR", "SUNACTIVITY").rename("sunspots")


def nile() -> pd.Series:
    """The Nile's yearly flow at Aswan in 10^8 m^3, 1871 to 1970 (Cobb 1978; statsmodels)."""
    return _yearly("nile", "year", "volume").rename("flow")


def co2() -> pd.Series:
    """Monthly CO2 at Mauna Loa in ppm, 1958 to 2001, with gaps (Keeling and Whorf; statsmodels)."""
    return _statsmodels("co2")["co2"].resample("MS").mean().rename_axis("time")


def electrical_equipment() -> pd.Series:
    """Euro-area electrical equipment, a monthly index, 1995 to 2016 (Eurostat; statsmodels)."""
    return _statsmodels("elec_equip").iloc[:, 0].rename("equipment").rename_axis("time")


def process(name: str) -> VAR | Innovations:
    """A two-channel process of Stone (1993), from which its true spectra follow.

    ``"stone_ar"`` is his AR(2), ``"stone_arma"`` his ARMA(2,1), and ``"newton"`` Newton's AR(4).
    """
    noise_cov = [[1, 0.5], [0.5, 1.25]]
    # Stone writes the lagged terms on the left, so his matrices change sign.
    if name == "stone_ar":
        left = [[[0.13, 0.33], [-0.43, -1.03]], [[0.55, 0.085], [-0.185, 0.65]]]
        return VAR(ar=-np.array(left), noise_cov=noise_cov)
    if name == "stone_arma":
        ar = -np.array([[0.13, 0.13], [-0.13, -1.13], [0.85, 0.085], [-0.085, 0.85]])
        ma = np.array([[0.6, -0.3], [-0.3, 0.6], [0, 0], [0, 0]])
        transition = np.hstack([ar, np.eye(4, 2)])
        return Innovations(
            transition=transition, gain=ar + ma, design=np.eye(2, 4), noise_cov=noise_cov
        )
    if name == "newton":
        left = [
            [[-1.925889, 0.001240], [-0.050508, -1.299794]],
            [[1.201669, -0.004222], [0.020493, 0.327703]],
            [[-0.116929, 0.008672], [0.711791, 0.257010]],
            [[-0.104232, -0.003270], [-0.195398, -0.133420]],
        ]
        return VAR(ar=-np.array(left), noise_cov=[[0.35155, -0.07314], [-0.07314, 0.97240]])
    raise ValueError(f"name must be 'stone_ar', 'stone_arma' or 'newton', not {name!r}.")


def simulated(name: str, length: int, *, seed: int | None = None) -> pd.DataFrame:
    """A record of ``process(name)``."""
    return pd.DataFrame(process(name).simulate(length, seed=seed), columns=["y1", "y2"])


def _statsmodels(name: str) -> pd.DataFrame:
    return importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data


def _yearly(name: str, year: str, column: str) -> pd.Series:
    table = _statsmodels(name)
    return table[column].set_axis(pd.Index(table[year].astype(int), name="year"))
