import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import bayesss as bs
from bayesss.processes import granger
from tests.processes.test_var import random_var

GRID = np.linspace(0, 0.5, 17)


@pytest.mark.parametrize("limit", [np.inf, 0], ids=["factorisation", "rotations"])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 6))
def test_each_route_agrees_with_the_riccati_equation_of_all_states(limit, seed, d, order):
    process = random_var(seed, d, order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(granger, "_MAX_CONDITION", limit)
        assert_allclose(process.granger(GRID), process.innovations().granger(GRID), atol=1e-8)


@pytest.mark.parametrize("poles", [1, 3, 5, 6])
def test_a_steep_filter_on_every_channel_changes_nothing(poles):
    # The spectra span up to 15 powers of ten, which a square of them cannot hold.
    process = random_var(3, 4, 2)
    taps = np.poly([0.9] * poles)[:, None, None]
    whitener = signal.convolve(
        np.concatenate([np.eye(4)[None], -process.ar]), taps, method="direct"
    )
    filtered = bs.VAR(ar=-whitener[1:], noise_cov=process.noise_cov)
    assert_allclose(filtered.granger(GRID), process.granger(GRID), atol=1e-5)


@pytest.mark.parametrize("own", [0.5, 1.0, 1.2])
def test_an_absent_link_is_exactly_zero_even_from_an_unstable_source(own):
    ar = np.zeros((2, 3, 3))
    ar[0] = [[own, 0, 0], [0, 0.5, 0], [0, 0.4, 0.2]]
    found = bs.VAR(ar=ar, noise_cov=0.7 * np.eye(3) + 0.3).granger(GRID)
    assert (found[:, 1, 2] > 0.01).all()
    found[:, 1, 2] = 0
    assert_allclose(found, 0, atol=1e-12)
