"""The constants that decide how a cheaper model is used."""

from dataclasses import dataclass

from distrel.constants import derived, tuned


@dataclass(frozen=True)
class Tuning:
    pilots: int = tuned(6)
    """Points at which all models are first compared. A doubtful guide gets as many again."""
    least_correlation: float = tuned(0.8)

    # Learning the cheaper model.
    most_points: int = derived(600)
    """A fit costs their cube."""
    most_inputs: int = derived(200)
    """Among more, a design that fixes a quadratic trend exceeds `fitted_points`."""
    learnt: float = tuned(0.2)
    """The largest error of forecasts, over the spread of the margin."""
    negligible: float = derived(0.05)
    """Of the correction's variance. As much again widens the interval by 2.5%."""
    dearest_sampled: float = derived(0.01)
    """The 20,000 runs of a sample then cost what `auto` spends on a model that it cannot learn."""

    # The correction over the cheaper margin alone.
    few_inputs: int = tuned(6)
    """Up to so many, the correction is learnt over the inputs from the start."""
    calls_an_input: float = tuned(4.0)
    """About what that takes among more."""
    fewest_draws: int = tuned(20)
    slope_error: float = tuned(0.25)
    """By so much the slope near failure may differ from that of the pilots."""
    probes: int = tuned(6)
    undercut: float = tuned(0.25)
    """By this share of a safe forecast, beyond its scatter, a run shows another failure mode."""


TUNING = Tuning()
