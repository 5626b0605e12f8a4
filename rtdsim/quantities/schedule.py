"""A parameter that changes in time: points, a logged file or a formula."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, quoted, within
from ..memo import Memo
from ..reading.choices import Choices
from ..reading.fields import check_keys, expect_choice, expect_mapping, expect_text
from ..reading.files import Files
from .expression import Expression, parse
from .formula import Formula
from .quantity import Quantity
from .scales import in_unit
from .units import NONE, TIME, UNITLESS, Unit, parse_unit

_TABLE_KEYS = ("interpolation", "repeat", "unit", "time_unit")
SCHEDULE_KEYS = {
    "points": _TABLE_KEYS,
    "file": (
        "time",
        "signal",
        *_TABLE_KEYS,
        "decimal",
        "time_format",
        "recording",
        "sheet",
        "where",
        "interval",
    ),
    "formula": ("repeat", "unit", "time_unit"),
}
_SECOND = Unit("", 1.0, TIME)  # with no name, so that it has no say in the units of results


def is_schedule(entry: Any) -> bool:
    return isinstance(entry, Mapping) and not SCHEDULE_KEYS.keys().isdisjoint(entry)


@dataclass(frozen=True)
class Log:
    """The rows of a file, in its own units."""

    name: str
    times: Array
    values: Array
    origin: tuple[float, bool] | None  # of stamps: the first one in seconds, and whether it has a date
    warnings: list[str]


class Schedule:
    """Like an `Expression`, it has `names` and a `text`, and can be evaluated: at time zero."""

    def __init__(self, entry: dict[str, Any], names: frozenset[str], files: Files) -> None:
        if len(kinds := [kind for kind in SCHEDULE_KEYS if kind in entry]) > 1:
            raise RtdsimError(f"it has both {quoted(kinds[0])} and {quoted(kinds[1])}", "Keep one of them.")
        self.text, self.kind = entry, kinds[0]
        check_keys(entry, (self.kind, *SCHEDULE_KEYS[self.kind]), "the schedule", 0)
        way = expect_choice(entry.get("interpolation", "linear"), ("linear", "hold"), "interpolation", 0)
        self.hold, self.log = way == "hold", None
        self.unit, self.time_unit = (parse_unit(entry[k]) if k in entry else None for k in _TABLE_KEYS[2:])
        self._repeat = parse(entry["repeat"], names) if "repeat" in entry else None
        self._cells: list[Expression] = []
        self._memo = Memo()  # points that name no parameter are worked out once
        self._numbers: Array | None = None  # rows of time and value, if no cell has a unit or a name
        if self.kind == "file":
            self.log = self._read_log(entry, files)
            self._numbers = np.column_stack([self.log.times, self.log.values])
        elif self.kind == "points":
            self._read_points(entry["points"], names)
        if self.time_unit and self.time_unit.dimension != TIME:
            raise RtdsimError(f"its times are in {self.time_unit.text}", "Use s, min, h or d.")
        # Its times and points must be constants. A formula may also use other schedules.
        self.constants = frozenset().union(*(each.names for each in (*self._cells, self._repeat) if each))
        self.names = self.constants
        if self.kind == "formula":
            self._formula = parse(entry["formula"], names | {"t"})
            self.names |= self._formula.names - {"t"}

    def renamed(self, names: Mapping[str, str]) -> "Schedule":
        other = copy(self)
        other._cells, other._memo = [cell.renamed(names) for cell in self._cells], Memo()
        other._repeat = self._repeat and self._repeat.renamed(names)
        other.names, other.constants = (
            frozenset(map(names.__getitem__, each)) for each in (self.names, self.constants)
        )
        if self.kind == "formula":
            other._formula = self._formula.renamed(names)
        return other

    def _read_points(self, rows: Any, names: frozenset[str]) -> None:
        if isinstance(rows, np.ndarray) and rows.shape[1:] == (2,) and len(rows) and np.isfinite(rows).all():
            self._numbers = rows.astype(float)
            return
        if not isinstance(rows, list) or not rows or any(np.shape(np.array(r, object)) != (2,) for r in rows):
            raise RtdsimError("'points' must be pairs of time and value", "Write [[0 h, 2 L/h], [6 h, 0]].")
        self._cells = [parse(cell, names) for row in rows for cell in row]

    def _read_log(self, entry: dict[str, Any], files: Files) -> Log:
        from ..reading.series import read_series

        name, signals = (
            expect_text(entry["file"], "'file'", 0),
            [entry["signal"]] if "signal" in entry else [],
        )
        series = read_series(
            files.read(name), name, entry.get("time"), signals, ("'time:'", "'signal:'"), _choices(entry)
        )
        with within(name):
            self.time_unit = _agreed(self.time_unit, series.time_unit, "time_unit")
            self.unit = _agreed(self.unit, series.units[0], "unit")
        warnings = [f"{name}: {warning}" for warning in series.warnings]
        return Log(name, series.time, series.values[0], series.origin, warnings)

    def evaluate(self, values: Mapping[str, Quantity]) -> Quantity:
        if self.kind == "formula":
            start = self.formula_at(np.zeros(1), values, _SECOND)
            if not np.isfinite(start.value).all():
                raise RtdsimError("its formula has no finite value at time 0", "Look for a division by t.")
            return Quantity(float(np.ravel(start.settled())[0]), start.dimension, start.written)
        levels, cells = self.levels(values), self._cells[::2]
        zeros = (
            np.count_nonzero(self._numbers[:, 0] == 0)
            if self._numbers is not None
            else next((n for n, cell in enumerate(cells) if cell.evaluate(values).value), len(cells))
        )
        return levels._replace(value=float(levels.value[max(zeros - 1, 0)]))

    def formula(self, values: Mapping[str, Quantity], time: Unit) -> Formula:
        """As a function of the time in its own `time_unit`, if it has one."""
        return Formula(self._formula, values, self.time_unit or time)

    def formula_at(self, times: Array, values: Mapping[str, Quantity], time: Unit) -> Quantity:
        found = self.formula(values, time).quantity(times * time.factor / (self.time_unit or time).factor)
        if self.unit and not found.is_plain:
            raise RtdsimError("its formula has a unit of its own", "Remove 'unit'.")
        return _in_si(found.settled(), self.unit) if self.unit else found

    def levels(self, values: Mapping[str, Quantity]) -> Quantity:
        """The value at each point."""
        if self._numbers is not None:
            return _in_si(self._numbers[:, 1], self.unit)
        return (
            self._levels(values)
            if self.constants
            else self._memo.get(Quantity, None, lambda: self._levels(values))
        )

    def _levels(self, values: Mapping[str, Quantity]) -> Quantity:
        cells = [cell.evaluate(values) for cell in self._cells[1::2]]
        unit = self.unit or next((cell.reported for cell in cells if not cell.is_plain), UNITLESS)
        try:
            return _in_si(np.array([in_unit(cell, unit, bool(self.unit)) for cell in cells], float), unit)
        except RtdsimError as error:
            raise RtdsimError(
                f"one of its values {error.cause}", "Give them all the same kind of unit."
            ) from None

    def times(self, values: Mapping[str, Quantity], time: Unit) -> Array:
        """Of the points, in the model's unit."""
        return (
            self._times(values, time)
            if self.constants
            else self._memo.get(np.ndarray, time, lambda: self._times(values, time))
        )

    def _times(self, values: Mapping[str, Quantity], time: Unit) -> Array:
        if self._numbers is not None:
            times = self._time(Quantity(self._numbers[:, 0]), time)
        else:
            times = np.array([self._time(cell.evaluate(values), time) for cell in self._cells[::2]], float)
        if (backwards := np.diff(times) < -1e-14 * abs(times[1:])).any():
            raise RtdsimError(
                f"its time runs backwards at point {backwards.argmax() + 2}", "Sort it by time."
            )
        if not 0 <= times[0] <= times[-1] < 1e60:
            cause = f"its times run from {times[0]:g} to {time.show(times[-1])}"
            raise RtdsimError(cause, "A run starts at 0: shift the times.")
        return np.maximum.accumulate(times)

    def period(self, values: Mapping[str, Quantity], time: Unit) -> float:
        """Zero if it does not repeat."""
        if self._repeat is None:
            return 0.0
        if not (period := float(self._time(self._repeat.evaluate(values), time))) > 0:
            raise RtdsimError(f"it repeats every {time.show(period)}", "Make that more than zero.")
        return period

    def has_bare_times(self, values: Mapping[str, Quantity]) -> bool:
        """Whether it takes some of them to be in the model's time unit."""
        if self.time_unit:
            return False
        times = (cell.evaluate(values) for cell in (*self._cells[::2], self._repeat) if cell)
        counted = self.kind == "formula" and self.formula(values, _SECOND).counts_time_units
        return counted or self._numbers is not None or any(each.is_plain and each.value for each in times)

    def _time(self, given: Quantity, time: Unit) -> Any:
        given = _in_si(given.value, self.time_unit) if given.is_plain else given
        if given.dimension == TIME and not time.text:
            raise RtdsimError(
                f"its times are in {given.reported.text}, but the model has no units",
                f"Give its volumes and flows units, or add 'units: {{time: {given.reported.text}}}'.",
            )
        try:
            return in_unit(given, time, plain_is_in_unit=True)
        except RtdsimError as error:
            raise RtdsimError(f"one of its times {error.cause}", error.hint) from None


def _in_si(numbers: Any, unit: Unit | None) -> Quantity:
    if unit is None or (unit.dimension == NONE and not unit.text):
        return Quantity(numbers)
    return Quantity(numbers * unit.factor, unit.dimension, (unit,))


def _agreed(stated: Unit | None, in_header: str, key: str) -> Unit | None:
    """The one that is stated stands in for a header's that is missing or unknown."""
    try:
        own = parse_unit(in_header) if in_header not in ("", "-") else None
    except RtdsimError as error:
        if stated:
            return stated
        raise RtdsimError(error.cause, f"{error.hint} Or give the schedule a '{key}'.".strip()) from None
    if own and stated and (own.dimension != stated.dimension or abs(own.factor / stated.factor - 1) > 1e-12):
        raise RtdsimError(f"the column is in {own.text}, but '{key}' is {stated.text}", f"Remove '{key}'.")
    return own or stated


def _choices(entry: dict[str, Any]) -> Choices:
    decimal, time_format, sheet = (
        expect_text(entry[key], quoted(key), 0) if key in entry else ""
        for key in ("decimal", "time_format", "sheet")
    )
    recording, interval = entry.get("recording"), None
    if recording is not None and not (str(recording).isdecimal() and len(str(recording)) < 10):
        raise RtdsimError(f"'recording' cannot be {quoted(recording)}", "Give its number, counted from 1.")
    if "interval" in entry:
        step = parse(entry["interval"], frozenset()).evaluate({})
        if not (step.value > 0 and (step.is_plain or step.dimension == TIME)):
            raise RtdsimError("'interval' must be a time above zero", "Write it like 15 min.")
        interval = float(step.value / step.reported.factor), step.reported.text
    where = expect_mapping(entry.get("where", {}), "'where'", "{Site: A}", 0)
    return Choices(
        decimal, time_format, None if recording is None else int(recording), sheet, where, interval, ""
    )


def check_size(count: float) -> None:
    if count > limits.FLOW_PIECES:
        raise RtdsimError(
            f"the run holds {count:,.0f} changes of its schedules, past the limit of {limits.FLOW_PIECES:,}",
            "Shorten the run, or average the rows of the log.",
        )
