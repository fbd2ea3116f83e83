"""What one round of training leaves for the next, and its form in a stored campaign."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from distrel.arrays import Json
from distrel.emulators.family import Candidate
from distrel.emulators.transforms import Transform
from distrel.gp.hyperparameters import Hyperparameters

_COUNTS = ("points", "fitted_at", "challenged_at", "defences")
_NO_LEAD = -1e3


@dataclass(frozen=True)
class Training:
    baseline: Hyperparameters
    """Of plain Kriging, in this `transform`."""
    transform: Transform
    points: int
    fitted_at: int = 0
    challenged_at: int = 0
    defences: int = 0
    """The challenges that the choice has withstood since it last changed."""
    errors: tuple[float, ...] = ()
    """Of the latest forecasts, in standard deviations, the newest last."""
    candidates: Mapping[str, Candidate] = field(default_factory=dict)
    """By the name of their family."""

    def to_json(self) -> Json:
        """The families of format 2 have keys of their own. Later ones go under `rivals`."""
        rivals = dict(self.candidates)
        ridged, kinked, branching = (
            rivals.pop(name, None) for name in ("active subspace", "max-affine", "branches")
        )
        stored = {
            "parameters": self.baseline.to_json(),
            "kind": self.transform,
            **{name: getattr(self, name) for name in _COUNTS},
            "surprises": self.errors,
            "branching": branching and branching.state,
            "branch_kind": branching.transform if branching else "scores",
            "branch_lead": branching.lead if branching else _NO_LEAD,
            "ridged": ridged and ridged.state,
            "ridge_lead": ridged.lead if ridged else _NO_LEAD,
            "kinked": kinked and _entry(kinked),
        }
        others = {name: _entry(candidate) for name, candidate in rivals.items()}
        return stored | {"rivals": others} if others else stored

    @classmethod
    def from_json(cls, stored: Json) -> "Training":
        entries = {
            "active subspace": (stored["ridged"], stored["kind"], stored["ridge_lead"]),
            "branches": (stored["branching"], stored["branch_kind"], stored["branch_lead"]),
        }
        for name, entry in ({"max-affine": stored["kinked"]} | stored.get("rivals", {})).items():
            if entry:
                entries[name] = entry["parameters"], entry["kind"], entry["lead"]
        return cls(
            Hyperparameters.from_json(stored["parameters"]),
            stored["kind"],
            errors=tuple(stored["surprises"]),
            candidates={name: Candidate(*e) for name, e in entries.items() if e[0] is not None},
            **{name: stored[name] for name in _COUNTS},
        )


def _entry(candidate: Candidate) -> Json:
    return {"parameters": candidate.state, "kind": candidate.transform, "lead": candidate.lead}
