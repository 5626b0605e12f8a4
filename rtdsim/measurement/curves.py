"""From a signal above its baseline to E and F. Integrals are by the trapezoid rule, as in the textbooks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from .readings import Readings, trapezoid_weights


@dataclass(frozen=True)
class Curves:
    time: Array
    E: Array
    F: Array
    ages: Array  # with `shares`, the distribution as the integrals see it
    shares: Array
    size: float  # a pulse's area, or a step's height
    added: float = 0.0  # the share in the tail that was added

    @cached_property
    def moments(self) -> tuple[float, float, float]:
        mean = float(self.shares @ self.ages)
        return (
            mean,
            float(self.shares @ (self.ages - mean) ** 2),
            float(self.shares @ (self.ages - mean) ** 3),
        )


def curves_of(readings: Readings, number: int, baseline: Array, tail: bool = False) -> Curves:
    column, kind = readings.columns[number], readings.kind
    time, signal = _from_the_start(readings.time, column.values - baseline, column.time >= 0, kind)
    if kind == "pulse":
        return _of_pulse(time, signal, tail)
    if readings.level is not None:
        size = readings.level - float(baseline[0])
    elif kind == "step":
        size = column.ending - float(baseline[-1])
        size = _exponential(time, signal, offset=True)[2] if tail else size
    else:
        size = (column.start_level(kind) or (float(column.values[0]), ""))[0] - float(baseline[0])
    if not abs(size) > 0.02 * column.range:
        raise RtdsimError(
            f"the readings show no {kind}: its height is {size:.3g}", "Check the kind, baseline and level."
        )
    remaining = 1 - signal / size if kind == "step" else signal / size
    if time[0] > 0:
        time, remaining = np.append(0, time), np.append(1, remaining)
    measured = len(time)
    time, remaining = _with_tail(time, remaining) if tail else (time, remaining)
    ages = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
    shares, added = -np.diff(remaining, prepend=1, append=0), float(remaining[measured]) if tail else 0.0
    return Curves(time, -np.gradient(remaining, time), 1 - remaining, ages, shares, size, added)


def _from_the_start(time: Array, signal: Array, kept: Array, kind: str) -> tuple[Array, Array]:
    """With the readings at a repeated time averaged, and a pulse carried back to time zero."""
    before, (time, signal) = (time[~kept][-1:], signal[~kept][-1:]), (time[kept], signal[kept])
    if not np.diff(time).all():
        time, group, counts = np.unique(time, return_inverse=True, return_counts=True)
        signal = np.bincount(group, signal) / counts
    if len(time) < 3:
        raise RtdsimError(f"the signal is too short: {len(time)} time(s) from the start", "Check the start.")
    if kind == "pulse" and time[0] > 0:
        first = 0.0
        if len(before[0]):
            first = float(np.interp(0, [before[0][0], time[0]], [before[1][0], signal[0]]))
        elif time[0] < 2 * (time[1] - time[0]):
            first = signal[0] - time[0] * (signal[1] - signal[0]) / (time[1] - time[0])
            first *= first * signal[abs(signal).argmax()] > 0
        return np.append(0, time), np.append(first, signal)
    return time, signal


def _of_pulse(time: Array, signal: Array, tail: bool) -> Curves:
    sign, measured = np.sign(signal[abs(signal).argmax()]), len(time)
    time, signal = _with_tail(time, sign * signal) if tail else (time, sign * signal)
    passed = np.append(0, np.cumsum(np.diff(time) * (signal[1:] + signal[:-1]) / 2))
    if not (area := float(passed[-1])) > 0:
        raise RtdsimError(
            "the pulse has no area above its baseline", "Check the baseline and the kind of test."
        )
    shares, added = signal * trapezoid_weights(time) / area, 1 - float(passed[measured - 1]) / area
    return Curves(time, signal / area, passed / area, time, shares, float(sign) * area, added)


def _with_tail(time: Array, falling: Array) -> tuple[Array, Array]:
    height, constant, _ = _exponential(time, falling, offset=False)
    later = np.append(1e-6, 20 * np.linspace(0, 1, 401)[1:] ** 1.5)
    return np.append(time, time[-1] + constant * later), np.append(falling, height * np.exp(-later))


def _exponential(time: Array, values: Array, offset: bool) -> tuple[float, float, float]:
    """Fitted to the last third of what follows the peak: its height at the end, time constant and offset."""
    from scipy.optimize import minimize_scalar

    peak = time[0] if offset else time[values.argmax()]
    late = time >= min(time[-1] - (time[-1] - peak) / 3, time[-min(4, len(time))])
    before, values = time[late] - time[-1], values[late]

    def fitted(log: float) -> tuple[float, Array]:
        terms = np.column_stack([np.exp(before / before[0] * np.exp(-log)), *[np.ones(len(before))] * offset])
        weights = np.linalg.lstsq(terms, values, rcond=None)[0]
        return float(((terms @ weights - values) ** 2).sum()), weights

    best = minimize_scalar(
        lambda log: fitted(log)[0], bounds=(-4, 3.5), method="bounded", options={"xatol": 1e-9}
    )
    weights = fitted(best.x)[1]
    if best.x > 3.4 or (not offset and weights[0] < 0):
        raise RtdsimError(
            "the end of the curve does not decay, so no tail can be added", "Check the baseline."
        )
    return float(weights[0]), float(-before[0] * np.exp(best.x)), float(weights[-1])


def steadily_rising(time: Array, F: Array) -> Array:
    """The nearest F that never falls and stays within 0 and 1. Noise makes a measured one do neither."""
    if (np.diff(F) < 0).any():
        from scipy.optimize import isotonic_regression

        F = isotonic_regression(F, weights=np.diff(time, append=2 * time[-1] - time[-2]) + 1e-300).x
    return np.clip(F, 0, 1)
