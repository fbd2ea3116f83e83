"""Any output of a model at new inputs, with 95% bounds, from simulations made for another purpose.

A campaign learns only what decides failure, and some methods learn nothing. So each output gets a
model of its own here. Points `x` hold the model's inputs alone, in their own units.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from distrel.arrays import Floats, Integers, Mask
from distrel.emulators.base import Emulator
from distrel.emulators.transforms import Points, transforms_for
from distrel.gp.fit import fit
from distrel.gp.hyperparameters import Specification
from distrel.gp.model import Kriging
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.space import Space
from distrel.surrogate.crashes import CrashRegion
from distrel.surrogate.learning import Observations, train_emulators
from distrel.surrogate.plan import LEARNT, Plan, Quantity

_SPREAD = 1.7
"""Of the simulations, in the coordinates used here: about as in a campaign's standard space."""
_MOST_POINTS = 200
_TWINS = 0.02
"""Points as close as this, such as those of a finite difference, flatter a model's record."""
_OVERHANG = 0.02
"""Of the simulated range: how far beyond it a point is still inside."""
_FOLDS = 4
_COMPONENTS = 4
_FAR = 30.0


@dataclass(frozen=True)
class Forecast:
    """Each (points,), or (points, length) for an array."""

    value: Floats
    lower: Floats
    upper: Floats


class Domain:
    """Where the model has been simulated."""

    def __init__(self, x: Floats, crashed: Mask) -> None:
        sound = x[~crashed]
        self.space = Space({f"x{i}": _scale(column) for i, column in enumerate(sound.T)})
        self._low, self._high = sound.min(axis=0), sound.max(axis=0)
        u = self.places(x).u
        self.rows = np.flatnonzero(~crashed)[_spread_out(u[~crashed])]
        """The simulations from which outputs are learnt."""
        self.known = Points(self.space, u[self.rows])
        self._centre = self.known.u.mean(axis=0)
        offsets, identity = self.known.u - self._centre, np.eye(x.shape[1])
        self._precision = np.linalg.inv(offsets.T @ offsets / len(offsets) + 1e-3 * identity)
        self._reach = (1 + 2 * _OVERHANG) * self._distance(self.known.u).max()
        rows = np.r_[self.rows, np.flatnonzero(crashed)[:_MOST_POINTS]]
        self._crashes = CrashRegion(u[rows], crashed[rows], x.shape[1]) if crashed.any() else None

    def places(self, x: Floats) -> Points:
        with np.errstate(all="ignore"):
            return Points(self.space, np.clip(self.space.to_standard(x), -_FAR, _FAR))

    def outside(self, x: Floats) -> Mask:
        """Beyond an input's simulated range or the ellipsoid of all points, or among crashes."""
        u, slack = self.places(x).u, _OVERHANG * (self._high - self._low) + 1e-12 * abs(self._high)
        beyond = ((x < self._low - slack) | (x > self._high + slack)).any(axis=1)
        beyond |= self._distance(u) > self._reach
        return np.asarray(beyond | (self._crashes.chance(u) >= 0.5) if self._crashes else beyond)

    def _distance(self, u: Floats) -> Floats:
        offsets = u - self._centre
        return np.asarray(np.sqrt(np.sum(offsets @ self._precision * offsets, axis=1)))


class NumberModel:
    """Trained as `auto` trains, so with its warps, branches and noise.

    Its own bounds take its form for granted, and often fail between the points. So they are
    widened by the dissent of rivals that were trained without some of the points.
    """

    def __init__(self, known: Points, values: Floats) -> None:
        self._emulator = emulator = _trained(known, values)
        folds = np.arange(len(values)) % _FOLDS
        self._rivals = [
            _trained(Points(known.space, known.u[folds != fold]), values[folds != fold])
            for fold in range(_FOLDS)
        ]
        y, mean, std = emulator.leave_one_out()
        errors = np.abs(mean - y) / std
        self._reach = float(_reach(errors, len(values) - known.u.shape[1]))

    def __call__(self, points: Points) -> Forecast:
        emulator = self._emulator
        mean, std = emulator.latent(emulator.inputs(points))
        reach = self._reach * np.hypot(std, emulator.inflation * emulator.noise)
        value, (lower, upper) = emulator.value(mean), emulator.span(mean, reach)
        others = [rival.mean_value(rival.inputs(points)) for rival in self._rivals]
        dissent = np.sqrt(np.mean((others - value) ** 2, axis=0))
        return Forecast(value, lower - dissent, upper + dissent)


class ArrayModel:
    """One kernel for all entries, each with its own variance (Gu and Berger 2016)."""

    def __init__(self, known: Points, values: Floats) -> None:
        self._level = values.mean(axis=0)
        offsets = values - self._level
        # The leading component alone would be smoother than the entries are.
        sizes, components = np.linalg.eigh(offsets @ offsets.T)
        blend = components[:, -_COMPONENTS:] @ np.abs(sizes[-_COMPONENTS:]) ** 0.25
        blend /= max(np.abs(blend).max(), 1e-300)
        fits = {
            kind: fit(known.inputs(kind, None), blend, Specification("matern", "quadratic"))
            for kind in transforms_for(known.space, None)
        }
        self._kind = min(fits, key=lambda kind: fits[kind].loss)
        x = known.inputs(self._kind, None)
        self._kernel = kernel = Kriging(x, blend, fits[self._kind].parameters, variance=1.0)
        inverse = np.linalg.inv(
            kernel.prior_covariance(x, x) + max(kernel.nugget, 1e-9) * np.eye(len(x))
        )
        self._weights = inverse @ offsets
        errors = np.abs(self._weights) / (np.diag(inverse) * kernel.leave_one_out()[1])[:, None]
        std = np.sqrt(np.mean(errors**2, axis=0)) + 1e-300
        self._reach = std * _reach(errors / std, len(x) - x.shape[1])

    def __call__(self, points: Points) -> Forecast:
        x, kernel = points.inputs(self._kind, None), self._kernel
        value = self._level + kernel.prior_covariance(x, kernel.x) @ self._weights
        reach = np.outer(kernel.predict(x)[1], self._reach)
        return Forecast(value, value - reach, value + reach)


def _reach(errors: Floats, freedom: int) -> Floats:
    """The deviations that hold 95%: Student's, or more if the `errors` left out in turn ask it."""
    return np.asarray(
        np.maximum(stdtrit(max(freedom, 2), 0.975), np.quantile(errors, 0.95, axis=0))
    )


def _trained(known: Points, values: Floats) -> Emulator:
    plan = Plan((Quantity(("y",), origin=0.0),), ((f"{LEARNT}0",),))
    observed = Observations(known, np.empty((len(values), 0)), {"y": values})
    return train_emulators(observed, plan, {}, (), np.random.default_rng(0))[0][0]


def _scale(column: Floats) -> Marginal:
    """A positive input can be learnt in its logarithm too."""
    if column.min() > 0:
        logarithms = np.log(column)
        spread = float(logarithms.std()) / _SPREAD or 0.1
        return Marginal("lognorm", (spread,), 0.0, float(np.exp(logarithms.mean())))
    return Marginal(loc=float(column.mean()), scale=float(column.std()) / _SPREAD or 1.0)


def _spread_out(u: Floats) -> Integers:
    """Always the point that lies farthest from those taken. They keep their order."""
    rows, gaps = [0], cdist(u, u[:1])[:, 0]
    while len(rows) < _MOST_POINTS and gaps.max() > _TWINS:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(u, u[rows[-1:]])[:, 0])
    return np.sort(rows)
