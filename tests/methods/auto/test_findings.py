from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import distrel
from distrel.methods.auto.findings import _on_parts
from distrel.problem.formulas.expression import Expression
from distrel.problem.limit_states import System
from distrel.surrogate.plan import Quantity


@pytest.mark.parametrize(
    ("formula", "learnt", "advised"),
    [
        ("1 - sway", None, True),
        ("1 - max(sway, drift)", "sway", True),
        ("1 - max(abs(sway))", None, False),
        ("1 - max(abs(sway))", "max(abs(sway))", False),
        ("1 - max(sway)", "sway[0]", False),
    ],
)
def test_nobody_is_told_to_return_the_array_that_they_return(formula, learnt, advised):
    job = distrel.Job({"x": stats.norm()}, lambda x: {}, limit_states={"g": formula})
    rough = SimpleNamespace(
        plan=SimpleNamespace(quantities=[Quantity(Expression(learnt).steps if learnt else 0)]),
        emulators=[SimpleNamespace(pieces=0, has_step=False, noise=0)],
        system=System.series(["g"]),
        crashed=np.zeros(500, bool),
    )
    said = _on_parts(rough, [], job.limit_states)
    assert ["as an array" in text for text in said] == [True] * advised
