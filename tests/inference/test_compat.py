"""The private parts of nutpie, PyMC and PyTensor that we use. A failure names the file to mend."""

import dataclasses
import re
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesss as bs
from bayesss.inference import compat
from bayesss.inference.priors import Prior, as_prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.kernels import density
from bayesss.kernels.jit import jit

pytestmark = pytest.mark.stack

#: What shows that a file reaches into each library, and the only files that may.
CONFINED = {
    r"numba\.(core|np)\b|\.fndesc": {
        "caching.py",
        "kernels/density.py",
        "kernels/jit.py",
        "kernels/lanes.py",
        "kernels/layout.py",
        "kernels/panels.py",
        "kernels/tiles.py",
    },
    r"CompiledPyMCModel|get_arrow_trace": {"inference/compat.py"},
    r"pytensor\.(link|tensor\.rewriting)|from pymc\S* import _": {"inference/ops.py"},
    r"dist_params|base_rv_op": {"inference/priors.py"},
}
#: The fields of nutpie's compiled model that we leave empty.
MAY_BE_EMPTY = {"dims", "_coords", "shared_data", "shared_var_keys", "reparameterized_names"}
MAY_BE_EMPTY |= {"logp_func", "expand_func", "_transform_adapt_args"}


class Inputs(NamedTuple):
    centre: float


@jit
def kernel(theta, reals, ints, grad):
    total = 0.0
    for i in range(len(theta)):
        grad[i] = reals[0] - theta[i]
        total -= 0.5 * grad[i] ** 2
    return total


@contextmanager
def relying_on(library, part, file):
    try:
        yield
    except Exception as error:
        pytest.fail(
            f"{library} {version(library)} has changed {part}, which bayesss uses in "
            f"inference/{file}: {error!r}"
        )


@pytest.fixture(scope="module")
def problem():
    scale = Parameter("scale", Prior("HalfNormal", 1.0), np.array([0.5, 1.0]))
    return Problem(kernel, (scale,), Inputs(2.0), report=None)


@pytest.mark.parametrize("sign", CONFINED)
def test_private_parts_stay_in_their_files(sign):
    root = Path(bs.__file__).parent
    users = [path for path in root.rglob("*.py") if re.search(sign, path.read_text("utf-8"))]
    assert {path.relative_to(root).as_posix() for path in users} == CONFINED[sign]


def test_nutpies_compiled_model_has_the_fields_that_we_fill():
    with relying_on("nutpie", "the fields of CompiledPyMCModel", "compat.py"):
        model = compat.nutpie_model(("density", "expand"), "context", 2, "start")
        empty = {f.name for f in dataclasses.fields(model) if getattr(model, f.name) == {}}
        assert empty <= MAY_BE_EMPTY


@pytest.mark.parametrize("low_rank", [False, True])
def test_nutpie_samples_our_c_functions_and_its_raw_trace_can_be_read(problem, low_rank):
    size, callbacks, context = len(problem.start), density.callbacks(), problem.context
    with relying_on("nutpie", "its C interface, its options or its raw trace", "compat.py"):
        model = compat.nutpie_model(callbacks, context, size, lambda _: problem.start)
        options = compat.low_rank_option() if low_rank else {}
        options |= {"progress_bar": False, "return_raw_trace": True, "blocking": False}
        sampler = compat.import_nutpie().sample(model, draws=5, tune=30, chains=1, **options)
        draws, statistics = compat.nutpie_draws(sampler.wait(), 5, {"theta": (size,)})
        last = problem.starting_at(draws["theta"][0, -1]).start
        assert statistics["lp"].shape == (1, 5)
        assert statistics["lp"][0, -1] == pytest.approx(problem.log_density(last)[0])


def test_pymc_starts_a_variable_where_we_say():
    with relying_on("pymc", "_support_point, or how a distribution's Op is copied", "ops.py"):
        from bayesss.inference.ops import started

        with pm.Model() as model:
            model.register_rv(started(pm.Normal.dist(shape=2), [3.0, 4.0]), "x")
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            assert_allclose(model.initial_point()["x"], [3, 4])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_pytensor_runs_and_differentiates_a_kernel(problem, mode):
    at = problem.constrain(problem.start)
    value, slope = problem.log_likelihood(at)
    with relying_on("pytensor", "its Numba dispatch, or an Op's gradient", "ops.py"):
        from bayesss.inference.ops import Likelihood

        theta = pt.dvector()
        total = Likelihood(problem.kernel)(theta, *map(pt.as_tensor, problem.packed))[0]
        found = pytensor.function([theta], [total, pt.grad(total, theta)], mode=mode)(at)
        assert_allclose(np.hstack(found), [value, *slope])


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_pytensor_calls_python_from_numba_without_a_warning():
    with relying_on("pytensor", "its fallback from Numba to Python", "ops.py"):
        from bayesss.inference.ops import Call

        x = pt.dvector()
        assert_allclose(Call(np.sort, (2,))(x).eval({x: [2.0, 1.0]}, mode="NUMBA"), [1, 2])


def test_pytensor_rewrites_the_sum_of_the_terms_to_the_total():
    with relying_on("pytensor", "how a rewrite is registered", "ops.py"):
        from bayesss.inference.ops import Pointwise

        total = pt.dscalar()
        summed = Pointwise(lambda: 1 / 0, (3,))(total).sum()
        assert summed.eval({total: 2.0}, mode="FAST_COMPILE") == 2


@pytest.mark.parametrize(
    ("family", "given", "expected"),
    [
        ("Normal", (1, 2), Prior("Normal", 1, 2)),
        ("LogNormal", (1, 2), Prior("LogNormal", 1, 2)),
        ("HalfNormal", (2,), Prior("HalfNormal", 2)),
        ("HalfStudentT", (3, 2), Prior("HalfStudentT", 3, 2)),
        ("HalfCauchy", (2,), Prior("HalfStudentT", 1, 2)),
        ("Gamma", (3, 2), Prior("Gamma", 3, 2)),
        ("Exponential", (2,), Prior("Gamma", 1, 2)),
        ("Uniform", (1, 2), Prior("Uniform", 1, 2)),
        ("Beta", (3, 2), Prior("Beta", 3, 2)),
    ],
)
def test_a_distribution_is_read_from_its_op(family, given, expected):
    with relying_on("pymc", f"the name or the parameters of {family}'s Op", "priors.py"):
        assert as_prior("x", getattr(pm, family).dist(*given)) == expected


def test_a_truncated_distribution_names_its_base():
    with relying_on("pymc", "base_rv_op", "priors.py"):
        prior = as_prior("x", pm.Truncated.dist(pm.Exponential.dist(1), upper=2))
        assert repr(prior) == "Truncated(Exponential)"
