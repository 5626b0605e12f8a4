"""Signals against time, from a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion, within
from .cells import MISSING, kind_of
from .choices import NO_CHOICES, Choices
from .recordings import Recording, choose_recording
from .roles import find_signal, find_time, flow_columns, no_times, own_times
from .table import Table, read_table
from .timeline import Timeline

Selector = str | int


@dataclass
class Series:
    time: Array  # never decreasing
    time_unit: str
    time_header: str
    values: Array  # column by time; NaN where one of several columns has no reading
    headers: list[str]
    units: list[str]
    notes: list[tuple[float, str]]
    skipped: int
    warnings: list[str]
    gap: list[str]  # a warning of one step in time unlike all others
    flows: list[str | int]  # the columns that were not read but look like flows
    _timeline: Timeline = field(repr=False)

    @property
    def is_clock(self) -> bool:
        """The times are those of the day or the calendar."""
        return self._timeline.is_time_of_day

    @property
    def origin(self) -> tuple[float, bool] | None:
        """If the times are stamps: that of time 0 in seconds, and whether it has a date."""
        return self._timeline.origin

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
        example = next(cell for cell in self._timeline.cells() if cell)
        hint = suggestion(text, dict.fromkeys(note for _, note in self.notes))
        cause = f"{quoted(text)} is neither a time nor a note in the file"
        raise RtdsimError(cause, f"Times there look like {quoted(example)}. {hint}".strip())


def read_series(
    content: bytes,
    label: str,
    time: Selector | None = None,
    signals: Sequence[Selector] = (),
    options: tuple[str, str] = ("--time", "--signal"),
    choices: Choices = NO_CHOICES,
) -> Series:
    """Read signals against time. `options` are the names under which users select these columns."""
    series = series_of(read_table(content, label, choices), time, signals, options)
    series.warnings += series.gap
    return series


def series_of(
    table: Table,
    time: Selector | None,
    signals: Sequence[Selector],
    options: tuple[str, str],
    beside: Sequence[tuple[Selector, str]] = (),
) -> Series:
    """The signals, or the only one there is; then the columns `beside` them, each with its option's name."""
    with table.placing_errors(), np.errstate(over="ignore", invalid="ignore"):
        if table.choices.interval and time is not None:
            raise RtdsimError(f"both {options[0]} and an interval are given", "Keep one of them.")
        if len(table.headers) < 2 and not table.choices.interval:
            repair = "Give times and readings in two columns, parted by commas, semicolons, tabs or spaces"
            raise no_times(table, repair, "the table has only one column")
        columns = [table.column(signal, options[1]) for signal in signals]
        others = [table.column(*each) for each in beside]
        named = None if time is None else table.column(time, options[0])
        axes = {} if table.choices.interval else own_times(table)
        if axes and (named is None or named in axes.values()):
            spare = [n for n in range(len(table.headers)) if n not in axes or named not in (None, axes[n])]
            columns = columns or [find_signal(table, spare + others, options[1])]
            main = Timeline(table, axes.get(columns[0], columns[0]))
        else:
            axes, found = {}, named is None and not table.choices.interval
            main = find_time(table, columns + others, options[0]) if found else Timeline(table, named)
            columns = columns or [find_signal(table, main.columns + others, options[1])]
        lines = {main.columns[0] if axes else -1: main}
        for axis in {axes[n] for n in columns + others if n in axes} - lines.keys():
            lines[axis] = Timeline(table, axis)
        if both := [n for n in columns + others if n in main.columns or n in axes.values()]:
            cause = f"column {quoted(table.headers[both[0]])} cannot be both the time and a signal"
            raise RtdsimError(cause, f"Change {options[0]} or {options[1]}.")
        if axes and named not in (None, axes[columns[0]]):
            main.warnings.append(
                f"each curve has its own times, so {quoted(table.headers[columns[0]])} is read against "
                f"column {axes[columns[0]] + 1}, and not against {options[0]} {time}"
            )
        return _assemble(
            {n: lines[axes.get(n, -1)] for n in columns + others}, columns + others, axes, options
        )


def _assemble(
    timelines: dict[int, Timeline], columns: list[int], axes: dict[int, int], options: tuple[str, str]
) -> Series:
    main = timelines[columns[0]]
    table, parts = main.table, []
    warnings, skipped = [], table.skipped
    for timeline in dict.fromkeys(timelines.values()):
        own = [timelines[column] is timeline for column in columns]
        if np.isnan(timeline.time).all():
            cause = f"no row has a value for {quoted(timeline.header)}"
            raise no_times(table, f"Choose another column with {options[0]}", cause)
        recording = choose_recording(timeline, options[0])
        part = slice(recording.first, recording.end)
        values = np.array([table.numbers(column) for column in columns])
        values[np.logical_not(own)] = np.nan
        untimed, unread = np.isnan(timeline.time)[part], np.isnan(values).all(0)[part]
        rows = np.flatnonzero(~untimed & ~unread) + recording.first
        for column, found, is_own in zip(columns, values[:, rows], own):
            if is_own and np.isnan(found).all():
                cause = f"no row has a value for {quoted(table.headers[column])}"
                raise RtdsimError(cause, f"Choose another column with {options[1]}.")
        if len(rows) == 1 < (~unread).sum():
            raise no_times(
                table, "Give every row its time", f"only one row has a time in {quoted(timeline.header)}"
            )
        if timeline is main:
            first, notes_in = int(rows[0]), recording
        timeline.start_at(first, main)
        parts.append((timeline.time[rows], values[:, rows], table.lines[rows]))
        # Curves with their own times are of different lengths, which is no fault.
        blank = (untimed ^ unread) if axes else (untimed | unread)
        if blank.any():
            blank &= ~_events(table)[part]
        warnings += timeline.warnings
        if blank.any():
            skipped += int(blank.sum())
            warnings.append(
                f"{blank.sum():,} row(s) without a time or a reading were skipped, "
                f"the first on line {table.lines[part][blank.argmax()]}"
            )
    time, values = np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts])
    order = np.argsort(time, kind="stable") if len(parts) > 1 else slice(None)
    return Series(
        time=time[order],
        time_unit=main.unit,
        time_header=main.header,
        values=values[:, order],
        headers=[table.headers[column] for column in columns],
        units=[table.unit(column) for column in columns],
        notes=_timed_notes(main, columns, axes, notes_in, first),
        skipped=skipped,
        warnings=table.warnings + warnings,
        gap=_gap_warning(parts[0][0], parts[0][2], main.unit),
        flows=[
            table.headers[n] if table.headers.count(table.headers[n]) == 1 else n + 1
            for n in flow_columns(table, columns + main.columns)
        ],
        _timeline=main,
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


def _events(table: Table) -> Array:
    """Mask of the rows that a HOBO logger writes for an event, with no reading."""
    marks = [table.texts(column) for column, kind in enumerate(table.kinds) if kind in ("text", "blank")]
    return (np.reshape(marks, (len(marks), len(table.lines))) == "Logged").any(0)


def _timed_notes(
    main: Timeline, signals: list[int], axes: dict[int, int], recording: Recording, origin: int
) -> list[tuple[float, str]]:
    table = main.table
    notes = _at_times(main, [(note.position, note.text) for note in table.notes], recording)
    for column, kind in enumerate(table.kinds):
        if kind in ("text", "blank") and column not in (*main.columns, *signals, *axes.values()):
            cells, timeline = table.texts(column), main
            if column in axes and axes[column] not in main.columns:
                (timeline := Timeline(table, axes[column])).start_at(origin, main)
            # A column of remarks is mostly empty; a full one holds labels or a status.
            elif 2 * sum(map(cells.count, ("", "-"))) < len(cells):
                continue
            event = table.headers[column].partition(" (")[0]  # HOBO writes `Logged` under the event's name
            filled = [(row, cell) for row, cell in enumerate(cells) if cell and cell.lower() not in MISSING]
            worded = [
                (row, event if cell == "Logged" else cell) for row, cell in filled if kind_of(cell) == "text"
            ]
            notes += _at_times(timeline, worded, recording)
    return sorted(notes, key=lambda note: note[0])


def _at_times(
    timeline: Timeline, notes: list[tuple[int, str]], recording: Recording
) -> list[tuple[float, str]]:
    """Each note takes the time of its row, or of the next row that has one."""
    rows = np.flatnonzero(~np.isnan(timeline.time[: recording.end]))
    end = recording.end + (recording.end == len(timeline.table.lines))
    notes = [note for note in notes if recording.first <= note[0] < end and len(rows)]
    following = np.minimum(np.searchsorted(rows, [row for row, _ in notes]), len(rows) - 1)
    return list(zip(timeline.time[rows[following]].tolist(), (text for _, text in notes)))
