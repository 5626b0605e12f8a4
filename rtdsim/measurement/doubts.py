"""What could make a test's mean wrong. Each doubt is weighed by how far it would move the mean."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from .curves import Curves, curves_of
from .levels import Baseline, Levels
from .readings import Readings, trapezoid_weights

_NOTABLE = 0.02  # of the mean, for a doubt to be worth a warning
_UNCERTAIN = 0.05  # of the mean, for its 95% interval to be worth one


class Doubts:
    """Of one column. With `tail`, a record that stops early is no fault."""

    def __init__(self, readings: Readings, number: int, curves: Curves, tail: bool) -> None:
        self.readings, self.number, self.curves, self.tail = readings, number, curves, tail
        self.column, self.baseline = readings.columns[number], readings.baselines[number]
        # Alternatives are compared without an added tail, which not all of them could take.
        self.mean = self._mean_with(self.baseline.values) if curves.added else curves.moments[0]
        self.other = self._other_baseline()
        same = np.array_equal(self.other.values, self.baseline.values)
        self.other_mean = math.nan if same else self._mean_with(self.other.values)

    def of_the_readings(self) -> list[str]:
        """Those that would mislead a fit as well as the moments."""
        if self.baseline.at_the_end and abs(self.column.last_change) > 1e-3 * self.column.range:
            ending = ["the baseline is the level at the end, which still drifts: the tail may be cut off"]
        else:
            ending = self._end_of_a_pulse() if self.readings.kind == "pulse" else self._end_of_a_step()
        return [*ending, *self._choice_of_baseline(bool(ending)), *self._spikes(), *self._kind()]

    def of_the_noise(self) -> list[str]:
        if not (margin := 2 * self._standard_error()) > _UNCERTAIN * self.mean:
            return []
        return [
            f"noise leaves the mean uncertain by about {margin / self.mean:.0%}; "
            "a known baseline, an earlier stop or a fit narrows that"
        ]

    def _mean_with(self, baseline: Array, readings: Readings | None = None) -> float:
        try:
            return curves_of(readings or self.readings, self.number, baseline).moments[0]
        except RtdsimError:
            return math.nan

    def _differs(self, mean: float, by: float = _NOTABLE) -> bool:
        return abs(mean - self.mean) > by * abs(self.mean)

    def _other_baseline(self) -> Baseline:
        column, baseline, kind = self.column, self.baseline, self.readings.kind
        level = float(baseline.values[0])
        if baseline.at_the_end:  # a low level that still moves may be a slow tail
            slow = 0 < level < 0.5 * column.range and abs(column.last_change) > 1e-4 * column.range
            return column.baseline(kind, 0) if slow else baseline
        if kind == "pulse":
            return column.baseline(kind, "auto" if baseline.slopes else "linear")
        if kind == "washout":
            done = abs(column.ending - level) < (0.002 + self._scatter(1)) * column.range
            return baseline if done else column.baseline(kind, column.ending)
        if column.shows_its_start:
            seen = column.baseline(kind, "auto")
            return seen if abs(seen.values[0] - level) > 0.01 * column.range else baseline
        # A step that begins above zero has either an offset or a bypass.
        if not level:
            offset = column.is_finely_read and column.at_time_zero * column.calm[0] > 0
            offset = offset and abs(column.calm[0]) > self._scatter(3) * column.range
            return column.baseline(kind, column.at_time_zero) if offset else baseline
        return column.baseline(kind, 0) if 0 < level / (column.ending or math.inf) < 0.6 else baseline

    def _scatter(self, deviations: float) -> float:
        return deviations * self.column.noise / self.column.range

    def _end_of_a_pulse(self) -> list[str]:
        column, baseline = self.column, self.baseline
        start = column.baseline("pulse", "auto") if baseline.slopes else baseline
        sign = math.copysign(1 / column.range, self.curves.size)
        left, change = (column.ending - start.values[0]) * sign, column.last_change * sign
        if change < -5e-3 and left <= 0.005 and not column.start_level("pulse"):
            return ["the readings end at or below the baseline and are still falling: check the baseline"]
        noise = self._scatter(3.5) * math.sqrt(1 / len(column.values[column.last]) + 1 / start.readings)
        # Over a long record, a level that looks like nothing beside the peak can hold much of the area.
        notable = self._differs(self.other_mean) or self._differs(self.mean + self._unseen(left, change))
        if abs(left) <= noise or not (abs(left) > 0.005 or notable):
            return []
        where = (
            f"the readings end {100 * abs(left):.{2 if abs(left) < 0.1 else 4}g}% of their range "
            f"{'above' if left > 0 else 'below'} the starting level"
        )
        if left > 0 and -change > 0.1 * left:
            cut = f"{where} and are still falling: the tail is cut off, so the mean and variance are too low"
            return [] if self.tail else [cut]
        return [f"{where}: the baseline drifts, or a slow tail is cut off"]

    def _unseen(self, left: float, change: float) -> float:
        """What the rest would add to the mean if it fell as a power of time, as a laminar tail does."""
        if not change < 0 < left:
            return 0.0
        power = math.log1p(-change / left) / math.log(0.95 / 0.85)  # the middles of the last two tenths
        return (
            left * self.column.range * self.column.time[-1] ** 2 / abs(self.curves.size) / max(power - 2, 1)
        )

    def _end_of_a_step(self) -> list[str]:
        column, kind, warnings = self.column, self.readings.kind, []
        done = (column.calm - self.baseline.values) / self.curves.size
        done = (done if kind == "step" else 1 - done)[column.time >= 0]
        short = 1 - done[column.last].mean() > 0.01 + self._scatter(3) / math.sqrt(len(done[column.last]))
        # Were it to go on as in the last tenth, the level would move by this, and the mean with it.
        creep = abs(column.last_change / self.curves.size)
        moving = creep > 0.004 or creep * column.time[-1] > _NOTABLE * self.mean / 2
        if (short or moving) and not self.tail:
            warnings.append(
                f"the {kind} has not levelled out: the tail is cut off, or the probe drifts, "
                "so the mean is in doubt"
            )
        if (beyond := max(done.max() - 1, -done.min())) > 0.03 + self._scatter(5):
            warnings.append(
                f"the readings go {beyond:.0%} beyond the levels that the {kind} is taken to run between: "
                "check the kind, baseline and level"
            )
        return warnings + self._start_of_a_step()

    def _start_of_a_step(self) -> list[str]:
        column, kind = self.column, self.readings.kind
        given = self.readings.level is not None if kind == "washout" else math.isinf(self.baseline.readings)
        if given or len(column.lead_in) or not column.time[0]:
            return []
        if column.is_finely_read and abs(column.at_time_zero - column.calm[0]) < 0.05 * column.range:
            return []
        setting = "level" if kind == "washout" else "baseline"
        return [f"no reading shows the level that the {kind} starts from; give the {setting}"]

    def _choice_of_baseline(self, ends_badly: bool) -> list[str]:
        open_to_choice = ends_badly or self.baseline.at_the_end or self.readings.kind != "pulse"
        if not (open_to_choice and self._differs(self.other_mean)):
            return []
        name = "a linear" if self.other.slopes else f"{self.other.values[0]:.4g} as the"
        name = "a constant" if self.baseline.slopes else name
        return [
            f"the baseline matters: the mean is {self.mean:.4g}, "
            f"but {self.other_mean:.4g} with {name} baseline"
        ]

    def _spikes(self) -> list[str]:
        """They stay in, since a bypass can look the same."""
        column = self.column
        if column.starts_apart and (self.readings.kind != "pulse" or self.baseline.at_the_end):
            return ["the first reading stands apart from the next ones; if it is a spike, remove it"]
        if not len(rows := np.flatnonzero(column.values != column.calm)):
            return []
        columns = [Levels(column.time, column.calm)] * len(self.readings.columns)
        mean = self._mean_with(self.baseline.values, replace(self.readings, columns=columns))
        if not self._differs(mean):
            return []
        worst = self.readings.time[abs(column.values - column.calm).argmax()]
        return [
            f"{len(rows)} reading(s) stand out as spikes, the largest at time {worst:.6g}: "
            f"the mean is {self.mean:.4g}, but {mean:.4g} without them"
        ]

    def _kind(self) -> list[str]:
        """A record that falls from its first row is a pulse into a mixed vessel, or a washout."""
        readings, column = self.readings, self.column
        highest = column.calm[0] > column.calm.max() - (0.01 + self._scatter(6)) * column.range
        if readings.kind != "pulse" or not readings.guessed or not highest or self.curves.size < 0:
            return []
        mean = self._mean_with(self.baseline.values, replace(readings, kind="washout"))
        if not self._differs(mean, _UNCERTAIN + 2 * self._standard_error() / abs(self.mean or 1)):
            return []
        return [
            "the readings start at their highest and are taken as a pulse; as a washout "
            f"the mean would be {mean:.4g}, so give the kind"
        ]

    def _standard_error(self) -> float:
        """Of the mean, from each reading's noise and that of the levels taken from them."""
        column, kind = self.column, self.readings.kind
        time = column.time[column.time >= 0]
        weights, mean = trapezoid_weights(time), self.mean
        if kind == "pulse":
            weights = weights * (time - mean)
            levels = weights.sum() ** 2 / self.baseline.readings
        else:
            other = len(column.values[column.last]) if kind == "step" else max(len(column.lead_in), 1)
            by_baseline, by_other = (mean, time[-1] - mean) if kind == "step" else (time[-1] - mean, mean)
            levels = by_baseline**2 / self.baseline.readings
            levels += by_other**2 / other if self.readings.level is None else 0
        return column.noise * math.sqrt(weights @ weights + levels) / abs(self.curves.size)
