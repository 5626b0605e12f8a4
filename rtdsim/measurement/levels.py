"""The noise, the kind of test, and the levels before and after it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted

KINDS = ("pulse", "step", "washout")
_MANY_ROWS = 20  # with fewer, noise and spikes cannot be told from the curve


@dataclass(frozen=True)
class Baseline:
    values: Array
    words: str
    readings: float = math.inf  # that it is the mean of; infinite if it is taken as exact
    at_the_end: bool = False
    ignored: float = 0.0  # the level that the readings show, if it was within their noise and zero was taken

    def error(self, noise: float) -> float:
        return math.hypot(noise / math.sqrt(self.readings), self.ignored)

    @property
    def slopes(self) -> bool:
        return bool(self.values[0] != self.values[-1])


class Levels:
    """Of one column. `time` counts from the test's start. Levels are read off `calm`, which has no spikes."""

    def __init__(self, time: Array, values: Array) -> None:
        self.time, self.values = time, values
        self.calm = self._without_spikes() if len(values) >= _MANY_ROWS else values
        self.range = float(np.ptp(self.calm))

    def _without_spikes(self) -> Array:
        """A spike is one reading far off two neighbours that agree."""
        values = self.values
        # The first reading may well be the only one before a jump, unless the next ones precede the test too.
        first = values[2] if self.time[2] < 0 else values[0]
        before, after = np.append(first, values[:-1]), np.append(values[1:], values[-3])
        off = np.minimum(abs(values - before), abs(values - after))
        lone = off > np.maximum(3 * abs(after - before), max(8 * self.noise, 0.02 * np.ptp(values)))
        calm = np.where(lone, (before + after) / 2, values)
        # An injection may be so short that one reading is all there is of it.
        return calm if np.ptp(calm) > max(12 * self.noise, 1e-3 * np.ptp(values)) else values

    @cached_property
    def noise(self) -> float:
        """From third differences, which a smooth curve hardly shows in; zero for too few rows."""
        if len(self.values) < _MANY_ROWS:
            return 0.0
        rough = abs(np.diff(self.values, 3))
        # In a short record the curve's own bends would count as noise, but not in its later half.
        stretches = [rough, rough[len(rough) // 2 :]] if len(rough) < 200 else [rough]
        return min(float(np.quantile(each, 0.8)) for each in stretches) / 1.28 / math.sqrt(20)

    @cached_property
    def rise(self) -> int:
        """The first row that is clearly off the first one's level."""
        clearly = min(max(0.05 * self.range, 6 * self.noise), 0.4 * self.range)
        return int((abs(self.calm - self.calm[0]) > clearly).argmax())

    @property
    def foot(self) -> int:
        """A row safely before the rise. A slow one begins under the noise, well before it shows."""
        early = self.calm[: max(self.rise, 1)]
        level = np.median(early[: len(early) // 3 + 1])
        off = (early - level) * np.sign(self.calm[self.rise] - level)
        quiet = int(np.flatnonzero(off <= self.noise + 1e-6 * self.range)[-1])
        fewest = 8 if self.noise > 1e-3 * self.range else 0  # that give a level through the noise
        return max(min(max(2 * quiet - self.rise, quiet // 2, fewest), self.rise - 2), 0)

    @cached_property
    def lead_in(self) -> Array:
        """The readings before the test shows: those before its start, or else a flat run at its beginning."""
        if before := int(self.time.searchsorted(0)):
            return self.calm[: min(before, max(self.rise, 1))]
        early = self.calm[: self.rise * 2 // 3]
        bend = (
            abs(early[: len(early) // 2].mean() - early[len(early) // 2 :].mean())
            if len(early) >= 3
            else math.inf
        )
        steady = bend <= 4 * self.noise / math.sqrt(len(early) or 1) + 1e-3 * self.range
        return early[: max(len(early) // 2, 1)] if steady and not self._is_falling(early) else early[:0]

    def _is_falling(self, early: Array) -> bool:
        """From its very start, as after a pulse into one tank."""
        rest = self.calm[len(early) :]
        return bool(
            self.calm[0] > self.ending + 0.5 * self.range
            and rest[0] < early.mean() - 3 * self.noise - 0.01 * self.range
        )

    @property
    def shows_its_start(self) -> bool:
        """A few noisy readings can look flat though the curve is already rising."""
        count = len(self.lead_in)
        return bool(count and (self.time[0] < 0 or count >= 8 or self.noise < 0.01 * self.range))

    @property
    def is_finely_read(self) -> bool:
        """From so near the time zero that the curve can be carried back to it."""
        time = self.time
        return bool(time[0] == 0 or (len(time) >= _MANY_ROWS and 0 < time[0] <= 2 * (time[1] - time[0])))

    @property
    def at_time_zero(self) -> float:
        """The first reading, carried back along a slope clear of noise, flattening as the curve does."""
        (first, second), (t0, t1, _) = np.diff(self.calm[:3]), self.time[:3]
        if not t0 or abs(first) < 6 * self.noise or first * second <= 0:
            return float(self.calm[0])
        return float(self.calm[0] - t0 / (t1 - t0) * first * min(first / second, 1) ** 2)

    @property
    def starts_apart(self) -> bool:
        """The first reading alone is on its level, be it before a jump or a spike."""
        if len(self.calm) < _MANY_ROWS or self.time[1] < 0:
            return False
        steps = abs(np.diff(self.calm[:5]))
        return bool(steps[0] > max(5 * steps[1:].max(), 8 * self.noise, 0.05 * self.range))

    def _late_rows(self, parts: int) -> int:
        return max(int((self.time >= 0).sum()) // parts, 1)

    def _change(self, rows: int) -> float:
        """Between the last two stretches of so many rows, if more than noise would give."""
        change = float(self.calm[-rows:].mean() - self.calm[-2 * rows : -rows].mean())
        return change if abs(change) > 5 * self.noise / math.sqrt(rows) else 0.0

    @cached_property
    def last_change(self) -> float:
        """Over a tenth of the test. Where noise hides that, longer stretches may still show it."""
        return self._change(self._late_rows(10)) or self._change(self._late_rows(5)) / 2

    @property
    def has_levelled(self) -> bool:
        """Or nearly so, at a level that it could not be falling to zero from."""
        return abs(self.last_change) < max(1e-3 * self.range, 0.02 * abs(self.ending))

    @cached_property
    def last(self) -> slice:
        """The rows that give the level at the end: few if it still moves, and else many, against noise."""
        few = min(max(len(self.time) // 50, 1), 2000)
        return slice(-(few if self.last_change else max(self._late_rows(5), few)), None)

    @cached_property
    def ending(self) -> float:
        return float(self.calm[self.last].mean())

    def kind(self) -> str:
        """A curve that goes to a new level and stays there is a step."""
        moved = self.ending - (float(np.median(self.lead_in)) if len(self.lead_in) else self.values[0])
        if abs(moved) < 0.8 * (self.range - 6 * self.noise):
            return "pulse"
        return "step" if moved > 0 else "washout" if len(self.lead_in) >= 3 else "pulse"

    def _or_zero(self, readings: Array, words: str) -> tuple[float, str]:
        middle = float(np.median(readings))
        level = float(
            readings[abs(readings - middle) <= 4 * self.noise + abs(readings - middle).min()].mean()
        )
        if abs(level) <= 3 * self.noise / math.sqrt(len(readings)) + 1e-6 * self.range:
            return 0.0, "0, which the readings agree with"
        return level, f"{level:.6g}, {words}"

    def start_level(self, kind: str) -> tuple[float, str] | None:
        """What the probe read before the test, if the rows show it."""
        if len(self.lead_in):
            return self._or_zero(self.lead_in, f"from the first {len(self.lead_in)} reading(s)")
        first = float(self.values[0])
        normalised = 0.9 < self.calm.max() < 1.05 and first >= 0  # F itself, which a bypass starts above 0
        low = first <= self.ending + 3 * self.noise + 0.01 * self.range
        if self.time[0] == 0 and {"pulse": low, "step": not normalised, "washout": True}[kind]:
            return self._or_zero(self.values[:1], "the first reading")
        if not (self.time[0] and self.is_finely_read):
            return None
        level, slack = self.at_time_zero, abs(self.calm[1] - self.calm[0]) + 6 * self.noise
        flat = low and not self.has_levelled and abs(level - first) < 0.05 * self.range
        if kind == "washout" or (abs(level) > slack and (flat if kind == "pulse" else not normalised)):
            return level, f"{level:.6g}, the first readings carried back to the time zero"
        return None

    def baseline(self, kind: str, choice: Any) -> Baseline:
        """The reading with no tracer. After a washout that is the level at the end."""
        level, words = 0.0, "0, as no reading comes before the tracer"
        count, at_the_end, ignored = math.inf, False, 0.0
        if choice == "none":
            words = "none"
        elif choice not in ("auto", "linear"):
            try:
                level = float(str(choice).replace(",", "."))
            except ValueError:
                level = math.nan
            if not abs(level) < 1e100:
                raise RtdsimError(
                    f"the baseline cannot be {quoted(choice)}", "Give auto, none, linear or a number."
                )
            words = f"{level:.6g}, as given"
        elif kind != "washout" and (seen := self.start_level(kind)):
            level, words = seen
            count = max(len(self.lead_in), 1) if level else count
            ignored = float(self.lead_in.mean()) if self.time[0] < 0 and not level else 0.0
        elif kind != "step" and self.has_levelled and abs(self.ending) > 2e-3 * self.range:
            level, words = self._or_zero(self.calm[self.last], "the level at the end")
            count, at_the_end = len(self.calm[self.last]) if level else count, bool(level)
        elif kind == "washout":
            words = "0, which the readings " + ("agree with" if self.has_levelled else "are still falling to")
        if choice != "linear":
            return Baseline(np.full(len(self.time), level), words, count, at_the_end, ignored)
        if kind != "pulse":
            raise RtdsimError(f"a linear baseline cannot be told from a {kind}", "Give a number, or auto.")
        start, end = self.time[: max(len(self.lead_in), 1)].mean(), self.time[self.last].mean()
        line = level + (self.ending - level) * (self.time - start) / ((end - start) or math.inf)
        return Baseline(
            line, f"a line from {level:.6g} to {self.ending:.6g} at the end", len(self.calm[self.last])
        )
