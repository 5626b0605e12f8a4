"""All that a model file says apart from its parameters' values, read once."""

from copy import copy
from typing import Any

from ..errors import RtdsimError, concerning, quoted, within
from ..quantities.expression import Expression, parse
from ..quantities.parameters import Parameters
from ..quantities.units import TIME, Unit, parse_unit
from ..reading.fields import check_keys, expect_choice, expect_mapping, expect_text
from ..reading.files import Files
from ..reading.yamltext import line_of
from .chemistry import Chemistry
from .stimulus import read_stimulus
from .topology import Topology

FORMATS = ("1", "2")  # the second adds schedules, storages, the age, species and passes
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
    def __init__(self, definition: Any, files: Files, file: str = "", text: str = "") -> None:
        self.files, self.file, self.text = files, file, text
        self.warnings: list[str] = []
        self.turned_streams = 0  # whose flow in a table was negative
        self.objection: RtdsimError | None = None  # waits for the balances, whose fault would say more
        with within(file, text):
            if definition is None:
                raise RtdsimError("the model is empty", "Start from one that 'rtdsim models' lists.")
            self.definition = expect_mapping(definition, "a model", "{zones: ..., streams: ...}", 0)
            self._read()

    def with_files(self, files: Files) -> "Spec":
        other = copy(self)
        other.files = files
        return other

    def _line(self, key: str) -> int:
        return line_of(self.definition, key)

    def _read(self) -> None:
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
        self.parameters = Parameters(definition.get("parameters"), self.files, self._line("parameters"))
        self.parameters.check_bounds()
        self.topology = Topology(self.parameters.names, self.files)
        self._fill_topology()
        self.chemistry = None
        if any(self.topology.by_species.values()) or any(
            definition.get(key) is not None for key in _CHEMICAL
        ):
            self.chemistry, self.format = Chemistry(definition, self.topology, self.parameters.names), 2
        self.time_unit, self.concentration_unit = self._units()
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
            self.format = 2 if self.stimulus._is_age else self.format
            if self.stimulus._has_function:
                raise RtdsimError(
                    "a model cannot hold a Python function", "Pass it to simulate as the stimulus."
                )

    def _fill_topology(self) -> None:
        definition, topology, tables = self.definition, self.topology, None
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
        topology.check()
        self.warnings += [warning for table in topology.measured.values() for warning in table.warnings]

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
