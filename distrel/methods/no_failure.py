"""What can be said of Pf when a surrogate fails nowhere in its pool."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.sampling.coverage import unseen_probability
from distrel.sampling.estimate import Estimate


def without_failure(estimate: Estimate, simulated: Floats, rng: np.random.Generator) -> Estimate:
    """The pool bounds only the surrogate's Pf. The model may fail beyond what was `simulated`."""
    upper = max(unseen_probability(simulated, rng), *(estimate.interval or (0.0,)))
    warning = (
        "The surrogate fails nowhere in its pool, but a failure region may have been missed beyond "
        "the simulations, and the interval's upper end allows for one. A larger pool does not "
        "narrow it. The method auto searches for such a region."
    )
    return replace(estimate, interval=(0.0, upper), warnings=(*estimate.warnings, warning))
