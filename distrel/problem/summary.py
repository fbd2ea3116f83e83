"""The variables as they were understood, in tables that `check` and the report both show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distrel.arrays import Json
from distrel.problem.distributions.conditional import Formula, in_words
from distrel.problem.distributions.discrete import Categorical, Discrete
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.fields.field import Field
from distrel.problem.space import Space

_MOST_VALUES = 12
_MOST_LABELS = 50


Row = tuple[str | float, ...]


@dataclass(frozen=True)
class Listing:
    header: tuple[str, ...]
    rows: Sequence[Row]
    note: str = ""


def single_variables(space: Space) -> dict[str, Marginal]:
    """Each variable's distribution, but for the terms of fields."""
    terms = {term for field in space.fields for term in field.terms}
    return {n: m for n, m in zip(space.names, space.marginals, strict=True) if n not in terms}


def listings(space: Space) -> list[Listing]:
    """What a table of means and standard deviations leaves unsaid."""
    found = [_derived(space), _formulas(space), *_tables(space), _copulas(space), _fields(space)]
    found += [_fit(name, fit) for name, fit in space.fits.items()]
    return [listing for listing in found if listing.rows]


def _derived(space: Space) -> Listing:
    at = space.as_written(space.to_physical(np.zeros(space.dimension)))
    rows = [(name, text, at[name]) for name, text in space.substitutions.formulas.items()]
    return Listing(("variable", "formula", "at the medians"), rows)


def _formulas(space: Space) -> Listing:
    rows = [(name, v.in_words()) for name, v in space.variables.items() if isinstance(v, Formula)]
    note = (
        f"The mean, std and fractiles of {', '.join(space.conditional)} are over all values of the "
        "variables in the parameters, and come from a sample."
    )
    return Listing(("variable", "parameters"), rows, note if space.conditional else "")


def _tables(space: Space) -> list[Listing]:
    numbers, categories = list[Row](), list[Row]()
    for name, law in single_variables(space).items():
        if isinstance(law, Categorical):
            shown, rest = law.table.T[:_MOST_LABELS].tolist(), law.table[1, _MOST_LABELS:].tolist()
            categories += [(name, str(law.labels[int(i)]), chance) for i, chance in shown]
            categories += [(name, f"({len(rest):,} more)", sum(rest))] * bool(rest)
        elif isinstance(law, Discrete) and law.table.shape[1] <= _MOST_VALUES:
            numbers += [(name, value, chance) for value, chance in law.table.T.tolist()]
    return [
        Listing(("variable", "value", "probability"), numbers),
        Listing(("categorical variable", "value", "probability"), categories),
    ]


def _copulas(space: Space) -> Listing:
    rows = []
    for copula in space.copulas:
        kind = copula.family + (f", rotated by {copula.rotation}°" if copula.rotation else "")
        kind += f", {in_words({'df': copula.df})}" if copula.df else ""
        rows.append((", ".join(copula.variables), kind, *copula.strength(space.constants)))
    return Listing(("variables", "copula", "Kendall's tau", "rho or theta"), rows)


def _fields(space: Space) -> Listing:
    def row(field: Field) -> Row:
        law, layout = field.distribution, field.layout
        moments = (
            law.in_words() if isinstance(law, Formula) else f"mean {law.mean:g}, std {law.std:g}"
        )
        lengths = " by ".join(f"{length:g}" for length in layout.lengths)
        lengths = lengths if len(set(layout.lengths)) > 1 else f"{layout.lengths[0]:g}"
        return (
            field.name + (f" [{law.unit}]" if law.unit else ""),
            f"{law.family}, {moments}",
            f"{len(field):,} in {', '.join(layout.coordinates)}",
            f"{layout.correlation}, length {lengths}",
            field.leading,
            f"{np.floor(field.kept * 1e4 + 1e-6) / 100:g}%",
        )

    notes = [
        f"{field.count - field.leading} more terms of {field.name} carry the rest of its variance, "
        "so each point has its full distribution, and only the fine detail is approximate."
        for field in space.fields
        if field.count > field.leading
    ]
    header = ("field", "distribution", "points", "correlation", "terms", "variance kept")
    return Listing(header, [row(field) for field in space.fields], " ".join(notes))


def _fit(name: str, fit: Json) -> Listing:
    rows = [
        (f"{100 * tail['rank']:g}%", tail["value"], *(tail["range"] or ("open", "open")))
        for tail in fit["tails"]
    ]
    if fit["anderson_darling"] is None:
        seen = f"of which {fit['censored']:,} are known only by bounds. No test checks that fit"
    else:
        seen = f"from {fit['values'][0]:g} to {fit['values'][-1]:g}"
        seen += f" (Anderson-Darling A² = {fit['anderson_darling']:.2f})"
    note = (
        f"{name} is fitted by maximum likelihood to the {fit['count']:,} values of "
        f"{fit['source']}, {seen}. They show nothing rarer than about 1 in {fit['count']:,}: "
        "beyond that the tail rests on the choice of distribution. The 95% intervals above are how "
        "far the data leave it open even so. The interval of Pf does not include this."
    )
    return Listing((f"fractile of {name}", "fitted", "at least", "at most"), rows, note)
