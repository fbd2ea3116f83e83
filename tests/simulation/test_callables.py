import sys
from dataclasses import dataclass
from datetime import date
from enum import Enum
from types import SimpleNamespace

import numpy as np
import pytest
import xarray

from distrel.simulation.python.callables import describe
from tests.support.models import make_model, run


@dataclass(slots=True)
class Steel:
    modulus: float
    calls: int = 0

    @property
    def compliance(self):
        return 1 / self.modulus

    def strain(self, load):
        self.calls += 1
        return load * self.compliance


def from_a_dictionary(modulus):
    steel, log, cache = {"modulus": modulus}, [], {}

    def model(load):
        stiffness = [0.0]
        stiffness[0] = steel["modulus"]
        log.append(load)
        cache[load] = load / stiffness[0]
        return cache[load]

    return model


def from_an_object(modulus):
    steel = Steel(modulus)

    def model(load):
        steel.calls += 1
        return load / steel.modulus

    return model


def from_nested_settings(modulus):
    settings = SimpleNamespace(steel=Steel(modulus), log=[])
    return lambda load: settings.log.append(load) or load / settings.steel.modulus


def through_a_method(modulus):
    steel = Steel(modulus)
    return lambda load: 2 * steel.strain(load)


@pytest.mark.parametrize(
    "make", [from_a_dictionary, from_an_object, from_nested_settings, through_a_method]
)
def test_a_changed_parameter_is_another_model_and_bookkeeping_is_not(make):
    used = make(210.0)
    used(1.0)
    assert describe(used) == describe(make(210.0)) != describe(make(70.0))


class Grade(Enum):
    MILD, HARD = 235, 355


@dataclass(frozen=True)
class Plate:
    thickness: float


def defined(text, **names):
    exec(text, names)
    return names["model"]


@pytest.mark.parametrize(
    "texts",
    [
        ("model = lambda a: sum(a[0:2])", "model = lambda a: sum(a[0:3])"),
        ("model = lambda a: a[..., 0]", "model = lambda a: a[0, ...]"),
        ("model = lambda a, b: a - b", "model = lambda b, a: b - a"),
        ("model = lambda a: f(a, ((1, 2), 3))", "model = lambda a: f(a, (1, (2, 3)))"),
        ("model = lambda a: a in {'x', 'y'}", "model = lambda a: a in {'x', 'z'}"),
    ],
)
def test_an_edit_of_any_constant_or_parameter_is_seen(texts):
    before, same, after = (describe(defined(text)) for text in (texts[0], *texts))
    assert before == same != after


def test_a_kind_of_constant_that_no_python_has_yet_is_not_skipped():
    class Future:
        def __init__(self, value):
            self.value = value

        def __repr__(self):
            return f"<{self.value} at {id(self):#x}>"

    def holding(value):
        model = defined("model = lambda: 0.5")
        model.__code__ = model.__code__.replace(co_consts=((Future(value),),) * 2)
        return model

    models = [holding(1), holding(1), holding(2)]
    assert describe(models[0]) == describe(models[1]) != describe(models[2])


@pytest.mark.parametrize(
    "make",
    [
        slice,
        range,
        lambda n: {"a", n},
        lambda n: date(2020, 1, n),
        lambda n: list(Grade)[n - 1],
        lambda n: np.bool_(n - 1),
        lambda n: [Plate(n)],
        lambda n: np.array([n, "a"], object),
        lambda n: np.zeros((n, 2 // n)),
        lambda n: xarray.DataArray([n]),
    ],
)
def test_data_of_other_kinds_is_part_of_the_model(make):
    first, same, other = (defined("model = lambda: f(data)", data=make(n)) for n in (1, 1, 2))
    assert describe(first) == describe(same) != describe(other)


def test_a_set_that_the_model_fills_and_a_log_file_are_bookkeeping(tmp_path):
    def make(log):
        return defined("model = lambda x: seen.add(x) or print(x, file=log)", seen=set(), log=log)

    with (tmp_path / "a").open("w") as first, (tmp_path / "b").open("w") as second:
        (used := make(first))(1.0)
        assert describe(used) == describe(make(second))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
@pytest.mark.parametrize("as_object", [False, True])
def test_an_annotation_may_name_what_only_a_type_checker_knows(tmp_path, as_object):
    text = "def model(x: ArrayLike, n: np.int64):\n    return x * len(range(n))"
    source = {"function": defined(text)} if as_object else {"python": "m.py:model"}
    model = make_model(tmp_path, {"m.py": text}, constants={"n": 3}, **source)
    assert run(model, 2).values.item() == 6
