import numpy as np
import pytest

import distrel


def test_the_boundary_drawn_is_the_true_one_with_correlated_variables(tmp_path):
    normal = {"distribution": "normal", "std": 1}
    job = distrel.Job(
        {"r": {**normal, "mean": 10}, "c": {**normal, "mean": 0}, "s": {**normal, "mean": 5}},
        limit_states={"g": "r - s + 0.2 * c"},
        correlation=[("r", "s", -0.4), ("r", "c", 0.3)],
        seed=1,
    )
    (region,) = distrel.run(job, tmp_path / "c.zarr", workers=0).regions
    campaign = distrel.open_campaign(tmp_path / "c.zarr")
    physical, standard = campaign.plot("limit state").axes

    def boundary(axes):
        line = next(c for c in axes.collections if not getattr(c, "filled", True))
        return line.allsegs[0][0].T

    assert (physical.get_xlabel(), physical.get_ylabel()) == ("r", "s")
    r, s = boundary(physical)
    assert r - s == pytest.approx(-0.2 * region["design_point"]["c"], abs=0.02)
    beta = 5 / np.sqrt(1 + 1 + 0.04 + 2 * 0.4 + 2 * 0.2 * 0.3)
    assert boundary(standard)[0] == pytest.approx(beta, abs=0.05)


@pytest.mark.parametrize("others", [{}, {"x": {"distribution": "normal", "mean": 0, "std": 1}}])
def test_a_category_has_its_label_on_the_axis(tmp_path, others):
    kinds = {"$a$": 2, "b": -1, "c": 3}
    variables = {"kind": {"distribution": "categorical", "values": [*kinds]}, **others}
    job = distrel.Job(
        variables, lambda kind, **_: kinds[kind], method={"name": "mc", "max_calls": 50}
    )
    distrel.run(job, tmp_path / "c", workers=0)
    (axes,) = distrel.open_campaign(tmp_path / "c").plot("limit state").axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [*kinds]
    failing = next(dots for dots in axes.collections[1:]).get_offsets()[:, 0]
    assert abs(failing[:, None] - axes.get_xticks()).argmin(axis=1).mean() == 1
