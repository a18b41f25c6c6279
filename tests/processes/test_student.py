import numpy as np
import pytest
from scipy import stats

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.tables import SCALE, tabulate
from bayesss.kernels.student import draw_df, draw_weights
from bayesss.models.robust_noise import DF
from bayesss.processes.var_predictor import VARPredictor

AR, COV = np.array([[0.5, 0.01], [4.0, 0.3]]), np.array([[1.0, 6.0], [6.0, 100.0]])


def predictor(y, df):
    size = len(df)
    process = bs.VAR(ar=np.tile(AR, (size, 1, 1, 1)), noise_cov=np.tile(COV, (size, 1, 1)))
    return VARPredictor(process, as_series(y)).with_tails(np.array(df))


@pytest.mark.parametrize(("df", "ratio"), [(4.0, 2.0), (30.0, 30 / 28), (1.0, 11.0)])
def test_scores_are_multivariate_t_also_beside_gaps(df, ratio):
    y = 2 * bs.VAR(ar=AR, noise_cov=COV).simulate(9, seed=0)
    y[3], y[7, 0] = np.nan, np.nan
    logp = predictor(y, [df]).one_step(np.arange(9)).logp[0]
    after_gap = stats.multivariate_t(AR @ AR @ y[2], (COV + AR @ COV @ AR.T) / ratio, df)
    assert logp[2] == pytest.approx(stats.multivariate_t(AR @ y[1], COV / ratio, df).logpdf(y[2]))
    assert logp[3] == 0
    assert logp[4] == pytest.approx(after_gap.logpdf(y[4]))
    assert logp[7] == pytest.approx(stats.t(df, AR[1] @ y[6], 10 / ratio**0.5).logpdf(y[7, 1]))


def test_forecasts_have_the_tails_and_share_a_shock_between_channels():
    y = np.array([[0.0, 1], [1, 2], [np.nan, np.nan]])
    errors = predictor(y, [4.0] * 4000).impute(np.array([2]), np.random.default_rng(0))[:, 0]
    errors -= AR @ y[1]
    distances = (errors @ np.linalg.inv(COV / 2) * errors).sum(axis=1)
    assert stats.kstest(distances / 2, stats.f(2, 4).cdf).pvalue > 0.01


def test_the_step_for_df_and_the_weights_keeps_their_joint_prior():
    rng, table = np.random.default_rng(0), tabulate(DF, SCALE)[0]
    before, weights, after, levels = DF.prior.draw((3000,), rng), np.empty(10), [], []
    for df in before:
        distances = 3 * rng.f(3, df, 10)
        after.append(df := draw_df(df, distances, 3, table, rng))
        draw_weights(df, distances, 3, rng, weights)
        levels.append(stats.chi2.cdf(df * weights[0], df))
    assert np.abs(np.log(after / before)).mean() > 0.2
    assert stats.kstest(after, stats.gamma(2, scale=10).cdf).pvalue > 0.01
    assert stats.kstest(levels, "uniform").pvalue > 0.01
