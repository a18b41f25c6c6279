"""The first lag at which each input acts, by the marginal likelihood of an ARX model.

Each output is regressed on the outputs' recent past, and on a window of each input's lags whose
coefficients have a smoothness prior. The window slides, which gives a posterior for its start.
Other inputs' windows are held in the regression, so one input does not stand in for another.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import fdtrc, logsumexp, softmax

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries

#: The latest start that is tried, the lags in a window and of the outputs, and the passes: time.
_REACH, _WIDTH, _ORDER, _PASSES = 200, 24, 10, 3
#: The lags of all the inputs together, whose square is the memory: many inputs reach less far.
_COLUMNS = 2400
#: The log Bayes factor from which an input acts: less finds weaker plants, and more by chance.
_DECISIVE = 7.0
#: The posterior chance that an input acts before the lag that is reported: less leans shorter.
_RISK = 0.02
#: What an earlier path must explain, beside the main one: less takes a filter's ringing for one.
_MATERIAL = 0.01
#: The prior variances of a window's coefficients that are averaged over, against the noise's.
_SCALES = 10.0 ** np.arange(-3, 10)


def _root(rise: float, decay: float, smoothness: float) -> Array:
    """A factor of the prior covariance of a window's coefficients."""
    lag = np.arange(_WIDTH)
    sd = (1.0 + lag) ** rise * decay**lag
    return (sd / sd.max())[:, None] * np.linalg.cholesky(smoothness ** abs(lag[:, None] - lag))


#: Responses that are brief, ragged, slow to fade, and slow to start.
_ROOTS = np.array(
    [_root(0, 0.5, 0), _root(0, 0.85, 0.3), _root(0, 0.95, 0.97), _root(2, 0.75, 0.9)]
)


class _Window(NamedTuple):
    """An input's earliest likely start; its best start, the prior there, and what that explains."""

    earliest: int
    start: int
    root: Array
    explained: float


class _Sums(NamedTuple):
    """Products of the inputs' lags and the outputs, with the outputs' past regressed out."""

    gram: Array
    rows: int
    #: (input, lag): the columns. The outputs' are the last.
    columns: Array
    #: (input,): the first lag that can show a cause.
    first: Array


def first_lags(series: TimeSeries) -> Array:
    """(input,): the earliest lag at which each may act on an output.

    It is 0 for an input that cannot be timed, and -1 for one that shows no effect at any lag.
    """
    lags = np.zeros(series.n_inputs, int)
    timed = np.array([can_be_timed(series, j) for j in range(series.n_inputs)], bool)
    if timed.any() and (reach := min(longest_lag(series), _COLUMNS // timed.sum() - _WIDTH)) > 2:
        lags[timed] = _passes(_calm(series, timed), timed, int(reach))
    return lags


def moves_seldom(series: TimeSeries) -> Array:
    """(input,): whether each rests for most of the time, as in a step test."""
    return np.asarray(np.mean(np.diff(series.exog, axis=0) != 0, axis=0) < 0.1)


def _calm(series: TimeSeries, timed: Array) -> TimeSeries:
    """With gaps for the outputs' wild jumps, which some lag of some input would match by chance.

    They are kept if an input moves seldom, since its few moves may be all that shows its delay.
    """
    if moves_seldom(series)[timed].any():
        return series
    jumps = np.nan_to_num(np.abs(np.diff(series.standard, axis=0, prepend=np.nan)))
    jumps[series.position == 0] = 0
    usual = np.quantile(jumps, 0.9, axis=0)
    return series.with_values(np.where((jumps > 4 * usual) & (usual > 0), np.nan, series.values))


def _passes(series: TimeSeries, timed: Array, reach: int) -> Array:
    """Each knows the other inputs' windows, and which rows follow inputs that were not seen."""
    lags = np.zeros(timed.sum(), int)
    windows: list[list[_Window]] = [[] for _ in lags]
    sums, skipped = _sums(series, timed, reach + _WIDTH, 0), 0
    # Unless the inputs start at rest, those that were not seen also enter by the outputs' lags.
    moving = np.any(np.diff(series.exog, axis=0)[series.position[1:] == 1])
    for done in range(_PASSES):
        if sums is None:
            break
        before = lags.copy()
        for j in range(len(lags)):
            windows[j], lags[j], starts = [], 0, np.arange(sums.first[j], reach + 1)
            # A weak path may come before the strong one, so look again before what was found.
            while found := _search(sums, windows, j, starts):
                if windows[j] and found.explained < _MATERIAL * windows[j][0].explained:
                    break
                windows[j].append(found)
                lags[j], starts = found.earliest, starts[starts < found.earliest]
            # And after it, lest another input be delayed to stand in for a later path.
            if windows[j] and np.delete(before, j).max(initial=0) > 2:
                starts = np.arange(windows[j][0].start + _WIDTH // 2, reach + 1)
                windows[j] += filter(None, [_search(sums, windows, j, starts)])
        latest = max((own[0].start for own in windows if own), default=0)
        if latest > skipped + _ORDER // 2:
            skipped = latest
            sums = _sums(series, timed, reach + _WIDTH, skipped + _ORDER * int(moving))
        elif np.abs(lags - before).max() <= 2 and (done or len(lags) == 1 or not any(windows)):
            break
    return np.where([bool(own) or sums is None for own in windows], lags, -1)


def longest_lag(series: TimeSeries) -> int:
    """The longest lag of an input that the record can show."""
    return min(_REACH, series.length // (3 if series.trials is None else 2))


def can_be_timed(series: TimeSeries, j: int) -> bool:
    """Whether the time at which input ``j`` acts can be told from the record."""
    return not (_is_dummy(series.exog[:, j]) or _repeats(series, j))


def _is_dummy(values: Array) -> bool:
    """Whether it marks a few events, or dates: a shift would only match it to some other event."""
    on = values > values.min()
    gaps = np.diff(np.flatnonzero(np.diff(on.astype(int), prepend=0) > 0))
    rare = on.mean() < 0.15 and not np.ptp(values[on] if on.any() else values)
    return bool(rare and (len(gaps) < 4 or gaps.std() < 0.15 * gaps.mean()))


def _search(sums: _Sums, windows: list[list[_Window]], j: int, starts: Array) -> _Window | None:
    """Input ``j``'s window at one of ``starts``, if it needs one beside ``windows``."""
    if not len(starts):
        return None
    gram = _beside(sums, windows, j)
    outputs = np.arange(sums.columns.shape[1], len(gram))
    at, roots = starts[:, None] + np.arange(_WIDTH), _ROOTS[:, None]
    if windows[j]:
        roots = roots * (at <= starts[-1])[..., None]  # the later lags have their window
    sizes, vectors = np.linalg.eigh(roots.mT @ gram[at[:, :, None], at[:, None]] @ roots)
    # Mixing the outputs does not move the first lag, and these mixtures have independent errors.
    noise = np.linalg.cholesky(gram[np.ix_(outputs, outputs)])
    shares = (vectors.mT @ (roots.mT @ (gram[:, outputs] @ np.linalg.inv(noise).T)[at])) ** 2
    growth = 1 + _SCALES[:, None] * sizes.clip(0)[:, :, None]
    left = np.maximum(1 - (_SCALES[:, None] / growth) @ shares, 1e-12)
    # (shape, start, scale, output)
    evidence = -(np.log(growth).sum(axis=-1)[..., None] + sums.rows * np.log(left)) / 2
    each = logsumexp(evidence, axis=(0, 2)) - np.log(len(_ROOTS) * len(_SCALES))
    joint = (np.logaddexp(each, 0) - np.log(2)).sum(axis=1)  # an output may not answer at all
    prior = 1 / (1.0 + starts)  # short dead times are the commoner
    joint += np.log(prior / prior.sum())
    if logsumexp(joint) < _DECISIVE:
        return None
    earliest, best = np.searchsorted(softmax(joint).cumsum(), _RISK), joint.argmax()
    shape, scale, _ = np.unravel_index(evidence[:, best].argmax(), evidence[:, best].shape)
    explained = (1 - left[shape, best, scale]) @ np.diag(noise) ** 2
    return _Window(starts[earliest], starts[best], _SCALES[scale] ** 0.5 * _ROOTS[shape], explained)


def _beside(sums: _Sums, windows: list[list[_Window]], j: int) -> Array:
    """The products of input ``j``'s lags and the outputs, with ``windows`` integrated out."""
    kept = np.r_[sums.columns[j], sums.columns.size : len(sums.gram)]
    held = [(own, w) for own, some in zip(sums.columns, windows, strict=True) for w in some]
    if not held:
        return sums.gram[np.ix_(kept, kept)]
    at = np.concatenate([kept, *(own[w.start : w.start + _WIDTH] for own, w in held)])
    root = block_diag(np.eye(len(kept)), *(w.root for _, w in held))
    coefficient = np.arange(len(at)) >= len(kept)
    gram = root.T @ sums.gram[np.ix_(at, at)] @ root + np.diag(coefficient)
    return _given(gram, np.arange(len(kept)), np.flatnonzero(coefficient))


def _sums(series: TimeSeries, timed: Array, span: int, skipped: int) -> _Sums | None:
    """Those of the lags below ``span``, from position ``skipped``; None if there are too few rows.

    The inputs that are not ``timed`` are regressed out, at lags 0 and 1.
    """
    m, q, others = series.n_channels, int(timed.sum()), int(np.sum(~timed))
    if series.complete.sum() < 20 * m:
        return None
    order = int(np.clip(series.complete.sum() // (10 * m), 2, _ORDER))
    order = min(order, max(series.length // 5, 1))
    # Gaps may cost a quarter of the rows; further back than that, the last value stands in.
    whole = min(order, int(np.quantile(series.run[series.complete], 0.25)) - 1)
    used = (series.run > whole) & (series.position >= max(order, skipped))
    if (count := int(used.sum()) - m * order - 2 * others - 1) < 10:
        return None
    counts = np.r_[np.full(q, span), np.full(m, order + 1), np.full(others, 2)]
    u = series.standard_exog
    gram = lagged_gram(series, np.c_[u[:, timed], series.standard, u[:, ~timed]], counts, used)
    # A trace of noise keeps exact relations, as of a periodic input, from being singular.
    gram += 1e-10 * count * np.eye(len(gram))
    columns = np.arange(q * span).reshape(q, span)
    outputs = q * span + np.arange(m * (order + 1)).reshape(m, -1)
    past, first = outputs[:, 1:].ravel(), np.zeros(q, int)
    for j, own in enumerate(columns):
        recent = np.union1d(columns[:, 1 : order + 1], own[1 : min(_WIDTH, count // 4) + 1])
        alone, both = (_given(gram, own[:1], at)[0, 0] for at in (recent, np.r_[recent, past]))
        spare = max(count - len(recent), 1)
        # If the outputs drive the input, its lag 0 may be their effect and not their cause.
        first[j] = fdtrc(len(past), spare, (alone / both - 1) * spare / len(past)) < 0.01
    kept, out = np.r_[columns.ravel(), outputs[:, 0]], np.r_[past, outputs.max() + 1 : len(gram)]
    return _Sums(_given(gram, kept, out), count, columns, first)


def _repeats(series: TimeSeries, j: int) -> bool:
    """Whether a window of input ``j`` predicts the next exactly, so that either would do."""
    width = min(_WIDTH, series.length // 4)
    used = series.position >= 2 * width
    gram = lagged_gram(series, series.standard_exog[:, [j]], np.array([2 * width + 1]), used)
    gram += 1e-12 * used.sum() * np.eye(len(gram))
    left = _given(gram, np.arange(1), width + np.arange(1, width + 1))[0, 0]
    return bool(left < 1e-8 * gram[0, 0])


def _given(gram: Array, kept: Array, out: Array) -> Array:
    """The products of the columns ``kept``, with those in ``out`` regressed out."""
    cross = np.linalg.solve(np.linalg.cholesky(gram[np.ix_(out, out)]), gram[np.ix_(out, kept)])
    return gram[np.ix_(kept, kept)] - cross.T @ cross


def lagged_gram(series: TimeSeries, values: Array, counts: Array, used: Array) -> Array:
    """Centred products, over the ``used`` rows, of each column at lags 0 up to its ``counts``.

    A gap takes the last value before it, and the times before a trial its first. Products at
    the next lags differ only where a run of rows starts or ends, so the cost is linear in the lags.
    """
    span, trial = counts.max(), series.trial_of_row
    places = np.arange(len(values)) + span * (trial + 1)
    starts = series.bounds[trial][:, None]
    latest = np.where(np.isnan(values), starts, np.arange(len(values))[:, None])
    filled = np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(latest), axis=0))
    padded = np.repeat(np.c_[filled, np.ones(len(values))], np.diff(places, prepend=-1), axis=0)
    weight = np.zeros(len(padded) + 1)
    weight[places[used]] = 1
    counts = np.r_[counts, 1]
    column = np.repeat(np.arange(len(counts)), counts)
    lag = np.concatenate([np.arange(count) for count in counts])
    now = (padded * weight[:-1, None])[span:]
    edge = np.array([padded[span - k : len(padded) - k].T @ now for k in range(span)])[lag, column]
    turns = np.flatnonzero(np.diff(weight))
    rows = padded[turns[:, None] - lag, column]
    change = rows.T @ (rows * np.diff(weight)[turns, None])
    gram, later = np.empty((len(lag), len(lag))), np.flatnonzero(lag)
    gram[:, lag == 0], gram[lag == 0] = edge, edge.T
    for k in later:
        gram[k, later] = gram[k - 1, later - 1] + change[k - 1, later - 1]
    return gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1]) / gram[-1, -1]
