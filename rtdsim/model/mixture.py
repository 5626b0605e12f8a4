"""A model's species with its parameters' values: their units, contents, feeds, reactions and outputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Array, scatter
from ..errors import RtdsimError, concerning, quoted, within
from ..quantities.expression import parse
from ..quantities.quantity import Quantity
from ..quantities.scales import Scales, in_unit
from ..quantities.units import UNITLESS, Unit, combine
from ..signals.waveforms import Scheduled, Step
from ..zones.types import DEAD, INLET, JUNCTION, OUTLET, TANK
from .chemistry import Chemistry, Entry
from .equation import check_species
from .faults import Faults
from .inputs import Dose, Inputs, apply_stimulus
from .network import Network
from .rates import Rates
from .spec import Spec
from .stimulus import Stimulus, read_stimulus
from .timetable import Timetable


class Bound(Protocol):
    """The part of a `BoundModel` that is ready when its mixture is made."""

    spec: Spec
    values: Mapping[str, Quantity]
    at_zero: Mapping[str, Quantity]
    network: Network
    scales: Scales
    timetable: Timetable | None
    unsteady: bool


class Mixture:
    def __init__(self, chemistry: Chemistry, bound: Bound, changing: frozenset[str]) -> None:
        self.chemistry, self.species, self._changing = chemistry, chemistry.species, changing
        self._spec, self._values, self._at_zero = bound.spec, bound.values, bound.at_zero
        self._network, self._scales, self._timetable = bound.network, bound.scales, bound.timetable
        self.units, network = self._units(), bound.network
        self.rates = Rates(chemistry, self.units, bound.values, changing, bound.scales, len(network.volume))
        self.initial = self._contents(self._values, 1)[0]
        self.passes = np.full((len(network.flow) * bool(chemistry.passes), len(self.units)), np.nan)
        for entry in chemistry.passes:
            self.passes[entry.owner, entry.species] = self._number(entry, UNITLESS)
            if self.passes[entry.owner, entry.species] < 0:
                raise RtdsimError(f"{entry.subject} is negative", "Make it zero or more.", entry.line)
        self.feeds = list(map(self._feed, chemistry.feeds))
        self.changing = frozenset(self.rates.drivers).union(
            *(e.expression.names & changing for e in chemistry.feeds)
        )
        self.sharing(network.flow[None])
        self.output_units = {
            name: q.reported for name, q in self._outputs(np.ones((*self.initial.shape, 1))).items()
        }

    def _contents(self, values: Mapping[str, Quantity], cases: int) -> Array:
        chemistry, declared = self.chemistry, self._network.declared
        found, sharing = (
            np.zeros((len(declared), len(self.units), cases)),
            ~np.isin(declared, (INLET, OUTLET, JUNCTION)),
        )
        sharing[chemistry.filled] = False
        for entry in chemistry.initial:
            found[sharing if entry.owner < 0 else entry.owner, entry.species] = self._number(
                entry, None, values
            )
        return np.ascontiguousarray(found.transpose(2, 0, 1))

    def by_case(self, values: Mapping[str, Quantity], cases: int) -> tuple[Array, Array]:
        """The initial contents and the constant feeds for other values, by case, zone and species."""
        feeds = np.zeros((cases, *self.initial.shape))
        for entry in self.chemistry.feeds:
            feeds[:, entry.owner, entry.species] += self._number(entry, None, values)
        return self._contents(values, cases), feeds

    def _units(self) -> list[Unit]:
        """As listed; or the model's; or the first one that is written for that species, or else for any."""
        chemistry, written = self.chemistry, list[tuple[int, Unit]]()
        for entry in chemistry.feeds + chemistry.initial:
            with concerning(entry.subject, entry.line):
                if not (found := entry.expression.evaluate(self._at_zero)).is_plain:
                    written.append((entry.species, found.reported))
        for term in self._spec.stimulus._terms if self._spec.stimulus and self.species else ():
            for key in ("level", "amplitude", "amount"):
                if key in term.fields and (species := self._species_of(term.fields, term.line)) is not None:
                    with concerning(f"the {key} of the {term.type}", term.line_of(key)):
                        text = chemistry.without_label(species, term.fields[key])
                        found = parse(text, frozenset(self._values)).evaluate(self._at_zero)
                    if not found.is_plain and (key != "amount" or not self._scales.plain):
                        written.append(
                            (
                                species,
                                found.reported.per(self._scales.volume if key == "amount" else UNITLESS),
                            )
                        )
        return [
            listed
            or self._spec.concentration_unit
            or next((unit for species, unit in written if species == number), None)
            or next((unit for species, unit in written if not chemistry.units[species]), UNITLESS)
            for number, listed in enumerate(chemistry.units or [None])
        ]

    def _species_of(self, fields: Mapping[str, object], line: int) -> int:
        if "species" not in fields and len(self.species) > 1:
            hint = f"Add it, as in species: {self.species[0]}."
            raise RtdsimError(f"the {fields['type']} does not say which species it feeds", hint, line)
        return check_species(fields["species"], self.species, line) if "species" in fields else 0

    def _number(
        self, entry: Entry, unit: Unit | None = None, values: Mapping[str, Quantity] | None = None
    ) -> float:
        with concerning(entry.subject, entry.line):
            quantity = entry.expression.evaluate(self._values if values is None else values)
        try:
            number = in_unit(quantity, unit or self.units[entry.species], plain_is_in_unit=True)
        except RtdsimError as error:
            raise RtdsimError(
                f"{entry.subject} {error.cause}", "Give it the kind of unit that the species has.", entry.line
            ) from None
        if np.any((number < 0) & (unit is None)) or not np.all(abs(number) < 1e60):
            raise RtdsimError(f"{entry.subject} is {np.min(number):g}", "Keep it from 0 to 1e60.", entry.line)
        return number

    def _feed(self, entry: Entry) -> Dose:
        level, timetable, names = (
            self._number(entry, values=self._at_zero),
            self._timetable,
            entry.expression.names,
        )
        if not (timetable and names & self._changing):
            return Dose(entry.owner, Step(float(level)), species=entry.species)

        def value(times: Array, near: Array) -> Array:
            with within(self._spec.file, self._spec.text):
                return self._number(entry, values=timetable.values_at(times, near)) + 0 * times

        waveform = Scheduled(value, partial(timetable.breaks, names), None, last=timetable.last_change(names))
        return Dose(entry.owner, waveform, species=entry.species)

    def inputs(self, stimulus: Stimulus, unsteady: bool) -> Inputs:
        """The feeds and contents, with the stimulus added to them."""
        topology, scales, faults = self._spec.topology, self._scales, Faults()

        def applied(own: Stimulus, scales: Scales) -> Inputs:
            return apply_stimulus(
                own, topology, self._values, self._network, scales, faults, self._timetable, unsteady
            )

        if not self.species:
            found = applied(stimulus, scales)
            return replace(found, initial=found.initial[:, None], mixed=True)
        doses, initial, changing = list(self.feeds), self.initial.copy(), self.changing
        for term in stimulus._terms:
            with within(*stimulus._place):
                species = self._species_of(term.fields, term.line)
            fields = {
                k: self.chemistry.without_label(species, v) for k, v in term.fields.items() if k != "species"
            }
            own = read_stimulus(fields, stimulus._files, term.line, *stimulus._place)
            found = applied(own, replace(scales, concentration=self.units[species]))
            doses, changing = (
                doses + [replace(dose, species=species) for dose in found.doses],
                changing | found.changing,
            )
            if not found.doses:  # a washout
                initial[:, species] = found.initial
        shared = self.units[0] if len({unit.text for unit in self.units}) == 1 else UNITLESS
        return Inputs(doses, initial, shared, UNITLESS, changing=changing, mixed=True)

    def sharing(self, flows: Array) -> tuple[Array, Array]:
        """For flows by time and stream: the multiple of its source's concentration that each stream carries,
        and the flow whose worth each zone holds back. Both have a last axis of species.

        A tank keeps what it holds back. Any other zone gives it to its other streams, or loses it.
        """
        network, zones = self._network, len(self.initial)
        if not len(self.passes):
            return np.ones((len(flows), len(network.flow), len(self.units))), np.zeros(
                (len(flows), *self.initial.shape)
            )
        named, carried = ~np.isnan(self.passes), np.maximum(flows, 0).T[..., None]
        multiples = np.where(named, self.passes, 1.0)[:, None]
        back, others = (
            scatter(network.source, (carried * each).reshape(len(carried), -1), zones).reshape(
                zones, len(flows), -1
            )
            for each in (1 - multiples, ~named[:, None])
        )
        gives = (others > 0) & ~np.isin(network.declared, (TANK, DEAD))[:, None, None]
        gives |= (others > 0) & (
            (network.volume == 0) & ~np.isin(np.arange(zones), self._spec.topology.storages)
        )[:, None, None]
        gains = 1 + np.divide(back, others, out=np.zeros_like(back), where=gives)
        if len(
            wrong := np.argwhere(
                (gains < -1e-12)
                | ((back < -1e-12 * carried.max()) & ~gives & (network.declared != TANK)[:, None, None])
            )
        ):
            entry = next(
                e
                for e in self.chemistry.passes
                if (network.source[e.owner], e.species) == tuple(wrong[0, ::2])
            )
            with within(self._spec.file, self._spec.text):
                raise RtdsimError(
                    f"{entry.subject} takes more than reaches its source", "Lower it.", entry.line
                )
        return np.where(named[:, None], multiples, gains[network.source]).swapaxes(0, 1), (
            back * ~gives
        ).swapaxes(0, 1)

    def _outputs(self, levels: Array) -> dict[str, Quantity]:
        found = {}
        for name, output in self.chemistry.outputs.items():
            curves = {
                key: Quantity(levels[zone, species] * unit.factor, unit.dimension, (unit,) * bool(unit.text))
                for key, (zone, species) in output.curves.items()
                for unit in [self.units[species]]
            }
            with concerning(f"output {quoted(name)}", output.line):
                found[name] = output.expression.evaluate({**self._at_zero, **curves})
        return found

    def outputs(self, levels: Array) -> dict[str, float]:
        """In their `output_units`, for steady concentrations by zone and species. NaN where one is 0/0."""
        found = self._outputs(levels[..., None])
        return {
            name: float(np.ravel(q.value)[0] / self.output_units[name].factor) for name, q in found.items()
        }

    def amount_unit(self, species: int) -> Unit:
        """With its size in that species' concentration times the model's volume."""
        unit, volume = self.units[species], self._scales.volume
        dimension = combine(unit.dimension, volume.dimension)
        if volume.text and (named := unit.part(dimension)):
            return Unit(named.text, named.factor / (unit.factor * volume.factor), named.dimension)
        return Unit(f"{volume.text}*{unit.text}", 1.0, dimension) if volume.text and unit.text else UNITLESS

    def name_of(self, weights: Array) -> str:
        """Of a sum of species, such as `A + 2 C`."""
        terms = (
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):.4g} ' * (f'{abs(weight):.4g}' != '1')}{name}"
            for name, weight in zip(self.species or ["tracer"], weights.tolist())
            if weight
        )
        return " ".join(terms).removeprefix("+ ")
