"""Distributions and their parameters, as codes, textbooks and other programs name them.

A name is taken only where Eurocode, JCSS, UQLab, OpenTURNS, Pystra and SciPy do not disagree on it.
"""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import scipy

from distrel.arrays import Json
from distrel.errors import InputError, about, did_you_mean
from distrel.files.samples import SampleKeys
from distrel.job.inputs import scipy_laws
from distrel.problem.distributions import families as laws
from distrel.problem.distributions.families import FAMILIES, SCIPY, scipy_law, shape_names
from distrel.problem.distributions.tabulated import TABULATED

_FAMILIES = {
    "normal": "gaussian gauss norm",
    "lognormal": "lognorm shiftedlognormal",
    "gumbel": "gumbelmax gumbelr typeilargest typeilargestvalue",
    "gumbel_min": "gumbell typeismallest typeismallestvalue",
    "weibull": "weibullmin typeiiismallest typeiiismallestvalue",
    "frechet": "invweibull inverseweibull typeiilargest typeiilargestvalue",
    "gev": "gevmax generalizedextremevalue generalisedextremevalue",
    "exponential": "exp expon shiftedexponential",
    "rayleigh": "shiftedrayleigh",
    "uniform": "rectangular",
    "triangular": "triangle triang",
    "categorical": "category choice",
    "scipy:chi2": "chisquare chisquared",
    "scipy:t": "student studentt",
    "scipy:poisson": "poisson",
    "scipy:binom": "binomial",
    "scipy:bernoulli": "bernoulli",
}
OTHER_KEYS = ("distribution", "unit", "characteristic", "field", "data", *SampleKeys.model_fields)
"""The keys of a variable that are no parameters."""
_ANYWHERE = {
    "distribution": "dist",
    "unit": "units",
    "mean": "mu",
    "std": "sd stdev stddev stdv standarddeviation sigma",
    "cov": "cv v coefficientofvariation",
    "variance": "var",
    "lower": "min low minimum lowerbound",
    "upper": "max high maximum upperbound",
    "loc": "location",
    "fractiles": "quantiles fractile quantile",
    "probabilities": "probs",
}
_SHIFT = "loc location gamma epsilon threshold offset x0"
_GUMBEL = {"loc": "u mode gamma", "scale": "beta"}
_IN_FAMILY = {
    "normal": {"mean": "loc location", "std": "scale"},
    "lognormal": {
        "log_mean": "lambda lamb mulog meanlog logmu muln lnmu lnmean",
        "log_std": "zeta sigmalog sdlog stdlog logsigma logsd sigmaln lnsigma lnstd s shape "
        "dispersion",
        "median": "geometricmean",
        "geometric_std": "gsd",
        "error_factor": "ef",
        "shift": "gamma epsilon threshold offset x0",
    },
    "gumbel": _GUMBEL,
    "gumbel_min": _GUMBEL,
    "weibull": {"shape": "k m modulus", "scale": "eta", "u": "u1", "shift": _SHIFT},
    "frechet": {"shape": "alpha k c", "scale": "s beta", "shift": f"m {_SHIFT}"},
    "gev": {"loc": "mu", "scale": "sigma", "xi": "shape"},
    "gamma": {"shape": "k alpha a", "scale": "theta", "rate": "lambda", "shift": _SHIFT},
    "exponential": {"rate": "lambda lamb", "scale": "beta", "shift": _SHIFT},
    "rayleigh": {"scale": "sigma beta", "shift": _SHIFT},
    "logistic": {"scale": "s beta"},
    "laplace": {"scale": "b"},
    "uniform": {"lower": "a", "upper": "b"},
    "triangular": {"lower": "left", "mode": "m peak", "upper": "right"},
    "beta": {"a": "alpha", "b": "beta"},
    "discrete": {"values": "xk", "probabilities": "p pk"},
    "categorical": {"values": "categories labels", "probabilities": "p"},
    "scipy:poisson": {"mu": "mean rate lambda"},
}
_IN_COMPANY = [
    ("lognormal", "s shape mean median", {"loc": "shift"}),
    ("lognormal", "median", {"beta": "log_std"}),
    ("gumbel gumbel_min", "beta scale rate", {"mu": "loc"}),
    ("logistic laplace", "s b beta scale", {"mu": "loc"}),
    ("beta", "alpha beta q s mean mu", {"a": "lower", "b": "upper"}),
    ("beta", "q", {"q": "a", "r": "b"}),
    ("beta", "s", {"r": "a", "s": "b"}),
    ("triangular", "m mode peak", {"a": "lower", "b": "upper"}),
    ("gev", "std cov", {"mu": "mean"}),
    ("gev", "mean", {"sigma": "std"}),
]
"""Families, keys, and what other keys mean beside one of those."""
_AMBIGUOUS = {
    ("lognormal", "mu sigma"): (
        "mu and sigma could describe a lognormal variable or its logarithm. Give mean and std of "
        "the variable itself, or log_mean and log_std of its natural logarithm."
    ),
    ("gumbel gumbel_min", "alpha a lambda"): (
        "{key} is a Gumbel's scale in some sources, and its inverse in others, such as Eurocode "
        "and JCSS. Write scale if it divides x - loc, and rate if it multiplies it."
    ),
    ("weibull", "alpha beta a b c lambda"): (
        "{key} has several meanings for a Weibull variable. Write shape for the exponent in "
        "exp(-(x / scale)^shape), and scale for the value in the variable's unit."
    ),
    ("gamma", "beta b"): (
        "{key} is a gamma variable's scale in some sources and its rate in others. Write scale if "
        "the mean is shape * {key}, and rate if it is shape / {key}."
    ),
    ("gev", "k c kappa"): (
        "the sign of {key} differs between sources. Write xi, which is positive for a heavy upper "
        "tail: SciPy's c and Hosking's k are -xi, and MATLAB's k is xi."
    ),
    ("frechet logistic laplace", "sigma"): (
        "sigma could be the std or the scale of this distribution. Write one of those."
    ),
}
"""Families and keys that they refuse -> why."""
_FROM_PLACE = {"gumbel": "gumbel_r", "gumbel_min": "gumbel_l", "exponential": "expon"}
"""The families in which mu and sigma often mean loc and scale, with their names in SciPy."""
_TERMS = "mode median mean shape scale rate loc shift skew skewness range nominal value tolerance"
"""Each means something of its own, so none is a slip for another."""


@lru_cache(maxsize=4096)
def folded(word: str) -> str:
    """In lower case, without accents or separators, and with Greek letters by their names."""
    letters = unicodedata.normalize("NFKD", re.sub(r"[\s_.-]", "", word.lower()))
    names = ((c, unicodedata.name(c, "")) for c in letters if not unicodedata.combining(c))
    spelt = (name.split()[-1].lower() if name.startswith("GREEK") else c for c, name in names)
    return "".join(spelt).replace("lamda", "lambda")


def _by_spelling(others: Mapping[str, str], usual: Collection[str] = ()) -> dict[str, str]:
    own = {folded(name): name for name in (*usual, *others)}
    return own | {word: name for name, words in others.items() for word in words.split()}


_USUAL = _by_spelling(_ANYWHERE)


def read_family(table: Mapping[str, Any]) -> str:
    names = [str(value).strip() for key, value in table.items() if _usual(key) == "distribution"]
    if not names:
        if slip := next((key for key in table if did_you_mean(key, ["distribution"])), None):
            raise InputError(f"{slip}: unknown key. Did you mean 'distribution'?")
        raise InputError('distribution is missing. Add one, such as distribution = "normal".')
    name = names[0]
    if family := _by_spelling(_FAMILIES, [*FAMILIES, TABULATED]).get(folded(name)):
        return family
    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    laws = [key for key, law in vars(scipy.stats).items() if isinstance(law, kinds)]
    law = name.lower().removeprefix(SCIPY).strip()
    if not name.lower().startswith(SCIPY):
        raise InputError(f"distribution {name!r:.60} is unknown.{_family_hint(name, laws)}")
    if law not in laws:
        hint = did_you_mean(law, laws) or " Use a name from scipy.stats."
        raise InputError(f"SciPy has no distribution {law!r:.60}.{hint}")
    return SCIPY + law


def _family_hint(name: str, laws: Collection[str]) -> str:
    """A name that is merely near, as loglaplace or log10normal is, belongs to another law."""
    typed = folded(name)[:100]
    if typed in ("constant", "deterministic", "fixed"):
        return " Write a constant as a plain number, as in width = 20."
    if exact := [law for law in laws if folded(law) == typed]:
        return scipy_laws.instead_of(exact[0]) or f" Did you mean '{SCIPY}{exact[0]}'?"
    spellings = _by_spelling(_FAMILIES, FAMILIES)
    if near := _slip_for(typed, spellings):
        return f" Did you mean '{spellings[near]}'?"
    return f" Use one of: {', '.join(FAMILIES)}, {SCIPY}NAME. Add lower or upper to truncate it."


def _slip_for(typed: str, words: Iterable[str]) -> str | None:
    near = difflib.get_close_matches(typed, sorted(words), n=1, cutoff=0.7)
    return near[0] if near and abs(len(near[0]) - len(typed)) <= 1 else None


def _usual(key: str) -> str:
    return _USUAL.get(folded(key), folded(key))


def read_keys(family: str, table: Mapping[str, Any]) -> Json:
    """The table under the keys that `families.build` and `OTHER_KEYS` name."""
    known = [*(("z", "x") if family == TABULATED else laws.keys_of(family)), *OTHER_KEYS]
    written = {folded(key) for key in table}
    meanings = _by_spelling(_ANYWHERE, known) | _by_spelling(_IN_FAMILY.get(family, {}))
    if family.startswith(SCIPY):  # A shape may be called mu, which is otherwise the mean.
        shapes = {folded(shape): shape for shape in shape_names(scipy_law(family))}
        meanings |= shapes | ({"mean": "mu"} if "mu" in shapes else {})
    for families, company, more in _IN_COMPANY:
        if family in families.split() and written & set(company.split()):
            meanings |= more
    for (families, keys), reason in _AMBIGUOUS.items():
        for key in keys.split():
            if family in families.split() and key in written:
                raise InputError(reason.format(key=key))
    spelt: dict[str, str] = {}
    for key in table:
        # A few of SciPy's shapes differ only by their case.
        usual = key if key in known and family.startswith(SCIPY) else meanings.get(folded(key))
        if usual is None or usual not in known:
            raise InputError(f"{key}: unknown key for {family}.{_hint(key, family, known)}")
        if (first := spelt.setdefault(usual, key)) != key:
            raise InputError(f"{first} and {key} mean the same. Keep one.")
    return {usual: table[key] for usual, key in spelt.items()}


def _hint(key: str, family: str, known: list[str]) -> str:
    """A near key is suggested only for a slip of the fingers, never for another parameter."""
    if family.startswith(SCIPY) and _usual(key) in ("mean", "median", "std", "cov", "variance"):
        return scipy_laws.moments_hint(family)
    tables = (_ANYWHERE, *_IN_FAMILY.values())
    words = {*_TERMS.split(), *(word for table in tables for word in _by_spelling(table))}
    own = {folded(name): name for name in known}
    if (near := _slip_for(folded(key)[:100], words | own.keys())) in own:
        return f" Did you mean '{own[near]}'?"
    return "" if family == TABULATED else f" It takes {laws.forms_of(family)}."


def refuse_misreadings(variables: Mapping[str, Any]) -> None:
    """Apart from reading them, so that a stored campaign that has one still opens."""
    for name, table in variables.items():
        if isinstance(table, dict) and "mean" in map(folded, table):
            with about(f"variables.{name}"):
                if (family := read_family(table)).startswith(SCIPY):
                    scipy_laws.refuse_mean_as_shape(family, read_keys(family, table))


def two_readings(family: str, table: Mapping[str, Any]) -> str | None:
    """A warning for a name that is taken in one sense, though it is often meant in another."""
    given = {folded(key): value for key, value in table.items()}
    if doubt := family in _FROM_PLACE and _moments_or_place(family, given):
        return doubt
    if family.startswith(SCIPY):
        return scipy_laws.misread_keys(family, read_keys(family, table))
    if family == "gev" and "shape" in given:
        return (
            f"shape ({given['shape']}) is read as xi, which is positive for a heavy upper tail, as "
            "in R, MATLAB and OpenTURNS. In SciPy and with L-moments it has the opposite sign, "
            "and positive means a tail that ends. Write xi to say which."
        )
    cov = next((value for key, value in table.items() if _usual(key) == "cov"), None)
    if isinstance(cov, int | float) and cov >= 5:
        return (
            f"cov is read as a std of {cov:g} times the mean. If {cov:g}% is meant, write "
            f"cov = {cov / 100:g}; if not, give std."
        )
    return None


def _moments_or_place(family: str, given: Mapping[str, Any]) -> str | None:
    mu, sigma, law = given.get("mu"), given.get("sigma"), scipy_law(_FROM_PLACE[family])
    choose = "and Pf can differ tenfold. Write mean and std, or loc and scale, to say which."
    if mu is not None and sigma is not None:
        other = ""
        if all(isinstance(value, int | float) for value in (mu, sigma)):
            other = f", which would make the mean {mu + law.mean() * sigma:.5g}"
            other += f" and the std {law.std() * sigma:.5g}"
        return (
            f"mu and sigma are read as the mean ({mu}) and the standard deviation ({sigma}). For "
            f"this distribution they often mean the location and the scale{other}, {choose}"
        )
    if family == "exponential" or given.keys() & {"beta", "scale", "rate"}:
        return None
    for key, taken, meant in (("mu", "mean", "location"), ("sigma", "std", "scale")):
        if key in given:
            return (
                f"{key} ({given[key]}) is read as the {taken}. For this distribution it often "
                f"means the {meant}, {choose}"
            )
    return None
