"""The sparse model posed on one record: its priors, its sampler and what its fit holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, dense
from bayesss.classical.regression import Regressions
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Switches
from bayesss.inference.samplers.gibbs import Runner
from bayesss.inference.settings import Settings
from bayesss.inference.tables import PROBABILITY, SCALE, tabulate
from bayesss.models.lagged import delay_details
from bayesss.models.smooth_ar.links.kernels.likelihood import Inputs, log_likelihood
from bayesss.models.smooth_ar.links.network import Network, factor_of
from bayesss.models.smooth_ar.links.report import GROUPS, log_scales, report
from bayesss.models.smooth_ar.links.sampling import LinkChain, Start, run_links
from bayesss.models.smooth_ar.report import precision
from bayesss.results.result import Estimate

#: The median and the sd of the logarithm of each scale's prior.
_PRIORS = {
    "coef_sd": (0.5, 1.0),
    "onset": (2.0, 1.0),
    "smoothness": (1.5, 0.5),
    "link_sd": (0.25, 0.6),
    "link_onset": (2.5, 0.6),
    "link_smoothness": (2.0, 0.5),
    "input_sd": (0.5, 2.0),
    "input_onset": (3.0, 1.0),
    "input_smoothness": (1.5, 0.5),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkProblem(Problem):
    """The likelihood is that of the full graph. The chains start at ``coef`` and ``omega``."""

    network: Network
    coef: Array
    omega: Array
    smoothness: float | None

    def with_priors(self, priors: Mapping[str, Any]) -> Problem:
        names = [p.name for p in self.parameters if not p.name.startswith("noise_")]
        if unknown := sorted(set(priors) - set(names)):
            raise ValueError(f"priors names {unknown}, but with sparse=True it may name {names}.")
        return super().with_priors(priors)

    def chains(self, count: int, rng: np.random.Generator) -> list[LinkChain]:
        """They start from graphs that range from full to empty, so that a trap is noticed."""
        named = {p.name: p for p in self.parameters}
        groups = [[named[n] for n in names if n in named] for names in GROUPS if names[0] in named]
        tables = np.vstack([np.stack([tabulate(p, SCALE) for p in row], 1) for row in groups])
        starts = {name: np.asarray(p.start)[None] for name, p in named.items()}
        scales, density = log_scales(starts, self.smoothness)[0], named["density"]
        start = Start(
            self.coef, self.omega, scales, dense(tables), tabulate(density, PROBABILITY)[0]
        )
        cuts, streams = np.linspace(0, 1, count), rng.spawn(count)
        return [
            LinkChain(self.network.moments, start, *own) for own in zip(cuts, streams, strict=True)
        ]

    def draw(self, settings: Settings, rng: np.random.Generator, run: Runner) -> Draws:
        kind = precision(settings.chains * settings.draws * self.coef.size)
        draws = run_links(self.chains(settings.chains, rng), settings, run, kind)
        d, scales = len(self.omega), np.exp(draws.pop("scales"))
        draws["included"] = draws.pop("linked")[..., ~np.eye(d, dtype=bool)]
        sampled = {p.name for p in self.parameters}
        places: tuple[Any, ...] = slice(d), d, d + 1
        for names, rows in zip(GROUPS, places, strict=True):
            draws |= {n: scales[:, :, rows, k] for k, n in enumerate(names) if n in sampled}
        return draws | factor_of(draws.pop("omega"))


def pose(
    series: TimeSeries, regressions: Regressions, smoothness: float | None, initial: Estimate | None
) -> LinkProblem:
    """``initial`` is the dense estimate from which the chains start, if there is one."""
    if (rank := regressions.series.n_channels) < series.n_channels:
        raise DataError(
            f"The {series.n_channels} channels have rank {rank}, as after an average reference or "
            "the removal of components. Some are then sums of the others, and no link can be told "
            f"from a combination of others. For sparse=True, select at most {rank} channels."
        )
    network = Network.of(regressions)
    d, pairs = series.n_channels, series.n_channels * (series.n_channels - 1)
    coef, omega = np.zeros(network.moments.yx.shape), np.eye(d)
    if initial is not None:
        coef, omega = network.rescaled(*(initial.parameters[n].values for n in ("ar", "noise_cov")))
    # Bartlett's form of the Wishart prior with d + 1 degrees of freedom and mean I.
    noise = (
        (Prior("Gamma", (d + 1 - np.arange(d)) / 2, (d + 1) / 2), "channel"),
        (Prior("Normal", 0.0, (d + 1) ** -0.5), "pair"),
    )
    parameters = [
        Parameter(name, prior, start, (dim,), 1 / np.sqrt(regressions.count))
        for (name, start), (prior, dim) in zip(factor_of(omega).items(), noise, strict=True)
    ]
    places, at = [], d + pairs // 2
    for names in GROUPS[: 2 + bool(series.n_inputs)]:
        shape, dims = ((d,), ("channel",)) if names is GROUPS[0] else ((), ())
        places.append(np.full((*shape, 3), -1))
        for k, name in enumerate(names[: 2 + (smoothness is None)]):
            median, sd = _PRIORS[name]
            prior, start = Prior("LogNormal", np.log(median), sd), np.full(shape, median)
            parameters.append(Parameter(name, prior, start, dims))
            places[-1][..., k], at = at + np.arange(start.size).reshape(shape), at + start.size
    parameters.append(Parameter("density", Prior("Beta", 1.0, 1.0), np.array(0.5)))
    log_unit, layout = np.log(network.unit).sum(), np.concatenate(places, axis=None)
    labels = [f"{source} -> {target}" for source, target in permutations(series.channels, 2)]
    switches = Switches("included", "link", labels, np.ones(pairs, int), np.full(pairs, at))
    return LinkProblem(
        log_likelihood,
        tuple(parameters),
        Inputs(network.moments, log_unit, smoothness or 0.0, layout, np.ones(pairs)),
        partial(report, network, smoothness, False),
        partial(report, network, smoothness, True),
        order=regressions.order,
        details=delay_details(regressions.delays),
        initial=initial,
        switches=switches if pairs else None,
        network=network,
        coef=coef,
        omega=omega,
        smoothness=smoothness,
    )
