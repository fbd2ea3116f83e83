"""How often 300 runs of `distrel verify` contradict a result, where the truth is known exactly.

The surrogate is a plane, and its result has an interval of 5% to each side.
"""

import numpy as np
from scipy.special import ndtri

from distrel.methods.verification import ROUND
from distrel.sampling import two_phase

CASES = ("right", "scatter", "misplaced", "missed")
"""The first two claim the true Pf, and the others a third of it."""


def trial(case, dimension, pf, repeats=100, runs=300):
    """The mean estimate over Pf, the share of intervals that hold it, and of contradictions."""
    rng, (beta, rest, third) = np.random.default_rng(0), -ndtri([pf, 2 * pf / 3, pf / 3])
    claim, plane, truth = {
        "right": (pf, beta, lambda u: beta - u[:, 0]),
        "scatter": (pf, beta / 0.8, lambda u: beta - rng.normal(0.8 * u[:, 0], 0.6)),
        "misplaced": (pf / 3, third, lambda u: beta - u[:, 0]),
        "missed": (pf / 3, third, lambda u: np.minimum(third - u[:, 0], rest - u[:, 1])),
    }[case]
    centres = plane * np.eye(1, dimension)

    def around(leads):
        return two_phase.Pool.around(lambda u: plane - u[:, 0], centres, leads, claim, rng)

    first, rows = around(centres[:0]), []
    size, missed = first.predicted_pf, first.ruled_out(runs, rng)[0]
    for _ in range(repeats):
        pool, drawn = first, []
        while True:
            u, weights, predicted = pool.draw(ROUND, rng)
            drawn.append((u, truth(u), weights, predicted))
            u, margins, weights, predicted = map(np.concatenate, zip(*drawn, strict=True))
            if len(u) >= runs:
                break
            if len(leads := two_phase.leads(u[~predicted], margins[~predicted] <= 0, claim)):
                pool = around(leads)
        found, (lower, upper) = two_phase.estimate(margins, weights, predicted, size, missed)
        rows.append(
            (found / pf, lower <= pf <= upper, lower > 1.05 * claim or upper < 0.95 * claim)
        )
    return np.mean(rows, axis=0)


if __name__ == "__main__":
    print("variables, Pf, then for each case: contradictions (intervals that hold)")
    for dimension in (2, 5, 10, 30):
        for pf in (1e-2, 1e-3, 1e-5):
            found = {case: trial(case, dimension, pf) for case in CASES}
            print(
                dimension, pf, *(f"{c} {f[2]:.0%} ({f[1]:.0%})" for c, f in found.items()), sep=", "
            )
