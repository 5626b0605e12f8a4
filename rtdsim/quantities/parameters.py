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
    def __init__(
        self,
        definitions: Any,
        files: Files,
        line: int = 0,
        inherited: Mapping[str, tuple[dict[str, Any], int]] | None = None,
        overrides: Iterable[tuple[str, Any, int]] = (),
        taken: frozenset[str] = frozenset(),
    ) -> None:
        """The rest are of inner models: their entries with their lines, the values that are set in them with
        theirs, and the names that take the flow that reaches a model."""
        self.definitions = expect_mapping(definitions or {}, "'parameters'", "{V: 3 L, Q: 1 L/min}", line)
        inherited = inherited or {}
        self.names, self.taken = frozenset(self.definitions) | frozenset(inherited), taken
        self._inherited = frozenset(inherited)
        self._lines = {name: line_of(self.definitions, name) for name in self.definitions}
        self._lines |= {name: line for name, (_, line) in inherited.items()}
        self.entries = {name: self._read(name, files) for name in self.definitions if name not in inherited}
        self.entries |= {name: entry for name, (entry, _) in inherited.items()}
        again = [(n, v, line_of(self.definitions, n)) for n, v in self.definitions.items() if n in inherited]
        for name, value, line in [*overrides, *again]:
            self._lines[name] = line
            self._override(name, value, files)
        self._order = self._ordered()
        self._find_changing()
        self.values = self.evaluate({})
        for name in self._inherited:
            self.entries[name] = self._with_room(name, self.entries[name])
        self.public = {name: self._bounded(name) for name in self.entries}

    def _override(self, name: str, written: Any, files: Files) -> None:
        """In an inner model. It keeps its unit and its bounds, unless it now follows another parameter."""
        earlier, own = self.entries[name], self._entry(name, written, files)
        with self.concerning(name):
            self._check_not_taken(name)
            if type(value := own["value"]) is Schedule or value.names:
                self.entries[name] = own
                return
            if not earlier["value"].names and (unit := earlier["value"].evaluate({}).reported).text:
                for key, each in own.items():
                    if not each.names and (new := each.evaluate({})).is_plain:
                        check_bare_share(float(new.value), unit.text)
                        own[key] = parse(f"{float(new.value)!r} {unit.text}", self.names)
        self.entries[name] = earlier | own

    def _check_not_taken(self, name: str) -> None:
        if name in self.taken:
            raise RtdsimError("it takes the flow that reaches its model", "Change the flows outside instead.")

    def _with_room(self, name: str, entry: dict[str, Any]) -> dict[str, Any]:
        """Bounds widen to hold the value, and go if it has another kind of unit."""
        kept, quantity = {"value": entry["value"]}, self.values[name]
        for key, sign in ("min", -1), ("max", 1):
            with self.concerning(name):
                bound = entry[key].evaluate(self.values) if key in entry else None
            if bound and (bound.dimension == quantity.dimension or bound.is_plain_zero):
                kept[key] = entry["value" if sign * (quantity.value - bound.value) > 0 else key]
        return kept

    def line(self, name: str) -> int:
        return self._lines.get(name, 0)

    def concerning(self, name: str) -> concerning:
        return concerning(f"parameter {quoted(name)}", self.line(name))

    def _read(self, name: str, files: Files) -> dict[str, Any]:
        """Its value and bounds. Each is an `Expression`, but the value may be a `Schedule`."""
        line, entry = self.line(name), self.definitions[name]
        if not name.isidentifier() or name == "pi":
            hint = "Use letters, digits and _, starting with a letter; 'pi' is taken."
            if entry is None and name[:1].isdigit():
                hint = "A comma inside { } starts a new key. Write decimals with a point."
            elif "." in name and self._inherited:
                hint = suggestion(name, sorted(self._inherited))
            raise RtdsimError(f"{quoted(name)} cannot name a parameter", hint, line)
        return self._entry(name, entry, files)

    def _entry(self, name: str, entry: Any, files: Files) -> dict[str, Any]:
        subject, line = f"parameter {quoted(name)}", self.line(name)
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
        needs = {name: entry["value"].names for name, entry in self.entries.items()}
        if not any(needs.values()):
            return list(needs)
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise RtdsimError(
                f"parameters are circular: {' -> '.join(circle[:20])}",
                "Give one of them a value of its own.",
                self.line(circle[0]),
            ) from None

    def _find_changing(self) -> None:
        """The schedules, and the names of all the parameters that change with them."""
        values = {name: self.entries[name]["value"] for name in self._order}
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
                own = self.entries[name]["value"]
                found[name] = schedule(name, found) if name in self.schedules else own.evaluate(found)
        return found

    def evaluate(self, replaced: Mapping[str, Quantity]) -> dict[str, Quantity]:
        values = dict(replaced)
        for name in self._order:
            if name not in values:
                with self.concerning(name):
                    values[name] = self.entries[name]["value"].evaluate(values)
        return values

    def _bounded(self, name: str) -> Parameter:
        quantity = self.values[name]
        unit = quantity.reported
        bounds = {}
        with self.concerning(name):
            for key in self.entries[name].keys() - {"value"}:
                bound = self.entries[name][key].evaluate(self.values)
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
                    self.line(name),
                )

    def needed_by(self, names: set[str]) -> set[str]:
        """The names and all that their values refer to."""
        for name in reversed(self._order):
            if name in names:
                names = names | self.entries[name]["value"].names
        return names

    def following(self, names: Iterable[str]) -> frozenset[str]:
        """The names and all whose values refer to them."""
        found = set(names)
        for name in self._order:
            if self.entries[name]["value"].names & found:
                found.add(name)
        return frozenset(found)

    def check_name(self, name: str) -> None:
        if name not in self.names:
            hint = suggestion(name, self.entries) or "The model has no parameters."
            if (unit := name.removesuffix(".tau")) != name and f"{unit}.V" in self.names:
                hint = f"Give {quoted(unit)} an outer parameter, as in set: {{tau: hold}}, and change that."
            raise RtdsimError(f"unknown parameter {quoted(name)}", hint)

    def replaced(self, overrides: Mapping[str, Any], files: Files | None = None) -> "Parameters":
        """With new values. Bounds widen to hold them, and go if the kind of unit changes."""
        other = copy(self)
        other.entries = expressions = dict(self.entries)
        for name, value in overrides.items():
            self.check_name(name)
            with concerning(f"parameter {quoted(name)}"):
                self._check_not_taken(name)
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
        other._lines, other.public = {}, dict(self.public)  # nothing is on a line of a file any more
        other._order = other._ordered()
        if files is not None or self.schedules:
            other._find_changing()
        other.values = other.evaluate(
            {name: value for name, value in self.values.items() if name not in stale}
        )
        for name in stale:
            same = other.values[name].dimension == self.values[name].dimension
            expressions[name] = other._with_room(
                name, expressions[name] if same else {"value": expressions[name]["value"]}
            )
            other.public[name] = other._bounded(name)
        other.definitions = {
            name: other._written(name)
            for name in expressions
            if name not in self._inherited or name in overrides or name in self.definitions
        }
        return other

    def _written(self, name: str) -> Any:
        """An inner model's bounds are in its own names, so they are written as numbers."""
        entry, public = self.entries[name], self.public[name]
        texts = {key: each.text for key, each in entry.items()}
        for key in entry.keys() - {"value"} if name in self._inherited else ():
            texts[key] = f"{getattr(public, key)!r} {public.unit}".rstrip()
        return texts if len(entry) > 1 else texts["value"]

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
