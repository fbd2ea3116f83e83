"""A variable of any kind, from its description."""

import scipy

from distrel.arrays import Json
from distrel.problem.distributions.conditional import FORMULA, Formula
from distrel.problem.distributions.discrete import DISCRETE, Counted, Discrete
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.distributions.tabulated import TABULATED, Tabulated

Variable = Marginal | Formula


def restore_variable(description: Json) -> Variable:
    law = description["law"]
    if law == FORMULA:
        return Formula.restore(description)
    kind: type[Marginal] | None = {TABULATED: Tabulated, DISCRETE: Discrete}.get(law)
    if kind is None:
        # Most variables are normal, and `scipy.stats` takes most of a second to load.
        counts = law != "norm" and isinstance(getattr(scipy.stats, law), scipy.stats.rv_discrete)
        kind = Counted if counts else Marginal
    return kind.restore(description)
