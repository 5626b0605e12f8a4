"""A table's column of times as numbers."""

import re

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted
from .cells import MISSING, decimal_mark, kind_of, parse_numbers
from .headers import TIME_UNIT, is_day_fraction, split_unit, time_unit_in_name
from .table import Table
from .times import DAY, SECOND, by_pattern, format_in_header, parse_pattern, parse_times, unwrapped

CLOCK_KINDS = ("date", "clock", "stamp")


class Timeline:
    """One time for each row of a table, NaN where the cell is blank.

    Without a `column`, the rows are the table's chosen interval apart.
    """

    def __init__(self, table: Table, column: int | None) -> None:
        self.table, self.is_clock, self._wraps = table, False, False
        self.columns = [] if column is None else [column]  # a stamp may be spread over several
        self.warnings: list[str] = []
        if column is None:
            self._count_rows()
            return
        self.header = table.headers[column]
        self.is_clock = table.kinds[column] in CLOCK_KINDS or bool(table.choices.pattern)
        if self.is_clock:
            self.unit = "s"
            with concerning(f"column {quoted(self.header)}"):
                self._read_clock(column)
            return
        if looks_like_stamps(table, column):
            raise unread_stamps(table, column)
        self.unit = table.unit(column) or time_unit_in_name(split_unit(self.header)[0])
        if re.fullmatch(TIME_UNIT, self.unit.lower()):  # in TIME [S], S is no siemens
            self.unit = self.unit.lower()
        self.time = table.numbers(column)
        self._wraps = is_day_fraction(self.header)
        known = self.time[~np.isnan(self.time)]
        if self._wraps:
            self.unit = "d"
            self.time[~np.isnan(self.time)] = unwrapped(known, 1)
        elif not self.unit and _are_serial_dates(known):
            self.warnings.append(
                f"column {quoted(self.header)} looks like a spreadsheet's dates, which count days; "
                "if so, add [d] to its header"
            )

    @property
    def is_time_of_day(self) -> bool:
        """The zero of such times means nothing."""
        return self.is_clock or self._wraps

    @property
    def origin(self) -> tuple[float, bool] | None:
        return (self._origin / SECOND, not self._period) if self.is_clock else None

    def cells(self) -> list[str]:
        """The times as they are written."""
        return self.table.texts(self.columns[0]) if self.columns else [f"{t:g}" for t in self.time[:2]]

    def start_at(self, row: int, like: "Timeline | None" = None) -> None:
        """Count clock times from this row, of this timeline or of another."""
        if self.is_clock:
            self._origin = int((like or self)._ticks[row])
            self.time = np.where(np.isnan(self.time), np.nan, (self._ticks - self._origin) / SECOND)

    def value_of(self, text: str, end: float) -> float | None:
        """The time that `text` stands for in a recording that lasts until `end`, if it is one."""
        kind, pattern, nowhere = kind_of(text), self.table.choices.pattern, np.zeros(1, int)
        if self.is_clock and pattern and by_pattern(text, pattern):
            ticks, kind = (
                int(parse_pattern([text], nowhere, pattern).ticks[0]),
                "clock" if self._period else "stamp",
            )
        elif kind == "number":
            return self._number(text)
        elif not self.is_clock or kind not in CLOCK_KINDS or (self._period and kind != "clock"):
            return None
        else:
            time_format = "h:mm" if kind == "clock" and self._format != "mm:ss" else self._format
            ticks = int(parse_times([text], nowhere, time_format, self.table.choices).ticks[0])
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
            cells = self.cells()  # 1.250 means what it means in the file
            if text in cells:
                return float(self.time[cells.index(text)])
        value = float(parse_numbers([text], decimal_mark(text) or ("," if "," in text else "."), [0])[0])
        if self._wraps:
            first, last = np.nanmin(self.time), np.nanmax(self.time)
            value += last > 1 and first - value > value + 1 - last
        return float(value)

    def _count_rows(self) -> None:
        table = self.table
        step, self.unit = table.choices.interval or (1.0, "")
        self.header, self.time = (
            f"rows {step:g} {self.unit}".rstrip() + " apart",
            step * np.arange(len(table.lines)),
        )
        spacing = np.diff(table.lines)
        if not table.choices.where and (spacing > spacing.min(initial=2**31)).sum() > table.skipped:
            self.warnings.append("empty lines are not counted as rows; write NaN where a reading is missing")

    def _read_clock(self, column: int) -> None:
        table, pattern = self.table, self.table.choices.pattern
        self.columns = (fitting_columns(table, column) or [column]) if pattern else self._halves(column)
        parts = [table.texts(each) for each in self.columns]
        if len(parts) > 1 and not pattern and any(clock and not date for date, clock in zip(*parts)):
            parts = parts[1:]  # the date stands on some rows only
        cells = parts[0] if len(parts) == 1 else [row[-1] and " ".join(row) for row in zip(*parts)]
        rows = np.arange(len(cells))
        if min(map(len, cells)) <= max(map(len, MISSING)):
            rows = np.flatnonzero([cell.lower() not in MISSING for cell in cells])
            cells = [cells[row] for row in rows.tolist()]
        if not cells:
            raise RtdsimError("there are no times", "Fill in the column, or choose another.")
        if pattern:
            times = parse_pattern(cells, table.lines[rows], pattern)
        else:
            named = " ".join(f"{table.headers[n]} [{table.unit(n)}]" for n in sorted(self.columns))
            time_format = table.choices.time_format or format_in_header(named)
            times = parse_times(cells, table.lines[rows], time_format, table.choices)
        self._format, self._period, self.warnings = times.format, times.period, times.warnings
        self._ticks = np.zeros(len(table.lines), np.int64)
        self._ticks[rows] = unwrapped(times.ticks, times.period)
        self.time = np.full(len(table.lines), np.nan)
        self.time[rows] = 0
        self.start_at(rows[0])

    def _halves(self, column: int) -> list[int]:
        """The columns of dates and of clock times, if this is one of such a pair."""
        kinds = self.table.kinds
        for other in column - 1, column + 1:
            if 0 <= other < len(kinds) and {kinds[other], kinds[column]} == {"date", "clock"}:
                return [other, column] if kinds[other] == "date" else [column, other]
        return [column]


def fitting_columns(table: Table, column: int) -> list[int]:
    """This column, with as many of the next as it takes for their cells to fit the chosen pattern."""
    row = next((row for row, cell in enumerate(table.texts(column)) if cell), 0)
    for end in range(column + 1, min(column + 4, len(table.headers)) + 1):
        if by_pattern(" ".join(table.texts(n)[row] for n in range(column, end)), table.choices.pattern):
            return list(range(column, end))
    return []


def looks_like_stamps(table: Table, column: int) -> bool:
    """Text that has several numbers in each cell, and changes from row to row."""
    if table.kinds[column] != "text":
        return False
    cells = [cell for cell in table.texts(column)[:200] if cell]
    numbered = sum(len(re.findall(r"\d+", cell)) > 1 or len(re.findall(r"\d", cell)) > 5 for cell in cells)
    return 2 * numbered > min(len(table.lines), 200) and 4 * len(set(cells)) > len(cells)


def unread_stamps(table: Table, column: int) -> RtdsimError:
    row, cell = next((row, cell) for row, cell in enumerate(table.texts(column)) if cell)
    return RtdsimError(
        f"the stamps in column {quoted(table.headers[column])}, such as {quoted(cell)}, cannot be read",
        table.choices.hint(
            "Write them as 2024-03-31 14:05:30", "time_format", "their pattern, such as '%d.%m.%y %Hh%M'"
        ),
        int(table.lines[row]),
    )


def _are_serial_dates(times: Array) -> bool:
    """Whether the numbers could be days from 1900 that fall within a month in this century."""
    return bool(len(times) and times.min() > 36_525 and times.max() < min(times.min() + 31, 73_051))
