"""The ways in which a run that gave a result can be unlike the others.

Each test takes all runs, and yields those that differ. None runs the model.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from distrel.arrays import Floats, Json, Mask
from distrel.simulation.outcome import Reading, Traits
from distrel.storage.records import Records

_USUAL_SHARE = 0.4
"""So many runs must end at one step before the others count as cut short. Tuned."""
_BESIDE: tuple[Literal["words", "units"], ...] = ("words", "units")
_MOST_WORDINGS = 3
"""More wordings around one number are labels, such as the name of the part that governs."""
_DIGITS = 5
"""A value that needs more digits than this does not come twice by chance."""
_TWINS = 3
"""So many values that come twice, nearly all side by side, are no chance. Tuned."""
_UNEXPLAINED, _ASTRAY = 0.36, 0.4
"""A plane is believed if it leaves this share of the ranks' variance, and a rank from 0 to 1 is off
it by this much: over two standard deviations of what is left. Tuned."""


@dataclass(frozen=True)
class Runs:
    rows: Records
    traits: Sequence[Traits]
    outputs: Mapping[str, Floats]
    """Those that are numbers, and that a limit state needs."""
    taken: list[int]
    """The columns of the model's inputs."""

    def likeliest(self, among: Sequence[int]) -> int:
        """The run nearest to the medians, where a model is most likely to be right."""
        return among[int(np.argmin(np.linalg.norm(self.rows.u[among][:, self.taken], axis=1)))]

    def readings(self) -> dict[str, dict[int, Reading]]:
        found: dict[str, dict[int, Reading]] = defaultdict(dict)
        for row, traits in enumerate(self.traits):
            for name, reading in traits.get("readings", {}).items():
                found[name][row] = reading
        return found


@dataclass(frozen=True)
class Difference:
    code: str
    """Of its note."""
    rows: Sequence[int]
    sign: str
    """Words of the note that `model.harmless` can name."""
    data: Json


def complaints(runs: Runs) -> Iterator[Difference]:
    """Words of error that other runs do without."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    overcome = set()
    for row, traits in enumerate(runs.traits):
        for log, words, line in traits.get("complaints", ()):
            if line:
                found[words][row] = f"{log} says: {line}"
            else:
                overcome.add(words)
    # Runs that an earlier release recorded have no traits, and so prove nothing.
    watched = sum(map(bool, runs.traits))
    for words, said in sorted(found.items(), key=lambda item: item[0] in overcome):
        if len(said) < watched:
            code = "suspect_setback" if words in overcome else "suspect_words"
            yield Difference(code, [*said], words, {"said": next(iter(said.values()))})


def old_bytes(runs: Runs) -> Iterator[Difference]:
    """Results that were there before the run."""
    leftovers, old, fresh = (_by_file(runs, key) for key in ("leftovers", "old", "fresh"))
    for file, rows in leftovers.items():
        yield Difference("suspect_leftover", rows, file, {})
    for file, rows in _by_file(runs, "copies").items():
        if 1 < len(rows) < len(fresh[file]):  # One run may be the very case that was copied in.
            yield Difference("suspect_leftover", rows, file, {})
    still = len(runs.rows) > 2 and not any(np.ptp(values) for values in runs.outputs.values())
    for file, rows in old.items():
        # A mesh that is made once, or once for each size, is no result.
        versions = {runs.traits[row]["fresh"][file] for row in fresh.get(file, ())}
        a_result = len(versions) > max(1, len(fresh.get(file, ())) / 2)
        if a_result or (still and runs.outputs and not fresh):
            yield Difference("suspect_old_file", rows, file, {})


def cut_short(runs: Runs) -> Iterator[Difference]:
    """An end before the one at which most runs end.

    Steps of adaptive size differ in number, so a clock on which all runs agree clears them all.
    """
    for name, readings in runs.readings().items():
        progress = {row: r["progress"] for row, r in readings.items() if "progress" in r}
        stepped = [each for each in progress.values() if each["matches"] > 1]
        keys = {key for each in stepped for key in each} | {"file"}
        ends = {key: {row: p[key] for row, p in progress.items() if key in p} for key in keys}
        ends = {key: end for key, end in ends.items() if len(end) == len(progress) > 0}
        shares = {
            key: sum(x == last for x in end.values()) / len(end)
            for key, end in sorted(ends.items(), key=lambda item: item[0] != "matches")
            if end[runs.likeliest([*end])] == (last := max(end.values()))
        }
        agreed = {key for key, share in shares.items() if share == 1}
        shares = {key: share for key, share in shares.items() if key not in agreed}
        if agreed - {"matches", "file"} or max(shares.values(), default=0) < _USUAL_SHARE:
            continue
        end = ends[key := max(shares, key=shares.__getitem__)]
        usual = max(end.values())
        short = [row for row in end if end[row] < usual]
        what = {"matches": "the count of matches", "file": "the number of the file"}
        data = {"what": what.get(key, f"the {key} before it"), "own": end[short[0]], "usual": usual}
        yield Difference("suspect_end", short, f"{name} ends early", data)


def other_words(runs: Runs) -> Iterator[Difference]:
    """Another unit, or a remark, beside the number."""
    for (name, readings), key in product(runs.readings().items(), _BESIDE):
        if not (words := {row: each[key] for row, each in readings.items() if key in each}):
            continue
        usual = words[runs.likeliest([*words])]
        odd = [row for row in words if words[row] != usual]
        if odd and len({*words.values()}) <= _MOST_WORDINGS:
            data = {"own": words[odd[0]], "usual": usual}
            yield Difference("suspect_text", odd, f"{key} around {name}", data)


def repeats(runs: Runs) -> Iterator[Difference]:
    """One value at different inputs: that of the run before, or one that is off the trend."""
    rows, x = runs.rows, runs.rows.x[:, runs.taken]
    turn = np.lexsort((rows.point, rows.started, rows.worker.astype(str))).argsort()
    for name, y in runs.outputs.items():
        values, group, counts = np.unique(y, return_inverse=True, return_counts=True)
        single, odd = counts[group] == 1, []
        if single.all() or single.sum() <= len(values) / 2:  # It takes few values by nature.
            continue
        astray = _off_the_trend(rows.u[:, runs.taken], y, single)
        for k in np.flatnonzero(counts > 1).tolist():
            same = np.flatnonzero(group == k)
            same = same[turn[same].argsort()]
            if not np.ptp(x[same], axis=0).all():  # The output may depend on those inputs alone.
                continue
            precise = float(f"{values[k]:.{_DIGITS}g}") != values[k]
            if precise and 0 < k < len(values) - 1 and np.ptp(turn[same]) < len(same):
                odd += same[1:].tolist()
            elif astray[same].sum() >= max(len(same) / 2, 1 if precise else 2):
                odd += same[astray[same]].tolist()
        if odd:
            yield Difference("suspect_repeat", odd, f"{name} repeats", {"value": float(y[odd[0]])})


def twins(runs: Runs) -> Iterator[Difference]:
    """One value from runs side by side, again and again, as if they shared a file."""
    rows, x = runs.rows, runs.rows.x[:, runs.taken]
    for name, y in runs.outputs.items():
        order = np.argsort(y, kind="stable")
        a, b = (side[np.diff(y[order]) == 0] for side in (order[:-1], order[1:]))
        at_once = (rows.started[a] < rows.ended[b]) & (rows.started[b] < rows.ended[a])
        odd = at_once & (rows.worker[a] != rows.worker[b]) & (x[a] != x[b]).all(axis=1)
        if len({*y[a][odd]}) >= _TWINS and odd.mean() > 0.9:
            yield Difference("suspect_twins", [*a[odd], *b[odd]], f"{name} repeats", {})


def _off_the_trend(u: Floats, y: Floats, fitted: Mask) -> Mask:
    """Where the rank of y is far from a plane through the ranks of the `fitted` rows."""
    terms = np.column_stack([np.ones(len(u)), u])
    ranks = np.searchsorted(np.sort(y[fitted]), y) / fitted.sum()
    plane = terms @ np.linalg.lstsq(terms[fitted], ranks[fitted])[0]
    unexplained = np.sum((plane - ranks)[fitted] ** 2) / max(fitted.sum() - terms.shape[1], 1)
    clear = fitted.sum() >= terms.shape[1] + 3 and unexplained < _UNEXPLAINED * ranks[fitted].var()
    return np.asarray(clear & (np.abs(plane.clip(0, 1) - ranks) > _ASTRAY))


def _by_file(
    runs: Runs, key: Literal["leftovers", "old", "fresh", "copies"]
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row, traits in enumerate(runs.traits):
        for file in traits.get(key, ()):
            found[file].append(row)
    return found


TESTS = (old_bytes, complaints, other_words, cut_short, twins, repeats)
"""A run is named for the first that it fails, so the most telling come first."""
