import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import levinson_durbin

import bayesss as bs
from tests.support import shared


def test_gas_furnace_agrees_with_r():
    expected = shared("reference.json")["aryw_gas_order4"]
    found = bs.yule_walker(shared("gas_furnace.csv"), max_order=10)
    assert found.order == 4
    assert_allclose(found.parameters["ar"], expected["ar"], atol=1e-8)
    assert_allclose(found.parameters["noise_cov"] * 296 / 286, expected["var.pred"], rtol=1e-8)


def test_the_ship_agrees_with_tsss():
    expected = shared("reference.json")["tsss_marfit_hakusan"]
    found = bs.yule_walker(shared("hakusan.csv"), max_order=20)
    assert found.order == 10
    assert_allclose(found.parameters["ar"], expected["ar"], atol=1e-8)
    assert_allclose(found.parameters["noise_cov"], expected["v"], atol=1e-8)
    assert_allclose(np.diff(found.details["aic"]), np.diff(expected["aic"]), atol=1e-5)


def test_newtons_matrices_and_their_instantaneous_form():
    found, newton = (
        bs.yule_walker(shared("gas_furnace.csv"), order=4).process,
        bs.datasets.process("newton"),
    )
    assert_allclose(found.ar, newton.ar, atol=5e-5)
    assert_allclose(10 * found.noise_cov, newton.noise_cov, atol=5e-5)
    # Stone 2.2.1, where the terms stand on the left.
    printed = [
        [[-1.9259, 0.0012], [-0.4512, -1.2995]],
        [[1.2016, -0.0042], [0.2705, 0.3268]],
        [[-0.1169, 0.0087], [0.6875, 0.2588]],
        [[-0.1042, -0.0033], [-0.2171, -0.1341]],
    ]
    instant, ar, variance = found.instantaneous()
    assert_allclose(-ar, printed, atol=1.1e-4)
    assert_allclose([-instant[1, 0], *10 * variance], [0.2081, 0.3516, 0.9572], atol=1e-4)


def test_one_channel_agrees_with_statsmodels():
    y = bs.datasets.sunspots()
    variance, ar = levinson_durbin(y.to_numpy(), 9)[:2]
    found = bs.yule_walker(y, order=9).parameters
    assert_allclose(found["ar"].squeeze(), ar)
    assert found["noise_cov"].item() == pytest.approx(variance)


def test_the_corrected_criterion_is_more_cautious_on_a_short_series():
    y = bs.datasets.simulated("stone_ar", 30, seed=3)
    found = bs.yule_walker(y, max_order=9, criterion="aicc")
    assert found.order == found.details["aicc"].idxmin() == 2
    assert (np.diff(found.details["aicc"] - found.details["aic"]) > 0).all()


def test_short_trials_are_not_biased_by_their_ends():
    trials = bs.VAR(ar=np.full((400, 1, 1, 1), 0.9), noise_cov=1.0).simulate(10, seed=0)
    assert bs.yule_walker(trials, order=1).parameters["ar"].item() == pytest.approx(0.9, abs=0.02)


def test_stones_rule_takes_the_smaller_order_within_one_aic():
    moved = 0
    for seed in range(30):
        y = bs.VAR(ar=[0.5], noise_cov=1.0).simulate(100, seed=seed)
        best, stone = bs.yule_walker(y), bs.yule_walker(y, within=1)
        excess = (best.details["aic"] - best.details["aic"].min()).values
        assert excess[stone.order] <= 1 and (excess[: stone.order] > 1).all()
        moved += stone.order < best.order
    assert moved
