"""Exports of programs and loggers whose headings no general rule can read.

Each form is known by a signature at the top of the file. Its reader states the names and units of the
columns, and empties the lines that hold no data, so that the other lines keep their numbers.
"""

import re
from collections.abc import Callable
from itertools import chain

from .grid import Grid, Heading, split_text
from .headers import split_unit

_TOP = 100_000  # characters in which a signature is sought
_QUOTED = re.compile(r'"([^"]*)"')
_COMSOL_FIELD = re.compile(
    r"([^\s,;]+(?: \([^@]*?\))?) @ (?:\d+: )?(?:t|Time|Temps|Zeit)=([-+.\deE]+)"
    r"(?: (s|ms|min|h|d)\b(?! [(@]))?"
    r"((?:, \w+=[^\s,]+)*)"
)


def read_text(text: str) -> Grid:
    """The cells of a known export, or else of any delimited text."""
    for signature, reader in _FORMS:
        if signature.search(text, 0, _TOP) and (grid := reader(text.split("\n"))):
            grid.text = grid.text and text
            return grid
    return split_text(text)


def _grid(rows: list[str], names: list[str], units: list[str] | None = None) -> Grid:
    """From lines whose cells are parted by tabs."""
    return Grid(rows, "\t", "\n".join(rows), heading=Heading(names, units))


def _spaced(lines: list[str], is_data: Callable[[str], object]) -> list[str]:
    return ["\t".join(line.split()) if is_data(line) else "" for line in lines]


def _width(rows: list[str]) -> int:
    return next((row.count("\t") + 1 for row in rows if row), 0)


def _fluent(lines: list[str]) -> Grid | None:
    """A report file lists its names in brackets, again after each restart. An XY plot has `(labels ...)`."""
    names = _QUOTED.findall(next(line for line in lines if line.startswith(('("', '(labels "'))))
    rows = _spaced(lines, lambda line: not line.lstrip().startswith(('"', "(", ")")))
    units = ["s" if name.lower().replace("-", " ") == "flow time" else "" for name in names]
    return _grid(rows, names, units) if _width(rows) == len(names) else None


def _openfoam(lines: list[str]) -> Grid | None:
    """Probes are numbered from 0, and -1e300 marks one outside the mesh. Vectors stand in brackets."""
    comments = [line.lstrip("# ").split() for line in lines if line.startswith("#")]
    data = [line.replace("(", " ").replace(")", " ").replace("-1e+300", "NaN") for line in lines]
    rows = _spaced(data, lambda line: not line.startswith("#"))
    first = next((line for line, row in zip(lines, rows) if row), "")
    fields = re.findall(r"\([^)]*\)|\S+", first)[1:]
    listed = [words[1:] for words in comments if words[:1] in (["Time"], ["Probe"])]
    labels = next((words for words in listed[::-1] if len(words) == len(fields)), None)
    if labels is None or "(" in "".join(label[:1] for label in labels):
        labels = [str(number) for number in range(len(fields))]
    names = ["Time"]
    for label, field in zip(labels, fields):
        label, size = f"probe {label}" if label.isdigit() else label, len(field.split())
        parts = "xyz" if size == 3 else range(size)
        names += [label] if size == 1 else [f"{label} {part}" for part in parts]
    return _grid(rows, names, ["s"] + [""] * (len(names) - 1)) if fields else None


def _comsol(lines: list[str]) -> Grid | None:
    """The last line that starts with % names the columns, with spaces and commas inside the names."""
    if lines[0].startswith('"'):  # a spreadsheet has saved it again
        lines = [line.replace('"', "") for line in lines]
    first = next((n for n, line in enumerate(lines) if line.strip() and not line.startswith("%")), 0)
    header = next((line for line in lines[:first][::-1] if line.strip()), "")
    mark = next((mark for mark in "\t;|," if mark in lines[first].strip()), " ")
    rows = _spaced([line.replace(mark, " ") for line in lines], lambda line: not line.startswith("%"))
    if "@" in header and (grid := _comsol_by_point(header, rows)):
        return grid
    starts = [cell.start() for cell in re.finditer(r"\S+", lines[first])]
    aligned = all(header[start - 1 : start] == " " for start in starts[1:])
    splits = [
        re.split(r"\s{2,}|\t" if mark == " " else rf"{re.escape(mark)}(?! )", header[1:].strip()),
        [header[max(start, 1) : end] for start, end in zip(starts, [*starts[1:], None])] * aligned,
        re.split(r"(?<=\))\s+(?=[^\s(])", header[1:].strip()),
    ]
    names = next((names for names in splits if len(names) == _width(rows)), None)
    return _grid(rows, [name.strip(' "') for name in names]) if names else None


def _comsol_by_point(header: str, rows: list[str]) -> Grid | None:
    """A data export has a row for each point and a column for each time: `c (mol/m^3) @ t=5`.

    After a parametric sweep that is `c (mol/m^3) @ 7: Time=5 s, lc=3`, and each case is a curve of its own.
    """
    found = _COMSOL_FIELD.findall(header)
    fields = [(name + case, time) for name, time, _, case in found]
    points = [row.split("\t") for row in rows if row]
    coordinates = len(points[0]) - len(fields) if points else -1
    curves: dict[str, list[int]] = {}
    for number, (name, _) in enumerate(fields):
        curves.setdefault(name, []).append(number)
    times = {tuple(fields[number][1] for number in numbers) for numbers in curves.values()}
    if len(times) != 1 or not 0 <= coordinates <= 3 or len({len(point) for point in points}) > 1:
        return None
    names, units, columns = ["t"], [found[0][2]], [list(times.pop())]
    several = len({case for *_, case in found}) > 1
    for point in points:
        for numbers in curves.values():
            name, unit = split_unit(found[numbers[0]][0])
            name += found[numbers[0]][3] * several
            names.append(f"{name} at {' '.join(point[:coordinates])}" if len(points) > 1 else name)
            units.append(unit)
            columns.append([point[coordinates + number] for number in numbers])
    grid = _grid(list(map("\t".join, zip(*columns))), names, units)
    grid.text = ""  # its rows are not the file's lines
    return grid


def _toa5(lines: list[str]) -> Grid | None:
    """Campbell Scientific: the station, the names, the units and the kinds of average, a line each."""
    grid = split_text("\n".join(lines))
    filled = [n for n, line in enumerate(grid.lines) if line.strip(f" {grid.separator}")]
    # Files are often joined, and each part then has these four lines.
    tops = [filled[n : n + 4] for n, index in enumerate(filled) if grid.lines[index].startswith("TOA5")]
    if len(filled) < 5 or not tops:
        return None
    names = grid.cells(filled[1])
    units = ["" if unit in ("TS", "RN") else unit for unit in grid.cells(filled[2])]
    if any(grid.cells(top[1]) != names for top in tops if len(top) > 1):
        return None
    for index in chain(*tops):
        grid.lines[index] = ""
    grid.heading = Heading(names, units)
    return grid


def _labview(lines: list[str]) -> Grid | None:
    """Segments each have settings and then rows. With `X_Columns No`, X0 and Delta_X give the times."""
    mark = "," if re.search(r"(?m)^Separator\WComma", "\n".join(lines[:20])) else "\t"
    settings: dict[str, list[str]] = {}
    rows, count, own_times = [""] * len(lines), 0, False
    for index, line in enumerate(lines):
        key, *cells = line.split(mark)
        if key[:1].isalpha() or key.startswith("***"):
            settings[key], count = cells, 0 if key == "X0" else count
        elif "X_Value" in settings and any(cells):
            if not key and settings.get("X_Columns", [""])[0] == "No":
                try:
                    axes = [
                        (float(start.replace(",", ".")), float(step.replace(",", ".")))
                        for start, step in zip(settings["X0"], settings["Delta_X"])
                        if start and step
                    ]
                    key, *others = (f"{start + count * step:.12e}" for start, step in axes)
                except (LookupError, ValueError):
                    return None
                count, own_times = count + 1, len(set(axes)) > 1
                cells = _with_times(cells, others) if own_times else cells
            rows[index] = "\t".join([key, *cells])
    if "X_Value" not in settings:
        return None
    channels, labels = settings["X_Value"], settings.get("Y_Unit_Label", [])
    if own_times:
        channels, labels = (_with_times(each, ["X_Value"] * len(others)) for each in (channels, labels))
    names, labels = ["X_Value", *channels], [*labels, *[""] * (len(channels) + 1)]
    timed = settings.get("X_Dimension", ["Time"])[0].lower().startswith("time")
    units = ["s" * timed if name == "X_Value" else labels[n - 1] for n, name in enumerate(names)]
    grid = _grid(rows, names, units)
    if count > 1 and settings.get("Samples", [""])[0] == "1":
        grid.warnings.append(
            "the rows were written one by one without times, so they are taken to be Delta_X = "
            f"{settings['Delta_X'][0]} s apart, which LabVIEW may not have measured"
        )
    return grid


def _with_times(cells: list[str], times: list[str]) -> list[str]:
    """With a time before each channel but the first, for channels that have steps of their own."""
    paired = [cell for pair in zip(times, cells[1:]) for cell in pair]
    return [*cells[:1], *paired, *cells[len(times) + 1 :]]


_FORMS: list[tuple[re.Pattern[str], Callable[[list[str]], Grid | None]]] = [
    (re.compile(r'\A"?TOA5\b'), _toa5),
    (re.compile(r"\ALabVIEW Measurement"), _labview),
    (re.compile(r'\A"?% Model:'), _comsol),
    (re.compile(r'(?m)^\((?:labels )?"[^"\n]*"(?: "[^"\n]*")+\) *$'), _fluent),
    (
        re.compile(
            r"(?m)\A(?:# Probe 0 \(|# +x +[-\d]"
            r"|# (?:Region|Selection|Cell|Face|Source)\b.*\n(?:#.*\n)*# Time\s)"
        ),
        _openfoam,
    ),
]
