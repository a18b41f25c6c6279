from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.patches import FancyArrowPatch
from numpy.testing import assert_allclose

import bayesss as bs
from bayesss.plots import network, scalp

SCALP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
    "EOG",
]
ALPHA = {"alpha": (8, 12)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def wide():
    """O1 is the strongest channel, and drives Fp2."""
    ar = 0.3 * np.eye(20)
    ar[1, 17] = 0.2
    y = bs.VAR(ar=ar, noise_cov=np.diag(1 + 24 * (np.arange(20) == 17))).simulate(2000, seed=0)
    return bs.yule_walker(pd.DataFrame(y, columns=SCALP), order=1, fs=100)


def arrows(panel):
    return [patch for patch in panel.get_children() if isinstance(patch, FancyArrowPatch)]


def test_many_channels_get_matrices_with_sources_along_the_bottom(wide):
    panel = wide.plot_connectivity("granger", bands=ALPHA)
    image = panel.images[0].get_array()
    assert_allclose(image, wide.granger(bands=ALPHA)[0].T)
    assert np.unravel_index(image.argmax(), image.shape) == (1, 17) and panel.get_xlabel() == "From"
    assert "no evidence of a link" in panel.figure.get_supxlabel()
    assert wide.plot_coherence().size == 4
    grid = wide.plot_coherence(channels=["O1", "Fp2"])
    assert (
        grid[1, 0].get_title() == "Fp2 and O1"
        and "no evidence" in grid[0, 0].figure.get_supxlabel()
    )


@pytest.mark.parametrize("layout", ["circle", "scalp"])
def test_an_arrow_runs_from_the_source_to_the_target(wide, layout):
    pytest.importorskip("mne")
    panel = wide.plot_connectivity("pdc", layout=layout, bands=ALPHA)
    names = {t.get_text(): getattr(t, "xy", t.get_position()) for t in panel.texts}
    # The strongest is drawn last.
    assert_allclose(arrows(panel)[-1]._posA_posB, [names["O1"], names["Fp2"]], atol=0.06)
    assert names["O1"][0] < 0 and names["O1"][1] < 0 < names["Fp2"][1]


def test_a_scalp_map_peaks_over_the_strongest_channel(wide):
    pytest.importorskip("mne")
    image = wide.plot_scalp(ALPHA).images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    across = np.linspace(*image.get_extent()[:2], 200)
    assert_allclose((across[column], across[row]), scalp.places(wide.data)[17], atol=0.15)


def test_positions_come_from_the_recording_and_not_from_chance_names(wide):
    gauges = replace(wide.data, channels=tuple(f"P{i}" for i in range(1, 21)))
    with pytest.raises(ValueError, match="positions of three or more"):
        replace(wide, data=gauges).plot_scalp()
    locations = np.full((20, 3), np.nan)
    locations[:3] = [[0.09, 0, 0.04], [0, 0.1, 0.04], [0, 0.01, 0.13]]
    found = scalp.places(replace(gauges, locations=locations))
    assert_allclose(found[:3], [[1, 0], [0, 1], [0, 0]], atol=0.15)


def test_declared_links_alone_are_drawn(wide):
    probability = xr.DataArray(np.full((20, 20), 0.6), dims=("source", "target"))
    links = pd.DataFrame({"source": ["O1", "Cz"], "target": ["Fp2", "Pz"]})
    assert len(arrows(network.plot_links(probability, links, wide.data, "circle", None))) == 2
    assert not arrows(network.plot_links(probability, links[:0], wide.data, "circle", None))
    dots = network.plot_links(probability, links, wide.data, "matrix", None).collections[0]
    assert dots.get_offsets().tolist() == [[17, 1], [9, 14]]


def test_figures_by_channel_say_when_they_leave_some_out(wide):
    assert wide.plot_spectrum().shape == (2,)
    assert wide.plot_spectrum(channels="Cz").get_title() == "Cz"
    axes = wide.plot_forecast(3)
    assert len(axes) == 8 and "8 of 20" in axes[0].figure.get_suptitle()
    assert [row[0].get_ylabel() for row in wide.plot_residuals(channels=["O2", "F3"])] == [
        "O2",
        "F3",
    ]
    assert wide.plot_driver(channels=SCALP[:3]).get_xlabel() == "Frequency (Hz)"


def test_long_names_do_not_overlap_at_64_channels():
    names = [f"Output of $sector$ number {i} in constant prices" for i in range(64)]
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 64)), columns=names)
    panel = bs.yule_walker(y, order=1).plot_connectivity("pdc", bands=(0.1, 0.2))
    panel.figure.draw_without_rendering()
    labels = panel.get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len({label.get_text() for label in labels}) == 64
    assert min(box.x0 for box in boxes) >= 0
    assert -np.diff([box.y0 for box in boxes]).max() >= labels[0].get_size() * panel.figure.dpi / 72


def test_a_changing_process_gets_a_row_for_each_time():
    y = pd.DataFrame(
        np.random.default_rng(0).normal(size=(300, 3)), pd.date_range("2020", periods=300)
    )
    found = bs.TVAR(order=1).baseline(y)
    axes = found.plot_connectivity("pdc", bands={"a": (0, 0.1), "b": (0.1, 0.2)})
    assert axes.shape == (3, 2) and "2020-02-20" in axes[0, 1].get_title()
    assert found.plot_coherence(channels=[2, 0]).shape == (2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "ring"}, "layout must be"),
        ({"layout": "grid", "bands": ALPHA}, "another layout"),
        ({"kind": "phase", "layout": "circle"}, "not the strength"),
        ({"channels": "Cz"}, "two channels"),
    ],
)
def test_bad_requests_name_their_cause(wide, options, message):
    with pytest.raises(ValueError, match=message):
        wide.plot_connectivity(**options)
