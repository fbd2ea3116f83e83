"""Lives sampled on the surrogate, and the probabilities that follow from them.

With X the variables that keep their values, L(X) the likelihood of the observations, and Y₁, Y₂, …
and Y independent draws of the renewed variables, the Pf in period k and by its end are

    hₖ = E[L Sₖ₋₁ 1(g(X, Y, tₖ) <= 0)] / E[L Sₖ₋₁],    Sₖ = Π_{j <= k} 1(g(X, Yⱼ, tⱼ) > 0)
    Fₖ = 1 - Π_{survived < j <= k} (1 - hⱼ)

Importance sampling draws `u` (n, dimension): X and Y, and then the renewed variables of those
observations that depend on them. The other draws come from their own distribution, by a `seed`. A
`table` (n, checks) holds each observation's residual or sign, each g at Yⱼ, and each g at Y.
"""

from collections.abc import Callable, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from distrel.arrays import Floats, Integers, Mask, Rng
from distrel.emulators.transforms import Points
from distrel.problem.formulas.arithmetic import Call, Steps, evaluate, names_in, span
from distrel.problem.limit_states import LimitStates
from distrel.problem.question import Life, joined
from distrel.sampling.failures import GROUPS
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.plan import LEARNT

SURE = 1e9


class Check(NamedTuple):
    """A formula of variables and emulators, in its usual size or else in a measurement's error."""

    steps: Steps
    at: Mapping[str, float]
    draw: int | None = None
    """The number of its draw of the renewed variables. None for Y."""


class Lives(NamedTuple):
    u: Floats
    x: dict[str, Floats]
    """The variables whose distributions follow no design variable."""
    seed: int


class Histories:
    def __init__(
        self,
        life: Life,
        surrogate: Surrogate,
        states: LimitStates,
        moved: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        """Points may be `moved` to another distribution than the job's."""
        self.life, self.surrogate, self.known, self._moved = life, surrogate, states.known, moved
        space, plan, periods = life.space, surrogate.plan, life.periods
        self._renewal = null_space(space.factor[~np.isin(space.names, life.renewed)])
        # An observation in a period that was survived has seen that period's own draw.
        draws = [at if k < life.survived else None for k, at in enumerate(periods)]
        self.checks, self.seen = list[Check](), len(life.observations)
        for each in life.observations:
            at, steps = {**periods[0], **each.at}, plan.observed.get(each.key, each.formula.steps)
            draws += [at] * (at not in draws)
            steps = self._scaled((*steps, each.value, Call("-", 2)), each.std)
            self.checks.append(Check(steps, at, draws.index(at)))
        g = [self._scaled((f"{LEARNT}{m}",) if isinstance(m, int) else m) for m in plan.margins]
        steps = _join("min", [_join("max", [g[j] for j in c]) for c in surrogate.system.cut_sets])
        renews = self._is_renewed(steps)  # If it is not, g is the same at Yⱼ and at Y.
        self.checks += [Check(steps, at, k) for k, at in enumerate(periods) if renews]
        self.checks += [Check(steps, at) for at in periods[life.survived * renews :]]
        self.standing = slice(self.seen, self.seen + len(periods))
        self.failing = slice(life.survived - len(periods), None)
        self.measured = np.zeros(len(self.checks), bool)
        self.measured[: self.seen] = [each.std for each in life.observations]
        self._coupled: list[int | None] = []
        self._coupled = self._coupled_draws()
        self.dimension = space.dimension + len(self._coupled) * len(life.renewed)

    def lives(self, u: Floats, rng: Rng) -> Lives:
        space, follows, varied = self.life.space, self.life.whole.ancestors, set(self.life.names)
        u = self._moved(u)
        x = zip(space.names, space.to_physical(u[:, : space.dimension]).T.copy(), strict=True)
        steady = {name: values for name, values in x if varied.isdisjoint(follows[name])}
        return Lives(u, steady, int(rng.integers(2**63)))

    def points(self, column: int, lives: Lives, rows: Integers | slice = slice(None)) -> Points:
        """Where a check evaluates the model, in the whole space."""
        (_, at, draw), life, size = self.checks[column], self.life, len(self.life.renewed)
        u = lives.u[rows, : life.space.dimension]
        if size and draw is not None:
            y: Floats = np.random.default_rng([lives.seed, draw]).normal(size=(len(lives.u), size))
            if draw in self._coupled:
                y = lives.u[:, u.shape[1] + self._coupled.index(draw) * size :][:, :size]
            u = u + (y[rows] - u @ self._renewal) @ self._renewal.T
        kept = {n: x[rows] for n, x in lives.x.items() if draw is None or n not in life.renewed}
        v = life.to_standard(np.array([at[name] for name in life.names]))
        points = Points(life.whole, np.asfortranarray(joined(u, v)))
        points.x = life.whole.completed(kept | {n: np.array(x) for n, x in at.items()}, points.u)
        if len(at) > len(v):
            moved = life.whole.to_standard(points.x)
            points.u = np.where(np.isfinite(moved), moved, points.u)
        return points

    def table(
        self, lives: Lives, columns: Integers | None = None, errors: bool = True
    ) -> tuple[Floats, Floats, Mask]:
        """The values, their deviations towards 0, and where runs without a result leave them."""
        surrogate, target = self.surrogate, self.surrogate.target
        columns = np.arange(len(self.checks)) if columns is None else columns
        mean, std, crash = np.zeros((3, len(columns), len(lives.u)))
        for i, column in enumerate(columns.tolist()):
            points = self.points(column, lives)
            mean[i], std[i] = self._predicted(self.checks[column].steps, points, errors)
            if column >= self.seen and surrogate.in_region.any():
                crash[i] = surrogate.crash_chance(points.u, surrogate.mean(points.u))
        margins = (columns >= self.seen)[:, None]
        crash[np.isnan(mean) & margins] = 1.0
        np.copyto(mean, np.where(margins, SURE, -SURE), where=np.isnan(mean))
        unknown = target.left_open(mean, crash)
        mean[target.occurs(mean, crash) & (mean > 0)] = -SURE
        return mean.T, std.T, unknown.T

    def log_likelihood(self, table: Floats) -> Floats:
        seen, measured = table[:, : self.seen], self.measured[: self.seen]
        possible = (seen[:, ~measured] > 0).all(axis=1)
        return np.where(possible, -0.5 * np.sum(seen[:, measured] ** 2, axis=1), -np.inf)

    def events(self, table: Floats) -> tuple[Mask, Mask]:
        """Which lives stand at the start of each period to come, and which then fail in it."""
        stands = np.ones((len(table), len(self.life.periods)), bool)
        np.logical_and.accumulate(table[:, self.standing][:, :-1] > 0, axis=1, out=stands[:, 1:])
        stands = stands[:, self.life.survived :]
        return stands, stands & (table[:, self.failing] <= 0)

    def sums(self, table: Floats, weights: Floats) -> Floats:
        """The weights of the `events` in independent groups of lives, (GROUPS, 2, periods)."""
        grouped = (each.reshape(GROUPS, -1, each.shape[1]) for each in self.events(table))
        return np.concatenate([weights.reshape(GROUPS, 1, -1) @ each for each in grouped], axis=1)

    def _predicted(self, steps: Steps, points: Points, errors: bool) -> tuple[Floats, Floats]:
        known, ranges = self.known(points.x), {}
        for name, k in needs(steps).items():
            x = (emulator := self.surrogate.emulators[k]).inputs(points)
            if errors:
                f, std = emulator.latent(x)
                ranges[name] = emulator.span(f, 2 * np.hypot(std, emulator.noise))
            known[name] = emulator.value(f) if errors else emulator.mean_value(x)
        mean = np.clip(evaluate(steps, known).ravel(), -SURE, SURE)
        low, high = map(np.ravel, span(steps, ranges, known)) if ranges else (mean, mean)
        return mean, np.fmin(np.fmax(np.where(mean > 0, mean - low, high - mean) / 2, 0.0), SURE)

    def _scaled(self, steps: Steps, size: float = 0.0) -> Steps:
        values = self._predicted(steps, self.surrogate.points(self.surrogate.u), False)[0]
        return *steps, size or float(np.median(np.nan_to_num(abs(values)))) or 1.0, Call("/", 2)

    def _is_renewed(self, steps: Steps) -> bool:
        names, used = self.life.whole.names, set(self.life.whole.inputs.behind(names_in(steps)))
        for k in needs(steps).values():
            columns = self.surrogate.emulators[k].columns
            used |= {name for i, name in enumerate(names) if not columns or i in columns}
        return not used.isdisjoint(self.life.renewed)

    def _coupled_draws(self) -> list[int | None]:
        """Those that move an observation by a fifth of a deviation, which is tuned."""
        rng, columns = np.random.default_rng(0), np.arange(self.seen * bool(self.life.renewed))
        u = rng.standard_normal((200, self.life.space.dimension))
        (one, std, _), (other, _, _) = (self.table(self.lives(u, rng), columns) for _ in range(2))
        scale = np.hypot(std, np.where(self.measured[columns], 1.0, one.std(axis=0)))
        coupled = np.median(np.abs(one - other) - 0.2 * scale, axis=0) > 0
        return list(dict.fromkeys(self.checks[column].draw for column in columns[coupled]))


def needs(steps: Steps) -> dict[str, int]:
    """The emulators in a formula."""
    return {name: int(name[1:]) for name in names_in(steps) if name.startswith(LEARNT)}


def normalized(logs: Floats) -> Floats:
    """Weights whose greatest is 1, unless all are 0."""
    return np.exp(logs - max(logs.max(), -1e300))


def probabilities(sums: Floats) -> Floats:
    """F and h, (..., 2, periods), from `sums` of that shape. NaN if no life was possible."""
    stood, failed = sums[..., 0, :], sums[..., 1, :]
    with np.errstate(all="ignore"):
        h = np.where(stood > 0, np.clip(failed / stood, 0, 1), stood[..., :1] / stood[..., :1])
        return np.stack([0.0 - np.expm1(np.log1p(-h).cumsum(axis=-1)), h], axis=-2)


def _join(name: str, parts: list[Steps]) -> Steps:
    return (*chain(*parts), Call(name, len(parts))) if len(parts) > 1 else parts[0]
