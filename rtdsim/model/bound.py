"""A spec with values: what the rest of the program works from."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, reachable, scatter
from ..errors import RtdsimError, concerning, listed, quoted, within
from ..memo import Memo
from ..quantities.expression import parse
from ..quantities.parameters import Parameters
from ..quantities.quantity import Quantity
from ..quantities.scales import in_unit
from ..quantities.units import TIME, Unit
from .baretimes import in_a_model
from .build import build_network
from .faults import Faults
from .formulazone import MeasuredFormula
from .inputs import Inputs, apply_stimulus
from .mixture import Mixture
from .network import Network
from .spec import Spec
from .stimulus import Stimulus, as_stimulus
from .timetable import Constants, Timetable

DEFAULT_POINTS = 1001


class BoundModel:
    def __init__(
        self, spec: Spec, parameters: Parameters, values: Mapping[str, Quantity], faults: Faults
    ) -> None:
        self.spec, self.topology, self.at_zero, self.faults = spec, spec.topology, values, faults
        self.values = Constants(values, parameters.changing) if parameters.changing else values
        self.parameters = parameters  # from which `values` may differ
        self.memo = Memo()  # flow paths, and equations for each choice of inputs and outputs
        with within(spec.file, spec.text):
            time = {key: self._time_field(key) for key in spec.time}
            units = spec.time_unit or _unit_of_time(time.get("end")), spec.concentration_unit
            self.network, self.scales = build_network(self.topology, values, self.values, *units, faults)
            if spec.objection:
                raise spec.objection
            if self.topology.repair and not faults.cases:
                self._check_inner_feeds()
            self.timetable = (
                Timetable(parameters, values, self.scales.time)
                if parameters.changing and not faults.cases
                else None
            )
            # The changing parameters in its flows and decay; and whether anything in the network changes.
            self.changing, self.unsteady = frozenset[str](), False
            if parameters.changing or self.network.capacity is not None:
                self._find_what_changes()
            self.mixture = None
            if spec.chemistry and not faults.cases:
                self.mixture = Mixture(spec.chemistry, self, parameters.changing)
            self.end, self.points = None, DEFAULT_POINTS
            if "end" in time and not faults.cases:
                with concerning("time.end", spec.time["end"][1]):
                    self._check_time_unit_is_stated(time["end"])
                    self.end = self.duration(time["end"])
            if "points" in time and not faults.cases:
                with concerning("time.points", spec.time["points"][1]):
                    self.points = point_count(time["points"].value if time["points"].is_plain else None)

    def _check_inner_feeds(self) -> None:
        for unit in self.spec.flowsheet.units:
            if unit.feed and unit.needs_its_feed:
                given = (
                    self.at_zero[unit.names[unit.feed]].value / unit.factor / self.scales.volume_rate.factor
                )
                if not np.isclose(given, self.network.throughput[self.topology.index[unit.name]], 1e-9, 0):
                    cause = (
                        f"{unit.subject} uses its {quoted(unit.feed)}, which the repair of the flows changes"
                    )
                    raise RtdsimError(
                        cause, "Write its streams with 'fraction' in place of that flow.", unit.line
                    )

    def _find_what_changes(self) -> None:
        topology, network = self.topology, self.network
        *flows, decay = (column.names & self.parameters.changing for column in topology.timed_columns)
        self.changing = decay.union(*flows, topology.fields["exchange"].names & self.parameters.changing)
        gain = network.throughput - scatter(network.source, network.flow, len(topology.names))
        self.unsteady = bool(self.changing) or bool(
            (abs(gain) > 1e-13 * network.throughput)[topology.storages].any()
        )
        if any(flows) or (self.unsteady and topology.overflows):
            self._check_volumes_are_known()

    def _check_volumes_are_known(self) -> None:
        topology = self.topology
        if len(delays := topology.fields["delay"]):
            hint = "Give the plug its 'volume' instead: that delay times the flow at which it holds."
            raise delays.error(0, " cannot stay the same while the flows change", hint)
        for zone in topology.measured.keys() - set(topology.test_flows.owners.tolist()):
            raise RtdsimError(
                f"measured zone {quoted(topology.names[zone])} holds for one flow, and the flows change",
                "Give it the 'flow' at which it was measured, and its curve will scale with the flow.",
                topology.zone_lines[zone],
            )

    @property
    def may_change(self) -> bool:
        """Whether it has schedules, storages or a mixture. Such a model has no axis of cases."""
        return self.timetable is not None or self.network.capacity is not None or self.mixture is not None

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.mixture.species) if self.mixture else ()

    def species_under(self, stimulus: Stimulus | None) -> tuple[str, ...]:
        """Those that a run has curves for. The age is that of the fluid as a whole."""
        return () if (stimulus or self.stimulus)._is_age else self.species

    @property
    def reached(self) -> Array:
        """The zones that are no dead volume. If the flows change, any stream may carry something."""
        network = self.network
        if not self.unsteady:
            return network.accessible
        starts = np.append(network.inlets, self.topology.storages) if len(network.inlets) else network.source
        return reachable(network.source, network.target, len(network.volume), starts)

    def check_steady(self, subject: str, instead: str = "") -> None:
        if self.unsteady:
            raise RtdsimError(
                f"{subject} has no meaning while flows, volumes or decay change in time",
                f"Set constant flows that balance{instead and ', or '}{instead}.",
            )

    def warnings_until(self, end: float, also: frozenset[str] = frozenset()) -> list[str]:
        if self.timetable is None:
            return self.warnings
        return list(dict.fromkeys(self.warnings + self.timetable.warnings(self.changing | also, end)))

    @property
    def warnings(self) -> list[str]:
        repair, turned = self.network.repair, self.spec.turned_streams
        known = self.spec.warnings + self.of_bare_times()
        for zone, each in self.topology.measured.items():
            known += (
                each.at(self.values, self.topology.names[zone]).warnings
                if isinstance(each, MeasuredFormula)
                else []
            )
        known += self.timetable.warnings(self.parameters.changing) if self.timetable else []
        if repair is None or not (repair.changed or turned):
            return known
        notes = [f"{turned:,} negative flows were turned round"] if turned else []
        if repair.changed:
            most = self.scales.flow.show(self.scales.shown_flow(repair.largest), 3)
            notes.append(
                f"the flows were repaired by {100 * repair.total:.3g}% in all; "
                f"the largest change is {most}, in {self.topology.stream_name(repair.stream)}"
            )
        return known + notes

    def of_bare_times(self) -> list[str]:
        """Nobody expects the unit of the end time to change what other numbers mean."""
        spec, unit, per = self.spec, self.scales.time, self.scales.flow.part(TIME)
        if spec.time_unit or not per or per.factor == unit.factor:
            return []
        found = in_a_model(
            dict(spec.definition), spec, self.parameters, self.at_zero, unit, self.scales.plain
        )
        return [
            f"the times of {owner} have no unit, and are taken in {unit.text}, although the flows are per "
            f"{per.text}; give them one, or state 'units: {{time: {unit.text}}}'"
            for owner in dict.fromkeys(each.owner for each in found)
        ]

    def _time_field(self, key: str) -> Quantity:
        expression, line = self.spec.time[key]
        with concerning(f"time.{key}", line):
            return expression.evaluate(self.values)

    def _check_time_unit_is_stated(self, end: Quantity) -> None:
        unstated = self.scales.plain and self.topology.fields["volume"] and not self.spec.time_unit
        if end.dimension == TIME and unstated:
            raise RtdsimError(
                "it has a unit, but the volumes and flows have none",
                "Give them units, or say under 'units' which time the flows are per.",
            )

    def duration(self, given: Any) -> float:
        """A positive time, as a quantity or as a user writes it, in the model's unit."""
        if not isinstance(given, Quantity):
            given = parse(given, frozenset(self.values)).evaluate(self.values)
        try:
            value = float(in_unit(given, self.scales.time, plain_is_in_unit=True))
        except RtdsimError as error:
            raise RtdsimError(f"it {error.cause}", error.hint) from None
        if not value > 0:
            raise RtdsimError(f"it is {self.scales.time.show(value)}", "Make it more than zero.")
        if not 1e-100 < value < 1e100:
            raise RtdsimError("it is past the limits of 1e-100 to 1e100", "Check the number and its unit.")
        return value

    def moment(self, given: Any) -> float:
        """The same for a time that may be zero."""
        quantity = parse(given, frozenset(self.values)).evaluate(self.values)
        return self.duration(quantity) if quantity.value else 0.0

    @cached_property
    def stimulus(self) -> Stimulus:
        """The model's own. Without one, a pulse at each inlet; a closed vessel with contents needs none."""
        if self.spec.stimulus is not None:
            return self.spec.stimulus
        if self.species:
            return as_stimulus([])
        if len(inlets := self.topology.inlets) > 1:
            return as_stimulus([{"type": "pulse", "at": self.topology.names[inlet]} for inlet in inlets])
        return as_stimulus([] if not len(inlets) and self.network.initial.any() else "pulse")

    @cached_property
    def inputs(self) -> Inputs:
        return self.apply(self.stimulus)

    def inputs_for(self, given: Any, steady_start: bool | None = None) -> tuple[Stimulus, Inputs]:
        """For anything that `simulate` takes as a stimulus. What is not given is the model's own."""
        stimulus = self.stimulus if given is None else as_stimulus(given)
        inputs = self.inputs if given is None else self.apply(stimulus)
        if not (self.spec.steady_start if steady_start is None else steady_start):
            return stimulus, inputs
        if not len(self.network.inlets):
            cause = "a steady start needs a feed, and a closed vessel has none"
            raise RtdsimError(cause, "Give its zones an 'initial' concentration instead.")
        if self.unsteady and not self.network.feed:
            cause = "a steady start needs a feed, and nothing is fed at time 0"
            raise RtdsimError(cause, "Give the zones an 'initial' concentration instead.")
        if inputs.mixed:  # its steady state is the one that the initial contents lead to
            return stimulus, replace(inputs, steady_start=True)
        kept = (inputs.initial.T * ~self.network.accessible).T
        said = (
            "the steady start replaces the initial concentrations, or the washout, wherever the feed reaches"
        )
        lost = (said,) * bool((kept != inputs.initial).any())
        network = self.network
        if self.unsteady and (idle := (network.volume > 0) & ~network.accessible & self.reached).any():
            names = listed(self.topology.names[zone] for zone in np.flatnonzero(idle))
            lost += (
                f"no feed reaches {names} at time 0, so the steady start leaves the initial contents there",
            )
        return stimulus, replace(inputs, initial=kept, steady_start=True, warnings=inputs.warnings + lost)

    def with_network(self, network: Network) -> "BoundModel":
        other = copy(self)
        other.network, other.memo = network, Memo()
        return other

    def with_flows(self, flows: Array) -> "BoundModel":
        """With these constant flows in its streams."""
        network = self.network
        throughput = scatter(network.target, flows, len(network.volume))
        throughput[network.inlets] = scatter(network.source, flows, len(network.volume))[network.inlets]
        other = self.with_network(replace(network, flow=flows, throughput=throughput))
        other.unsteady = False
        return other

    def check_can_vary(self, names: Iterable[str]) -> None:
        for name in self.parameters.taken.intersection(names):
            cause = f"parameter {quoted(name)} takes the flow that reaches its model, and cannot be varied"
            raise RtdsimError(cause, "Vary the flows outside instead.")
        for name in self.parameters.changing.intersection(names):
            hint = f"Vary a factor on it instead, such as f in 'flow: f * {name}', or set it to a constant."
            raise RtdsimError(f"parameter {quoted(name)} changes in time, and cannot be varied", hint)

    def at_values(self, numbers: Mapping[str, Any], faults: Faults) -> "BoundModel":
        """With some parameters replaced by numbers in SI units; or by arrays of them, one for each case."""
        values = self.parameters.values
        changed = {name: values[name]._replace(value=value, size=None) for name, value in numbers.items()}
        return BoundModel(self.spec, self.parameters, self.parameters.evaluate(changed), faults)

    def apply(self, stimulus: Stimulus) -> Inputs:
        if self.mixture and not stimulus._is_age:
            return self.mixture.inputs(stimulus, self.unsteady)
        place = self.topology, self.values, self.network, self.scales, self.faults
        return apply_stimulus(stimulus, *place, self.timetable, self.unsteady)


def _unit_of_time(end: Quantity | None) -> Unit | None:
    return end.unit if end is not None and end.dimension == TIME else None


def point_count(count: Any) -> int:
    if count is not None and count > limits.TIME_POINTS:
        raise RtdsimError(
            f"the number of points is past the limit of {limits.TIME_POINTS:,}", "Ask for fewer."
        )
    if count is None or not count >= 2 or count != int(count):
        raise RtdsimError("the number of points must be a whole number from 2 up")
    return int(count)
