import numpy as np
import pytest
from scipy import stats

from bayesss.evaluation.random_effects import MEAN_PRIOR, SPREAD_PRIOR, RandomEffects


def study(paired, size=14):
    """Three cells of unlike scale and precision; a value is absent, and so is one's partner."""
    rng = np.random.default_rng(0)
    group = np.arange(size) % 2
    subject = np.minimum(np.arange(size) // 2, size // 2 - 2) if paired else np.arange(size)
    subject[-1] = subject.max() + paired
    variances = rng.uniform(0.05, 1, (size, 3)) * [0.1, 1, 3]
    values = rng.normal(size=(size, 3)) * np.sqrt(variances + 0.5) + group[:, None]
    values += paired * rng.normal(size=(size, 3))[subject]
    values[3, 1] = np.nan
    return values * [1, 1e-3, 50] + [0, 0, 1e3], variances * [1, 1e-6, 2500], group, subject


@pytest.mark.reference
@pytest.mark.parametrize("paired", [False, True])
def test_draws_agree_with_nuts_on_the_pymc_model(paired):
    import pymc as pm

    model = RandomEffects(*study(paired))
    means, scales = model.draw(20_000, np.random.default_rng(0))
    options = {"nuts_sampler": "nutpie", "target_accept": 0.95, "progressbar": False}
    trace = pm.sample(4000, chains=2, random_seed=1, model=model.build(), **options).posterior
    mean, spread = (np.concatenate(trace[name].values) for name in ("mean", "spread"))
    for ours, theirs in [
        (means[0], mean[:, 0]),
        (means[0] - means[1], mean[:, 0] - mean[:, 1]),
        (np.linalg.norm(scales, axis=0), spread),
    ]:
        for cell in range(3):
            assert stats.ks_2samp(ours[cell], theirs[:, cell]).statistic < 0.05


@pytest.mark.parametrize("size", [6, 14, 300])
def test_far_limits_agree_with_a_dense_integral(size):
    values, variances, group, subject = study(False, size)
    y, v, design = values[:, 0], variances[:, 0], np.eye(2)[group]
    model = RandomEffects(y[:, None], v[:, None], group, subject)
    unit, parts = model.unit[0], []
    for spread in unit * np.geomspace(1e-4, 1e3, 1500):
        weighted = design.T / (v + spread**2)
        cov = np.linalg.inv(weighted @ design + np.eye(2) / (MEAN_PRIOR * unit) ** 2)
        mean = cov @ weighted @ (y - y.mean())
        density = stats.norm.logpdf(y - y.mean(), design @ mean, np.sqrt(v + spread**2)).sum()
        density += stats.norm.logpdf(mean, 0, MEAN_PRIOR * unit).sum()
        density += stats.halfcauchy.logpdf(spread, 0, SPREAD_PRIOR * unit) + np.log(spread)
        parts.append((density + np.linalg.slogdet(cov)[1] / 2, mean[0] - mean[1], cov.trace()))
    density, mean, variance = np.transpose(parts)
    limits = model.limits(np.array([1, -1]), 0.9998)
    weights = np.exp(density - density.max())
    reached = np.average(stats.norm.cdf(limits, mean, np.sqrt(variance)), 1, weights)
    np.testing.assert_allclose([*reached[:2], 1 - reached[2]], [1e-4, 0.5, 1e-4], rtol=0.02)


def test_draws_are_correlated_over_cells_as_the_subjects_are():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 1)) * [1, -1, 0] + rng.normal(size=(30, 3)) * 0.5
    model = RandomEffects(values, 0 * values + 1e-4, np.zeros(30, int), np.arange(30))
    means, _ = model.draw(20_000, rng)
    np.testing.assert_allclose(np.corrcoef(means[0]), np.corrcoef(values.T), atol=0.04)


@pytest.mark.parametrize("shared", [0, 0.9])
def test_limits_hold_for_all_cells_at_once(shared):
    rng, group, false = np.random.default_rng(0), np.arange(20) % 2, []
    for _ in range(150):
        values = rng.normal(size=(20, 1)) * shared + rng.normal(size=(20, 30)) * (1 - shared)
        model = RandomEffects(values, 0 * values + 1e-4, group, np.arange(20))
        lower, _, upper = model.limits(np.array([1, -1]), 0.9)
        false.append(((lower > 0) | (upper < 0)).any())
    assert 0.03 < np.mean(false) < 0.13
