"""ChangePoint against ruptures, by the scores of Van den Burg and Williams (2020).

`benchmarks.change_point` runs these studies.
"""

import json
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayesss as bs
from benchmarks.common import SHARED, show


def annotated():
    """Each one-channel series' name, values and the changes that each annotator marked."""
    folder = SHARED / "tcpd"
    if not folder.exists():
        raise SystemExit("Skipped: ../shared/data/tcpd is absent.")
    marks = json.loads((folder / "annotations.json").read_text())
    for path in sorted(folder.glob("*.json")):
        record = json.loads(path.read_text())
        if record.get("n_dim") == 1:
            values = np.array(record["series"][0]["raw"], float)
            yield record["name"], values, list(marks[record["name"]].values())


def cover(marks, found, length):
    """Each time's best Jaccard index between its marked segment and a found one, averaged."""
    ours, scores = np.array([0, *found, length]), []
    for marked in marks:
        edges = np.array([0, *marked, length])
        shared = np.minimum(edges[1:, None], ours[1:]) - np.maximum(edges[:-1, None], ours[:-1])
        shared = np.maximum(shared, 0)
        jaccard = shared / (np.diff(edges)[:, None] + np.diff(ours) - shared)
        scores.append(jaccard.max(axis=1) @ np.diff(edges) / length)
    return np.mean(scores)


def f1(marks, found, margin=5):
    """Precision is against all marks together, and recall is averaged over annotators."""
    marks, found = [{0, *marked} for marked in marks], {0, *found}

    def hits(marked):
        free = set(found)
        for time in sorted(marked):
            nearest = min(free, key=lambda at: (abs(at - time), at), default=np.inf)
            if abs(nearest - time) <= margin:
                free.remove(nearest)
        return len(found) - len(free)

    precision = hits(set().union(*marks)) / len(found)
    recall = np.mean([hits(marked) / len(marked) for marked in marks])
    return 2 * precision * recall / (precision + recall)


def peers(y, names=("Binseg", "PELT")):
    """The changes of ruptures' two methods: standardised values, squared error, 3 log n."""
    import ruptures

    standard, penalty = (y - y.mean()) / y.std(), 3 * np.log(len(y))
    methods = {"Binseg": ruptures.Binseg, "PELT": ruptures.Pelt}
    return {n: methods[n](model="l2").fit(standard).predict(pen=penalty)[:-1] for n in names}


def turing(seed=1):
    """The default fit on the annotated series of the Turing change-point data set."""
    rows, converged = {}, []
    for name, y, marks in annotated():
        with warnings.catch_warnings(action="ignore"):
            fit = bs.ChangePoint().fit(y, seed=seed, progressbar=False)
        found = {"ours": list(fit.changes()["time"]), **peers(y), "none": []}
        rows[name] = {("cover", n): cover(marks, at, len(y)) for n, at in found.items()}
        rows[name] |= {("F1", n): f1(marks, at) for n, at in found.items()}
        converged.append(fit.diagnostics().ok)
    table = pd.DataFrame.from_dict(rows, "index")
    table.loc["mean"] = table.mean()
    show(f"Turing data set; {sum(converged)} of {len(converged)} fits converged", table.round(3))


def _records(length, rng):
    """Records of each kind, each with its change, if it has one."""
    at, t = int(length * rng.uniform(0.3, 0.7)), np.arange(length)
    late, season = t >= at, 3 * np.sin(t * np.pi / 6) + np.cos(t * np.pi / 2)

    def ar(a, noise=rng.standard_normal):
        return lfilter([1], [1, -a], noise(length + 200))[200:]

    def spikes():
        return 8 * (rng.random(length) < 0.02)

    changed = {
        "level": ar(0.3) + 1.5 * late,
        "level, AR 0.9": ar(0.9) + 7 * late,
        "level, spikes": ar(0.3) + 2 * late + spikes(),
        "level, season": season + ar(0.5) + 4 * late,
        "slope": ar(0.3) + 25 * late * (t - at) / length,
        "drift of a walk": np.cumsum(ar(0) + 1.5 * late),
        "variance": ar(0.5) * (1 + 1.5 * late),
        "variance, trend": ar(0.5) * (1 + 1.5 * late) + 15 * t / length,
        "dynamics": np.where(late, ar(-0.2), ar(0.7)),
    }
    steady = {
        "AR(1)": ar(0.5),
        "trend": ar(0.5) + 10 * t / length,
        "season": season + ar(0.5) + 5 * t / length,
        "random walk": np.cumsum(ar(0)),
        "growth": np.exp(2 * t / length + 0.05 * ar(0.6)),
        "spikes": ar(0.5) + spikes(),
        "t noise": ar(0.5, lambda size: rng.standard_t(4, size)),
    }
    yield from ((name, y, [at]) for name, y in changed.items())
    yield from ((f"none: {name}", y, []) for name, y in steady.items())


def kinds(series=12):
    """Cover on simulations of 100 to 400 samples, beside the model without its robust parts."""
    rng, rows = np.random.default_rng(100), []
    models = {"default": bs.ChangePoint(), "plain": bs.ChangePoint(trend=False, noise="normal")}
    short = {"chains": 2, "draws": 150, "tune": 100, "progressbar": False}
    for seed in range(series):
        for kind, y, truth in _records((100, 200, 400)[seed % 3], rng):
            with warnings.catch_warnings(action="ignore"):
                fits = {name: model.fit(y, seed=seed, **short) for name, model in models.items()}
            found = {name: fit.changes()["time"] for name, fit in fits.items()}
            found["Binseg"] = peers(y, ["Binseg"])["Binseg"]
            rows.append({"kind": kind} | {n: cover([truth], at, len(y)) for n, at in found.items()})
    table = pd.DataFrame(rows).groupby("kind", sort=False).mean()
    table.loc["mean"] = table.mean()
    show(f"Cover, {series} series of each kind", table.round(2))
