import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.gp.warp import Warp, strength_of_logarithm

VALUES = np.random.default_rng(0).uniform(-0.4, 1.0, 20)


@given(st.sampled_from(["none", "log", "asinh", "square"]), st.floats(-6, 6))
def test_a_warp_keeps_signs_and_order_and_is_undone(name, strength):
    warp = Warp.of(name, abs(strength) if name == "asinh" else strength, VALUES)
    warped = warp(VALUES)
    assert np.array_equal(np.sign(warped), np.sign(VALUES))
    assert np.array_equal(np.argsort(warped), np.argsort(VALUES))
    assert warp.inverse(warped) == pytest.approx(VALUES, abs=1e-6)


@pytest.mark.parametrize("origin", [-0.7, 1.3])
def test_at_its_natural_strength_the_log_warp_is_a_logarithm(origin):
    warped = Warp.of("log", strength_of_logarithm(origin, VALUES), VALUES)(VALUES)
    assert abs(np.corrcoef(warped, np.log(np.abs(VALUES - origin)))[0, 1]) > 1 - 1e-12
