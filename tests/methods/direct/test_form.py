import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from distrel.problem.limit_states import System
from tests.methods.problems import columns, crashing, cubic, plane, run, warned

tail = stats.norm.sf


@pytest.mark.parametrize("name", ["form", "sorm"])
@given(beta=st.floats(-3, 8), dimension=st.integers(1, 6), unit=st.sampled_from([1e-9, 1, 1e9]))
def test_exact_on_a_linear_limit_state(name, beta, dimension, unit):
    alpha = np.arange(1.0, dimension + 1) / np.linalg.norm(np.arange(1.0, dimension + 1))
    done = run(name, lambda u: unit * (beta - u @ alpha), dimension=dimension)
    assert done.converged
    assert done.estimate.pf == pytest.approx(tail(beta), rel=1e-6, abs=0)
    assert done.estimate.interval is None
    assert done.estimate.regions[0].design_point == pytest.approx(beta * alpha, abs=0.01)


def test_form_finds_the_design_point_of_a_curved_limit_state():
    x = np.linspace(-2, 4, 60_001)
    surface = np.column_stack([x, 5 + np.cbrt((0.5 * (x - 2) ** 2 - 3) / 1.5)])
    beta = np.linalg.norm(surface, axis=1).min()
    assert stats.norm.isf(run("form", cubic).estimate.pf) == pytest.approx(beta, abs=1e-3)


def test_form_combines_the_planes_of_a_system():
    g = columns(plane(3, (1, 0, 0)), plane(3.2, (0.6, 0.8, 0)), plane(2, (0, 0, 1)))
    both, _ = integrate.quad(lambda x: stats.norm.pdf(x) * tail((3.2 - 0.6 * x) / 0.8), 3, 10)
    for cut_sets, exact in [
        (((0,), (1,)), tail(3) + tail(3.2) - both),
        (((0, 1, 2),), both * tail(2)),
        (((0, 1), (2,)), both + tail(2) - both * tail(2)),
    ]:
        done = run("form", g, System(("a", "b", "c"), cut_sets), dimension=3)
        assert done.estimate.pf == pytest.approx(exact, rel=3e-3)


def test_a_remote_limit_state_is_left_out():
    estimate = run("form", columns(plane(3), plane(60, (1, 0))), System.series("ab")).estimate
    assert estimate.pf == pytest.approx(tail(3))
    assert estimate.shares == pytest.approx({"a": 1, "b": 0})


@pytest.mark.parametrize("side", [1, -1])
def test_sorm_matches_a_rotated_paraboloid(side):
    rotation, kappa = stats.ortho_group.rvs(3, random_state=0), np.array([0.3, -0.1])

    def g(u):
        v = u @ rotation
        return side * (3.5 - v[:, 2] + v[:, :2] ** 2 @ kappa / 2)

    def beyond(**options):
        pf = run("sorm", g, dimension=3, options=options).estimate.pf
        return pf if side > 0 else 1 - pf

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    heights = 3.5 + (kappa[0] * nodes[:, None] ** 2 + kappa[1] * nodes**2) / 2
    assert beyond() == pytest.approx(weights @ tail(heights) @ weights / (2 * np.pi), rel=0.015)
    breitung = tail(3.5) / np.sqrt(np.prod(1 + 3.5 * kappa))
    assert beyond(formula="breitung") == pytest.approx(breitung, rel=1e-3)


def test_sorm_gives_no_number_for_a_circle_around_the_origin():
    done = run("sorm", lambda u: 9 - np.sum(u**2, axis=1))
    assert (done.converged, done.reason, done.estimate.pf) == (False, "curvature", None)


@pytest.mark.parametrize("name", ["form", "sorm", "is", "ak-is"])
@pytest.mark.parametrize(
    "g",
    [
        lambda u: np.ones(len(u)),
        lambda u: 1 + np.sum((u - 1) ** 2, axis=1),
        plane(40),
        crashing(plane(3), plane(2)),
    ],
    ids=["constant", "never fails", "remote", "crashes first"],
)
def test_a_search_that_does_not_converge_gives_no_number(name, g):
    done = run(name, g)
    assert (done.converged, done.reason, done.estimate.pf) == (False, "no_design_point", None)
    assert warned(done, "did not converge")


def test_a_crash_in_the_stencil_is_differenced_the_other_way():
    g = crashing(plane(3, (-0.6, 0.8)), plane(1e-4, (1, 0)))
    done = run("form", g)
    assert done.estimate.pf == pytest.approx(tail(3))
    assert warned(done, "no result")
    assert run("form", g, on_error="failure").estimate.pf is None
