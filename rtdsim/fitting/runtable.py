"""The table of several tests: a row for each, with its file and what was held in it."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import RtdsimError, quoted
from ..measurement.options import Options
from ..quantities.expression import parse
from ..quantities.values import as_written
from ..reading.files import Files
from ..reading.headers import split_unit
from ..reading.table import read_table
from ..reading.text import as_path, read_bytes

OPTIONS = ({field.name for field in fields(Options)} - {"prefix", "tail", "where"}) | {"signal"}
_NUMBERS = {"level": float, "recording": int}


@dataclass(frozen=True)
class Run:
    label: str
    data: Any
    held: dict[str, Any]  # parameters
    options: dict[str, Any]  # for reading it
    cells: dict[str, Any]  # all but the file


def read_runs(given: Any, parameters: Collection[str]) -> tuple[list[Run], list[str]]:
    """And warnings. A column that is neither a parameter nor an option is a condition, to plot against."""
    is_file = isinstance(given, str | os.PathLike)
    rows, warnings = _from_file(given, parameters) if is_file else (_from_python(given), [])
    if not 1 <= len(rows) <= limits.RUNS:
        raise RtdsimError(f"the table has {len(rows):,} runs", f"Give it from 1 to {limits.RUNS}.")
    runs = []
    for number, (label, row) in enumerate(rows, 1):
        if (data := row.pop("file", None)) is None:
            raise RtdsimError(f"run {number} names no file", "Give each row a 'file'.")
        held = {key: value for key, value in row.items() if key in parameters}
        if missing := [key for _, other in rows for key in other if key in parameters and key not in held]:
            raise RtdsimError(f"run {number} has no {quoted(missing[0])}, but others have", "Fill it in.")
        options = {key: value for key, value in row.items() if key in OPTIONS - held.keys()}
        try:
            options |= {key: kind(float(options[key])) for key, kind in _NUMBERS.items() if key in options}
        except ValueError:
            raise RtdsimError(f"the level or the recording of run {number} is no plain number") from None
        runs.append(Run(label or f"run {number}", data, held, options, row))
    alike = {name.casefold(): name for name in (*OPTIONS, *parameters)}
    for key in dict.fromkeys(key for run in runs for key in run.cells):
        if key not in alike.values() and key.casefold() in alike:
            warnings.append(
                f"the column {quoted(key)} is only a condition; {quoted(alike[key.casefold()])} would be used"
            )
    return runs, warnings


def conditions(runs: list[Run]) -> dict[str, dict[str, Any]]:
    """The columns of numbers that differ between the runs, each with its unit."""
    found = {}
    for key in runs[0].cells:
        try:
            quantities = [parse(run.cells.get(key), frozenset()).evaluate({}) for run in runs]
        except RtdsimError:
            continue
        unit = quantities[0].reported
        values = [float(each.value / unit.factor) for each in quantities]
        is_condition = key not in OPTIONS or key in ("volume", "flow", "amount", "duration")
        if is_condition and np.ptp(values) and len({each.dimension for each in quantities}) == 1:
            found[key] = {"values": values, "unit": unit.text}
    return found


def _from_file(name: Any, parameters: Collection[str]) -> tuple[list[tuple[str, dict[str, Any]]], list[str]]:
    table = read_table(read_bytes(path := as_path(name), limits.TABLE_FILE_BYTES), str(name))
    own, beside = table.column("file", "the runs"), Files(Path(path).absolute().parent)
    rows: list[tuple[str, dict[str, Any]]] = [
        (cell, {"file": beside.path_of(cell) if cell else None}) for cell in table.texts(own)
    ]
    for column in set(range(len(table.headers))) - {own}:
        key, unit, cells = (
            split_unit(table.headers[column])[0].strip(),
            table.unit(column),
            table.texts(column),
        )
        option, unit = key.casefold().replace("-", "_").replace(" ", "_"), "" if unit == "-" else unit
        key = option if option in OPTIONS and key not in parameters else key
        if table.kinds[column] == "number" and key not in ("signal", "time", "inlet", "flow_column", "sheet"):
            cells = [
                f"{number!r} {unit}".rstrip() * (number == number)
                for number in table.numbers(column).tolist()
            ]
        for (_, row), cell in zip(rows, cells):
            if key in row:
                raise RtdsimError(f"{name}: two columns are called {quoted(key)}", "Rename one of them.")
            row |= {key: cell} if cell else {}
    skipped = [f"{table.skipped:,} rows that hold no data were skipped"] * bool(table.skipped)
    return rows, [f"{name}: {warning}" for warning in table.warnings + skipped]


def _from_python(given: Any) -> list[tuple[str, dict[str, Any]]]:
    rows = given.to_dict("records") if hasattr(given, "to_dict") else given
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise RtdsimError("the runs must be a file, a DataFrame or a list of mappings", "Give each a 'file'.")
    found = []
    for row in rows:
        own = {"file": row.get("file")}
        for header, value in row.items():
            key, unit = split_unit(str(header))
            if header != "file" and value is not None and value == value:
                own[key.strip()] = f"{value} {unit}" if unit not in ("", "-") else as_written(value)
        found.append((str(own["file"]) if isinstance(own["file"], str | os.PathLike) else "", own))
    return found
