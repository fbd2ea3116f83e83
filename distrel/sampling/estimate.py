"""What a method believes about the failure probability."""

from dataclasses import dataclass, field

from scipy.special import ndtri

from distrel.arrays import Interval, Json


@dataclass(frozen=True)
class Region:
    """One failure region."""

    design_point: tuple[float, ...]
    """Its most likely point, in standard normal space."""
    share: float
    """Its part of Pf, from 0 to 1."""
    limit_states: tuple[str, ...]
    """The limit states that fail there."""


@dataclass(frozen=True)
class Estimate:
    pf: float | None = None
    """None until there is a number that deserves to be shown."""
    interval: Interval | None = None
    """95%, with sampling and surrogate error together."""
    cov: float | None = None
    """The sampling error alone, relative to Pf."""
    warnings: tuple[str, ...] = ()
    """Whole sentences for the user."""
    regions: tuple[Region, ...] = ()
    shares: dict[str, float] = field(default_factory=dict)
    """For each limit state, the part of Pf in which it fails. Overlaps count for each."""
    sensitivity: Json | None = None
    surrogate: Json | None = None
    """What `Surrogate.rebuild` needs, beside the evaluations, to restore the surrogate."""
    sweep: list[Json] | None = None
    """As in the result, like the next two."""
    design: Json | None = None
    failed_runs: Json | None = None
    calls_needed: int | None = None
    """About how many calls in all would meet the tolerance, if the method can tell."""
    life: list[Json] | None = None
    """As in the result, like those that follow."""
    verification: Json | None = None
    life_ends: float | None = None
    prior: Json | None = None
    posterior: Json | None = None
    predictive: Json | None = None


def figures(pf: float | None, interval: Interval | None) -> Json:
    """The entry of one probability in the result."""
    beta = 0.0 - float(ndtri(pf)) if pf and pf < 1 else None
    return {"pf": pf, "beta": beta, "interval": interval and list(interval)}
