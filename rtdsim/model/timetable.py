"""A model's schedules in its own time unit: where they break, and what every parameter is at any time."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted
from ..quantities.parameters import Parameters
from ..quantities.quantity import Quantity
from ..quantities.schedule import Schedule, check_size
from ..quantities.units import Unit
from ..signals.approximate import approximate
from ..signals.curves import merged


class Constants(dict[str, Quantity]):
    """The parameters' values, for the places where a schedule cannot stand."""

    def __init__(self, values: Mapping[str, Quantity], changing: frozenset[str]) -> None:
        super().__init__(values)
        self.changing = changing

    def __getitem__(self, name: str) -> Quantity:
        if name in self.changing:
            raise RtdsimError(
                f"{quoted(name)} changes in time, and only a constant can stand here",
                "A schedule may set a flow, a fraction, a decay, or the level of a step, box or formula. "
                "For a volume that changes, use a zone of type storage.",
            )
        return super().__getitem__(name)


@dataclass(frozen=True)
class _Table:
    """With a `period`, its points come round again and again, and the last leads on to the next first."""

    times: Array
    levels: Quantity
    hold: bool
    period: float

    def at(self, times: Array, near: Array) -> Quantity:
        knots, levels = self.times, self.levels.value
        if self.period:
            laps = np.maximum(np.floor((near - knots[0]) / self.period), 0) * self.period
            knots, levels = np.append(knots, knots[0] + self.period), np.append(levels, levels[0])
            times, near = times - laps, near - laps
        row = np.clip(knots.searchsorted(near, "right") - 1, 0, len(knots) - 1)
        if self.hold:
            return self.levels._replace(value=levels[row])
        following = np.minimum(row + 1, len(knots) - 1)
        lengths = knots[following] - knots[row]
        share = np.clip((times - knots[row]) / np.where(lengths > 0, lengths, np.inf), 0, 1)
        return self.levels._replace(value=(1 - share) * levels[row] + share * levels[following])


class Timetable:
    def __init__(self, parameters: Parameters, values: Mapping[str, Quantity], time: Unit) -> None:
        self._definitions, self._values, self._time = parameters, values, time
        self._tables: dict[str, _Table] = {}
        self._periods: dict[str, float] = {}
        self._notes: dict[str, list[str]] = {}
        for name, schedule in parameters.schedules.items():
            with parameters.concerning(name):
                self._periods[name] = schedule.period(values, time)
                if schedule.kind == "formula":
                    schedule.formula(values, time)
                else:
                    self._tables[name] = self._table(name, schedule)

    def _table(self, name: str, schedule: Schedule) -> _Table:
        times, period, show = schedule.times(self._values, self._time), self._periods[name], self._time.show
        if log := schedule.log:
            if log.origin:  # time 0 is the first stamp of all the logs
                logs = [each.log for each in self._definitions.schedules.values() if each.log]
                first = min(e.origin[0] for e in logs if e.origin and e.origin[1] == log.origin[1])
                times = times + (log.origin[0] - first) / self._time.factor
            late = times[0] > 1.5 * np.median(np.diff(times, append=times[-1])) and not period
            said = f"{log.name}: its first row is at {show(times[0])}, and that value is used from time 0 on"
            self._notes[name] = log.warnings + [said] * bool(late)
        if period and times[-1] - times[0] > period * (1 + 1e-12):
            cause = f"it repeats every {show(period)}, but its points span {show(times[-1] - times[0])}"
            raise RtdsimError(cause, "Make 'repeat' at least that long.")
        times = np.minimum(times, times[0] + period) if period else times
        return _Table(times, schedule.levels(self._values), schedule.hold, period)

    def behind(self, names: Collection[str]) -> list[str]:
        """The schedules that these parameters follow from."""
        needed = self._definitions.needed_by(set(names))
        return [name for name in self._definitions.schedules if name in needed]

    def values_at(self, times: Array, near: Array) -> dict[str, Quantity]:
        """At a jump, each time takes the side on which the time `near` it lies."""
        return self._definitions.over_time(self._values, partial(self._value, times, near))

    def _value(self, times: Array, near: Array, name: str, values: Mapping[str, Quantity]) -> Quantity:
        if name in self._tables:
            return self._tables[name].at(times, near)
        if period := self._periods[name]:
            times = np.maximum(times - np.floor(near / period) * period, 0)
        return self._definitions.schedules[name].formula_at(times, values, self._time)

    def breaks(self, names: Collection[str], end: float) -> Array:
        """Between them, the schedules behind these parameters are smooth."""
        found = []
        for name in self.behind(names):
            period = self._periods[name]
            with self._definitions.concerning(name):
                own = (
                    self._tables[name].times
                    if name in self._tables
                    else self._cuts(name, min(period or end, end))
                )
                laps = math.ceil(min(end / period, 1e18)) if period else 1
                check_size(laps * int(np.count_nonzero(own < end)))
            found.append((period * np.arange(laps)[:, None] + own[own < end]).ravel())
        return merged(end, *found)

    def _cuts(self, name: str, end: float) -> Array:
        """A formula's bounds show where it needs pieces, so that no short peak is passed over."""
        schedule = self._definitions.schedules[name]
        factor = (schedule.time_unit or self._time).factor / self._time.factor
        formula, span = schedule.formula(self._values, self._time), end / factor
        return factor * approximate(formula, np.array([0, span]), span, 1e-6).breaks

    def log_end(self, names: Collection[str]) -> float:
        """When the first of the logs behind these parameters runs out."""
        return min(self._log_ends(names).values(), default=math.inf)

    def _log_ends(self, names: Collection[str]) -> dict[str, float]:
        """A held row lasts as long as the one before it."""
        tables = {name: self._tables[name] for name in self.behind(names) if name in self._notes}
        return {
            name: float(table.times[-1] + table.hold * np.diff(table.times)[-1:].sum())
            for name, table in tables.items()
            if not table.period
        }

    def last_change(self, names: Collection[str]) -> float:
        """A run that is to show all that the schedules do must outlast this."""
        ends = (
            3 * self._periods[name] or (self._tables[name].times[-1] if name in self._tables else 0)
            for name in self.behind(names)
        )
        return float(max(ends, default=0))

    def warnings(self, names: Collection[str], end: float = 0.0) -> list[str]:
        show = self._time.show
        return [note for name in self.behind(names) for note in self._notes.get(name, [])] + [
            f"the log of {quoted(name)} ends at {show(last)}, before the run does at {show(end)}; "
            "its last value is kept from there on"
            for name, last in self._log_ends(names).items()
            if last < end * (1 - 1e-9)
        ]
