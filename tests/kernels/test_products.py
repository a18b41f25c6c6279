import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesss.kernels.products import cross, inner, times

SIZES = st.one_of(st.integers(0, 2), st.integers(3, 45))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(SIZES, SIZES, SIZES)
def test_products_of_any_shape_are_numpys(rows, depth, columns):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((rows, depth)), rng.standard_normal((depth, columns))
    for found in (times(a, b), inner(a.T.copy(), b), cross(a, b.T.copy())):
        np.testing.assert_allclose(found, a @ b, atol=1e-12, strict=True)
