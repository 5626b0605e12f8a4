"""Models as zones of another. Each is read on its own, and then joins the outer one under its zone's name."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .. import limits
from ..errors import RtdsimError, Sources, concerning, quoted, suggestion, within
from ..quantities.expression import Expression, parse
from ..quantities.parameters import Parameters
from ..quantities.quantity import Quantity
from ..quantities.schedule import Schedule
from ..quantities.units import TIME, Unit
from ..reading import yamltext
from ..reading.fields import check_keys, expect_mapping, expect_text
from ..reading.files import BUILT_IN, Files
from ..reading.text import decode
from ..zones.types import TIME_POWERS
from .build import build_network
from .builtin import built_in_models
from .faults import Faults
from .formulazone import MeasuredFormula
from .reaching import Reaching, reaching
from .topology import Topology

Spec = Any  # which reads its own inner models, and so cannot be imported here


@dataclass
class Nesting:
    """Shared by all the models in one flowsheet, while it is read."""

    read: Callable[..., Spec]
    open: list[tuple[object, str]] = field(default_factory=list)  # each file that is being read, and its name
    known: dict[str, Spec] = field(default_factory=dict)

    def spec(self, files: Files, name: str) -> Spec:
        key, identity = files.key(name), files.identity(name)
        label = key.removeprefix(BUILT_IN)
        if identity in (identities := [each for each, _ in self.open]):
            circle = " -> ".join([*(own for _, own in self.open[identities.index(identity) :]), label])
            raise RtdsimError(
                f"the models include each other: {circle}", "Take one of them out of the circle."
            )
        if len(self.open) >= limits.INNER_DEPTH:
            raise RtdsimError(
                f"models lie inside each other more than {limits.INNER_DEPTH} deep", "Use fewer."
            )
        if key not in self.known:
            if len(content := files.read(name)) > limits.MODEL_FILE_BYTES or content.startswith(b"\x89HDF"):
                hint = "Save a fitted model as YAML with 'rtdsim show FILE -o model.yaml'."
                raise RtdsimError(f"{quoted(name)} is not a model file", hint)
            with within(label):
                text, warnings = decode(content)
            self.open.append((identity, label))
            with yamltext.within_yaml(label, text):
                self.known[key] = self.read(yamltext.parse(text), files.beside(name), label, text, self)
            self.known[key].warnings += warnings
            self.open.pop()
        return self.known[key]


class Inner:
    """One zone of type model."""

    def __init__(self, name: str, zone: dict[str, Any], line: int, files: Files, nesting: Nesting) -> None:
        self.name, self.line, self.subject = name, line, f"model zone {quoted(name)}"
        check_keys(zone, ("type", "file", "name", "set"), self.subject, line)
        with concerning(self.subject, line):
            if ("file" in zone) == ("name" in zone):
                raise RtdsimError("it needs a 'file', or the 'name' of a built-in model", "Give one of them.")
            source = expect_text(zone.get("file", zone.get("name")), "its model", line)
            if "name" in zone:
                source = _built_in(source, files)
            self.spec = nesting.spec(files, source)
            topology = self.spec.topology
            if (len(topology.inlets), len(topology.outlets)) != (1, 1):
                cause = f"its model has {len(topology.inlets)} inlets and {len(topology.outlets)} outlets"
                raise RtdsimError(cause, "A model inside another needs one of each.")
        self.settings = expect_mapping(zone.get("set") or {}, f"'set' of {self.subject}", "{V: 2 L}", line)
        self.outlet = int(topology.outlets[0])
        self.names = {own: f"{name}.{own}" for own in self.spec.parameters.names}
        self.first_line = 0  # which is added to its lines, to tell them from the outer file's
        self.factor = 1.0  # its time unit over the outer model's, if both have plain flows

    @cached_property
    def feed(self) -> str | None:
        """The parameter that takes the flow that reaches it."""
        column = self.spec.topology.fields["flow"]
        for expression in column.expressions:
            if len(expression.steps) == 1 and expression.names:
                return min(expression.names)
            if used := expression.names & self._used:
                cause = f"its inlet's flow is arithmetic on {quoted(min(used))}, which is used elsewhere"
                hint = "Make that flow one parameter, which then takes the flow that reaches the model."
                raise RtdsimError(f"{self.subject}: {cause}", hint, self.line)
        return None

    @cached_property
    def _used(self) -> set[str]:
        """The parameters in anything but the inlet's flow."""
        spec, topology = self.spec, self.spec.topology
        names = set[str]().union(*(c.names for c in topology.columns if c is not topology.fields["flow"]))
        for each in topology.measured.values():
            names |= each.formula.names | each.end.names if isinstance(each, MeasuredFormula) else set()
        return spec.parameters.needed_by(
            (names | (spec.chemistry.names if spec.chemistry else set())) & self.names.keys()
        )

    @property
    def needs_its_feed(self) -> bool:
        return self.feed is not None and (
            self.feed in self._used or "tau" in self.settings.keys() - self.names
        )

    @cached_property
    def time_unit(self) -> Unit | None:
        """That its bare times are in."""
        spec, values = self.spec, self.spec.parameters.values
        end = spec.time["end"][0].evaluate(values) if "end" in spec.time else None
        stated = spec.time_unit or (end.unit if end and end.dimension == TIME else None)
        with within(spec.file, spec.text):
            unit = build_network(spec.topology, values, values, stated, spec.concentration_unit, Faults())[
                1
            ].time
        return unit if unit.text else None

    @property
    def outflow(self) -> Expression | None:
        """If it holds a storage, and so need not give out what it takes in."""
        if not len(self.spec.topology.storages):
            return None
        found = reaching(self.spec.outline or self.spec.topology, [self.outlet])[0]
        return replace(found.renamed(self.names), text=f"the flow out of {self.name}", factor=1 / self.factor)

    def entries(self) -> Iterator[tuple[str, dict[str, Any], int]]:
        """Its parameters, under their outer names."""
        parameters = self.spec.parameters
        for name, entry in parameters.entries.items():
            own = {key: each.renamed(self.names) for key, each in entry.items()}
            if isinstance(schedule := own["value"], Schedule) and entry["value"].has_bare_times(
                parameters.values
            ):
                schedule.time_unit = self.time_unit
            yield self.names[name], own, self.first_line + parameters.line(name)

    def overrides(self, names: frozenset[str]) -> Iterator[tuple[str, Any, int]]:
        for key, value in self.settings.items():
            line = yamltext.line_of(self.settings, key, self.line)
            if (
                key == "tau"
                and "tau" not in self.names
                and "V" in self.names.keys() - self.settings
                and self.feed
            ):
                with concerning(f"'tau' of {self.subject}", line):
                    tau, feed = parse(value, names), self.names[self.feed]
                yield (
                    self.names["V"],
                    Expression(f"({tau.text}) * {feed}", (*tau.steps, feed, ("*", 2)), tau.names | {feed}),
                    line,
                )
            elif key in self.names:
                yield self.names[key], value, line
            else:
                hint = (
                    "Set V or tau, not both."
                    if key == "tau"
                    else suggestion(key, self.spec.parameters.entries)
                )
                raise RtdsimError(f"{self.subject} has no parameter {quoted(key)} to set", hint, line)

    def join(self, outer: Topology) -> tuple[int, int]:
        """Gives the numbers of its first zone and its first stream there."""
        inner = copy(self.spec.topology)
        inner.measured = {zone: self._measured(each) for zone, each in inner.measured.items()}
        concentration = self.spec.concentration_unit

        def converted(key: str, expression: Expression) -> Expression:
            if (
                key == "initial"
                and concentration
                and expression.evaluate(self.spec.parameters.values).is_plain
            ):
                expression = expression.times(concentration)
            factor = self.factor ** TIME_POWERS.get(key, 0)
            return (expression if factor == 1 else expression.times(factor)).renamed(self.names)

        return outer.include(self.name, inner, converted, self.first_line)

    def _measured(self, table: Any) -> Any:
        if not isinstance(table, MeasuredFormula):
            return replace(table, time_unit=table.time_unit or self.time_unit, warnings=[])
        end = table.end
        if end.evaluate(self.spec.parameters.values).is_plain and self.time_unit:
            end = end.times(self.time_unit)
        return MeasuredFormula(
            table.formula.renamed(self.names), end.renamed(self.names), self.first_line + table.line
        )


def _built_in(name: str, files: Files) -> str:
    """Its text joins the files, so that a result holds that too."""
    if BUILT_IN + name not in files.contents:
        if name not in built_in_models():
            hint = "Give a path as 'file'." if "." in name else suggestion(name, built_in_models())
            raise RtdsimError(f"there is no built-in model {quoted(name)}", hint)
        files.contents[BUILT_IN + name] = built_in_models()[name].read_bytes()
    return BUILT_IN + name


class Flowsheet:
    """The inner models of one model."""

    def __init__(self, zones: Any, files: Files, nesting: Nesting, text: Sources) -> None:
        self.units: list[Inner] = []
        self.count = 0  # at all depths
        for name, zone in zones.items() if isinstance(zones, dict) else ():
            if isinstance(zone, dict) and str(zone.get("type")).strip() == "model":
                line = yamltext.line_of(zones, name)
                unit = Inner(expect_text(name, "a zone's name", line), zone, line, files, nesting)
                unit.first_line = text.include(unit.spec.file, unit.spec.text)
                self.units.append(unit)
                self.count += 1 + unit.spec.flowsheet.count
                if self.count > limits.INNER_MODELS:
                    cause = f"the models inside this one are more than the limit of {limits.INNER_MODELS:,}"
                    raise RtdsimError(cause, "Use fewer, or write the network as tables.", line)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for unit in self.units for name in unit.names.values())

    def agree_on_time(self, own: Unit | None, has_units: bool) -> Unit | None:
        """Plain flows are per their own model's time unit. An outer one that names none takes an inner
        one's."""
        for unit in self.units:
            if not has_units and (theirs := unit.spec.time_unit):
                own = own or theirs
                unit.factor = theirs.factor / own.factor
                if unit.factor != 1 and unit.spec.chemistry and unit.spec.chemistry.reactions:
                    cause = f"{unit.subject} reacts by the {theirs.text}, but this model counts {own.text}"
                    raise RtdsimError(
                        cause, "Give both the same time unit, or give their flows units.", unit.line
                    )
        return own

    def parameters(self, written: Any, files: Files, line: int, outline: Topology) -> Parameters:
        inherited = {name: (entry, at) for unit in self.units for name, entry, at in unit.entries()}
        fed = [unit for unit in self.units if unit.feed]
        for unit, flow in zip(fed, reaching(outline, [outline.index[unit.name] for unit in fed])):
            assert unit.feed
            if not flow.by_level:
                inherited[unit.names[unit.feed]] = {"value": replace(flow, factor=unit.factor)}, unit.line
            elif unit.needs_its_feed:
                cause = f"{unit.subject} uses its {quoted(unit.feed)}, but its flow depends on an overflow"
                raise RtdsimError(
                    cause, "Write its streams with 'fraction' in place of that flow.", unit.line
                )
        names = self.names | (frozenset(written) if isinstance(written, dict) else frozenset())
        overrides = [each for unit in self.units for each in unit.overrides(names)]
        bound = {name for name, (entry, _) in inherited.items() if isinstance(entry["value"], Reaching)}
        return Parameters(written, files, line, inherited, overrides, frozenset(bound))

    def check_units(self, values: Mapping[str, Quantity]) -> None:
        """A model that was fitted with neither V nor Q has its mean time for a volume."""
        for unit in self.units:
            volume, feed = (values.get(unit.names.get(key or "", "")) for key in ("V", unit.feed))
            if volume and feed and volume.is_plain and not (feed.is_plain or volume.is_plain_zero):
                cause = f"the V of {unit.subject} has no unit, but the flow that reaches it has one"
                own, time = unit.spec.parameters.values, unit.spec.time_unit
                tau = "5 min"
                if time and own["V"].is_plain and own[unit.feed].is_plain:
                    tau = f"{own['V'].value / own[unit.feed].value:.6g} {time.text}"
                hint = f"Give its size, as in set: {{V: 2 L}}, or its V/Q, as in set: {{tau: {tau}}}."
                raise RtdsimError(cause, hint, unit.line)
