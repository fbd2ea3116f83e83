"""Finding and reading a file that a solver has written."""

import gzip
import re
import zlib
from collections.abc import Collection
from pathlib import Path

from distrel.files.text import decode, did_you_mean
from distrel.simulation.outcome import AttemptFailed, Failure

_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?")
_NUMBERED = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def find_result(folder: Path, name: str, inputs: Collection[str] = ()) -> Path:
    """With wildcards, the last in the order of their numbers that is not one of the `inputs`."""
    for file in (folder / name, folder / f"{name}.gz"):
        if file.is_file():
            return file
    if re.search(r"[*?[]", name):
        found = [file for pattern in (name, f"{name}.gz") for file in folder.glob(pattern)]
        paths = [file.relative_to(folder) for file in found if file.is_file()]
        logs = ("stdout", "stderr")
        if paths := [path for path in paths if str(path) not in (*inputs, *logs)]:
            return folder / max(paths, key=_order)
    files = (str(f.relative_to(folder)) for f in (folder / name).parent.glob("*") if f.is_file())
    near = [f for f in files if f not in inputs and is_slip(Path(name).name, Path(f).name)]
    message = f"the solver wrote no {name}"
    hint = did_you_mean(name, near)
    raise AttemptFailed(
        Failure("missing_output", message + (hint and f".{hint}"), misspelt=bool(hint))
    )


def read_result(file: Path) -> str:
    data = file.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise AttemptFailed(Failure("bad_output", f"{file.name} is cut short")) from None
    try:
        text = decode(data)
    except UnicodeError:
        text = data.decode(errors="replace")
    return _COLOUR.sub("", text)


def is_slip(asked: str, found: str) -> bool:
    """Whether they differ by case, or by one letter. Other digits make another thing."""
    if asked == found or re.findall(r"\d+", asked) != re.findall(r"\d+", found):
        return False
    asked, found = asked.casefold(), found.casefold()

    def shortened(word: str) -> set[str]:
        return {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))}

    return asked == found or (len(asked) >= 4 and bool(shortened(asked) & shortened(found)))


def _order(path: Path) -> list[tuple[bool, float, list[str | float]]]:
    """A time folder such as 1e-05 or 10 comes after 0.orig, and step10 after step9."""
    return [
        (
            bool(time := _TIME.fullmatch(part)),
            float(part) if time else 0.0,
            [float(each) if i % 2 else each for i, each in enumerate(_NUMBERED.split(part))],
        )
        for part in path.parts
    ]
