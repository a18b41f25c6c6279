"""Tests of standardised one-step residuals.

Each has a limit that is the greater of two: what chance gives, and what is large enough to matter.
The first rules in a short record, and the second in a long one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit

from bayesss.arrays import Array
from bayesss.classical.onset import can_be_timed, lagged_gram, longest_lag
from bayesss.data.series import TimeSeries

#: The chance that one of the checks fails, in any channel, although the model is right.
LEVEL = 0.003
#: The fewest residuals from which a channel is judged.
FEWEST = 12
#: How many equal stretches are each set against the rest, and the ratio of sds that matters.
_STRETCHES = ((2, 1.5), (4, 1.75), (8, 2.0))
_LONGEST_LAG, _CROSS_WORK = 400, 1e9
#: The lags that whiten an input, and the samples in the mean that shows a slow response to it.
_WHITENING, _SMOOTHING = 10, 8
#: The forms of an input that show a response of one sample, of a few, and of many.
FORMS = "whitened", "whitened, in pairs", "smoothed"


class Finding(NamedTuple):
    """One check of one channel, which fails if ``value`` exceeds ``limit``."""

    value: float
    limit: float
    where: Any = None


def robust_sd(values: Array) -> float:
    """The sd of normal values about zero, unmoved by wild ones among up to a fifth of them."""
    sizes = np.abs(values)
    sd = np.quantile(sizes, 0.75) / 1.15
    if not sd > 1e-6 * np.quantile(sizes, 0.95):
        return float(np.sqrt(np.mean(sizes**2)))
    for _ in range(2):
        sd = np.sqrt(np.mean(sizes[sizes < 3.5 * sd] ** 2)) * 1.003
    return float(sd)


def local_sd(values: Array, width: int = 25) -> Array:
    """A robust sd about zero at each of ``values``: that before or after it, if greater."""
    from scipy.ndimage import percentile_filter

    padded = np.pad(np.abs(values), width, "reflect")
    spread = percentile_filter(padded, 75, width) / 1.15
    return np.maximum(*(spread[k : k + len(values)] for k in (width // 2, width + 1 + width // 2)))


def spike_sizes(series: TimeSeries) -> Array:
    """(row, channel): how far each value lies from its neighbours' median, in local sds.

    It needs no model, and a step in the level or the variance does not count.
    """
    from scipy.ndimage import median_filter

    sizes = np.zeros(series.values.shape)
    for trial, i in np.ndindex(len(series.bounds) - 1, series.n_channels):
        rows = np.arange(*series.bounds[trial : trial + 2])
        rows = rows[~np.isnan(series.values[rows, i])]
        if len(rows) >= FEWEST:
            y = series.values[rows, i]
            sd = local_sd(np.diff(y, prepend=y[1])) / np.sqrt(2)
            off = y - median_filter(y, 7, mode="mirror")
            sizes[rows, i] = off / np.where(sd > 0, sd, np.inf)
    return sizes


class Misfit:
    """The checks of ``residuals`` (row, channel) of ``series``, which are NaN where there is none.

    Attributes
    ----------
    scores : (row, channel)
        The residuals over their robust sd.
    gross : (channel,)
        The size of score that chance hardly ever reaches in a record of this length.
    correlations, pairs : (lag, channel)
        The autocorrelations from lag 1, and the number of products in each.
    with_inputs, input_sds : (form, input, lag, channel)
        The correlations with the inputs from lag 1, in each of `FORMS`, and their sds by chance.
    """

    def __init__(self, residuals: Array, series: TimeSeries) -> None:
        self.series, self.seen = series, np.isfinite(residuals)
        self.count, self.level = self.seen.sum(axis=0), LEVEL / series.n_channels
        self.scores = np.full(residuals.shape, np.nan, order="F")
        # Wild values are capped for the later checks, so that they neither hide nor fake a fault.
        self.capped: Array = np.zeros(residuals.shape, order="F")
        for i in np.flatnonzero(self.count >= FEWEST):
            own = residuals[self.seen[:, i], i]
            own = own - np.median(own)
            own /= robust_sd(own) or 1
            capped = own.clip(-3, 3) - own.clip(-3, 3).mean()
            self.scores[self.seen[:, i], i] = own
            self.capped[self.seen[:, i], i] = capped / (capped.std() or 1)
        count = np.maximum(self.count, FEWEST)
        self.gross = np.maximum(-stdtrit(0.4 * count, self.level / 2 / count), 4.5)
        self._transform()
        self._cross = self._cross_correlations()
        self.with_inputs, self.input_sds = self._input_correlations()

    def findings(self, i: int) -> dict[str, Finding]:
        checks = [self._outliers, self._tails, self._correlation, self._cycle, self._variance]
        checks += [self._input] * bool(self.series.n_inputs)
        judged = self.count[i] >= FEWEST and self.capped[:, i].any()
        return {c.__name__[1:]: c(i) if judged else Finding(np.nan, np.nan) for c in checks}

    def _outliers(self, i: int) -> Finding:
        """The factor by which gross residuals raise the variance, and their rows, worst first."""
        squares = self.scores[:, i] ** 2
        rows = np.flatnonzero(squares > self.gross[i] ** 2)
        rest = squares[squares <= self.gross[i] ** 2].mean()
        # Even one that is lost in a long record matters where a forecast starts from it.
        last = len(rows) and rows[-1] >= len(squares) - 2 and squares[rows[-1]] > 36
        worst = rows[np.argsort(-squares[rows])]
        return Finding(np.nanmean(squares) / rest if len(rows) else 1, 1 if last else 1.1, worst)

    def _tails(self, i: int) -> Finding:
        """The sd over the mean absolute size, as a multiple of a normal's; gross ones left out."""
        sizes = np.abs(self.scores[:, i])
        sizes = sizes[sizes <= self.gross[i]]
        ratio = np.sqrt(2 / np.pi * np.mean(sizes**2)) / max(sizes.mean(), 1e-300)
        chance = -ndtri(self.level) * 0.266 / np.sqrt(len(sizes))
        return Finding(ratio, 1 + max(0.06, chance * (1 + 3 * chance)))

    def _correlation(self, i: int) -> Finding:
        """The largest correlation with a channel's earlier residual, as (lag, that channel)."""
        own = self.correlations[:, i], self.pairs[:, i]
        r, pairs = (np.r_[a, b[:, i].ravel()] for a, b in zip(own, self._cross, strict=True))
        # Half of the level goes to the channel's own lags, and more of that to the short ones.
        shares = 1 / np.sqrt(np.arange(1, len(own[0]) + 1))
        others = len(r) - len(shares)
        shares = np.r_[shares / shares.sum(), np.ones(others) / max(others, 1)] / (1 + bool(others))
        limits = np.maximum(-ndtri(self.level / 2 * shares) / np.sqrt(np.maximum(pairs, 1)), 0.2)
        if not len(r):
            return Finding(np.nan, np.nan)
        k = int(np.argmax(np.abs(r) / limits))
        lag, source = (k, i) if k < len(own[0]) else divmod(k - len(own[0]), len(self.count))
        return Finding(abs(r[k]), limits[k], (lag + 1, source))

    def _cycle(self, i: int) -> Finding:
        """The share of the variance that one sine wave explains, and its period in samples."""
        k = 1 + int(np.argmax(self._power[1:, i]))
        count, size = self.count[i], 2 * (len(self._power) - 1)
        # At the highest frequency a wave has one phase, and the usual share counts it twice.
        share = self._power[k, i] * min(2, 1 + (size // 2 - k) / 2) / count**2
        return Finding(share, max(0.08, 2 * np.log(size / 2 / self.level) / count), size / k)

    def _variance(self, i: int) -> Finding:
        """The ratio of sds between a stretch and the rest, as (first, last, whether louder)."""
        squares, positions = self.capped[:, i] ** 2, self.series.position
        # Heavy tails make a variance less certain, as if it came from fewer values.
        worth = min(2 / max((squares**2).sum() / self.count[i] - 1, 1e-9), 1)
        found, length = [Finding(1, np.inf)], self.series.length
        for parts, matters in _STRETCHES:
            part = positions * parts // length
            counts, sums = (np.bincount(part, a, parts) for a in (self.seen[:, i], squares))
            for k in np.flatnonzero(np.minimum(counts, counts.sum() - counts) >= FEWEST):
                sizes = np.array([counts[k], counts.sum() - counts[k]])
                ratio = max(sums[k], 1e-12) / max(sums.sum() - sums[k], 1e-12) * sizes[1] / sizes[0]
                chance = fdtri(*(worth * sizes)[:: 1 if ratio > 1 else -1], 1 - self.level / 26)
                where = -(-k * length // parts), ((k + 1) * length - 1) // parts, ratio > 1
                found.append(
                    Finding(max(ratio, 1 / ratio) ** 0.5, max(matters, chance**0.5), where)
                )
        worst = max(found, key=lambda finding: finding.value / finding.limit)
        return worst if len(found) > 1 else Finding(np.nan, np.nan)

    def _input(self, i: int) -> Finding:
        """The largest correlation with an earlier value of an input, as (form, input, lag)."""
        r, sds = np.abs(self.with_inputs[..., i]), self.input_sds[..., i]
        if not (count := np.isfinite(sds).sum()):
            return Finding(np.nan, np.nan)
        limits = np.maximum(-ndtri(self.level / 2 / count) * sds, 0.2)
        form, j, k = at = np.unravel_index(np.argmax(r / limits), r.shape)
        return Finding(r[at], limits[at], (int(form), int(j), int(k) + 1))

    def _input_correlations(self) -> tuple[Array, Array]:
        """Under the right model, no function of an input's past is correlated with a residual.

        That holds under feedback too, which is why lag 0 is left out. The sds are White's, since
        an input and the noise may be loud together; they are infinite where nothing can be told.
        """
        from scipy import fft

        series, lags = self.series, longest_lag(self.series)
        shape = len(FORMS), series.n_inputs, lags, series.n_channels
        found, sds = np.zeros(shape), np.full(shape, np.inf)
        if not (timed := [j for j in range(series.n_inputs) if can_be_timed(series, j)]):
            return found, sds
        size = fft.next_fast_len(series.length + lags, real=True)

        def waves(rows: Array) -> Array:
            trials = np.nan_to_num(series.unstack(rows[None])[0])
            return fft.rfft(trials.reshape(-1, series.length, rows.shape[1]), size, axis=1)

        own = [waves(rows) for rows in (self.capped, self.capped**2, self.seen.astype(float))]
        for j in timed:
            for form, u in enumerate(_forms(series, j)):
                plain, squared = (waves(u[:, None] ** power).conj() for power in (1, 2))
                products, spread, energy = (
                    fft.irfft((a * b).sum(axis=0), size, axis=0)[1 : lags + 1]
                    for a, b in zip(own, (plain, squared, squared), strict=True)
                )
                told = energy > FEWEST
                norm = np.sqrt(np.where(told, energy * self.count, np.inf))
                found[form, j] = products / norm
                sds[form, j] = np.where(told, np.sqrt(spread.clip(0)) / norm, np.inf)
        return found, sds

    def _transform(self) -> None:
        """The autocorrelations within trials, and the power of what the trials have in common."""
        from scipy import fft

        series = self.series
        size = 2 * fft.next_fast_len(series.length, real=True)
        lags = min(max(series.length // 3, 1), _LONGEST_LAG, series.length - 1)

        def transformed(rows: Array) -> tuple[Array, Array]:
            trials = np.nan_to_num(series.unstack(rows.astype(np.float32)[None])[0])
            waves = fft.rfft(trials.reshape(-1, series.length, rows.shape[1]).mT, size)
            products = fft.irfft((np.abs(waves) ** 2).sum(axis=0))[:, 1 : lags + 1]
            return products.T, np.abs(waves.sum(axis=0)).T ** 2

        products, self._power = transformed(self.capped)
        alike = (self.seen == self.seen[:, :1]).all()
        pairs = transformed(self.seen[:, :1] if alike else self.seen)[0].round()
        self.pairs = np.broadcast_to(pairs, products.shape)
        self.correlations = np.where(self.pairs >= FEWEST, products / np.maximum(self.pairs, 1), 0)

    def _cross_correlations(self) -> tuple[Array, Array]:
        """Correlations (lag, channel, earlier channel) and their counts; fewer lags where dear."""
        n, d = self.capped.shape
        lags = min(len(self.correlations), int(np.clip(_CROSS_WORK / (n * d * d), 2, 24))) * (d > 1)
        products, pairs = np.zeros((lags, d, d)), np.zeros((lags, d, d))
        values, seen = self.capped.astype(np.float32), self.seen.astype(np.float32)
        for lag in range(1, lags + 1):
            within = self.series.position[lag:, None] >= lag
            products[lag - 1] = (values[lag:] * within).T @ values[:-lag] * (1 - np.eye(d))
            pairs[lag - 1] = (seen[lag:] * within).T @ seen[:-lag]
        return np.where(pairs >= FEWEST, products / np.maximum(pairs, 1), 0), pairs


def _forms(series: TimeSeries, j: int) -> list[Array]:
    """Input ``j`` in each of `FORMS`, with unit variance."""
    u, order = series.standard_exog[:, j], min(_WHITENING, series.length // 5)
    gram = lagged_gram(series, u[:, None], np.array([order + 1]), series.position >= order)
    whitening = np.r_[1, -np.linalg.lstsq(gram[1:, 1:], gram[1:, 0])[0]]
    forms = [
        np.convolve(u, taps)[: len(u)] * (series.position >= len(taps) - 1)
        for taps in (whitening, np.convolve(whitening, [1, 1]), np.ones(_SMOOTHING))
    ]
    return [form / (np.sqrt(np.mean(form**2)) or 1) for form in forms]
