"""The design-point search of FORM, on a model that is expensive and may crash.

It minimises |u|² / 2 subject to g_i(u) <= 0 for each member i of a cut set, by sequential
quadratic programming with finite differences. For one member, the first step is that of Hasofer,
Lind, Rackwitz and Fiessler; a BFGS Hessian and a line search then keep it from cycling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import nnls

from distrel.arrays import Floats
from distrel.search.stepwise import Steps

REACH = 10.0
"""Failure farther out than this is too unlikely to matter."""
LONGEST_STEP = 5.0
SETTLED = 0.01
"""The length of the last step. The error left in β is of the order of its square."""
HALVINGS = 8

Setback: TypeAlias = Literal["remote", "flat", "crashed", "stalled", "iterations"]


@dataclass(frozen=True)
class Tangent:
    """Limit states linearised at `u` (d,): values `g` (m,) and `jacobian` (m, d)."""

    u: Floats
    g: Floats
    jacobian: Floats

    @property
    def slopes(self) -> Floats:
        return np.asarray(np.linalg.norm(self.jacobian, axis=1))

    @property
    def alpha(self) -> Floats:
        """Unit normals towards failure: member i fails where `alpha[i] @ u >= beta[i]`."""
        return -self.jacobian / self.slopes[:, None]

    @property
    def beta(self) -> Floats:
        return self.g / self.slopes + self.alpha @ self.u

    def of(self, members: Sequence[int]) -> "Tangent":
        return Tangent(self.u, self.g[list(members)], self.jacobian[list(members)])


@dataclass(frozen=True)
class Stencil:
    """The finite differences that give a gradient."""

    step: float
    coarse: bool = False
    """Central ones, with a step that spans the model's rounding or noise."""


def linearise(u: Floats, stencil: Stencil, g: Floats | None = None) -> Steps[Tangent]:
    """Every limit state at `u`, where `g` may be known already. Crashes leave NaN."""
    step, steps = stencil.step, stencil.step * np.eye(len(u))
    values = yield np.vstack([*[u] * (g is None), u + steps, *[u - steps] * stencil.coarse])
    if g is None:
        g, values = values[0], values[1:]
    slopes = (values[: len(u)] - g) / step
    crashed = np.isnan(slopes).any(axis=1)
    if stencil.coarse:
        behind = (g - values[len(u) :]) / step
        slopes[crashed] = behind[crashed]
        slopes = np.where(np.isnan(behind), slopes, (slopes + behind) / 2)
    elif crashed.any() and not np.isnan(g).any():
        slopes[crashed] = (g - (yield u - steps[crashed])) / step
    return Tangent(u, g, slopes.T)


def search(
    trail: list[Tangent], members: Sequence[int], sign: int, stencil: Stencil, iterations: int
) -> Steps[Tangent | Setback]:
    """The members linearised at their design point, or why there is none.

    It goes on from the end of `trail`, the members' tangents so far, and adds to it.
    """
    here, settled = trail[-1], max(SETTLED, stencil.step / 2) if stencil.coarse else SETTLED
    hessian: Floats = np.eye(len(here.u))
    if not np.all(here.slopes > 0):
        # The origin is often a point of symmetry, so look once more from beside it.
        aside = np.linspace(0.5, 1, len(here.u)) / np.sqrt(len(here.u))
        here = (yield from linearise(aside, stencil)).of(members)

    for _ in range(iterations):
        if not np.isfinite(here.jacobian).all():
            return "crashed"
        if not np.all(here.slopes > 0):
            return "flat"
        u, distances, normals = here.u, sign * here.g / here.slopes, -sign * here.alpha
        move, multipliers = _quadratic_step(u, distances, normals, hessian)
        if np.linalg.norm(move) < settled:
            return here if distances.max() < settled else "stalled"
        if np.linalg.norm(u) > REACH and (sign * here.beta).max() > REACH:
            return "remote"
        move *= min(1, LONGEST_STEP / np.linalg.norm(move))

        price = sign * 2 * np.maximum(multipliers, np.linalg.norm(u)) / here.slopes
        merit = u @ u / 2 + np.maximum(price * here.g, 0).sum()
        for _ in range(HALVINGS):
            (g,) = yield (u + move)[None]
            if (u + move) @ (u + move) / 2 + np.maximum(price * g[list(members)], 0).sum() < merit:
                break
            move = move / 2
        else:
            return "crashed" if np.isnan(g).any() else "stalled"

        there = (yield from linearise(u + move, stencil, g)).of(members)
        trail.append(there)
        bending = sign * (multipliers / here.slopes) @ (there.jacobian - here.jacobian)
        hessian, here = _updated(hessian, move, move + bending), there
    return "iterations"


def _quadratic_step(
    u: Floats, distances: Floats, normals: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """The `p` that minimises `u p + p H p / 2` with `distances + normals p <= 0`, by its dual."""
    inverse = np.linalg.inv(hessian)
    dual = normals @ inverse @ normals.T
    factor = np.linalg.cholesky(dual + 1e-10 * np.trace(dual) * np.eye(len(dual)))
    multipliers, _ = nnls(factor.T, np.linalg.solve(factor, distances - normals @ inverse @ u))
    return -inverse @ (u + multipliers @ normals), multipliers


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """The BFGS update, or a fresh start where a kink or noise would ruin the Hessian."""
    pull = hessian @ move
    if move @ change > 0.05 * (move @ pull):
        hessian = hessian - np.outer(pull, pull) / (move @ pull)
        hessian = hessian + np.outer(change, change) / (move @ change)
        if np.linalg.cond(hessian) < 1e3:
            return hessian
    return np.eye(len(move))
