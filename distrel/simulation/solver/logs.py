"""What a solver says of its own trouble, in any file that it has written.

`logs` are files in `folder`, each with the number of bytes at its end that are the run's own.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path

from distrel.simulation.python.function import DETAIL_LIMIT

_ERROR = re.compile(
    r"fatal|\babort|segmentation|core dumped|floating point exception(?! trap)|^\W*killed"
    r"|^\W*(?:fehler|erreur|errore)\b"
    r"|(?:(?-i:\bERROR\b|\w+Error:)|^\W*error\b|\berror ?[:!])"
    r"(?![\s:=]*(?:[-+]?\d*\.\d|\d+e|estimat|norm|toler))",
    re.IGNORECASE,
)
_SETBACK = re.compile(
    r"\b(?:not?|non|un|never|n't)[- ]?converg|fail\w* to\b|diverg|too small|singular|\bnan\b"
    r"|(?:convergence|solver|solution|analysis|simulation|step|run) (?:has )?fail"
    r"|iteration.*(?:limit|exceeded|reached)|too many iter|premature",
    re.IGNORECASE,
)
_RETRY = re.compile(r"retr[yi]|trying|cut(?:ting)?[- ]?back|reduc|decreas|halv", re.IGNORECASE)
_RECOVERY = re.compile(r"\bconverged\b|^\W*convergence\b|stepping completed", re.IGNORECASE)
_CUES = "err fehl fatal abort segm dump except killed verg fail small singular nan iter prema step"
"""A file without any of these is passed over, which is far quicker than the patterns."""
_SEARCHED_BYTES = 250_000
_MOST_COMPLAINTS = 20


def complaints(folder: Path, logs: Mapping[str, int], printed: str) -> list[tuple[str, str, str]]:
    """For each kind of line that tells of trouble: its log, its telling words, and the line.

    Errors come first. A setback that the log goes on to overcome has no line.
    """
    errors: dict[tuple[str, str], str] = {}
    setbacks: dict[tuple[str, str], str] = {}
    overcome: dict[tuple[str, str], str] = {}
    # A warning or a traceback quotes lines of code, which it indents.
    texts = {"its output": re.sub(r"(?m)^  .*", "", printed)} if printed else {}
    texts |= {log: end(folder / log, min(size, _SEARCHED_BYTES)) for log, size in logs.items()}
    for log, text in texts.items():
        standing: dict[tuple[str, str], str] = {}
        for line, following in _telling_lines(text):
            if found := _ERROR.search(line):
                whole = f"{line} {following}" if len(line) - found.start() < 25 else line
                errors.setdefault((log, _words(found)), " ".join(whole.split())[:200])
            elif found := _SETBACK.search(line):
                if not _RETRY.search(line):
                    standing[log, _words(found)] = " ".join(line.split())[:200]
            elif _RECOVERY.search(line):
                overcome |= dict.fromkeys(standing, "")
                standing.clear()
        setbacks |= standing
    kinds = errors | setbacks
    kinds |= {key: "" for key in overcome if key not in kinds}
    return [(*key, line) for key, line in kinds.items()][:_MOST_COMPLAINTS]


def find_line(folder: Path, logs: Mapping[str, int], pattern: str) -> str | None:
    """The first line that matches, near the end of one of the logs."""
    for log, size in logs.items():
        text = end(folder / log, min(size, 40 * _SEARCHED_BYTES))
        if found := re.search(pattern, text):
            start = text.rfind("\n", 0, found.start()) + 1
            return text[start : start + 300].partition("\n")[0].strip()
    return None


def last_lines(folder: Path) -> str:
    ends = {name: end_of(folder / name, DETAIL_LIMIT // 2) for name in ("stdout", "stderr")}
    return "\n".join(f"End of {name}:\n{lines}" for name, lines in ends.items() if lines)


def end_of(log: Path, size: int) -> str:
    """The last lines of a file, or nothing if it cannot be read."""
    return "\n".join(end(log, size).strip().splitlines()[-20:])


def end(log: Path, size: int) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - size))
            return file.read(size).decode(errors="replace")
    except OSError:
        return ""


def _telling_lines(text: str) -> Iterator[tuple[str, str]]:
    """Each with the next line, since an error's heading often stands alone."""
    lower = text.lower()
    cues = [cue for cue in _CUES.split() if cue in lower]
    if not cues or text.count("\0") > len(text) / 100:
        return
    lines, telling = [*filter(str.strip, text.splitlines()), ""], re.compile("|".join(cues))
    for line, following in pairwise(lines):
        if telling.search(line.lower()):
            yield line[:500], following


def _words(found: re.Match[str]) -> str:
    """The match and the next few words, up to a number or a path, which differ between runs."""
    start = re.search(r"[^\W\d]*$", found.string[: found.start()])
    rest = found.string[start.start() if start else 0 :].strip("*#!->[ \t")
    return " ".join(re.split(r"[\d/'\"]", rest)[0].split(" ")[:4]).rstrip(" :;,.=(-+")
