"""The candidates of a pass: ranked anew by a method, narrowed, and picked for a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers, Mask, Rng
from distrel.gp.model import Conditioning
from distrel.gp.ordinary import rounding_deviation
from distrel.sampling import population as populations
from distrel.sampling.designs import weighted_kmeans
from distrel.sampling.population import Density, Population, Scorer, Summary, highest, joined
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS, certainty
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Candidates, Pass

CANDIDATES = 256
"""The fewest that a pass lists, if so many samples are in doubt."""


Ranking = Callable[[Floats, Floats, Floats, Density], Floats]
"""From u, mean, std and the density: each sample's score, or -inf for one that is no candidate.
It must be a frozen dataclass, as its `repr` names the pass and it travels to the workers."""


@dataclass(frozen=True)
class Reranking:
    """A scoring task. The samples that its ranking leaves out keep no learning going."""

    surrogate: Surrogate
    ranking: Ranking
    keep: int

    @property
    def key(self) -> str:
        return populations.fingerprint(self.surrogate.key, self.ranking, self.keep)

    def __call__(self, u: Floats, density: Density, index: int) -> Summary:
        system, (mean, std) = self.surrogate.system, self.surrogate.predict(u)
        score = self.ranking(u, mean, std, density)
        rows = np.flatnonzero((score > -np.inf) & (self.surrogate.crash_chance(u, mean) < 0.5))
        t = np.abs(system.combine(mean[rows] / std[rows]))
        best = rows[np.argsort(-score[rows], kind="stable")[: self.keep]]
        deciding = best, system.deciding(mean[best] / std[best])
        columns = [score[best], density.weights(u[best]), mean[deciding], std[deciding], u[best]]
        return {
            "candidates": np.column_stack(columns),
            "doubt": np.array([t.min(initial=np.inf), ndtr(-t).sum()]),
        }

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        best = highest(joined(summaries, "candidates"), self.keep)
        return {"candidates": best, "doubt": joined(summaries, "doubt")}

    def of(self, found: Pass, scorer: Scorer, population: Population) -> Pass:
        """The pass over `population`, with the candidates of the ranking."""
        whole = self.merge(list(scorer.score(population, self)))
        best, (least_u, wrong) = whole["candidates"], whole["doubt"].reshape(-1, 2).T
        candidates, least = Candidates(best[:, 4:], *best[:, :4].T), float(least_u.min())
        return replace(
            found, candidates=candidates, least_u=least, wrong_samples=float(wrong.sum())
        )


def within_rounding(surrogate: Surrogate, u: Floats) -> Mask:
    """Where the deviation is rounding error. A call there would settle one sample and no other."""
    floors = np.array([rounding_deviation(each.processes[0]) for each in surrogate.emulators])
    mean, std = surrogate.predict(u)
    return np.asarray((std <= floors)[np.arange(len(u)), surrogate.system.deciding(mean / std)])


def narrowed(found: Pass, rows: Integers) -> Pass:
    """With only these candidates, in this order. The others no longer keep learning going."""
    old = found.candidates
    new = Candidates(*(getattr(old, field.name)[rows] for field in fields(old)))
    if len(rows) == len(old.u):
        return replace(found, candidates=new)
    before, after = certainty(old.mean, old.std), certainty(new.mean, new.std)
    unlisted = len(old.u) >= CANDIDATES and found.least_u < 0.999 * before.min()
    return replace(
        found,
        candidates=new,
        # The least U may be that of a sample which scored too low to be a candidate.
        least_u=found.least_u if unlisted else float(after.min(initial=np.inf)),
        wrong_samples=found.wrong_samples - float(ndtr(-before).sum() - ndtr(-after).sum()),
    )


def select_batch(
    surrogate: Surrogate, candidates: Candidates, count: int, rng: Rng, learning: str
) -> Floats:
    """Up to `count` candidates: the best of each weighted K-means cluster, given those before."""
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
