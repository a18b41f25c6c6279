import numpy as np
import pytest
from scipy.stats import f

import bayesss as bs
from bayesss.processes.driver import coherence_threshold, drives


def star(d, source):
    ar = np.zeros((d, d))
    ar[:, source] = 1.0
    ar[source, source] = 0.5
    return bs.VAR(ar=ar, noise_cov=np.eye(d))


@pytest.mark.parametrize(("d", "source"), [(3, 0), (3, 1), (3, 2), (5, 3)])
def test_the_common_source_is_the_driver_in_any_units(d, source):
    units = 10.0 ** np.arange(d)
    found = drives(star(d, source).cross_spectrum([0.05, 0.2]) * np.outer(units, units), 0.1)
    np.testing.assert_array_equal(found, np.tile(np.arange(d) == source, (2, 1)))


def test_the_rule_is_that_of_the_partial_coherences():
    rng = np.random.default_rng(0)
    process = bs.VAR(ar=0.4 * rng.standard_normal((200, 2, 3, 3)), noise_cov=np.eye(3) + 0.5)
    plain, partial = process.coherence([0.1]) > 0.1, process.partial_coherence([0.1]) > 0.1
    expected = plain.all(axis=(-1, -2)) & partial[..., 0, 1] & partial[..., 0, 2]
    expected &= ~partial[..., 1, 2]
    assert expected.any()
    np.testing.assert_array_equal(drives(process.cross_spectrum([0.1]), 0.1)[..., 0], expected)


def test_the_threshold_is_stones():
    level, v = coherence_threshold(200, 7), 200 / 7
    assert level == pytest.approx(0.10, abs=0.005)
    assert f.sf((v - 1) * level / (1 - level), 2, 2 * (v - 1)) == pytest.approx(0.05)
