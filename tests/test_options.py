"""Every option is normalised where it enters, spelled out in the signatures, and explained by help()."""

import dataclasses
import inspect
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import swtorch as sw
from swtorch.options import Options, Randomizing
from tests.trials import SMALL, numbers, trial, wedge

FIELDS = {item.name: item.default for item in dataclasses.fields(Options)}


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ({"folds": np.int64(10)}, {"folds": 10}),
        ({"folds": np.array(3), "repeats": np.uint8(2), "seed": np.int32(1)}, {"folds": 3, "repeats": 2, "seed": 1}),
        ({"debias": np.False_, "cluster_summaries": np.True_}, {"debias": False, "cluster_summaries": True}),
        ({"effect": np.str_("period"), "center": np.False_}, {"effect": "period", "center": False}),
        ({"learner": np.array(["linear", "tree"])}, {"learner": ["linear", "tree"]}),
        ({"correlation": pd.Index(["fitted"])}, {"correlation": ["fitted"]}),
    ],
)
def test_numpy_values_are_their_plain_ones(given, plain):
    one, other = (sw.fit(trial(), **({"learner": "linear"} | options)) for options in (given, plain))
    assert one.to_json() == other.to_json()


def test_ten_folds_are_ten():
    assert sw.crossfit(trial(), learner="none", folds=np.int64(10)).folds[0].nunique() == 10


def test_a_network_takes_numpy_values():
    plain = {"linear_start": False, "sparsity": 0.25, "steps": 30}
    given = {"linear_start": np.False_, "sparsity": np.float32(0.25), "steps": np.int64(30)}
    expected = numbers(trial(), learner=clone(SMALL).set_params(**plain))
    assert numbers(trial(), learner=sw.Neural(**SMALL.get_params() | given)) == expected
    assert numbers(trial(), learner=clone(clone(SMALL).set_params(**given))) == expected
    with pytest.raises(ValueError, match="width must be"):
        sw.fit(trial(), learner=clone(SMALL).set_params(width=0))


def test_other_arguments_take_numpy_values(tmp_path):
    result = sw.fit(trial(), learner="none")
    assert result.conf_int(np.float32(0.5)) == result.conf_int(0.5)
    assert result.randomization_test(np.int64(9), seed=np.int64(1)) == result.randomization_test(9, seed=1)
    wedge().to_csv(tmp_path / "trial.csv")
    assert len(sw.read(tmp_path / "trial.csv", labels=np.False_)) == 240
    assert len(sw.compare(trial(), np.array(["none", "linear"]), pd.Series(["fitted"])).tidy()) == 2


@pytest.mark.parametrize("options", [{"folds": True}, {"folds": np.float64(2.5)}, {"center": np.int64(1)}])
def test_values_of_another_kind_are_refused(options):
    with pytest.raises(ValueError, match="must be"):
        sw.fit(trial(), **options)


@pytest.mark.parametrize(
    ("function", "own", "inherited"),
    [
        (sw.fit, ["trial"], []),
        (sw.crossfit, ["trial"], []),
        (sw.estimate, ["trial", "predictions"], list(FIELDS)),
        (sw.compare, ["trial", "learners", "correlations", "effects"], ["learner"]),
    ],
)
def test_the_signatures_are_the_option_fields(function, own, inherited):
    parameters = inspect.signature(function).parameters
    test = vars(Randomizing()) if function in (sw.fit, sw.estimate) else {}
    test |= {"keep_models": False} if function is sw.crossfit else {}
    assert list(parameters) == [*own, *FIELDS, *test]
    assert {name: parameters[name].default for name in test} == test
    assert {name: parameters[name].default for name in FIELDS} == FIELDS | dict.fromkeys(inherited)
    assert [name for name, item in parameters.items() if item.annotation is item.empty] == []


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sw, sw.simulation, sw.plots)
    for name in module.__all__
    if callable(getattr(module, name))
}


def explained(thing):
    """The names that have an entry in the docstring: a line of names, with an indented text below it."""
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(thing) or "", re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def unexplained(function):
    names = [name for name in inspect.signature(function).parameters if name != "self" and not name.startswith("_")]
    missing = [name for name in names if name not in explained(function)]
    returns = inspect.isroutine(function) and inspect.signature(function).return_annotation is not None
    return missing + ["Returns"] * (returns and "Returns\n---" not in inspect.getdoc(function))


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_every_argument_and_attribute(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    assert "docs/" not in thing.__doc__
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    assert unexplained(thing) == []
    for member_name, member in vars(thing).items() if inspect.isclass(thing) else ():
        if member_name.startswith("_") or member_name.endswith("_request"):  # scikit-learn adds the latter
            continue
        if inspect.isroutine(getattr(thing, member_name)) and callable(getattr(thing, member_name)):
            assert unexplained(getattr(thing, member_name)) == [], member_name
        elif member_name not in explained(thing):
            assert member.__doc__, member_name


def test_help_explains_every_key_of_a_results_method():
    assert set(sw.fit(trial(), learner="none").method) == explained(sw.Result.method)
