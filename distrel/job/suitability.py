"""The methods that cannot take some kind of variable or model."""

from distrel.errors import InputError
from distrel.problem.space import Space

WITH_DISCRETE = ("auto", "ak-mcs", "mc", "subset")
"""The others follow slopes or search for a design point, and a discrete variable has only steps."""
WITH_SCATTER = ("auto", "mc", "subset")
"""The others take the limit state for a function of the variables alone."""


def refuse_unsuited(method: str, space: Space, stochastic: bool) -> None:
    if stochastic and method not in WITH_SCATTER:
        raise InputError(
            f"method.name: {method} cannot take a stochastic model, because it needs the same "
            f"result at the same point. Use one of: {', '.join(WITH_SCATTER)}."
        )
    if space.discrete and method not in WITH_DISCRETE:
        raise InputError(
            f"method.name: {method} cannot take the discrete variable {space.discrete[0]}, because "
            f"it needs a limit state that is smooth. Use one of: {', '.join(WITH_DISCRETE)}."
        )
