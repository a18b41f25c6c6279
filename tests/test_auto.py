"""``None`` and ``"auto"`` both mean "choose for me", unless each has a meaning of its own."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesss as bs
from bayesss.auto import chooses
from bayesss.cli.options import parse_model
from bayesss.models.loading import MODELS, model_type

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")

#: The options that are chosen under either word.
CHOSEN = {
    "ARMA": ["ar", "ma", "diff"],
    "ChangePoint": ["order", "max_changes", "min_length", "noise"],
    "SmoothAR": ["order", "smoothness", "delay"],
    "StateSpace": ["order", "past", "future", "delay"],
    "Structural": ["trend", "harmonics"],
    "SubsetAR": ["order", "delay"],
    "TVAR": ["order", "smoothness", "resolution"],
}
#: Those for which None means none.
DISTINCT = {"ARMA": ["seasonal", "transform"], "Structural": ["period", "transform"]}

PROCESS = bs.VAR(ar=[0.6, -0.3], noise_cov=1.0)
Y = np.ravel(PROCESS.simulate(200, seed=0))


def pairs(table):
    return [(name, option) for name, options in table.items() for option in options]


@cache
def estimate(name):
    return model_type(name)(order=2).estimate(Y)


#: For each argument, a call that passes it and gives something to compare.
CALLS = {
    "sliding window": lambda x: bs.StateSpace(order=1).sliding(Y, window=x).spectrum(),
    "sliding step": lambda x: bs.StateSpace(order=1).sliding(Y, window=100, step=x).spectrum(),
    "nonlinear span": lambda x: bs.StateSpace(order=1).nonlinear(Y, span=x).order,
    "predictor rank": lambda x: repr(estimate("StateSpace").predictor(rank=x)),
    "estimate window": lambda x: bs.ChangePoint(order=2).estimate(Y, window=x).tests(),
    "window_length": lambda x: repr(bs.ChangePoint(order=2).window_length(Y, candidates=x)),
    "changes": lambda x: estimate("ChangePoint").changes(x),
    "regimes": lambda x: estimate("ChangePoint").regimes(n_changes=x),
    "yule_walker order": lambda x: bs.yule_walker(Y, order=x).spectrum(),
    "yule_walker max_order": lambda x: bs.yule_walker(Y, max_order=x).spectrum(),
    "frequencies": lambda x: estimate("SmoothAR").spectrum(frequencies=x),
    "from_covariances": lambda x: bs.toolbox.from_covariances(0.5 ** np.arange(6), order=x).gain,
}


@pytest.mark.parametrize(("name", "option"), pairs(CHOSEN))
def test_both_words_make_one_model(name, option):
    none, auto = (model_type(name)(**{option: word}) for word in (None, "auto"))
    assert none == auto and hash(none) == hash(auto) and repr(none) == repr(auto)
    assert parse_model(f"{name}({option}='auto')") == parse_model(f"{name}({option}=None)") == none


@pytest.mark.parametrize(("name", "option"), pairs(DISTINCT))
def test_none_still_means_none(name, option):
    for word in (None, "auto"):
        assert getattr(model_type(name)(**{option: word}), option) == word


@pytest.mark.parametrize("name", MODELS)
def test_the_tables_hold_every_option_that_defaults_to_either_word(name):
    fields = dataclasses.fields(model_type(name))
    found = {field.name for field in fields if field.default in (None, "auto")}
    assert found <= {*CHOSEN[name], *DISTINCT.get(name, ())}


@pytest.mark.parametrize(
    "options", [{"ar": "auto", "ma": 1}, {"drift": "auto"}, {"noise": None}, {"ar": "Auto"}]
)
def test_what_cannot_be_chosen_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bs.ARMA(**options)


def test_a_saved_fit_has_the_same_model(tmp_path):
    fit = bs.SmoothAR(order=2, smoothness="auto").fit(Y, seed=0, progressbar=False)
    assert bs.load(fit.save(tmp_path / "fit.nc")).model == bs.SmoothAR(order=2)


@pytest.mark.parametrize("argument", CALLS)
def test_both_words_give_one_result(argument):
    none, auto = map(CALLS[argument], (None, "auto"))
    labelled = isinstance(none, xr.DataArray | pd.DataFrame)
    assert none.equals(auto) if labelled else np.array_equal(none, auto)


def test_a_files_layout_is_found_but_a_column_may_be_called_auto(tmp_path):
    (path := tmp_path / "y.csv").write_text("bus;auto\n1,5;2,5\n3,5;4,5\n2,0;1,0\n")
    found = ["decimal", "delimiter", "encoding", "header_line", "date_order", "empty_rows"]
    frame = bs.read(path, columns="auto", **dict.fromkeys(found, "auto"))
    assert frame.to_dict("list") == {"auto": [2.5, 4.5, 1.0]}


def test_only_the_declared_arguments_change_by_place_or_by_name():
    function = chooses("size")(lambda name, size=None: (name, size))
    assert function("auto", "auto") == function(name="auto", size="auto") == ("auto", None)
    assert function("a", Y)[1] is Y
