import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesss.kernels.panels import as_panels, factor_panels, solve_panels


@settings(deadline=None, derandomize=True, max_examples=40)
@given(st.integers(2, 110))
def test_the_factor_and_its_solutions_equal_lapacks(n):
    rng = np.random.default_rng(n)
    x = rng.standard_normal((3 * n, n + 2)) * 10.0 ** rng.uniform(-2, 2, n + 2)
    gram, penalty, right = x.T @ x, rng.random(n - 1), rng.standard_normal((n - 1, 8))
    expected = np.linalg.cholesky(gram[:n, :n] + np.diag(np.r_[penalty, 0])).T
    a, r, solved = as_panels(gram, n), as_panels(gram, n), right.copy()
    factor_panels(a, penalty, r)
    assert_allclose(np.triu(np.hstack(list(r))[:n, :n]), expected, atol=1e-9)
    solve_panels(r, solved)
    assert_allclose(expected[:-1, :-1] @ solved, right, atol=1e-9)
    factor_panels(a, -1e9 * penalty, r)
    assert np.isnan(np.hstack(list(r))[n - 1, n - 1])
