"""The posterior of a model."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array, Draws
from bayesss.bands import require_prob
from bayesss.data.following import joined
from bayesss.data.series import restandardised
from bayesss.errors import notify, together
from bayesss.hooks import HOOKS
from bayesss.inference.diagnostics import Diagnostics, convergence, diagnose
from bayesss.results.checks import Checked
from bayesss.results.idata import to_idata
from bayesss.results.result import Estimate, row_labels
from bayesss.results.storage import save
from bayesss.results.updating import reweighted

#: How many parameters are summarised at once, which bounds the memory for a wide fit.
_BLOCK = 512


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Checked):
    """Draws from a model's posterior, with the data: immutable and self-contained.

    Attributes
    ----------
    model
        The specification that was fitted.
    order
        The order used, whether given or chosen.
    initial : Estimate or None
        The classical estimate that started the chains; ``None`` if it failed.
    priors : dict
        Each sampled parameter's prior in words, on the standardised scale.
    sample_stats : xarray.Dataset
        The sampler's statistics; its attributes hold ``tune`` and the sampling ``seconds``.
    is_prior : bool
        Whether these are draws from the prior.
    """

    initial: Estimate | None
    priors: dict[str, str]
    sample_stats: xr.Dataset
    is_prior: bool = False

    @property
    def posterior(self) -> xr.Dataset:
        """The parameters' draws, in the data's units."""
        return self.parameters.copy()

    @cached_property
    def idata(self) -> Any:
        """The installed ArviZ's container.

        It has ``posterior``, ``sample_stats``, ``observed_data``, ``log_prior`` and, unless it
        would be very large, a ``log_likelihood`` group of one-step terms.
        """
        return to_idata(self)

    def to_idata(
        self,
        *,
        prior: bool = False,
        posterior_predictive: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Any:
        """A new `idata`, with further groups.

        Parameters
        ----------
        prior : bool
            Add ``prior`` and ``prior_predictive``.
        posterior_predictive : bool
            Add ``posterior_predictive``: a new record like the data for each draw.
        draws : int, optional
            Thin every group to this many draws a chain.
        """
        return to_idata(self, prior, posterior_predictive, draws, seed)

    def summary(
        self, names: str | Iterable[str] | None = None, *, prob: float = 0.9
    ) -> pd.DataFrame:
        """A row for each parameter, or for those in ``names``.

        The columns are ``mean``, ``sd``, the central interval of probability ``prob`` from
        ``lower`` to ``upper``, ``median``, ``ess_bulk`` and ``r_hat``.
        """
        require_prob(prob)
        arrays = self._summarised(names)
        rows = [
            _summarise(values[..., first : first + _BLOCK].astype(float), prob)
            for values in (array.values.reshape(*self._grid, -1) for array in arrays)
            for first in range(0, values.shape[2], _BLOCK)
        ]
        columns = ["mean", "sd", "lower", "median", "upper", "ess_bulk", "r_hat"]
        return pd.DataFrame(np.vstack(rows), row_labels(arrays), columns)

    def diagnostics(self) -> Diagnostics:
        """The worst R-hat and effective sample size, the divergences, and whether all is ``ok``."""
        return self._diagnostics

    @together()
    def update(
        self, new: Any, *, exog: Any = None, seed: int | None = None, progressbar: bool = True
    ) -> Self:
        """A new fit that has also seen ``new``, the values that follow the fitted ones.

        The draws are reweighted where that leaves them converged, which keeps the order and takes
        a moment. Otherwise the model is fitted to the whole record again.

        Parameters
        ----------
        new
            Further times, placed by their stamps if they have any. Rows that repeat the fitted
            record are passed over. For a fit of trials, other trials may be given instead.
        exog
            The regressors at those times.
        """
        if self.is_prior:
            raise ValueError("These are draws from the prior; call model.fit for a posterior.")
        series, rows = joined(self._record, new, exog)
        updated: Self | None = None
        if self._reweighable:
            updated = reweighted(self, series, rows, np.random.default_rng(seed))
        if updated is not None:
            self.model._judge(updated)
            return updated
        if not self.sample_stats.attrs.get("tune"):
            notify(
                "These draws came from PyMC, and could not be reweighted. The model is fitted "
                "again with its own priors, without anything that a larger PyMC model added."
            )
        series, (chains, draws) = restandardised(series, series.values), self._grid
        options = {"chains": chains, "draws": draws, "seed": seed, "progressbar": progressbar}
        refitted: Self = self.model.fit(series, **options)
        return refitted

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one netCDF file that `bayesss.load` opens; an earlier file survives a failure."""
        return save(self, Path(path))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one HTML file, with the data, priors, convergence, figures and the baseline."""
        HOOKS["report"](self, Path(path))
        return Path(path)

    @property
    def _reweighable(self) -> bool:
        """Whether a draw means the same for a longer record."""
        return not (self._varies or self._is_cleaned or self._has_sizes)

    def _monitored(self) -> Draws:
        """What convergence is judged on, each (chain, draw, ...)."""
        return {str(n): v.values for n, v in self.parameters.items() if n not in self._hidden}

    def _advice(self) -> str:
        """What else to try if the chains have not converged."""
        return "A lower order may also help."

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._monitored(), self.sample_stats["diverging"].values, self._advice)

    def _title(self) -> str:
        return f"{'Prior' if self.is_prior else 'Posterior'} of {self.model!r}"

    def _headline(self) -> list[str]:
        lines = [*super()._headline(), "{} chains of {:,} draws".format(*self._grid)]
        if self.is_prior:
            return lines
        found = self.diagnostics()
        lines[-1] += (
            f"; R-hat at most {found.max_rhat:.3f}, at least {found.min_ess:,.0f} effective draws, "
            f"{found.divergences} divergences"
        )
        return lines + [found.message] * (not found.ok)

    def _facts(self) -> list[tuple[str, str, bool]]:
        rows, draws = super()._facts(), "\n".join(self._headline()[2:])
        if self.is_prior:
            return [*rows, ("Draws", draws, True)]
        ok, misfit = self.diagnostics().ok, self._misfit_notice()
        return [
            *rows,
            ("Sampling", "Converged. " * ok + draws, ok),
            ("Checks", misfit or "The residuals pass every check.", not misfit),
        ]


def _summarise(values: Array, prob: float) -> Array:
    """The rows of `Fit.summary` for ``values`` (chain, draw, parameter)."""
    flat = values.reshape(-1, values.shape[2])
    with np.errstate(all="ignore"):
        limits = np.quantile(flat, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
        mean, sd = flat.mean(axis=0), flat.std(axis=0)
    rhat, ess = convergence(values)
    return np.column_stack([mean, sd, *limits, ess.round(), rhat])
