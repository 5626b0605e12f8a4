"""Signals against time, from a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed, quoted, suggestion, within
from .cells import MISSING, kind_of
from .choices import NO_CHOICES, Choices
from .headers import TIME_UNIT, names_time
from .table import Table, read_table
from .timeline import CLOCK_KINDS, Recording, Timeline, choose_recording

_COUNTER = re.compile(r"#|n[or°º]?\.?|i|id|index|lp\.?|row|rec(ord)?|sample|scan|point|column 1|unnamed: 0")


@dataclass
class Series:
    time: Array  # never decreasing
    time_unit: str
    time_header: str
    values: Array  # signal by time, all finite
    headers: list[str]
    units: list[str]
    notes: list[tuple[float, str]]
    skipped: int
    warnings: list[str]
    _timeline: Timeline = field(repr=False)

    @property
    def is_clock(self) -> bool:
        """The times are those of the day or the calendar."""
        return self._timeline.is_clock or self.time_header.lower().startswith("day fraction")

    def locate(self, text: str) -> float:
        """The time meant by a value of the time column, or by a note such as `dye` or `Start#2`."""
        text = str(text).strip()
        with within(self._timeline.table.label):
            time = self._timeline.value_of(text, float(self.time[-1]))
            return self._locate_note(text) if time is None else time

    def _times_of(self, text: str) -> list[float]:
        exact = [time for time, note in self.notes if note == text]
        return exact or [time for time, note in self.notes if note.casefold() == text.casefold()]

    def _locate_note(self, text: str) -> float:
        times = self._times_of(text)
        if len(times) == 1:
            return times[0]
        if times:
            hint = (
                f"Choose one by its number, from {quoted(text + '#1')} to {quoted(f'{text}#{len(times)}')}."
            )
            raise RtdsimError(f"the note {quoted(text)} occurs {len(times)} times", hint)
        numbered = re.fullmatch(r"(.*\S) ?#(\d{1,9})", text)
        if numbered and (times := self._times_of(numbered[1])):
            if 1 <= int(numbered[2]) <= len(times):
                return times[int(numbered[2]) - 1]
            hint = f"The notes {quoted(numbered[1])} are numbered from 1 to {len(times)}."
            raise RtdsimError(f"there is no note {quoted(text)}", hint)
        example = next(cell for cell in self._timeline.table.texts(self._timeline.column) if cell)
        hint = suggestion(text, dict.fromkeys(note for _, note in self.notes))
        cause = f"{quoted(text)} is neither a time nor a note in the file"
        raise RtdsimError(cause, f"Times there look like {quoted(example)}. {hint}".strip())


def read_series(
    content: bytes,
    label: str,
    time: str | int | None = None,
    signals: Sequence[str | int] = (),
    options: tuple[str, str] = ("--time", "--signal"),
    choices: Choices = NO_CHOICES,
) -> Series:
    """Read signals against time. `options` are the names under which users select these columns.

    Rows without a time, or without a reading of one of the signals, are skipped.
    """
    table = read_table(content, label, choices)
    with table.placing_errors(), np.errstate(over="ignore", invalid="ignore"):
        if len(table.headers) < 2:
            hint = "Give times and readings in two columns, parted by commas, semicolons, tabs or spaces."
            raise RtdsimError("the table has only one column", hint)
        columns = [table.column(signal, options[1]) for signal in signals]
        if time is None:
            timeline = _find_time(table, columns, options[0])
        else:
            timeline = Timeline(table, table.column(time, options[0]))
        if timeline.column in columns:
            cause = f"column {quoted(timeline.header)} cannot be both the time and a signal"
            raise RtdsimError(cause, f"Change {options[0]} or {options[1]}.")
        _require_values(timeline.time, [timeline.header], options[0])
        recording = choose_recording(timeline, options[0])
        return _assemble(timeline, columns or [_find_signal(timeline, options[1])], recording, options[1])


def _require_values(values: Array, headers: list[str], option: str) -> None:
    if np.isnan(values).all():
        cause = f"no row has a value for {' and for '.join(map(quoted, headers))}"
        raise RtdsimError(cause, f"Choose another column with {option}.")


def _assemble(timeline: Timeline, columns: list[int], recording: Recording, option: str) -> Series:
    table, part = timeline.table, slice(recording.first, recording.end)
    headers = [table.headers[column] for column in columns]
    values = np.array([table.numbers(column) for column in columns])
    blank = (np.isnan(values).any(axis=0) | np.isnan(timeline.time))[part]
    rows = np.flatnonzero(~blank) + recording.first
    _require_values(timeline.time[rows], headers, option)
    timeline.start_at(rows[0])
    time = timeline.time[rows]
    warnings = table.warnings + timeline.warnings + _gap_warning(time, table.lines[rows], timeline.unit)
    if blank.any():
        line = table.lines[part][blank.argmax()]
        warnings.append(
            f"{blank.sum():,} row(s) without a time or a reading were skipped, the first on line {line}"
        )
    return Series(
        time=time,
        time_unit=timeline.unit,
        time_header=timeline.header,
        values=values[:, rows],
        headers=headers,
        units=[table.unit(column) for column in columns],
        notes=_timed_notes(timeline, columns, recording),
        skipped=table.skipped + int(blank.sum()),
        warnings=warnings,
        _timeline=timeline,
    )


def _gap_warning(time: Array, lines: Array, unit: str) -> list[str]:
    """A row left from an earlier run, or a change to summer time, shows as one step unlike all others."""
    steps = np.diff(time)
    if len(steps) < 10:
        return []
    runner_up, longest = np.partition(steps, -2)[-2:]
    if not longest > 20 * runner_up > 0:
        return []
    gap = f"{longest:.6g} {unit}".strip()
    line = lines[steps.argmax() + 1]
    return [f"time jumps by {gap} at line {line}; check that the rows above it belong to the same test"]


def _timed_notes(timeline: Timeline, signals: list[int], recording: Recording) -> list[tuple[float, str]]:
    table = timeline.table
    notes = [(note.position, note.text) for note in table.notes]
    for column, kind in enumerate(table.kinds):
        if kind in ("text", "blank") and column not in (timeline.column, *signals):
            cells = table.texts(column)
            # A column of remarks is mostly empty; a full one holds labels or a status.
            if 2 * sum(map(cells.count, ("", "-"))) >= len(cells):
                filled = [
                    (row, cell) for row, cell in enumerate(cells) if cell and cell.lower() not in MISSING
                ]
                notes += [(row, cell) for row, cell in filled if kind_of(cell) == "text"]
    rows = np.flatnonzero(~np.isnan(timeline.time[: recording.end]))
    end = recording.end + (recording.end == len(table.lines))
    notes = sorted((note for note in notes if recording.first <= note[0] < end), key=lambda note: note[0])
    following = np.minimum(np.searchsorted(rows, [row for row, _ in notes]), len(rows) - 1)
    return list(zip(timeline.time[rows[following]].tolist(), (text for _, text in notes)))


def _readable(table: Table, column: int) -> Array | None:
    """The numbers in a column, without a warning or an error about one that may not be used."""
    try:
        values = table.numbers(column, quiet=True)
    except RtdsimError:
        return None
    return values[~np.isnan(values)]


def _varies(values: Array | None) -> bool:
    return values is None or bool((values != values[:1]).any())


def _is_counter(table: Table, column: int) -> bool:
    if len(table.headers) < 3 or not _COUNTER.fullmatch(table.headers[column].lower()):
        return False
    values = _readable(table, column)
    return values is not None and bool((np.diff(values) == 1).all())


def _ambiguity(table: Table, columns: list[int], role: str, option: str) -> RtdsimError:
    names = ", ".join(f"{column + 1} {quoted(table.headers[column])}" for column in columns[:20])
    return RtdsimError(
        f"{len(columns)} columns could be the {role}: {names}{', ...' * (len(columns) > 20)}",
        f"Choose with {option}, by name or number.",
    )


def _is_timelike(table: Table, column: int) -> bool:
    named = names_time(table.headers[column]) or re.fullmatch(TIME_UNIT, table.unit(column))
    return table.kinds[column] in CLOCK_KINDS or bool(named)


def _find_time(table: Table, signals: list[int], option: str) -> Timeline:
    free = [column for column in range(len(table.headers)) if column not in signals]
    filled = [column for column in free if table.kinds[column] not in ("text", "blank")]
    columns = [column for column in filled if _is_timelike(table, column)]
    if any(table.kinds[column] == "clock" for column in columns):
        columns = [column for column in columns if table.kinds[column] != "date"]
    # A column headed `Time` that holds no times is a fault to report, not to work around.
    columns = columns or [column for column in free if _is_timelike(table, column)][:1]
    if columns:
        return _best_timeline(table, columns, option)
    if not filled:
        hint = f"Check the file, or name the column with {option}: {listed(table.headers)}."
        raise RtdsimError("no column holds times", hint)
    if len(filled) + len(signals) > 2:
        filled = [n for n in filled if not _is_counter(table, n) or table.headers[n] == "column 1"] or filled
        filled = [n for n in filled if _varies(_readable(table, n))] or filled
    if len(filled) + len(signals) > 2:
        rising = [n for n in filled[1:] if (v := _readable(table, n)) is not None and (np.diff(v) > 0).all()]
        if rising:
            raise _ambiguity(table, filled[:1] + rising, "time", option)
    return Timeline(table, filled[0])


def _best_timeline(table: Table, columns: list[int], option: str) -> Timeline:
    """Of columns that tell the same time, prefer numbers with a unit, then a clock."""
    timelines, faults = [], []
    for column in columns:
        try:
            timelines.append(Timeline(table, column))
        except RtdsimError as fault:
            faults.append(fault)
    varying = [line for line in timelines if _varies(line.time[~np.isnan(line.time)])]
    if faults and not varying:
        raise faults[0]
    best, *others = sorted(varying or timelines[:1], key=lambda line: (not line.unit, line.is_clock))
    if faults or not all(_in_step(best.time, other.time) for other in others):
        raise _ambiguity(table, columns, "time", option)
    return best


def _in_step(time: Array, other: Array) -> bool:
    known = ~np.isnan(time)
    if (np.isnan(other) == known).any():
        return False
    first, second = ((values - values.min()) / np.ptp(values) for values in (time[known], other[known]))
    return bool(abs(first - second).max() < 0.01)


def _find_signal(timeline: Timeline, option: str) -> int:
    table = timeline.table
    others = [column for column in range(len(table.headers)) if column != timeline.column]
    columns = [column for column in others if table.kinds[column] in ("number", "blank")]
    columns = [n for n in columns if not _is_timelike(table, n) and not _is_counter(table, n)] or columns
    if len(columns) > 1:
        numbers = {column: _readable(table, column) for column in columns}
        filled = [
            column
            for column, values in numbers.items()
            if (table.kinds[column] == "number" if values is None else len(values))
        ]
        columns = [column for column in filled if _varies(numbers[column])] or filled or columns[:1]
    if len(columns) > 1:
        raise _ambiguity(table, columns, "signal", option)
    return (columns or others)[0]
