import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from scipy.stats import t as student

from bayesss.data.intake import as_series
from bayesss.models.tvar.equation import Equation
from bayesss.models.tvar.kernels.likelihood import PIVOT
from bayesss.models.tvar.predictor import LatticePredictor
from bayesss.models.tvar.process import cosines, to_matrices, walk_variances
from bayesss.processes.piecewise import PiecewisePredictor
from bayesss.processes.var import VAR
from bayesss.processes.var_predictor import VARPredictor


def still(series, order, level, variances, df=None):
    def fitted(positions):
        return np.repeat(level[:, None], len(positions), axis=1)

    mean = np.tile(series.center, (len(level), 1))
    return LatticePredictor(
        series,
        Equation({"mean": mean, "df": df}, series, order, range(0)),
        level,
        variances,
        fitted,
    )


@pytest.mark.parametrize(("d", "apart", "df"), [(3, 0, None), (9, 1, None), (3, 1, [3.0, 9.0])])
def test_with_no_movement_the_filter_is_the_stationary_var(d, apart, df):
    rng, df = np.random.default_rng(0), df and np.array(df)
    y = rng.standard_normal((2, 30, d)) * np.resize([1, 20, 0.1], d) + 4
    walks = (5 * d + 1 + apart * (d + 1)) * d // 2
    y[0, 10, 1] = y[1, 20:22] = np.nan
    series, level, rows = as_series(y), 0.3 * rng.standard_normal((2, walks)), np.arange(60)
    ours = still(series, 2, level, np.zeros((2, 4, walks)), df)
    process = ours.equation.process(level[:, None], np.zeros(1))
    theirs = VARPredictor(process, series).with_tails(df)
    for found, expected in zip(ours.one_step(rows), theirs.one_step(rows), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    np.testing.assert_allclose(ours.impute(rows, None), theirs.impute(rows, None))


def test_gaps_under_changing_parameters_match_the_dense_gaussian():
    rng, length = np.random.default_rng(1), 12
    ar, root = to_matrices(0.4 * rng.standard_normal((length, 11)), 2, 2)
    intercept, y = rng.standard_normal((length, 2)), rng.standard_normal((length, 2))
    y[5, 0] = y[7] = np.nan
    process = VAR(ar=ar[None], noise_cov=(root @ root.mT)[None], intercept=intercept[None])
    predictor = PiecewisePredictor(process, np.arange(1, length), as_series(y))

    whitener, shift = np.zeros((length, 2, length, 2)), np.zeros((length, 2))
    for t in range(2, length):
        inverse = np.linalg.inv(root[t])
        whitener[t, :, t], shift[t] = inverse, inverse @ intercept[t]
        whitener[t, :, t - 1], whitener[t, :, t - 2] = -inverse @ ar[t]
    whitener, flat = whitener.reshape(24, 24)[4:], y.ravel()[4:]
    factor = np.linalg.inv(whitener[:, 4:])
    mean, cov = factor @ (shift.ravel()[4:] - whitener[:, :4] @ y[:2].ravel()), factor @ factor.T
    seen = ~np.isnan(flat)
    expected = multivariate_normal(mean[seen], cov[seen][:, seen]).logpdf(flat[seen])
    assert predictor.one_step(np.arange(2, length)).logp.sum() == pytest.approx(expected)
    filled = mean + cov[:, seen] @ np.linalg.solve(cov[seen][:, seen], (flat - mean)[seen])
    np.testing.assert_allclose(predictor.impute(np.arange(2, length), None).ravel(), filled)


@pytest.mark.parametrize("df", [None, 4.0])
def test_the_filter_agrees_with_a_particle_filter(df):
    rng, length, particles = np.random.default_rng(2), 200, 20000
    variances = np.array([[0.1, 0.1], [1e-5, 0], [1e-3, 5e-3], [1e-6, 0]])
    sd, y = np.sqrt(variances), np.zeros(length)
    noise = student(df) if df else norm()
    for t in range(1, length):
        y[t] = 0.8 * np.sin(t / 40) * y[t - 1] + np.exp(0.6 * np.cos(t / 25)) * noise.rvs(
            random_state=rng
        )
    series = as_series(y)
    x, expected = series.standard[:, 0], []
    level, slope = sd[:2, None] * rng.standard_normal((2, particles, 2))
    for t in range(1, length):
        steps = sd[2:, None] * rng.standard_normal((2, particles, 2))
        level, slope = level + slope + steps[0], slope + steps[1]
        error = (x[t] - np.tanh(level[:, 0]) * x[t - 1]) * np.exp(-level[:, 1])
        weight = noise.pdf(error) * np.exp(-level[:, 1])
        expected.append(np.log(weight.mean() / series.scale[0]))
        kept = np.searchsorted(np.cumsum(weight), (np.arange(particles) + 0.5) * weight.mean())
        level, slope = level[kept], slope[kept]
    ours = still(series, 1, np.zeros((1, 2)), variances[None], df and np.array([df]))
    found = ours.one_step(np.arange(1, length))
    assert np.abs(found.logp[0] - expected).mean() < 0.04
    assert abs(found.logp.mean() - np.mean(expected)) < 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_whole_smoothness_gives_the_steps_of_that_random_walk(order):
    length, j = 2000, np.arange(1, 101)
    variances = walk_variances(np.array([0.05]), np.array([float(order)]), length, length)[:, 0]
    # A random walk's differences are white: each cosine takes an equal share of their variance.
    differences = np.diff(cosines(np.arange(length), length, 100)[1:], order, axis=1)
    shares = (0.05 * (j / PIVOT) ** -order) ** 2 * (differences**2).sum(axis=1)
    np.testing.assert_allclose(shares, variances[1 + order], rtol=0.01)
    assert variances[4 - order] == 0


def test_a_forecast_lets_the_noise_level_wander():
    series = as_series(np.random.default_rng(3).standard_normal(50))
    variances = np.zeros((4000, 4, 2))
    variances[:, 2, 1] = 0.01
    longer, level = series.extend(np.zeros((1, 100, 0))), np.zeros((4000, 2))
    base = still(series, 1, level, variances)
    predictor = LatticePredictor(longer, base.equation, level, variances, base.fitted)
    paths = predictor.impute(np.array([50, 149]), np.random.default_rng(4))[..., 0]
    spread = np.log(np.abs(paths - series.center)).var(axis=0) - np.pi**2 / 8
    np.testing.assert_allclose(spread, [0.01, 1], atol=0.2)
