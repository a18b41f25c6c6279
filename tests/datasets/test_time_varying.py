import numpy as np
import pytest

import bayesss as bs
from bayesss.datasets.time_varying import changing, changing_ar


@pytest.mark.parametrize("name", ["tvar2", "tvar6", "piecewise", "bivariate", "trivariate"])
def test_records_follow_their_stable_coefficients(name):
    y, ar = changing(name, seed=3).to_numpy(), changing_ar(name)
    order, d = ar.shape[1:3]
    assert bs.VAR(ar=ar, noise_cov=np.eye(d)).is_stable().all()
    past = np.stack([y[order - k : -k] for k in range(1, order + 1)], axis=1)
    noise = y[order:] - np.einsum("tkij,tkj->ti", ar[order:], past)
    np.testing.assert_allclose(noise.T @ noise / len(noise), np.eye(d), atol=0.25)
    np.testing.assert_array_equal(changing(name, seed=3), y)


def test_stones_matrices_at_the_twentieth_value():
    expected = [[[-1.406, -0.2], [-0.2, 1.164]], [[-0.85, -0.2], [-0.2, -0.85]]]
    np.testing.assert_allclose(changing_ar("bivariate")[19], expected, atol=1e-3)


def test_the_one_channel_processes_have_their_published_coefficients():
    """West, Prado and Krystal's TVAR(2), and Davis, Lee and Rodriguez-Yam's piecewise AR."""
    t = np.arange(1, 1025)
    expected = np.column_stack([0.8 * (1 - 0.5 * np.cos(np.pi * t / 1024)), np.full(1024, -0.81)])
    np.testing.assert_allclose(changing_ar("tvar2")[..., 0, 0], expected)
    pieces = changing_ar("piecewise")[[511, 512, 767, 768], :, 0, 0]
    np.testing.assert_allclose(pieces, [[0.9, 0], [1.69, -0.81], [1.69, -0.81], [1.32, -0.81]])


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="tvar2, tvar6"):
        changing("chirp")
