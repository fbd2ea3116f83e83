"""The job opensees-frame without OpenSees: the same equations, for many points at once.

It is an independent check on that job, gives its reference Pf (`python -m benchmarks.frame`), and
stands in for it in benchmarks. By symmetry one column carries half of each mass, and each beam is
a rotational spring of 6 EI / L in series with its hinge.
"""

import runpy

import numpy as np

from benchmarks.shipped import JOBS, of_job
from distrel import Job

FOLDER = JOBS / "opensees-frame"
PF = 0.0143
"""By `reference`, with a standard error of 2%."""
_MOTION = runpy.run_path(str(FOLDER / "motion.py"))
_STEP, _HEIGHT = _MOTION["STEP"], 3.5
_HINGES = np.array([1.5e5, 5e5, 5e5, 5e5])
_PLASTIC = np.array([1.8e-3, 1.3e-3, 1.1e-3, 0.7e-3])


def load(overrides=()):
    tables = Job.load(FOLDER, overrides).describe()["tables"]
    tables["model"] = {"python": solve, "vectorized": True, "stochastic": True}
    return of_job(FOLDER.name, Job(**tables), PF)


def solve(shaking, soil, mass, modulus, strength, damping, seed):
    """Newmark's average acceleration, with the unknowns (3 sways, 4 rotations)."""
    ground = np.array(list(map(_MOTION["motion"], shaking, soil, seed)))
    beam = np.outer(1 / (6 * modulus * 2.3e-4 / 6.0), [0, 1, 1, 1])
    elastic, hardening = 1 / (1 / _HINGES + beam), 1 / (1 / (0.005 * _HINGES) + beam)
    # A bilinear spring is a linear one beside one that is elastic and then perfectly plastic.
    soft = elastic - hardening
    limit = np.outer(strength, _PLASTIC) * soft / elastic
    m, c = mass[:, None] / 2, 2 * 8.0 * damping[:, None]
    diagonal = np.hstack([np.tile(m * (4 / _STEP**2 + 2 * c / _STEP), 3), elastic])
    stiffness = modulus[:, None, None] * _column() + diagonal[:, :, None] * np.eye(7)
    flexibility = np.linalg.inv(stiffness)
    by_force, by_slip = flexibility[:, :, :3].copy(), flexibility[:, :, 3:] * soft[:, None]
    sway, speed, acceleration, peak = np.zeros((4, len(mass), 3))
    slip, reach = np.zeros_like(soft), limit / soft
    for shake in ground.T:
        inertia = 4 / _STEP**2 * sway + 4 / _STEP * speed + acceleration
        force = m * (inertia + c * (2 / _STEP * sway + speed) - shake[:, None])
        q = np.einsum("nij,nj->ni", by_force, force) + np.einsum("nij,nj->ni", by_slip, slip)
        before, rows = slip.copy(), np.flatnonzero((np.abs(q[:, 3:] - slip) > reach).any(axis=1))
        while len(rows):
            turn = q[rows, 3:]
            change = np.clip(before[rows], turn - reach[rows], turn + reach[rows]) - slip[rows]
            slip[rows] += change
            q[rows] += np.einsum("nij,nj->ni", by_slip[rows], change)
            rows = rows[np.abs(change).max(axis=1) > 1e-8]
        acceleration = 4 / _STEP**2 * q[:, :3] - inertia
        sway, speed = q[:, :3], 2 / _STEP * (q[:, :3] - sway) - speed
        peak = np.maximum(peak, np.abs(np.diff(sway, prepend=0)))
    return {"drift": peak / _HEIGHT}


def _column():
    """Its stiffness for a modulus of 1."""
    h, whole = _HEIGHT, np.zeros((8, 8))
    bending = np.array([[1 / h, 1, -1 / h, 0], [1 / h, 0, -1 / h, 1]])
    member = 2.5e-4 / h * bending.T @ [[4, 2], [2, 4]] @ bending
    for floor in range(3):
        ends = [floor, 4 + floor, floor + 1, 5 + floor]
        whole[np.ix_(ends, ends)] += member
    return whole[1:, 1:]


def reference(count, seed=0):
    """Pf and its standard error, by importance sampling about stronger shaking."""
    problem, rng, shift, terms = load(), np.random.default_rng(seed), 1.6, []
    for _ in range(count // 2000):
        u = rng.standard_normal((2000, problem.space.dimension))
        u[:, 0] += shift
        fails = problem.function(u, rng.integers(1, 2**31, len(u)))[:, 0] <= 0
        terms.append(fails * np.exp(shift**2 / 2 - shift * u[:, 0]))
    return np.mean(terms), np.std(terms) / np.sqrt(np.size(terms))


if __name__ == "__main__":
    print("Pf = {:.5f}, standard error {:.5f}".format(*reference(40_000)))
