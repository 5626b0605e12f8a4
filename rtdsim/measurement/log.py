"""Columns of readings against time, from a file, a DataFrame or arrays."""

import datetime
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, listed, quoted, suggestion
from ..quantities.values import numbers_of
from ..reading.headers import names_flow, names_time, split_unit, time_unit_in_name
from ..reading.text import as_path, read_bytes
from .options import Options

_BESIDE = ("inlet", "flow_column")


@dataclass(frozen=True)
class Column:
    """With the rows in which it has a reading."""

    header: str
    unit: str
    time: Array
    values: Array

    def between(self, first: float, last: float) -> "Column":
        rows = slice(self.time.searchsorted(first), self.time.searchsorted(last, "right"))
        return replace(self, time=self.time[rows], values=self.values[rows])


@dataclass(frozen=True)
class Log:
    signals: list[Column]
    inlet: Column | None
    flow: Column | None
    time_header: str
    time_unit: str
    is_clock: bool  # the times are those of the day, so their zero means nothing
    skipped: int
    warnings: list[str]
    flows: list[Any]  # other columns that look like a logged flow
    reread: Callable[[Options], "Log"]  # the same table, with other columns
    notes: list[tuple[float, str]] = field(default_factory=list)
    locate: Callable[[Any], float] = float  # from a start or a stop as written
    path: Path | None = None


def read_log(data: Any, signals: Sequence[Any], options: Options) -> Log:
    if hasattr(data, "_residence_times"):
        raise RtdsimError("expected readings, not the result of tracer", "Give what tracer was given.")
    if isinstance(data, str | os.PathLike):
        from ..reading.table import read_table

        path = as_path(data)
        table = read_table(read_bytes(path, limits.TABLE_FILE_BYTES), str(path), options.for_reading())
        return _from_table(table, path, signals, options)
    if unused := [key for key in ("decimal", "time_format", "recording", "sheet") if getattr(options, key)]:
        raise RtdsimError(f"the option {listed(unused)} is for files", "Leave it out.")
    if hasattr(type(data), "to_frame"):  # pandas: the times, or else readings with the times as their index
        data = data.array if signals else data.to_frame(data.name or "signal")
    if hasattr(type(data), "keys"):
        return _from_columns(data, signals, options)
    return _from_arrays(data, list(signals), options)


def _beside(options: Options) -> dict[str, Any]:
    return {key: getattr(options, key) for key in _BESIDE if getattr(options, key) is not None}


def _roles(
    time: Array, values: Array, headers: list[str], units: list[str], options: Options
) -> tuple[list[Column], Column | None, Column | None]:
    """The signals, the inlet and the flow, from columns in that order with NaN for missing readings."""
    columns = [
        Column(header, unit, time[read], row[read])
        for header, unit, row, read in zip(headers, units, values, ~np.isnan(values))
    ]
    flow = columns.pop() if options.flow_column is not None else None
    inlet = columns.pop() if options.inlet is not None else None
    return columns, inlet, flow


def _from_table(table: Any, path: Path, signals: Sequence[Any], options: Options) -> Log:
    from ..reading.series import series_of

    beside = [(column, options.name(key)) for key, column in _beside(options).items()]
    found = series_of(table, options.time, signals, (options.name("time"), options.name("signal")), beside)
    columns, inlet, flow = _roles(found.time, found.values, found.headers, found.units, options)
    chosen = signals or [table.headers.index(columns[0].header) + 1]
    return Log(
        columns,
        inlet,
        flow,
        *(found.time_header, found.time_unit, found.is_clock, found.skipped, found.warnings, found.flows),
        lambda other: _from_table(table, path, chosen, other),
        *(found.notes, found.locate, path),
    )


def _from_arrays(data: Any, signals: list[Any], options: Options) -> Log:
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.shape[1] == 2 and not signals:
        data = tuple(data.T)
    if options.interval is not None and not signals:
        data, signals = None, [data]
    elif isinstance(data, tuple) and len(data) == 2:
        data, signals = data[0], [data[1], *signals]
    beside = _beside(options)
    if not signals or any(isinstance(column, str) for column in [*signals, *beside.values()]):
        raise RtdsimError("expected a file, a DataFrame, or times and readings as arrays")
    if options.where or options.time is not None:
        raise RtdsimError("arrays have no named columns for 'time' or 'where'", "Give a DataFrame.")
    headers = [f"signal {n + 1}" if len(signals) > 1 else "signal" for n in range(len(signals))]
    table = dict(zip(headers, signals)) | {key.removesuffix("_column"): each for key, each in beside.items()}
    names: dict[str, Any] = {key: key.removesuffix("_column") for key in beside}
    if data is not None:
        table, names = {"time": data, **table}, names | {"time": "time"}
    return _from_columns(table, headers, replace(options, **names))


def _from_columns(data: Any, signals: Sequence[Any], options: Options) -> Log:
    table = {str(key): data[key] for key in data.keys()}  # noqa: SIM118
    index, interval = getattr(data, "index", None), options.for_reading().interval
    if index is not None and not interval and (index.name or len(table) == 1 or index.dtype.kind in "fmM"):
        table = {str(index.name or "time"): index, **table}
    durations = [header for header, column in table.items() if _kind_of(column) == "m"]
    units = {header: split_unit(header)[1] for header in table}
    for header, column in table.items():
        table[header], carried = numbers_of(column)
        units[header] = carried or units[header]

    def find(wanted: Any) -> str:
        for position, header in enumerate(table, 1):
            if str(wanted) in (header, split_unit(header)[0]) or (
                wanted == position and str(wanted) not in table
            ):
                return header
        raise RtdsimError(f"there is no column {quoted(wanted)}", suggestion(wanted, table))

    if interval and options.time is not None:
        raise RtdsimError("both times and an interval are given", "Keep one of them.")
    timed = [h for h, values in table.items() if names_time(h) or h in durations or _kind_of(values) == "M"]
    header = find(options.time) if options.time is not None else [*timed, *([] if interval else table), ""][0]
    beside, labels = list(map(find, _beside(options).values())), list(map(find, options.where or {}))
    chosen = list(map(find, signals)) or [h for h in table if h not in (header, *beside, *labels)]
    if not chosen or (len(chosen) > 1 and not signals):
        raise RtdsimError(
            f"{len(chosen)} columns could be the signal: {listed(chosen, 14)}", "Choose with 'signal'."
        )
    headers = chosen + beside
    numbers = _numbers([table[name] for name in headers + [header] * (not interval)])
    for label, value in zip(labels, (options.where or {}).values()):
        from ..reading.table import matching

        numbers[:, ~matching([str(cell).strip() for cell in table[label]], label, value)] = -np.inf
    rows = np.flatnonzero(numbers[0] != -np.inf)
    if interval:
        (step, unit), header, is_clock = interval, "rows", False
        time, values = step * np.arange(len(rows)), numbers[:, rows]
    else:
        kind, time, values = _kind_of(table[header]), numbers[-1, rows], numbers[:-1, rows]
        unit, is_clock = (
            "s" if kind == "M" else units[header] or time_unit_in_name(header),
            kind == "M",
        )
    complete = ~np.isnan(time) & ~np.isnan(values).all(0)
    time, values, skipped = time[complete], values[:, complete], int((~complete).sum())
    if (backwards := np.diff(time) < 0).any():
        hint = "Sort the rows. If they belong to several sites, choose one with 'where'."
        raise RtdsimError(f"time runs backwards at row {rows[complete][backwards.argmax() + 1] + 1}", hint)
    others = [name for name in table if name not in (header, *headers) and _kind_of(table[name]) in "fiu"]
    columns, inlet, flow = _roles(time, values, headers, [units[name] for name in headers], options)
    return Log(
        *(columns, inlet, flow, header, unit, is_clock, skipped),
        [f"{skipped:,} row(s) without a time or a reading were skipped"] * bool(skipped),
        [name for name in others if names_flow(name, units[name])],
        lambda other: _from_columns(data, chosen, other),
    )


def _kind_of(column: Any) -> str:
    """NumPy's letter for its type. A column of dates with a time zone has that of dates too."""
    kind = getattr(getattr(column, "dtype", None), "kind", None) or "O"
    first = next(iter(column), None) if kind == "O" and isinstance(column, Iterable) else None
    if isinstance(first, datetime.datetime | datetime.timedelta):
        return "M" if isinstance(first, datetime.datetime) else "m"
    return kind if hasattr(column, "dtype") else "f"


def _numbers(columns: list[Any]) -> Array:
    """Dates become seconds from the first of them."""

    def floats(column: Any) -> Array:
        if _kind_of(column) != "M":
            return np.asarray(column, float)
        ticks = np.where(np.ma.getmask(column), np.datetime64("NaT", "ns"), np.asarray(column, "M8[ns]"))
        return (ticks - ticks[~np.isnat(ticks)][0]) / np.timedelta64(1, "s")

    try:
        table = np.array(list(map(floats, columns)))
    except (ValueError, TypeError, IndexError):
        table = np.zeros(0)
    if table.ndim != 2 or np.isinf(table).any():
        raise RtdsimError("times and readings must be lists of finite numbers, all of one length")
    return table
