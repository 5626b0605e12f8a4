"""A model as plain numbers: what each zone holds and each stream carries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, assemble, reachable, scatter
from ..errors import RtdsimError
from .balance import FlowBalance
from .column import Column
from .faults import Faults
from .layout import Layout
from .quantity import Quantity
from .scales import Scales, choose_scales, in_unit
from .units import UNITLESS, Unit
from .zones import DEAD, INLET, JUNCTION, OUTLET, PLUG, TANK

if TYPE_CHECKING:
    from .repair import Repair


@dataclass(frozen=True, eq=False)
class Network:
    """Values may have a last axis of cases. Flows are in volume per time, both in the model's scales."""

    declared: Array  # each zone's role as written
    source: Array
    target: Array
    flow: Array
    throughput: Array
    volume: Array
    initial: Array
    repair: "Repair | None" = None

    @cached_property
    def roles(self) -> Array:
        """As the zones act: with no volume as junctions, with no flow as dead."""
        roles = np.broadcast_to(self.declared, self.volume.T.shape).T.copy()
        holding = (roles == TANK) | (roles == PLUG)
        roles[holding & (self.throughput == 0)] = DEAD
        roles[(holding | (roles == DEAD)) & (self.volume == 0)] = JUNCTION
        return roles

    @cached_property
    def holding_time(self) -> Array:
        return self.volume / np.where(self.throughput == 0, np.inf, self.throughput)

    @cached_property
    def share(self) -> Array:
        """Each stream's part in what enters its target."""
        return self.flow / np.where(self.throughput == 0, np.inf, self.throughput)[self.target]

    @cached_property
    def inlets(self) -> Array:
        return np.flatnonzero(self.declared == INLET)

    @cached_property
    def outlets(self) -> Array:
        return np.flatnonzero(self.declared == OUTLET)

    @cached_property
    def flowing(self) -> Array:
        """The numbers of the streams that carry something."""
        return np.flatnonzero(self.flow if self.flow.ndim == 1 else self.flow.any(1))

    @cached_property
    def feed(self) -> Any:
        return self.throughput[self.inlets].sum(0)

    def downstream(self, starts: Array) -> Array:
        return reachable(self.source[self.flowing], self.target[self.flowing], len(self.declared), starts)

    def circuits(self) -> list[Array]:
        """The groups of two or more zones that flows connect."""
        from scipy.sparse.csgraph import connected_components

        ends, shape = (self.source[self.flowing], self.target[self.flowing]), (len(self.declared),) * 2
        labels = connected_components(
            assemble(*ends, np.ones(len(self.flowing)), shape, False), directed=False
        )[1]
        order = np.argsort(labels, kind="stable")
        return [
            group for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(group) > 1
        ]

    @cached_property
    def accessible(self) -> Array:
        """The zones that the feed reaches; in a closed vessel, those that take part in a flow."""
        if np.any(self.feed):
            return self.downstream(self.inlets)
        return self.downstream(self.source[self.flowing] if len(self.flowing) else self.first_tank)

    @cached_property
    def first_tank(self) -> Array:
        """Its number, or nothing. One that is mixed with others comes before one that is not."""
        roles = self.roles if self.roles.ndim == 1 else self.roles[:, 0]
        mixed, still = (np.flatnonzero((self.declared == TANK) & (roles == role)) for role in (TANK, DEAD))
        return np.concatenate([mixed, still])[:1]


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
        found[fields["delay"]],
        time_unit,
        concentration_unit or next((q.reported for q in found[fields["initial"]] if not q.is_plain), None),
    )

    def numbers(column: Column, unit: Unit, size: int, bare: bool = False) -> Array:
        spread = np.zeros((size, *faults.cases))
        if len(column):
            spread[column.owners] = _converted(column, found[column], unit, bare, faults)
            if column is not fields["initial"]:  # which may be a deviation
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
    return Network(layout.roles, source, target, flow, throughput, volume, initial, repair), scales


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
