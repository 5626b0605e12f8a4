"""A stimulus given as arithmetic in `t`: its values, and bounds on them between two times."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from .expression import parse
from .quantity import Quantity
from .scales import in_unit
from .units import NONE, TIME, UNITLESS, Dimension, Unit

Range = tuple[Any, Any]


class Formula:
    def __init__(self, written: Any, values: Mapping[str, Quantity], time: Unit) -> None:
        self._expression = parse(written, frozenset(values) | {"t"})
        if "t" in values and "t" in self._expression.names:
            raise RtdsimError("'t' is both the time and a parameter", "Rename the parameter.")
        self._values = values
        parts = [values.get(step) if isinstance(step, str) else step for step in self._expression.steps]
        timed = any(isinstance(part, Quantity) and _holds_time(part.dimension) for part in parts)
        # Where nothing else in the formula has a time in its unit, t is the number of time units.
        self._time = time if timed else UNITLESS
        if timed and time.dimension != TIME:
            raise RtdsimError("it has a time unit, but the model has none", "Give the model's values units.")
        self.sample = self.quantity(np.ones(1))
        self._factor = 1.0

    @property
    def counts_time_units(self) -> bool:
        return "t" in self._expression.names and self._time.dimension == NONE

    def quantity(self, times: Array) -> Quantity:
        written = (self._time,) if self._time.text else ()
        now = Quantity(times * self._time.factor, self._time.dimension, written)
        return self._expression.evaluate({**self._values, "t": now})

    def in_unit(self, unit: Unit) -> "Formula":
        self._factor = in_unit(self.sample._replace(value=1.0, size=None), unit, plain_is_in_unit=True)
        return self

    def __call__(self, times: Array) -> Array:
        return np.broadcast_to(self.quantity(times).value * self._factor, times.shape)

    def bounds(self, start: Array, end: Array) -> Range:
        """By interval arithmetic, so no peak can hide from them."""
        low, high = self._fold(start, end, _ON_RANGES)
        return low * self._factor, high * self._factor

    def inner_bounds(self, start: Array, end: Array) -> list[Range]:
        """Of each step that can turn a slow change into a sudden one, as `exp` and `max` can."""
        found = []

        def noted(operation: Callable[..., Range], *ranges: Range) -> Range:
            found.append(operation(*ranges))
            return found[-1]

        abrupt = _ON_RANGES.keys() - {"+", "-", "*", "negate"}
        self._fold(start, end, _ON_RANGES | {name: partial(noted, _ON_RANGES[name]) for name in abrupt})
        return [each for each in found if np.shape(each[0]) == start.shape]

    def _fold(self, start: Array, end: Array, operations: Mapping[str, Callable[..., Range]]) -> Any:
        values = {**self._values, "t": [start * self._time.factor, end * self._time.factor]}
        with np.errstate(all="ignore"):
            return self._expression.fold(
                values, operations, lambda item: [item.value] * 2 if isinstance(item, Quantity) else item
            )

    def settles_by(self, latest: float) -> float:
        """The time from which it stays near its final value. Zero if that is after `latest`, or never."""
        edges = np.append(0, latest * np.geomspace(1e-6, 1e6, 1000))
        low, high, _ = np.broadcast_arrays(*self.bounds(edges[:-1], edges[1:]), edges[1:])
        with np.errstate(all="ignore"):
            gaps = np.maximum(abs(low - high[-1]), abs(high - high[-1]))
        last = np.flatnonzero(gaps > 0.02 * gaps.max()).max(initial=-1)
        return (
            float(edges[last + 1])
            if edges[last + 1] <= latest and np.isfinite(self(edges[-1:])).all()
            else 0.0
        )


def _holds_time(dimension: Dimension) -> bool:
    """The seconds inside a volt or a siemens do not count."""
    _, mass, time, _, current, _ = dimension
    return bool(time + 3 * mass if current else time)


def _hull(*values: Any) -> Range:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _corners(operation: Callable[[Any, Any], Any], a: Range, b: Range) -> Range:
    return _hull(*(operation(x, y) for x in a for y in b))


def _divide(a: Range, b: Range) -> Range:
    low, high = _corners(np.divide, a, b)
    pole = (b[0] < 0) & (b[1] > 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _nearest_zero(a: Range) -> Any:
    return np.clip(0.0, a[0], a[1])


def _power(a: Range, b: Range) -> Range:
    return _hull(*(np.power(x, y) for x in (*a, _nearest_zero(a)) for y in b))


def _cosine(a: Range, phase: float = 0.0) -> Range:
    low, high = _hull(np.cos(a[0] - phase), np.cos(a[1] - phase))
    first, last = ((end - phase) / (2 * np.pi) for end in a)
    trough, crest = np.ceil(first - 0.5) <= last - 0.5, np.ceil(first) <= last
    return np.where(trough, -1.0, low), np.where(crest, 1.0, high)


def _rising(function: Callable[..., Any]) -> Callable[..., Range]:
    return lambda *ranges: (function(*(r[0] for r in ranges)), function(*(r[1] for r in ranges)))


_ON_RANGES: dict[str, Callable[..., Range]] = {
    "+": _rising(np.add),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": lambda a, b: _corners(np.multiply, a, b),
    "/": _divide,
    "**": _power,
    "negate": lambda a: (-a[1], -a[0]),
    "abs": lambda a: (abs(_nearest_zero(a)), np.maximum(abs(a[0]), abs(a[1]))),
    "sqrt": _rising(lambda x: np.sqrt(np.maximum(x, 0))),
    "log": _rising(lambda x: np.log(np.maximum(x, 0))),
    "exp": _rising(np.exp),
    "min": _rising(lambda *ends: reduce(np.minimum, ends)),
    "max": _rising(lambda *ends: reduce(np.maximum, ends)),
    "cos": _cosine,
    "sin": lambda a: _cosine(a, np.pi / 2),
}
