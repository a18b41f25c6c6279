"""The series and scores of the Turing change-point data set (Van den Burg and Williams 2020)."""

import json

import numpy as np

from benchmarks.common import SHARED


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
