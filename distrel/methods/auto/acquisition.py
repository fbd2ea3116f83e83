"""The acquisition function of `auto`, and the choice of a batch by it.

A simulation at u is worth the fall that it brings in the variance of Pf, and in the variances of
the samples' signs one by one, each to first order. That is stepwise uncertainty reduction (Bect et
al. 2012), summed over the Gaussian processes p:

    gain(u) = Σ_p r_p(u) [(Σ_i ρ_p(u, u_i) s_pi)² + Σ_i |s_pi| Σ_i ρ_p(u, u_i)² |s_pi|]

ρ is the posterior correlation, s the sensitivity of a sample's part of Pf to the process, and r the
share of the process that a simulation reveals.
"""

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.gp.model import Conditioning
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.tuning import FARTHEST_SCORE
from distrel.sampling.designs import weighted_kmeans
from distrel.surrogate.model_inputs import ModelInputs


def best_batch(posterior: PfPosterior, count: int, inputs: ModelInputs, rng: Rng) -> Floats:
    """The best point of each of `count` K-means clusters, each choice conditioning the next."""
    u, joint, sensitivities = posterior.u, posterior.joint, posterior.sensitivities
    if not sensitivities or count < 1:
        return u[:0]
    models = {p: Conditioning(c, joint.noise(p), count) for p, c in posterior.covariances.items()}
    revealed = {process: joint.revealed(process) + 1e-3 for process in models}
    weight = np.abs(list(sensitivities.values())).sum(axis=0)
    labels = weighted_kmeans(inputs.part(u), weight, count, rng)
    reachable, chosen = np.abs(u).max(axis=1) <= FARTHEST_SCORE, []
    for label in np.argsort(-np.bincount(labels, weight)):
        rows = np.flatnonzero(reachable & (labels == label))
        if not len(rows):
            continue
        gain = np.zeros(len(rows))
        for process, model in models.items():
            correlation = np.clip(model.whitened(rows) / joint.std(process), -1.0, 1.0)
            slope, size = sensitivities[process], np.abs(sensitivities[process])
            fall = (correlation @ slope) ** 2 + size.sum() * correlation**2 @ size
            gain += revealed[process][rows] * fall
        chosen.append(int(rows[np.argmax(gain)]))
        for model in models.values():
            model.choose(chosen[-1])
    return u[chosen]
