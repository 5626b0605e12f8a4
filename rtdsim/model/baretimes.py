"""Numbers in a model that are written without a unit, and so are in its time unit or per that unit."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RtdsimError, quoted
from ..quantities.expression import parse
from ..quantities.formula import Formula
from ..quantities.parameters import Parameters
from ..quantities.quantity import Quantity
from ..quantities.units import Unit
from ..zones.types import TIME_POWERS
from .spec import Spec
from .stimulus import Stimulus

_POWERS = TIME_POWERS | {"start": 1, "duration": 1, "period": 1, "slope": -1, "end": 1}


@dataclass(frozen=True)
class BareTime:
    owner: str  # in words
    rewrite: Callable[[float, float], None] | None  # from the sizes of two units; None if it is in a file


def rewrite_all(found: Iterator[BareTime], old: Unit, new: Unit) -> None:
    """So that each keeps its meaning under the new unit."""
    for each in list(found):
        if each.rewrite is None:
            cause = f"{each.owner} is in {old.text} without saying so, and cannot be turned into {new.text}"
            raise RtdsimError(cause, "Put the unit in the table's header.")
        each.rewrite(old.factor, new.factor)


def in_a_model(
    definition: dict[str, Any],
    spec: Spec,
    parameters: Parameters,
    values: Mapping[str, Quantity],
    unit: Unit,
    plain: bool,
) -> Iterator[BareTime]:
    """`definition` is a copy of the spec's. Only a `plain` model can have bare flows and delays."""
    yield from _fields(definition.get("time") or {}, "the end time", values)
    for name, schedule in parameters.schedules.items():
        if schedule.has_bare_times(values) and name not in (definition.get("parameters") or {}):
            yield BareTime(f"parameter {quoted(name)}", None)
        elif schedule.has_bare_times(values):

            def state(old: float, new: float, name: str = name) -> None:
                definition["parameters"][name]["time_unit"] = unit.text

            yield BareTime(f"parameter {quoted(name)}", state)
    topology, zones = (
        spec.topology,
        {name.strip(): zone for name, zone in (definition.get("zones") or {}).items()},
    )
    for number, table in topology.measured.items():
        owner, zone = f"zone {quoted(topology.names[number])}", zones.get(topology.names[number], {})
        if table.at(values, topology.names[number]).time_unit is not None:
            continue
        if "formula" in zone:

            def name_unit(old: float, new: float, zone: dict[str, Any] = zone) -> None:
                zone["end"] = f"({zone['end']}) * 1 {unit.text}"

            yield BareTime(owner, name_unit)
        else:
            yield from _points(zone, owner, values) if "points" in zone else [BareTime(owner, None)]
    if plain:
        for entry in (*zones.values(), *(definition.get("streams") or [])):
            yield from _fields(entry, "a flow", values, "end") if isinstance(entry, dict) else ()
        listed = range(
            len(zones), min([len(topology.names), *(each.start for each in topology.inner.values())])
        )
        timed = any(
            np.isin(topology.fields[key].owners, listed).any() for key in _POWERS.keys() & topology.fields
        )
        yield from [BareTime("the network's table", None)] * (topology.tabulated or timed)
    if spec.stimulus:
        definition["stimulus"] = with_defaults(spec.stimulus)
        yield from in_a_stimulus(definition["stimulus"], spec.stimulus, values, unit)


def with_defaults(stimulus: Stimulus) -> list[dict[str, Any]]:
    """Its entries, with the one default that depends on the time unit."""
    return [
        entry | {"slope": entry.get("slope", 1)} if "slope" in term.scalars else entry
        for entry, term in zip(stimulus.to_list(), stimulus._terms)
    ]


def in_a_stimulus(
    entries: list[dict[str, Any]], stimulus: Stimulus, values: Mapping[str, Quantity], unit: Unit
) -> Iterator[BareTime]:
    """`entries` are those of `with_defaults`."""
    for entry, term in zip(entries, stimulus._terms):
        owner = f"the {term.type}"
        if "points" in term.settled or ("file" in term.fields and not term.units[0]):
            yield BareTime(owner, None)
        elif "points" in entry:
            yield from _points(entry, owner, values)
        elif term.formula is not ... and Formula(entry["value"], values, unit).counts_time_units:

            def rewrite(old: float, new: float, entry: dict[str, Any] = entry) -> None:
                entry["value"] = re.sub(r"\bt\b", f"(t * {new:.15g} / {old:.15g})", entry["value"])

            yield BareTime(owner, rewrite)
        yield from _fields(entry, owner, values)


def _is_bare(written: Any, values: Mapping[str, Quantity]) -> bool:
    quantity = parse(written, frozenset(values)).evaluate(values)
    return quantity.is_plain and bool(np.any(quantity.value) or parse(written, frozenset(values)).names)


def _fields(
    entry: dict[str, Any], owner: str, values: Mapping[str, Quantity], apart: str = ""
) -> Iterator[BareTime]:
    for key in [key for key in entry if key in _POWERS.keys() - {apart} and _is_bare(entry[key], values)]:

        def rewrite(old: float, new: float, key: str = key) -> None:
            above, below = (old, new)[:: _POWERS[key]]
            entry[key] = f"({entry[key]}) * {above:.15g} / {below:.15g}"

        yield BareTime(owner, rewrite)


def _points(entry: dict[str, Any], owner: str, values: Mapping[str, Quantity]) -> Iterator[BareTime]:
    def rewrite(old: float, new: float) -> None:
        def scaled(time: Any) -> Any:
            try:
                return float(time) * old / new
            except ValueError:
                return f"({time}) * {old:.15g} / {new:.15g}" if _is_bare(time, values) else time

        entry["points"] = [
            [scaled(time), value] for time, value in np.array(entry["points"], object).tolist()
        ]

    if any(_is_bare(time, values) for time, _ in entry["points"]):
        yield BareTime(owner, rewrite)
