"""Runs drawn at known probabilities, and the estimate of Pf that needs no surrogate to be right.

With p the forecast chance of failure and A its mean, a run drawn from the density φ r gives

    A + (h - p) / r,

where h is 1 if it failed. That difference estimator is unbiased whatever p is (Särndal, Swensson
and Wretman 1992), and varies least for r ∝ √(p (1 - p)).

Variables that only the limit states use cost no simulation. So h, p and r are each averaged over
many values of those, one of them the run's own, which leaves it unbiased.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from distrel.arrays import Floats, Rng
from distrel.methods.auto.memory import Draw
from distrel.methods.auto.scattered.tuning import TUNING
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import systematic
from distrel.sampling.strata import Strata
from distrel.surrogate.model_inputs import ModelInputs

_CENTRES = 200
_VARIANTS = 128


class Design:
    """The density φ r of a round's runs, a defensive mixture (Hesterberg 1995) of four parts.

    One is the best if the forecast is right. One trusts only its order: r ∝ min(1, A / t)^1.5, with
    t the probability of a higher chance. One lies around the boundary, and one is φ itself.
    """

    def __init__(self, strata: Strata, other: Strata, nearby_share: float, rng: Rng) -> None:
        """Runs are drawn from the `strata`, so the boundary must be that of an `other` sample."""
        order = np.argsort(strata.score, kind="stable")
        self._u, self._scores, mass = strata.u[order], strata.score[order], strata.mass[order]
        # Where failure is the rule, survival takes its place.
        tails = np.cumsum(mass[::-1])[::-1], np.cumsum(mass)
        totals = [float(mass @ expit(sign * self._scores)) for sign in (1, -1)]
        self._ranked = np.minimum(max(min(totals), 1e-100) / tails[np.argmin(totals)], 1.0) ** 1.5
        self._parts = mass * np.array([_spread(self._scores), self._ranked])
        hedges = TUNING.ranked_share, nearby_share, TUNING.crude_share
        self._shares = np.array([1 - sum(hedges), *hedges])
        self._boundary = other.u[systematic(other.mass * _spread(other.score) ** 2, _CENTRES, rng)]

    def sample(self, count: int, rng: Rng) -> Floats:
        part, rho = systematic(self._shares, count, rng), TUNING.nearby_correlation
        u = rng.standard_normal((count, self._u.shape[1]))
        centres = self._boundary[rng.integers(_CENTRES, size=count)]
        u[part == 2] = (rho * centres + np.sqrt(1 - rho**2) * u)[part == 2]
        for k, weights in enumerate(self._parts):
            u[part == k] = self._u[systematic(weights, int(np.sum(part == k)), rng)]
        return u

    def ratio(self, u: Floats, score: Floats) -> Floats:
        """r."""
        rho, own = TUNING.nearby_correlation, np.sum(u**2, axis=1)
        centres, variance = rho * self._boundary, 1 - rho**2
        squares = own[:, None] - 2 * u @ centres.T + np.sum(centres**2, axis=1)
        nearby = logsumexp(-0.5 * squares / variance, axis=1, b=1 / _CENTRES)
        nearby += 0.5 * (own - u.shape[1] * np.log(variance))
        guided = np.array([_spread(score), np.interp(score, self._scores, self._ranked)])
        guided /= self._parts.sum(axis=1, keepdims=True)
        parts = *guided, np.exp(np.minimum(nearby, 300.0)), np.ones(len(u))
        return np.asarray(self._shares @ parts)

    def note(
        self, point: Floats, score: Callable[[Floats], Floats], inputs: ModelInputs, draw: Draw
    ) -> Draw:
        """The `draw` with this point's chance and weight, and its variance added."""
        unseen = inputs.dimension < len(point)
        centre = np.round(self._boundary.mean(axis=0), 2).tolist() if unseen else []
        u, mass = variants(point, inputs, draw.seed, centre)
        z = score(u)
        chance, weight = float(mass @ expit(z)), 1.0 / float(mass @ self.ratio(u, z))
        # All variants meet the same scatter, so the likelier fail whenever the less likely do.
        rising = np.argsort(z)
        above = np.cumsum(mass[rising][::-1])[::-1]
        square = float(np.diff(expit(z[rising]), prepend=0.0) @ above**2)
        variance = draw.variance + weight**2 * max(square - chance**2, 0.0)
        figures = {"chance": chance, "weight": weight, "variance": variance, "total": draw.total}
        short = {name: float(f"{value:.7g}") for name, value in figures.items()}
        return draw.model_copy(update=short | {"centre": centre})

    @property
    def variance(self) -> float:
        """About that of one run's estimate, if the forecast is right."""
        return float(self._parts[0].sum() ** 2 / self._shares[0])


def variants(
    point: Floats, inputs: ModelInputs, seed: int, centre: Sequence[float]
) -> tuple[Floats, Floats]:
    """Points that are the same simulation as `point`, and their probabilities."""
    if not centre:
        return point[None], np.ones(1)
    shift = inputs.moved(np.array([centre]), np.zeros(inputs.dimension))
    density = Mixture.around(np.concatenate([0.5 * shift, shift, 1.5 * shift]))
    u = np.vstack([point, density.sample(_VARIANTS - 1, np.random.default_rng(seed))])
    u = inputs.moved(u, inputs.part(point))
    return u, density.weights(u) / _VARIANTS


def shares_of(draws: Sequence[Draw]) -> Floats:
    """Later forecasts are better: the square root rule (Owen and Zhou 2020), times `worths`."""
    shares = np.sqrt(np.arange(len(draws)) + 1.0) * worths(draws)
    return np.asarray(shares / shares.sum())


def worths(draws: Sequence[Draw]) -> Floats:
    """Each run's precision over that of the last. None counts for more than a later one."""
    backwards = np.minimum.accumulate([draw.precision for draw in reversed(draws)])
    return np.asarray(backwards[::-1] / backwards[:1])


def by_difference(draws: Sequence[Draw], total: float) -> tuple[float, float]:
    """Pf and its variance. A run with no outcome counts as forecast.

    Rare surprises carry the variance, so a few runs mostly show too little of it. It is the mean of
    what they show and what was forecast, or the former if that is more. A forecast whose A lay
    below the present `total` had surprises in store, of about that probability.
    """
    shares, totals = shares_of(draws), np.array([draw.total for draw in draws])
    surprises = [0.0 if d.outcome is None else d.weight * (d.outcome - d.chance) for d in draws]
    stale = np.maximum(total - totals, 0.0) * np.median([draw.weight for draw in draws])
    shown = shares**2 @ np.square(surprises)
    forecast = shares**2 @ (stale + [draw.variance for draw in draws])
    return float(shares @ (totals + surprises)), float(max(shown, (shown + forecast) / 2))


def _spread(score: Floats) -> Floats:
    """√(p (1 - p))."""
    return np.asarray(np.exp(np.maximum(log_expit(score) + log_expit(-score), -300.0) / 2))
