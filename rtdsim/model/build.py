"""From a layout and parameter values to a network: units converted, values checked, flows solved."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, scatter
from ..errors import RtdsimError, quoted
from ..shapes.shape import Shape
from .balance import FlowBalance
from .column import Column
from .faults import Faults
from .layout import Layout
from .network import Network
from .quantity import Quantity
from .scales import Scales, choose_scales, in_unit
from .units import UNITLESS, Unit
from .zones import RANGES, ZONE_TYPES


def build_network(
    layout: Layout,
    values: Mapping[str, Quantity],
    time_unit: Unit | None,
    concentration_unit: Unit | None,
    faults: Faults,
) -> tuple[Network, Scales]:
    fields, zones = layout.fields, len(layout.names)
    found = {column: column.evaluate(values) for column in (*fields.values(), layout.flows, layout.fractions)}
    scales = choose_scales(
        found[fields["volume"]],
        found[fields["flow"]] + found[layout.flows],
        found[fields["delay"]]
        + [Quantity(1.0, u.dimension, (u,)) for t in layout.measured.values() if (u := t.time_unit)],
        time_unit,
        concentration_unit or next((q.reported for q in found[fields["initial"]] if not q.is_plain), None),
    )

    def numbers(column: Column, unit: Unit, size: int, bare: bool = False) -> Array:
        spread = np.zeros((size, *faults.cases))
        if len(column):
            spread[column.owners] = _converted(column, found[column], unit, bare, faults)
            # An initial concentration may be a deviation, and the others have ranges of their own.
            if not any(column is fields[key] for key in ("initial", *RANGES)):
                _forbid_negative(column, spread[column.owners], unit, faults)
        return spread

    source, target, _ = layout.streams
    volume = numbers(fields["volume"], scales.volume, zones)
    feeds = numbers(fields["flow"], scales.volume_rate, zones)
    given = numbers(layout.flows, scales.volume_rate, len(source))
    fractions = numbers(layout.fractions, UNITLESS, len(source))[layout.fractions.owners]
    faults.forbid(
        fractions > 1 + 1e-12,
        lambda entry, case: layout.fractions.error(
            entry, f" is {case(fractions)[entry]:.12g}", "A fraction is at most 1. Write 20 % or 0.2, not 20."
        ),
    )
    repair = None
    if layout.repair:
        from .repair import repaired, size_of

        written, given = given, repaired(layout, np.nan_to_num(given), np.nan_to_num(feeds))
        repair = None if faults.cases else size_of(written, given)
    if "balance" not in layout.cache:
        layout.cache["balance"] = FlowBalance(layout)
    flow = layout.cache["balance"].solve(given, fractions, feeds, scales.show_flow, faults)
    throughput = scatter(target, flow, zones)
    throughput[layout.inlets] = scatter(source, flow, zones)[layout.inlets]
    volume += numbers(fields["delay"], scales.time, zones, bare=scales.plain) * throughput
    initial = numbers(fields["initial"], scales.concentration or UNITLESS, zones, bare=True)
    decay = numbers(fields["decay"], UNITLESS.per(scales.time), zones, bare=scales.plain)
    shapes = _shapes(
        layout, {key: numbers(fields[key], UNITLESS, zones) for key in RANGES if len(fields[key])}, faults
    )
    for zone, table in layout.measured.items():
        if table.time_unit and not scales.time.text:
            raise RtdsimError(
                f"the times of zone {quoted(layout.names[zone])} are in {table.time_unit.text}, but "
                "the model has no units",
                f"Give its volumes and flows units, or add 'units: {{time: {table.time_unit.text}}}'.",
                layout.zone_lines[zone],
            )
        shapes[zone] = table.shape
        volume[zone] = (
            throughput[zone] * table.shape.mean * (table.time_unit or scales.time).factor / scales.time.factor
        )
    return Network(
        layout.roles, source, target, flow, throughput, volume, initial, decay, shapes, repair
    ), scales


def _shapes(layout: Layout, numbers: dict[str, Array], faults: Faults) -> dict[int, Shape]:
    for key, values in numbers.items():
        _forbid_outside(layout.fields[key], values[layout.fields[key].owners], *RANGES[key], faults)
    shapes = {}
    for zone, options in layout.options.items():
        kind = ZONE_TYPES[layout.types[zone]]
        if kind.shape:
            shapes[zone] = kind.shape(
                **{key: v[zone] for key, v in numbers.items() if key in kind.keys}, **options
            )
    return shapes


def _forbid_outside(column: Column, numbers: Array, least: float, most: float, faults: Faults) -> None:
    faults.forbid(
        (numbers < least * (1 - 1e-12)) | (numbers > most * (1 + 1e-12)),
        lambda entry, case: column.error(
            entry,
            f" is {case(numbers)[entry]:.12g}, outside its range of {least:g} to {most:,g}",
            "Keep it within that.",
        ),
    )


def _converted(column: Column, quantities: list[Quantity], unit: Unit, bare: bool, faults: Faults) -> Array:
    """With `bare`, a number that has no unit is taken to be in `unit`."""
    converted = []
    for quantity, entry in column.with_entries(quantities):
        try:
            converted.append(in_unit(quantity, unit, plain_is_in_unit=bare))
        except RtdsimError as error:
            raise column.error(entry, f" {error.cause}", error.hint) from None
    numbers = column.spread(converted, faults.cases)
    size = abs(numbers)
    faults.forbid(
        ~((size < 1e60) & ((size > 1e-60) | (size == 0))),
        lambda entry, case: column.error(
            entry,
            f" is {unit.show(case(numbers)[entry])}",
            "Keep it at 0, or within the limits 1e-60 to 1e60.",
        ),
    )
    return numbers


def _forbid_negative(column: Column, numbers: Array, unit: Unit, faults: Faults) -> None:
    faults.forbid(
        numbers < 0,
        lambda entry, case: column.error(
            entry, f" is negative: {unit.show(case(numbers)[entry])}", "Make it zero or more."
        ),
    )
