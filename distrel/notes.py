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
_SUSPECT = (
    "{runs} are suspect ({points}): %s, and resume with --retry-failed to run them again. If the "
    "results are right as they are, set model.harmless = '{pattern}'."
)
_OLD_FILE = "they read {sign} and had not written it, so it may hold another run's result. "
_REPEAT = (
    "{sign} to the last digit at other inputs, as with {value!r}. That is often an earlier "
    "result or a default, where the solver gave none. "
)
_FRESH = "Set model.fresh_folder = true, with the files that the model needs under model.files"
_SUCCESS = "Set model.success to text that only a finished run writes"
_ALONE = "{said}. The others do not say so. "
_STANDS = "{said}, and unlike in others nothing there overcomes that. "
_RAISE = "Let the model raise an error there"
_SUSPICIONS = {
    "suspect_words": _ALONE + "If such a run has failed, set model.fatal = '{pattern}'",
    "suspect_words_python": _ALONE + _RAISE,
    "suspect_setback": _STANDS + _SUCCESS,
    "suspect_setback_python": _STANDS + _RAISE,
    "suspect_end": "{sign}: {what} is {own:g} in the first, and {usual:g} in most runs. "
    + _SUCCESS,
    "suspect_text": (
        "the {sign} are {own!r}, and {usual!r} in the others. If the number then means something "
        "else, put the usual words into its regex, or convert it in a reader"
    ),
    "suspect_leftover": (
        "their outputs depend on old results in {sign}, which was copied into the run folder. "
        "Delete those from the job's files"
    ),
    "suspect_old_file": _OLD_FILE + "Delete it from the job's files, or read the run's own",
    "suspect_old_file_python": _OLD_FILE + _FRESH + " but not this one",
    "suspect_repeat": _REPEAT + _SUCCESS + ", or model.fatal to what these write",
    "suspect_repeat_python": _REPEAT + _RAISE,
    "suspect_twins": "{sign} in runs that ran at once. " + _FRESH,
}

WORDS = {
    "loading": "{text}",
    "negative_values": (
        "{name} is {family} with a positive mean, but is below zero with probability "
        "{chance:.2g}, so the model will get negative values. If it cannot take them, make the "
        "variable lognormal, or add lower = 0. If it can, set model.harmless = 'negative {name}'."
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
    **{code: _SUSPECT % words for code, words in _SUSPICIONS.items()},
    "old_results": (
        "The outputs depend on old results in {file}, which is copied into the run folder. Delete "
        "those from the job's files."
    ),
    "appended_file": (
        "The solver adds to {file}, which already holds earlier results. If an output is computed "
        "from all of it, Pf is wrong: delete the file, and give a Python model fresh_folder = true."
    ),
    "shared_file": (
        "The points {first} and {second} ran at the same time and both used {file}, so each may "
        "have got the other's result. " + _FRESH + ", and name that file by a relative path; or "
        "run on one worker. Then resume: the points that are affected will run again. If the file "
        "has no part in the results, set model.harmless = '{pattern}'."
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
