"""Choose several points at once: one from each weighted K-means cluster of the doubtful samples."""

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.gp.conditioning import Conditioning
from distrel.sampling.kmeans import weighted_kmeans
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Candidates


def select_batch(
    surrogate: Surrogate,
    candidates: Candidates,
    count: int,
    rng: np.random.Generator,
    learning: str = "u",
) -> Floats:
    """Up to `count` candidates: the best of each cluster, each choice conditioning the next."""
    u = candidates.u
    if count == 1 or len(u) <= 1:
        return u[:1]
    doubt = candidates.weight * ndtr(-np.abs(candidates.mean) / candidates.std)
    labels = weighted_kmeans(u, doubt, count, rng)
    mean, std = surrogate.predict(u)
    deciding = surrogate.system.deciding(mean / std)
    emulators, inputs = surrogate.emulators, surrogate.inputs(u)
    models = {
        j: Conditioning(emulators[j].covariance(0, inputs[j]), emulators[j].noise, count)
        for j in np.unique(deciding)
    }
    chosen = []
    for label in dict.fromkeys(labels):  # candidates come best first, and so do their clusters
        rows = np.flatnonzero(labels == label)
        spread = np.sqrt([models[deciding[row]].variance[row] for row in rows])
        score = LEARNING_FUNCTIONS[learning](candidates.mean[rows], spread, u[rows])
        chosen.append(int(rows[np.argmax(score)]))
        for model in models.values():
            model.choose(chosen[-1])
    return u[chosen]
