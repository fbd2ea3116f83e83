import tracemalloc

import numpy as np
import pytest

from distrel.surrogate.regions import boundary_distance
from tests.methods.auto.test_density import exact


def test_the_distance_to_a_plane_among_many_variables_takes_little_memory():
    surrogate = exact(lambda u: 30 - 0.5 * u.sum(axis=1), 200)
    u = np.random.default_rng(0).standard_normal((100, 200))
    tracemalloc.start()
    distance = boundary_distance(surrogate, u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distance == pytest.approx((60 - u.sum(axis=1)) / np.sqrt(200), rel=1e-2)
    assert peak < 20e6  # The differences of all points at once are 32 MB.
