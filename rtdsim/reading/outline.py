"""Where a table starts under its titles and settings, and what its columns are."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ..errors import RtdsimError
from .cells import Kind, is_value, kind_of
from .grid import Grid, sample_indices
from .headers import bare_unit, is_axis_unit, is_units_row, names_time

_SETTINGS_LINES = 100  # how far below the first row that looks like data a header is still sought
_SPACED_NAME = re.compile(r"\S+(?: / \S+| ?\[[^\]]*\]| ?\([^)]*\))*")


@dataclass
class Outline:
    kinds: list[Kind]  # of each column, by the majority of a sample
    led_by_values: bool  # rows start with a number or a time, not with a name
    fewest: int = 2  # values in a row of data
    start: int = 0  # index of the first line below the header
    header: int | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)

    @property
    def value_columns(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind not in ("blank", "text")]


def find_outline(grid: Grid) -> Outline:
    indices = sample_indices(len(grid.lines), len(grid.text))
    sample = [row for index in indices if any(row := grid.cells(index))]
    if not sample and not any(line.strip(grid.separator + " ") for line in grid.lines):
        raise RtdsimError("the file is empty", "Export the table again.")
    outline = _survey(sample)
    first = next((index for index in range(len(grid.lines)) if _is_data(grid, index, outline)), None)
    if first is None:
        raise RtdsimError("there are no rows of data", "Expected a header and below it a row for each entry.")
    if grid.heading:
        outline.start = next(index for index, line in enumerate(grid.lines) if line.strip())
        outline.names, outline.units = grid.heading.names, grid.heading.units or []
        return outline
    if not outline.value_columns:
        outline.header, outline.start, outline.names = first, first + 1, _names(grid, first, outline)
        return outline
    _find_header(grid, _skip_settings(grid, first, outline), outline)
    return outline


def _starts_with_value(row: list[str]) -> bool:
    return is_value(next((cell for cell in row if cell), ""))


def _survey(sample: list[list[str]]) -> Outline:
    rows = [row for row in sample if any(map(is_value, row)) and not row[0].startswith("#")]
    led = [row for row in rows if _starts_with_value(row) and len(row) > 1]
    # Settings such as `Gain,5` may well outnumber the rows of a short test.
    led_by_values = 15 * len(led) > len(rows) and len(led) >= min(2, len(rows))
    rows = led if led_by_values else rows or sample
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width] * min(width, 3), width), default=1)
    kinds: list[Kind] = []
    for column in range(max(widths, default=1)):
        counts = Counter(kind_of(row[column]) for row in rows if column < len(row) and len(row) >= width)
        del counts["blank"]
        kinds.append(max(counts, key=lambda kind: (counts[kind], kind != "text"), default="blank"))
    # Zones of several types each fill other cells.
    sparse = not led_by_values and any(sum(map(is_value, row)) == 1 and len(row) == width > 3 for row in rows)
    return Outline(kinds[:width], led_by_values, 1 if sparse else 2)


def _is_data(grid: Grid, index: int, outline: Outline) -> bool:
    row, columns = grid.cells(index), outline.value_columns
    if len(row) < len(outline.kinds) or not any(row) or row[0].startswith("#"):
        return False
    if outline.led_by_values and not _starts_with_value(row):
        return False
    return sum(is_value(row[column]) for column in columns) >= min(outline.fewest, len(columns))


def _names(grid: Grid, index: int, outline: Outline) -> list[str]:
    """The cells of a line, read as a header."""
    row = grid.cells(index)
    row[0] = re.sub(r"^(?:#+|%|//)\s*(?=[^\W\d])", "", row[0])
    if not grid.spaced:
        return row
    line = grid.text.split("\n", index + 1)[index].strip().lstrip("#%").strip()
    kinds = outline.kinds
    splits = [row, _SPACED_NAME.findall(line), line.split(), re.split(r"\s{2,}|\t", line)]
    splits = [names for names in splits if not any(name[:1] in "#%[(/" for name in names)] or splits
    for names in splits:
        if len(names) == len(kinds):
            return names
    if ("date", "clock") in zip(kinds, kinds[1:]):  # one name over both halves of a stamp
        for names in splits:
            if len(names) == len(kinds) - 1:
                return [*names[: kinds.index("date")], "", *names[kinds.index("date") :]]
    return splits[0] if len(splits[0]) > len(kinds) and names_time(splits[0][0]) else []


def _is_words(row: list[str]) -> bool:
    return any(kind_of(cell) == "text" for cell in row) and not any(map(is_value, row))


def _covers(names: list[str], outline: Outline) -> bool:
    """Whether there is a name for each column of values, bar an index in the first."""
    columns = [column for column in outline.value_columns if column] or outline.value_columns
    return all(column < len(names) and names[column] for column in columns)


def _skip_settings(grid: Grid, first: int, outline: Outline) -> int:
    """The first row of data, past settings that look like data but have a header below them."""
    above = [grid.cells(index) for index in range(max(0, first - _SETTINGS_LINES), first)]
    headers = [row for row in above if _is_words(row) and _covers(row, outline)]
    if outline.led_by_values and headers and any(map(names_time, headers[-1])):
        return first
    passed, after_gap = 0, False
    for index in range(first, min(first + _SETTINGS_LINES, len(grid.lines) - 1)):
        row = grid.cells(index)
        if _is_words(row) and _covers(row, outline) and row not in above:
            timed = any(map(names_time, row)) or is_axis_unit(row[0])
            likely = timed if outline.led_by_values else after_gap or not headers
            below = range(index + 1, min(index + 4, len(grid.lines)))
            data = next((line for line in below if _is_data(grid, line, outline)), None)
            if likely and data is not None:
                grid.warnings.append(f"the lines above the header on line {index + 1} were not read as data")
                return data
        passed += _is_data(grid, index, outline)
        after_gap = not any(row)
        if outline.led_by_values and passed > 2:
            break
    return first


def _find_header(grid: Grid, first: int, outline: Outline) -> None:
    width = len(outline.kinds)
    above = [
        index for index in range(first - 1, max(first - _SETTINGS_LINES, 0) - 1, -1) if grid.lines[index]
    ]
    rows = {index: _names(grid, index, outline) for index in above if any(grid.cells(index))}
    worded = [index for index, row in rows.items() if _is_words(row) and any(row[min(1, width - 1) :])]
    named = [index for index in worded if not is_units_row(rows[index])] or worded
    # A first row of data whose numbers are missing, such as `top,n/a`, holds only words too.
    valued = [column for column in outline.value_columns if column]
    cells = {
        index: [c for n, c in enumerate(rows[index]) if n in valued or (n and not valued)] for index in named
    }
    filled = [index for index in named if any(kind_of(cell) != "blank" for cell in cells[index])]
    named = filled if any(_covers(rows[index], outline) for index in filled) else named
    covering = [index for index in named if _covers(rows[index], outline)]
    timed = [index for index in covering[:3] if outline.led_by_values and names_time(rows[index][0])]
    paired = [index for index in named[:1] if _names_pairs(rows[index], rows.get(index + 1, []))]
    header = next(iter(paired + timed + covering + named), None)  # a note may stand between header and data
    nearest = next((index for index, row in rows.items() if not is_units_row(row)), None)
    if nearest is not None and _is_numbered_header(rows[nearest], outline, header is None):
        header = nearest
        if not names_time(rows[header][0]):
            grid.warnings.append(f"line {header + 1} was read as the header, although it holds numbers")
    if header is None:
        outline.start = first
        for index in rows:  # rows with a fault are data all the same
            row = grid.cells(index)
            if len(row) > width or not _starts_with_value(row) and len(row) < width or _is_words(row):
                break
            outline.start = index
        grid.warnings.append(f"no header was found, so the data were read from line {outline.start + 1} on")
        return
    outline.header, outline.start, outline.names = header, header + 1, rows[header]
    below = min((index for index in rows if index > header), default=None)
    if below is not None and is_units_row(rows[below]):
        outline.start, outline.units = below + 1, [bare_unit(cell) for cell in rows[below]]
    if paired:
        outline.start, outline.units = header + 2, [bare_unit(cell) for cell in rows[header + 1]]
        outline.names = [""] + outline.names[: len(outline.units) - 1]
    for column, (name, unit) in enumerate(zip(outline.names, outline.units)):
        if not name and is_axis_unit(unit):
            outline.names[column] = "time" if names_time(f"[{unit}]") else "volume"


def _names_pairs(names: list[str], units: list[str]) -> bool:
    """Whether each name stands over two columns, a curve's own times and then its readings."""
    axes = [bare_unit(unit) for name, unit in zip(names[::2], units[::2]) if name]
    return bool(axes and len(units) > 1 and not any(names[1::2]) and all(map(is_axis_unit, axes)))


def _is_numbered_header(row: list[str], outline: Outline, only_candidate: bool) -> bool:
    """Whether a line such as `time,254,280` names the columns."""
    if not outline.led_by_values or _is_words(row) or len(row) != len(outline.kinds):
        return False
    fits = _covers(row, outline) and all(kind_of(cell) in ("number", "text", "blank") for cell in row)
    return fits and kind_of(row[0]) == "text" and (only_candidate or names_time(row[0]))
