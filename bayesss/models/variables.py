"""A posed model as PyMC's variables, with those of its remainder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, log

from bayesss.inference.graph import add_model
from bayesss.models.record import Record
from bayesss.models.remainder import REACH, SIZE, Remainder, remainder_of


def add_variables(
    record: Record, name: str, prefix: str, given: Mapping[str, Any], mean: Any
) -> Any:
    """Add the priors and the observed variable ``name`` to the enclosing model."""
    fixed = {
        key: pt.as_tensor(given[key]).astype("float64") for key in given.keys() & {SIZE, REACH}
    }
    if wide := sorted(key for key, value in fixed.items() if value.ndim):
        raise ValueError(f"given[{wide[0]!r}] must be a single number.")
    rest = {key: value for key, value in given.items() if key not in fixed}
    observed = add_model(record, name, prefix, rest, mean)
    if remainder := remainder_of(record.problem):
        _add_remainder(remainder, prefix, fixed)
    return observed


def _add_remainder(remainder: Remainder, prefix: str, given: Mapping[str, Any]) -> None:
    """Its size and reach. The coefficients are integrated out.

    The last free one's density takes the evidence, since PyMC warns of a Potential whenever it
    draws from the prior.
    """
    values = {key: pm.Deterministic(prefix + key, value + 0) for key, value in given.items()}
    free = [p for p in remainder.parameters if p.name not in given]
    if not free:
        evidence = remainder.log_evidence(values[SIZE], values[REACH], pt)
        pm.Potential(prefix + "remainder_evidence", evidence)
        return
    *first, last = free
    for p in first:
        values[p.name] = pm.modelcontext(None).register_rv(p.prior.dist(()), prefix + p.name)

    def logp(value: Any, other: Any) -> Any:
        pair = (value, other) if last.name == SIZE else (other, value)
        return pm.logp(last.prior.dist(()), value) + remainder.log_evidence(*pair, pt)

    low, high = getattr(last.prior, "support", (0, np.inf))
    pm.CustomDist(
        prefix + last.name,
        *values.values(),
        dist=lambda *_: last.prior.dist(()),
        logp=logp,
        support_point=lambda *_: pt.as_tensor(last.prior.inside(np.asarray(last.start))),
        default_transform=Interval(low, high) if np.isfinite(high) else log,
        class_name="Remainder",
    )
