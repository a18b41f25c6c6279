import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesss as bs

pytestmark = pytest.mark.filterwarnings("error::bayesss.errors.DataWarning")

GROUPS = {i: "ab"[i % 2] for i in range(12)}


def posteriors(values, sd=0.05, name="value", back=np.asarray, dims=("channel",)):
    """Subjects' draws about ``values`` (subject, ...)."""
    rng, values = np.random.default_rng(1), np.asarray(values)
    coords = {d: [f"c{i}" for i in range(n)] for d, n in zip(dims, values.shape[1:], strict=True)}
    sds = np.broadcast_to(sd, len(values))
    return {
        i: xr.DataArray(
            back(x + sds[i] * rng.normal(size=(2, 100, *x.shape))),
            coords,
            ("chain", "draw", *dims),
            name,
        )
        for i, x in enumerate(values)
    }


def normal(*shape):
    return np.random.default_rng(0).normal(size=(12, *shape))


def median(draws):
    return draws.median(["chain", "draw"])


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """In group a the first channel drives the second. One subject cannot be fitted."""
    series = {"flat": np.ones((50, 2))}
    for key, group in GROUPS.items():
        ar = np.array([[[0.5, 0], [0.6 * (group == "a"), 0.3]]])
        series[key] = bs.VAR(ar=ar, noise_cov=np.eye(2)).simulate(300, seed=key)
    options = {"fs": 100, "workers": 1, "seed": 1, "progressbar": False}
    with pytest.warns(bs.DataWarning, match="failed"):
        return bs.fit_many(
            bs.SmoothAR(order=2), series, folder=tmp_path_factory.mktemp("study"), **options
        )


@pytest.mark.parametrize("quantity", ["coherence", "pdc", "granger"])
def test_a_folder_of_fits_shows_the_link_that_differs(fits, quantity):
    bands = {"slow": (1, 10), "fast": (30, 45)}
    with pytest.warns(bs.DataWarning, match="'flat'.*no fit"):
        pooled = bs.pool(fits, quantity, groups=GROUPS | {"flat": "a"}, bands=bands, seed=1)
    assert pooled.mean.dims[:4] == ("chain", "draw", "group", "band")
    assert pooled.spread.dims == pooled.difference("a", "b").dims
    # The subjects share one truth, so their mean is weighted by precision, on the model's scale.
    scale = pooled._subjects.scale
    z = np.array(
        [scale.forward(getattr(fits[k], quantity)(bands=bands).values) for k in range(0, 12, 2)]
    )
    precision = 1 / (z.var(axis=(1, 2)) + 1e-12)
    own = scale.back(np.average(z.mean(axis=(1, 2)), axis=0, weights=precision))
    np.testing.assert_allclose(median(pooled.mean.sel(group="a")), own, atol=0.03)
    differs = pooled.effect("a", "b")["differs"].to_numpy()
    assert differs[:, 0, 1].all() and differs[:, 1, 0].all() == (quantity == "coherence")
    limits = bs.band(pooled.difference("a", "b"), simultaneous=True)
    assert (limits["lower"][:, 0, 1] > 0).all()
    if quantity == "coherence":
        np.testing.assert_array_equal(pooled.mean[..., 0, 1], pooled.mean[..., 1, 0])


def test_a_function_that_takes_logarithms_gives_the_ratio(fits):
    fits, grid = {key: fits[key] for key in GROUPS}, [5, 20]
    plain = bs.pool(fits, "spectrum", groups=GROUPS, frequencies=grid, seed=1)
    logs = bs.pool(fits, lambda f: np.log(f.spectrum(frequencies=grid)), groups=GROUPS, seed=1)
    assert (plain.scale, logs.scale) == ("log", "linear")
    ratio = median(plain.difference("a", "b", ratio=True))
    np.testing.assert_allclose(np.log(ratio), median(logs.difference("a", "b")), atol=0.02)


def test_a_vague_subject_counts_for_little():
    values = 0.1 * normal(1)
    values[0] = 30
    pooled = bs.pool(posteriors(values, [50] + [0.05] * 11))
    assert abs(median(pooled.mean).item()) < 0.1 and median(pooled.spread).item() < 0.15


def test_pairing_finds_what_subjects_would_hide():
    people = np.arange(12) // 2
    fits = posteriors(
        5 * normal(1)[people] + 0.1 * normal(3) + np.outer(np.arange(12) % 2, [1, 0, 0])
    )
    pooled = bs.pool(fits, groups=GROUPS, paired=dict(enumerate(people)), seed=1)
    assert pooled.effect("b", "a")["differs"].values.tolist() == [True, False, False]
    assert (pooled.difference("b", "a").std(["chain", "draw"]) < 0.2).all()
    assert not bs.pool(fits, groups=GROUPS).effect("b", "a")["differs"].any()


def test_phases_are_pooled_round_the_circle():
    fits = posteriors(np.pi + 0.1 * normal(2), 0.2, "phase", lambda x: np.angle(np.exp(1j * x)))
    pooled = bs.pool(fits, groups=GROUPS, seed=1)
    np.testing.assert_allclose(abs(median(pooled.mean)), np.pi, atol=0.15)
    assert (abs(median(pooled.difference("a", "b"))) < 0.2).all()


def test_channels_are_matched_by_name_and_may_be_absent():
    fits = posteriors(normal(3) + [0, 10, 20])
    fits[0], fits[1] = fits[0].sel(channel=["c2", "c0"]), fits[1].sel(channel=["c1", "c2", "c0"])
    with pytest.warns(bs.DataWarning, match="lack some channels"):
        mean = median(bs.pool(fits).mean.sel(group="all"))
    np.testing.assert_allclose(mean.sel(channel=["c0", "c1", "c2"]), [0, 10, 20], atol=0.8)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(order=st.permutations(range(12)), unit=st.sampled_from([1e-26, 1.0, 1e9]))
def test_order_and_units_change_no_effect(order, unit):
    fits = posteriors(normal(3), name="spectrum", back=np.exp)
    expected = bs.pool(fits, groups=GROUPS).effect("a", "b")
    other = bs.pool({key: unit * fits[key] for key in order}, groups=pd.Series(GROUPS))
    xr.testing.assert_allclose(other.effect("a", "b"), expected, atol=0.02)


def test_a_seed_repeats_and_differences_follow_the_means():
    first, second = (bs.pool(posteriors(normal(2)), groups=GROUPS, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.difference("b", "a"), second.mean.diff("group")[:, :, 0])


def test_what_would_mislead_is_pointed_out(fits):
    values = normal(5)
    with pytest.warns(bs.DataWarning, match="same units"):
        bs.pool(posteriors(values + 28 * (np.arange(12) == 3)[:, None], 0.1, "spectrum", np.exp))
    values[:4] *= 8
    with pytest.warns(bs.DataWarning, match="smallest group, True"):
        bs.pool(posteriors(values), groups={i: i < 4 for i in range(12)})
    options = {"fs": 100, "seed": 1, "progressbar": False}
    short = {k: bs.SmoothAR(order=2).fit(fits[k].data.values[:100], **options) for k in (1, 3)}
    with pytest.warns(bs.DataWarning, match="3.0 times as long"):
        bs.pool(short | {0: fits[0], 2: fits[2]}, "pdc", groups={k: k % 2 for k in range(4)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": {0: "a"}}, r"no entry for \[1, 2"),
        ({"groups": GROUPS | {12: "a"}}, "no such fits"),
        ({"groups": GROUPS | {0: "c"}}, "'c' needs at least two"),
        ({"groups": list("ab" * 6)}, "must map each key"),
        ({"groups": GROUPS, "paired": True}, "to its subject"),
        ({"paired": {i: i for i in range(12)}}, "several fits"),
        ({"quantity": "power"}, "no method 'power'"),
        ({"quantity": median}, "needs draws"),
        ({"quantity": lambda x: 1j * x}, "complex"),
        ({"quantity": lambda x: 0 * x}, "nothing to pool"),
        ({"bands": (1, 2)}, "need a quantity"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises((TypeError, bs.DataError), match=cause):
        bs.pool(posteriors(normal(2)), **options)


def test_the_figure_marks_the_cells_that_differ():
    values = normal(2, 8, 8)
    values[::2, 1, 2, 5] += 20
    pooled = bs.pool(posteriors(values, dims=("band", "source", "target")), groups=GROUPS)
    assert [2, 5] in pooled.plot()[1].lines[0].get_xydata()[:, ::-1].tolist()
    assert pooled.plot(source="c2", target=["c4", "c5"]).shape == (2, 2)
    with pytest.raises(ValueError, match="Name two of the groups"):
        pooled.plot("a", "c")
    plt.close("all")
