"""Sorting the lines below a header into data, notes and faults."""

import re
from dataclasses import dataclass, field
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, quoted
from .cells import is_value, kind_of
from .grid import Grid
from .headers import names_time
from .outline import Outline

_BYTES_PER_CELL = 4
_CELLS_AT_ONCE = 2**16
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|summe?|mean|average|avg|median|min(?:imum)?|max(?:imum)?|std\w*|count):?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?!\d+$|N/A$|[A-Z/0]+[!?]$)")  # not a name like #3, nor a spreadsheet's error
_RULE = re.compile(r"[-=_*+|:`~ ]*|```\w+")
_STARTS_A_VALUE = np.isin(np.arange(129), list(b"0123456789+-.,"))


class Note(NamedTuple):
    text: str
    position: int  # the number of data rows above it


@dataclass
class Rows:
    lines: Array  # of the file, from 1
    width: int
    texts: list[str]  # the rows, each with `width` cells
    columns: list[str] = field(default_factory=list)  # the same by column, once that has been needed
    matrix: Array | None = None  # the same as numbers, if there is nothing else
    notes: list[Note] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # positions at which the header comes again
    events: list[int] = field(default_factory=list)  # rows whose second cell is a remark, not a reading
    skipped: int = 0

    def column(self, column: int, separator: str) -> list[str]:
        """Columns are kept joined, since a string for each cell takes several times the file's size."""
        if self.texts and not self.columns:
            parts, step = [], _CELLS_AT_ONCE // self.width + 1
            for first in range(0, len(self.texts), step):
                cells = separator.join(self.texts[first : first + step]).split(separator)
                parts.append([separator.join(cells[n :: self.width]) for n in range(self.width)])
            self.columns = list(map(separator.join, zip(*parts)))
        return self.columns[column].split(separator) if self.texts else []

    def keep(self, chosen: Array) -> None:
        """Leave out the rows that the mask does not have, and the notes above them."""
        positions, noted = np.append(0, np.cumsum(chosen)), np.append(chosen, chosen[-1])
        self.notes = [Note(text, int(positions[row])) for text, row in self.notes if noted[row]]
        self.restarts = positions[self.restarts].tolist()
        self.events = [int(positions[row]) for row in self.events if chosen[row]]
        self.lines, self.texts, self.columns = self.lines[chosen], list(compress(self.texts, chosen)), []
        self.matrix = None if self.matrix is None else self.matrix[chosen]


def sort_rows(grid: Grid, outline: Outline) -> Rows:
    end = len(grid.lines)
    while end > outline.start and not grid.lines[end - 1].strip():
        end -= 1
    cut_off = end == len(grid.lines) and bool(grid.text) and _is_cut_off(grid, outline)
    if cut_off:
        grid.warnings.append(
            f"line {end} looks cut off and was skipped; if it is whole, end it with a line break"
        )
        end -= 1
    width = max(len(outline.kinds), len(outline.names))
    rows = Rows(
        np.arange(outline.start, end) + 1, width, grid.lines[outline.start : end], skipped=int(cut_off)
    )
    if len(rows.texts) * width > (most := limits.TABLE_FILE_BYTES // _BYTES_PER_CELL):
        raise RtdsimError(
            f"the table has more than the limit of {most:,} cells", "Keep only the columns needed."
        )
    if rows.texts and outline.kinds == ["number"] * width and len(outline.names) in (0, width):
        rows.matrix = _load_plain_numbers(rows, grid.separator)
    if rows.matrix is None:
        _Sorter(grid, outline, rows).run()
    if not rows.texts:
        raise RtdsimError("there are no rows of data", "Expected a header and below it a row for each entry.")
    return rows


def _load_plain_numbers(rows: Rows, separator: str) -> Array | None:
    try:
        matrix = np.loadtxt(rows.texts, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return matrix if matrix.shape == (len(rows.texts), rows.width) and np.isfinite(matrix).all() else None


def _is_cut_off(grid: Grid, outline: Outline) -> bool:
    """Whether a last line without a line break stops short of the form of those above it."""
    end = len(grid.lines)
    *above, last = [grid.cells(index) for index in range(max(outline.start, end - 11), end)] or [[]]
    above = [row for row in above if len(row) >= len(outline.kinds) and is_value(row[len(outline.kinds) - 1])]
    if len(above) < 2 or (outline.led_by_values and not last[0].lstrip("-+")[:1].isdigit()):
        return False
    column = len(outline.kinds) - 1
    if len(last) <= column:
        return True
    if re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?", last[column]):
        return True
    if len(above) < 8 or last[column] == "0" or kind_of(last[column]) != "number":
        return False
    *tails, tail = (row[column].lstrip("-+0123456789").lower() for row in [*above, last])
    lengths = set(map(len, tails))
    lost_exponent = all("e" in other for other in tails) and "e" not in tail
    return lost_exponent or (len(tail) < min(lengths) > 3 and (len(lengths) == 1 or not tail))


class _Sorter:
    """Finds the odd lines in bulk, and looks at only those one by one."""

    def __init__(self, grid: Grid, outline: Outline, rows: Rows) -> None:
        self.grid, self.outline, self.rows = grid, outline, rows
        self.value_columns = outline.value_columns
        self.heading = [] if outline.header is None else grid.cells(outline.header)
        self.named_width = max((n + 1 for n, name in enumerate(outline.names) if name), default=rows.width)
        self.keep = np.ones(len(rows.texts), bool)
        self.notes: dict[int, str] = {}
        self.restarts: list[int] = []
        self.events: list[int] = []
        self.short: list[int] = []

    def run(self) -> None:
        rows = self.rows
        counts = (
            np.fromiter(map(str.count, rows.texts, repeat(self.grid.separator)), int, len(rows.texts)) + 1
        )
        for row in np.flatnonzero(counts != rows.width).tolist():
            cells = rows.texts[row].split(self.grid.separator, rows.width)[: rows.width]
            rows.texts[row] = self.grid.separator.join(cells + [""] * (rows.width - len(cells)))
        named = len(self.outline.names) or rows.width
        odd = np.flatnonzero(self._lacking_values() | (counts > named) | (counts < len(self.outline.kinds)))
        undecided = [row for row in odd.tolist() if not self._set_aside(row)]
        for end in [*self.restarts, len(rows.texts)]:
            self._set_aside_footer(end)
        for row in undecided:
            if self.keep[row]:
                self._check_width(row)
        if self.short:
            self.grid.warnings.append(
                f"{len(self.short):,} row(s), the first on line {rows.lines[self.short[0]]}, "
                "have too few cells; the last columns were taken as empty there"
            )
        positions = np.cumsum(self.keep) - self.keep
        rows.notes = [Note(text, int(positions[row])) for row, text in sorted(self.notes.items())]
        rows.restarts = positions[self.restarts].tolist()
        rows.events = positions[self.events].tolist()
        if not self.keep.all():
            rows.lines, rows.texts = rows.lines[self.keep], list(compress(rows.texts, self.keep.tolist()))
            rows.columns = []

    def _cells(self, row: int) -> list[str]:
        return self.grid.cells(self.outline.start + row)

    def _first_characters(self, column: int) -> Array:
        cells = self.grid.tidy(self.rows.column(column, self.grid.separator))
        return np.minimum(np.array(cells, "U1").view(np.uint32), 128)

    def _lacking_values(self) -> Array:
        """Mask of the rows that may not be data: all but those with their first value and one more."""
        if not self.value_columns:
            return np.ones(len(self.keep), bool)
        key, *others = self.value_columns
        first = self._first_characters(key)
        alone = np.full(len(first), bool(others))
        for column in others:
            if alone.sum() > len(alone) // 100:
                alone &= ~_STARTS_A_VALUE[self._first_characters(column)]
        odd = alone | ~_STARTS_A_VALUE[first]
        for mark in "#", "--":  # comments and ruled lines
            if mark in self.grid.text or not self.grid.text:
                odd |= np.array([mark in text for text in self.rows.texts], bool)
        return odd

    def _skip(self, row: int, note: str = "") -> None:
        self.keep[row] = False
        self.rows.skipped += 1
        if note:
            self.notes[row] = note

    def _set_aside(self, row: int) -> bool:
        """Take a line out of the data if it is empty, a note or the header again."""
        cells = self._cells(row)
        filled = [cell for cell in cells if cell]
        if _RULE.fullmatch("".join(filled)):
            self.keep[row] = False
        elif cells == self.heading:
            self._skip(row)
            self.restarts.append(row)
        elif _COMMENT.match(cells[0]):
            self._skip(row, self._note(cells))
        elif self._is_note(cells, filled):
            self._skip(row, self._note(cells))
            if len(filled) > 1 and any(map(names_time, filled)) and len(cells) == self.rows.width:
                line = self.rows.lines[row]
                self.grid.warnings.append(f"line {line} was read as a note, but may head another table")
        return not self.keep[row]

    def _is_note(self, cells: list[str], filled: list[str]) -> bool:
        if not self.outline.led_by_values:
            return len(cells) == 1 < len(self.outline.kinds)
        if self.grid.spaced and len(cells) < len(self.outline.kinds):  # `30 mg/L` is not a time and a reading
            return any(kind_of(cell) == "text" != kind for cell, kind in zip(cells, self.outline.kinds))
        if is_value(filled[0]):
            return False
        if any(map(is_value, filled)):  # in a spaced file, `added 5 mL` has a cell that is a number
            return self.grid.spaced and len(cells) != self.rows.width and not all(map(is_value, filled[1:]))
        return any(kind_of(cell) == "text" for cell in filled)

    def _note(self, cells: list[str]) -> str:
        joint = ", " if self.grid.separator == "," else " "
        return joint.join(cell for cell in cells if cell).lstrip("#, ")

    def _set_aside_footer(self, end: int) -> None:
        """Skip totals below a table, and the settings above its next recording."""
        at_restart = end < len(self.keep)
        for row in range(end - 1, -1, -1):
            if not self.keep[row]:
                if self._cells(row) == self.heading:
                    return
                continue
            cells = self._cells(row)
            label = next((cell for cell in cells if cell), "")
            set_apart = at_restart or label.endswith(":") or len(cells) != len(self.outline.kinds)
            is_setting = self.outline.led_by_values and kind_of(label) == "text" and set_apart
            if not is_setting and not _SUMMARY.fullmatch(label):
                return
            self._skip(row, self._note(cells))
            if not at_restart:
                line = self.rows.lines[row]
                self.grid.warnings.append(
                    f"line {line} ({quoted(label)}) was skipped as a summary of the table"
                )

    def _check_width(self, row: int) -> None:
        cells, line, spaced = self._cells(row), int(self.rows.lines[row]), self.grid.spaced
        expected = len(self.outline.names) or self.rows.width
        if len(cells) > expected and any(extra := cells[self.named_width :]):
            first = next(cell for cell in extra if cell)
            if is_value(first) or (not spaced and any(map(is_value, extra))):
                hint = "Give every column a name, and every row one cell for each."
                if self.grid.separator == ",":
                    hint += (
                        " If numbers have commas in them, save the file with semicolons between the cells."
                    )
                raise RtdsimError(
                    f"the row has {len(cells)} cells, but the table has {expected} columns", hint, line
                )
            self.notes[row] = self._note(extra)
        elif self._is_event(cells):
            self.notes[row] = self._note(cells[1:])
            self.events.append(row)
        elif self.value_columns and len(cells) <= self.value_columns[-1]:
            if spaced and len(cells) > 1:
                cause = (
                    f"the row has {len(cells)} of {expected} cells, and spaces do not show which are missing"
                )
                raise RtdsimError(cause, "Write NaN where a value is missing.", line)
            self.short.append(row)

    def _is_event(self, cells: list[str]) -> bool:
        """A time and a remark. Beside a single column of readings, the remark could be a bad reading."""
        remarks = [cell for cell in cells[1:] if cell]
        worded = len(remarks) == 1 and kind_of(remarks[0]) == "text" and remarks[0] == cells[1]
        readings = self.value_columns[:2] == [0, 1] and len(self.value_columns) > 2
        timed = self.outline.kinds[0] != "number" or any(map(names_time, self.outline.names[:1]))
        return worded and readings and timed and is_value(cells[0]) and remarks[0][0].isalpha()
