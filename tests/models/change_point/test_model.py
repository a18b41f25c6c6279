import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import multivariate_normal

import bayesss as bs
from bayesss.data.intake import as_series, like
from bayesss.processes.piecewise import PiecewisePredictor
from tests.support import shared

QUIET = {"seed": 1, "progressbar": False}
AR = np.array([[[[0.8, 0], [0.4, 0.3]]], [[[-0.6, 0.3], [0, 0.5]]]])
NOISE = np.array([[[1, 0.5], [0.5, 1]], [[2, -0.6], [-0.6, 0.7]]])
UNITS = np.array([1e-6, 1e4])


def switching(*lengths, seed=0):
    """The two regimes in turn."""
    rng, y = np.random.default_rng(seed), [np.zeros(2)]
    for k in np.repeat(np.arange(len(lengths)) % 2, lengths):
        y.append(AR[k, 0] @ y[-1] + rng.multivariate_normal([0, 0], NOISE[k]))
    dates = pd.date_range("2001-01-01", periods=sum(lengths))
    return pd.DataFrame(np.array(y[1:]) * UNITS, dates, ["a", "b"])


@pytest.fixture(scope="module")
def record():
    return switching(250, 200, 150, 200)


@pytest.fixture(scope="module")
def fit(record):
    return bs.ChangePoint(order=2).fit(record[:600], **QUIET)


def test_the_number_and_times_of_changes_are_found(fit, record):
    changes, truth = fit.changes(prob=0.99), record.index[[250, 450]]
    assert fit.diagnostics().ok
    assert fit.count_probability().sel(n_changes=2) > 0.95
    assert ((changes["lower"] <= truth) & (truth <= changes["upper"])).all()
    assert (changes["upper"] - changes["lower"]).max().days < 15
    assert fit.change_probability().sum() == pytest.approx(fit.posterior["n_changes"].mean())
    assert list(fit.regimes()["first"][1:]) == list(changes["time"])
    with pytest.raises(ValueError, match="No draw has 0 changes"):
        fit.changes(0)


def test_each_regime_has_its_own_spectrum(fit):
    spectrum = fit.regime_spectrum(draws=100)
    truth = bs.VAR(ar=AR, noise_cov=NOISE).spectrum(spectrum["frequency"])[[0, 1, 0]] * UNITS**2
    limits = bs.band(spectrum, 0.99)
    assert spectrum.dims == ("chain", "draw", "regime", "frequency", "channel")
    assert ((limits["lower"] < truth) & (truth < limits["upper"])).mean() > 0.9
    assert np.abs(np.log(limits["median"] / truth)).mean() < 0.2


def test_quantities_over_time_are_those_of_the_process_at_each_time(fit):
    direct = fit.process.coherence([0.1])[:, ::100]
    np.testing.assert_allclose(fit.coherence(frequencies=[0.1], draws=10), direct)


def test_the_p_wave_arrives_where_tsss_puts_it():
    fit = bs.ChangePoint(order=10).fit(shared("mye1f.csv")[200:1000], **QUIET)
    theirs = shared("reference.json")["tsss_chgpt_mye1f_P"]["change.point"]
    assert abs(fit.change_probability().idxmax() - theirs) <= 10


def test_trials_share_their_changes_across_gaps_and_inputs():
    rng = np.random.default_rng(0)
    push = [rng.standard_normal(length) for length in (40, 35, 40, 30) * 3]
    trials = [
        u * np.where(np.arange(len(u)) < 22, 2, -2) + rng.standard_normal(len(u)) for u in push
    ]
    trials[0][20:24] = np.nan
    with pytest.warns(bs.DataWarning, match="touch a gap"):
        fit = bs.ChangePoint(order=1).fit(trials, exog=push, **QUIET)
    assert fit.change_probability().sel(time=22) > 0.95
    gains = fit.posterior["input_coef"].mean(["chain", "draw"])[:2, 0].values.ravel()
    np.testing.assert_allclose(gains, [2, -2], atol=0.2)
    filled = fit.impute(seed=0).mean(["chain", "draw"])[0, 20:24, 0]
    np.testing.assert_allclose(filled, push[0][20:24] * [2, 2, -2, -2], atol=0.5)
    with pytest.raises(bs.DataError, match="several trials"):
        fit.monitor()


@pytest.mark.reference
@pytest.mark.parametrize("lengths", [(25, 12), (400, 12)])
def test_pymc_samples_the_same_posterior_as_fit(lengths):
    y = switching(*lengths, seed=3)
    model = bs.ChangePoint(
        order=2, max_changes=2, noise="normal", priors={"coef_sd": pm.Gamma.dist(4, 8)}
    )
    ours = model.fit(y, **QUIET).posterior
    ours["noise_sd"] = ours["noise_sd"] / y.std(ddof=0).to_numpy()
    problem = model._problem(as_series(y))
    if sum(lengths) < 250:
        with model.build(y):
            options = {"tune": 300, "chains": 2, "cores": 1, "progressbar": False}
            theirs = pm.sample(700, random_seed=1, **options).posterior
        theirs = {name: np.log(theirs[name]).mean(["chain", "draw"]) for name in theirs}
    else:
        # On a long record the model sums over nodes: weigh draws of the fit by its density.
        names = [p.name for p in problem.parameters]
        logs = np.hstack([np.log(ours[name].values).reshape(4000, -1) for name in names])
        proposal = multivariate_normal(logs.mean(axis=0), 1.7 * np.cov(logs.T), seed=0)
        points = proposal.rvs(800)
        weight = [problem.log_density(x)[0] for x in points] - proposal.logpdf(points)
        theirs = problem.split(np.average(points, 0, np.exp(weight - weight.max())))
    for name, mean in theirs.items():
        logs = np.log(ours[name])
        error = (mean - logs.mean(["chain", "draw"])) / logs.std(["chain", "draw"])
        assert np.abs(error).max() < 0.2, name


def test_the_prior_is_geometric_and_uniform_over_placings():
    model = bs.ChangePoint(order=1, max_changes=2, expected_changes=3, min_length=4)
    prior = model.sample_prior(switching(15), draws=20000, seed=0)
    np.testing.assert_allclose(prior.count_probability(), np.array([16, 12, 9]) / 37, atol=0.012)
    placings, counts = np.unique(prior._given(2), axis=0, return_counts=True)
    assert placings.tolist() == [[5, 9], [5, 10], [5, 11], [6, 10], [6, 11], [7, 11]]
    np.testing.assert_allclose(counts / counts.sum(), 1 / 6, atol=0.02)


def test_scores_follow_a_change_that_comes_after_the_fit(fit, record):
    regimes = bs.VAR(ar=AR[1] * np.outer(UNITS, 1 / UNITS), noise_cov=NOISE[1])
    errors = (record.values[650:] - record.values[649:-1] @ regimes.ar[0].T) / UNITS
    oracle = multivariate_normal(cov=NOISE[1]).logpdf(errors) - np.log(UNITS).sum()
    score = fit.score(record, start=600)
    assert 0 < (oracle - score[50:]).mean() < 0.15
    np.testing.assert_allclose(fit.score(record[:700], start=600), score[:100])
    # After a gap the regime comes from the filter too, and not from the fitted record's end.
    gappy = record.copy()
    gappy.iloc[700::10] = np.nan
    after = np.arange(702, 800, 10)
    assert (score[after - 600] - fit.score(gappy)[after]).mean() < 0.3
    ahead = like(fit.data, record, None).extend(np.zeros((1, 1, 0)))
    mean = fit._predictor(fit._values, ahead).impute(np.array([800]), None).mean(axis=0)[0]
    np.testing.assert_allclose(mean / UNITS, AR[1, 0] @ (record.iloc[-1] / UNITS), atol=0.35)


def test_new_regressors_are_scaled_as_the_fitted_ones_were():
    rng = np.random.default_rng(0)
    push = rng.standard_normal(400) * np.repeat([1, 3], 200) + np.repeat([0, 4], 200)
    y = push + 0.3 * rng.standard_normal(400)
    fit = bs.ChangePoint(order=1).fit(y[:200], exog=push[:200], **QUIET)
    np.testing.assert_allclose(fit.score(y, exog=push)[1:200], fit.score()[1:])
    assert fit.monitor().update(y[200:], exog=push[200:]) == []


def test_a_gap_across_a_change_is_filled_as_the_dense_gaussian_says():
    y = switching(6, 6).to_numpy() / UNITS
    y[4:8, 0], y[5:7, 1] = np.nan, np.nan
    starts, level = np.array([[5.0], [7.0], [np.nan]]), np.array([[0.0, 1.0], [3.0, -2.0]])
    regimes = bs.VAR(ar=np.tile(AR, (3, 1, 1, 1, 1)), noise_cov=NOISE, intercept=level)
    predictor = PiecewisePredictor(regimes, starts, as_series(y))
    filled, logp = predictor.impute(np.arange(12), None), predictor.one_step(np.arange(1, 12)).logp
    seen = ~np.isnan(y[1:].ravel())
    for draw, start in enumerate(starts[:, 0]):
        unmix, noise, shift = np.eye(22), np.zeros((22, 22)), np.zeros(22)
        for t in range(1, 12):
            k, at = int(t >= start), slice(2 * t - 2, 2 * t)
            noise[at, at], shift[at] = NOISE[k], level[k] + (t == 1) * AR[k, 0] @ y[0]
            if t > 1:
                unmix[at, 2 * t - 4 : 2 * t - 2] = -AR[k, 0]
        mix = np.linalg.inv(unmix)
        mean, cov, known = mix @ shift, mix @ noise @ mix.T, y[1:].ravel()[seen]
        expected = mean + cov[:, seen] @ np.linalg.solve(cov[seen][:, seen], known - mean[seen])
        np.testing.assert_allclose(filled[draw, 1:].ravel(), expected, atol=1e-8)
        density = multivariate_normal(mean[seen], cov[seen][:, seen]).logpdf(known)
        assert logp[draw].sum() == pytest.approx(density)


def test_forecasts_continue_the_last_regime(record):
    fit = bs.ChangePoint(order=1).fit(record[:450], **QUIET)
    first = fit.forecast(1, seed=0).values.reshape(-1, 2) / UNITS
    np.testing.assert_allclose(first.mean(0), AR[1, 0] @ (record.iloc[449] / UNITS), atol=0.3)
    np.testing.assert_allclose(np.cov(first.T), NOISE[1], atol=0.35)


def test_the_monitor_alarms_once_however_the_samples_come(fit, record):
    later = pd.concat([switching(80, seed=5), record[600:]]).set_axis(range(280))
    later.iloc[30] = np.nan
    at_once, singly = fit.monitor(), fit.monitor()
    (alarm,) = at_once.update(later)
    for _, sample in later[["b", "a"]].iterrows():
        singly.update(sample)
    assert singly.alarms == at_once.alarms == [alarm]
    assert abs((alarm.change - record.index[680]).days) <= 3
    assert 0 <= (alarm.time - record.index[680]).days < 15
    assert alarm.probability > 0.99 > at_once.probability


def test_a_bad_sample_leaves_the_monitor_as_it_was(fit, record):
    monitor, untouched = fit.monitor(), fit.monitor()
    for bad, message in (([1, np.inf], "infinite"), ([1, 2, 3], "columns"), (["x", 1], "numeric")):
        with pytest.raises(bs.DataError, match=message):
            monitor.update(bad)
    assert monitor.update(record[600:]) == untouched.update(record[600:].to_numpy()) != []
    with pytest.raises(ValueError, match="threshold must be a probability"):
        fit.monitor(threshold=95)


def test_it_says_when_more_changes_are_needed():
    with pytest.warns(bs.DataWarning, match="more than 10 changes"):
        bs.ChangePoint(order=1).fit(switching(*[50] * 14), **QUIET)


def test_a_flat_stretch_is_a_regime_of_its_own():
    y = np.random.default_rng(0).standard_normal(300)
    y[100:160] = 0
    with pytest.warns(bs.DataWarning, match="flat or deterministic"):
        times = bs.ChangePoint(order=2).fit(y, **QUIET).changes()["time"]
    np.testing.assert_allclose(times, [100, 160], atol=2)


def test_options_out_of_range_are_refused():
    with pytest.raises(ValueError, match="expected_changes must be a positive"):
        bs.ChangePoint(expected_changes=0)
    with pytest.raises(bs.DataError, match="max_changes=101 is past the limit"):
        bs.ChangePoint(max_changes=101)
    with pytest.raises(bs.DataError, match="min_length=40 leaves no room"):
        bs.ChangePoint(min_length=40).fit(switching(60))


def test_figures_have_a_curve_for_each_regime(fit):
    assert len(fit.plot()[0].lines) == 3
    assert len(fit.plot_poles().collections) == 3
    for panel in (fit.plot_spectrum()[0], fit.plot_coherence(frequencies=[0.1, 0.2])[0, 1]):
        assert [line.get_color() for line in panel.lines] == ["C0", "C1", "C2"]
    plt.close("all")
