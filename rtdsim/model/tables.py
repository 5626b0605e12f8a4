"""Zones and streams from tables, as CFD writes them."""

import posixpath
from itertools import repeat
from typing import Any
from unicodedata import normalize

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted, suggestion
from ..quantities.earlier import AS_FIRST_RELEASED
from ..quantities.units import parse_unit
from ..reading.fields import check_keys, expect_mapping, expect_text
from ..reading.files import Files
from ..reading.table import read_table
from ..reading.yamltext import line_of
from ..zones.types import CHOICES, NUMERIC_FIELDS, ZONE_TYPES, meant_type
from .topology import Topology

_COLUMNS = {"zones": ("name", "volume"), "streams": ("from", "to", "flow")}
_MORE_COLUMNS = {
    "zones": ("type", *(key for key in NUMERIC_FIELDS if key != "volume"), *CHOICES),
    "streams": (),
}


class Tables:
    def __init__(self, section: Any, files: Files, line: int) -> None:
        self._section = expect_mapping(section, "'tables'", "{zones: {file: volumes.csv}}", line)
        check_keys(self._section, _COLUMNS, "'tables'", line)
        self._files = files
        self.warnings: list[str] = []
        self.turned: RtdsimError | None = None  # the refusal that negative flows get without a repair
        self.turned_count = 0

    def add_zones(self, topology: Topology) -> None:
        if "zones" not in self._section:
            return
        table = _Table("zones", self._section, self._files)
        names = table.names("name")
        if len(set(names)) < len(names) or not topology.index.keys().isdisjoint(names):
            seen = set(topology.names)
            for row, name in enumerate(names):
                if name in seen:
                    raise table.error(
                        row, f"zone {quoted(name)} is defined twice", "Rename or remove one of them."
                    )
                seen.add(name)
        types = _types(table, len(names))
        first = topology.add_named(names, types.tolist(), table.line)
        for key, (rows, numbers) in _numeric_fields(table, types).items():
            tested = (types[rows] == "measured") & (key == "flow")
            for column, own in (topology.fields[key], ~tested), (topology.test_flows, tested):
                column.add_numbers(first + rows[own], numbers[own], table.unit(key), table.line)
        shaped = [kind for kind, about in ZONE_TYPES.items() if about.shape or kind == "measured"]
        special = np.flatnonzero(np.isin(types, shaped)).tolist()
        words = {
            key: table.texts(key)
            for key in (*CHOICES, "file", "formula", "end")
            if special and table.has(key)
        }
        for row in special:
            fields = {key: cells[row] for key, cells in words.items() if cells[row] not in ("", "-")}
            if "file" in fields:
                fields["file"] = posixpath.join(
                    posixpath.dirname(table.file.replace("\\", "/")), fields["file"]
                )
            try:
                check_keys(fields, ZONE_TYPES[types[row]].keys, f"{types[row]} {quoted(names[row])}", 0)
                topology.add_shape(first + row, fields, table.line)
            except RtdsimError as error:
                raise error if error.file else table.error(row, error.cause, error.hint) from None
        self.warnings += table.warnings

    def add_streams(self, topology: Topology) -> None:
        if "streams" not in self._section:
            return
        table = _Table("streams", self._section, self._files)
        source, target, flows = (
            table.zones("from", topology),
            table.zones("to", topology),
            table.numbers("flow"),
        )
        table.require("flow", np.isnan(flows))
        backwards = (flows < 0) & (source != target)
        if backwards.any():
            self.turned_count = int(backwards.sum())
            row = int((flows * backwards).argmin())
            cause = f"{self.turned_count:,} flows are negative, down to {flows[row]:g}"
            self.turned = table.error(
                row, cause, "Correct them, or add 'balance: repair' to turn them round."
            )
        source, target = np.where(backwards, target, source), np.where(backwards, source, target)
        moving = (flows != 0) & (source != target)
        unit, line = table.unit("flow"), table.line
        self.warnings += table.warnings
        del table  # its text takes more memory than all else
        topology.add_flows(source[moving], target[moving], abs(flows[moving]), unit, line)


def _types(table: "_Table", count: int) -> Array:
    """Tanks, unless a column says otherwise. One called `type` may be about something else."""
    cells = table.texts("type", peek=True) if table.has("type") else []
    written = dict.fromkeys(cells)
    if not (table.names_column("type") or any(map(meant_type, written))):
        return np.full(count, "tank")
    for cell in written:
        if cell.lower() not in ZONE_TYPES:
            cause = f"unknown zone type {quoted(cell)}" if cell else "the type is missing"
            raise table.error(cells.index(cell), cause, suggestion(meant_type(cell) or cell, ZONE_TYPES))
    return np.char.lower(table.texts("type"))


def _numeric_fields(table: "_Table", types: Array) -> dict[str, tuple[Array, Array]]:
    """For each, the rows that give it and their numbers. A zero does for a field that a type lacks."""
    present, given, found = np.unique(types).tolist(), {}, {}
    for key in NUMERIC_FIELDS:
        takers = [kind for kind in present if key in ZONE_TYPES[kind].keys]
        needers = [kind for kind in takers if key in ZONE_TYPES[kind].required]
        given[key] = np.zeros(len(types), bool)
        if not (needers or (takers and table.has(key))):
            continue
        numbers, takes = table.numbers(key), np.isin(types, takers)
        given[key] = ~np.isnan(numbers)
        table.require(key, np.isin(types, needers) & ~given[key])
        if (stray := given[key] & ~takes & (numbers != 0)).any():
            row = int(stray.argmax())
            raise table.error(row, f"a zone of type {types[row]} has no {key}", "Leave the cell empty.")
        if key != "initial" and (numbers < 0).any():
            row = int(np.nanargmin(numbers))
            raise table.error(row, f"the {key} {numbers[row]:g} is negative", "Correct it.")
        found[key] = np.flatnonzero(given[key] & takes), numbers[given[key] & takes]
    if (lone := given["stagnant"] != given["exchange"]).any():
        raise table.error(
            int(lone.argmax()), "a zone needs both 'stagnant' and 'exchange'", "Give both, or neither."
        )
    if (unclear := (types == "plug") & (given["volume"] == given["delay"])).any():
        raise table.error(
            int(unclear.argmax()), "a plug needs 'volume' or 'delay'", "Give exactly one of them."
        )
    return found


class _Table:
    def __init__(self, kind: str, section: dict[str, Any], files: Files) -> None:
        self.line, self._subject = line_of(section, kind), f"the table of {kind}"
        example = "{file: x.csv, " + ", ".join(f"{key}: COLUMN" for key in _COLUMNS[kind]) + "}"
        self._fields = expect_mapping(section[kind], self._subject, example, self.line)
        keys = ("file", *_COLUMNS[kind], *_MORE_COLUMNS[kind], "unit")
        check_keys(self._fields, keys, self._subject, self.line, ["file"])
        self.file, self._main = expect_text(self._fields["file"], "'file'", self.line), _COLUMNS[kind][-1]
        with concerning(self._subject, self.line):
            self._table = read_table(files.read(self.file), self.file)
        self._used: set[int] = set()

    @property
    def warnings(self) -> list[str]:
        table = self._table
        notes = [f"{table.skipped:,} rows that hold no data were skipped"] if table.skipped else []
        return [f"{table.label}: {warning}" for warning in table.warnings + notes + table.unused(self._used)]

    def names_column(self, key: str) -> bool:
        return key in self._fields and key != "file"

    def has(self, key: str) -> bool:
        if AS_FIRST_RELEASED.get() and key != self._main:
            return False
        return self.names_column(key) or bool(set(self._table.named(key)) - self._used)

    def _column(self, key: str, peek: bool = False) -> int:
        column = self._table.column(self._fields[key] if self.names_column(key) else key, f"'{key}:'")
        self._used |= set() if peek else {column}
        return column

    def error(self, row: int, cause: str, hint: str) -> RtdsimError:
        try:
            with self._table.placing_errors():
                raise RtdsimError(cause, hint, int(self._table.lines[row]))
        except RtdsimError as placed:
            return placed

    def texts(self, key: str, peek: bool = False) -> list[str]:
        return self._table.texts(self._column(key, peek))

    def names(self, key: str) -> list[str]:
        names = self.texts(key)
        if "" in names:
            raise self.error(names.index(""), f"the {quoted(key)} cell is empty", "Name a zone in it.")
        return names

    def zones(self, key: str, topology: Topology) -> Array:
        names, index = self.names(key), topology.index
        zones = np.fromiter(map(index.get, names, repeat(-1)), int, len(names))
        if strangers := np.flatnonzero(zones < 0).tolist():
            # One program writes ü as one character, another as two.
            composed = {normalize("NFC", name): number for name, number in index.items()}
            zones[strangers] = [composed.get(normalize("NFC", names[row]), -1) for row in strangers]
        if (zones < 0).any():
            name = names[row := int(zones.argmin())]
            raise self.error(row, f"unknown zone {quoted(name)}", suggestion(name, topology.names))
        return zones

    def numbers(self, key: str) -> Array:
        return self._table.numbers(self._column(key))

    def require(self, key: str, missing: Array) -> None:
        if missing.any():
            raise self.error(int(missing.argmax()), f"the {key} is missing", "Fill it in, or remove the row.")

    def unit(self, key: str) -> str:
        """As given, or else as the column's header says."""
        given = self._fields.get("unit") if key == self._main else None
        headed = self._table.unit(self._column(key))
        with concerning(f"the unit of {self._subject}", line_of(self._fields, "unit", self.line)):
            if not given:
                return "" if headed in ("", "-", "1") else parse_unit(headed).text
            unit = parse_unit(given)
        try:
            other = parse_unit(headed)
        except RtdsimError:
            return unit.text
        if other.dimension != unit.dimension or abs(other.factor / unit.factor - 1) > 1e-9:
            cause = f"{self._subject} is said to be in {unit.text}, but its header says {other.text}"
            raise RtdsimError(cause, "Correct one of them, or leave out 'unit'.", self.line)
        return unit.text
