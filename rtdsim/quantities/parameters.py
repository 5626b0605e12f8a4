"""Named values with optional bounds, which may refer to each other."""

import graphlib
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

from ..errors import RtdsimError, concerning, quoted, suggestion
from ..reading.fields import check_keys, expect_mapping
from ..reading.files import Files
from ..reading.yamltext import line_of
from .expression import parse
from .quantity import Quantity
from .schedule import Schedule, is_schedule
from .units import describe
from .values import plain_copy


@dataclass(frozen=True)
class Parameter:
    """A parameter's value and bounds, all in `unit`. The value of a schedule is that at time zero."""

    value: float
    unit: str = ""
    min: float | None = None
    max: float | None = None


class Parameters:
    def __init__(self, definitions: Any, files: Files, line: int = 0) -> None:
        self.definitions = expect_mapping(definitions or {}, "'parameters'", "{V: 3 L, Q: 1 L/min}", line)
        self.names = frozenset(self.definitions)
        self._expressions = {name: self._read(name, files) for name in self.definitions}
        self._order = self._ordered()
        self._find_changing()
        self.values = self.evaluate({})
        self.public = {name: self._bounded(name) for name in self.definitions}

    def _line(self, name: str) -> int:
        return line_of(self.definitions, name)

    def concerning(self, name: str) -> concerning:
        return concerning(f"parameter {quoted(name)}", self._line(name))

    def _read(self, name: str, files: Files) -> dict[str, Any]:
        """Its value and bounds. Each is an `Expression`, but the value may be a `Schedule`."""
        subject, line, entry = f"parameter {quoted(name)}", self._line(name), self.definitions[name]
        if not name.isidentifier() or name == "pi":
            hint = "Use letters, digits and _, starting with a letter; 'pi' is taken."
            if entry is None and name[:1].isdigit():
                hint = "A comma inside { } starts a new key. Write decimals with a point."
            raise RtdsimError(f"{quoted(name)} cannot name a parameter", hint, line)
        if is_schedule(entry):
            with self.concerning(name):
                return {"value": Schedule(entry, self.names, files)}
        entry = entry if isinstance(entry, dict) else {"value": entry}
        check_keys(entry, ("value", "min", "max"), subject, line, required=["value"])
        expressions = {}
        for key, text in entry.items():
            with concerning(subject, line_of(entry, key, line)):
                expressions[key] = parse(text, self.names)
        return expressions

    def _ordered(self) -> list[str]:
        needs = {name: entry["value"].names for name, entry in self._expressions.items()}
        if not any(needs.values()):
            return list(needs)
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise RtdsimError(
                f"parameters are circular: {' -> '.join(circle[:20])}",
                "Give one of them a value of its own.",
                self._line(circle[0]),
            ) from None

    def _find_changing(self) -> None:
        """The schedules, and the names of all the parameters that change with them."""
        values = {name: self._expressions[name]["value"] for name in self._order}
        self.schedules = {name: value for name, value in values.items() if type(value) is Schedule}
        self.changing = frozenset(self.schedules)
        for name, value in values.items() if self.schedules else ():
            if name in self.schedules and (wrong := value.constants & self.changing):
                with self.concerning(name):
                    cause = f"{quoted(min(wrong))} changes in time, and only a constant can stand here"
                    raise RtdsimError(cause, "Combine schedules in a formula, or in plain arithmetic.")
            self.changing |= {name} if value.names & self.changing else set()

    def over_time(
        self, values: Mapping[str, Quantity], schedule: Callable[[str, Mapping[str, Quantity]], Quantity]
    ) -> dict[str, Quantity]:
        """These values, with each schedule as that function gives it, and all that follows from them."""
        found = dict(values)
        for name in filter(self.changing.__contains__, self._order):
            with self.concerning(name):
                own = self._expressions[name]["value"]
                found[name] = schedule(name, found) if name in self.schedules else own.evaluate(found)
        return found

    def evaluate(self, replaced: Mapping[str, Quantity]) -> dict[str, Quantity]:
        values = dict(replaced)
        for name in self._order:
            if name not in values:
                with self.concerning(name):
                    values[name] = self._expressions[name]["value"].evaluate(values)
        return values

    def _bounded(self, name: str) -> Parameter:
        quantity = self.values[name]
        unit = quantity.reported
        bounds = {}
        with self.concerning(name):
            for key in self._expressions[name].keys() - {"value"}:
                bound = self._expressions[name][key].evaluate(self.values)
                if bound.dimension != quantity.dimension and not bound.is_plain_zero:
                    raise RtdsimError(
                        f"its {key} is {describe(bound.dimension)}, its value {describe(quantity.dimension)}",
                        "Give the bounds the same kind of unit as the value.",
                    )
                bounds[key] = float(bound.value) / unit.factor
        return Parameter(float(quantity.settled()) / unit.factor, unit.text, **bounds)

    def check_bounds(self) -> None:
        for name, parameter in self.public.items():
            if side := _exceeded(parameter):
                raise RtdsimError(
                    f"parameter {quoted(name)} is {parameter.value:g}, "
                    f"beyond its {side} of {getattr(parameter, side):g}",
                    "Change the value or the bound.",
                    self._line(name),
                )

    def needed_by(self, names: set[str]) -> set[str]:
        """The names and all that their values refer to."""
        for name in reversed(self._order):
            if name in names:
                names = names | self._expressions[name]["value"].names
        return names

    def following(self, names: Iterable[str]) -> frozenset[str]:
        """The names and all whose values refer to them."""
        found = set(names)
        for name in self._order:
            if self._expressions[name]["value"].names & found:
                found.add(name)
        return frozenset(found)

    def check_name(self, name: str) -> None:
        if name not in self.names:
            hint = suggestion(name, self.definitions) or "The model has no parameters."
            raise RtdsimError(f"unknown parameter {quoted(name)}", hint)

    def replaced(self, overrides: Mapping[str, Any], files: Files | None = None) -> "Parameters":
        """With new values. Bounds widen to hold them, and go if the kind of unit changes."""
        other = copy(self)
        other._expressions = expressions = dict(self._expressions)
        for name, value in overrides.items():
            self.check_name(name)
            with concerning(f"parameter {quoted(name)}"):
                if files is not None and is_schedule(value):
                    expressions[name] = {"value": self._schedule(name, value, files)}
                    continue
                expression, unit = parse(plain_copy(value), self.names), self.public[name].unit
                if unit and not expression.names and (new := expression.evaluate({})).is_plain:
                    if isinstance(value, str):
                        check_bare_share(float(new.value), unit)
                    expression = parse(f"{float(new.value)!r} {unit}", self.names)
            expressions[name] = expressions[name] | {"value": expression}
        # What refers to no other parameter, and is not replaced, stays as it is.
        stale = [
            n for n, entry in expressions.items() if n in overrides or any(e.names for e in entry.values())
        ]
        other.definitions, other.public = {}, dict(self.public)  # nothing is on a line of a file any more
        other._order = other._ordered()
        if files is not None or self.schedules:
            other._find_changing()
        other.values = other.evaluate(
            {name: value for name, value in self.values.items() if name not in stale}
        )
        for name in stale:
            entry, quantity = expressions[name], other.values[name]
            expressions[name] = kept = {"value": entry["value"]}
            for key, sign in (
                (("min", -1), ("max", 1)) if quantity.dimension == self.values[name].dimension else ()
            ):
                if key in entry:
                    beyond = sign * (quantity.value - entry[key].evaluate(other.values).value) > 0
                    kept[key] = entry["value" if beyond else key]
            other.public[name] = other._bounded(name)
        other.definitions = {
            name: {key: each.text for key, each in entry.items()} if len(entry) > 1 else entry["value"].text
            for name, entry in expressions.items()
        }
        return other

    def _schedule(self, name: str, entry: dict[str, Any], files: Files) -> Schedule:
        """Its bare values keep the unit that the parameter had."""
        schedule, unit = Schedule(entry, self.names, files), self.public[name].unit
        if unit and schedule.evaluate(self.values).is_plain:
            return Schedule(entry | {"unit": unit}, self.names, files)
        return schedule


def check_bare_share(value: float, unit: str) -> None:
    """A bare number keeps its parameter's unit, but whoever types 0.2 for a percentage may mean a fifth."""
    if unit in ("%", "percent") and 0 < abs(value) <= 1:
        raise RtdsimError(
            f"it is written in %, so {value:g} could mean {value:g} % or {100 * value:g} %",
            "Write the one that you mean, with its % sign.",
        )


def _exceeded(parameter: Parameter) -> str | None:
    slack = 1e-14 * abs(parameter.value)
    if parameter.min is not None and parameter.value < parameter.min - slack:
        return "min"
    if parameter.max is not None and parameter.value > parameter.max + slack:
        return "max"
    return None
