"""The structure of a model: its zones and streams, read once whatever the parameters' values."""

import re
from array import array
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion
from ..memo import Memo
from ..quantities.expression import Expression
from ..reading.fields import check_keys, expect_choice, expect_mapping, expect_text
from ..reading.files import Files
from ..reading.yamltext import line_of
from ..zones.types import CHOICES, DEAD, INLET, NUMERIC_FIELDS, OUTLET, ZONE_FIELDS, ZONE_TYPES, meant_type
from .column import Column
from .formulazone import MeasuredFormula
from .measured import MeasuredTable, read_measured

_ARROW = re.compile(r"->|→")
_STREAM_KEYS = ("from", "to", "between", "flow", "fraction", "overflow", "passes")

# How a stream's flow is known.
FREE, GIVEN, FRACTION, EXCHANGE = range(4)


class Topology:
    """Streams are one-way here: an exchange is two of them."""

    def __init__(self, parameter_names: frozenset[str], files: Files) -> None:
        self._files, self._parameter_names = files, parameter_names
        self.inner: dict[str, range] = {}  # the zones of each inner model, beside the one with its name
        self.options: dict[int, dict[str, str]] = {}  # of each shaped zone
        self.measured: dict[int, MeasuredTable | MeasuredFormula] = {}
        self.names: list[str] = []
        self.index: dict[str, int] = {}
        self.types: list[str] = []
        self.zone_lines: list[int] = []
        self.fields = {
            key: Column(parameter_names, partial(self._zone_subject, key)) for key in NUMERIC_FIELDS
        }
        # A measured zone's `flow` is that of its test, and feeds nothing.
        self.test_flows = Column(parameter_names, partial(self._zone_subject, "flow"))
        # What is given by species, and read once those are known: the zone or stream, its entry and its line.
        self.by_species: dict[str, list[tuple[int, Any, int]]] = {
            "initial": [],
            "concentration": [],
            "passes": [],
        }
        self.overflows: list[int] = []  # streams, whose flow is given by the level in their storage
        self.flows = Column(parameter_names, partial(self._stream_subject, "flow"))
        self.fractions = Column(parameter_names, partial(self._stream_subject, "fraction"))
        self.stream_lines = array("i")
        self.tabulated = False  # some streams come from a table
        self.repair = False  # the given flows are to be corrected
        self._streams = array("q")  # source, target and kind of each in turn, as tables may have millions
        self._free: dict[tuple[int, int], int] = {}
        self.memo = Memo()  # the flow balance and assembly plans, which follow from the structure alone

    def _zone_subject(self, key: str, zone: int) -> str:
        return f"the {key} of zone {quoted(self.names[zone])}"

    def _stream_subject(self, key: str, stream: int) -> str:
        return f"the {key} of stream {self.stream_name(stream)}"

    def stream_name(self, stream: int) -> str:
        source, target = self._streams[3 * stream : 3 * stream + 2]
        return f"{quoted(self.names[source])} -> {quoted(self.names[target])}"

    @cached_property
    def roles(self) -> Array:
        return np.array([ZONE_TYPES[kind].role for kind in self.types], np.int8)

    @cached_property
    def streams(self) -> tuple[Array, Array, Array]:
        """Source, target and kind of each stream."""
        source, target, kind = np.array(self._streams, int).reshape(-1, 3).T.copy()
        return source, target, kind

    @cached_property
    def inlets(self) -> Array:
        return np.flatnonzero(self.roles == INLET)

    @cached_property
    def outlets(self) -> Array:
        return np.flatnonzero(self.roles == OUTLET)

    @cached_property
    def storages(self) -> Array:
        return np.array([zone for zone, kind in enumerate(self.types) if kind == "storage"], int)

    @cached_property
    def timed_columns(self) -> tuple[Column, ...]:
        """Those in which a schedule may stand."""
        return self.fields["flow"], self.flows, self.fractions, self.fields["decay"]

    @property
    def columns(self) -> tuple[Column, ...]:
        return *self.fields.values(), self.flows, self.fractions, self.test_flows

    def find(self, name: Any, line: int = 0) -> int:
        text = str(name).strip()
        if text not in self.index:
            if (unit := text.partition(".")[0]) in self.inner and not self.inner[unit]:
                cause = f"a stream cannot reach {quoted(text)}, which is inside another model"
                raise RtdsimError(cause, f"Lead it to or from {quoted(unit)} as a whole.", line)
            raise RtdsimError(f"unknown zone {quoted(text)}", suggestion(text, self.names), line)
        return self.index[text]

    def add_zones(self, zones: Any, line: int) -> None:
        for name, zone in expect_mapping(zones, "'zones'", "{core: {type: tank, volume: 1}}", line).items():
            self.add_zone(name, zone, line_of(zones, name))

    def add_zone(self, name: str, zone: Any, line: int) -> None:
        name = expect_text(name, "a zone's name", line)
        subject = f"zone {quoted(name)}"
        if name in self.index:
            raise RtdsimError(f"{subject} is defined twice", "Rename one of them.", line)
        zone = expect_mapping(zone, subject, "{type: tank, volume: 1}", line)
        if "type" not in zone:
            check_keys(zone, ("type", *ZONE_FIELDS), subject, line, required=["type"])
        if (kind := str(zone["type"]).strip()) == "model":  # which stands for the inner model's outflow
            self.inner[name], kind, zone = range(0), "junction", {}
        if kind not in ZONE_TYPES:
            hint = suggestion(meant_type(kind) or kind, [*ZONE_TYPES, "model"])
            raise RtdsimError(f"unknown zone type {quoted(kind)}", hint, line_of(zone, "type", line))
        check_keys(zone, ZONE_TYPES[kind].keys, f"{kind} {quoted(name)}", line, ZONE_TYPES[kind].required)
        if kind == "plug" and ("volume" in zone) == ("delay" in zone):
            raise RtdsimError(
                f"plug {quoted(name)} needs 'volume' or 'delay'", "Give exactly one of them.", line
            )
        if ("stagnant" in zone) != ("exchange" in zone):
            cause = f"{subject} needs both 'stagnant' and 'exchange', or neither"
            raise RtdsimError(cause, "The first is a volume, and the second a flow.", line)
        number = self.index[name] = len(self.names)
        self.names.append(name)
        self.types.append(kind)
        self.zone_lines.append(line)
        for key, value in zone.items():
            if key == "concentration" or (key == "initial" and isinstance(value, dict)):
                self.by_species[key].append((number, value, line_of(zone, key, line)))
            elif key in self.fields:
                column = self.test_flows if (kind, key) == ("measured", "flow") else self.fields[key]
                column.add(number, value, line_of(zone, key, line))
        self.add_shape(number, zone, line)

    def add_shape(self, number: int, zone: dict[str, Any], line: int) -> None:
        """Those of a zone's fields that are not numbers."""
        if (kind := self.types[number]) == "measured" and zone.keys() & {"formula", "end"}:
            self.measured[number] = MeasuredFormula.read(
                zone, self.names[number], self._parameter_names, line
            )
        elif kind == "measured":
            self.measured[number] = read_measured(zone, self.names[number], self._files, line)
        elif ZONE_TYPES[kind].shape:
            chosen = CHOICES.keys() & zone
            self.options[number] = {
                k: expect_choice(zone[k], CHOICES[k], k, line_of(zone, k, line)) for k in chosen
            }

    def add_named(self, names: list[str], types: list[str], line: int) -> int:
        """Zones whose fields are yet to come. Gives the number of the first."""
        first = len(self.names)
        self.index.update(zip(names, range(first, first + len(names))))
        self.names += names
        self.types += types
        self.zone_lines += [line] * len(names)
        return first

    def add_flows(self, source: Array, target: Array, flows: Array, unit: str, line: int) -> None:
        first = len(self.stream_lines)
        self._streams.frombytes(np.column_stack([source, target, GIVEN + 0 * source]).astype("q").tobytes())
        self.stream_lines += array("i", [line]) * len(flows)
        self.flows.add_numbers(first + np.arange(len(flows)), flows, unit, line)
        self.tabulated = True

    def add_streams(self, streams: Any, line: int) -> None:
        if not isinstance(streams, list):
            raise RtdsimError(
                "'streams' must be a list", "Start each with a dash: - feed -> core -> drain", line
            )
        for position, stream in enumerate(streams):
            line = line_of(streams, position)
            if isinstance(stream, dict):
                self._add_mapping(stream, line)
            elif isinstance(stream, str) and _ARROW.search(stream):
                if re.search(r"\s-+->", stream):
                    raise RtdsimError(f"cannot read the stream {quoted(stream)}", "An arrow is ->.", line)
                chain = [self.find(name, line) for name in _ARROW.split(stream)]
                for source, target in zip(chain, chain[1:]):
                    self.add_stream(source, target, FREE, None, line)
            else:
                hint = "Write it like 'a -> b -> c' or {from: a, to: b, flow: 1}."
                raise RtdsimError(f"cannot read the stream {quoted(stream)}", hint, line)

    def _add_mapping(self, stream: dict[str, Any], line: int) -> None:
        if any(_ARROW.search(key) for key in stream):
            raise RtdsimError("a chain takes no fields", "Write {from: a, to: b, flow: 1}.", line)
        if "between" in stream:
            check_keys(stream, ("between", "flow"), "an exchange", line, required=["flow"])
            pair = stream["between"]
            if not isinstance(pair, list) or len(pair) != 2:
                raise RtdsimError("'between' needs two zones", "Write between: [core, pocket].", line)
            first, second = (self.find(name, line_of(stream, "between", line)) for name in pair)
            if first == second:
                raise RtdsimError("a zone cannot exchange with itself", "Name two different zones.", line)
            for source, target in ((first, second), (second, first)):
                self.add_stream(source, target, EXCHANGE, stream["flow"], line_of(stream, "flow", line))
            return
        check_keys(stream, _STREAM_KEYS, "a stream", line, required=("from", "to"))
        source = self.find(stream["from"], line_of(stream, "from", line))
        target = self.find(stream["to"], line_of(stream, "to", line))
        if "flow" in stream and "fraction" in stream:
            raise RtdsimError("a stream has both 'flow' and 'fraction'", "Keep one of them.", line)
        if "passes" in stream:
            self.by_species["passes"].append(
                (len(self.stream_lines), stream["passes"], line_of(stream, "passes", line))
            )
            if not stream.keys() & {"flow", "fraction", "overflow"} and (source, target) in self._free:
                self.by_species["passes"][-1] = (
                    self._free[source, target],
                    *self.by_species["passes"][-1][1:],
                )
        spills = str(stream.get("overflow", False)).lower()
        if expect_choice(spills, ("true", "false"), "overflow", line_of(stream, "overflow", line)) == "true":
            self._add_overflow(source, target, stream, line)
            return
        key, kind = ("flow", GIVEN) if "flow" in stream else ("fraction", FRACTION)
        self.add_stream(
            source, target, kind if key in stream else FREE, stream.get(key), line_of(stream, key, line)
        )

    def _add_overflow(self, source: int, target: int, stream: dict[str, Any], line: int) -> None:
        name = quoted(self.names[source])
        if "flow" in stream or "fraction" in stream:
            cause = "an overflow takes what its storage cannot hold, and has no 'flow' or 'fraction'"
            raise RtdsimError(cause, "Remove that.", line)
        if source not in self.fields["capacity"]:
            hint = "Make it a zone of type storage, with a 'capacity'."
            raise RtdsimError(f"{self.types[source]} {name} has no capacity, and cannot overflow", hint, line)
        if source == target or any(self._streams[3 * other] == source for other in self.overflows):
            hint = "Give it one, to another zone. A junction can divide it."
            raise RtdsimError(f"storage {name} overflows twice, or into itself", hint, line)
        self.overflows.append(len(self.stream_lines))
        self._streams.extend((source, target, GIVEN))
        self.stream_lines.append(line)

    def add_stream(self, source: int, target: int, kind: int, value: Any, line: int) -> None:
        if kind == FREE:
            if (source, target) in self._free:  # chains may overlap
                return
            self._free[source, target] = len(self.stream_lines)
        stream = len(self.stream_lines)
        self._streams.extend((source, target, kind))
        self.stream_lines.append(line)
        if kind != FREE:
            (self.fractions if kind == FRACTION else self.flows).add(stream, value, line)

    def redirect(self, zone: int, other: int, entering: bool) -> None:
        """What enters one zone goes to another; or what leaves it comes from there."""
        for first in range(0, len(self._streams), 3):
            if zone in self._streams[first : first + 2] and self._streams[first + 2] == EXCHANGE:
                self._streams[first + 2] = GIVEN  # since its two ways now have different ends
            if self._streams[first + entering] == zone:
                self._streams[first + entering] = other

    def include(
        self, name: str, inner: "Topology", converted: Callable[[str, Expression], Expression], line: int
    ) -> tuple[int, int]:
        """An inner model, before the zone with its name. Gives the numbers of its first zone and stream."""
        names, own, streams = (
            [f"{name}.{each}" for each in inner.names],
            self.index[name],
            len(self.stream_lines),
        )
        if taken := self.index.keys() & names:
            cause = f"zone {quoted(min(taken))} is defined twice, once inside {quoted(name)}"
            raise RtdsimError(cause, "Rename the outer one.", self.zone_lines[own])
        first = self.add_named(names, ["junction" if t in ("inlet", "outlet") else t for t in inner.types], 0)
        self.zone_lines[first:] = [line + each for each in inner.zone_lines]
        self.inner[name] = range(first, len(self.names))
        self.redirect(own, first + int(inner.inlets[0]), entering=True)
        for key in self.fields.keys() - {"flow"}:
            self.fields[key].include(inner.fields[key], first, line, partial(converted, key))
        self.test_flows.include(inner.test_flows, first, line, partial(converted, "flow"))
        self.flows.include(inner.flows, streams, line, partial(converted, "flow"))
        self.fractions.include(inner.fractions, streams, line, partial(converted, "fraction"))
        self.options |= {first + zone: each for zone, each in inner.options.items()}
        self.measured |= {first + zone: each for zone, each in inner.measured.items()}
        self.overflows += [streams + each for each in inner.overflows]
        self._streams.frombytes((np.column_stack(inner.streams) + [first, first, 0]).astype("q").tobytes())
        self.stream_lines.extend(line + each for each in inner.stream_lines)
        self.add_stream(first + int(inner.outlets[0]), own, FREE, None, self.zone_lines[own])
        self.tabulated, self.repair = self.tabulated or inner.tabulated, self.repair or inner.repair
        return first, streams

    def check(self) -> None:
        """Refuse streams that cannot exist. Nothing may be added afterwards."""
        if not self.names:
            raise RtdsimError("the model has no zones", "Add some under 'zones'.")
        source, target, _ = self.streams
        leaving, entering = self.roles[source], self.roles[target]
        for wrong, cause, hint in [
            (leaving == OUTLET, "leaves an outlet", "Take it from a junction placed before the outlet."),
            (entering == INLET, "enters an inlet", "Lead it to a junction placed after the inlet."),
            (
                (leaving == DEAD) | (entering == DEAD),
                "touches a dead zone",
                "Make it a tank; a stream with 'between' makes that a stagnant pocket.",
            ),
        ]:
            if wrong.any():
                stream = int(wrong.argmax())
                raise RtdsimError(
                    f"stream {self.stream_name(stream)} {cause}", hint, self.stream_lines[stream]
                )
        if self.repair and len(self.storages):
            cause = "'balance: repair' balances every zone, and so cannot be used with a storage"
            raise RtdsimError(cause, "Make that a tank.", self.zone_lines[self.storages[0]])
        if len(self.outlets) and not len(self.inlets) and not len(self.storages):
            hint = "Add a zone of type inlet, or remove the outlet to make a closed vessel."
            raise RtdsimError("the model has an outlet but no inlet", hint, self.zone_lines[self.outlets[0]])
