"""The rows of a test that a fit is to match, with their weights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..measurement.curves import curves_of
from ..measurement.doubts import Doubts
from ..measurement.levels import Levels
from ..measurement.readings import Readings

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
    to_a_level: bool  # the scales are a given level less the baselines
    inlet_noise: tuple[Array | float, float] | None  # standard errors: of each row, and one that they share
    averaged: int = 1  # readings to a row, at most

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
            "tracer, the fit is misled, and a linear baseline may help"
        )
    return moments, warnings


def target_of(
    readings: Readings, areas: list[float | None], weights: str, scale: float | None, free_baseline: bool
) -> Target:
    """`areas` are those that a pulse would have in each column, if its amount is known."""
    # At the time zero itself a reading may be from before or after the jump that many models make there.
    rows = slice(0 if readings.inlet else int(readings.time.searchsorted(0, "right")), None)
    signals = np.array(
        [(column.values - base.values)[rows] for column, base in zip(readings.columns, readings.baselines)]
    )
    sizes = np.maximum(abs(signals).max(1, keepdims=True), 1e-300)
    if weights == "relative":
        spread = np.maximum([_expected(s, c.noise) for s, c in zip(signals, readings.columns)], 1e-3 * sizes)
    else:  # columns in one unit count as they stand, and others each by its own size
        spread = np.broadcast_to(sizes if len(set(readings.units)) > 1 else 1.0, signals.shape)
    scales: list[float | None] = [scale] * len(signals)
    to_a_level = False
    if scale is None and not readings.inlet:
        if readings.kind == "pulse":
            calm = [column.calm - base.values for column, base in zip(readings.columns, readings.baselines)]
            peaks = [each[abs(each).argmax()] for each in calm]  # a probe may read downwards
            scales = [area and math.copysign(area, peak) for area, peak in zip(areas, peaks)]
        elif readings.level is not None:
            to_a_level = True
            scales = [readings.level - float(base.values[0]) for base in readings.baselines]
    errors = [base.error(column.noise) for column, base in zip(readings.columns, readings.baselines)]
    inlet = noise = None
    if feed := readings.inlet:
        inlet, noise = (readings.time, feed.values), (feed.column.noise, feed.baseline_error)
    if feed and readings.kind == "washout":  # a step down from the level that everything starts at
        levels, errors = map(list, zip(*map(_first_level, signals, readings.columns)))
        signals, (level, error) = signals - np.array(levels)[:, None], _first_level(feed.values, feed.column)
        inlet, noise = (readings.time, feed.values - level), (feed.column.noise, error)
    # The level at the end may hold a tail that the noise hides, which only the model can tell apart.
    guessed = any(base.at_the_end for base in readings.baselines) and not (
        feed and readings.kind == "washout"
    )
    target = Target(
        readings.time[rows],
        signals,
        1 / spread,
        readings.kind,
        inlet,
        scales,
        bool(free_baseline) or guessed,
        errors,
        to_a_level,
        noise if noise and noise[0] else None,
    )
    return _averaged(target) if len(target.time) > 2 * _ENOUGH_ROWS else target


def _first_level(values: Array, column: Levels) -> tuple[float, float]:
    """And its standard error."""
    count = max(len(column.lead_in), 1)
    return float(values[:count].mean()), column.noise / math.sqrt(count)


def _expected(signal: Array, noise: float) -> Array:
    """The size of each reading as its neighbours foretell it.

    Weighted by themselves, the readings that noise has made low would count for most, and drag the fit down.
    """
    if not noise or len(signal) < 20:
        return abs(signal)
    reach = min(len(signal) // 100 + 1, 5)
    window = np.arange(-reach, reach + 1) != 0
    around = np.convolve(signal, window, "same") / np.convolve(np.ones(len(signal)), window, "same")
    # Where the signal is lost in its noise, a smaller reading is no more exact.
    faintest = np.argsort(abs(around), kind="stable")[: len(signal) // 5]
    floor = 15 * np.median(abs(signal - around)[faintest])
    return np.maximum(abs(around), (abs(signal) - 5 * noise) / 3).clip(floor)  # a lone peak counts for itself


def _averaged(target: Target) -> Target:
    """Means of neighbouring rows tell a fit as much as the rows do, except where a curve bends."""
    count = len(target.time)
    group = math.ceil(count / _ENOUGH_ROWS)
    firsts = np.arange(0, count, group)

    def means(rows: Array) -> Array:
        return np.add.reduceat(rows, firsts, axis=-1) / np.diff(firsts, append=count)

    curves = means(np.vstack([target.signals, *(target.inlet or ())[1:]]))
    bends = abs(np.diff(curves, 2))
    slight = np.maximum(8 * np.median(bends, axis=1), 1e-3 * np.ptp(curves, axis=1)) + 1e-300
    sharpness = np.convolve((bends / slight[:, None]).max(0).clip(1) - 1, np.ones(3))
    sharpest = np.argsort(-sharpness, kind="stable")[: _ENOUGH_ROWS // group]
    kept = firsts[sharpest[sharpness[sharpest] > 0], None] + np.arange(group)
    firsts = np.union1d(firsts, kept[kept < count])
    root = np.sqrt(np.diff(firsts, append=count))
    return replace(
        target,
        averaged=group,
        time=means(target.time),
        signals=means(target.signals),
        weights=root / math.sqrt(group) / means(1 / target.weights),
        inlet=target.inlet and (means(target.inlet[0]), means(target.inlet[1])),
        inlet_noise=target.inlet_noise and (target.inlet_noise[0] / root, target.inlet_noise[1]),
    )
