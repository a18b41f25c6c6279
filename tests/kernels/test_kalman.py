import numpy as np
import pytest

from bayesss.data.intake import as_series
from bayesss.kernels.kalman import likelihood
from bayesss.processes.state_space import LinearGaussian
from tests.support import dense_gaussian, finite_differences, random_system


def unpack(model, y):
    *arrays, diffuse, values, _, clock = model.predictor(as_series(y)).model
    return [a[0] for a in arrays], (diffuse, values, clock, np.arange(arrays[0].shape[-2]))


@pytest.mark.parametrize("start", ["known", "diffuse"])
@pytest.mark.parametrize(
    ("varying", "singular", "length"), [(False, False, 12), (True, False, 7), (False, True, 150)]
)
def test_value_and_every_gradient(start, varying, singular, length):
    rng = np.random.default_rng(length)
    arguments, y = random_system(rng, 3, 2, length, varying, singular, start)
    if length > 100:
        # Long complete stretches let the filter settle, leave its steady state and settle again.
        y = np.nan_to_num(y)
        y[90, 0] = np.nan
    model = LinearGaussian(**arguments)
    trials = [y, y[:5]]
    arrays, data = unpack(model, trials)
    value, *grads = likelihood(*arrays, *data)
    assert value == pytest.approx(sum(dense_gaussian(model, t)[0] for t in trials), rel=1e-8)
    for i, grad in enumerate(grads):

        def at(x, i=i):
            x = (x + x.mT) / 2 if i in (1, 4) else x
            return likelihood(*arrays[:i], x, *arrays[i + 1 :], *data)[0]

        numeric = finite_differences(at, arrays[i])
        np.testing.assert_allclose(grad, numeric, rtol=1e-4, atol=1e-5 * (1 + abs(numeric).max()))


def test_gradient_reaches_entries_that_are_zero():
    arguments, y = random_system(np.random.default_rng(0))
    arguments["transition"] = np.diag([0.5, 0.0, -0.3])
    arrays, data = unpack(LinearGaussian(**arguments), y)
    numeric = finite_differences(lambda x: likelihood(x, *arrays[1:], *data)[0], arrays[0])
    np.testing.assert_allclose(likelihood(*arrays, *data)[1], numeric, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("spoil", [-50.0, np.nan, np.inf])
def test_a_bad_proposal_is_impossible_not_an_exception(spoil):
    arguments, y = random_system(np.random.default_rng(0))
    arrays, data = unpack(LinearGaussian(**arguments), y)
    arrays[1][0, 0, 0] = spoil * 1e3
    assert likelihood(*arrays, *data)[0] == -np.inf
