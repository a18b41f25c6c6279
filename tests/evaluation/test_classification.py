import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats
from scipy.special import logsumexp, softmax

from bayesss.errors import ConvergenceWarning, DataError
from bayesss.evaluation.classification import classify
from bayesss.models.smooth_ar.model import SmoothAR

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.errors.ConvergenceWarning")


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


def test_no_underflow_at_100_000_points(fits):
    found = classify(ar1(0.2, 100_000, 3), fits, draws=20)
    assert found.probabilities["slow"] < 1e-50 and found.probabilities["quick"] == 1
    assert found.log_evidence.between(-2e5, -1e5).all()
    np.testing.assert_allclose(found.history.sum(axis=1), 1)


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
