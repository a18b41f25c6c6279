"""A fit's check of its own residuals, in a table, a figure and words."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from bayesss.arrays import Array, Draws
from bayesss.classical.misfit import Finding, Misfit, spike_sizes
from bayesss.data.series import TimeSeries
from bayesss.plots.checks import plot_check
from bayesss.processes.student import FEWEST_DF, inflation
from bayesss.processes.var_predictor import VARPredictor
from bayesss.results.display import NAMED, listed, stamps
from bayesss.results.result import Result

#: The residuals are the median over this many draws, or over fewer if they would cost more work.
_DRAWS, _WORK = 7, 2e8
#: How many channels the figure shows.
_SHOWN = 6
#: Outliers that multiply the variance by this much pull the fit towards white noise, so the
#: correlation that is left is their doing.
_RUINOUS = 2


class Checked(Result):
    """Adds the check of the one-step residuals."""

    def check(self) -> pd.DataFrame:
        """Whether the model suits the data: a row for each check and channel.

        A row is ``ok`` unless its ``value`` exceeds its ``limit``, which allows for chance and is
        never less than what matters in practice. Where it fails, ``finding`` says where and
        ``cure`` what to try. The value is NaN where there are too few residuals to judge.

        - ``outliers``: the factor by which gross residuals raise the variance.
        - ``tails``: the others' sd over their mean absolute size, where 1 is a normal's.
        - ``correlation``: the largest correlation with an earlier residual of any channel.
        - ``cycle``: the share of the variance in one sine wave, as of a season or a trend.
        - ``variance``: the largest ratio of sds between a stretch of the record and the rest.
        """
        return self._check.copy()

    def plot_check(self, *, ax: Any = None) -> Any:
        """The residuals over time, their autocorrelation and their quantiles, with faults marked.

        It has a row of three panels for each channel, or for the six that fit worst.
        """
        misfit = Misfit(self._check_residuals(), self.data)
        found = [misfit.findings(i) for i in range(self.data.n_channels)]
        worst = [
            -sum(f.value / f.limit for f in own.values() if f.value > f.limit) for own in found
        ]
        shown = np.sort(np.argsort(worst, kind="stable")[:_SHOWN])
        return plot_check(misfit, {int(i): found[i] for i in shown}, ax)

    def _misfit_notice(self) -> str:
        """A sentence for each check that fails, with its cure; empty if none does."""
        failed = self._check[~self._check["ok"]]
        kinds = list(dict.fromkeys(failed.index.get_level_values("check")))
        # These follow from the fault before them often enough that they would only mislead.
        echoes = {"tails": ("outliers", "variance"), "correlation": ("cycle",)}
        if "outliers" in kinds and failed.xs("outliers", level="check")["value"].max() > _RUINOUS:
            echoes |= {"correlation": ("outliers",), "cycle": ("outliers",)}
        lines = []
        for kind in (k for k in kinds if not set(echoes.get(k, ())) & set(kinds)):
            rows = failed.xs(kind, level="check")
            rows = rows.iloc[np.argsort(-(rows["value"] / rows["limit"]).to_numpy())]
            (first, *others), worst = map(repr, rows.index), rows.iloc[0]
            where = f" in channel {first}" * (self.data.n_channels > 1)
            also = f" (and likewise in {listed(others)})" * bool(others)
            lines.append(f"The residuals{where} {worst['finding']}{also}. {worst['cure']}")
        lines += ["See fit.check() and fit.plot_check()."] * bool(lines)
        if (df := np.median(self._values.get("df", np.inf))) < FEWEST_DF:
            lines.append(
                f"With about {df:.1f} degrees of freedom the noise has hardly a variance, so trust "
                "the shape of a spectrum but not its level. Values that repeat are a common cause."
            )
        return "\n".join(lines)

    @cached_property
    def _check(self) -> pd.DataFrame:
        data = self.data
        misfit = Misfit(self._check_residuals(), data)
        found = [misfit.findings(i) for i in range(data.n_channels)]
        rows = []
        for kind in found[0]:
            for i, own in enumerate(found):
                value, limit, _ = own[kind]
                words = _words(kind, own[kind], i, self) if value > limit else ("", "")
                rows.append((kind, data.channels[i], value, limit, not value > limit, *words))
        columns = ["check", "channel", "value", "limit", "ok", "finding", "cure"]
        return pd.DataFrame(rows, columns=columns).set_index(["check", "channel"])

    def _check_residuals(self) -> Array:
        """(row, channel): standard normal if the model is right, and NaN where there is none."""
        data, costs = self.data, self._as_drawn_costs()
        size = int(np.prod(self._grid))
        count = min(int(np.clip(_WORK / costs["work"], 1, _DRAWS)), size)

        def errors(values: Draws, _: np.random.Generator) -> Array:
            out = self._scaled_errors(values)
            if "df" in values:
                df = values["df"][:, None, None]
                tail = stdtr(df, -np.abs(out) * np.sqrt(inflation(df)))
                out = -np.sign(out) * ndtri(np.maximum(tail, 1e-300))
            return out

        picked = (2 * np.arange(count) + 1) * size // (2 * count)
        draws = np.concatenate(self._map(errors, picked, costs["memory"]))
        residuals = draws[0] if count == 1 else np.median(draws, axis=0)
        if self._varies and "df" not in self._values and not data.n_inputs:
            # Such a model takes a spike for a moment of great noise, and leaves no residual.
            # The first values have no past to be judged by.
            sizes = spike_sizes(data) * (data.position >= self._n_conditioned)[:, None]
            residuals = np.where(np.abs(sizes) > np.fmax(np.abs(residuals), 6), sizes, residuals)
        return residuals

    def _scaled_errors(self, values: Draws) -> Array:
        """(draw, row, channel): the one-step errors over their sds."""
        data = self.data
        predictor, rows = self._as_drawn(values), np.arange(len(data.values))
        if isinstance(getattr(predictor, "inner", predictor), VARPredictor):
            # These are the rows that were fitted; the others would need a far dearer filter.
            rows = data.windows(self._n_conditioned)
        mean, variance = predictor.one_step(rows)[1:]
        out = np.full((len(mean), *data.values.shape), np.nan)
        out[:, rows] = (data.values[rows] - mean) / np.sqrt(variance) + 0 * variance
        return out


def _words(kind: str, found: Finding, i: int, fit: Result) -> tuple[str, str]:
    """What a failed check found, to follow "The residuals", and its cure."""
    data, model, name = fit.data, fit.model, fit.model._name()
    heavy = "noise='student'" + ("" if hasattr(model, "noise") else " in SmoothAR or ARMA")
    shocks = [heavy] * ("df" not in fit.parameters)
    shocks += ["jumps=True"] * (getattr(model, "jumps", None) is False)
    shocks += ["ChangePoint"] * (not shocks and name != "ChangePoint")
    real = f" For real shocks, use {' or '.join(shocks)}." * bool(shocks)
    higher = "Raise order=" if hasattr(model, "order") else "Raise ar="
    if kind == "outliers":
        count, wrong = len(found.where), "For wrong measurements, use outliers=True."
        text = "have a gross outlier" if count == 1 else f"have {count} gross outliers, the worst"
        cure = "Look at those values." if getattr(model, "outliers", False) else wrong
        return f"{text} at {times_of(data, found.where)}", cure + real
    if kind == "tails":
        return "have heavy tails", real.strip() or "A transformation, such as the log, may help."
    if kind == "variance":
        first, last, louder = found.where
        when = " to ".join(stamps(data.index[[first, last]]))
        size = f"{found.value:.1f} times {'larger' if louder else 'smaller'}"
        cures = {
            "TVAR": "Use volatility=True and a higher resolution=, or ChangePoint.",
            "ChangePoint": "Raise max_changes=, or use TVAR if the change is gradual.",
        }
        other = "Use TVAR or ChangePoint, or take logs if the noise grows with the level."
        if hasattr(model, "transform") and model.transform is None:
            other = "Use transform='log' if the noise grows with the level, or else TVAR."
        return f"are {size} from {when} than elsewhere", cures.get(name, other)
    seasonal = {"ARMA": "seasonal=(0, 1, 1, {})", "Structural": "period={}"}
    season = seasonal.get(name, "Structural(period={})")
    if kind == "cycle":
        share, period = f"{found.value:.0%} of their variance", found.where
        if period > data.length / 2.5:
            trend = {"ARMA": "diff=1", "Structural": "a higher trend="}.get(name, "Structural")
            return f"have {share} in a slow drift", f"Use {trend}, or difference the data."
        whole = abs(period - round(period)) < period**2 / data.length / 2
        cure = season.format(round(period)) if whole else f"Structural(period={period:.4g})"
        text = f"have {share} in a cycle of {period:.3g} samples"
        auto = {"ARMA": "seasonal", "Structural": "period"}.get(name)
        found_by = f" {auto}='auto' finds the whole season."
        found_by *= bool(auto) and getattr(model, str(auto)) is None
        return text, f"{higher}, or use {cure} if that is a season or a part of one.{found_by}"
    lag, source = found.where
    other = f" with channel {data.channels[source]!r}" * int(source != i)
    cure = f", or use {season.format(lag)} if that is a season" * int(lag > 3 and source == i)
    return f"are correlated by {found.value:.2f}{other} at lag {lag}", f"{higher}{cure}."


def times_of(data: TimeSeries, rows: Array) -> str:
    """The first few of ``rows``, by their stamps and trials."""
    named = np.sort(rows[:NAMED])
    times = stamps(data.index[data.position[named]])
    if data.trials is not None:
        trials = (data.trials[k] for k in data.trial_of_row[named])
        times = [f"{t} in trial {trial!r}" for t, trial in zip(times, trials, strict=True)]
    return f"time{'s' * (len(times) > 1)} {listed(times)}"
