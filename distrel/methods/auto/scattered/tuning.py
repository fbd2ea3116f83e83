"""The constants of the rounds with scatter. docs/dynamics.md has the formulas."""

from dataclasses import dataclass

from distrel.constants import derived, tuned


@dataclass(frozen=True)
class Tuning:
    # When they begin.
    patience: int = tuned(128)
    """Calls, and four more for each input, in which a surrogate may yet resolve the model."""
    crude_error: float = tuned(0.3)
    """Of the error of crude Monte Carlo: what a surrogate must stay below, after those calls."""
    history_patience: int = tuned(48)
    """Calls, and one more for each input, before a long array is tried as a whole."""
    history_gain: float = tuned(2.0)
    """The factor by which that must lower the error of the forecasts."""

    # The forecast.
    refit_growth: float = tuned(0.125)
    """Of the runs, before a model in use is fitted anew. Its rivals wait eight times as long."""

    # The draws.
    particles: int = tuned(4000)
    """Of each stratum."""
    crude_share: float = derived(0.04)
    """Of the runs, drawn from the inputs' own density. No weight then exceeds 25."""
    ranked_share: float = tuned(0.15)
    nearby_share: float = tuned(0.25)
    """Of the runs, drawn around the boundary whatever the forecast. A stochastic model gets
    none, for its scatter is no sign of islands of failure."""
    nearby_correlation: float = tuned(0.75)

    # The estimate.
    forecast_worth: int = tuned(200)
    """Until they contradict it, the forecast counts for as much as so many drawn runs. That of a
    stochastic model counts twice, for its errors do not depend on where the runs were put."""
    fewest_draws: int = tuned(64)
    """That must have tested the forecast before the campaign may converge."""
    sampling_share: float = derived(0.35)
    """The error from sampling the forecast, over the rest. It widens the interval by 6%."""


TUNING = Tuning()
