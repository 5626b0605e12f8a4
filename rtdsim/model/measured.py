"""The table of a measured zone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted, within
from ..quantities.expression import parse
from ..quantities.scales import in_unit
from ..quantities.units import TIME, Unit, parse_unit
from ..reading.fields import check_keys, expect_text
from ..reading.files import Files
from ..zones.measured import Measured

_MOST_NEGATIVE = 0.05  # of the area; noise about a baseline gives less


@dataclass(frozen=True)
class MeasuredTable:
    shape: Measured
    time_unit: Unit | None  # None for the model's own
    warnings: list[str]

    def at(self, values: object, name: str) -> "MeasuredTable":
        return self


def read_measured(zone: dict[str, Any], name: str, files: Files, line: int) -> MeasuredTable:
    subject = f"measured zone {quoted(name)}"
    with concerning(subject, line):
        if ("points" in zone) == ("file" in zone):
            raise RtdsimError("it needs 'points', 'file' or 'formula'", "Give exactly one of them.")
        times, values, unit, warnings = (
            _from_file(zone, files) if "file" in zone else _from_points(zone, line)
        )
        if len(times) > limits.MEASURED_POINTS:
            cause = f"its {len(times):,} points are past the limit of {limits.MEASURED_POINTS:,}"
            raise RtdsimError(cause, "Average neighbouring rows.")
        if (backwards := np.diff(times) < 0).any():
            raise RtdsimError(
                f"its time runs backwards at point {backwards.argmax() + 2}", "Sort it by time."
            )
        if not 0 <= times[0] <= times[-1] < 1e60:
            raise RtdsimError(
                f"its times run from {times[0]:g} to {times[-1]:g}", "Count them from the injection."
            )
        if abs(values).max() > 1e100:
            raise RtdsimError("its values are past the limit of 1e100", "Scale them down.")
        positive, negative = (
            float(np.diff(times) @ (v[1:] + v[:-1])) / 2 for v in np.maximum([values, -values], 0)
        )
        if not 1e-200 < positive < 1e200:
            raise RtdsimError("its curve has no area", "Give two points or more, with values above zero.")
        if negative > _MOST_NEGATIVE * positive:
            cause = (
                f"{negative / (positive + negative):.0%} of its area is negative, which no residence "
                "times give"
            )
            raise RtdsimError(cause, "Correct the baseline.")
        # Points a rounding error apart are one jump.
        times = times[
            np.maximum.accumulate(
                np.arange(len(times)) * (np.diff(times, prepend=-np.inf) > 1e-9 * times[-1])
            )
        ]
        shape = Measured(times, values)
        if not (shape.mean > 0 and shape.cumulants()[1] > 0):
            raise RtdsimError("its negative values leave it no mean or variance", "Correct the baseline.")
    if abs(shape.area - 1) > 0.01:
        warnings.append(f"its area is {shape.area:.4g}, and was scaled to 1")
    if negative:
        warnings.append("it has negative values, so curves may be negative too")
    return MeasuredTable(shape, unit, [f"{subject}: {warning}" for warning in warnings])


def _from_points(zone: dict[str, Any], line: int) -> tuple[Array, Array, Unit | None, list[str]]:
    check_keys(zone, ("type", "points", "flow", "initial", "decay"), "a table of points", line)
    rows = zone["points"].tolist() if isinstance(zone["points"], np.ndarray) else zone["points"]
    if (
        not isinstance(rows, list)
        or not rows
        or not all(isinstance(row, list) and len(row) == 2 for row in rows)
    ):
        raise RtdsimError("'points' must be pairs of time and value", "Write [[0, 0], [1, 1], [2, 0]].")
    columns, units = [], []
    for column in zip(*rows[: limits.MEASURED_POINTS + 1]):
        cells = [parse(cell, frozenset()).evaluate({}) for cell in column]
        units.append(next((cell.reported for cell in cells if not cell.is_plain), None))
        with concerning("a point"):
            columns.append(
                np.array([in_unit(cell, units[-1] or cell.reported, True) for cell in cells], float)
            )
    if units[0] and units[0].dimension != TIME:
        raise RtdsimError(f"its times are in {units[0].text}", "Use s, min, h or d.")
    return columns[0], columns[1], units[0], []


def _from_file(zone: dict[str, Any], files: Files) -> tuple[Array, Array, Unit | None, list[str]]:
    from ..reading.series import read_series

    name = expect_text(zone["file"], "'file'", 0)
    content, options = files.read(name), ("'time:'", "'signal:'")
    try:  # the column that rtdsim itself writes
        series = read_series(content, name, zone.get("time"), [zone.get("signal", "E")], options)
    except RtdsimError:
        if "signal" in zone:
            raise
        series = read_series(content, name, zone.get("time"), [], options)
    with within(name):
        unit = parse_unit(series.time_unit) if series.time_unit else None
    return series.time, series.values[0], unit, list(series.warnings)
