"""Data to fit: values that were seen, and values of which only bounds are known."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distrel.arrays import Floats, Mask


@dataclass(frozen=True)
class Sample:
    """Each row stands for `counts` values between `low` and `high`, which may be infinite."""

    low: Floats
    high: Floats
    counts: Floats

    @classmethod
    def exact(cls, values: Floats) -> Self:
        return cls.between(values, values, np.ones(len(values)))

    @classmethod
    def between(cls, low: Floats, high: Floats, counts: Floats) -> Self:
        """NaN is an open end. Equal rows are merged, and all are sorted."""
        ends = np.array([np.fmax(low, -np.inf), np.fmin(high, np.inf)])
        ends, rows = np.unique(ends[:, counts > 0], axis=1, return_inverse=True)
        return cls(ends[0], ends[1], np.bincount(rows, counts[counts > 0]).astype(float))

    @property
    def seen(self) -> Mask:
        return np.asarray(self.low == self.high)

    @property
    def closed(self) -> Mask:
        return np.asarray(np.isfinite(self.high - self.low))

    @property
    def typical(self) -> Floats:
        """A number for each row: its value, its middle or its one bound."""
        one_end = np.where(np.isfinite(self.low), self.low, self.high)
        return np.where(self.closed, (one_end + self.high) / 2, one_end)

    def log_likelihood(self, law: Any, *parameters: Any) -> Floats:
        """Σ count · log f(x), with log(F(high) − F(low)) for bounds: (samples,)."""
        seen = self.seen
        total = law.logpdf(self.low[seen], *parameters) @ self.counts[seen]
        if not seen.all():
            low, high = self.low[~seen], self.high[~seen]
            below, above = law.cdf(high, *parameters), law.sf(low, *parameters)
            from_below, from_above = law.cdf(low, *parameters), law.sf(high, *parameters)
            chance = np.where(below < above, below - from_below, above - from_above)
            total = total + np.log(chance) @ self.counts[~seen]
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def plotted(self, most: int) -> tuple[Floats, Floats]:
        """Some values with their ranks, by Kaplan and Meier (1958). A class stands at its end."""
        ends = np.where(np.isfinite(self.high), self.high, self.low)
        order = np.lexsort((np.isinf(self.high), ends))
        counts, events = self.counts[order], np.isfinite(self.high[order])
        after = np.cumprod(1 - events * counts / np.cumsum(counts[::-1])[::-1])
        before = np.append(1.0, after[:-1])
        ranks = 1 - np.where(self.seen[order], (before + after) / 2, after)
        shown = np.flatnonzero(events & (ranks < 1))
        shown = shown[np.unique(np.linspace(0, len(shown) - 1, most).round().astype(int))]
        return ends[order][shown], ranks[shown]
