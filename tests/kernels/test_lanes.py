import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayesss.kernels import lanes
from bayesss.kernels.lanes import WIDTH, across, exp, same, sqrt, view


@numba.njit
def work(x):
    out = lanes.empty(4)
    a, b = view(x)[0], view(x)[1]
    out[0], out[1] = exp(a), sqrt(b * b)
    out[2], out[3] = (2 - a) * 3 + 1 / (b * b + 1), same(across(a))
    return view(out)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(arrays(float, 2 * WIDTH, elements=st.floats(-700, 700)), st.integers(0, WIDTH))
def test_lanes_agree_with_numpy_wherever_the_array_lies(x, offset):
    shifted = np.concatenate([np.zeros(offset), x])[offset:]
    (a, b), found = x.reshape(2, WIDTH), work(shifted).reshape(4, WIDTH)
    np.testing.assert_allclose(found[:2], [np.exp(a), np.sqrt(b * b)], rtol=1e-12)
    np.testing.assert_allclose(found[2], (2 - a) * 3 + 1 / (b * b + 1), atol=1e-9)
    np.testing.assert_allclose(found[3], a.sum(), atol=1e-9)


def test_exp_is_held_to_its_range_and_passes_nan_on():
    x = np.resize([np.inf, -np.inf, 1e5, np.nan], 2 * WIDTH)
    np.testing.assert_allclose(work(x)[:4], np.exp([700, -700, 700, np.nan]), rtol=1e-12)


def test_groups_hold_one_input_in_each_lane():
    values = np.arange(2 * 3 * 11.0).reshape(2, 3, 11)
    groups = lanes.grouped(values).reshape(2, 2, 3, WIDTH)
    np.testing.assert_array_equal(np.concatenate(groups, axis=-1), lanes.pad(values))
