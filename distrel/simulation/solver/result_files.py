"""Finding and reading a file that a solver has written."""

import gzip
import os
import re
import zlib
from pathlib import Path

from distrel.files.text import decode, did_you_mean
from distrel.simulation.outcome import AttemptFailed, Failure
from distrel.simulation.solver.inventory import Inventory, order

_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def find_result(run: Inventory, name: str) -> str:
    """A file that the run has written. With wildcards, the last in the order of their numbers."""
    folder, spellings = run.folder, [os.path.normpath(name) + ending for ending in ("", ".gz")]
    found = [file for file in spellings if (folder / file).is_file()]
    if not found and re.search(r"[*?[]", name):
        paths = (path for pattern in spellings for path in folder.glob(pattern) if path.is_file())
        found = sorted((str(path.relative_to(folder)) for path in paths), key=order, reverse=True)
        found = [file for file in found if file not in ("stdout", "stderr")]
    for file in found:
        if not run.is_copy(file):
            return file
    if found:
        message = f"the solver wrote no {name}; {found[0]} was there before it started"
        raise AttemptFailed(Failure("missing_output", message))
    files = (str(f.relative_to(folder)) for f in (folder / name).parent.glob("*") if f.is_file())
    near = [f for f in files if f in run.written and is_slip(Path(name).name, Path(f).name)]
    message = f"the solver wrote no {name}"
    hint = did_you_mean(name, near)
    raise AttemptFailed(
        Failure("missing_output", message + (hint and f".{hint}"), misspelt=bool(hint))
    )


def read_result(run: Inventory, name: str) -> str:
    """Of a file that the run has added to, only that part."""
    data = (run.folder / name).read_bytes()[run.appended.get(name, 0) :]
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise AttemptFailed(Failure("bad_output", f"{name} is cut short")) from None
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
