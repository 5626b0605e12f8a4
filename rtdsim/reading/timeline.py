"""A table's column of times as numbers, and the recordings in it."""

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted
from .cells import MISSING, decimal_mark, kind_of, parse_numbers
from .headers import TIME_UNIT, split_unit, time_unit_in_name
from .table import Table
from .times import DAY, SECOND, format_in_header, parse_times, unwrapped

CLOCK_KINDS = ("date", "clock", "stamp")


class Timeline:
    """One time for each row of a table, NaN where the cell is blank."""

    def __init__(self, table: Table, column: int) -> None:
        self.table, self.column, self.header = table, column, table.headers[column]
        self.is_clock = table.kinds[column] in CLOCK_KINDS
        self.warnings: list[str] = []
        if self.is_clock:
            self.unit = "s"
            with concerning(f"column {quoted(self.header)}"):
                self._read_clock()
            return
        self.unit = table.unit(column) or time_unit_in_name(split_unit(self.header)[0])
        if re.fullmatch(TIME_UNIT, self.unit.lower()):  # in TIME [S], S is no siemens
            self.unit = self.unit.lower()
        self.time = table.numbers(column)
        self._wraps = self.header.lower().startswith("day fraction")
        known = self.time[~np.isnan(self.time)]
        if self._wraps:
            self.unit = "d"
            self.time[~np.isnan(self.time)] = unwrapped(known, 1)
        elif not self.unit and _are_serial_dates(known):
            self.warnings.append(
                f"column {quoted(self.header)} looks like a spreadsheet's dates, which count days; "
                "if so, add [d] to its header"
            )

    def start_at(self, row: int) -> None:
        """Count clock times from this row."""
        if self.is_clock:
            self._origin = int(self._ticks[row])
            self.time = np.where(np.isnan(self.time), np.nan, (self._ticks - self._origin) / SECOND)

    def value_of(self, text: str, end: float) -> float | None:
        """The time that `text` stands for in a recording that lasts until `end`, if it is one."""
        kind = kind_of(text)
        if kind == "number":
            return self._number(text)
        if not self.is_clock or kind not in CLOCK_KINDS or (self._period and kind != "clock"):
            return None
        time_format = "h:mm" if kind == "clock" and self._format != "mm:ss" else self._format
        ticks = int(parse_times([text], np.zeros(1, int), time_format, self.table.choices).ticks[0])
        ticks -= self._origin
        period = self._period or DAY
        if kind == "clock" and not 0 <= ticks <= end * SECOND:
            # The day is not given, so take the first one in the recording, or else the nearest.
            ticks %= period
            if ticks - end * SECOND > period - ticks:
                ticks -= period
        return ticks / SECOND

    def _number(self, text: str) -> float:
        if not self.is_clock and not decimal_mark(text) and ("," in text or "." in text):
            cells = self.table.texts(self.column)  # 1.250 means what it means in the file
            if text in cells:
                return float(self.time[cells.index(text)])
        value = float(parse_numbers([text], decimal_mark(text) or ("," if "," in text else "."), [0])[0])
        if not self.is_clock and self._wraps:
            first, last = np.nanmin(self.time), np.nanmax(self.time)
            value += last > 1 and first - value > value + 1 - last
        return float(value)

    def _read_clock(self) -> None:
        table = self.table
        cells = self._stamps()
        rows = np.arange(len(cells))
        if min(map(len, cells)) <= max(map(len, MISSING)):
            rows = np.flatnonzero([cell.lower() not in MISSING for cell in cells])
            cells = [cells[row] for row in rows.tolist()]
        if not cells:
            raise RtdsimError("there are no times", "Fill in the column, or choose another.")
        named = [f"{table.headers[n]} [{table.unit(n)}]" for n in sorted({self.column, self._other_half()})]
        time_format = table.choices.time_format or format_in_header(" ".join(named))
        times = parse_times(cells, table.lines[rows], time_format, table.choices)
        self._format, self._period, self.warnings = times.format, times.period, times.warnings
        self._ticks = np.zeros(len(table.lines), np.int64)
        self._ticks[rows] = unwrapped(times.ticks, times.period)
        self.time = np.full(len(table.lines), np.nan)
        self.time[rows] = 0
        self.start_at(rows[0])

    def _other_half(self) -> int:
        """The column of dates beside clock times or the reverse; this column if there is none."""
        kinds, column = self.table.kinds, self.column
        beside = [other for other in (column - 1, column + 1) if 0 <= other < len(kinds)]
        return next((other for other in beside if {kinds[other], kinds[column]} == {"date", "clock"}), column)

    def _stamps(self) -> list[str]:
        table, other = self.table, self._other_half()
        if other == self.column:
            return table.texts(other)
        dates, clocks = map(
            table.texts, (other, self.column) if table.kinds[other] == "date" else (self.column, other)
        )
        if any(clock and not date for date, clock in zip(dates, clocks)):
            return clocks
        return [clock and f"{date} {clock}" for date, clock in zip(dates, clocks)]


def _are_serial_dates(times: Array) -> bool:
    """Whether the numbers could be days from 1900 that fall within a month in this century."""
    return bool(len(times) and times.min() > 36_525 and times.max() < min(times.min() + 31, 73_051))


@dataclass
class Recording:
    first: int  # rows of the table
    end: int


def choose_recording(timeline: Timeline, option: str) -> Recording:
    """The rows to use, in which time does not run backwards."""
    table, choices = timeline.table, timeline.table.choices
    rows = np.flatnonzero(~np.isnan(timeline.time))
    starts = _recording_starts(timeline.time[rows], np.searchsorted(rows, table.restarts))
    if len(starts) > 1 and choices.recording is None:
        raise RtdsimError(
            f"the file holds {len(starts)} recordings; the second starts here",
            choices.hint("Save each in a file of its own", "recording", f"a number from 1 to {len(starts)}"),
            int(table.lines[rows[starts[1]]]),
        )
    number = 1 if choices.recording is None else choices.recording
    if number not in range(1, len(starts) + 1):
        hint = f"Set {choices.option('recording')} to a number from 1 to {len(starts)}."
        raise RtdsimError(f"there is no recording {quoted(number)}", hint)
    rows = np.split(rows, starts[1:])[int(number) - 1]
    backwards = np.flatnonzero(timeline.time[rows][1:] < timeline.time[rows][:-1])
    if len(backwards):
        before, after = rows[backwards[0] : backwards[0] + 2]
        cells = table.texts(timeline.column)
        raise RtdsimError(
            f"time runs backwards in column {quoted(timeline.header)}, "
            f"from {quoted(cells[before])} to {quoted(cells[after])}",
            f"Correct the time or sort the rows. If another column holds the times, name it with {option}.",
            int(table.lines[after]),
        )
    first = 0 if number == 1 else int(rows[0])
    return Recording(first, len(table.lines) if number == len(starts) else int(rows[-1]) + 1)


def _recording_starts(time: Array, repeated_headers: Array) -> list[int]:
    """Where time begins again, or the header is repeated and time does not simply go on."""
    steps = np.diff(time)
    usual = np.median(abs(steps)) if len(repeated_headers) and len(steps) else 0
    starts = {
        int(row) for row in repeated_headers if 0 < row < len(time) and not 0 <= steps[row - 1] <= 10 * usual
    }
    falls = np.flatnonzero(steps < 0) + 1
    bounds = np.concatenate([[0], falls, [len(time)]])
    if len(falls) and np.diff(bounds).min() >= 3:
        # One mistyped time falls back too, but then the next leaps ahead to where it was.
        afresh = time[falls] - time[bounds[:-2]] <= (time[falls - 1] - time[bounds[:-2]]) / 10
        if (afresh & (time[falls + 1] < time[falls - 1]) & (time[falls] < time[falls - 2])).all():
            starts.update(falls.tolist())
    return sorted(starts | {0})
