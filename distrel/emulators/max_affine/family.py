"""Kriging with a max-affine trend, for an output that is the worst of many modes.

Many modes share most of their shape, and each has too few points for a branch of its own. The
search starts from clusters of the leading model's gradients.
"""

import numpy as np

from distrel.emulators.data import TrainingData
from distrel.emulators.family import Candidate, Comparison
from distrel.emulators.kriging import KrigingFamily
from distrel.emulators.max_affine.fit import fit_planes, from_axes, from_clusters, turning
from distrel.emulators.specification import handicapped, in_transform, refit
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.sampling.designs import weighted_kmeans

_FORM = Specification("matern", "quadratic", "log")
_SWEEPS = 4


class MaxAffineFamily(KrigingFamily):
    name = "max-affine"
    restless = True

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        search, leads = _is_worth_a_search(comparison), last is not None and last.lead > 0
        if not (search or leads):
            return last
        data = comparison.data.thinned()
        held = (Hyperparameters.from_json(last.state), last.transform) if last else None
        trials = [(*held, 1 + search)] if held else []
        if search:
            leader = held if held and leads else (comparison.baseline, comparison.transform)
            trials += [(s, leader[1], _SWEEPS) for s in _starts(data, *leader, comparison.rng)]
        if search and held:
            others = [other for other in data.inputs if other != held[1]]
            trials += [(in_transform(held[0], other, data), other, 2) for other in others]
        candidates = []
        for start, transform, sweeps in trials:
            found = handicapped(fit_planes(data.inputs[transform], data.y, start, sweeps))
            if found.parameters.plane_count > 1:
                lead = round(comparison.loss - found.loss - TUNING.planes_handicap, 4)
                candidates.append(Candidate(found.parameters.to_json(), transform, lead))
        return max(candidates, key=lambda candidate: candidate.lead, default=None)


def _is_worth_a_search(comparison: Comparison) -> bool:
    """Planes are not sought for an output that looks smooth, or that branches explain."""
    rough = comparison.baseline.form.kernel == "matern"
    enough = len(comparison.data.y) >= (TUNING.planes_from if rough else TUNING.planes_always_from)
    unexplained = comparison.lead_of("branches") < TUNING.clear_lead
    return comparison.thorough and comparison.matters and enough and unexplained


def _starts(
    data: TrainingData, parameters: Hyperparameters, transform: Transform, rng: np.random.Generator
) -> list[Hyperparameters]:
    """With few planes and with many."""
    x, y = data.inputs[transform], data.y
    affordable = TUNING.fitted_points // (x.shape[1] + 1)  # A trend term costs as much as a point.
    most = min(len(y) // TUNING.points_a_plane, 2 * x.shape[1] + 2, TUNING.most_planes, affordable)
    if most < 2:
        return []
    if parameters.form != _FORM:
        parameters = refit(data, transform, _FORM, 0.0).parameters
    model, held = Kriging.of(x, y, parameters), parameters.plane_count
    slopes, even = turning(model), np.ones(len(y))
    counts = sorted({min(max(held * 3 // 2 + 1, 3), most), most})
    starts = [from_clusters(model, slopes, weighted_kmeans(slopes, even, n, rng)) for n in counts]
    if not held and 2 * x.shape[1] <= affordable:
        starts.append(from_axes(model, slopes, y))
    return starts
