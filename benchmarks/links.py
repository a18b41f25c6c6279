"""Which links `SmoothAR(sparse=True)` finds, against Wald tests.

python -m benchmarks.links [graphs] [known] [cost] [--records N] [--first SEED]

The priors were chosen on seeds below 1,000; the default seeds start there.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
from scipy.stats import false_discovery_control, mannwhitneyu
from statsmodels.tsa.api import VAR

import bayesss as bs
from benchmarks.common import SHARED, show, timed

CHANNELS, DENSITY = 10, 0.15
OTHERS = ~np.eye(CHANNELS, dtype=bool)
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001]


def network(kind, rng, density=DENSITY):
    """A stable VAR(3) with correlated noise of unequal sds, and its graph (source, target).

    A "normal" link has normal coefficients at every lag. A "single" one acts at one lag, with a
    size that is bounded away from zero, which is not what the model's prior expects.
    """
    while True:
        linked = (rng.random(OTHERS.shape) < density) & OTHERS
        if kind == "normal":
            ar = rng.standard_normal((3, *OTHERS.shape)) * np.c_[[0.2, 0.14, 0.08]][..., None]
        else:
            size = rng.uniform(0.12, 0.35, OTHERS.shape) * rng.choice([-1, 1], OTHERS.shape)
            ar = size * (rng.integers(3, size=OTHERS.shape) == np.arange(3)[:, None, None])
        radius, angle = rng.uniform(0.3, 0.8, CHANNELS), rng.uniform(0.3, 2.5, CHANNELS)
        ar *= linked.T
        ar[0] += np.diag(2 * radius * np.cos(angle))
        ar[1] -= np.diag(radius**2)
        loadings, sd = rng.standard_normal((CHANNELS, 2)), rng.uniform(0.7, 1.4, CHANNELS)
        cov = loadings @ loadings.T + np.eye(CHANNELS)
        sd /= np.sqrt(np.diag(cov))
        process = bs.VAR(ar=ar, noise_cov=cov * np.outer(sd, sd))
        if np.abs(process.poles()).max() < 0.97:
            return process, linked


def baccala():
    """Example 3 of Baccalá and Sameshima (2001)."""
    ar, r = np.zeros((3, 5, 5)), np.sqrt(2)
    ar[:2, 0, 0] = 0.95 * r, -0.9025
    ar[1, 1, 0], ar[2, 2, 0], ar[1, 3, 0] = 0.5, -0.4, -0.5
    ar[0, 3:, 3:] = 0.25 * r * np.array([[1, 1], [-1, 1]])
    return bs.VAR(ar=ar, noise_cov=np.eye(5)), ar.any(axis=0).T & ~np.eye(5, dtype=bool)


def ours(y, seed):
    """Each link's probability and whether it is declared, from chains that are cut short."""
    fit = bs.SmoothAR(sparse=True).fit(
        y, seed=seed, chains=2, draws=300, tune=150, progressbar=False
    )
    probability, table = fit.link_probability().values, fit.links(fdr=0.05)
    declared = np.zeros(probability.shape, bool)
    declared[table["source"], table["target"]] = True
    return probability, declared


def wald(y):
    """Minus each test's p-value, at the order that AIC chooses, and Benjamini-Hochberg's links."""
    fit = VAR(y).fit(max(VAR(y).select_order(10).aic, 1))
    others = ~np.eye(y.shape[1], dtype=bool)
    tests = [fit.test_causality(int(i), int(j), kind="wald") for j, i in np.argwhere(others)]
    p, declared = np.ones(others.shape), np.zeros(others.shape, bool)
    p[others] = [test.pvalue for test in tests]
    declared[others] = false_discovery_control(p[others]) <= 0.05
    return -p, declared


def detection(score, declared, truth):
    """From arrays of (record, pair). The area is that of all records' pairs together."""
    area = mannwhitneyu(score[truth], score[~truth]).statistic / truth.sum() / (~truth).sum()
    false = (declared & ~truth).sum(axis=1) / np.maximum(declared.sum(axis=1), 1)
    return {"ROC area": area, "found": declared[truth].mean(), "false share": false.mean()}


def graphs(seeds):
    rows, bins = [], []
    for length in (300, 1000):
        pooled = []
        for kind in ("normal", "single"):
            found = []
            for seed in seeds:
                process, linked = network(kind, np.random.default_rng([seed, length]))
                y = process.simulate(length, seed=seed)
                probability, declared = ours(y, seed)
                found.append([a[OTHERS] for a in (probability, declared, *wald(y), linked)])
            *scores, truth = map(np.array, zip(*found, strict=True))
            case = {"N": length, "links": kind}
            rows.append(case | {"method": "bayesss"} | detection(*scores[:2], truth))
            rows.append(case | {"method": "Wald"} | detection(*scores[2:], truth))
            pooled.append((scores[0], truth))
        stated, true = (np.concatenate(part, axis=None) for part in zip(*pooled, strict=True))
        for low, high in zip(EDGES, EDGES[1:], strict=False):
            at = (stated >= low) & (stated < high)
            means = {"stated": stated[at].mean(), "frequency": true[at].mean()}
            bins.append({"N": length, "from": low, "pairs": at.sum()} | means)
    show(f"Ten channels, density {DENSITY}, {len(seeds)} records a row", rows)
    show("Stated probabilities against frequencies", bins)


def known(seeds):
    rows = []
    for name, length in [
        ("no links", 300),
        ("no links", 1000),
        ("Baccalá", 300),
        ("Baccalá", 1000),
    ]:
        right = []
        for seed in seeds:
            rng = np.random.default_rng([seed, length])
            process, linked = baccala() if name == "Baccalá" else network("normal", rng, 0)
            y = process.simulate(length, seed=seed)
            declared = ours(y, seed)[1]
            right.append([(declared == linked).all(), (wald(y)[1] == linked).all()])
        shares = zip(("bayesss", "Wald"), np.mean(right, axis=0), strict=True)
        rows.append({"graph": name, "N": length, **dict(shares)})
    show(f"Share of {len(seeds)} records in which exactly the true links are declared", rows)


def cost(_):
    """Default fits of simulated graphs, and of real EEG."""
    records = {
        f"graph {seed}": network("normal", np.random.default_rng(seed))[0].simulate(n, seed=seed)
        for seed, n in enumerate((300, 300, 1000, 1000))
    }
    if (SHARED / "eeg_32.npz").exists():
        records["EEG"] = np.load(SHARED / "eeg_32.npz")["values"][:5000, ::4].astype(float)
    rows = []
    for (name, y), sparse in product(records.items(), (False, True)):
        model = bs.SmoothAR(sparse=sparse)
        model.fit(y[:200, :4], draws=20, tune=20, progressbar=False)
        fit, seconds = timed(partial(model.fit, y, seed=0, progressbar=False))
        row = {"record": name, "shape": y.shape, "sparse": sparse, "seconds": seconds}
        rows.append(row | {"ok": fit.diagnostics().ok, "links": len(fit.links()) if sparse else ""})
    show("Default fits", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=["graphs", "known", "cost"])
    parser.add_argument("--records", type=int, default=40)
    parser.add_argument("--first", type=int, default=1000)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in given.studies:
        {"graphs": graphs, "known": known, "cost": cost}[study](
            range(given.first, given.first + given.records)
        )
