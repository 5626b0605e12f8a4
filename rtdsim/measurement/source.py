"""Readings against time, from a file, a DataFrame or arrays."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, listed, quoted, suggestion
from ..reading.choices import Choices
from ..reading.headers import names_time, split_unit, time_unit_in_name
from ..reading.text import as_path, read_bytes


@dataclass(frozen=True)
class Source:
    time: Array
    values: Array  # column by time
    headers: list[str]
    units: list[str]
    time_header: str = "time"
    time_unit: str = ""
    is_clock: bool = False  # the times are those of the day, so their zero means nothing
    notes: list[tuple[float, str]] = field(default_factory=list)
    skipped: int = 0
    warnings: list[str] = field(default_factory=list)
    locate: Callable[[Any], float] = float  # from a start or a stop as written
    path: Path | None = None


def read_source(data: Any, time: Any, columns: Sequence[Any], inlet: Any, choices: Choices) -> Source:
    """The inlet, if there is one, is the last column."""
    if hasattr(data, "_residence_times"):
        raise RtdsimError("expected readings, not the result of tracer", "Give what tracer was given.")
    if hasattr(data, "to_frame"):  # a pandas Series: the times, or else readings with the times as its index
        data = np.asarray(data) if columns else data.to_frame(data.name or "signal")
    if inlet is not None and not columns and not isinstance(data, tuple):
        columns = [_other_column(data, time, inlet, choices)]
    columns = [*columns, *([] if inlet is None else [inlet])]
    if isinstance(data, str | os.PathLike):
        return _from_file(as_path(data), time, columns, choices)
    if hasattr(data, "keys"):
        return _from_columns(data, time, columns)
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.shape[1] == 2 and not columns:
        data = tuple(data.T)
    if isinstance(data, tuple) and len(data) == 2:
        data, columns = data[0], [data[1], *columns]
    if not columns or any(isinstance(column, str) for column in columns):
        raise RtdsimError("expected a file, a DataFrame, or times and readings as arrays")
    headers = [
        f"signal {n + 1}" if len(columns) > 1 + (inlet is not None) else "signal" for n in range(len(columns))
    ]
    return _from_arrays(data, columns, headers if inlet is None else [*headers[:-1], "inlet"], "time")


def _from_file(path: Path, time: Any, columns: Sequence[Any], choices: Choices) -> Source:
    from ..reading.series import read_series

    options = choices.option("time"), choices.option("signal")
    found = read_series(read_bytes(path, limits.TABLE_FILE_BYTES), str(path), time, columns, options, choices)
    about = found.time_header, found.time_unit, found.is_clock, found.notes, found.skipped, found.warnings
    return Source(found.time, found.values, found.headers, found.units, *about, found.locate, path)


def _other_column(data: Any, time: Any, inlet: Any, choices: Choices) -> Any:
    """Beside the time and the inlet, if just one is left."""
    if isinstance(data, str | os.PathLike):
        from ..reading.table import read_table

        known = _from_file(as_path(data), time, [inlet], choices)
        headers = read_table(read_bytes(as_path(data), limits.TABLE_FILE_BYTES), str(data), choices).headers
    else:
        known, headers = (
            read_source(data, time, [inlet], None, choices),
            list(data.keys() if hasattr(data, "keys") else []),
        )
    if len(others := [h for h in headers if str(h) not in (known.time_header, *known.headers)]) != 1:
        raise RtdsimError(
            "the outlet's column is not clear",
            f"Choose it with {choices.option('signal')}: {listed(others, 14)}.",
        )
    return others[0]


def _from_columns(data: Any, time: Any, columns: Sequence[Any]) -> Source:
    table = {str(key): data[key] for key in data.keys()}  # noqa: SIM118
    index = getattr(data, "index", None)
    if index is not None and (index.name or len(table) == 1 or index.dtype.kind in "fmM"):
        table = {str(index.name or "time"): index, **table}

    def find(wanted: Any) -> str:
        for position, header in enumerate(table, 1):
            if str(wanted) in (header, split_unit(header)[0]) or (
                wanted == position and str(wanted) not in table
            ):
                return header
        raise RtdsimError(f"there is no column {quoted(wanted)}", suggestion(wanted, table))

    timed = [h for h, values in table.items() if names_time(h) or np.asarray(values).dtype.kind in "mM"]
    header = find(time) if time is not None else [*timed, *table, ""][0]
    chosen = [find(column) for column in columns] or [other for other in table if other != header]
    if not chosen or (len(chosen) > 1 and not columns):
        raise RtdsimError(
            f"{len(chosen)} columns could be the signal: {listed(chosen, 14)}", "Choose with 'signal'."
        )
    return _from_arrays(table[header], [table[name] for name in chosen], chosen, header)


def _from_arrays(time: Any, columns: Sequence[Any], headers: list[str], time_header: str) -> Source:
    unit = split_unit(time_header)[1] or time_unit_in_name(time_header)
    try:
        times = np.asarray(time)
        if (kind := times.dtype.kind) in "mM":
            times, unit = (
                (times - (times[~np.isnat(times)][0] if kind == "M" else 0)) / np.timedelta64(1, "s"),
                "s",
            )
        table = np.array([times, *map(np.asarray, columns)], float)
    except (ValueError, TypeError, IndexError):
        table = np.zeros(0)
    if table.ndim != 2 or np.isinf(table).any():
        raise RtdsimError("times and readings must be lists of finite numbers, all of one length")
    complete = ~np.isnan(table).any(0)
    if (backwards := np.diff(table[0, complete]) < 0).any():
        raise RtdsimError(
            f"time runs backwards at row {np.flatnonzero(complete)[backwards.argmax() + 1] + 1}",
            "Sort the rows.",
        )
    source = Source(
        table[0, complete],
        table[1:, complete],
        headers,
        [split_unit(h)[1] for h in headers],
        time_header,
        unit,
        kind == "M",
    )
    skipped = int((~complete).sum())
    return replace(
        source,
        skipped=skipped,
        warnings=[f"{skipped:,} row(s) without a time or a reading were skipped"] * bool(skipped),
    )
