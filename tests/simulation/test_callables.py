from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from distrel.simulation.python.callables import describe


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
