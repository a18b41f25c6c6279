import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesss as bs
from bayesss.processes.resolvent import response
from bayesss.processes.spectral import inverse


@settings(deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_inverses_equal_lapack(seed, d):
    stack = np.random.default_rng(seed).standard_normal((6, d, d, 2)) @ [1, 1j]
    if d > 1:
        stack[0, 0, 0] = 0
    assert_allclose(inverse(stack.copy()), np.linalg.inv(stack), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_unit_root_spoils_only_its_own_frequency(d):
    spectrum = bs.VAR(ar=np.eye(d), noise_cov=np.eye(d)).spectrum([0, 0.5])
    assert np.isnan(spectrum[0]).all()
    assert_allclose(spectrum[1], 0.5)


@settings(deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 6))
def test_responses_equal_dense_solves_when_some_draws_share_a_transition(seed, n):
    rng, frequencies = np.random.default_rng(seed), np.array([0.01, 0.2, 0.5])
    units = 10.0 ** rng.integers(-3, 4, (n, 1))
    matrices = rng.uniform(-0.9, 0.9, (3, n, n)) / n
    transition = matrices[[[0, 0, 1], [1, 2, 0]]]
    left, right = rng.standard_normal((2, 3, 2, n)), rng.standard_normal((2, 3, n, 3))
    shifted = np.exp(2j * np.pi * frequencies)[:, None, None] * np.eye(n) - transition[:, :, None]
    expected = left[:, :, None] @ np.linalg.solve(shifted, right[:, :, None])
    found = response(transition * units / units.T, left / units.T, right * units, frequencies)
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
