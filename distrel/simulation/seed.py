"""The names under which a stochastic model gets the seed of its run."""

SEED = "seed"
"""Of the Python parameter, the placeholder, and the key in UM-Bridge's `config`."""
SEED_VARIABLE = "DISTREL_SEED"


def seed_hint(name: str) -> str:
    """Advice for a model that asks for this name, which the job does not have."""
    advice = " For a seed of each run's own, set stochastic = true in [model]."
    return advice if name == SEED else ""
