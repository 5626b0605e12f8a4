"""The flow that reaches a zone, as a value that follows from the parameters.

An inner model's own flows and volumes may be written in terms of its feed, so that feed must be known before
the whole network can be built. It is solved for in the outline: the outer network with each unit as one zone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, scatter
from ..errors import RtdsimError
from ..quantities.expression import Expression
from ..quantities.quantity import Quantity
from .balance import FlowBalance
from .column import Column
from .faults import Unchecked
from .topology import Topology


@dataclass(frozen=True, eq=False)
class Reaching(Expression):
    outline: Topology | None = None
    zone: int = 0
    needed: frozenset[int] = frozenset()  # the expressions in the outline's flows that it depends on
    keys: Mapping[str, str] = field(default_factory=dict)  # for the outline's names, those that they now have
    by_level: bool = False  # it depends on whether a storage is full, and so is no function of the parameters
    factor: float = 1.0  # from the outline's time unit to the inner model's, if both have plain flows

    def renamed(self, names: Mapping[str, str]) -> "Reaching":
        keys = {own: names.get(key, key) for own, key in self.keys.items()}
        return replace(self, keys=keys, names=frozenset(keys.values()))

    def evaluate(self, values: Mapping[str, Quantity]) -> Quantity:
        assert self.outline
        own, found = {name: values[key] for name, key in self.keys.items()}, list[Quantity]()
        for number, (column, expression) in enumerate(_written(self.outline)):
            found.append(expression.evaluate(own) if number in self.needed else Quantity(0.0))
            if column is self.outline.fractions:  # whose unit is not the flow's
                found[-1] = Quantity(found[-1].value)
        like = next((each for each in found if not each.is_plain), Quantity(1.0))
        if self.factor != 1 and not like.is_plain:
            raise RtdsimError("the flows have units now, but had none in the file", "Give them units there.")
        numbers = np.array(np.broadcast_arrays(0.0, *(each.settled() for each in found))[1:])
        flat = numbers.reshape(len(found), numbers[:1].size)
        flow = self.factor * _entering(self.outline, flat, 0)[self.zone].reshape(numbers.shape[1:])
        return Quantity(flow if flow.ndim else float(flow), like.dimension, like.written)


def _columns(outline: Topology) -> tuple[Column, ...]:
    return outline.fields["flow"], outline.flows, outline.fractions


def _written(outline: Topology) -> list[tuple[Column, Expression]]:
    return [(column, each) for column in _columns(outline) for each in column.expressions]


def _entering(outline: Topology, numbers: Array, spilled: Any) -> Array:
    """By zone and case, for a row of values of each expression. What is wrong is left to the whole
    network."""
    (source, target, _), zones, cases = outline.streams, len(outline.names), numbers.shape[1:]
    feeds, given, shares = (np.zeros((size, *cases)) for size in (zones, len(source), len(source)))
    for column, values in zip(_columns(outline), (feeds, given, shares)):
        own, numbers = np.split(numbers, [len(column.expressions)])
        values[column.owners] = column.spread(list(own), cases) if len(column) else 0
    given[outline.overflows] = spilled
    balance = outline.memo.get(FlowBalance, None, lambda: FlowBalance(outline))
    with np.errstate(all="ignore"):
        flows = balance.solve(given, shares[outline.fractions.owners], feeds, str, Unchecked(cases))
    return scatter(target, flows, zones)


def reaching(outline: Topology, zones: list[int]) -> list[Reaching]:
    """What each depends on is found by changing one expression at a time, from values with nothing
    special."""
    written, random = _written(outline), np.random.default_rng(0)
    count = len(written)
    numbers = random.uniform(0.2, 0.3, (count, 1)) * (1 + 0.1 * np.eye(count, count + 2))
    flows = _entering(outline, numbers, 0.1 + 0.1 * (np.arange(count + 2) == count))[zones]
    found = []
    for zone, moved in zip(zones, abs(flows - flows[:, -1:]) > 1e-10 * abs(flows).max(1, keepdims=True)):
        needed = np.flatnonzero(moved[:count]).tolist()
        names = frozenset[str]().union(*(written[number][1].names for number in needed))
        by_level = bool(moved[count]) or any(getattr(written[n][1], "by_level", False) for n in needed)
        text, keys = f"the flow into {outline.names[zone]}", {name: name for name in names}
        found.append(Reaching(text, (), names, outline, zone, frozenset(needed), keys, by_level))
    return found
