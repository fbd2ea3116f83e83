import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from distrel.emulators.scatter.distribution import Scatter
from distrel.emulators.scatter.smoothers import History, Smoother, fit_smoother


@pytest.mark.parametrize("law", [stats.norm, stats.gumbel_l, stats.logistic(scale=0.6)])
def test_the_chance_follows_the_tail_and_a_width_that_varies(law):
    rng = np.random.default_rng(0)
    forecast, x = rng.uniform(-2, 5, 4000), rng.standard_normal((4000, 2))
    width = np.exp(0.3 * x[:, 0])
    scatter = Scatter(forecast, x, forecast + width * law.rvs(size=4000, random_state=rng))
    chance, true = expit(scatter.score(forecast, x)), law.cdf(-forecast / width)
    for rows in ((forecast > 2) & (x[:, 0] > 0), (forecast > 1) & (x[:, 0] < 0), forecast < 1):
        assert chance[rows].mean() == pytest.approx(true[rows].mean(), rel=0.25)


def test_a_solver_that_only_passes_or_fails_gets_its_rate():
    rng = np.random.default_rng(0)
    g, flat = np.where(rng.random(1000) < 0.1, -1.0, 1.0), np.full(1000, 0.8)
    scatter = Scatter(flat, np.zeros((1000, 1)), g)
    assert expit(scatter.score(flat[:1], np.zeros((1, 1)))) == pytest.approx(0.1, rel=0.25)


def test_a_history_beats_a_linear_fit_and_knows_its_error():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1200, 20))
    linear = x @ rng.standard_normal((20, 30)) / np.sqrt(20)
    y = linear + 0.05 * np.cumsum(linear * np.abs(linear), axis=1)
    history = History(x[:200], y[:200])
    error = np.std(history.predict(x[200:]) - y[200:])
    assert error < 0.7 * np.std(x[200:] @ np.linalg.lstsq(x[:200], y[:200])[0] - y[200:])
    assert np.std(history.left_out - y[:200]) == pytest.approx(error, rel=0.2)


def test_a_norm_in_a_few_oblique_directions_is_found():
    rng = np.random.default_rng(0)
    x, axes = rng.standard_normal((400, 12)), np.linalg.qr(rng.standard_normal((12, 3)))[0]
    y = np.linalg.norm(x @ axes, axis=1)
    smoother = Smoother(x[:120], y[:120], fit_smoother(x[:120], y[:120], None), 120)
    assert np.std(smoother.predict(x[120:]) - y[120:]) < 0.1 * y.std()
