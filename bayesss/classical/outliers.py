"""Finding wrong measurements with a long autoregression, by stochastic EM.

Any value is wrong with a small probability, its channel's *rate*. A wrong value comes from a wide
Cauchy distribution, whatever the true one was, so that it says no more than a gap does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesss.arrays import Array, dense
from bayesss.classical.misfit import local_sd, robust_sd
from bayesss.classical.whitening import leave_one_out, whiten
from bayesss.data.series import TimeSeries, restandardised
from bayesss.kernels import outliers as kernels
from bayesss.kernels.jit import LOG_2PI
from bayesss.kernels.outliers import DRAW, PRUNE, SETTLE, Sites, Whitened

#: The scale of wrong values, in sds of the cleaned channel.
_WIDTH = 3.0
#: The prior rate of large shocks, where they are allowed, and their sd in sds of the noise.
_SHOCK_RATE, _SHOCK_SD = 0.02, 4.0
#: A value that is more sds than this from the truth is wrong beyond doubt, and beyond arithmetic.
ABSURD = 1e5
#: A value less likely to be wrong is not followed further.
DOUBTFUL = 0.02
_ROUNDS, _BLOCK = 15, 32
_OPENING = [SETTLE] * 3 + [PRUNE] * 2 + [DRAW]


class Suspects(NamedTuple):
    """What was found in a record. ``values`` and ``probability`` are (row, channel).

    ``values`` has one draw of the truth in place of each value that is probably wrong. ``draws``
    (sample, site) holds many, for the doubtful values whose flat positions are ``sites``.
    """

    values: Array
    probability: Array
    sites: Array
    draws: Array


def rates(probability: Array) -> Array:
    """Each channel's rate, from its count of wrong values and a prior of one in 200."""
    seen = np.sum(~np.isnan(probability), axis=0)
    return np.minimum((np.sum(probability > 0.5, axis=0) + 1) / (seen + 200), 0.1)


def log_wrong(values: Array, series: TimeSeries) -> Array:
    """The log density of ``values`` (..., channel) as wrong measurements of a cleaned series."""
    width = _WIDTH * series.scale
    return np.asarray(
        -np.log(np.pi * width) - 2 * np.log(np.hypot(1, (values - series.center) / width))
    )


def blocks(rows: Array, reach: int, full: int, most: int) -> Array:
    """Cuts between sites in ``rows``: past a distance of ``reach``, or where a block is ``full``.

    A block may grow to ``most`` to hold a stretch in which many channels are suspect at once.
    """
    cuts, crowd = [0], np.searchsorted(rows, rows, "right") - np.arange(len(rows))
    for i, apart in enumerate(np.diff(rows), 1):
        size = i - cuts[-1]
        if apart > reach or size >= (full if apart and crowd[i] < 12 else most):
            cuts.append(i)
    return np.array([*cuts, len(rows)])


@dataclass(frozen=True, eq=False)
class Screen:
    """The search in one record.

    Attributes
    ----------
    reach : int
        An order that the autoregression should be allowed.
    abrupt : bool
        Whether the level and the size of the noise may change with time.
    shocks : bool
        Whether the noise has heavy tails, so that a wild value may be a real shock.
    """

    series: TimeSeries
    rng: np.random.Generator
    reach: int = 0
    abrupt: bool = False
    shocks: bool = False

    def run(self) -> Suspects:
        """The search, from the record as it stands and then without what stands out from it.

        The autoregression can learn a long run of wrong values, which only the second start
        finds. But that one takes the peaks of a season for wrong, so the likelier end is kept.
        """
        from scipy.ndimage import median_filter

        raw = self.series.values
        filled = self._bridged(np.isnan(raw), True)
        wild = _beyond(raw - np.median(filled, axis=0), 100)
        apart = wild | _beyond(
            raw - np.column_stack([median_filter(y, 41, mode="mirror") for y in filled.T]), 3.3
        )
        ends = [self._search(wild)]
        if (apart & ~(ends[0][0].probability > 0.5)).any():
            ends.append(self._search(apart))
        found = max(ends, key=lambda end: end[1])[0]
        wrong = found.probability > 0.5
        samples = 200 if wrong.sum() < 1000 else 40
        found = self._round(found.values, wrong, rates(found.probability), False, samples)[0]
        return found._replace(values=np.where(np.isnan(raw), np.nan, found.values))

    def at_steps(self, rows: Array, channels: Array) -> Array:
        """Which of these values are beside a step in level, and belong to one of its sides."""
        series, width = self.series, 13 if self.abrupt else 25
        near = rows[:, None, None] + np.outer([-1, 1], np.arange(1, width + 1))
        inside = near.clip(0, len(series.values) - 1)
        sides = series.values[inside, channels[:, None, None]]
        own = (near == inside) & (
            series.trial_of_row[inside] == series.trial_of_row[rows, None, None]
        )
        sides = np.ma.masked_invalid(np.where(own, sides, np.nan))
        levels = np.ma.median(sides, axis=2)
        spread = np.ma.median(abs(sides - levels[..., None]), axis=2).mean(axis=1)
        step = abs(levels[:, 1] - levels[:, 0])
        off = abs(series.values[rows, channels, None] - levels).min(axis=1)
        lasting = (step > (3 if self.abrupt else 8) * spread) & (
            sides.count(axis=2).min(axis=1) > 8
        )
        return np.ma.filled(lasting & (off < step / 3), False)

    def _bridged(self, wrong: Array, blanks: bool = False) -> Array:
        """The values, with straight lines over ``wrong`` ones and gaps; blank rows if asked."""
        raw, rows = self.series.values, np.arange(len(wrong))
        kept = (~wrong & ~np.isnan(raw)).T
        lines = [np.interp(rows, rows[k], y[k]) for k, y in zip(kept, raw.T, strict=True)]
        blank = np.isnan(raw).all(axis=1, keepdims=True) & (not blanks)
        return np.where(blank, np.nan, np.column_stack(lines))

    def _search(self, wrong: Array) -> tuple[Suspects, float]:
        """Rounds until little changes, from these ``wrong`` values; and how good the end is."""
        values, rate, last = self._bridged(wrong), np.full(wrong.shape[1], 0.02), np.inf
        for turn in range(_ROUNDS):
            found, merit = self._round(values, wrong, rate, turn < 2, 6)
            before, wrong = wrong, found.probability > 0.5
            values, rate = found.values, rates(found.probability)
            steady = turn > 2 and abs(merit - last) < 0.01 * wrong.size
            if not (wrong | before).any() or steady and (wrong != before).sum() <= wrong.sum() / 30:
                break
            last = merit
        return found, merit

    def _round(
        self, values: Array, wrong: Array, rate: Array, robust: bool, samples: int
    ) -> tuple[Suspects, float]:
        """Fit the autoregression to ``values``, and judge the record by it.

        It also gives, roughly, the log posterior of just those being ``wrong`` that came in so.
        """
        raw, series = self.series.values, restandardised(self.series, values)
        if not (series.scale > 0).all():
            raise ArithmeticError("nothing varies but the outliers")
        record, noise = whiten(series, self.reach)
        self._rescale(record, robust)
        distance, precision = leave_one_out(record)
        base = logit(rate) + log_wrong(raw, series) + np.log(series.scale)
        width = 0.5 * (LOG_2PI - np.log(precision))
        probability = expit(base + width + 0.5 * distance**2)
        fitted = self._shock_gain(record) - noise * series.n_channels * series.complete.sum()
        merit = (base + width + 0.5)[wrong].sum() + fitted
        # The gaps in a row that is partly observed are drawn along with the wrong values.
        offset = (values - raw) / series.scale
        certain = ~(np.abs(offset) * np.sqrt(precision) < ABSURD) & ~np.isnan(values)
        doubted = self._doubted(series, record, distance) | wrong | certain
        rows, channels = at = np.nonzero(doubted)
        base = np.where(self.at_steps(*at), -np.inf, base[at])
        base, offset = np.where(certain[at], np.inf, base), np.where(certain[at], 0, offset[at])
        origin = np.where(certain[at], values[at], raw[at])
        chances, corrections = self._sample(record, rows, channels, base, offset, samples)
        probability[at] = np.where(np.isnan(raw[at]), np.nan, chances)
        draws, values = origin + corrections * series.scale[channels], values.copy()
        values[at], kept = draws[-1], probability[at] > DOUBTFUL
        return Suspects(values, probability, np.flatnonzero(doubted)[kept], draws[:-1, kept]), merit

    def _shock_gain(self, record: Whitened) -> float:
        """What allowing for shocks adds to the normal log-likelihood, up to a constant."""
        if not self.shocks:
            return 0.0
        used, wide = record.orders >= 0, np.hypot(1, _SHOCK_SD)
        errors = record.errors[used]
        shock = logit(_SHOCK_RATE) - np.log(wide) - 0.5 * (errors / wide) ** 2
        return float(np.sum(np.logaddexp(-0.5 * errors**2, shock) + np.log(record.weights[used])))

    def _rescale(self, record: Whitened, robust: bool) -> None:
        """Measure the errors in robust or local sds, where the plain ones would mislead."""
        used = record.orders >= 0
        for i in range(self.series.n_channels * (robust or self.abrupt or self.shocks)):
            own = record.errors[used, i]
            sd = np.array(max(robust_sd(own), 1e-3))
            if self.abrupt:
                sd = np.maximum(local_sd(own), 0.05 * sd)
            record.weights[used, i] = 1 / sd
            record.errors[used, i] /= sd

    def _doubted(self, series: TimeSeries, record: Whitened, distance: Array) -> Array:
        """The values that surprise, with their neighbours and what lies between near ones."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        # The channels of a row can be wrong together in a way that each seems to bear out.
        mixing = np.linalg.inv(record.taps[-1, 0])
        spread = np.sqrt(record.weights**-2.0 @ mixing**2)
        surprise = np.abs((record.errors / record.weights) @ mixing) / spread
        size = np.maximum(np.abs(distance), surprise - 0.5)
        found = size > max(3.0, np.quantile(size, 0.9))
        found |= np.abs(series.standard) > 5
        closed = minimum_filter1d(maximum_filter1d(found, 11, axis=0), 9, axis=0)
        return np.asarray(closed & ~np.isnan(series.values))

    def _sample(
        self, record: Whitened, rows: Array, channels: Array, base: Array, start: Array, count: int
    ) -> tuple[Array, Array]:
        """The sites' probabilities, and ``count`` draws of their corrections.

        One more draw follows, in which just those that are probably wrong are corrected.
        """
        copies, order = 1 + self.shocks, len(record.taps) - 1
        # A shock is a second site in the same place, which moves that row's error and no later one.
        places = np.column_stack([rows, channels, np.full(len(rows), order)]).repeat(copies, axis=0)
        ridge, base, start = np.zeros(len(places)), base.repeat(copies), start.repeat(copies)
        if self.shocks:
            variances = record.weights[rows] ** -2.0 @ np.linalg.inv(record.taps[-1, 0]) ** 2
            ridge[1::2] = 1 / (_SHOCK_SD**2 * variances[np.arange(len(rows)), channels])
            prior = logit(_SHOCK_RATE) + 0.5 * (np.log(ridge[1::2]) - LOG_2PI)
            places[1::2, 2], start[1::2] = 0, 0
            base[1::2] = np.where(np.isfinite(base[::2]), prior, -np.inf)
        sites = Sites(base, base > -np.inf, start, np.zeros(len(base)))
        cuts = blocks(places[:, 0], min(order, 8), _BLOCK, 8 * max(self.series.n_channels, 8))

        def passes(modes: list[int]) -> Array:
            out = np.empty((2, len(modes), len(base)))
            kernels.run(
                record, sites, dense(places, np.int64), ridge, cuts, np.array(modes), self.rng, *out
            )
            return out

        corrections, odds = passes(_OPENING + [DRAW] * count)[:, -count:, ::copies]
        chances = expit(odds).mean(axis=0)
        base[::copies] = np.where(chances > 0.5, np.inf, -np.inf)
        return chances, np.vstack([corrections, passes([DRAW] * 2)[0, -1:, ::copies]])


def _beyond(offsets: Array, factor: float) -> Array:
    """Which ``offsets`` exceed ``factor`` times the size that four in five stay within."""
    usual = np.nanquantile(np.abs(offsets), 0.8, axis=0)
    return np.asarray((np.abs(offsets) > factor * usual) & (usual > 0))
