"""The `[model]` table of a job."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from distrel.files.settings import AnyCase, Count, Duration, Paths, Settings
from distrel.simulation.printed import Notation
from distrel.simulation.values import LONGEST_ARRAY

_SOLVER_KEYS = ("templates", "files", "success", "reader", "outputs", "keep_runs", "fatal")
_FOLDER_KEYS = ("files", "keep_runs", "fatal")


def _function_reference(text: str) -> str:
    file, _, name = text.rpartition(":")
    if not (file.strip().endswith(".py") and name.strip().isidentifier()):
        raise ValueError(f'must name a file and a function, as in "model.py:solve", not {text!r}')
    return f"{file.strip()}:{name.strip()}"


def _inside_run_folder(name: str) -> str:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in name:
        raise ValueError(f"must be the name of a file inside the run folder, not {name!r}")
    if any("**" in part and part != "**" for part in path.parts):
        raise ValueError(f"** stands for whole folders, as in **/force.dat, unlike in {name!r}")
    return name


def _argument_list(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(
            'must be a list of arguments, as in ["ccx", "-i", "job"]; no shell runs it'
        )
    if not isinstance(value, list | tuple):
        return value
    if not value or not value[0] or any("\0" in str(word) for word in value):
        raise ValueError('must start with the program, as in ["ccx", "-i", "job"]')
    return [str(word) if type(word) in (int, float) else word for word in value]


def _own_templates(value: object) -> object:
    """A file that is only named is its own template."""
    names = [value] if isinstance(value, str) else value
    return {str(name): name for name in names} if isinstance(names, list | tuple) else value


def _compiled(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except (re.error, OverflowError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None


def _pattern(text: str) -> str:
    if _compiled(text).groups > 1:
        raise ValueError("must have one ( ) group, around the number. Write others as (?: )")
    return text


def _selective_pattern(text: str) -> str:
    if _compiled(text).search(""):
        raise ValueError(
            "matches any text, so it tells no run from another. Give the solver's own words, as "
            "in 'licen[cs]e'"
        )
    return text


def _server_address(text: str) -> str:
    url = urlsplit(text)
    if url.scheme not in ("http", "https") or not url.hostname or re.search(r"[^!-~]|[?#]", text):
        raise ValueError(f'must be an address such as "http://localhost:4242", not {text!r}')
    if url.username is not None:
        raise ValueError("must hold no user or password, since the campaign would record them")
    _ = url.port
    return text.rstrip("/")


FunctionReference = Annotated[str, AfterValidator(_function_reference)]
RunFile = Annotated[str, AfterValidator(_inside_run_folder)]


class Success(Settings):
    """Proof that the solver finished, for solvers whose exit code is none."""

    file: RunFile = "stdout"
    contains: str = ""


class Output(Settings):
    file: RunFile = "stdout"
    regex: Annotated[str, AfterValidator(_pattern)]
    match: Annotated[Literal["first", "last", "all"], AnyCase] = "last"
    numbers: Annotated[Notation, AnyCase] = "plain"


class UmBridge(Settings):
    url: Annotated[str, AfterValidator(_server_address)]
    name: str | None = None
    """Of the model, if the server has several."""
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    config: dict[str, Any] = Field(default_factory=dict)
    parallel: Annotated[Count, Field(ge=1, exclude=True)] = 1
    """The calls that the server runs at once. It decides no output, and so is in no fingerprint."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_an_address_alone(cls, data: Any) -> Any:
        return {"url": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _names_each_output_once(self) -> Self:
        if len(set(self.outputs)) < len(self.outputs):
            raise ValueError("'outputs' has a name twice. Give each its own")
        return self


class ModelSettings(Settings):
    python: FunctionReference | None = None
    interpreter: str | None = None
    """The Python that runs `python` or `reader`, if it is not distrel's own."""
    vectorized: bool = False
    fresh_folder: bool = False
    """Each call of a Python model works in a run folder of its own, as a solver does."""
    umbridge: UmBridge | None = None
    stochastic: bool = False
    """The model draws numbers of its own. Each point then has its run's seed as a last column."""

    command: Annotated[tuple[str, ...] | None, BeforeValidator(_argument_list)] = None
    templates: Annotated[dict[RunFile, str], BeforeValidator(_own_templates)] = Field(
        default_factory=dict
    )
    files: Paths = ()
    success: Success | None = None
    reader: FunctionReference | None = None
    outputs: dict[str, Output] = Field(default_factory=dict)
    keep_runs: bool = False

    lengths: dict[str, Annotated[Count, Field(ge=1, le=LONGEST_ARRAY)]] = Field(
        default_factory=dict
    )
    """Of outputs that are arrays. Otherwise the first result sets them."""

    timeout: Duration | None = None
    cores: Annotated[Count, Field(ge=1, le=4096)] = 1
    """With `ranks`, the threads of each."""
    ranks: Annotated[Count, Field(ge=1, le=1_000_000)] = 1
    """MPI processes of one simulation."""
    gpus: Annotated[Count, Field(ge=0, le=4096)] = 0
    """Of one simulation."""
    transient: Annotated[str, AfterValidator(_selective_pattern)] | None = None
    """A failure whose output matches is nobody's fault."""
    fatal: Annotated[str, AfterValidator(_selective_pattern)] | None = None
    """A run that writes a match, in any file, has failed."""
    harmless: Annotated[str, AfterValidator(_selective_pattern)] | None = None
    """A doubt about the runs whose words match is dropped."""
    retries: Annotated[Count, Field(ge=0, le=100)] = 0
    on_error: Annotated[Literal["unknown", "failure", "stop"], AnyCase] = "unknown"

    @property
    def resources(self) -> dict[str, int]:
        """Placeholders that every job has, unless a variable takes the name."""
        return {"cores": self.cores, "ranks": self.ranks}

    def excuses(self, words: str) -> bool:
        return bool(self.harmless and re.search(self.harmless, words))

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.umbridge and (
            self.python or self.command or self.vectorized or self.fresh_folder or self.outputs
        ):
            raise ValueError(
                "'umbridge' takes the place of 'python' and 'command', and of their keys. Name its "
                'outputs as in umbridge = { url = "...", outputs = ["stress"] }'
            )
        if self.interpreter and not (self.python or self.reader):
            raise ValueError(
                "'interpreter' runs the file that 'python' or 'reader' names. Add one of them, or "
                "make that Python the first word of 'command'"
            )
        if self.command is None:
            allowed = _FOLDER_KEYS if self.fresh_folder else ("files",) * bool(self.python)
            for key in _SOLVER_KEYS:
                if getattr(self, key) and key not in allowed:
                    other = ", or fresh_folder = true" * (key in _FOLDER_KEYS)
                    raise ValueError(f"'{key}' belongs to an external solver. Add 'command'{other}")
        elif self.python:
            raise ValueError("give either 'python' or 'command', not both")
        elif self.vectorized:
            raise ValueError("only a Python model can be 'vectorized'. Remove that key")
        elif not (self.outputs or self.reader):
            raise ValueError("say how to read the solver's results: add 'outputs' or 'reader'")
        return self
