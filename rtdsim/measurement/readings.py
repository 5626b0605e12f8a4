"""A test made ready for analysis or fitting: its time zero, kind and baselines settled, and each stated."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, listed, quoted, suggestion, within
from ..model.units import TIME, parse_unit
from ..reading.choices import Choices
from .levels import KINDS, Baseline, Levels
from .source import Source, read_source

FEWEST_ROWS = 4
_INJECTION = re.compile(
    r"start|begin|inje|dye|tracer|pulse|dos[ei]|salt|spike|step|add|\bt ?=? ?0", re.IGNORECASE
)


@dataclass(frozen=True)
class Inlet:
    """A measured inlet curve, above its baseline."""

    values: Array
    main: slice  # the rows of the injection itself
    variance: float
    third_moment: float
    column: Levels
    baseline_error: float


@dataclass(frozen=True)
class Readings:
    time: Array  # from the time zero; negative before it
    columns: list[Levels]
    baselines: list[Baseline]
    headers: list[str]
    units: list[str]
    time_unit: str
    kind: str
    level: float | None  # as given
    inlet: Inlet | None
    stated: dict[str, Any]  # what was used, for the user to check
    warnings: list[str]
    paths: tuple[Path, ...]
    guessed: bool  # the kind was told from the curve


def prepare(
    data: Any,
    signals: Sequence[Any],
    *,
    time: Any = None,
    inlet: Any = None,
    kind: str | None = None,
    start: Any = None,
    stop: Any = None,
    baseline: Any = "auto",
    level: float | None = None,
    time_unit: str | None = None,
    prefix: str = "",
    **choices: Any,
) -> Readings:
    if unknown := choices.keys() - {"decimal", "time_format", "recording", "sheet"}:
        raise RtdsimError(
            f"unknown option {listed(sorted(unknown))}", "The options are listed in help(rtdsim.tracer)."
        )
    if kind is not None and kind not in KINDS:
        raise RtdsimError(f"unknown kind of test {quoted(kind)}", suggestion(kind, KINDS))
    if level is not None and not (isinstance(level, numbers.Real) and abs(float(level)) < 1e100):
        raise RtdsimError(f"the level is {level!r:.40}", "Give a reading, as a number.")
    reading = Choices(**{key: value for key, value in choices.items() if value is not None}, prefix=prefix)
    source = read_source(data, time, signals, inlet, reading)
    with within(str(source.path or "")):
        source = _rows_of_the_test(source, start, stop, reading)
        factor, unit = _time_unit(source, time_unit)
        count, warnings = len(source.headers) - (inlet is not None), list(source.warnings)
        zero, why = _time_zero(source, start, inlet is not None, warnings, reading)
        elapsed = (source.time - zero) * factor
        columns = [Levels(elapsed, values) for values in source.values]
        guessed, kind = (
            kind is None and level is None,
            kind or ("step" if level is not None else columns[-(inlet is not None)].kind()),
        )
        if guessed and kind != "pulse":
            warnings.append(
                f"the readings move to a new level, so this is taken as a {kind}; "
                f"{reading.option('kind')} sets it"
            )
        feed = None
        if inlet is not None:
            feed, middle = _inlet(columns[-1], kind, baseline if baseline in ("linear", "none") else "auto")
            zero, why, elapsed = zero + middle / factor, "the middle of the inlet's signal", elapsed - middle
            if any(_half_way(column) < columns[-1].rise - 1 for column in columns[:count]):
                warnings.append("the outlet responds before the inlet: check that they are not swapped")
        if (elapsed > 0).sum() < FEWEST_ROWS - 1:
            raise RtdsimError(
                f"only {(elapsed > 0).sum()} readings follow the time zero, {zero:.10g} ({why})",
                "Check the start.",
            )
        baselines = [column.baseline(kind, baseline) for column in columns[:count]]
    stated = {
        "file": source.path and (source.path.name if source.path.is_absolute() else source.path.as_posix()),
        "time_column": source.time_header,
        "signal_columns": source.headers[:count],
        "inlet_column": None if inlet is None else source.headers[-1],
        "time_zero": float(zero),
        "time_zero_from": why,
        "baselines": [each.words for each in baselines],
        "rows": len(elapsed),
        "skipped_rows": source.skipped,
        "options": as_options(
            start=start, stop=stop, baseline=baseline, level=level, time_unit=time_unit, **choices
        )
        | as_options(kind=None if guessed else kind)
        | (as_options(time=time, signal=signals, inlet=inlet) if source.path else {}),
    }
    paths = (source.path,) if source.path else ()
    named = source.headers[:count], source.units[:count]
    return Readings(
        elapsed, columns[:count], baselines, *named, unit, kind, level, feed, stated, warnings, paths, guessed
    )


def as_options(**given: Any) -> dict[str, Any]:
    """Those that were given, as the command would take them."""
    listing = {key: list(map(str, value)) for key, value in given.items() if isinstance(value, list | tuple)}
    single = {
        k: v is True or str(v)
        for k, v in given.items()
        if k not in listing and v is not None and v is not False
    }
    return single | {key: values for key, values in listing.items() if values}


def _located(source: Source, written: Any, option: str) -> float:
    with concerning(option):
        try:
            return source.locate(written)
        except (TypeError, ValueError):
            raise RtdsimError(
                f"{quoted(written)} is not a time", "Give a value of the time column."
            ) from None


def _rows_of_the_test(source: Source, start: Any, stop: Any, reading: Choices) -> Source:
    first, last, steps = 0, len(source.time), np.diff(source.time)
    if stop is not None:
        option = reading.option("stop")
        last = int(source.time.searchsorted(end := _located(source, stop, option), "right"))
        if end > source.time[-1] + steps.sum():
            note = f"{option} {stop} is long after the last reading, and leaves nothing out"
            source = replace(source, warnings=[*source.warnings, note])
    if source.is_clock and len(steps) > 20 and steps[:3].max() > 20 * steps[3:].max():
        stale = 1 + int(steps.argmax())
        if start is None or _located(source, start, reading.option("start")) > source.time[stale - 1]:
            kept = [warning for warning in source.warnings if not warning.startswith("time jumps")]
            note = f"the first {stale} row(s) are followed by a long gap, and were left out as stale"
            first, source = stale, replace(source, warnings=[*kept, note], skipped=source.skipped + stale)
    time, values = source.time[first:last], source.values[:, first:last]
    if len(time) < FEWEST_ROWS or time[0] == time[-1]:
        raise RtdsimError(
            f"the signal is too short: {len(set(time))} time(s)", f"It needs at least {FEWEST_ROWS}."
        )
    for header, column in zip(source.headers, values):
        if not 1e-12 * abs(column).max() < np.ptp(column) < 1e100:
            cause = "is constant" if abs(column).max() < 1e100 else "is past the limit of 1e100"
            raise RtdsimError(
                f"the signal {quoted(header)} {cause}", f"Choose another with {reading.option('signal')}."
            )
    if not 1e-60 < time[-1] - time[0] < 1e60:
        raise RtdsimError("the times are past the limits of 1e-60 to 1e60", "Use another unit.")
    return replace(source, time=time, values=values)


def _time_unit(source: Source, wanted: str | None) -> tuple[float, str]:
    """A unit that is asked for names a column that has none, and is converted to from one that has."""
    wanted = wanted or ("s" if source.is_clock else source.time_unit)
    if not wanted:
        return 1.0, ""
    with concerning("the time unit"):
        units = [parse_unit(text) for text in (source.time_unit or wanted, wanted)]
        for unit in units:
            if unit.dimension != TIME:
                raise RtdsimError(f"{quoted(unit.text)} is not a time", "Use s, min, h or d.")
    return units[0].factor / units[1].factor, units[1].text


def _time_zero(
    source: Source, start: Any, has_inlet: bool, warnings: list[str], reading: Choices
) -> tuple[float, str]:
    time, option = source.time, reading.option("start")
    if start is not None:
        zero = _located(source, start, option)
        if time[0] - zero > max(3 * (time[1] - time[0]), 0.1 * (time[-1] - time[0])):
            warnings.append(
                f"{option} {start} is long before the first reading, at {time[0]:.10g} in the time column"
            )
        return zero, f"{option} {start}"
    levels = Levels(time, source.values[-1 if has_inlet else 0])
    if has_inlet:
        return float(time[levels.foot]), "the inlet's rise"
    rise, risen = levels.rise, time[levels.rise]
    notes = [note for note in source.notes if time[0] <= note[0] <= risen]
    telling = [note for note in notes if _INJECTION.search(note[1])]
    if time[0] < 0 < time[-1] and not source.is_clock and not telling:
        return 0.0, "the time column's own zero"
    if notes:
        # A note just where the signal jumps marks the injection, whatever it says.
        at_the_jump = notes[-1][0] >= time[max(rise - 1, 0)] and abs(
            np.diff(source.values[0])[rise - 1]
        ) > 0.5 * np.ptp(source.values[0])
        zero, text = (notes if at_the_jump else telling or notes)[-1]
        same = [when for when, other in source.notes if other == text]
        name = f"{text}#{same.index(zero) + 1}" if len(same) > 1 else text
        if len(notes) > 1 or not telling:
            also = f", out of {listed(other for _, other in notes)}" if len(notes) > 1 else ""
            warnings.append(f"the note {quoted(name)} is taken as the injection{also}; {option} sets it")
        return zero, f"the note {quoted(name)}"
    if not source.is_clock and 0 <= time[0] <= time[-1] - time[0]:
        if time[0] > max(3 * (time[1] - time[0]), 0.02 * time[-1]):
            warnings.append(f"the first row is at {time[0]:.6g}, but times count from 0; {option} sets it")
        return 0.0, "the time column's own zero"
    warnings.append(f"nothing marks the injection, so times count from the first row; {option} sets it")
    return float(time[0]), "the first row"


def _half_way(column: Levels) -> int:
    return int((abs(column.calm - column.calm[0]) > column.range / 2).argmax())


def _inlet(column: Levels, kind: str, choice: str) -> tuple[Inlet, float]:
    """And its mean time."""
    baseline = column.baseline(kind, choice)
    values, time = column.values - baseline.values, column.time
    if kind == "pulse":
        values = values * np.sign(values[abs(values).argmax()])
        # A drifting baseline would swamp the moments of a short injection, so they are taken near it alone.
        high = np.flatnonzero(values > 0.2 * values.max())
        low = np.flatnonzero(values <= 0.01 * values.max())
        first, last = low[low < high[0]].max(initial=0), low[low > high[-1]].min(initial=len(values) - 1)
        main = slice(max(2 * first - high[0], 0), 2 * (2 * last - high[-1]) - last + 1)
        ages, shares = time[main], values[main] * trapezoid_weights(time[main])
    else:
        main, (ages, shares) = slice(None), _rise_of_a_step(column, kind)
    if not shares.sum():
        raise RtdsimError(f"the inlet's column shows no {kind}", "Check the column and the kind of test.")
    mean = float(shares @ ages / shares.sum())
    variance, third = (float(shares @ (ages - mean) ** power / shares.sum()) for power in (2, 3))
    return Inlet(values, main, max(variance, 0.0), third, column, baseline.error(column.noise)), mean


def _rise_of_a_step(column: Levels, kind: str) -> tuple[Array, Array]:
    """Ages and shares near the step alone, since noise long after it would swamp its moments."""
    before = (column.start_level(kind) or (float(column.values[0]), ""))[0]
    done = (column.calm - before) / ((column.ending - before) or math.inf)
    width = max(int((done > 0.9).argmax()) - column.rise, 0) + 2
    near = slice(max(column.rise - width, 0), column.rise + 4 * width)
    time = column.time[near]
    ages = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
    return ages, np.diff(done[near], prepend=0, append=float(done.any()))


def trapezoid_weights(time: Array) -> Array:
    return np.convolve(np.diff(time), [0.5, 0.5])
