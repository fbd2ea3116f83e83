"""What defines a Kriging model, apart from its data."""

from dataclasses import asdict, dataclass

import numpy as np

from distrel.arrays import Floats, Integers, Json
from distrel.gp.kernels import KernelName
from distrel.gp.trend import FREE, MaxAffineTrend, TrendName, basis, groups
from distrel.gp.warp import WarpName

SMALLEST_NUGGET = 1e-11


@dataclass(frozen=True)
class Specification:
    """The choices made before fitting."""

    kernel: KernelName = "gaussian"
    trend: TrendName = "constant"
    warp: WarpName = "none"
    noisy: bool = False
    """Fit the nugget, as the variance of noise in the output."""


@dataclass(frozen=True)
class Hyperparameters:
    """What a fit finds. Variances are relative to the process variance."""

    form: Specification
    lengths: tuple[float, ...]
    trend_variances: tuple[float, ...] = ()
    nugget: float = SMALLEST_NUGGET
    warp_strength: float = 0.0
    ridges: tuple[tuple[float, ...], ...] = ()
    """Directions whose coordinates are further inputs, with the last length scales."""
    planes: MaxAffineTrend | None = None
    """They add trend terms, which take the last of the trend variances."""

    @property
    def plane_count(self) -> int:
        return len(self.planes.coefficients) if self.planes else 0

    def inputs(self, x: Floats) -> Floats:
        return np.vstack([x.T, np.array(self.ridges) @ x.T]).T if self.ridges else x

    def terms(self, x: Floats, out: Floats | None = None) -> Floats:
        """Those of the trend, as `trend.basis` gives them."""
        if not self.planes:
            return basis(self.form.trend, x, out)
        return np.concatenate([basis(self.form.trend, x), self.planes.terms(x)], out=out)

    def trend_precisions(self) -> Floats:
        """The prior precision of each trend coefficient: zero for a free one."""
        group = term_groups(self.form, len(self.lengths), self.planes)
        precisions = np.zeros(len(group))
        precisions[group != FREE] = 1.0 / np.array(self.trend_variances)[group[group != FREE]]
        return precisions

    def to_json(self) -> Json:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Json) -> "Hyperparameters":
        return cls(
            Specification(**data["form"]),
            tuple(data["lengths"]),
            tuple(data["trend_variances"]),
            data["nugget"],
            data["warp_strength"],
            tuple(map(tuple, data.get("ridges", ()))),
            MaxAffineTrend.from_json(data["planes"]) if data.get("planes") else None,
        )


def term_groups(form: Specification, dimension: int, planes: MaxAffineTrend | None) -> Integers:
    """For each trend term, which prior variance it takes, or FREE."""
    own = groups(form.trend, dimension)
    return np.r_[own, np.full(len(planes.term_spreads), own.max() + 1)] if planes else own
