"""The constants that decide which emulator is chosen, and how far it is trusted.

Handicaps and leads are in units of log likelihood. The priors stand beside their formulas, since
stored surrogates are rebuilt with them and they cannot be retuned.
"""

from dataclasses import dataclass

from distrel.constants import derived, tuned


@dataclass(frozen=True)
class Tuning:
    # When to fit.
    refit_growth: float = tuned(0.025)
    """The hyperparameters are fitted again when the data have grown by this share."""
    challenge_growth: float = tuned(0.12)
    """Likewise for the search among specifications and families."""
    most_patience: float = tuned(3.0)
    """A choice that keeps its place is challenged up to so many times less often."""
    shock: float = tuned(4.0)
    """A forecast that is so many deviations off calls for a challenge at once."""
    shocks_until: int = tuned(100)
    """From so many points on, it no longer does."""
    fitted_points: int = derived(400)
    """Of more points, so many are used for a fit. Its cost is their cube, and a round has 5 s."""

    # Calibration.
    held_back: int = tuned(6)
    """An emulator that starts with many points forecasts the last few, to have a record."""
    record: int = tuned(80)
    """The forecast errors that are kept."""
    shortest_memory: int = tuned(5)
    """About so many errors count, or this fraction of the record if that is more."""
    prior_forecasts: float = tuned(1.5)
    """How many forecasts the emulator's own variance is worth."""
    largest_error: float = tuned(5.0)
    caution: float = tuned(0.2)
    """Added to the factor on the deviation while the record is short."""

    # Kriging. Noise explains much, and a smooth kernel that is wrong is far more confident than a
    # rough one that is wrong, so each must win clearly.
    noise_handicap: float = tuned(3.0)
    smooth_handicap: float = tuned(3.0)

    # Active subspaces.
    most_directions: int = tuned(4)
    direction_handicap: float = tuned(3.0)
    spare_points: int = tuned(8)
    """Beyond those that the directions need."""

    # Max-affine trends.
    planes_handicap: float = tuned(6.0)
    planes_from: int = tuned(40)
    """The points from which planes are sought, if the rough kernel leads."""
    planes_always_from: int = tuned(100)
    points_a_plane: int = tuned(8)
    most_planes: int = tuned(20)

    # Branches.
    branch_points: int = derived(1000)
    """Of more points, branches take so many. Their priors need 130 MB then, growing as n²."""
    step_handicap: float = tuned(4.0)
    late_from: int = tuned(50)
    late_handicap: float = tuned(0.5)
    """For each point beyond `late_from`. True branches lead by several times that."""
    hope: float = tuned(6.0)
    """Branches that lose by less than this are tried again in the next round."""
    clear_lead: float = tuned(18.0)
    """Branches that win by more than this have no rivals."""

    # The classifier.
    jump: float = tuned(2.0)
    """A jump is so many times what the usual slopes allow."""
    gap: float = tuned(0.1)
    """Of the range of the values: how far they keep from zero beyond a jump."""


TUNING = Tuning()
