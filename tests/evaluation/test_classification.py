import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats
from scipy.special import logsumexp, softmax

from bayesss.errors import ConvergenceWarning, DataError
from bayesss.evaluation.classification import classify
from bayesss.models.smooth_ar.model import SmoothAR
from bayesss.processes.state_space import LinearGaussian
from bayesss.processes.var import VAR
from tests.support import short_runs
from tests.systems import random_process


def ar1(rho, length, seed):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=length))


def fitted(y):
    return SmoothAR(order=1).fit(y, chains=2, draws=100, tune=100, seed=1, progressbar=False)


@pytest.fixture(scope="module")
def fits():
    return {"slow": fitted(ar1(0.6, 100, 1)), "quick": fitted(ar1(0.2, 100, 2))}


def dense_log_likelihood(ar, noise_cov, intercept, y):
    """A stationary VAR(1) record as one big normal vector."""
    variance = linalg.solve_discrete_lyapunov(ar, noise_cov)
    lagged = [np.linalg.matrix_power(ar, k) @ variance for k in range(len(y))]
    times = range(len(y))
    cov = np.block([[lagged[t - s] if t >= s else lagged[s - t].T for s in times] for t in times])
    error = (y - np.linalg.solve(np.eye(len(ar)) - ar, intercept)).ravel()
    seen = ~np.isnan(error)
    return stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(error[seen])


@short_runs
def test_equals_bayes_rule_on_dense_likelihoods(pair):
    fits = {"first": fitted(pair[:90]), "swapped": fitted(pair[90:180][["b", "a"]])}
    y = pair[188:].copy()
    y.iloc[3, 0] = y.iloc[7, :] = np.nan
    found = classify(y, fits, prior={"swapped": 3, "first": 1})
    for length in (5, 12):
        evidence = []
        for fit in fits.values():
            ar, cov, intercept = (
                np.concatenate(fit.posterior[name].values)
                for name in ("ar", "noise_cov", "intercept")
            )
            record = y[list(fit.data.channels)][:length].to_numpy()
            each = [
                dense_log_likelihood(*p, record) for p in zip(ar[:, 0], cov, intercept, strict=True)
            ]
            evidence.append(logsumexp(each) - np.log(len(each)))
        np.testing.assert_allclose(
            found.history.iloc[length - 1], softmax(evidence + np.log([1, 3]))
        )
    np.testing.assert_allclose(found.log_evidence, evidence)
    assert found.history.index.equals(y.index)
    assert found.decision == found.probabilities.idxmax()


@short_runs
def test_no_underflow_at_100_000_points(fits):
    found = classify(ar1(0.2, 100_000, 3), fits, draws=20)
    assert found.probabilities["slow"] < 1e-50 and found.probabilities["quick"] == 1
    assert found.log_evidence.between(-2e5, -1e5).all()
    np.testing.assert_allclose(found.history.sum(axis=1), 1)


@short_runs
def test_probabilities_are_calibrated(fits):
    """Records come from each posterior predictive, so the probabilities should be exact."""
    truth, chance = [], []
    for name, fit in fits.items():
        for record in np.concatenate(fit.replicate(seed=4).values)[:, -15:]:
            truth.append(name == "slow")
            chance.append(classify(record, fits, draws=25).probabilities["slow"])
    truth, chance = np.array(truth), np.array(chance)
    for part in np.array_split(np.argsort(chance), 4):
        sd = np.sqrt(np.sum(chance[part] * (1 - chance[part])))
        assert abs(np.sum(truth[part] - chance[part])) < 3 * sd
    assert np.mean(truth == (chance > 0.5)) > 0.65


def test_trials_add_their_evidence():
    known = {rho: SmoothAR(order=1).estimate(ar1(rho, 200, 5)) for rho in (0.2, 0.6)}
    trials = [ar1(0.6, 20, 6), ar1(0.6, 12, 7)]
    apart = sum(classify(trial, known).log_evidence for trial in trials)
    np.testing.assert_allclose(classify(trials, known).log_evidence, apart)


def test_utility_decides(fits):
    y = ar1(0.4, 8, 8)
    utility = pd.DataFrame({"quick": [-99, 1, 0], "slow": [1, -99, 0]}, ["slow", "quick", "wait"])
    found = classify(y, fits, utility=utility)
    assert found.decision == "wait" and "wait" in repr(found)
    assert found.expected_utility["slow"] == pytest.approx(1 - 100 * found.probabilities["quick"])
    assert classify(y, fits, utility=[[0, 0], [1, 1]]).decision == "quick"
    assert classify(y, fits, prior=[1, 0]).probabilities["slow"] == 1
    ax = found.plot()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), found.history["quick"])
    plt.close(ax.figure)


def test_a_close_call_on_few_draws_warns(fits):
    with pytest.warns(ConvergenceWarning, match="effective draws"):
        classify(ar1(0.9, 3000, 9), {"a": fits["quick"], "b": fits["quick"]})


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"prior": [1, -1]}, ValueError, "prior"),
        ({"prior": {"slow": 1, "fast": 1}}, ValueError, "fast"),
        ({"utility": np.eye(3)}, ValueError, "utility"),
        ({"fits": {"a": SmoothAR(), "b": SmoothAR()}}, TypeError, "fits"),
        ({"y": np.ones((9, 2))}, DataError, "'slow'.*columns"),
        ({"y": np.full(9, np.nan)}, DataError, "too few observed"),
        ({"exog": np.arange(9.0)}, DataError, "none of the fits"),
    ],
)
def test_bad_arguments_are_refused(fits, options, error, cause):
    with pytest.raises(error, match=cause):
        classify(**{"y": ar1(0.5, 9, 0), "fits": fits} | options)


def stationary_log_likelihood(lagged, mean, y):
    """A record as one big normal vector, from its autocovariances (lag, channel, other)."""
    times, error = range(len(y)), (y - mean).ravel()
    cov = np.block([[lagged[t - s] if t >= s else lagged[s - t].T for s in times] for t in times])
    seen = ~np.isnan(error)
    return stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(error[seen])


KNOWN = {
    "var": VAR(ar=[[0.5, 0.1], [-0.4, 0.6]], noise_cov=[[1, 0.6], [0.6, 4]], intercept=[1, -2]),
    "innovations": random_process(0, 3, 2),
    "linear": LinearGaussian(transition=0.9, design=[[1], [2]], state_cov=1, obs_cov=np.eye(2)),
}


@pytest.mark.parametrize("first", KNOWN)
@pytest.mark.parametrize("second", KNOWN)
def test_a_signal_in_noise_has_the_summed_covariances(first, second):
    noise, signal = KNOWN[first], KNOWN[second]
    y = (noise + signal).simulate(15, seed=0)
    y[4, 0] = y[9] = np.nan
    found = classify(y, {"absent": noise, "present": noise + signal}).log_evidence
    forms = [process.innovations() for process in (noise, signal)]
    lagged = np.cumsum([form.autocovariance(14) for form in forms], axis=0)
    means = np.cumsum([form.intercept for form in forms], axis=0)
    wanted = [stationary_log_likelihood(*each, y) for each in zip(lagged, means, strict=True)]
    np.testing.assert_allclose(found, wanted, rtol=1e-7)


def test_a_batch_of_processes_is_the_mixture_that_its_fit_is(fits):
    y = ar1(0.4, 30, 0)
    mixed = classify(y, {"slow": fits["slow"].process, "quick": fits["quick"]})
    np.testing.assert_allclose(mixed.history, classify(y, fits).history, rtol=1e-7)
    np.testing.assert_allclose(mixed.effective_draws, classify(y, fits).effective_draws)


def test_an_unstable_process_makes_all_condition_on_the_first_value():
    y = 100 + np.cumsum(ar1(0, 20, 0))
    walk, steady = VAR(ar=[1], noise_cov=1, intercept=[0.3]), VAR(ar=[0.9], noise_cov=2)
    wanted = stats.norm.logpdf([np.diff(y) - 0.3, y[1:] - 0.9 * y[:-1]], scale=[[1], [2**0.5]])
    found = classify(y, {"walk": walk, "steady": steady})
    np.testing.assert_allclose(found.log_evidence, wanted.sum(axis=1))


def test_inputs_before_the_record_are_not_taken_for_zero():
    plant = VAR(ar=[0.9], noise_cov=1, input_coef=[[[0]], [[1]]])
    u = 50 + ar1(0, 300, 0)
    y, u = plant.simulate(300, exog=u, seed=1)[200:, 0], u[200:]
    hiss = VAR(ar=[], noise_cov=0.01)
    found = classify(y, {"clean": plant, "noisy": hiss + plant}, exog=u).log_evidence
    wanted = stats.norm.logpdf(y[1:] - 0.9 * y[:-1] - u[:-1]).sum()
    assert found["clean"] == pytest.approx(wanted) and abs(found["noisy"] - wanted) < 1


def test_known_processes_that_do_not_fit_the_record_or_each_other():
    with pytest.raises(DataError, match="'var'.*1 channels"):
        classify(ar1(0, 9, 0), KNOWN)
    with pytest.raises(ValueError, match="same channels"):
        KNOWN["var"] + VAR(ar=[0.5], noise_cov=1)
    with pytest.raises(TypeError, match="unsupported operand"):
        KNOWN["innovations"] + 1
