"""The rows of a test that a fit is to match, with their weights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..measurement.curves import curves_of
from ..measurement.doubts import Doubts
from ..measurement.readings import Readings
from ..measurement.vessel import Known

_ENOUGH_ROWS = 10_000


@dataclass(frozen=True)
class Target:
    """The rows that are fitted."""

    time: Array
    signals: Array  # by column and time, above their baselines
    weights: Array
    kind: str
    inlet: tuple[Array, Array] | None  # its times and values
    scales: list[float | None]  # of each column, if given
    free_baseline: bool
    baseline_errors: list[float]  # standard errors of the baselines that were taken off
    averaged: int = 1  # readings to a row

    def thinned(self, most: int) -> "Target":
        rows = slice(None, None, -(-len(self.time) // most))
        return replace(
            self, time=self.time[rows], signals=self.signals[:, rows], weights=self.weights[:, rows]
        )

    @property
    def linear_unknowns(self) -> int:
        return self.scales.count(None) + self.free_baseline * len(self.scales)


def first_look(readings: Readings) -> tuple[tuple[float, float] | None, list[str]]:
    """The moments of the first column, and the doubts about each."""
    moments, warnings = None, []
    for number, baseline in enumerate(readings.baselines):
        try:
            curves = curves_of(readings, number, baseline.values)
        except RtdsimError:
            continue
        mean, variance, _ = curves.moments
        if not number and mean > 0:
            moments = mean, variance - (readings.inlet.variance if readings.inlet else 0)
        # A tail that is cut off spoils the moments, but not a fit.
        said = Doubts(readings, number, curves, tail=True).of_the_readings()
        warnings += [
            f"{readings.headers[number]}: {doubt}" if len(readings.headers) > 1 else doubt for doubt in said
        ]
    inlet = readings.inlet if readings.kind == "pulse" else None
    if inlet and not 0.8 < inlet.values.sum() / inlet.values[inlet.main].sum() < 1.25:
        warnings.append(
            "much of the inlet's area lies outside its main peak; if that is drift and not "
            "tracer, the fit is misled"
        )
    return moments, warnings


def target_of(
    readings: Readings, known: Known, weights: str, scale: float | None, free_baseline: bool
) -> Target:
    # At the time zero itself a reading may be from before or after the jump that many models make there.
    rows = slice(0 if readings.inlet else int(readings.time.searchsorted(0, "right")), None)
    signals = np.array(
        [(column.values - base.values)[rows] for column, base in zip(readings.columns, readings.baselines)]
    )
    sizes = np.maximum(abs(signals).max(1, keepdims=True), 1e-300)
    if weights == "relative":
        spread = np.maximum(abs(signals), 1e-3 * sizes)
    else:  # columns in one unit count as they stand, and others each by its own size
        spread = np.broadcast_to(sizes if len(set(readings.units)) > 1 else 1.0, signals.shape)
    scales: list[float | None] = [scale] * len(signals)
    if scale is None and not readings.inlet:
        if readings.kind == "pulse":
            scales = [known.area] * len(signals)
        elif readings.level is not None:
            scales = [readings.level - float(base.values[0]) for base in readings.baselines]
    inlet, kind = readings.inlet and (readings.time, readings.inlet.values), readings.kind
    if inlet and kind == "washout":  # a step down from the level that everything starts at
        inlet = inlet[0], inlet[1] - inlet[1][0]
        signals = signals - np.array(
            [
                [signal[: max(len(column.lead_in), 1)].mean()]
                for signal, column in zip(signals, readings.columns)
            ]
        )
    errors = [c.noise / math.sqrt(base.readings) for c, base in zip(readings.columns, readings.baselines)]
    target = Target(
        readings.time[rows], signals, 1 / spread, kind, inlet or None, scales, bool(free_baseline), errors
    )
    count = len(target.time)
    return _averaged(target, math.ceil(count / _ENOUGH_ROWS)) if count > 2 * _ENOUGH_ROWS else target


def _averaged(target: Target, group: int) -> Target:
    """Means of neighbouring rows tell a fit as much as the rows do, in a fraction of the time."""

    def means(rows: Array) -> Array:
        firsts = np.arange(0, rows.shape[-1], group)
        return np.add.reduceat(rows, firsts, axis=-1) / np.diff(firsts, append=rows.shape[-1])

    return replace(
        target,
        averaged=group,
        time=means(target.time),
        signals=means(target.signals),
        weights=1 / means(1 / target.weights),
        inlet=target.inlet and (means(target.inlet[0]), means(target.inlet[1])),
    )
