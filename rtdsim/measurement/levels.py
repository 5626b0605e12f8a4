"""The noise, the kind of test, and the levels before and after it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted

KINDS = ("pulse", "step", "washout")


@dataclass(frozen=True)
class Baseline:
    values: Array
    words: str


class Levels:
    """Of one column. `time` counts from the test's start."""

    def __init__(self, time: Array, values: Array) -> None:
        self.time, self.values, self.range = time, values, float(values.max() - values.min())
        self.last = slice(-min(max(len(time) // 50, 1), 2000), None)

    @cached_property
    def noise(self) -> float:
        """From third differences, which a smooth curve hardly shows in; zero for too few rows."""
        if len(self.values) < 20:
            return 0.0
        rough = np.sort(abs(np.diff(self.values, 3)))
        return float(rough[len(rough) * 4 // 5]) / 1.28 / math.sqrt(20)

    @cached_property
    def rise(self) -> int:
        """The first row that is clearly off the first one's level."""
        return int(
            (
                abs(self.values - self.values[0])
                > min(max(0.05 * self.range, 6 * self.noise), 0.4 * self.range)
            ).argmax()
        )

    @cached_property
    def lead_in(self) -> Array:
        """The readings before the test shows: those before its start, or else a flat run at its beginning."""
        if before := int(self.time.searchsorted(0)):
            return self.values[: min(before, max(self.rise, 1))]
        early = self.values[: self.rise * 2 // 3]
        bend = (
            abs(early[: len(early) // 2].mean() - early[len(early) // 2 :].mean())
            if len(early) >= 3
            else math.inf
        )
        steady = bend <= 4 * self.noise / math.sqrt(len(early) or 1) + 1e-3 * self.range
        return early[: max(len(early) // 2, 1)] if steady and not self._is_falling(early) else early[:0]

    def _is_falling(self, early: Array) -> bool:
        """From its very start, as after a pulse into one tank."""
        rest = self.values[len(early) :]
        return bool(
            self.values[0] > self.ending + 0.5 * self.range
            and rest[0] < early.mean() - 3 * self.noise - 0.01 * self.range
        )

    @cached_property
    def ending(self) -> float:
        return float(self.values[self.last].mean())

    @cached_property
    def last_change(self) -> float:
        """Between the last two tenths of the test, if more than noise would give."""
        tenth = max(int((self.time >= 0).sum()) // 10, 1)
        change = float(self.values[-tenth:].mean() - self.values[-2 * tenth : -tenth].mean())
        return change if abs(change) > 4 * self.noise / math.sqrt(tenth) else 0.0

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
        normalised = 0.9 < self.values.max() < 1.05 and first >= 0  # F itself, which a bypass starts above 0
        low = first <= self.ending + 3 * self.noise + 0.01 * self.range
        if self.time[0] == 0 and {"pulse": low, "step": not normalised, "washout": True}[kind]:
            return self._or_zero(self.values[:1], "the first reading")
        return None

    def baseline(self, kind: str, choice: Any) -> Baseline:
        """The reading with no tracer. After a washout that is the level at the end."""
        level, words = 0.0, "0, as no reading comes before the tracer"
        if choice == "none":
            words = "none"
        elif choice not in ("auto", "linear"):
            try:
                level = float(str(choice).replace(",", "."))
            except ValueError:
                level = math.nan
            if not math.isfinite(level):
                raise RtdsimError(
                    f"the baseline cannot be {quoted(choice)}", "Give auto, none, linear or a number."
                )
            words = f"{level:.6g}, as given"
        elif kind == "washout":
            words = "0, as the readings have not levelled out"
            if abs(self.last_change) < 1e-3 * self.range and abs(self.ending) > 2e-3 * self.range:
                level, words = self._or_zero(self.values[self.last], "the level at the end")
        else:
            level, words = self.start_level(kind) or (level, words)
        if choice != "linear":
            return Baseline(np.full(len(self.time), level), words)
        if kind != "pulse":
            raise RtdsimError(f"a linear baseline cannot be told from a {kind}", "Give a number, or auto.")
        start, end = self.time[: max(len(self.lead_in), 1)].mean(), self.time[self.last].mean()
        line = level + (self.ending - level) * (self.time - start) / ((end - start) or math.inf)
        return Baseline(line, f"a line from {level:.6g} to {self.ending:.6g} at the end")
