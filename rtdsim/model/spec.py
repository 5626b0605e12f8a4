"""All that a model file says apart from its parameters' values, read once."""

from copy import copy
from typing import Any

from ..errors import RtdsimError, Sources, concerning, quoted, within
from ..quantities.expression import Expression, parse
from ..quantities.parameters import Parameters
from ..quantities.units import TIME, Unit, parse_unit
from ..reading.fields import check_keys, expect_choice, expect_mapping, expect_text
from ..reading.files import Files
from ..reading.yamltext import line_of
from .chemistry import Chemistry, Included
from .flowsheet import Flowsheet, Nesting
from .formulazone import MeasuredFormula
from .measured import MeasuredTable
from .stimulus import read_stimulus
from .topology import Topology

# Format 2 adds schedules, storages, the age, species and passes.
# Format 3 adds inner models, formulas for E, and dispersion with flux ends or a stagnant zone.
FORMATS = ("1", "2", "3")
_CHEMICAL = ("species", "initial", "reactions", "outputs")
BALANCES = ("strict", "repair")
KEYS = (
    "format",
    "name",
    "description",
    "parameters",
    "units",
    "zones",
    "streams",
    "tables",
    "balance",
    "species",
    "initial",
    "reactions",
    "outputs",
    "stimulus",
    "steady_start",
    "time",
)


class Spec:
    def __init__(
        self, definition: Any, files: Files, file: str = "", text: str = "", nesting: Nesting | None = None
    ) -> None:
        self.files, self.file, self.text = files, file, Sources(text)
        self.outline: Topology | None = None  # if it has inner models: with each of them as one zone
        self.warnings: list[str] = []
        self.turned_streams = 0  # whose flow in a table was negative
        self.objection: RtdsimError | None = None  # waits for the balances, whose fault would say more
        with within(file, self.text):
            if definition is None:
                raise RtdsimError("the model is empty", "Start from one that 'rtdsim models' lists.")
            self.definition = expect_mapping(definition, "a model", "{zones: ..., streams: ...}", 0)
            self._read(nesting or Nesting(Spec))

    def with_files(self, files: Files) -> "Spec":
        other = copy(self)
        other.files = files
        return other

    def _line(self, key: str) -> int:
        return line_of(self.definition, key)

    def _read(self, nesting: Nesting) -> None:
        definition = self.definition
        for key in ("format", "tables", "balance"):
            if key in definition and definition[key] is None:
                del definition[key]
        if str(version := definition.get("format", FORMATS[0])).strip() not in FORMATS:
            hint = f"This rtdsim reads formats up to {FORMATS[-1]}. Upgrade it, or correct the number."
            raise RtdsimError(f"the model has format {quoted(version)}", hint, self._line("format"))
        self.format = int(version)
        check_keys(
            definition, KEYS, "a model", 0, required=() if "tables" in definition else ("zones", "streams")
        )
        self.name, self.description = self._words("name"), self._words("description")
        self.time_unit, self.concentration_unit = self._units()
        self.flowsheet = Flowsheet(definition.get("zones"), self.files, nesting, self.text)
        if self.flowsheet.units:
            included = self._read_flowsheet()
        else:
            self.parameters = Parameters(definition.get("parameters"), self.files, self._line("parameters"))
            self.parameters.check_bounds()
            self.topology, included = self._topology(self.parameters.names), []
        topology, self.chemistry = self.topology, None
        topology.check()
        if (
            any(topology.by_species.values())
            or any(definition.get(key) is not None for key in _CHEMICAL)
            or any(each.chemistry for each in included)
        ):
            self.chemistry = Chemistry(definition, topology, self.parameters.names, included)
            self.format = max(self.format, 2)
        formulas = any(isinstance(each, MeasuredFormula) for each in topology.measured.values())
        if (
            included
            or formulas
            or len(topology.fields["stagnant"])
            or {"boundary": "flux"} in topology.options.values()
        ):
            self.format = 3
        self.time = self._time()
        start = definition.get("steady_start")
        choice = "false" if start is None else str(start).lower()
        self.steady_start = (
            expect_choice(choice, ("true", "false"), "steady_start", self._line("steady_start")) == "true"
        )
        self.stimulus = None
        if definition.get("stimulus") is not None:
            place = self._line("stimulus"), self.file, self.text
            self.stimulus = read_stimulus(definition["stimulus"], self.files, *place)
            self.format = max(self.format, 1 + self.stimulus._is_age)
            if self.stimulus._has_function:
                raise RtdsimError(
                    "a model cannot hold a Python function", "Pass it to simulate as the stimulus."
                )

    def _read_flowsheet(self) -> list[Included]:
        flowsheet, written = self.flowsheet, self.definition.get("parameters")
        names = flowsheet.names | frozenset(written if isinstance(written, dict) else ())
        self.topology, known = self._topology(names), list(self.warnings)
        plain = self._outlined(names)
        values = flowsheet.parameters(written, self.files, self._line("parameters"), plain).values
        flows = plain.fields["flow"].evaluate(values) + plain.flows.evaluate(values)
        self.time_unit = flowsheet.agree_on_time(self.time_unit, not all(each.is_plain for each in flows))
        self.outline, self.warnings = self._outlined(names), known
        self.parameters = flowsheet.parameters(written, self.files, self._line("parameters"), self.outline)
        self.parameters.check_bounds()
        flowsheet.check_units(self.parameters.values)
        included = []
        for unit in flowsheet.units:
            zone, stream = unit.join(self.topology)
            included.append(
                Included(unit.spec.chemistry, unit.names, zone, stream, unit.first_line, unit.name)
            )
            self.warnings += [f"in {quoted(unit.name)}: {warning}" for warning in unit.spec.warnings]
            self.turned_streams += unit.spec.turned_streams
            self.objection = self.objection or unit.spec.objection
        return included

    def _outlined(self, names: frozenset[str]) -> Topology:
        """A unit with a storage is an outlet for what reaches it, and an inlet for what it gives out."""
        outline = self._topology(names)
        for unit in self.flowsheet.units:
            if outflow := unit.outflow:
                zone = outline.index[unit.name]
                outline.types[zone] = "outlet"
                outline.add_zone(f"the outflow of {unit.name}", {"type": "inlet", "flow": outflow}, unit.line)
                outline.redirect(zone, len(outline.names) - 1, entering=False)
        return outline

    def _topology(self, names: frozenset[str]) -> Topology:
        definition, topology, tables = self.definition, Topology(names, self.files), None
        balance = expect_choice(
            definition.get("balance", "strict"), BALANCES, "balance", self._line("balance")
        )
        topology.repair = balance == "repair"
        if "tables" in definition:
            from .tables import Tables

            tables = Tables(definition["tables"], self.files, self._line("tables"))
        if definition.get("zones") or not tables:
            topology.add_zones(definition["zones"], self._line("zones"))
        if tables:
            tables.add_zones(topology)
        topology.add_streams(definition.get("streams") or [], self._line("streams"))
        if tables:
            tables.add_streams(topology)
            self.warnings += tables.warnings
            self.turned_streams, self.objection = (
                tables.turned_count,
                None if topology.repair else tables.turned,
            )
        self.warnings += [
            warning
            for each in topology.measured.values()
            if isinstance(each, MeasuredTable)
            for warning in each.warnings
        ]
        return topology

    def _words(self, key: str) -> str:
        value = self.definition.get(key)
        return "" if value is None or value == "" else expect_text(value, quoted(key), self._line(key))

    def _section(self, key: str, allowed: tuple[str, ...], example: str) -> dict[str, Any]:
        section = expect_mapping(self.definition.get(key) or {}, quoted(key), example, self._line(key))
        check_keys(section, allowed, quoted(key), self._line(key))
        return section

    def _units(self) -> tuple[Unit | None, Unit | None]:
        section = self._section("units", ("time", "concentration"), "{time: min, concentration: mg/L}")
        units = {}
        for key, text in section.items():
            with concerning(f"units.{key}", line_of(section, key)):
                units[key] = parse_unit(text)
                if key == "time" and units[key].dimension != TIME:
                    raise RtdsimError(f"{quoted(text)} is not a time", "Use s, min, h or d.")
        return units.get("time"), units.get("concentration")

    def _time(self) -> dict[str, tuple[Expression, int]]:
        section = self._section("time", ("end", "points"), "{end: 90 min, points: 1001}")
        expressions = {}
        for key, text in section.items():
            with concerning(f"time.{key}", line_of(section, key)):
                expressions[key] = parse(text, self.parameters.names), line_of(section, key)
        return expressions
