"""The result's `sensitivity`, from a surrogate or from samples. Neither runs the model."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.interpolate import RBFInterpolator

from distrel.arrays import Floats, Integers, Json, Mask, Rng
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import systematic
from distrel.sampling.failures import GROUPS, Failures
from distrel.sampling.population import Density, Population
from distrel.sampling.sensitivity.derivatives import to_moments
from distrel.sampling.sensitivity.sobol import Classifier, Redrawing, main_effect

FEWEST = 20
"""With fewer effective failed samples, not even the standard errors could be trusted."""
PILOT = 10_000
INTERPOLATED = 500
"""The number of samples through which `sample_sensitivities` interpolates g."""
MOST_MISJUDGED = 0.2


def sensitivities(
    space: Space, population: Population, failing: Floats, failed: Classifier
) -> Json | None:
    """Those of a surrogate. None if it fails almost never or almost always.

    `failing` holds some failing samples of `population`, with their weights as a last column. The
    samples that count are drawn afresh, from the population's density or from one fitted to
    `failing`, whichever is more efficient.
    """
    if not failing[:, -1].any():
        return None
    rng, density = np.random.default_rng(population.seed), population.density
    efficiency = max(_sampled(density, PILOT, failed, rng).effective, 1) / PILOT
    pilot = Failures.independent(failing[:, :-1], failing[:, -1], rng)
    for _ in range(2 if efficiency < 0.1 else 0):
        fitted = _density_around(pilot, rng)
        pilot = _sampled(fitted, PILOT, failed, rng)
        if pilot.effective / PILOT <= efficiency:
            break
        density, efficiency = fitted, pilot.effective / PILOT
    count = int(min(40_000 / efficiency, 1.2e6 / (space.dimension + 2)))
    return table_of(space, _sampled(density, count, failed, rng), Redrawing(failed, rng))


def sample_sensitivities(
    space: Space,
    u: Floats,
    g: Floats,
    system: System,
    mass: Floats,
    seed: int,
    family: Integers | None = None,
) -> Json | None:
    """Those of simulated samples `u` (n, d) with limit states `g` (n, m), NaN where they crashed.

    `mass` is each sample's part of Pf, and 0 where it is safe. Samples of one `family` may depend
    on each other. Total effects need g at other points, so they use an interpolation of `g`.
    """
    rng = np.random.default_rng(seed)
    group = rng.integers(GROUPS, size=len(u)) if family is None else family % GROUPS
    failures = Failures(u[mass > 0], mass[mass > 0], group[mass > 0])
    if failures.effective < FEWEST:
        return None
    return table_of(space, failures, _interpolated(u, g, system, failures, mass > 0, rng))


def table_of(space: Space, failures: Failures, redrawing: Redrawing | None = None) -> Json | None:
    if failures.effective < FEWEST or failures.pf > 0.999 or np.ptp(failures.group) == 0:
        return None
    variables, notes = {}, []
    fields = {field.name: field.terms for field in space.fields}
    without = [n for n in space.inputs.names if n in (*fields, *space.discrete, *space.conditional)]
    for name in space.inputs.names:
        columns = [space.names.index(column) for column in fields.get(name, [name])]
        slopes = None if name in without else to_moments(space, failures, columns[0])
        total = redrawing and redrawing.total_effect(space, failures, columns)
        if name in fields:
            main = redrawing and redrawing.main_effect(space, failures, columns)
        else:
            main = main_effect(space, failures, columns[0])
        mean, std = slopes or (None, None)
        variables[name] = {"mean": mean, "std": std, "main": main, "total": total}
        if mean is None and name not in without:
            notes.append(
                f"Samples cannot give the derivatives for {name}: it has no finite standard "
                "deviation, or an end of its range would move where it is correlated or its "
                "density is infinite."
            )
    if redrawing is None:
        notes.append(
            "Total effects are left out: they need the limit states between the samples, and "
            "those could not be interpolated well enough. A surrogate method gives them, if it "
            "resolves the model."
        )
    if without:
        notes.append(
            f"There are no derivatives for {', '.join(without)}: a field, a discrete variable or "
            "one whose parameters use others has no single mean and std to move. Sweep a constant "
            "in its parameters instead."
        )
    if space.conditional or any(field.medians for field in space.fields):
        notes.append(
            "The effects of a variable include what it does through the parameters of others."
        )
    if space.dependence.columns:
        notes.append(
            "The variables are correlated, so the indices are not shares of the variance: a main "
            "effect includes what acts through correlated variables, and a total effect leaves "
            "that out. The derivatives hold the Nataf model's normal correlations, and any copula, "
            "fixed."
        )
    return {"variables": variables, "notes": notes}


def _sampled(density: Density, count: int, failed: Classifier, rng: Rng) -> Failures:
    u = density.sample(count, rng)
    u = u[failed(u)]
    return Failures.independent(u, density.weights(u) / count, rng)


def _density_around(failures: Failures, rng: Rng) -> Mixture:
    """Unit Gaussians at cluster centres. Each has enough members for its noise to average out."""
    u = failures.u[systematic(failures.mass, 1000, rng)]
    clusters = int(np.clip(failures.effective / (2 * u.shape[1]), 1, 16))
    centres, _ = kmeans(u, clusters, iter=1, rng=rng)
    return Mixture.around(centres, np.bincount(vq(u, centres)[0], minlength=len(centres)) + 10.0)


def _interpolated(
    u: Floats, g: Floats, system: System, failures: Failures, fails: Mask, rng: Rng
) -> Redrawing | None:
    """With a classifier through some of the samples, unless it gets too much of Pf wrong."""
    usable = np.flatnonzero(np.isfinite(g).all(axis=1))
    sides = [side for side in (usable[fails[usable]], usable[~fails[usable]]) if len(side)]
    if len(sides) < 2:
        return None
    # Half of the failed samples stay out of the fit, to test it.
    chosen = np.concatenate(
        [rng.permutation(side)[: min(INTERPOLATED // 2, len(side) // 2 + 1)] for side in sides]
    )
    chosen = chosen[np.unique(u[chosen], axis=0, return_index=True)[1]]
    if len(chosen) <= 2 * u.shape[1]:
        return None
    quadratic = (u.shape[1] + 1) * (u.shape[1] + 2) <= len(chosen)
    surface = RBFInterpolator(
        u[chosen], g[chosen], kernel="cubic", degree=2 if quadratic else 1, smoothing=1e-6
    )

    def failed(points: Floats) -> Mask:
        return np.asarray(system.combine(surface(points)) <= 0)

    tested = systematic(failures.mass, 2000, rng)
    tested = tested[~np.isin(np.flatnonzero(fails)[tested], chosen)]
    # Errors on the safe side of the surface are taken to be as common as those on the failed side.
    misjudged = 2 * float(np.mean(~failed(failures.u[tested]))) if len(tested) else 1.0
    return Redrawing(failed, rng, misjudged) if misjudged <= MOST_MISJUDGED else None
