"""The constants that decide where `auto` simulates, how wide its interval is, and when it stops.

Distances are in standard normal space. docs/auto.md has the formulas in which these stand.
"""

from dataclasses import dataclass

from distrel.constants import derived, tuned

NEGLIGIBLE = 1e-14
"""Derived: a Pf below this lies beyond `FARTHEST_SCORE`, and is reported as an upper bound."""
FARTHEST_SCORE = 8.0
"""Derived: the transforms are exact up to this normal score, so no point lies beyond it."""


@dataclass(frozen=True)
class Tuning:
    # The importance density.
    caution: float = tuned(1.5)
    """Samples go where failure would be plausible with this many times the standard deviation."""
    samples: int = tuned(6000)
    """Of each round."""
    most_components: int = tuned(10)
    most_design_points: int = tuned(16)
    rare_state: float = derived(0.02)
    """A less probable state gets few of the samples that adapt the density, so it gets its own."""

    # The posterior of Pf, and the acquisition.
    posterior_points: int = tuned(300)
    """The doubtful samples that stand for all."""
    least_freedom: int = tuned(8)
    """The draws are Student's t, since the variance is itself estimated from few forecasts."""
    points_a_freedom: int = tuned(4)
    boundary_width: float = tuned(1.2)
    """In deviations: how far from the boundary a sample still attracts a simulation."""

    # The error budget.
    uncancelled: float = derived(0.5)
    """On true functions the error of Pf has a root mean square of a quarter of the probability of
    wrong signs. This is twice that."""
    unseen_bias: float = derived(3.0)
    """A bias of one deviation moves Pf by 1.25 times the probability of wrong signs, and n
    forecasts would show one of 2.4 / √n."""
    at_the_boundary: float = tuned(0.7)
    """In the margin's standard deviations."""
    lean: float = tuned(0.03)
    """By at most this share the estimate leaves the Pf of the mean for the median of the draws."""
    noise_error: float = tuned(0.3)
    """Of the effect of noise on Pf, since the size of the noise is an estimate."""
    least_error: float = tuned(0.25)
    """The surrogate's error is never put below this share of the tolerance: nothing tested that."""
    sampling_share: float = derived(1 / 12)
    """The final coefficient of variation, over the tolerance. It fits within `model_share`."""
    model_share: float = derived(0.94)
    """Of the tolerance. In quadrature it leaves room for twice the error from sampling."""

    # Stopping.
    testing_batch: int = tuned(4)
    """A batch of this size tests a narrow interval as well as a second round would."""
    stretch: float = tuned(0.15)
    """The latest share of the calls, over which an error hardly falls but by luck."""
    leap: float = tuned(2.5)
    """Standard errors, by which sampling alone may move each round's Pf."""
    hopeless: float = tuned(0.6)
    """Once noise and crashes take this share of the tolerance, it will not be met."""
    roughest_goal: float = tuned(0.3)
    patience: int = tuned(240)
    """No campaign has stalled before so many calls, and five more for each input."""
    least_gain: float = derived(0.8)
    """Twice the calls should shrink the error to this share. Even averaging noise gives 0.71."""
    vouched_reach: float = tuned(3.0)
    """A search for other failure modes also serves a Pf that is so many times smaller."""
    vouched_gap: float = tuned(0.4)
    """Of its radius: how near a design point a reused one must lie."""

    # Probes.
    probing_share: float = tuned(0.75)
    """Of a batch, while the tolerance is not met."""
    roomy_batch: int = tuned(24)
    """A batch of this size has places to spare for probing ahead."""
    leniency_ahead: float = tuned(0.4)
    roughly_known: float = tuned(0.5)
    """At this relative error the distance from the median that matters is known."""
    untried_share: float = derived(0.05)
    """Of the tolerance: states may stay untried while it fits in what `model_share` leaves."""
    new_point: float = tuned(0.2)
    """A point is new at this distance from the known ones, or this share of its radius if more."""
    deep: float = tuned(1.0)
    """Inside the failure region, by the local slope."""
    deep_share: float = tuned(0.2)
    """Of Pf: what must lie deep for the depths to be probed all over."""
    unexplored: float = tuned(0.55)
    """A place is unexplored when the nearest point is farther than this share of its radius."""
    steepest_mode: float = tuned(5.0)
    """A hidden mode is up to so many times as steep as the known response."""
    modes_left: float = tuned(0.02)
    """The share of the hidden modes that may stay untested."""
    noticed: float = tuned(0.1)
    """By this share of the margin at the median a mode must undercut the output, to be noticed."""
    thin_margin: float = tuned(0.4)
    """Of its usual size."""
    far_from_boundary: float = tuned(0.6)
    told_apart: float = tuned(4.0)
    """Two branches are told apart where they differ by so many deviations."""
    noise_matters: float = tuned(0.2)
    """Of the tolerance: the probability within the noise of the boundary that calls for twins."""
    edge_matters: float = tuned(0.3)
    """Of the tolerance, or of the sure part of the crash region if that is more."""


TUNING = Tuning()
