"""The residence time distribution that a tracer test shows."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.indices import QUANTILES, checked_shares, hydraulic_indices
from ..arrays import Array
from ..errors import RtdsimError, within
from ..simulation.stored import Stored
from .curves import curves_of, steadily_rising
from .doubts import Doubts
from .readings import Readings, as_options, prepare, trapezoid_weights
from .vessel import Known, known_from


@dataclass(frozen=True, eq=False, repr=False)
class Tracer(Stored):
    """A measured distribution. `time` counts from the time zero, and goes on through any added tail."""

    _kind = "tracer"

    time: Array
    E: Array
    F: Array
    mean: float
    variance: float
    skewness: float
    indices: dict[str, float]  # as in a `Distribution`
    kind: str
    size: float  # a pulse's area, or a step's height
    tail_share: float
    other_mean: float | None  # under the other reasonable baseline
    space_time: float | None
    recovery: float | None
    dead_share: float | None  # of the volume, as far as the mean falls short of V/Q
    early_share: float  # by which more has left after a tenth of the mean than from an ideal tank
    time_unit: str
    signal_unit: str
    readings: Array  # rows of (time, reading, baseline)
    used: dict[str, Any]  # the columns, time zero and baseline
    warnings: tuple[str, ...] = ()
    _paths: tuple[Path, ...] = field(default=(), compare=False)

    @property
    def washout(self) -> Array:
        return 1 - self.F

    @property
    def I(self) -> Array:  # noqa: E743
        return self.washout / self.mean

    @property
    def intensity(self) -> Array:
        """NaN once less than 2% is left, where it shows only the noise and the end of the record."""
        return np.divide(self.E, self.washout, out=np.full_like(self.E, np.nan), where=self.washout > 0.02)

    def quantile(self, share: Any) -> Any:
        """The time by which this share of the tracer has left, or these shares."""
        shares, rising = checked_shares(share), steadily_rising(self.time, self.F)
        return np.reshape([_reached(self.time, rising, each) for each in shares.flat], shares.shape)[()]

    def _residence_times(self) -> tuple[Array, Array]:
        """Ages and their shares. Where noise makes a share negative, it is pooled with its neighbours."""
        if self.kind == "pulse":
            ages, passed = self.time, np.cumsum(self.E * trapezoid_weights(self.time))
        else:
            ages = np.concatenate([self.time[:1], (self.time[1:] + self.time[:-1]) / 2, self.time[-1:]])
            passed = np.append(self.F, 1)
        return np.maximum(ages, 0), np.diff(steadily_rising(ages, passed)[:-1], prepend=0, append=1)

    def _inputs(self) -> list[Path]:
        return list(self._paths)

    def __repr__(self) -> str:
        return (
            f"<rtdsim.Tracer: {self.kind}, mean {self.mean:g} {self.time_unit}, variance {self.variance:g}>"
        )


def tracer(
    data: Any,
    signal: Any = None,
    *,
    volume: Any = None,
    flow: Any = None,
    amount: Any = None,
    signal_unit: str | None = None,
    tail: bool = False,
    **reading: Any,
) -> Tracer:
    """Analyse a pulse, step or washout test: `tracer(path)`, `tracer(frame)` or `tracer(times, readings)`.

    `reading` takes `time`, `inlet`, `kind`, `start`, `stop`, `baseline`, `level` and `time_unit`, and for a
    file `decimal`, `time_format`, `recording` and `sheet`, as the command does.
    """
    if (
        isinstance(signal, list | tuple)
        and 1 < len(signal) < 30
        and (isinstance(data, str | os.PathLike) or hasattr(data, "columns"))
    ):
        raise RtdsimError("'signal' names several columns", "Call tracer once for each.")
    readings = prepare(data, [] if signal is None else [signal], **reading)
    return analyse(readings, 0, volume, flow, amount, signal_unit, tail)


def analyse(
    readings: Readings, number: int, volume: Any, flow: Any, amount: Any, signal_unit: str | None, tail: bool
) -> Tracer:
    unit, baseline = signal_unit or readings.units[number], readings.baselines[number].values
    known = known_from(volume, flow, amount, readings.time_unit, unit)
    with within(str(readings.paths[0]) if readings.paths else ""):
        curves = curves_of(readings, number, baseline, tail)
        mean, variance, third = curves.moments
        if inlet := readings.inlet:
            variance, third = (
                variance - inlet.variance,
                third - inlet.third_moment,
            )  # the time zero is its mean
        if not mean > 0:
            raise RtdsimError(
                f"the mean residence time comes out as {mean:.3g}",
                "Check the start, baseline and kind of test.",
            )
    doubts = Doubts(readings, number, curves, tail)
    warnings = doubts.of_the_readings() + doubts.of_the_noise()
    if not variance > 0:
        variance = math.nan
        warnings.append("noise, the baseline or too few rows leave no variance to be told")
    if broad := inlet and inlet.variance > 0.05 * variance:
        warnings.append(
            "the inlet's signal is broad: the moments allow for it, but not the curves or quantiles"
        )
    if not inlet and np.diff(curves.F).max() > 0.5 and np.diff(curves.time).min() > 0.05 * mean:
        warnings.append("most of the tracer passes between two readings, too few to trust the moments")
    rising = steadily_rising(curves.time, curves.F)
    quantiles = [_reached(curves.time, rising, share) for share in QUANTILES]
    early = math.nan if broad else float(np.interp(0.1 * mean, curves.time, rising)) + math.expm1(-0.1)
    recovery = abs(curves.size) / known.area if known.area and readings.kind == "pulse" else None
    dead = None if known.space_time is None else 1 - mean / known.space_time
    used: dict[str, Any] = readings.stated | {
        key: [readings.stated[key][number]] for key in ("signal_columns", "baselines")
    }
    used["options"] = used["options"] | as_options(
        volume=volume, flow=flow, amount=amount, signal_unit=signal_unit, tail=bool(tail)
    )
    if "signal" in used["options"]:
        used["options"]["signal"] = [used["options"]["signal"][number]]
    return Tracer(
        time=curves.time,
        E=curves.E,
        F=curves.F,
        mean=mean,
        variance=variance,
        skewness=third / variance**1.5,
        indices=hydraulic_indices(mean, variance, quantiles, known.space_time),
        kind=readings.kind,
        size=curves.size,
        tail_share=curves.added,
        other_mean=None if math.isnan(doubts.other_mean) else doubts.other_mean,
        space_time=known.space_time,
        recovery=recovery,
        dead_share=None if dead is None else max(dead, 0.0),
        early_share=float(np.maximum(early, 0.0)),
        time_unit=known.time_unit,
        signal_unit=unit,
        readings=np.column_stack([readings.time, readings.columns[number].values, baseline]),
        used=used,
        warnings=(
            *readings.warnings,
            *assumed_unit(readings, known),
            *warnings,
            *_signs(recovery, dead, early),
        ),
        _paths=readings.paths,
    )


def _reached(time: Array, rising: Array, share: float) -> float:
    """NaN if the curve stops short of it."""
    if not rising[-1] >= share:
        return math.nan
    after = int(rising.searchsorted(share))
    rows = slice(max(after - 1, 0), after + 1)
    return float(np.interp(share, rising[rows], time[rows]))


def assumed_unit(readings: Readings, known: Known) -> list[str]:
    return [f"the times have no unit, and are taken to be in {known.time_unit}"] * (
        known.time_unit != readings.time_unit
    )


def _signs(recovery: float | None, dead: float | None, early: float) -> list[str]:
    signs = []
    if recovery is not None and abs(recovery - 1) > 0.1:
        cause = (
            "some is lost, bypasses unseen or is still inside"
            if recovery < 1
            else "check the amount, flow and calibration"
        )
        signs.append(f"{recovery:.0%} of the tracer was recovered: {cause}")
    if dead is not None and dead > 0.05:
        signs.append(f"the mean is {dead:.0%} short of V/Q, a sign of dead volume")
    if dead is not None and dead < -0.05:
        signs.append(
            f"the mean is {-dead:.0%} above V/Q: check V, Q and the time zero, or whether tracer is held back"
        )
    if early > 0.05:
        signs.append(f"{early:.0%} more leaves early than from an ideal tank, a sign of a bypass")
    return signs
