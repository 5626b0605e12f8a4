"""Zones and streams from tables, as CFD writes them."""

from typing import Any
from unicodedata import normalize

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted, suggestion
from ..reading.files import Files
from ..reading.table import read_table
from ..reading.yamltext import line_of
from .fields import check_keys, expect_mapping, expect_text
from .layout import Layout
from .units import parse_unit

_COLUMNS = {"zones": ("name", "volume"), "streams": ("from", "to", "flow")}


class Tables:
    def __init__(self, section: Any, files: Files, line: int) -> None:
        self._section = expect_mapping(section, "'tables'", "{zones: {file: volumes.csv}}", line)
        check_keys(self._section, _COLUMNS, "'tables'", line)
        self._files = files
        self.warnings: list[str] = []
        self.turned: RtdsimError | None = None  # the refusal that negative flows get without a repair
        self.turned_count = 0

    def add_zones(self, layout: Layout) -> None:
        if "zones" not in self._section:
            return
        table = _Table("zones", self._section, self._files)
        names, volumes = table.names("name"), table.numbers("volume")
        if (volumes < 0).any():
            raise table.error(
                int(volumes.argmin()), f"the volume {volumes.min():g} is negative", "Correct it."
            )
        if len(set(names)) < len(names) or not layout.index.keys().isdisjoint(names):
            seen = set(layout.names)
            for row, name in enumerate(names):
                if name in seen:
                    raise table.error(
                        row, f"zone {quoted(name)} is defined twice", "Rename or remove one of them."
                    )
                seen.add(name)
        layout.add_tanks(names, volumes, table.unit("volume"), table.line)
        self.warnings += table.warnings

    def add_streams(self, layout: Layout) -> None:
        if "streams" not in self._section:
            return
        table = _Table("streams", self._section, self._files)
        source, target, flows = table.zones("from", layout), table.zones("to", layout), table.numbers("flow")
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
        layout.add_flows(source[moving], target[moving], abs(flows[moving]), table.unit("flow"), table.line)
        self.warnings += table.warnings


class _Table:
    def __init__(self, kind: str, section: dict[str, Any], files: Files) -> None:
        self.line, self._subject = line_of(section, kind), f"the table of {kind}"
        example = "{file: x.csv, " + ", ".join(f"{key}: COLUMN" for key in _COLUMNS[kind]) + "}"
        self._fields = expect_mapping(section[kind], self._subject, example, self.line)
        check_keys(self._fields, ("file", *_COLUMNS[kind], "unit"), self._subject, self.line, ["file"])
        name = expect_text(self._fields["file"], "'file'", self.line)
        with concerning(self._subject, self.line):
            self._table = read_table(files.read(name), name)

    @property
    def warnings(self) -> list[str]:
        table = self._table
        skipped = [f"{table.skipped:,} rows that hold no data were skipped"] if table.skipped else []
        return [f"{table.label}: {warning}" for warning in table.warnings + skipped]

    def _column(self, key: str) -> int:
        return self._table.column(self._fields.get(key, key), f"'{key}:'")

    def error(self, row: int, cause: str, hint: str) -> RtdsimError:
        try:
            with self._table.placing_errors():
                raise RtdsimError(cause, hint, int(self._table.lines[row]))
        except RtdsimError as placed:
            return placed

    def names(self, key: str) -> list[str]:
        names = self._table.texts(self._column(key))
        if "" in names:
            raise self.error(names.index(""), f"the {quoted(key)} cell is empty", "Name a zone in it.")
        return names

    def zones(self, key: str, layout: Layout) -> Array:
        names = self.names(key)
        index = layout.index
        if strangers := set(names) - index.keys():
            # One program writes ü as one character, another as two.
            composed = {normalize("NFC", name): number for name, number in index.items()}
            index = index | {name: composed.get(normalize("NFC", name), -1) for name in strangers}
        zones = np.fromiter(map(index.__getitem__, names), int, len(names))
        if (zones < 0).any():
            name = names[row := int(zones.argmin())]
            raise self.error(row, f"unknown zone {quoted(name)}", suggestion(name, layout.names))
        return zones

    def numbers(self, key: str) -> Array:
        numbers = self._table.numbers(self._column(key))
        if (missing := np.isnan(numbers)).any():
            raise self.error(int(missing.argmax()), f"the {key} is missing", "Fill it in, or remove the row.")
        return numbers

    def unit(self, key: str) -> str:
        """As given, or else as the column's header says."""
        given, headed = self._fields.get("unit"), self._table.unit(self._column(key))
        with concerning(f"the unit of {self._subject}", line_of(self._fields, "unit", self.line)):
            if not given:
                return headed and parse_unit(headed).text
            unit = parse_unit(given)
        try:
            other = parse_unit(headed)
        except RtdsimError:
            return unit.text
        if other.dimension != unit.dimension or abs(other.factor / unit.factor - 1) > 1e-9:
            cause = f"{self._subject} is said to be in {unit.text}, but its header says {other.text}"
            raise RtdsimError(cause, "Correct one of them, or leave out 'unit'.", self.line)
        return unit.text
