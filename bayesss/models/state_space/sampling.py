"""The posterior of `StateSpace` in a chart, and the average of several orders' posteriors."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.nuts import Trace
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, join
from bayesss.models.state_space.chart import Chart
from bayesss.processes.canonical import Matrices


def pose(chart: Chart) -> Problem:
    """The model of the chart's order, with its default priors."""

    def report(draws: Draws, _: np.random.Generator) -> Labelled:
        sampled: Labelled = {"dynamics": (("direction",), draws["dynamics"])}
        return in_units(chart.series, *chart.matrices(join(draws))) | sampled

    kernel, inputs = chart.kernel
    order = len(chart.centre.gain)
    return Problem(kernel, _parameters(chart), inputs, report, order=order, cost=chart.cost)


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Problem):
    """The ``members`` have the probabilities ``chances``. Its prior is that of the first."""

    members: tuple[Problem, ...]
    chances: Array

    def with_priors(self, priors: Mapping[str, Any]) -> Problem:
        members = tuple(member.with_priors(priors) for member in self.members)
        return replace(self, parameters=members[0].parameters, members=members)

    def mixed(self, traces: list[Trace], rng: np.random.Generator) -> Trace:
        """Each draw is that of one member. A member's parameters are named as in ``0/sigma``."""
        grid = traces[0].statistics["diverging"].shape
        member = rng.choice(len(traces), grid, p=self.chances)
        draws = {f"{k}/{n}": a for k, trace in enumerate(traces) for n, a in trace.draws.items()}
        statistics = {
            name: np.choose(member, [trace.statistics[name] for trace in traces])
            for name in traces[0].statistics
        }

        def more(found: Diagnostics) -> Trace | None:
            later = [trace.more and trace.more(found) for trace in traces]
            pairs = zip(later, traces, strict=True)
            kept = [new or old._replace(more=None) for new, old in pairs]
            return self.mixed(kept, rng) if any(later) else None

        seconds = sum(trace.seconds for trace in traces)
        return Trace(draws | {"member": member}, statistics, seconds, traces[0].tune, more)


def averaged(members: list[Problem], chances: list[float]) -> Averaged:
    """Models of several orders, each widened to the highest by idle states."""
    order = max(member.order for member in members)

    def widened(member: Problem, draws: Draws, rng: np.random.Generator) -> Labelled:
        named, idle = member.report(draws, rng), order - member.order
        del named["dynamics"]
        for name, (dims, values) in named.items():
            extra = [(0, 0), *((0, idle * dim.endswith("state")) for dim in dims)]
            named[name] = dims, np.pad(values, extra)
        return named | {"n_states": ((), np.full(len(draws["sigma"]), member.order))}

    def report(draws: Draws, rng: np.random.Generator) -> Labelled:
        whole: Labelled = {}
        for k, member in enumerate(members):
            at = draws["member"] == k
            if at.any():
                own = {p.name: draws[f"{k}/{p.name}"][at] for p in member.parameters}
                for name, (dims, values) in widened(member, own, rng).items():
                    blank = np.empty((len(at), *values.shape[1:]), values.dtype)
                    whole.setdefault(name, (dims, blank))[1][at] = values
        return whole

    first = {field.name: getattr(members[0], field.name) for field in fields(Problem)}
    first |= {"order": order, "report": report, "report_prior": partial(widened, members[0])}
    return Averaged(**first, members=tuple(members), chances=np.array(chances))


def _parameters(chart: Chart) -> tuple[Parameter, ...]:
    declared = {
        "dynamics": (Prior("Normal"), "direction"),
        "level": (Prior("Normal"), "axis"),
        "sigma": (Prior("LogNormal", np.log(chart.start["sigma"]), 1.0), "channel"),
        "mixing": (Prior("Normal"), "pair"),
    }
    return tuple(
        Parameter(
            name, prior, chart.start[name], (dim,), 0.5 * chart.spread[name], name == "dynamics"
        )
        for name, (prior, dim) in declared.items()
    )


def in_units(series: TimeSeries, model: Matrices, mean: Array, initial_cov: Array) -> Labelled:
    """A model of the standardised series, in the user's units. The states have none."""
    scale, square = series.scale[:, None], ("state", "other_state")
    named: Labelled = {
        "mean": (("channel",), series.center + series.scale * mean),
        "noise_cov": (("channel", "other"), scale * model.noise_cov * series.scale),
        "transition": (square, model.transition),
        "gain": (("state", "channel"), model.gain / series.scale),
        "design": (("channel", "state"), scale * model.design),
        "initial_cov": (square, initial_cov),
    }
    if series.n_inputs:
        named["state_input"] = (("state", "input"), model.input_gain / series.exog_scale)
        named["obs_input"] = (("channel", "input"), scale * model.feedthrough / series.exog_scale)
    return named
