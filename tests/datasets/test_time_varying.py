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


def test_stones_printed_equation_whitens_the_bivariate_record():
    errors = []
    for seed in range(20):
        x, swing = (
            changing("bivariate", seed=seed).to_numpy(),
            np.sin(np.pi * np.arange(3, 201) / 200),
        )
        own = np.column_stack([1.73 - 1.05 * swing, -1.55 + 1.25 * swing])
        errors.append(x[2:] + own * x[1:-1] + 0.85 * x[:-2] + 0.2 * (x[1:-1] + x[:-2])[:, ::-1])
    np.testing.assert_allclose(np.cov(np.vstack(errors).T), np.eye(2), atol=0.06)


def test_the_one_channel_processes_have_their_stated_coefficients():
    expected = [[0.4, -0.81], [0.8, -0.81], [1.2, -0.81]]
    np.testing.assert_allclose(changing_ar("tvar2")[[0, 511, 1023], :, 0, 0], expected, atol=1e-5)
    poles = np.roots([1, *-changing_ar("tvar6")[-1, :, 0, 0]])
    cycles = np.sort(np.angle(poles))[3:] / (2 * np.pi)
    np.testing.assert_allclose(cycles, [0.15, 0.25, 0.35], atol=1e-3)
    pieces = changing_ar("piecewise")[[511, 512, 767, 768], :, 0, 0]
    np.testing.assert_allclose(pieces, [[0.9, 0], [1.69, -0.81], [1.69, -0.81], [1.32, -0.81]])


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="tvar2, tvar6"):
        changing("chirp")
