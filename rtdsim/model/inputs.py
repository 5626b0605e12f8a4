"""A stimulus applied to one model: zones found, and values turned into numbers in its units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, listed, quoted, within
from ..quantities.expression import Expression, parse
from ..quantities.formula import Formula
from ..quantities.quantity import Quantity
from ..quantities.scales import Scales, in_unit
from ..quantities.units import (
    AMOUNTS,
    MASS,
    NONE,
    SUBSTANCE,
    TIME,
    UNITLESS,
    VOLUME,
    Unit,
    combine,
    describe,
    is_upside_down,
    may_be_concentration,
)
from ..signals.waveforms import Scheduled, Waveform
from ..zones.types import INLET, TANK
from .faults import Faults
from .network import Network
from .stimulus import Stimulus, Term
from .timetable import Constants, Timetable
from .topology import Topology

_TIMES = ("start", "duration", "period")


@dataclass(frozen=True)
class Dose:
    zone: int
    waveform: Waveform
    is_amount: bool = False  # a pulse at an inlet is given by its amount and not its area
    species: int = 0


@dataclass(frozen=True)
class Inputs:
    doses: list[Dose]
    initial: Array
    concentration: Unit
    amount: Unit  # `factor` is its size in concentration times volume
    inert: bool = False  # the tracer does not decay, whatever the zones say
    steady_start: bool = False  # what the feeds are at time zero, they have always been
    warnings: tuple[str, ...] = ()
    mixed: bool = False  # of the model's mixture, so that `initial` has an axis of species
    age: bool = False  # all the fluid inside gains 1 in each unit of time
    changing: frozenset[str] = frozenset()  # the parameters that change in time, among those in the doses


def apply_stimulus(
    stimulus: Stimulus,
    topology: Topology,
    values: Mapping[str, Quantity],
    network: Network,
    scales: Scales,
    faults: Faults,
    timetable: Timetable | None,
    unsteady: bool,
) -> Inputs:
    if stimulus._is_age:
        return Inputs([], np.zeros_like(network.initial), scales.time, UNITLESS, inert=True, age=True)
    with within(*stimulus._place):
        return _Applier(topology, values, network, scales, faults, timetable, unsteady).apply(stimulus._terms)


@dataclass
class _Applier:
    topology: Topology
    values: Mapping[str, Quantity]
    network: Network
    scales: Scales
    faults: Faults
    timetable: Timetable | None
    unsteady: bool
    changing: frozenset[str] = frozenset()

    def apply(self, terms: list[Term]) -> Inputs:
        for term in terms:
            if "species" in term.fields:
                raise RtdsimError("the model has no species to feed", "List them under 'species'.", term.line)
        quantities = [self._quantities(term) for term in terms]
        for term, found in zip(terms, quantities):
            _check_kinds(term, found)
        unit = self.scales.concentration or self._concentration_unit(terms, quantities)
        doses, washouts = [], []
        for term, found in zip(terms, quantities):
            numbers = {key: self._number(term, key, quantity, unit) for key, quantity in found.items()}
            if (level := self._changing_level(term)) is not None:
                doses.append(self._scheduled(term, level, numbers, unit))
            elif term.waveform:
                doses.append(self._dose(term, term.waveform, numbers, unit))
            else:
                washouts.append(numbers["level"])
        initial = np.zeros_like(self.network.initial) + sum(washouts) if washouts else self.network.initial
        amount = self._amount_unit(unit, quantities)
        plain_pulses = all(term.is_unit_pulse for term in terms)
        if plain_pulses and doses and not unit.text and len(self.topology.inlets) and not initial.any():
            unit = unit.per(self.scales.time)
        return Inputs(doses, initial, unit, amount, changing=self.changing)

    def _evaluate(self, term: Term, key: str, written: Any) -> Quantity:
        with concerning(f"the {key} of the {term.type}", term.line_of(key)):
            may_change = key == "level" and self._changing_level(term)
            return parse(written, frozenset(self.values)).evaluate(
                dict(self.values) if may_change else self.values
            )

    def _changing_level(self, term: Term) -> Expression | None:
        key = {"step": "level", "box": "level", "formula": "value"}.get(term.type, "")
        if not isinstance(self.values, Constants) or key not in term.fields:
            return None
        with concerning(f"the {key} of the {term.type}", term.line_of(key)):
            level = parse(term.fields[key], frozenset(self.values) | ({"t"} if key == "value" else set()))
        return level if level.names & self.values.changing else None

    def _scheduled(self, term: Term, level: Expression, numbers: dict[str, Any], unit: Unit) -> Dose:
        timetable, names, time = self.timetable, level.names - {"t"}, self.scales.time
        assert timetable is not None
        self.changing |= names

        def value(times: Array, near: Array) -> Array:
            values = timetable.values_at(times, near)
            found = (
                Formula(level.text, values, time).quantity(times)
                if "value" in numbers
                else level.evaluate(values)
            )
            return in_unit(found, unit, plain_is_in_unit=True) + 0 * times

        start, breaks = numbers.get("start", 0.0), partial(timetable.breaks, names)
        stop, last = start + numbers.get("duration", np.inf), timetable.last_change(names)
        return Dose(self._zone(term), Scheduled(value, breaks, numbers.get("value"), start, stop, last))

    def _quantities(self, term: Term) -> dict[str, Any]:
        if term.formula is not ...:
            with concerning("the formula", term.line_of("value")):
                return {"value": Formula(term.formula, self.values, self.scales.time)}
        if term.rows:
            return {"points": [[self._evaluate(term, "points", cell) for cell in row] for row in term.rows]}
        return {
            key: self._evaluate(term, key, written) if key in term.fields else Quantity(written)
            for key, written in term.scalars.items()
        }

    def _concentration_unit(self, terms: list[Term], quantities: list[dict[str, Any]]) -> Unit:
        """The first that is written, or else the one that an amount or a slope implies."""
        written, implied = [term.units[1] for term in terms], []
        for found in quantities:
            levels = [found[key] for key in ("level", "amplitude", "offset") if key in found]
            levels += [row[1] for row in found.get("points", [])]
            levels += [found["value"].sample] if "value" in found else []
            written += [level.reported for level in levels if not level.is_plain]
            if "amount" in found and not found["amount"].is_plain and not self.scales.plain:
                implied.append(found["amount"].reported.per(self.scales.volume))
            if "slope" in found and not found["slope"].is_plain:
                implied.append(_times_time(found["slope"]))
        return next((unit for unit in written + implied if unit), UNITLESS)

    def _amount_unit(self, unit: Unit, quantities: list[dict[str, Any]]) -> Unit:
        dimension = combine(unit.dimension, self.scales.volume.dimension)
        written = [found["amount"].unit for found in quantities if "amount" in found]
        named = next((u for u in [*written, unit.part(MASS), unit.part(SUBSTANCE)] if u), None)
        if not named or named.dimension != dimension:
            return UNITLESS
        return Unit(named.text, named.factor / (unit.factor * self.scales.volume.factor), dimension)

    def _number(self, term: Term, key: str, quantity: Any, concentration: Unit) -> Any:
        time, volume = self.scales.time, self.scales.volume
        subject, line = f"the {key} of the {term.type}", term.line_of(key)
        try:
            if key == "value":
                return quantity.in_unit(concentration)
            if key == "points":
                return np.array(
                    [[in_unit(t, time, True), in_unit(c, concentration, True)] for t, c in quantity]
                )
            if key == "amount":
                dimension = combine(concentration.dimension, volume.dimension)
                like = concentration.part(dimension)
                is_ratio = concentration.text and concentration.dimension == NONE
                if is_ratio and quantity.dimension != dimension and not quantity.is_plain_zero:
                    raise RtdsimError(
                        f"is {describe(quantity.dimension)}, which a concentration in {concentration.text} "
                        f"cannot hold: that is a share of {describe(dimension)}",
                        "Give concentrations a unit such as mg/L, or the amount the kind of unit that "
                        "the volumes have.",
                    )
                unit = Unit(like.text if like else "", concentration.factor * volume.factor, dimension)
                return in_unit(quantity, unit, not concentration.text or self.scales.plain)
            unit = time if key in _TIMES else concentration.per(time) if key == "slope" else concentration
            number = in_unit(quantity, unit, plain_is_in_unit=True)
        except RtdsimError as error:
            raise RtdsimError(f"{subject} {error.cause}", error.hint, line) from None
        if isinstance(number, float) and (0 < number < 1e60 or (number == 0 and key != "period")):
            return number
        self.faults.forbid(
            ~(abs(np.broadcast_to(number, (1, *self.faults.cases))) < 1e60),
            lambda *_: RtdsimError(f"{subject} is past the limit of 1e60", "Make it smaller.", line),
        )
        if key in _TIMES:
            least = "more than zero" if key == "period" else "zero or more"
            row = np.broadcast_to(number, (1, *self.faults.cases))
            self.faults.forbid(
                ~(row > 0 if key == "period" else row >= 0),
                lambda _, case: RtdsimError(
                    f"{subject} is {time.show(case(row)[0])}", f"Make it {least}.", line
                ),
            )
        return number

    def _dose(
        self, term: Term, waveform: Callable[..., Waveform], numbers: dict[str, Any], unit: Unit
    ) -> Dose:
        zone = self._zone(term)
        if self.unsteady and "amount" in numbers:
            return Dose(zone, waveform(numbers["amount"], numbers["start"]), is_amount=True)
        if term.is_pulse:
            numbers["area"] = self._area(term, zone, numbers.pop("amount", None))
        elif "hold" in term.settled:
            numbers["points"] = self._table(
                term, numbers["points"] if term.points is None else term.points, unit
            )
        return Dose(zone, waveform(**numbers, **term.settled))

    def _zone(self, term: Term) -> int:
        topology, line = self.topology, term.line_of("at")
        if "at" in term.fields:
            zone = topology.find(term.fields["at"], line)
        elif len(topology.inlets) > 1:
            names = listed(topology.names[inlet] for inlet in topology.inlets)
            hint = f"Give the stimulus 'at' with one of {names}."
            raise RtdsimError(f"the model has several inlets, and the {term.type} names none", hint, line)
        elif len(sites := topology.inlets if len(topology.inlets) else self.network.first_tank):
            zone = int(sites[0])
        else:
            raise RtdsimError("the model has no inlet or tank to take the stimulus", "Add one.", line)
        if topology.roles[zone] != INLET and (topology.roles[zone] != TANK or not term.is_pulse):
            raise RtdsimError(
                f"a {term.type} cannot go into {topology.types[zone]} {quoted(topology.names[zone])}",
                "An inlet takes any stimulus, and a tank a pulse.",
                line,
            )
        return zone

    def _area(self, term: Term, zone: int, amount: Any) -> Any:
        network, name = self.network, quoted(self.topology.names[zone])
        at_inlet = self.topology.roles[zone] == INLET
        if at_inlet and amount is None:
            return 1.0
        if self.unsteady:
            return network.feed or network.volume[network.downstream(np.array([zone]))].sum() or 1.0
        self.faults.forbid(
            (network.throughput[[zone]] == 0) & (network.volume[[zone]] == 0),
            lambda *_: RtdsimError(f"no flow takes the pulse from {name}", "Give it a flow.", term.line),
        )
        if amount is not None:
            return amount / network.throughput[zone] if at_inlet else amount
        mixed_with = network.volume[network.downstream(np.array([zone]))].sum(0)
        return np.where(network.feed > 0, network.feed, mixed_with)[()]

    def _table(self, term: Term, points: Array, concentration: Unit) -> Array:
        factors = []
        for written, wanted in zip(term.units, (self.scales.time, concentration)):
            if written and wanted.text and written.dimension != wanted.dimension:
                raise RtdsimError(
                    f"the table is in {written.text}, which cannot be turned into {wanted.text}",
                    "Change the unit in its header, or under 'units'.",
                    term.line,
                )
            factors.append(written.factor / wanted.factor if written and wanted.text else 1.0)
        if term.units[0] and not self.scales.time.text:
            raise RtdsimError(
                f"the table's times are in {term.units[0].text}, but the model has no units",
                f"Give its volumes and flows units, or add 'units: {{time: {term.units[0].text}}}'.",
                term.line,
            )
        points = points * factors
        fail = partial(RtdsimError, line=term.line_of("points"))
        if (backwards := np.diff(points[:, 0]) < 0).any():
            raise fail(
                f"the table's time runs backwards at point {backwards.argmax() + 2}", "Sort it by time."
            )
        if points[0, 0] < 0:
            raise fail(
                f"the table starts at the time {points[0, 0]:g}", "A run starts at 0: shift the times."
            )
        return points


def _check_kinds(term: Term, found: dict[str, Any]) -> None:
    """Tracer may be measured in almost anything, so only what is surely a slip is refused."""
    for key, quantity in found.items():
        if key in _TIMES:
            continue
        cells = [row[1] for row in quantity] if key == "points" else [getattr(quantity, "sample", quantity)]
        for dimension in {cell.dimension for cell in cells} - {NONE}:
            if key == "amount":
                wrong = is_upside_down(dimension) or dimension == TIME
                wrong |= (
                    combine(dimension, VOLUME) in (MASS, SUBSTANCE) or combine(dimension, TIME) in AMOUNTS
                )
                wanted = "an amount of tracer", "g or mol"
            elif key == "slope":
                wrong = not dimension[2] or not may_be_concentration(combine(dimension, TIME))
                wanted = "a concentration per time", "mg/L/min"
            else:
                wrong, wanted = not may_be_concentration(dimension), ("a concentration", "mg/L")
            if wrong:
                hint = f"Use a unit such as {wanted[1]}."
                if is_upside_down(dimension):
                    hint += " A unit belongs to the number next to it: write 0.5 g, not 1/2 g."
                raise RtdsimError(
                    f"the {key} of the {term.type} is {describe(dimension)}, but must be {wanted[0]}",
                    hint,
                    term.line_of(key),
                )


def _times_time(slope: Quantity) -> Unit | None:
    """The concentration unit inside a slope's: mg/L in mg/L/min."""
    dimension = combine(slope.dimension, TIME)
    parts = tuple(part for unit in slope.written for part in (unit, *unit.parts))
    unit = Quantity(1.0, dimension, parts).reported
    return unit if unit.text or dimension != NONE else None
