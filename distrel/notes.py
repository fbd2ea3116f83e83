"""Warnings on a job and its model: a code with data, and the words for each code.

Programs tell notes apart by their codes, so that the words can change freely.
"""

from dataclasses import dataclass

from distrel.arrays import Json

_WRONG_PF = "which often means a wrong Pf"
_STILL = "The output {name} {evidence}: no input moves it, " + _WRONG_PF
_IDLE = "The variable {name} moves no output of the model, " + _WRONG_PF
_NARROW = "{use} has a width of {width}, too narrow for some values. They "
_FIT = " Write {{{{ {name}:fit{fit} }}}} for the most digits that fit, or give no width."
_SEED = " Seed the model from the parameter seed, from {{{{ seed }}}} or from DISTREL_SEED."

WORDS = {
    "loading": "{text}",
    "negative_values": (
        "{name} is {family} with a positive mean, but is below zero with probability "
        "{chance:.2g}, so the model will get negative values. If it cannot take them, make the "
        "variable lognormal, or add lower = 0."
    ),
    "fails_at_medians": (
        "{evidence}. Failure is g <= 0: check the signs and the units of the limit states."
    ),
    "whole_number": (
        "{use} is written as {written}, and a program that expects a whole number may stop "
        "reading at the point. If the solver reads a whole number there, write {{{{ {name}:d }}}}. "
        "If not, write {{{{ {name}:.12e }}}}."
    ),
    "moved_columns": (
        _NARROW + "move what follows them on the line, which spoils a deck of fixed columns." + _FIT
    ),
    "lost_digits": _NARROW + "lose digits, so that they stay in their columns." + _FIT,
    "wide_character": (
        "{use} follows a character that takes several bytes in UTF-8, and solvers count columns "
        "in bytes. If the columns are fixed, use only ASCII on that line."
    ),
    "coarse_format": (
        "{use} rounds so coarsely that the solver gets other values than were meant. Give it more "
        "digits."
    ),
    "still_output": _STILL + ". Check that the model computes it.",
    "still_solver_output": (
        _STILL + ". Check that the solver reads the filled templates and not its own copy of the "
        "case."
    ),
    "idle_input": _IDLE + ". Check that the model uses it.",
    "idle_solver_input": (
        _IDLE + ". Check that its placeholder is in the file and the place that the solver reads, "
        "and that the output is read from what this run writes."
    ),
    "undeclared_randomness": (
        "The output {name} differs between runs at the same point, so the model draws random "
        "numbers of its own. Set stochastic = true in [model]: each run then gets a seed, and Pf "
        "includes the scatter."
    ),
    "unseeded_randomness": (
        "The output {name} differs between runs with the same point and seed. Pf is still right, "
        "but no run can be repeated." + _SEED
    ),
    "idle_seed": (
        "Another seed gave the same outputs at the medians. If every run draws the same numbers, "
        "Pf lacks their scatter." + _SEED
    ),
    "failed_trial": "The model failed at {where}: {message}",
}


@dataclass(frozen=True)
class Note:
    code: str
    data: Json
    """What the code's words need, as plain JSON."""

    @classmethod
    def of(cls, code: str, **data: object) -> "Note":
        return cls(code, data)

    def __str__(self) -> str:
        return WORDS[self.code].format(**self.data)
