"""Units as the headings of tables write them. They are compared, and never converted."""

import re
import unicodedata

import numpy as np

from distrel.arrays import Floats

_PREFIXES = {"": 0, "G": 9, "M": 6, "k": 3, "K": 3, "h": 2, "da": 1}
_PREFIXES |= {"d": -1, "c": -2, "m": -3, "μ": -6, "u": -6, "n": -9}
_KINDS: dict[tuple[int, int, int, int], dict[str, float]] = {
    (1, 0, 0, 0): {"m metre meter": 1, "in inch inches": 0.0254, "ft feet": 0.3048},
    (0, 1, 0, 0): {"g": 1e-3, "t ton tonne": 1e3},
    (0, 0, 1, 0): {
        **{"s sec second": 1, "min minute": 60, "h hr hour": 3600, "d day": 86400},
        **{"week": 604800, "month": 2629800, "yr year": 31557600},
    },
    (1, 0, -1, 0): {"mph": 0.44704, "kt knot": 0.514444, "kmh kph": 1 / 3.6},
    (1, 1, -2, 0): {"N": 1, "kn": 1e3, "lb lbf": 4.448222, "kip": 4448.222, "kgf kp": 9.80665},
    (-1, 1, -2, 0): {
        **{"Pa": 1, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "bar": 1e5},
        **{"psi": 6894.757, "ksi": 6894757, "psf": 47.88026},
    },
    (2, 1, -2, 0): {"J Nm": 1},
    (0, 0, -1, 0): {"Hz": 1, "rpm": 1 / 60},
    (0, 0, 0, 0): {"% percent": 0.01, "‰": 1e-3},
    (0, 0, 0, 1): {"rad": 1, "° deg degree": np.pi / 180},
}
"""By their powers of length, mass, time and angle: the names of units, and their sizes in SI."""
_UNITS = {
    prefix + name: np.array([np.log(size * 10.0**power), *powers])
    for powers, units in _KINDS.items()
    for names, size in units.items()
    for name in names.split()
    for prefix, power in _PREFIXES.items()
    if not prefix or name in ("m", "g", "s", "N", "Pa", "bar", "J", "Nm", "Hz", "rad")
}
_IN_BRACKETS = re.compile(r"(.*\S)\s*[\[(]([^\[\]()]*)[\])]")


def split_unit(heading: str) -> tuple[str, str]:
    """The name, and what stands in brackets. R's read.csv turns "load [N]" into "load..N."."""
    found = _IN_BRACKETS.fullmatch(heading[:300]) or re.fullmatch(r"(\w+)\.\.(\w+)\.", heading)
    return (found[1], found[2].strip()) if found else (heading, "")


def units_named(text: str) -> list[str]:
    """The units among its words, as in "load_kN", "load / kN" or "Loads in kN". Not "150 mm"."""
    text = re.sub(r"\bin (?=\S)|(?<![^\W_])\d+[ _-]?[^\W\d_]+", " ", text[:300])
    words = re.split(r"[\s_,;:=.()\[\]]+", text)
    return [u for word in words for u in [word if is_unit(word) else word.partition("/")[2]] if u]


def is_unit(text: str) -> bool:
    return _measure(text) is not None


def same_unit(a: str, b: str) -> bool:
    """N/mm² is MPa. Units that are unknown here must be spelt alike."""
    first, second = _measure(a), _measure(b)
    if first is None or second is None:
        return a.casefold() == b.casefold()
    return bool(np.allclose(first, second, atol=1e-5))


def other_size(a: str, b: str) -> bool:
    """Whether they measure the same kind of thing in different sizes, as N and kN do."""
    first, second = _measure(a), _measure(b)
    if first is None or second is None:
        return False
    return bool((first[1:] == second[1:]).all()) and not same_unit(a, b)


def _measure(unit: str) -> Floats | None:
    """The logarithm of its size, and its four powers."""
    text = unicodedata.normalize("NFKC", unit[:40]).replace("−", "-").replace("**", "^")
    total = np.zeros(5)
    for i, side in enumerate(text.split("/")):
        for factor in re.split(r"[ *·.]+", side.strip()):
            if not (part := re.fullmatch(r"(\D+?)\^?(-?[1-4])?", factor)):
                return None
            word = part[1].lower().removesuffix("s") if len(part[1]) > 2 else part[1]
            spellings = (part[1], part[1].lower(), word) if len(part[1]) > 1 else (word,)
            if not (known := [_UNITS[name] for name in spellings if name in _UNITS]):
                return None
            total += known[0] * int(part[2] or 1) * (-1 if i else 1)
    return total
