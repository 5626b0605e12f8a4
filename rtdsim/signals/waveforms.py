"""What a stimulus feeds, in a model's own units. Numbers may be arrays of cases, except for `signal`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError
from ..quantities.formula import Formula
from .approximate import NODES, approximate, interpolate
from .curves import merged, resolved
from .signal import Signal, evaluate

IMPULSE, LEVEL, SLOPE = range(3)
Change = tuple[int, Any, Any]  # one of those three, its time and its size


class Waveform(ABC):
    start: Any = 0.0

    @abstractmethod
    def signal(self, probes: Array, horizon: float, rtol: float) -> Signal:
        """As polynomials, up to the horizon at least."""

    def changes(self) -> list[Change] | None:
        """If it is the sum of a few."""
        return None

    def last_change(self, latest: float = 0.0) -> float:
        """A run that is to show the whole response must outlast this. Formulas are followed to `latest`."""
        return float(self.start)


def _from(start: float, *coefficients: float, impulse: float = 0.0) -> Signal:
    return Signal(np.array([start], float), np.array([coefficients], float), impulse)


@dataclass(frozen=True)
class Pulse(Waveform):
    area: Any  # of an inlet's concentration; or the amount that is put into a tank
    start: Any = 0.0

    def signal(self, *_: Any) -> Signal:
        return _from(self.start, 0.0, impulse=self.area)

    def changes(self) -> list[Change]:
        return [(IMPULSE, self.start, self.area)]


@dataclass(frozen=True)
class Step(Waveform):
    level: Any
    start: Any = 0.0

    def signal(self, *_: Any) -> Signal:
        return _from(self.start, self.level)

    def changes(self) -> list[Change]:
        return [(LEVEL, self.start, self.level)]


@dataclass(frozen=True)
class Ramp(Waveform):
    slope: Any
    start: Any = 0.0

    def signal(self, *_: Any) -> Signal:
        return _from(self.start, 0.0, self.slope)

    def changes(self) -> list[Change]:
        return [(SLOPE, self.start, self.slope)]


@dataclass(frozen=True)
class Box(Waveform):
    level: Any
    duration: Any
    start: Any = 0.0

    def signal(self, *_: Any) -> Signal:
        start, end = self.start, self.start + self.duration
        if end == start:
            return _from(start, 0.0, impulse=self.level * self.duration)
        # The rounding of its end must not change a very short box's area.
        level = self.level * (self.duration / (end - start) if self.duration < 1e-3 * start else 1)
        return Signal(np.array([start, end], float), np.array([[level], [0.0]]))

    def changes(self) -> list[Change]:
        return [(LEVEL, self.start, self.level), (LEVEL, self.start + self.duration, -self.level)]

    def last_change(self, latest: float = 0.0) -> float:
        return float(self.start + self.duration)


@dataclass(frozen=True)
class Sine(Waveform):
    amplitude: float
    period: float
    offset: float

    def signal(self, probes: Array, horizon: float, rtol: float) -> Signal:
        """A quarter period to a piece, which leaves an error of 1e-13 of the amplitude."""
        if (count := 4 * horizon / self.period) > limits.STIMULUS_PIECES:
            raise RtdsimError(
                f"the run holds {count / 4:.3g} periods of the sine, past the limit of "
                f"{limits.STIMULUS_PIECES // 4:,}",
                "Shorten the run or lengthen the period.",
            )
        quarters, length = np.arange(int(count) + 1), self.period / 4
        values = self.offset + self.amplitude * np.sin(np.pi / 2 * (np.arange(4)[:, None] + NODES))
        return Signal(quarters * length, interpolate(values, np.full(4, length))[quarters % 4])

    def last_change(self, latest: float = 0.0) -> float:
        return float(3 * self.period)


@dataclass(frozen=True)
class Pieces(Waveform):
    points: Array  # rows of a time, and the powers of the time since then

    def signal(self, *_: Any) -> Signal:
        return Signal(self.points[:, 0], self.points[:, 1:])

    def last_change(self, latest: float = 0.0) -> float:
        return float(self.points[-1, 0])


@dataclass(frozen=True)
class Table(Pieces):
    hold: bool

    def signal(self, *_: Any) -> Signal:
        """A repeated time is a jump: the line before it ends at the first value, the next starts at the
        last."""
        time, value = self.points.T
        lengths = np.diff(time, append=np.inf)
        starts = lengths > 0
        if self.hold:
            return Signal(time[starts], value[starts, None])
        slope = np.diff(value, append=value[-1])[starts] / lengths[starts]
        return Signal(time[starts], np.column_stack([value[starts], slope]))


@dataclass(frozen=True)
class Function(Waveform):
    value: Callable[[Any], Any]

    def signal(self, probes: Array, horizon: float, rtol: float) -> Signal:
        return approximate(self.value, probes, horizon, rtol)

    def last_change(self, latest: float = 0.0) -> float:
        return self.value.settles_by(latest) if latest and isinstance(self.value, Formula) else 0.0


@dataclass(frozen=True)
class Scheduled(Waveform):
    """A level that follows schedules, from `start` to `stop`."""

    value: Callable[[Array, Array], Array]  # at some times, each on the side of a jump that a time near it is
    breaks: Callable[[float], Array]  # of the schedules, up to some time
    formula: Formula | None  # with the schedules held still, which shows where it needs pieces of its own
    start: float = 0.0
    stop: float = np.inf
    last: float = 0.0

    def signal(self, probes: Array, horizon: float, rtol: float) -> Signal:
        def level(times: Array, near: Array) -> Array:
            values = self.value(times, near[:, None]) * ((self.start < near) & (near < self.stop))[:, None]
            if not (finite := abs(values) < 1e100).all():
                cause = f"the stimulus has no finite value at time {times[~finite].min():g}"
                raise RtdsimError(cause, "Look for a division by a schedule that is zero then.")
            return values[..., None]

        own = approximate(self.formula, probes, horizon, rtol).breaks if self.formula else np.zeros(0)
        breaks = merged(horizon, self.breaks(horizon), own, [self.start, self.stop])
        return resolved(level, breaks, max(1e-3 * rtol, 1e-13)).signal()

    def last_change(self, latest: float = 0.0) -> float:
        return max(self.start, self.last) if self.stop == np.inf else self.stop


def decaying(signal: Signal, rate: float) -> Signal:
    """Times exp(-rate t), for a signal that starts at 0 and is zero after its last break."""
    if not rate or len(signal.breaks) < 2:
        return signal
    end = min(signal.breaks[-1], 40 / rate)
    breaks = np.union1d(signal.breaks[signal.breaks < end], np.linspace(0, end, 2 + int(rate * end)))
    lengths, piece = np.diff(breaks), signal.breaks.searchsorted(breaks[:-1], "right") - 1
    times = breaks[:-1, None] + lengths[:, None] * NODES
    values = evaluate(signal.coefficients[piece, None], times - signal.breaks[piece, None])
    return Signal(breaks, np.pad(interpolate(values * np.exp(-rate * times), lengths), ((0, 1), (0, 0))))
