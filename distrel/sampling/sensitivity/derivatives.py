"""Derivatives of Pf to the mean and standard deviation of a variable, from failed samples alone.

With f the density and θ the parameter, dPf/dθ = E[failed * ∂ ln f / ∂θ]. Where an end `b` of the
support moves with θ, as a uniform variable's does, Leibniz's rule adds ± f(b) db/dθ P(failed | b).
"""

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Json
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.space import Space
from distrel.sampling.failures import Failures, jackknife

STEP = 1e-5
"""Of the central differences in θ, in standard deviations."""


def to_moments(space: Space, failures: Failures, index: int) -> tuple[Json, Json] | None:
    """To the mean and to the std, or None where the estimator would have no finite variance."""
    marginal = space.marginals[index]
    if not np.isfinite(marginal.std):
        return None
    scores_of_all = space.dependence.dependent(failures.u)
    z = scores_of_all[:, index]
    # Minus the derivative to z of the log density of the copula.
    if index in space.dependence.joined:
        step = 1e-3 * np.eye(space.dimension)[index]
        ahead, behind = (space.dependence.log_density(scores_of_all + s) for s in (step, -step))
        coupling = (behind - ahead) / 2e-3 - z
    else:
        coupling = failures.u @ np.linalg.inv(space.factor)[:, index] - z
    scores: list[Floats]
    if marginal.is_normal:
        scores = [z + coupling, (z + coupling) * z - 1]
    else:
        x = marginal.to_physical(z)
        scores = [_score(marginal, way, failures, x, z, coupling) for way in np.eye(2)]
    if not np.isfinite(scores).all():
        return None

    def entry(score: Floats) -> Json:
        integral = failures.integral(score)
        value, error = jackknife(integral / failures.integral(1.0))
        slope, slope_error = jackknife(integral / marginal.std)
        return {
            "value": value,
            "error": error,
            "derivative": slope,
            "derivative_error": slope_error,
        }

    return entry(scores[0]), entry(scores[1])


def _score(
    marginal: Marginal, way: Floats, failures: Failures, x: Floats, z: Floats, coupling: Floats
) -> Floats:
    """Each sample's term of σ dPf/dθ, where θ moves (mean, std) along `way`."""
    moments, step = np.array([marginal.mean, marginal.std]), STEP * marginal.std * way
    ahead, behind = marginal.moved(*(moments + step)), marginal.moved(*(moments - step))
    low, high = max(ahead.support[0], behind.support[0]), min(ahead.support[1], behind.support[1])
    margin = 1e-3 * STEP * marginal.std
    correlated = np.abs(coupling).max() > 1e-9

    score = np.zeros(len(x))
    for end, outward in enumerate((-1, 1)):
        if ahead.support[end] == behind.support[end]:
            continue
        x = np.minimum(x, high - margin) if end else np.maximum(x, low + margin)
        inside = marginal.support[end] - outward * margin * np.array([1.0, 10.0])
        nearer, farther = np.exp(marginal.log_pdf(inside))
        if nearer > 1.1 * farther or (correlated and nearer > 0.9 * farther):
            # The density has a pole there, or the copula's term has one.
            return np.full(len(x), np.nan)
        flux = outward * nearer * (ahead.support[end] - behind.support[end])
        score += flux * _at_the_end(failures, ndtr(-outward * z))
    score += ahead.log_pdf(x) - behind.log_pdf(x)
    if correlated:
        score -= coupling * (ahead.to_standard(x) - behind.to_standard(x))
    return score / (2 * STEP)


def _at_the_end(failures: Failures, depth: Floats) -> Floats:
    """Terms whose integral is P(failed | the variable is at an end of its support).

    `depth` is the probability between each sample and that end. The kernel fits a line to the slab
    next to the end. Of four slabs, it takes the widest that agrees with all thinner ones (Lepski).
    """
    share = min(0.4, 1.5 * failures.effective**-0.2)
    widest = min(share, np.quantile(depth, share, weights=failures.mass, method="inverted_cdf"))
    widths = max(widest, 1e-15) / 2.0 ** np.arange(4)
    kernels = [np.where(depth < width, (4 - 6 * depth / width) / width, 0.0) for width in widths]
    for k, kernel in enumerate(kernels):
        gaps = [jackknife(failures.integral(kernel - thinner)) for thinner in kernels[k + 1 :]]
        if all(abs(gap) <= 3 * error for gap, error in gaps):
            break
    return kernel
