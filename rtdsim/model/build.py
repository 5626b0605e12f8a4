"""From a layout and parameter values to a network: units converted, values checked, flows solved."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, scatter
from ..errors import RtdsimError, quoted
from ..quantities.quantity import Quantity
from ..quantities.scales import Scales, choose_scales, in_unit
from ..quantities.units import UNITLESS, Unit
from ..zones.shape import Shape
from ..zones.stagnant import Stagnant
from ..zones.types import RANGES, ZONE_TYPES
from .balance import FlowBalance
from .column import Column
from .faults import Faults, TimeFaults, Unchecked
from .network import Network
from .topology import Topology

Found = dict[Column, list[Quantity]]
_MOST_PASSES = 500  # of what overflows, through the other storages and back


class Flows(NamedTuple):
    by_stream: Array
    by_zone: Array
    repair: Any = None  # its size, if there was one


def build_network(
    topology: Topology,
    values: Mapping[str, Quantity],
    constants: Mapping[str, Quantity],
    time_unit: Unit | None,
    concentration_unit: Unit | None,
    faults: Faults,
) -> tuple[Network, Scales]:
    """As it is at time zero. `constants` are the same `values`, but refuse to give those that change."""
    fields, timed = topology.fields, topology.timed_columns
    timed += (fields["exchange"],)
    found = {c: c.evaluate(values if c in timed else constants) if len(c) else [] for c in topology.columns}
    tables = {zone: each.at(constants, topology.names[zone]) for zone, each in topology.measured.items()}
    measured = [Quantity(1.0, u.dimension, (u,)) for table in tables.values() if (u := table.time_unit)]
    scales = choose_scales(
        found[fields["volume"]],
        found[fields["flow"]] + found[topology.flows],
        found[fields["delay"]] + measured,
        time_unit,
        concentration_unit or next((q.reported for q in found[fields["initial"]] if not q.is_plain), None),
    )

    def field(key: str, unit: Unit, bare: bool = False) -> Array:
        # An initial concentration may be a deviation, and some fields have ranges of their own.
        signed = key == "initial" or key in RANGES
        return _numbers(fields[key], found, unit, len(topology.names), faults, bare, signed)

    volume = field("volume", scales.volume)
    capacity, full = None, None
    if len(topology.storages):
        capacity = _capacities(topology, field("capacity", scales.volume), volume, scales, faults)
        full = volume >= capacity * (1 - 1e-12)
    if values is constants and full is None:
        flow, throughput, repair = _remembered_flows(topology, found, scales, faults)
    else:
        at_zero = faults if faults.cases or values is constants else TimeFaults(np.zeros(()), scales.time)
        flow, throughput, repair = flows_of(topology, found, scales, at_zero, full)
    if len(fields["delay"]):
        volume += field("delay", scales.time, bare=scales.plain) * throughput
    initial = field("initial", scales.concentration or UNITLESS, bare=True)
    decay = decay_of(topology, found, scales, faults)
    shapes = _shapes(topology, {key: field(key, UNITLESS) for key in RANGES if len(fields[key])}, faults)
    if len(fields["stagnant"]):
        still, exchange = field("stagnant", scales.volume), field("exchange", scales.volume_rate)
        volume += still
        _add_stagnant(fields["stagnant"], shapes, still, volume, exchange, throughput, faults)
    tested = throughput
    if len(column := topology.test_flows):
        tested = throughput.copy()
        tested[column.owners] = _numbers(column, found, scales.volume_rate, len(tested), faults)[
            column.owners
        ]
        faults.forbid(
            tested[column.owners] == 0, lambda n, _: column.error(n, " is zero", "Give that of the test.")
        )
    for zone, table in tables.items():
        shapes[zone], unit = table.shape, table.time_unit or scales.time
        if unit.text and not scales.time.text:
            raise RtdsimError(
                f"the times of zone {quoted(topology.names[zone])} are in {unit.text}, but the model "
                "has no units",
                f"Give its volumes and flows units, or add 'units: {{time: {unit.text}}}'.",
                topology.zone_lines[zone],
            )
        volume[zone] = tested[zone] * table.shape.mean * unit.factor / scales.time.factor
    source, target, _ = topology.streams
    return Network(
        topology.roles,
        source,
        target,
        flow,
        throughput,
        volume,
        initial,
        decay,
        shapes,
        repair,
        False,
        capacity,
    ), scales


def _add_stagnant(
    column: Column,
    shapes: dict[int, Shape],
    still: Array,
    volume: Array,
    exchange: Array,
    flow: Array,
    faults: Faults,
) -> None:
    """To the shapes of plain dispersion. `volume` has both parts."""
    active = 1 - still / np.where(volume > 0, volume, np.inf)
    faults.forbid(
        active[column.owners] < 1e-3 * (1 - 1e-9),
        lambda entry, _: column.error(
            entry, " is over 999 times the flowing one", "Make it a tank of its own."
        ),
    )
    for zone in column.owners.tolist():
        shapes[zone] = Stagnant(
            **vars(shapes[zone]),
            active=active[zone],
            exchange=exchange[zone] / np.where(flow[zone], flow[zone], np.inf),
        )


def _capacities(topology: Topology, given: Array, volume: Array, scales: Scales, faults: Faults) -> Array:
    column, capacity = topology.fields["capacity"], np.full(volume.shape, np.inf)
    capacity[column.owners] = given[column.owners]
    faults.forbid(
        (volume > capacity * (1 + 1e-12))[column.owners],
        lambda entry, case: column.error(
            entry,
            f" is less than its volume at time 0, {scales.volume.show(case(volume)[column.owners[entry]])}",
            "Raise the one or lower the other.",
        ),
    )
    return capacity


def decay_of(topology: Topology, found: Found, scales: Scales, faults: Faults) -> Array:
    column, unit = topology.fields["decay"], UNITLESS.per(scales.time)
    return _numbers(column, found, unit, len(topology.names), faults, scales.plain)


def _numbers(
    column: Column,
    found: Found,
    unit: Unit,
    size: int,
    faults: Faults,
    bare: bool = False,
    signed: bool = False,
) -> Array:
    """For every zone or stream; zero for those that do not give the field."""
    spread = np.zeros((size, *faults.cases))
    if found[column]:
        spread[column.owners] = numbers = _converted(column, found[column], unit, bare, faults)
        if not signed:
            _forbid_negative(column, numbers, unit, faults)
    return spread


def _remembered_flows(topology: Topology, found: Found, scales: Scales, faults: Faults) -> Flows:
    """Fits and sweeps often change volumes alone, and then the balances need not be solved again."""
    quantities = [*found[topology.fields["flow"]], *found[topology.flows], *found[topology.fractions]]
    if not all(isinstance(quantity.value, float) for quantity in quantities):
        return flows_of(topology, found, scales, faults)
    key = tuple(quantity[:2] for quantity in quantities), scales.volume_rate
    flow, throughput, repair = topology.memo.get(
        Flows, key, lambda: flows_of(topology, found, scales, Faults()), 1
    )
    if faults.cases:
        return Flows(flow[:, None].repeat(faults.cases[0], 1), throughput[:, None].repeat(faults.cases[0], 1))
    return Flows(flow, throughput, repair)


def flows_of(
    topology: Topology, found: Found, scales: Scales, faults: Faults, full: Array | None = None
) -> Flows:
    """`full` marks the zones that are at their capacity."""
    (source, target, _), zones = topology.streams, len(topology.names)
    feeds = _numbers(topology.fields["flow"], found, scales.volume_rate, zones, faults)
    given = _numbers(topology.flows, found, scales.volume_rate, len(source), faults)
    fractions = _numbers(topology.fractions, found, UNITLESS, len(source), faults)[topology.fractions.owners]
    faults.forbid(
        fractions > 1 + 1e-12,
        lambda entry, case: topology.fractions.error(
            entry, f" is {case(fractions)[entry]:.12g}", "A fraction is at most 1. Write 20 % or 0.2, not 20."
        ),
    )
    repair = None
    if topology.repair:
        from .repair import repaired, size_of

        written, given = given, repaired(topology, np.nan_to_num(given), np.nan_to_num(feeds))
        repair = None if faults.cases else size_of(written, given)
    balance = topology.memo.get(FlowBalance, None, lambda: FlowBalance(topology))
    if full is not None and full[source[topology.overflows]].any():
        _add_overflows(balance, given, fractions, feeds, full)
    flow = balance.solve(given, fractions, feeds, scales.show_flow, faults)
    throughput = scatter(target, flow, zones)
    throughput[topology.inlets] = scatter(source, flow, zones)[topology.inlets]
    return Flows(flow, throughput, repair)


def _add_overflows(balance: FlowBalance, given: Array, fractions: Array, feeds: Array, full: Array) -> None:
    """To `given`: all that a full storage would gain. That may reach other storages, or come back."""
    streams, unchecked = balance.topology.overflows, Unchecked(given.shape[1:])
    storages = balance.source[streams]
    last_gain = step = 0 * given[streams]
    for _ in range(_MOST_PASSES):
        flow = balance.solve(given, fractions, feeds, str, unchecked)
        entering, leaving = (
            scatter(end, flow, len(feeds))[storages] for end in (balance.target, balance.source)
        )
        gain = entering - leaving
        # By the secant, since other streams may take a share of the overflow, or bring some back.
        slope = np.divide(last_gain - gain, step, out=np.ones_like(gain), where=abs(step) > 1e-9 * entering)
        spilled = np.maximum(given[streams] + gain / np.where(slope > 1e-3, slope, 1), 0) * full[storages]
        last_gain, step, given[streams] = gain, spilled - given[streams], spilled
        if not (abs(step) > 1e-14 * entering).any():
            return
    raise RtdsimError(
        "what overflows comes back to a full storage, and finds no way out",
        "Lead the overflow to an outlet.",
        balance.topology.stream_lines[streams[0]],
    )


def _shapes(topology: Topology, numbers: dict[str, Array], faults: Faults) -> dict[int, Shape]:
    for key, values in numbers.items():
        _forbid_outside(topology.fields[key], values[topology.fields[key].owners], *RANGES[key], faults)
    shapes = {}
    for zone, options in topology.options.items():
        kind = ZONE_TYPES[topology.types[zone]]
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
