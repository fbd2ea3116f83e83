"""What a surrogate learns, and how the margins follow from that.

Only what the model returns is unknown. So each limit state is rewritten as a formula of known
variables and of a few learnt quantities, each one number at every simulation: an output, a sum
over an array, or an entry of an array that contends for its maximum.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from distrel.arrays import Floats, Json, Known
from distrel.emulators.transforms import Columns
from distrel.errors import InputError, about
from distrel.problem.formulas import arithmetic
from distrel.problem.formulas.arithmetic import Call, Steps, evaluate, fold, names_in, restore
from distrel.problem.formulas.operations import OPERATIONS
from distrel.problem.limit_states import LimitStates
from distrel.surrogate.critical_entries import Extreme, Scout, critical_entries

LEARNT = "#"
"""In a formula, this and a number stand for that quantity. No name of a user's starts so."""
_SHORT = 16
"""Every entry of an array up to this length is learnt."""
_FLOOR = 1e-3
"""A divisor or a root's argument that was always positive is kept above this share of its least."""


@dataclass(frozen=True)
class Quantity:
    source: int | Steps
    """A limit state as it is, by its number, or a formula of the outputs."""
    columns: Columns = None
    """The variables that it depends on."""
    origin: float | None = None
    """Its value where the outputs are zero, if known. A power law is one from there."""

    @property
    def is_margin(self) -> bool:
        return isinstance(self.source, int)

    @property
    def name(self) -> str:
        if isinstance(self.source, int):
            return f"limit state {self.source}" + " of all variables" * (self.columns is None)
        return arithmetic.spell(self.source)

    def values(self, g: Floats, known: Known) -> Floats:
        return g[:, self.source] if isinstance(self.source, int) else evaluate(self.source, known)


@dataclass(frozen=True)
class Plan:
    quantities: tuple[Quantity, ...]
    margins: tuple[int | Steps, ...]
    """For each limit state, the quantity that it is, or its formula."""
    limit_states: LimitStates | None = field(default=None, repr=False)
    """Gives the formulas their variables and constants."""
    observed: Mapping[str, Steps] = field(default_factory=dict)
    """Each observation's formula, in quantities. Only a campaign that learns needs them."""

    @classmethod
    def direct(cls, count: int, columns: Columns = None) -> "Plan":
        """Each limit state is learnt as it is."""
        return cls(tuple(Quantity(j, columns) for j in range(count)), tuple(range(count)))

    @property
    def is_direct(self) -> bool:
        return self.margins == tuple(range(len(self.quantities)))

    def needs(self, limit_state: int) -> list[int]:
        """The quantities behind a limit state."""
        margin = self.margins[limit_state]
        if isinstance(margin, int):
            return [margin]
        return [int(name[1:]) for name in names_in(margin) if name.startswith(LEARNT)]

    def named(self, x: Floats) -> dict[str, Floats | float]:
        """The variables and constants at some points."""
        return self.limit_states.known(x) if self.limit_states else {}

    def known(self, x: Floats) -> dict[str, Floats | float]:
        """The parts of the `formulas` that no simulation is needed for, at some points."""
        named = self.named(x)
        return {
            name: np.broadcast_to(evaluate(steps, named), len(x))
            for steps, name in self._separated[1].items()
        }

    @property
    def formulas(self) -> dict[int, Steps]:
        """By limit state. They hold only quantities and names from `known`."""
        return self._separated[0]

    @cached_property
    def _separated(self) -> tuple[dict[int, Steps], dict[Steps, str]]:
        names: dict[Steps, str] = {}

        def is_known(steps: Steps) -> bool:
            return not any(name.startswith(LEARNT) for name in names_in(steps))

        def closed(steps: Steps) -> Steps:
            return (names.setdefault(steps, f"@{len(names)}"),) if is_known(steps) else steps

        def call(step: Call, operands: list[Steps]) -> Steps:
            parts = operands if all(map(is_known, operands)) else map(closed, operands)
            return (*chain(*parts), step)

        formulas = {
            j: closed(fold(margin, lambda step: (step,), call))
            for j, margin in enumerate(self.margins)
            if not isinstance(margin, int)
        }
        return formulas, names

    def describe(self) -> Json:
        return {"sources": [each.source for each in self.quantities], "margins": self.margins}

    @classmethod
    def rebuild(cls, description: Json, limit_states: LimitStates | None) -> "Plan":
        sources, margins = (
            tuple(entry if isinstance(entry, int) else restore(entry) for entry in description[key])
            for key in ("sources", "margins")
        )
        return cls(tuple(map(Quantity, sources)), margins, limit_states)


@dataclass(frozen=True)
class _Term:
    """A part of a limit state."""

    steps: Steps
    """As it is written."""
    entry: Callable[[int], Steps]
    """One of its entries as a formula of quantities. A number is the same at every index."""
    length: int = 0
    """0 for a number."""
    unknown: bool = False
    """It uses an output."""
    unseen: bool = False
    """It uses a variable that the model does not take."""
    affine: bool = True
    """It is a constant plus constant multiples of outputs that are numbers."""
    core: tuple[Steps, Callable[[Steps], Steps]] | None = None
    """The one array that it is a function of and that the simulation fixes, and that function."""


class _Irreducible(Exception):
    """Too many entries of an array matter, each in its own way."""


@dataclass
class Planner:
    """It plans from the sound simulations so far, at the points `x`."""

    limit_states: LimitStates
    columns: Columns
    """The variables that the model takes."""
    x: Floats
    outputs: Mapping[str, Floats]
    scout: Scout
    left_domain: bool

    def plan(self) -> Plan:
        states, self.quantities = self.limit_states, list[Quantity]()
        self._known = {**self.outputs, **states.known(self.x)}
        self._random = states.random_names(None)
        self._unseen = self._random - states.random_names(self.columns)
        margins = [self.margin(j, rule.steps) for j, rule in enumerate(states.expressions.values())]
        observed = {key: self.observation(key, rule.steps) for key, rule in states.observed.items()}
        return Plan(tuple(self.quantities), tuple(margins), states, observed)

    def margin(self, number: int, steps: Steps) -> int | Steps:
        before = len(self.quantities)
        try:
            term = fold(steps, self._leaf, self._call)
            if not (term.affine and term.unknown):
                return term.entry(0)
            # It is an output in another unit, and so is learnt about its own zero.
            origin = evaluate(steps, self._known | dict.fromkeys(self.outputs, 0.0))
            whole = Quantity(number, self.columns, float(origin))
        except (_Irreducible, RecursionError):
            unseen = self._unseen.intersection(names_in(steps))
            whole = Quantity(number, None if unseen else self.columns)
        self.quantities[before:] = [whole]
        return before

    def observation(self, key: str, steps: Steps) -> Steps:
        """Critical entries are sought near failure, so here a maximum is learnt whole."""
        with about(key):
            if evaluate(steps, self._known).size > len(self.scout.simulated):
                raise InputError("this is an array. Pick one entry, as in sag[3], or take max( ).")
        if not any(isinstance(step, Call) and step.reduces for step in steps):
            return fold(steps, self._leaf, self._call).entry(0)
        if self.outputs.keys().isdisjoint(names := names_in(steps)):
            return steps
        return self._learnt(steps, bool(self._unseen.intersection(names)))

    def _learnt(self, source: Steps, unseen: bool = False) -> Steps:
        quantity = Quantity(source, None if unseen else self.columns, 0.0)
        if quantity not in self.quantities:
            self.quantities.append(quantity)
        return (f"{LEARNT}{self.quantities.index(quantity)}",)

    def _leaf(self, step: float | str) -> _Term:
        value, unknown = evaluate((step,), self._known), step in self.outputs
        length = value.shape[1] if value.ndim == 2 else 0

        def entry(index: int) -> Steps:
            steps: Steps = (step, arithmetic.pick(index)) if length else (step,)
            return self._learnt(steps) if unknown else steps

        affine = not length and step not in self._random
        return self._with_core(_Term((step,), entry, length, unknown, step in self._unseen, affine))

    def _call(self, call: Call, operands: list[_Term]) -> _Term:
        first = operands[0]
        steps = (*chain(*(operand.steps for operand in operands)), call)
        unknown, unseen = any(o.unknown for o in operands), any(o.unseen for o in operands)
        if call.reduces or call.name == "[]":
            if not first.length:
                return first
            places = range(first.length)[call.place] if call.name == "[]" else 0
            term = _Term(steps, lambda _: steps, 0, unknown, unseen, affine=False)
            if isinstance(places, range):
                entry = lambda index: first.entry(places[index])  # noqa: E731
                return self._with_core(replace(term, entry=entry, length=len(places)))
            if not unknown:
                return term
            formula = self._reduced(call, first) if call.reduces else first.entry(places)
            return replace(term, entry=lambda _: formula)

        def applied(parts: Sequence[Steps]) -> Steps:
            return (*chain(*chain(*zip(parts, guards, strict=True))), call)

        guards = [self._guard(call, place, operands) for place in range(len(operands))]
        arrays = [operand for operand in operands if operand.length]
        term = _Term(
            steps,
            lambda index: applied([operand.entry(index) for operand in operands]),
            max(operand.length for operand in operands),
            unknown,
            unseen,
            _keeps_affine(call, operands),
        )
        if unseen and len(arrays) == 1 and (core := arrays[0].core):

            def around(inner: Steps) -> Steps:
                return applied([core[1](inner) if o.length else o.entry(0) for o in operands])

            return replace(term, core=(core[0], around))
        return self._with_core(term)

    def _with_core(self, term: _Term) -> _Term:
        fixed = term.length and not term.unseen
        return replace(term, core=(term.steps, lambda inner: inner)) if fixed else term

    def _guard(self, call: Call, place: int, operands: list[_Term]) -> Steps:
        """Steps that hold a predicted argument inside the domain, as every simulation was.

        An estimate of a cosine may exceed 1, though the cosine never does. One that crosses zero
        as a divisor would meet a pole, which passes for failure. No simulation vouches for an
        argument with variables that the model does not take, so that may be undefined.
        """
        operand, power = operands[place], operands[-1].steps[0]
        domain = OPERATIONS[call.name].domain if place == 0 else None
        if not (domain or (call.name, place) == ("/", 1)) or not operand.unknown or operand.unseen:
            return ()
        values = [evaluate(each.steps, self._known) for each in operands]
        whole = call.name == "^" and isinstance(power, float) and power >= 0 and power % 1 == 0
        ends = domain(*((other, other) for other in values[1:])) if domain else (-np.inf, np.inf)
        low, high, least = float(np.min(ends[0])), float(ends[1]), float(values[place].min())
        edge = low if low > -np.inf else 0.0
        if high == np.inf and least > edge and not whole:
            return edge + _FLOOR * (least - edge), Call("max", 2)
        if low == -np.inf or self.left_domain:
            return ()
        return (low, Call("max", 2)) + (high, Call("min", 2)) * (high < np.inf)

    def _reduced(self, call: Call, array: _Term) -> Steps:
        if call.name in ("sum", "mean") and not array.unseen:
            return self._learnt((*array.steps, call))
        if array.length <= _SHORT:
            pieces = [array.entry(index) for index in range(array.length)]
        elif call.name in ("sum", "mean"):
            raise _Irreducible
        else:
            extreme = Extreme(call.name, array.steps, array.core and array.core[0])
            if not (found := critical_entries(extreme, self._known, self.outputs, self.scout)):
                raise _Irreducible
            pieces = [
                array.core[1](self._learnt(piece))
                if isinstance(piece, tuple) and array.core
                else array.entry(int(piece))  # type: ignore[arg-type]
                for piece in found
            ]
        joined = tuple(chain(*pieces))
        if len(pieces) > 1:
            joined += (Call(call.name if call.name in ("min", "max") else "+", len(pieces)),)
        return joined + ((float(len(pieces)), Call("/", 2)) if call.name == "mean" else ())


def _keeps_affine(call: Call, operands: list[_Term]) -> bool:
    unknown = np.array([operand.unknown for operand in operands])
    linear = {"+": True, "-": True, "negative": True, "*": unknown.sum() == 1, "/": not unknown[-1]}
    return all(o.affine for o in operands) and bool(linear.get(call.name) or not unknown.any())
