"""Pf and the cheapest design on the true function, by directional sampling."""

from itertools import product

import numpy as np
from scipy import optimize, stats

from benchmarks.shipped import function_of

RADII = np.linspace(0, 7.5, 51)


def true_pf(job, at=None, limit_states=(None,), directions=2**14):
    """With the constants `at`: of each named limit state, or of the system for None."""
    space, model = job.question.space.with_constants(at) if at else job.space, function_of(job)
    rays = _rays(space.dimension, directions)
    x = space.to_physical((RADII[:, None, None] * rays).reshape(-1, space.dimension))
    x = np.hstack(
        [x, np.tile([at[name] for name in job.space.names[space.dimension :]], (len(x), 1))]
    )
    known = job.limit_states.known(x)
    outputs = model(**{name: value for name, value in known.items() if name in job.model.taken})
    g, system, found = job.limit_values(x, outputs), job.system(list(outputs)), []
    for name in limit_states:
        margin = system.combine(g) if name is None else g[:, system.names.index(name)]
        margin = margin.reshape(len(RADII), -1)
        crosses = (margin[1:] <= 0) != (margin[:-1] <= 0)
        inner, outer = margin[:-1][crosses], margin[1:][crosses]
        radius = RADII[np.nonzero(crosses)[0]] + RADII[1] * inner / (inner - outer)
        beyond = stats.chi.sf(radius, space.dimension) * np.where(inner > 0, 1, -1)
        found.append((margin[0, 0] <= 0) + beyond.sum() / len(rays))
    return np.array(found)


def over_target(job, at, directions=2**14):
    """The true Pf of each target, over what it allows."""
    targets = job.question.targets
    pf = true_pf(job, at, [target.limit_state for target in targets], directions)
    return pf / [target.pf for target in targets]


def optimum(job):
    """The cost and the values: SLSQP from the best of many designs, for each catalogue size."""
    design, found = job.question, []
    low, high = np.array([(each.low, each.high) for each in design.varied]).T
    free = np.array([not each.values for each in design.varied])

    def values(shares, sizes):
        chosen = np.array(sizes, dtype=float)
        chosen[free] = low[free] + np.clip(shares, 0, 1) * (high - low)[free]
        return chosen

    def cost(shares, sizes):
        return design.formulas(values(shares, sizes)[None])[0, 0] / design.scales[0]

    def room(shares, sizes, directions):
        x = values(shares, sizes)
        ratio = over_target(job, design.named(x), directions)
        return np.r_[-np.log(np.maximum(ratio, 1e-30)) / 4, design.slack(x[None])[0]]

    def descend(start, sizes, directions):
        rule = {"type": "ineq", "fun": room, "args": (sizes, directions)}
        bounds, options = [(0, 1)] * len(start), {"eps": 1e-5, "ftol": 1e-6, "maxiter": 40}
        end = optimize.minimize(
            cost, start, (sizes,), "SLSQP", bounds=bounds, constraints=rule, options=options
        )
        return room(end.x, sizes, directions).min() < -1e-3, end.fun, tuple(end.x), sizes

    for sizes in product(*(each.values or (0,) for each in design.varied)):
        tried = stats.qmc.Sobol(int(free.sum()), rng=0).random(2 ** min(4 * int(free.sum()), 9))
        safe = [shares for shares in tried if room(shares, sizes, 128).min() >= 0]
        found += [descend(s, sizes, 1024) for s in sorted(safe, key=lambda s: cost(s, sizes))[:3]]
    *_, shares, sizes = min(found)
    _, least, shares, _ = descend(np.array(shares), sizes, 2**14)
    return float(least * design.scales[0]), design.named(values(shares, sizes))


def _rays(dimension, count):
    if dimension == 2:
        angles = np.linspace(0, 2 * np.pi, min(count, 1024), endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    rays = stats.norm.ppf(stats.qmc.Sobol(dimension, rng=0).random(count))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)
