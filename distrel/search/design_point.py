"""Design points of a limit state that is cheap to evaluate, such as a surrogate.

A design point is a failing point of standard normal space that is locally nearest the origin.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import Bounds, minimize

from distrel.arrays import Floats, Rng
from distrel.search import swarm

LimitState: TypeAlias = Callable[[Floats], Floats]
"""(points, d) to (points,), scaled so that its values are of order 1."""

STEP = 1e-3
"""For central differences. An ill-conditioned surrogate is too noisy for a much smaller one."""
SAME_DIRECTION = 0.95


def gradient(limit_state: LimitState, u: Floats) -> Floats:
    steps = STEP * np.eye(len(u))
    ahead, behind = limit_state(np.vstack([u + steps, u - steps])).reshape(2, -1)
    return np.asarray((ahead - behind) / (2 * STEP))


def refine(limit_state: LimitState, start: Floats, bound: Floats) -> Floats:
    """The design point reached by SQP from a failing `start`, or `start` if it reaches none."""
    found = descend_to_surface(limit_state, start, bound)
    return found if found is not None and found @ found <= start @ start else start


def descend_to_surface(limit_state: LimitState, start: Floats, bound: Floats) -> Floats | None:
    """The design point reached by SQP from any `start`, if it reaches one."""
    scale = max(float(np.linalg.norm(gradient(limit_state, start))), 1e-12)
    failing = {
        "type": "ineq",
        "fun": lambda u: -limit_state(u[None]) / scale,
        "jac": lambda u: -gradient(limit_state, u) / scale,
    }
    found: Floats = minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        bounds=Bounds(-bound, bound),
        constraints=failing,
        options={"maxiter": 40, "ftol": 1e-4},
    ).x
    return found if limit_state(found[None])[0] <= 0.01 * scale else None


def alignment(limit_state: LimitState, u: Floats) -> float:
    """|cos| of the angle between `u` and the gradient there, which is 1 at a design point."""
    slope = gradient(limit_state, u)
    lengths = np.linalg.norm(u) * np.linalg.norm(slope)
    return float(abs(u @ slope) / lengths) if lengths > 0 else 1.0


def distinct(points: Floats) -> Floats:
    """Nearest first, without any that lies in nearly the direction of a nearer one."""
    kept: list[Floats] = []
    for point in points[np.argsort(np.linalg.norm(points, axis=1))]:
        limit = SAME_DIRECTION * np.linalg.norm(point)
        if all(point @ other < limit * np.linalg.norm(other) for other in kept):
            kept.append(point)
    return np.array(kept)


def by_growing_penalty(limit_state: LimitState, bound: Floats, rng: Rng) -> Floats:
    """Qin et al. (2022), Eqs. 26 to 28: whales minimise |u|² + λ G², and λ grows tenfold.

    It ends when β has settled to 1% and λ G² <= 1e-4. Whales may never get that close, so λ has a
    limit. They also do worse as λ grows, so the answer is the best of all searches, not the last.
    """

    def cost(u: Floats, penalty: float) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", u, u) + penalty * limit_state(u) ** 2)

    found: list[Floats] = []
    for penalty in 10.0 ** np.arange(3, 9):
        u, value = swarm.by_whales(partial(cost, penalty=penalty), -bound, bound, rng)
        beta, previous = np.linalg.norm(u), np.linalg.norm(found[-1]) if found else np.inf
        found.append(u)
        if abs(beta / max(previous, 1e-12) - 1) < 0.01 and value - beta**2 <= 1e-4:
            break

    def farthest_beta(u: Floats) -> float:
        slope = max(float(np.linalg.norm(gradient(limit_state, u))), 1e-12)
        return float(np.linalg.norm(u) + 2 * abs(limit_state(u[None])[0]) / slope)

    return min(found, key=farthest_beta)
